"""Times and ages, computed from whole-number occasions and compared with a tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_SAME_TIME = 1e-4
"""Times closer than this share of the shortest interval are one time. So 0.083333 serves for 1/12."""
_DECIMALS = 9
_DIGITS_OF_A_GAP = 6
"""Times are rounded to `_DECIMALS`, or to more if the shortest interval needs them to keep these digits."""


@dataclass(frozen=True)
class Clock:
    """The first time, and the lengths of the intervals that follow it."""

    start: float
    gaps: tuple[float, ...]

    @cached_property
    def shortest_gap(self) -> float:
        return min((gap for gap in self.gaps if gap), default=1.0)

    @property
    def mean_gap(self) -> float:
        return float(np.mean([gap for gap in self.gaps if gap] or [1.0]))

    @property
    def tolerance(self) -> float:
        return _SAME_TIME * self.shortest_gap

    @property
    def elapsed(self) -> np.ndarray:
        """The time since the start, unrounded. Take differences of these, never of `times`."""
        return np.cumsum([0.0, *self.gaps])

    @property
    def times(self) -> np.ndarray:
        return self.rounded(self.start + self.elapsed)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        """Without the noise of binary fractions, and far finer than the tolerance."""
        needed = _DIGITS_OF_A_GAP - math.floor(math.log10(self.shortest_gap))
        return np.round(values, max(_DECIMALS, needed))

    def merged(self, values: np.ndarray) -> np.ndarray:
        """Ages or times, with those that are the same made exactly equal."""
        return self.rounded(merge_close(values, self.tolerance))

    def positions(self, values: np.ndarray) -> np.ndarray:
        """The first position in `times` of each value, or -1."""
        times = self.times
        position = np.minimum(np.searchsorted(times, values - self.tolerance), len(times) - 1)
        return np.where(np.abs(times[position] - values) <= self.tolerance, position, -1)


def merge_close(values: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
    """Give each run of values that lie within the tolerance of a neighbour the value of its lowest."""
    levels, level = np.unique(values, return_inverse=True)
    reach = np.zeros(len(levels))  # the widest tolerance that each level has anywhere
    np.fmax.at(reach, level.ravel(), np.broadcast_to(tolerance, values.shape).ravel())
    with np.errstate(invalid="ignore"):
        joins_previous = np.append(False, np.diff(levels) <= np.maximum(reach[:-1], reach[1:]))
    lowest = np.maximum.accumulate(np.where(joins_previous, 0, np.arange(len(levels))))
    return levels[lowest[level]].reshape(values.shape) if values.size else values
