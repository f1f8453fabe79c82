"""Results as the strict JSON of `mrlik fit --json`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from mrlik.api.modelset import ModelSet
from mrlik.estimates.cautions import fit_warnings
from mrlik.estimates.ranking import Failure
from mrlik.estimates.result import Result

FORMAT = 1
_ALWAYS = ("estimate", "se", "lcl", "ucl")


def strict(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A label that does not apply to a row is left out of it."""
    columns = {name: [strict(value) for value in table[name].tolist()] for name in table}
    rows = (zip(columns, row, strict=True) for row in zip(*columns.values(), strict=True))
    return [{name: value for name, value in row if value is not None or name in _ALWAYS} for row in rows]


def _model(entry: Result | Failure, delta: float, weight: float) -> dict[str, Any]:
    numbers = ("neg2loglik", "deviance", "n_beta", "npar", "rank", "n_eff", "chat", "aicc")
    head = {"name": entry.name, "family": entry.model.family, "converged": getattr(entry, "converged", False)}
    head |= {name: strict(getattr(entry, name, None)) for name in numbers} | {
        "delta": strict(delta),
        "weight": strict(weight),
    }
    tables = ("optima", "beta", "real", "derived")
    if isinstance(entry, Failure):
        return head | {"error": entry.reason, "warnings": [entry.reason]} | {name: [] for name in tables}
    return head | {"warnings": fit_warnings(entry)} | {name: records(getattr(entry, name)) for name in tables}


def modelset_json(models: ModelSet) -> dict[str, Any]:
    table = models.table.sort_index()
    rows = zip(models.record.entries, table["delta"], table["weight"], strict=True)
    return {"format": FORMAT, "models": [_model(*row) for row in rows], "notes": list(models.record.notes)}
