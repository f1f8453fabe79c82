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
"""From n1, n2 and m2 to N and its variance."""


def lincoln_petersen(data: Data | float, n2: float | None = None, m2: float | None = None) -> pd.DataFrame:
    """Abundance from two samples: N = n1 n2 / m2.

    Args:
        data: Encounter data of two occasions; or n1, the number marked in the first sample.
        n2: With n1, the number caught in the second sample.
        m2: With n1, the number of those that were marked.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.lincoln_petersen(87, 14, 7)[["name", "estimate", "se"]].round(1)
          name  estimate    se
        0    N     174.0  44.6
    """
    return _table(data, n2, m2, _lincoln_petersen)


def chapman(data: Data | float, n2: float | None = None, m2: float | None = None) -> pd.DataFrame:
    """Chapman's nearly unbiased form of `lincoln_petersen`.

    It is finite even with no recaptures, but is then likely to be too low, and `reason` holds a caution.

    Args:
        data: Encounter data of two occasions; or n1, the number marked in the first sample.
        n2: With n1, the number caught in the second sample.
        m2: With n1, the number of those that were marked.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.chapman(87, 14, 7)[["name", "estimate", "se"]].round(1)
          name  estimate    se
        0    N     164.0  35.8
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
    if isinstance(data, Data):
        refuse_extras(n2=n2, m2=m2)
        return closed_table(data, lambda sample: _sample_rows(formula, sample))
    n1, n2 = number("n1", data), number("n2", n2)
    m2 = number("m2, the animals in both samples,", m2, 0, min(n1, n2))
    return as_table(_rows(formula, n1, n2, m2))


def _sample_rows(formula: _Formula, sample: Sample) -> list[Row]:
    if sample.seen.shape[1] != 2:
        raise MrlikError(
            f"A two-sample estimate needs 2 occasions, not {sample.seen.shape[1]}. Use model_mt for more."
        )
    first, second = sample.seen.T
    removed = sample.freq @ (sample.lost & ~second)
    n1 = sample.freq @ first - removed
    return _rows(formula, n1, sample.freq @ second, sample.freq @ (first & second), removed)


def _rows(formula: _Formula, n1: float, n2: float, m2: float, removed: float = 0) -> list[Row]:
    """`removed` were lost in the first sample, and are added to N."""
    # With an empty sample, Chapman's formula would give the size of the other, with an SE of 0.
    if not n1:
        return missing_rows(["N"], "no animal was marked")
    if not n2:
        return missing_rows(["N"], "no animal was caught in the second sample")
    size, variance = formula(n1, n2, m2)
    if not m2:
        return [with_caution(estimate_row("N", size + removed, variance, NEVER_RECAUGHT), UNBOUNDED)]
    return [estimate_row("N", size + removed, variance)]
