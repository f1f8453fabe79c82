"""`mrlik init`: how a file was read, and a commented spec to start from."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.readers.schedule import UnbinnedDatesError
from mrlik.data.readers.time_keys import DATING_COLUMNS
from mrlik.errors import MrlikError
from mrlik.families import FAMILIES
from mrlik.specs.data_table import read_data
from mrlik.text import table_text

_UNITS_TO_TRY = ("year", "month", "day")
_FEWEST_OCCASIONS = 3
"""With fewer, survival cannot be told from recapture."""
_MOST_LEVELS = 6
"""Of a factor that is worth a model of its own in a first set."""
_MOST_TIMES = 30
"""With more occasions, a trend is offered in place of a value for each."""
_FEWEST_TO_SHOW_PAIRS = 10
"""Animals, of which none is first seen in the second column of a pair."""
_ROWS_SHOWN = 40

_FIRST_MODELS: dict[str, dict[str, list[str]]] = {
    "cjs": {"phi": ["1", "new", "time"], "p": ["1", "time"]},
    "multistate": {"S": ["1", "state"], "p": ["1", "state"], "psi": ["0 + state:to"]},
    "closed": {"p": ["1", "time", "c"]},
    "robust": {"S": ["1", "time"], "p": ["1", "session"]},
    "known_fate": {"S": ["1", "time"]},
    "recovery": {"S": ["1", "new", "time"], "r": ["1", "time"]},
    "live_dead": {"S": ["1", "new", "time"], "p": ["1", "time"], "r": ["1"], "F": ["1"]},
}
"""The terms of each parameter. The first parameter also gets the data's own variables."""
_TERMS = {
    "1": "constant",
    "new": "apart in the first interval after marking",
    "time": "apart at each time",
    "Time": "a trend",
    "c": "apart after first capture",
}


def first_spec(file: str, options: Mapping[str, Any]) -> str:
    """`options` are those of `read` that the user gave."""
    data, options, guesses = _read(file, dict(options))
    family, reason = _family(data)
    if family in ("known_fate", "recovery", "live_dead"):
        data = replace(data, paired=True)
    lines = [
        *_commented(repr(data)),
        *([] if data.summary else ["#", *_commented(table_text(data.captures(), most=_ROWS_SHOWN))]),
        "",
        "# Save this in the folder where it was made, and run: mrlik fit SPEC --out results",
        "format = 1",
        f'family = "{family}"  # {reason}',
        *(['emigration = "random"  # or "markovian", "none"'] if family == "robust" else []),
        '# chat = "pearson"  # to allow for overdispersion',
        "",
        "[data]",
        f"file = {_toml(PurePath(file).as_posix())}",
        *(f"{key} = {_toml(value)}{guesses.get(key, '')}" for key, value in options.items()),
        *_further_options(data, options),
        "",
        "[[grid]]  # a model for every combination",
        *_grid(family, data),
    ]
    return "\n".join(lines)


def _read(file: str, options: dict[str, Any]) -> tuple[Data, dict[str, Any], dict[str, str]]:
    """The data, the options that gave them, and a comment on each option that is a guess."""

    def with_options(**more: str) -> Data:
        return read_data({**options, **more, "file": file}, Path(), "--read")

    try:
        return with_options(), options, {}
    except UnbinnedDatesError:
        pass
    for unit in ("day",) if "periods" in options else _UNITS_TO_TRY:
        data = with_options(occasions=unit)
        if data.n_occasions >= _FEWEST_OCCASIONS:
            break
    advice = '  # A GUESS. Or "day", "week", "month", "year", or the dates that divide the occasions'
    return data, options | {"occasions": unit}, {"occasions": advice}


def _family(data: Data) -> tuple[str, str]:
    """Its name, and the reason."""
    if data.has_pairs or _looks_paired(data):
        alive, dead = data.events[:, ::2] > 0, data.events[:, 1::2] > 0
        if (alive.sum(axis=1) == 1).all():
            return "recovery", "the histories are live-dead pairs, with no live recapture"
        if not data.paired and not (dead & ~alive).any():
            return (
                "known_fate",
                "the histories are pairs, and every death is in an interval that was followed",
            )
        return "live_dead", "the histories are live-dead pairs, with recaptures"
    if len(data.codes) > 1:
        return "multistate", "there are several kinds of encounter"
    if len(data.periods) == 1:
        return "closed", "no time passes between the occasions"
    if max(data.periods) > 1:
        return "robust", "the occasions fall into primary periods"
    return (
        "cjs",
        'for survival. "popan" gives abundance too; "closed" is for a population that did not change',
    )


def _looks_paired(data: Data) -> bool:
    """No animal begins in the second column of a pair, and none goes on after it."""
    if data.summary or data.n_occasions % 2 or data.intervals or len(data.codes) > 1:
        return False
    dead = data.events[:, 1::2] > 0
    goes_on = dead.any(axis=1) & (data.last != 2 * np.argmax(dead, axis=1) + 1)
    is_large = data.n_animals >= _FEWEST_TO_SHOW_PAIRS and data.n_occasions > 2
    return bool(is_large and not (data.first % 2).any() and not goes_on.any())


def _further_options(data: Data, options: Mapping[str, Any]) -> Iterator[str]:
    factors = [name for name in _factors(data) if name not in data.groups]
    examples = {
        "groups": f"{_toml(factors[:1])}  # to test the fit in each, or to estimate their numbers"
        if factors
        else "",
        "start": "2001  # the time of the first occasion" if data.start == 1 else "",
        "where": '"year >= 2005"  # the rows to keep' if len(data.columns.columns) else "",
        "time_covariates": '"weather.csv"  # joined by its column year or time',
        "variables": '{ stage = { young = "Age < 1", adult = "Age >= 1" } }  # for formulas and legends',
    }
    return (f"# {key} = {text}" for key, text in examples.items() if text and key not in options)


def _factors(data: Data) -> list[str]:
    columns = (name for name, column in data.columns.items() if column.dtype != float)
    return [name for name in columns if 1 < data.columns[name].nunique() <= min(_MOST_LEVELS, len(data) / 2)]


def _grid(family: str, data: Data) -> Iterator[str]:
    model = FAMILIES[family]

    def can_be_laid_out(parameter: str, term: str) -> bool:
        declaration: dict[str, Any] = {parameter: f"~ {term}"}
        try:
            model(**declaration).design(data)
        except MrlikError:
            return False
        return True

    numbers = [
        name for name, column in data.columns.items() if column.dtype == float and column.nunique() > 1
    ]
    of_time = [name for name in data.time_covariates if name.casefold() not in DATING_COLUMNS]
    is_long = len(data.clock.times) > _MOST_TIMES
    for number, (parameter, usual) in enumerate(_FIRST_MODELS[family].items()):
        terms = ["Time" if term == "time" and is_long else term for term in usual]
        terms = [term for term in terms if can_be_laid_out(parameter, term)] or ["1"]
        for names in (_factors(data), numbers, of_time) if number == 0 else ():
            written = (name if name.isidentifier() else f"`{name}`" for name in names)
            terms += next(([term] for term in written if can_be_laid_out(parameter, term)), [])
        yield f"# {parameter}: {model().extras.wording.of(parameter)}"
        yield from (f'#   "~ {term}": {_TERMS[term]}' for term in terms if term in _TERMS)
        yield f"{parameter} = {_toml([f'~ {term}' for term in terms])}"


def _commented(text: str) -> list[str]:
    """A name in the data may hold any character, and a comment may not."""
    return ["# " + "".join(c if c.isprintable() else " " for c in line) for line in text.split("\n")]


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(own)}" for key, own in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)  # JSON's scalars are TOML's
