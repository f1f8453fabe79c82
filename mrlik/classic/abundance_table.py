"""A table of closed-model abundance, matched to the groups, ages and periods of the data."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlik.classic.counts import Counts
from mrlik.classic.inputs import period_times
from mrlik.classic.results import Row, caution_in
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, listing

_SAME_TIME = 0.05
"""A time within this share of the shortest interval from a period's is that period's, rounded."""


@dataclass(frozen=True)
class Sizes:
    """One group's closed-model abundance. Each field is [age class, period]."""

    estimate: np.ndarray
    variance: np.ndarray
    caution: np.ndarray


class AbundanceTable:
    """A table with the columns time, estimate and se, and group and age where they apply."""

    def __init__(self, table: pd.DataFrame, data: Data, classes: int) -> None:
        keys = []
        if data.groups:
            keys.append("group")
        if classes == 2:
            keys.append("age")
        self._rows = _by_label(table, [*keys, "time"], data)

    def sizes(self, group: Row, counts: Counts) -> Sizes:
        """NaN where the table has no row."""
        shape = counts.n.shape
        sizes = Sizes(np.full(shape, math.nan), np.full(shape, math.nan), np.full(shape, "", object))
        for age, period in np.ndindex(shape):
            row = self._rows.get((*group.values(), *counts.age_label(age).values(), period))
            if row is not None:
                sizes.estimate[age, period] = row["estimate"]
                sizes.variance[age, period] = row["se"] ** 2
                sizes.caution[age, period] = caution_in(row.get("reason"))
        return sizes


def _by_label(sizes: pd.DataFrame, keys: list[str], data: Data) -> dict[tuple[object, ...], Row]:
    """The rows of a table of abundance, by group and age (as text) and by period (from 0)."""
    absent = [name for name in (*keys, "estimate", "se") if name not in sizes]
    if absent:
        raise MrlikError(f"The table of abundance has no column {listing(absent)}. Add it.")
    if "name" in sizes:
        sizes = sizes[sizes["name"] == "N"]
    try:
        # Labels such as 1 and 2 come back from a file as numbers.
        sizes = sizes.astype(dict.fromkeys(keys, str) | dict.fromkeys(["time", "estimate", "se"], float))
    except (TypeError, ValueError):
        raise MrlikError("The time, estimate and se in the table of abundance must be numbers.") from None
    if "status" in sizes:
        sizes = sizes.assign(estimate=sizes["estimate"].where(sizes["status"] != "confounded"))
    period = _periods_at(sizes["time"].to_numpy(), period_times(data))
    sizes = sizes.assign(time=period)[period >= 0]
    if sizes.duplicated(keys).any():
        raise MrlikError(f"The table of abundance must have only one row for each {' and '.join(keys)}.")
    return {tuple(row[key] for key in keys): row for row in sizes.to_dict("records")}


def _periods_at(given: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The period at each of the `given` times, or -1 where there is none."""
    close = np.abs(given[:, None] - times) <= _SAME_TIME * np.diff(times).min()
    matched = close.any(axis=1)
    # Spare rows or missing ones are harmless. Both at once suggest another clock, such as periods numbered
    # 1, 2, 3 for the times 1, 3, 4, on which the rows that do match belong to other periods.
    if not matched.all() and not close.any(axis=0).all():
        spare, lacking = np.unique(given[~matched]), times[~close.any(axis=0)]
        raise MrlikError(
            f"The table of abundance has the time {listing(f'{t:g}' for t in spare)}, when there was no "
            f"period, and lacks the period at {listing(f'{t:g}' for t in lacking)}. Date its rows by the "
            "data's start and intervals, and leave out those for other times."
        )
    return np.where(matched, close.argmax(axis=1), -1)
