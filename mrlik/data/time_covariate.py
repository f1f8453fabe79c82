"""A covariate of time, with the axis that it was given on reading."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

Axis = Literal["period", "sample", "interval", "unplaced"]
"""What has one value each. Outside a robust design a period is an occasion.

An unplaced list has a length that only a family can make sense of: a value for each live-dead pair, say.
"""


class TimeCovariate(tuple[Any, ...]):
    """Reads as the tuple of its values; or, if it differs between groups, as a tuple of those."""

    table: np.ndarray
    """[row, position]: numbers, or positions in `levels`. NaN where there is no value."""
    axis: Axis
    keyed: bool
    """Whether the values were joined to the occasions by their times."""
    levels: tuple[str, ...] | None
    by: tuple[str, ...]
    """The columns of the data that say which row an animal reads."""
    rows: tuple[tuple[str, ...], ...]
    """The values of those columns in each row."""

    def __new__(
        cls,
        table: ArrayLike,
        axis: Axis,
        keyed: bool = False,
        levels: Sequence[str] | None = None,
        by: Sequence[str] = (),
        rows: Sequence[Sequence[str]] = ((),),
    ) -> TimeCovariate:
        table = np.array(table, float, ndmin=2)
        shown = [_as_values(row, levels) for row in table]
        self = super().__new__(cls, shown if by else shown[0])
        self.table, self.axis, self.keyed = table, axis, keyed
        self.levels = None if levels is None else tuple(levels)
        self.by, self.rows = tuple(by), tuple(map(tuple, rows))
        return self

    def __getnewargs__(self) -> tuple[object, ...]:
        return self.table, self.axis, self.keyed, self.levels, self.by, self.rows

    def with_values(self, table: np.ndarray, axis: Axis) -> TimeCovariate:
        return TimeCovariate(table, axis, self.keyed, self.levels, self.by, self.rows)

    def by_occasion(self, periods: Sequence[int]) -> np.ndarray:
        """[row, occasion], for the axes period and sample. `periods` are the sizes of the primary periods."""
        if self.axis == "sample":
            return self.table
        return np.repeat(self.table[:, : len(periods)], periods, axis=1)

    def pooled(self, periods: Sequence[int]) -> TimeCovariate | None:
        """With one value for each primary period, or None if it has several."""
        if self.axis != "sample":
            return self if self.table.shape[1] <= len(periods) or self.keyed else None
        values, agree = one_value_each(self.table, np.cumsum([0, *periods]))
        return self.with_values(values, "period") if agree.all() else None

    def within(self, periods: Sequence[int], occasions: slice) -> TimeCovariate | None:
        """With a value for each of some occasions, or None if it belongs to the time between them."""
        if self.axis not in ("period", "sample"):
            return None
        return self.with_values(self.by_occasion(periods)[:, occasions], "period")


def axis_by_length(length: int, periods: Sequence[int]) -> Axis:
    """The axis of a plain list of values."""
    if length == len(periods):
        return "period"
    if length == len(periods) - 1:
        return "interval"
    if length == sum(periods):
        return "sample"
    return "unplaced"


def one_value_each(by_occasion: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[row, run]: the known value in each run of occasions between `edges`, and whether it is unique."""
    lowest = np.fmin.reduceat(by_occasion, edges[:-1], axis=1)
    highest = np.fmax.reduceat(by_occasion, edges[:-1], axis=1)
    return lowest, ~(lowest < highest)  # unlike ==, true of a run with no known value


def _as_values(row: np.ndarray, levels: Sequence[str] | None) -> tuple[float | str | None, ...]:
    """A row as the user sees it: up to its last known value, and with levels by name."""
    known = row[: np.flatnonzero(~np.isnan(row)).max(initial=-1) + 1].tolist()
    if levels is None:
        return tuple(known)
    return tuple(None if math.isnan(code) else levels[int(code)] for code in known)
