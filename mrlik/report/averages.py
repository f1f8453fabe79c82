"""Every parameter and derived quantity of a model set, averaged over its models."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mrlik.api.modelset import ModelSet
from mrlik.data.options import is_number
from mrlik.design.labels import RESERVED
from mrlik.errors import MrlikError, MrlikWarning, listing
from mrlik.estimates.result import Result


@dataclass(frozen=True)
class Average:
    name: str
    is_derived: bool
    table: pd.DataFrame | None = None
    """None if the models have no average of it."""
    cautions: list[str] = field(default_factory=list)
    """The warnings that it gave, or the reason why there is none."""


def averages_of(models: ModelSet) -> list[Average]:
    """Of those that the best model has. One model alone has none."""
    if len(models.fits) < 2:
        return []
    best = models.record.best_first[0]
    derived = best.listed_derived[0]["name"].unique()
    is_same_quantity = {
        name for name in best.design.indices if not best.design.parameter(name).counts_animals
    }
    series = [own.name for fit in models for own in fit.design.parameters if own.begins_a_series]
    derived = dict.fromkeys([*series, *(name for name in derived if name not in is_same_quantity)])
    return [
        *(_average(models, name, is_derived=False) for name in best.design.indices),
        *(_average(models, name, is_derived=True) for name in derived),
    ]


def _has(result: Result, name: str) -> bool:
    return name in result.design.indices or name in result.listed_derived[0]["name"].tolist()


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """By each label in turn: numbers rising, and other levels as they first come."""
    keys = [
        column.astype(float).fillna(np.inf)
        if all(map(is_number, column.dropna()))
        else pd.factorize(column)[0]
        for name, column in table.items()
        if name not in RESERVED
    ]
    return table.iloc[np.lexsort(keys[::-1])] if keys else table


def _average(models: ModelSet, name: str, *, is_derived: bool) -> Average:
    if lacking := [f'"{fit.name}"' for fit in models if not _has(fit.record, name)]:
        return Average(
            name, is_derived, cautions=[f"{name} has no average: it is not in {listing(lacking, 3)}."]
        )
    with warnings.catch_warnings(record=True, action="always", category=MrlikWarning) as caught:
        try:
            table = models.average_derived(name) if is_derived else models.average(name)
        except MrlikError as error:
            return Average(name, is_derived, cautions=[str(error)])
    given = (str(one.message) for one in caught or () if issubclass(one.category, MrlikWarning))
    return Average(name, is_derived, _in_order(table), list(dict.fromkeys(given)))
