"""The closed-population models M0 and Mt, maximised over whole N (Pollock et al. 1990, Chapter 3)."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mrlik.classic.inputs import counts_by_occasion, number, refuse_extras, whole_number
from mrlik.classic.intervals import most_likely_unseen
from mrlik.classic.results import Row, as_table, chi_square_row, estimate_row, labelled, missing_rows
from mrlik.classic.samples import NEVER_RECAUGHT, NONE_MISSED, Sample, closed_table
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError
from mrlik.limits import LIMITS

_LEAST_EXPECTED = 1e-200
"""Keeps a chi-square finite where an expected frequency underflows."""


def model_m0(
    data: Data | None = None,
    *,
    animals: float | None = None,
    captures: float | None = None,
    occasions: int | None = None,
    losses: float | None = None,
) -> pd.DataFrame:
    """Abundance N and capture p when every animal is equally catchable on every occasion.

    Args:
        data: Encounter data. Or leave it out, and give the statistics.
        animals: The number of different animals caught.
        captures: The number of captures in all.
        occasions: The number of occasions.
        losses: Animals lost on capture. They are left out of the other statistics, and added to N.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.model_m0(animals=60, captures=100, occasions=5)[["name", "estimate", "se"]].round(2)
          name  estimate    se
        0    N     76.00  6.47
        1    p      0.26  0.03
    """
    if isinstance(data, Data):
        refuse_extras(animals=animals, captures=captures, occasions=occasions, losses=losses)
        return closed_table(data, _m0_sample_rows)
    _refuse_positional(data)
    t = whole_number("occasions", occasions, 2, LIMITS["occasions"])
    animals = number("animals", animals)
    captures = number("captures", captures, animals, t * animals)
    return as_table(_m0_rows(animals, captures, t, number("losses", losses or 0)))


def model_mt(
    data: Data | None = None,
    *,
    animals: float | None = None,
    caught: Sequence[float] | None = None,
    losses: float | None = None,
) -> pd.DataFrame:
    """Abundance N, and capture p on each occasion, when catchability varies only with time.

    Args:
        data: Encounter data. Or leave it out, and give the statistics.
        animals: The number of different animals caught.
        caught: The number caught on each occasion.
        losses: Animals lost on capture. They are left out of the other statistics, and added to N.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.model_mt(animals=60, caught=[20, 45, 35])[["name", "estimate", "se"]].round(2)
          name  estimate    se
        0    N     67.00  3.85
        1    p      0.30  0.06
        2    p      0.67  0.07
        3    p      0.52  0.07
    """
    if isinstance(data, Data):
        refuse_extras(animals=animals, caught=caught, losses=losses)
        return closed_table(
            data, lambda sample: _mt_rows(sample.survivors.sum(), sample.caught, sample.losses)
        )
    _refuse_positional(data)
    n = counts_by_occasion("caught", caught)
    animals = number("animals", animals, n.max(), n.sum())
    return as_table(_mt_rows(animals, n, number("losses", losses or 0)))


def heterogeneity_test(data: Data | Sequence[float], caught: Sequence[float] | None = None) -> pd.DataFrame:
    """The test of M0 against Mh, and the fit of Mh, which asks whether catches vary between occasions.

    Args:
        data: Encounter data, or the numbers of animals caught exactly 1, 2, ... t times.
        caught: With those numbers, the number caught on each of the t occasions.

    Examples:
        >>> import mrlik as mr
        >>> tests = mr.classic.heterogeneity_test([29, 15, 15, 16, 27], [60, 65, 58, 60, 60])
        >>> tests[["name", "stat", "df"]].round(1)
                    name   stat  df
        0  M0 against Mh  120.3   3
        1      fit of Mh    1.5   4
    """
    if isinstance(data, Data):
        refuse_extras(caught=caught)
        return closed_table(data, lambda sample: _test_rows(sample.frequencies, sample.caught))
    f = counts_by_occasion("The capture frequencies", data)
    n = counts_by_occasion("caught", caught)
    captures = f @ np.arange(1, len(f) + 1)
    if len(f) != len(n) or not math.isclose(captures, n.sum()):
        raise MrlikError(
            f"The frequencies hold {captures:g} captures on {len(f)} occasions, but caught has {n.sum():g} "
            f"on {len(n)}. They must describe the same animals."
        )
    return as_table(_test_rows(f, n))


def most_likely_size(animals: float, captures: np.ndarray, trials: Callable[[float], float]) -> float:
    """The N that maximises N! / (N - animals)! times the binomials of `captures` in `trials(N)`."""
    from scipy.special import gammaln, xlog1py, xlogy

    def log_likelihood(unseen: int) -> float:
        size = animals + unseen
        p = np.minimum(captures / trials(size), 1)
        binomials = xlogy(captures, p) + xlog1py(np.where(p < 1, trials(size) - captures, 0), -p)
        return gammaln(size + 1) - gammaln(unseen + 1) + binomials.sum()

    return animals + most_likely_unseen(log_likelihood)


def _refuse_positional(data: object) -> None:
    if data is not None:
        raise MrlikError(
            f"Expected data from mrlik.read, not a {type(data).__name__}. Give statistics by name."
        )


def _m0_size(animals: float, captures: float, t: int) -> float:
    return most_likely_size(animals, np.array([captures]), lambda size: t * size)


def _size_variance(size: float, p: np.ndarray) -> float:
    """The large-sample variance of N, given the chance of capture on each occasion."""
    q = 1 - p
    missed = q.prod()
    return 0.0 if missed <= 0 else size * missed / (1 + missed * (len(q) - 1 - (1 / q).sum()))


def _m0_sample_rows(sample: Sample) -> list[Row]:
    return _m0_rows(sample.survivors.sum(), sample.caught.sum(), len(sample.caught), sample.losses)


def _m0_rows(animals: float, captures: float, t: int, losses: float) -> list[Row]:
    if captures <= animals:
        return missing_rows(["N", "p"], NEVER_RECAUGHT)
    size = _m0_size(animals, captures, t)
    p = captures / (t * size)
    variance = _size_variance(size, np.full(t, p))
    return [_size_row(size, variance, animals, losses), _capture_row(p, t * size, size, variance)]


def _mt_rows(animals: float, caught: np.ndarray, losses: float) -> list[Row]:
    if caught.sum() <= animals:
        return missing_rows(["N", "p"], NEVER_RECAUGHT)
    size = most_likely_size(animals, caught, lambda size: size)
    variance = _size_variance(size, caught / size)
    rows = [_size_row(size, variance, animals, losses)]
    for occasion, p in enumerate(caught / size):
        rows += labelled([_capture_row(p, size, size, variance)], {"occasion": occasion + 1})
    return rows


def _size_row(size: float, variance: float, animals: float, losses: float) -> Row:
    return estimate_row("N", size + losses, variance, least=animals + losses, if_zero_se=NONE_MISSED)


def _capture_row(p: float, trials: float, size: float, size_variance: float) -> Row:
    variance = p * (1 - p) / trials + (p / size) ** 2 * size_variance
    return estimate_row("p", p, variance, if_zero_se=NONE_MISSED if p else "no animal was caught then")


def _test_rows(f: np.ndarray, caught: np.ndarray) -> list[Row]:
    """`f` holds the numbers of animals caught exactly 1, 2, ... t times."""
    t = len(f)
    some_missed, some_recaught = f[:-1].any(), f[1:].any()
    against_m0 = _m0_statistic(f, caught) if some_missed and some_recaught else math.nan
    fit = _mh_statistic(f, caught) if some_missed else math.nan
    return [
        chi_square_row(
            "M0 against Mh", against_m0, t - 2, "needs 3 occasions, some recaptures and some misses"
        ),
        chi_square_row(
            "fit of Mh", fit, t - 1, "no animal was caught on some occasions and missed on others"
        ),
    ]


def _m0_statistic(f: np.ndarray, caught: np.ndarray) -> float:
    """The capture frequencies against the binomial ones that M0 expects."""
    from scipy.special import gammaln

    t = len(f)
    j = np.arange(1, t + 1)
    size = _m0_size(f.sum(), caught.sum(), t)
    p = caught.sum() / (t * size)
    log_ways = gammaln(t + 1) - gammaln(j + 1) - gammaln(t - j + 1)
    expected = size * np.exp(log_ways + j * math.log(p) + (t - j) * math.log1p(-p))
    return ((f - expected) ** 2 / np.maximum(expected, _LEAST_EXPECTED)).sum()


def _mh_statistic(f: np.ndarray, caught: np.ndarray) -> float:
    """The spread of the catches, against what each animal's number of captures would give by chance."""
    t = len(f)
    j = np.arange(1, t + 1)
    return t * (t - 1) * ((caught - caught.mean()) ** 2).sum() / (f @ (j * (t - j)))
