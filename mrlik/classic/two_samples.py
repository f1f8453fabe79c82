"""Abundance from two samples of a closed population."""

import math
from collections.abc import Callable

import pandas as pd

from mrlik.classic.inputs import number, refuse_extras
from mrlik.classic.results import Row, as_table, estimate_row, missing_rows, with_caution
from mrlik.classic.samples import NEVER_RECAUGHT, UNBOUNDED, Sample, closed_table
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError

_Formula = Callable[[float, float, float], tuple[float, float]]


def lincoln_petersen(data: Data | float, n2: float | None = None, m2: float | None = None) -> pd.DataFrame:
    """N = n1 n2 / m2, from two occasions' data or from n1 marked, n2 then caught and m2 of those marked."""
    return _table(data, n2, m2, _lincoln_petersen)


def chapman(data: Data | float, n2: float | None = None, m2: float | None = None) -> pd.DataFrame:
    """Chapman's nearly unbiased form of `lincoln_petersen`, which takes the same arguments.

    It is finite even with no recaptures, but is then likely to be too low, and `reason` holds a caution.
    """
    return _table(data, n2, m2, _chapman)


def _lincoln_petersen(n1: float, n2: float, m2: float) -> tuple[float, float]:
    if not m2:
        return math.inf, math.inf
    size = n1 * n2 / m2
    return size, size * (n1 / m2 - 1) * (n2 / m2 - 1)


def _chapman(n1: float, n2: float, m2: float) -> tuple[float, float]:
    ratio = (n1 + 1) * (n2 + 1) / (m2 + 1)
    return ratio - 1, ratio * (n1 - m2) * (n2 - m2) / ((m2 + 1) * (m2 + 2))


def _table(data: Data | float, n2: float | None, m2: float | None, formula: _Formula) -> pd.DataFrame:
    def rows(n1: float, n2: float, m2: float, removed: float = 0) -> list[Row]:
        if not (n1 and n2):
            # Chapman's formula would give the size of the other sample, with an SE of 0.
            return missing_rows(
                ["N"], "no animal was caught in the second sample" if n1 else "no animal was marked"
            )
        size, variance = formula(n1, n2, m2)
        row = estimate_row("N", size + removed, variance, "" if m2 else NEVER_RECAUGHT)
        return [row if m2 else with_caution(row, UNBOUNDED)]

    def sample_rows(sample: Sample) -> list[Row]:
        if sample.seen.shape[1] != 2:
            raise MrlikError(
                f"A two-sample estimate needs 2 occasions, not {sample.seen.shape[1]}. Use model_mt for more."
            )
        first, second = sample.seen.T
        removed = sample.freq @ (sample.lost & ~second)
        return rows(
            sample.freq @ first - removed, sample.freq @ second, sample.freq @ (first & second), removed
        )

    if isinstance(data, Data):
        refuse_extras(n2=n2, m2=m2)
        return closed_table(data, sample_rows)
    n1, n2 = number("n1", data), number("n2", n2)
    return as_table(rows(n1, n2, number("m2, the animals in both samples,", m2, 0, min(n1, n2))))
