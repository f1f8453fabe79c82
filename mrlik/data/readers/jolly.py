"""The input files of the programs JOLLY and JOLLYAGE (Pollock et al. 1990, Chapter 9)."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.readers.build import build_data, check_size, with_notes
from mrlik.data.readers.totals import TWO_AGES, totals_data, two_age_data
from mrlik.data.tables.fortran import Field, parse_format, split_fields
from mrlik.errors import MrlikError, listing, unknown
from mrlik.limits import check_limit

_CONTROL = re.compile(r"\s*(?P<key>[A-Za-z]+)\s*(?:\(\s*(?P<after>[0-9]{1,6})\s*\))?\s*=(?P<value>.*)")
"""KEY=value; or INTER(j)=value, which continues the intervals after the first j."""
_CONTROL_CHARACTERS = 20_000
"""The controls come first, so they are looked for in this much of a file."""
_KEYS = (
    "TITLE",
    "PERIODS",
    "FIRST",
    "INTERVALS",
    "TYPE",
    "FORMAT",
    "ADULTS",
    "YOUNG",
    "ITERATIONS",
    "CONVERG",
)
_SPELLINGS = {"ADULT": "ADULTS", "INTER": "INTERVALS", "CONVERGE": "CONVERG"}
_TYPES = ("CAPHIS", "B-TABLE", "TOTALS")
_CAUGHT = str.maketrans("01234", "01101")
"""From status codes: 0 missed, 1 released, 2 not released; 3 and 4 are 0 and 1 with a resighting."""


@dataclass(frozen=True)
class _File:
    source: str
    controls: dict[str, tuple[int, str]]
    """Each control's line number and value."""
    body: list[tuple[int, str]]
    """Each data line's number and text."""

    def error(self, line: int, problem: str) -> MrlikError:
        return MrlikError(f"{self.source}, line {line}: {problem}")

    def line_of(self, key: str) -> int:
        return self.controls[key][0]

    def value(self, key: str, default: str) -> str:
        return self.controls[key][1] if key in self.controls else default

    def numbers(self, key: str) -> list[float]:
        line, text = self.controls[key]
        try:
            values = [float(word) for word in _words(text)]
        except ValueError:
            values = []
        if not values or not all(map(math.isfinite, values)):
            raise self.error(line, f'{key} must be given in numbers, not "{text}".')
        return values

    def count(self, line: int, word: str) -> int:
        if not re.fullmatch(r"[0-9]{1,12}(\.0{0,2})?", word):
            raise self.error(
                line, f'"{word}" is not a count. Give a whole number of animals, in plain digits.'
            )
        return int(float(word))

    def fields(self) -> list[Field] | None:
        """None where values are separated by spaces or commas."""
        line, text = self.controls.get("FORMAT", (0, "*"))
        return None if text.strip("() ") in ("", "*") else parse_format(text, f"{self.source}, line {line}")

    def rows(self) -> list[tuple[int, list[str]]]:
        fields = self.fields()
        return [
            (line, split_fields(text, fields, f"{self.source}, line {line}") if fields else _words(text))
            for line, text in self.body
        ]


def is_jolly(text: str) -> bool:
    """Whether the text has the control lines of a JOLLY or JOLLYAGE file."""
    lines = text[:_CONTROL_CHARACTERS].splitlines()
    keys = [match["key"] for match in map(_CONTROL.fullmatch, lines) if match]
    return any(key.upper() == "PERIODS" or key in _KEYS for key in keys)


def read_jolly(text: str, *, source: str, **build_options: Any) -> Data:
    """Capture histories, a B-table or totals. Options that are given override the file's controls."""
    file = _split(text, source)
    periods = _periods(file)
    given = {key: value for key, value in build_options.items() if value is not None}
    options = _calendar(file, periods) | given
    kind = file.value("TYPE", "CAPHIS").upper().replace("BTABLE", "B-TABLE")
    if kind not in _TYPES:
        raise file.error(file.line_of("TYPE"), unknown("TYPE", kind, _TYPES))
    if not file.body:
        raise MrlikError(f"{source} has control lines but no data. Add the data below them.")
    if kind == "CAPHIS":
        return _histories(file, periods, options)
    if kind == "TOTALS":
        frame = pd.DataFrame(_matrix(file, periods, len(TWO_AGES), listing(TWO_AGES)), columns=TWO_AGES)
    else:
        frame = _b_table(file, periods)
    return totals_data(frame, source=source, **options)


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _split(text: str, source: str) -> _File:
    file = _File(source, {}, [])
    for line, content in enumerate(text.split("\n"), 1):
        if control := _CONTROL.fullmatch(content):
            _add_control(file, line, control)
        elif content.strip():
            file.body.append((line, content.rstrip()))
    return file


def _add_control(file: _File, line: int, control: re.Match[str]) -> None:
    key = control["key"].upper()
    key = _SPELLINGS.get(key, key)
    if key not in _KEYS:
        raise file.error(line, unknown("control", control["key"], _KEYS))
    if file.body:
        raise file.error(
            line,
            f"{key} follows line {file.body[0][0]}, which is not KEY=value and so begins the data. "
            "Put the controls first, and one data set in a file.",
        )
    value = control["value"].strip()
    if control["after"] is not None:
        earlier = file.value(key, "")
        n_earlier = len(_words(earlier))
        if key != "INTERVALS" or n_earlier != int(control["after"]):
            raise file.error(line, f"INTER(j) must follow exactly j intervals, but {n_earlier} are given.")
        value = f"{earlier},{value}"
    elif key in file.controls and key != "TITLE":
        raise file.error(line, f"{key} was already set on line {file.line_of(key)}. Keep one of them.")
    file.controls[key] = line, value


def _periods(file: _File) -> int:
    if "PERIODS" not in file.controls:
        raise MrlikError(f"{file.source} does not give the number of samples. Add PERIODS= before the data.")
    line, text = file.controls["PERIODS"]
    periods, *others = file.numbers("PERIODS")
    if others or periods < 2 or not periods.is_integer():
        raise file.error(line, f'PERIODS must be a whole number of at least 2, not "{text}".')
    check_limit("occasions", periods, f"{file.source}, line {line}")
    return int(periods)


def _calendar(file: _File, periods: int) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if "FIRST" in file.controls:
        options["start"], *others = file.numbers("FIRST")
        if others:
            raise file.error(file.line_of("FIRST"), "FIRST must be one number, the first period's label.")
    if "INTERVALS" in file.controls:
        options["intervals"] = gaps = file.numbers("INTERVALS")
        if len(gaps) != periods - 1 or min(gaps) <= 0:
            raise file.error(
                file.line_of("INTERVALS"),
                f"{periods} periods need {periods - 1} intervals above 0, not {listing(gaps)}.",
            )
    return options


def _matrix(file: _File, height: int, width: int, meaning: str) -> np.ndarray:
    if len(file.body) != height:
        raise file.error(
            file.body[-1][0], f"the data have {len(file.body)} lines; PERIODS and TYPE need {height}."
        )
    rows = file.rows()
    for line, words in rows:
        if len(words) < width or any(words[width:]):
            raise file.error(line, f"expected {width} counts ({meaning}), but found {len(words)}.")
    return np.array([[file.count(line, word or "0") for word in words[:width]] for line, words in rows])


def _b_table(file: _File, periods: int) -> pd.DataFrame:
    """Totals from a matrix of [period of last capture, period of recapture], a row of n and a row of R."""
    matrix = _matrix(file, periods + 2, periods, "one for each period")
    recaptures = matrix[:periods]
    n, R = matrix[periods:]
    too_early = np.argwhere(np.tril(recaptures))
    if len(too_early):
        i, j = too_early[0]
        raise file.error(
            file.body[i][0],
            f"animals last caught in period {i + 1} cannot be recaptured in period {j + 1}. "
            "A B-table has 0 on and below its diagonal.",
        )
    m, r = recaptures.sum(axis=0), recaptures.sum(axis=1)
    return pd.DataFrame({"n": n, "m": m, "R": R, "r": r, "z": np.cumsum(r - m) - r})


def _has_ages(file: _File, rows: list[list[str]], periods: int) -> bool:
    """Whether each record opens with an age, as JOLLYAGE's do."""
    if "ADULTS" in file.controls or "YOUNG" in file.controls or len(rows[0]) == periods + 2:
        return True
    fields = file.fields()
    if fields and len(fields) > 1 and fields[0].kind == "A" and fields[1].kind != "A":
        return fields[0].width < periods  # too narrow for a history
    may_open_with_age = all(len(row) == periods + 1 and row[0] in ("1", "2") for row in rows)
    if may_open_with_age and any(row[-1] == "0" for row in rows):  # an odd count, but a usual status code
        raise file.error(
            file.body[0][0],
            "these records may open with an age or end with a count. If they hold ages, add ADULTS=1 and "
            "YOUNG=2 to the controls; if not, remove the records whose count is 0.",
        )
    return False


def _record(file: _File, line: int, words: list[str], periods: int) -> tuple[str, int]:
    """A record's status codes, and its count, negative for animals not released."""
    if len(words) in (1, 2) and len(words[0]) == periods:  # the codes are written as one word
        words = [*words[0], *words[1:]]
    if len(words) not in (periods, periods + 1):
        raise file.error(
            line, f"expected {periods} status codes and an optional count, but found {len(words)} values."
        )
    codes = ""
    for word in words[:periods]:
        if not re.fullmatch(r"0*([0-4]\.?)?", word.strip()):
            raise file.error(
                line, f'"{word}" is not a status code. Use 0 (missed), 1 (released) or 2 (not released).'
            )
        codes += word.strip(" .")[-1:] or "0"
    if "2" in codes.rstrip("0")[:-1]:
        raise file.error(
            line, f"{codes} is seen after code 2, which means not released. Correct one of the two."
        )
    count = file.count(line, words[-1]) if len(words) > periods and words[-1] else 1
    return codes, -count if "2" in codes else count


def _histories(file: _File, periods: int, options: dict[str, Any]) -> Data:
    check_size(len(file.body), periods, file.source)
    rows = file.rows()
    has_ages = _has_ages(file, [words for _, words in rows], periods)
    records = [_record(file, line, words[1:] if has_ages else words, periods) for line, words in rows]
    codes, freq = zip(*records, strict=True)
    histories = [record.translate(_CAUGHT) for record in codes]
    lines = [line for line, _ in rows]
    options = options | {"source": file.source, "lines": lines}
    if has_ages:
        data = two_age_data(histories, freq, _ages(file, rows), **options)
    else:
        data = build_data(histories, freq, **options)
    resighted = [line for line, record in zip(lines, codes, strict=True) if re.search("[34]", record)]
    if not resighted:
        return data
    word = "lines" if len(resighted) > 1 else "line"
    note = (
        f"{file.source}, {word} {listing(resighted)}: resightings between samples "
        "(status codes 3 and 4) are left out, because Pollock et al. (1990) do not define their use. "
        "Code 3 is read as 0, not caught, and code 4 as 1, caught and released."
    )
    return with_notes(data, [note])


def _ages(file: _File, rows: list[tuple[int, list[str]]]) -> list[str]:
    adult, young = file.value("ADULTS", "1"), file.value("YOUNG", "2")
    if adult == young:
        raise MrlikError(f'{file.source}: ADULTS and YOUNG are both "{adult}". Give each its own code.')
    for line, words in rows:
        if words[0] not in (adult, young):
            raise file.error(line, f'the age "{words[0]}" is neither ADULTS={adult} nor YOUNG={young}.')
    return ["adult" if words[0] == adult else "young" for _, words in rows]
