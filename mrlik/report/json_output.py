"""Results as the strict JSON of `mrlik fit --json`."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from mrlik.api.modelset import ModelSet
from mrlik.estimates.cautions import warnings_with_tables
from mrlik.estimates.random_tables import effects_table, sd_table
from mrlik.estimates.ranking import Failure
from mrlik.estimates.result import Result

FORMAT = 1
_NUMBERS = ("neg2loglik", "deviance", "n_beta", "npar", "rank", "n_eff", "chat", "aicc", "edf")
_TABLES = ("optima", "beta", "real", "derived", "sd", "effects")
_KEPT_WHEN_NULL = ("estimate", "se", "lcl", "ucl")


def results_json(models: ModelSet, profile: pd.DataFrame | None) -> dict[str, object]:
    """The models are in the order declared. `profile` holds the best one's intervals, if asked for."""
    table = models.table.sort_index()
    rows = zip(models.record.entries, table["delta"], table["weight"], strict=True)
    listed = [_model(entry, delta, weight) for entry, delta, weight in rows]
    ranked_by = models.record.criterion.lower()
    document = {
        "format": FORMAT,
        "criterion": models.record.criterion,
        "models": [
            own | {ranked_by: _strict(score)} for own, score in zip(listed, table[ranked_by], strict=True)
        ],
        "level": models.record.results[0].confidence.level,
        "notes": list(models.record.notes),
    }
    if profile is not None:
        document["profile"] = _records(profile)
    return document


def _model(entry: Result | Failure, delta: float, weight: float) -> dict[str, object]:
    """A model that failed has every key that the others have, and "error" besides."""
    identity = {"name": entry.name, "family": entry.model.family}
    standing = {"delta": _strict(delta), "weight": _strict(weight)}
    if isinstance(entry, Failure):
        return {
            **identity,
            "converged": False,
            **dict.fromkeys(_NUMBERS),
            **standing,
            "error": entry.reason,
            "warnings": [entry.reason],
            **{name: [] for name in _TABLES},
        }
    tables = {"beta": entry.beta, "real": entry.real, "derived": entry.derived}
    tables |= {"sd": sd_table(entry), "effects": effects_table(entry)}
    return {
        **identity,
        "converged": entry.converged,
        **{name: _strict(getattr(entry, name)) for name in _NUMBERS},
        **standing,
        "warnings": warnings_with_tables(entry, tables.values()),
        "optima": _records(entry.optima),
        **{name: _records(table) for name, table in tables.items()},
    }


def _records(table: pd.DataFrame) -> list[dict[str, object]]:
    """A label that does not apply to a row is left out of it."""
    records: list[dict[str, object]] = [{} for _ in range(len(table))]
    for name, column in table.items():
        for record, value in zip(records, _strict_column(column.to_numpy()), strict=True):
            if value is not None or name in _KEPT_WHEN_NULL:
                record[name] = value
    return records


def _strict_column(column: np.ndarray) -> list[object]:
    if column.dtype == float:
        return list(np.where(np.isfinite(column), column, np.array(None)))
    return [value if isinstance(value, str) else _strict(value) for value in column.tolist()]


def _strict(value: object) -> object:
    """Strict JSON has no NaN or infinity, so null stands for them."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
