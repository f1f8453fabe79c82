"""Data, models and solutions as plain JSON values, in format 1 of saved results."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import DOT, Data
from mrlik.engine.solution import Solution
from mrlik.errors import check_choice
from mrlik.families.model import FAMILIES, Model

FORMAT = 1
_ARRAYS = ("theta", "generic", "basis", "covariance", "flat", "ridges")


def _numbers(values: np.ndarray | None) -> Any:
    """Strict JSON has no NaN, so null stands for it."""
    return None if values is None else np.where(np.isfinite(values), values, np.array(None)).tolist()


def data_to_json(data: Data) -> dict[str, Any]:
    columns = {
        name: {"levels": column.cat.categories.tolist(), "codes": column.cat.codes.tolist()}
        if isinstance(column.dtype, pd.CategoricalDtype)
        else {"values": _numbers(column.to_numpy())}
        for name, column in data.columns.items()
    }
    return {
        "histories": data.histories.tolist(),
        "codes": data.codes,
        "freq": data.freq.tolist(),
        "lost": np.flatnonzero(data.lost).tolist(),
        "columns": columns,
        "groups": data.groups,
        "intervals": data.intervals,
        "start": data.start,
        "age": _numbers(data.age),
        "time_covariates": dict(data.time_covariates),
        "summary": data.summary,
        "source": data.source,
        "notes": data.notes,
    }


def data_from_json(stored: dict[str, Any]) -> Data:
    numbers = {"0": 0, ".": DOT} | {
        code: number for number, code in enumerate(stored["codes"], 1) if code not in "0."
    }
    events = np.array([[numbers[code] for code in history] for history in stored["histories"]], np.int8)
    columns = {
        name: pd.Categorical.from_codes(column["codes"], column["levels"])
        if "levels" in column
        else np.array(column["values"], float)
        for name, column in stored["columns"].items()
    }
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
        time_covariates={
            name: tuple(map(float, values)) for name, values in stored["time_covariates"].items()
        },
        summary=stored["summary"],
        source=stored["source"],
        notes=tuple(stored["notes"]),
    )


def model_to_json(model: Model) -> dict[str, Any]:
    return {"family": model.family, "arguments": model._arguments()}


def model_from_json(stored: dict[str, Any]) -> Model:
    check_choice("family", stored["family"], FAMILIES)
    return FAMILIES[stored["family"]](**stored["arguments"])


def solution_to_json(solution: Solution) -> dict[str, Any]:
    values = {field.name: getattr(solution, field.name) for field in fields(solution)}
    return {
        name: _numbers(np.asarray(value)) if name in _ARRAYS or name == "loglik" else value
        for name, value in values.items()
    }


def solution_from_json(stored: dict[str, Any]) -> Solution:
    size = len(stored["theta"])
    arrays = {name: np.array(stored[name], float) for name in _ARRAYS}
    arrays["basis"] = arrays["basis"].reshape(len(stored["basis"]), size)
    for name in ("covariance", "flat", "ridges"):
        arrays[name] = arrays[name].reshape(size, -1 if arrays[name].size else 0)
    return Solution(
        **arrays,
        loglik=-np.inf if stored["loglik"] is None else float(stored["loglik"]),
        converged=bool(stored["converged"]),
        on_wall=bool(stored["on_wall"]),
        rank=int(stored["rank"]),
        rank_is_clear=bool(stored["rank_is_clear"]),
        optima=tuple((float(loglik), int(starts)) for loglik, starts in stored["optima"]),
    )
