"""`mrlik init`: how a file was read, and a commented spec to start from."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.nests import AGE, age_sources
from mrlik.data.overview import deaths_and_sightings
from mrlik.data.readers.schedule import UnbinnedDatesError
from mrlik.data.readers.time_keys import DATING_COLUMNS
from mrlik.data.series import stems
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
_SHARE_UNDETECTED = 0.1
"""Of histories. So many with no encounter are no slip, and make the records sites."""
_ROWS_SHOWN = 40
_LIVE, _SECOND = slice(0, None, 2), slice(1, None, 2)
"""The columns of live-dead pairs."""

_FIRST_MODELS: dict[str, dict[str, list[str]]] = {
    "cjs": {"phi": ["1", "new", "time"], "p": ["1", "time"]},
    "multistate": {"S": ["1", "state"], "p": ["1", "state"], "psi": ["0 + state:to"]},
    "closed": {"p": ["1", "time", "c"]},
    "robust": {"S": ["1", "time"], "p": ["1", "session"]},
    "known_fate": {"S": ["1", "time"]},
    "recovery": {"S": ["1", "new", "time"], "r": ["1", "time"]},
    "live_dead": {"S": ["1", "new", "time"], "p": ["1", "time"], "r": ["1"], "F": ["1"]},
    "barker": {"S": ["1", "time"], "p": ["1", "time"]}
    | {name: ["1"] for name in ("r", "R", "R_p", "F", "F_p")},
    "nest": {"S": ["1", "Time", AGE]},
    "occupancy": {"psi": ["1"], "p": ["1", "time"]},
}
"""The terms of each parameter. The first parameter also gets the data's own variables."""
_WITH_STATES = {
    "live_dead": {**_FIRST_MODELS["multistate"], "r": ["1"]},
    "robust": _FIRST_MODELS["multistate"],
}
_WITH_SEASONS = {"psi": ["1"], "epsilon": ["1", "time"], "gamma": ["1", "time"], "p": ["1", "session"]}
_TERMS = {
    "1": "constant",
    "new": "apart in the first interval after marking",
    "time": "apart at each time",
    "Time": "a trend",
    "c": "apart after first capture",
    AGE: "a trend with the age of the nest",
}


def first_spec(file: str, options: Mapping[str, Any]) -> str:
    """`options` are those of `read` that the user gave."""
    data, options, guesses = _read(file, dict(options))
    family, reason = _family(data)
    if family in ("known_fate", "recovery", "live_dead", "barker"):
        data = replace(data, paired=True)
    if family == "occupancy":
        data = data.as_sites()
    has_states = _has_states(family, data)
    lines = [
        *_commented(repr(data)),
        *([] if data.summary else ["#", *_commented(table_text(data.captures(), most=_ROWS_SHOWN))]),
        "",
        "# Save this in the folder where it was made, and run: mrlik fit SPEC --out results",
        "format = 1",
        f'family = "{family}"  # {reason}',
        *(["multistate = true  # there are several kinds of encounter"] if has_states else []),
        *(
            ['emigration = "random"  # or "markovian", "none"']
            if family == "robust" and not has_states
            else []
        ),
        '# chat = "pearson"  # to allow for overdispersion',
        "",
        "[data]",
        f"file = {_toml(PurePath(file).as_posix())}",
        *(f"{key} = {_toml(value)}{guesses.get(key, '')}" for key, value in options.items()),
        *_further_options(data, options),
        "",
        "[[grid]]  # a model for every combination",
        *_grid(family, data, has_states),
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
    if data.kind == "nests":
        return "nest", "the records are nests"
    if data.kind == "sites":
        return "occupancy", "the records are sites"
    if data.has_pairs or _looks_paired(data):
        if "2" in _codes_in(data, _SECOND):
            return "barker", "the histories are live-dead pairs, with sightings between the occasions"
        if _has_states("live_dead", data):
            return "live_dead", "the histories are live-dead pairs, with states"
        alive, dead = data.events[:, _LIVE] > 0, data.events[:, _SECOND] > 0
        if (alive.sum(axis=1) == 1).all():
            return "recovery", "the histories are live-dead pairs, with no live recapture"
        if not data.paired and not (dead & ~alive).any():
            return (
                "known_fate",
                "the histories are pairs, and every death is in an interval that was followed",
            )
        return "live_dead", "the histories are live-dead pairs, with recaptures"
    if _looks_like_sites(data):
        return "occupancy", 'many histories have no detection, as those of sites do. For animals, see "cjs"'
    if len(data.codes) > 1 and not _has_several_periods(data):
        return "multistate", "there are several kinds of encounter"
    if len(data.periods) == 1:
        return "closed", "no time passes between the occasions"
    if max(data.periods) > 1:
        return "robust", "the occasions fall into primary periods"
    return (
        "cjs",
        'for survival. "popan" gives abundance too; "closed" is for a population that did not change',
    )


def _has_several_periods(data: Data) -> bool:
    return 1 < len(data.periods) < data.n_occasions


def _looks_like_sites(data: Data) -> bool:
    if data.undetected is None or data.lost.any() or len(data.codes) > 1:
        return False
    counts = data.undetected.freq[(data.undetected.events == 0).any(axis=1)]
    return bool(counts.sum() >= _SHARE_UNDETECTED * (counts.sum() + data.n_animals) and counts.min() > 0)


def _codes_in(data: Data, columns: slice) -> set[str]:
    return {data.codes[event - 1] for event in np.unique(data.events[:, columns]) if event > 0}


def _looks_paired(data: Data) -> bool:
    """No animal begins in the second column of a pair, and none goes on after a death there."""
    if data.summary or data.n_occasions % 2 or data.intervals:
        return False
    live, second = _codes_in(data, _LIVE), _codes_in(data, _SECOND)
    has_states = second == {"1"} and "1" not in live
    has_sightings = live == {"1"} and second <= {"1", "2"}
    if len(data.codes) > 1 and not (has_states or has_sightings):
        return False
    dead = deaths_and_sightings(data)[0] if has_sightings else data.events[:, _SECOND] > 0
    goes_on = dead.any(axis=1) & (data.last != 2 * np.argmax(dead, axis=1) + 1)
    is_large = data.n_animals >= _FEWEST_TO_SHOW_PAIRS and data.n_occasions > 2
    return bool(is_large and not (data.first % 2).any() and not goes_on.any())


def _has_states(family: str, data: Data) -> bool:
    """Whether the family needs the option `multistate`."""
    if family == "live_dead":
        return bool(_codes_in(data, _LIVE) - {"1"}) and len(data.codes) > 1
    return family == "robust" and len(data.codes) > 1


def _further_options(data: Data, options: Mapping[str, Any]) -> Iterator[str]:
    factors = [name for name in _factors(data) if name not in data.groups]
    keys = "date or day" if data.kind == "nests" else "year or time"
    examples = {
        "groups": f"{_toml(factors[:1])}  # to test the fit in each, or to estimate their numbers"
        if factors
        else "",
        "start": "2001  # the time of the first occasion" if data.start == 1 and data.kind != "nests" else "",
        "where": '"year >= 2005"  # the rows to keep' if len(data.columns.columns) else "",
        "time_covariates": f'"weather.csv"  # joined by its column {keys}',
        "variables": '{ stage = { young = "Age < 1", adult = "Age >= 1" } }  # for formulas and legends'
        if data.kind == "animals"
        else "",
    }
    return (f"# {key} = {text}" for key, text in examples.items() if text and key not in options)


def _changing(data: Data) -> dict[str, list[str]]:
    """Of sites or nests: the covariates that change by occasion, each with its columns."""
    changing = {}
    for stem in stems(data.columns) if data.kind != "animals" else ():
        series = data.series(stem)
        names = dict.fromkeys(name for own in series.columns for name in own) if series else {}
        if len(present := [name for name in names if name in data.columns]) > 1:
            changing[present[0][: len(stem)]] = present
    return changing


def _plain_columns(data: Data) -> list[str]:
    """Those that a formula would use by their own names."""
    parts = {name for names in _changing(data).values() for name in names}
    parts.update(age_sources(data.columns) if data.kind == "nests" else ())
    return [name for name in data.columns if name not in parts]


def _factors(data: Data) -> list[str]:
    columns = (name for name in _plain_columns(data) if data.columns[name].dtype != float)
    return [name for name in columns if 1 < data.columns[name].nunique() <= min(_MOST_LEVELS, len(data) / 2)]


def _usual_terms(family: str, data: Data, has_states: bool) -> dict[str, list[str]]:
    if family == "occupancy" and _has_several_periods(data):
        return _WITH_SEASONS
    return _WITH_STATES[family] if has_states else _FIRST_MODELS[family]


def _grid(family: str, data: Data, has_states: bool) -> Iterator[str]:
    options: dict[str, Any] = {"multistate": True} if has_states else {}
    model = partial(FAMILIES[family], **options)

    def can_be_laid_out(parameter: str, term: str) -> bool:
        declaration: dict[str, Any] = {parameter: f"~ {term}"}
        try:
            model(**declaration).design(data)
        except MrlikError:
            return False
        return True

    plain = data.columns[_plain_columns(data)]
    numbers = [name for name, column in plain.items() if column.dtype == float and column.nunique() > 1]
    of_time = [name for name in data.time_covariates if name.casefold() not in DATING_COLUMNS]
    is_long = len(data.clock.times) > _MOST_TIMES
    for number, (parameter, usual) in enumerate(_usual_terms(family, data, has_states).items()):
        terms = ["Time" if term == "time" and is_long else term for term in usual]
        terms = [term for term in terms if can_be_laid_out(parameter, term)] or ["1"]
        offered = [_factors(data), numbers, of_time] if number == 0 else []
        if family == "occupancy":  # what changes between visits bears on detection
            offered = [list(_changing(data)), of_time] if parameter == "p" else offered[:2]
        for names in offered:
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
