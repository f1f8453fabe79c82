"""Data, models and solutions as plain JSON values, in format 1 of saved results."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import DOT, Data
from mrlik.data.series import Series
from mrlik.data.time_covariate import TimeCovariate, axis_by_length
from mrlik.data.variables import Named, defined
from mrlik.design.family import Family
from mrlik.engine.solution import Solution, Spread

FORMAT = 1
_KEYS = {"constraint_binds": "on_wall"}
"""The fields of a `Solution` that format 1 stores under another name."""
_ARRAYS = ("theta", "generic", "basis", "covariance", "flat", "ridges")
_OF_A_SPREAD = tuple(field.name for field in fields(Spread))


def _numbers(values: np.ndarray | None) -> object:
    """Strict JSON has no NaN, so null stands for it."""
    return None if values is None else np.where(np.isfinite(values), values, np.array(None)).tolist()


def data_to_json(data: Data) -> dict[str, Any]:
    """A covariate of time is stored as a list if that says all, and otherwise with its placing."""
    listed = {name: own for name, own in data.time_covariates.items() if _is_plain(own, data)}
    placed = {name: own for name, own in data.time_covariates.items() if name not in listed}
    return {
        "histories": data.histories.tolist(),
        "codes": data.codes,
        "freq": data.freq.tolist(),
        "lost": np.flatnonzero(data.lost).tolist(),
        "columns": {name: _column_to_json(column) for name, column in data.columns.items()},
        "groups": data.groups,
        "intervals": data.intervals,
        "start": data.start,
        "age": _numbers(data.age),
        "time_covariates": listed,
        "placed_covariates": {name: _covariate_to_json(own) for name, own in placed.items()},
        "placed_series": {stem: asdict(own) if own else own for stem, own in data.placed_series.items()},
        "paired": data.paired,
        "summary": data.summary,
        "source": data.source,
        "notes": data.notes,
    } | _words_to_json(data)


def _words_to_json(data: Data) -> dict[str, Any]:
    """Only those that the data have."""
    words = {
        "kind": data.kind != "animals" and data.kind,
        "variables": _definitions(data.variables),
        "classes": _definitions(data.classes),
        "state_names": dict(data.state_names),
        "faults": dict(data.faults),
        "subjects_of_notes": dict(data.subjects_of_notes),
    }
    return {key: value for key, value in words.items() if value}


def _definitions(variables: Mapping[str, Named]) -> list[list[object]]:
    """Lists keep their order, where a reader of JSON may sort the keys."""
    return [
        [name, own.definition if isinstance(own.definition, str) else list(own.definition.items())]
        for name, own in variables.items()
    ]


def _defined(stored: list[list[Any]], earlier: Mapping[str, Named]) -> dict[str, Named]:
    given = {name: own if isinstance(own, str) else dict(own) for name, own in stored}
    return {name: own for name, own in defined(given, earlier, (), "variables").items() if name in given}


def _column_to_json(column: pd.Series) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {"levels": column.cat.categories.tolist(), "codes": column.cat.codes.tolist()}
    return {"values": _numbers(column.to_numpy())}


def _is_plain(covariate: TimeCovariate, data: Data) -> bool:
    """Whether a list of numbers says all there is to say."""
    as_listed = covariate.axis == axis_by_length(len(covariate), data.periods)
    return as_listed and not (covariate.keyed or covariate.levels or covariate.by)


def _covariate_to_json(covariate: TimeCovariate) -> dict[str, Any]:
    described = {name: getattr(covariate, name) for name in ("axis", "keyed", "levels", "by", "rows")}
    return {"table": _numbers(covariate.table), **described}


def data_from_json(stored: dict[str, Any]) -> Data:
    """The keys that are read with a default are absent from the files of release 0.1.0."""
    events = _events_from_json(stored["histories"], stored["codes"])
    columns = {name: _column_from_json(column) for name, column in stored["columns"].items()}
    listed: dict[str, Any] = {name: tuple(map(float, own)) for name, own in stored["time_covariates"].items()}
    placed = stored.get("placed_covariates", {})
    series = stored.get("placed_series", {})
    variables = _defined(stored.get("variables", []), {})
    return Data(
        events=events,
        codes=tuple(stored["codes"]),
        freq=np.array(stored["freq"], float).reshape(len(events)),
        lost=np.isin(np.arange(len(events)), stored["lost"]),
        columns=pd.DataFrame(columns, index=range(len(events))),
        groups=tuple(stored["groups"]),
        intervals=None if stored["intervals"] is None else tuple(map(float, stored["intervals"])),
        start=float(stored["start"]),
        age=None if stored["age"] is None else np.array(stored["age"], float).reshape(len(events)),
        time_covariates=listed | {name: TimeCovariate(**own) for name, own in placed.items()},
        placed_series={stem: _series_from_json(own) if own else own for stem, own in series.items()},
        kind=stored.get("kind", "animals"),
        paired=bool(stored.get("paired", False)),
        summary=stored["summary"],
        source=stored["source"],
        notes=tuple(stored["notes"]),
        faults=stored.get("faults", {}),
        subjects_of_notes=stored.get("subjects_of_notes", {}),
        variables=variables,
        classes=_defined(stored.get("classes", []), variables),
        state_names=stored.get("state_names", {}),
    )


def _events_from_json(histories: list[str], codes: list[str]) -> np.ndarray:
    """As [record, occasion]. Events are numbered from 1, in the order of their codes."""
    numbers = {code: number for number, code in enumerate(codes, 1) if code not in "0."}
    numbers |= {"0": 0, ".": DOT}
    return np.array([[numbers[code] for code in history] for history in histories], np.int8)


def _column_from_json(stored: dict[str, Any]) -> pd.Categorical | np.ndarray:
    if "levels" in stored:
        return pd.Categorical.from_codes(stored["codes"], stored["levels"])
    return np.array(stored["values"], float)


def _series_from_json(stored: dict[str, Any]) -> Series:
    return Series(tuple(map(tuple, stored["columns"])), tuple(stored["notes"]), stored["refusal"])


def model_to_json(model: Family) -> dict[str, Any]:
    return {"family": model.family, "arguments": model.declaration.arguments()}


def solution_to_json(solution: Solution) -> dict[str, Any]:
    stored = {_KEYS.get(field.name, field.name): getattr(solution, field.name) for field in fields(solution)}
    for name in (*_ARRAYS, "loglik"):
        stored[name] = _numbers(np.asarray(stored[name]))
    if spread := stored.pop("spread"):
        stored["spread"] = {name: _numbers(values) for name, values in asdict(spread).items()}
    return stored


def solution_from_json(stored: dict[str, Any]) -> Solution:
    size, spread = len(stored["theta"]), stored.get("spread")
    arrays = {name: np.array(stored[name], float) for name in _ARRAYS}
    # An empty list has lost its shape.
    arrays["basis"] = arrays["basis"].reshape(len(stored["basis"]), size)
    for name in ("covariance", "flat", "ridges"):
        arrays[name] = arrays[name].reshape(size, -1 if arrays[name].size else 0)
    return Solution(
        **arrays,
        loglik=-np.inf if stored["loglik"] is None else float(stored["loglik"]),
        converged=bool(stored["converged"]),
        constraint_binds=bool(stored[_KEYS["constraint_binds"]]),
        rank=int(stored["rank"]),
        rank_is_clear=bool(stored["rank_is_clear"]),
        optima=tuple((float(loglik), int(starts)) for loglik, starts in stored["optima"]),
        spread=Spread(**{name: np.array(spread[name], float) for name in _OF_A_SPREAD}) if spread else None,
    )
