"""Abundance from two samples of a closed population."""

import math
from collections.abc import Callable

import pandas as pd

from mrlik.classic.inputs import number, refuse_extras
from mrlik.classic.intervals import (
    Interval,
    Limits,
    chosen_interval,
    log_falling_factorial,
    most_likely_unseen,
    unseen_limits,
    with_limits,
)
from mrlik.classic.results import Row, as_table, estimate_row, with_caution
from mrlik.classic.samples import NEVER_RECAUGHT, UNBOUNDED, Sample, closed_table
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError

_Formula = Callable[[float, float, float], tuple[float, float]]
"""From n1, n2 and m2 to N and its variance."""
_NESTED = "every animal of one sample was also in the other"


def lincoln_petersen(
    data: Data | float,
    n2: float | None = None,
    m2: float | None = None,
    *,
    ci: str = "wald",
    ci_level: float = 0.95,
) -> pd.DataFrame:
    """Abundance from two samples: N = n1 n2 / m2.

    Args:
        data: Encounter data of two occasions; or n1, the number marked in the first sample.
        n2: With n1, the number caught in the second sample.
        m2: With n1, the number of those that were marked.
        ci: "wald", or "profile" for limits from the hypergeometric likelihood of N, which keep their level
            in small studies. Without recaptures there is still a lower one, and the upper is infinite.
        ci_level: The confidence level of `lcl` and `ucl`.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.lincoln_petersen(87, 14, 7)[["name", "estimate", "se"]].round(1)
          name  estimate    se
        0    N     174.0  44.6
    """
    return _table(data, n2, m2, _lincoln_petersen, chosen_interval(ci, ci_level))


def chapman(
    data: Data | float,
    n2: float | None = None,
    m2: float | None = None,
    *,
    ci: str = "wald",
    ci_level: float = 0.95,
) -> pd.DataFrame:
    """Chapman's nearly unbiased form of `lincoln_petersen`.

    It is finite even with no recaptures, but is then likely to be too low, and `reason` holds a caution.

    Args:
        data: Encounter data of two occasions; or n1, the number marked in the first sample.
        n2: With n1, the number caught in the second sample.
        m2: With n1, the number of those that were marked.
        ci: "wald", or "profile" for limits from the hypergeometric likelihood of N, which keep their level
            in small studies. Without recaptures there is still a lower one, and the upper is infinite.
        ci_level: The confidence level of `lcl` and `ucl`.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.chapman(87, 14, 7)[["name", "estimate", "se"]].round(1)
          name  estimate    se
        0    N     164.0  35.8
        >>> mr.classic.chapman(87, 14, 7, ci="profile")[["lcl", "ucl"]]
             lcl    ucl
        0  119.0  337.0
    """
    return _table(data, n2, m2, _chapman, chosen_interval(ci, ci_level))


def _lincoln_petersen(n1: float, n2: float, m2: float) -> tuple[float, float]:
    if not m2:
        return math.inf, math.inf
    size = n1 * n2 / m2
    return size, size * (n1 / m2 - 1) * (n2 / m2 - 1)


def _chapman(n1: float, n2: float, m2: float) -> tuple[float, float]:
    ratio = (n1 + 1) * (n2 + 1) / (m2 + 1)
    return ratio - 1, ratio * (n1 - m2) * (n2 - m2) / ((m2 + 1) * (m2 + 2))


def _table(
    data: Data | float, n2: float | None, m2: float | None, formula: _Formula, interval: Interval
) -> pd.DataFrame:
    if isinstance(data, Data):
        refuse_extras(n2=n2, m2=m2)
        return closed_table(data, lambda sample: _sample_rows(formula, interval, sample))
    n1, n2 = number("n1", data), number("n2", n2)
    m2 = number("m2, the animals in both samples,", m2, 0, min(n1, n2))
    return as_table(_rows(formula, interval, n1, n2, m2))


def _sample_rows(formula: _Formula, interval: Interval, sample: Sample) -> list[Row]:
    if sample.seen.shape[1] != 2:
        raise MrlikError(
            f"A two-sample estimate needs 2 occasions, not {sample.seen.shape[1]}. Use model_mt for more."
        )
    first, second = sample.seen.T
    removed = sample.freq @ (sample.lost & ~second)
    n1 = sample.freq @ first - removed
    return _rows(formula, interval, n1, sample.freq @ second, sample.freq @ (first & second), removed)


def _rows(
    formula: _Formula, interval: Interval, n1: float, n2: float, m2: float, removed: float = 0
) -> list[Row]:
    """`removed` were lost in the first sample, and are added to N."""
    row = _wald_row(formula, interval.z, n1, n2, m2, removed)
    if not interval.profile:
        return [row]
    fewest, most = _profile_of_unseen(n1, n2, m2, interval)
    caught = n1 + n2 - m2 + removed
    return [with_limits(row, (caught + fewest, caught + most))]


def _wald_row(formula: _Formula, z: float, n1: float, n2: float, m2: float, removed: float) -> Row:
    # With an empty sample, Chapman's formula would give the size of the other, with an SE of 0.
    if not n1:
        return estimate_row("N", math.nan, math.nan, "no animal was marked")
    if not n2:
        return estimate_row("N", math.nan, math.nan, "no animal was caught in the second sample")
    size, variance = formula(n1, n2, m2)
    caught = n1 + n2 - m2 + removed
    reason = "" if m2 else NEVER_RECAUGHT
    row = estimate_row("N", size + removed, variance, reason, least=caught, if_zero_se=_NESTED, z=z)
    return row if m2 else with_caution(row, UNBOUNDED)


def _profile_of_unseen(n1: float, n2: float, m2: float, interval: Interval) -> Limits:
    """Given n1 and n2, m2 is hypergeometric: the likelihood is (N - n1)! (N - n2)! / (N! unseen!)."""

    def log_likelihood(unseen: int) -> float:
        return log_falling_factorial(unseen, n2 - m2) - log_falling_factorial(unseen + n1 - m2, n2)

    # The last factor is Bartlett's correction for a Poisson count, which m2 nearly is when it is small.
    drop = interval.exact_drop if m2 in (0, n1, n2) else interval.z**2 / 2 * (1 + 1 / (6 * max(m2, 1)))
    return unseen_limits(log_likelihood, most_likely_unseen(log_likelihood), drop)
