"""The closed-population models M0 and Mt, maximised over whole N (Pollock et al. 1990, Chapter 3)."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mrlik.classic.inputs import counts_by_occasion, number, refuse_extras, whole_number
from mrlik.classic.results import Row, as_table, chi_square_row, estimate_row, labelled, missing_rows
from mrlik.classic.samples import NEVER_RECAUGHT, closed_table
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError
from mrlik.limits import LIMITS

_MOST_UNSEEN = 2**50


def model_m0(
    data: Data | None = None,
    *,
    animals: float | None = None,
    captures: float | None = None,
    occasions: int | None = None,
    losses: float | None = None,
) -> pd.DataFrame:
    """N and p when every animal is equally catchable on every occasion.

    Give data, or the numbers of distinct `animals`, `captures` and `occasions`. `losses` on capture, left
    out of those numbers, are added to N.
    """
    if isinstance(data, Data):
        refuse_extras(animals=animals, captures=captures, occasions=occasions, losses=losses)
        return closed_table(
            data, lambda s: _m0_rows(s.survivors.sum(), s.caught.sum(), len(s.caught), s.losses)
        )
    _refuse_positional(data)
    t, distinct = whole_number("occasions", occasions, 2, LIMITS["occasions"]), number("animals", animals)
    total = number("captures", captures, distinct, t * distinct)
    return as_table(_m0_rows(distinct, total, t, number("losses", losses or 0)))


def model_mt(
    data: Data | None = None,
    *,
    animals: float | None = None,
    caught: Sequence[float] | None = None,
    losses: float | None = None,
) -> pd.DataFrame:
    """N, and p for each occasion. Give data, or the distinct `animals` and the number `caught` each time."""
    if isinstance(data, Data):
        refuse_extras(animals=animals, caught=caught, losses=losses)
        return closed_table(data, lambda s: _mt_rows(s.survivors.sum(), s.caught, s.losses))
    _refuse_positional(data)
    n = counts_by_occasion("caught", caught)
    return as_table(_mt_rows(number("animals", animals, n.max(), n.sum()), n, number("losses", losses or 0)))


def heterogeneity_test(data: Data | Sequence[float], caught: Sequence[float] | None = None) -> pd.DataFrame:
    """The test of M0 against Mh, and the fit of Mh, which asks whether catches vary between occasions.

    Give data, or the numbers of animals caught exactly 1, 2, ... t times and the number `caught` each time.
    """
    if isinstance(data, Data):
        refuse_extras(caught=caught)
        return closed_table(data, lambda s: _test_rows(s.frequencies, s.caught))
    f, n = counts_by_occasion("The capture frequencies", data), counts_by_occasion("caught", caught)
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

    low, high = 0, 2
    while log_likelihood(high) > log_likelihood(high // 2) and high < _MOST_UNSEEN:
        high *= 2
    while high - low > 2:
        third = (high - low) // 3
        if log_likelihood(low + third) < log_likelihood(high - third):
            low += third
        else:
            high -= third
    return animals + max(range(low, high + 1), key=log_likelihood)


def _refuse_positional(data: object) -> None:
    if data is not None:
        raise MrlikError(
            f"Expected data from mrlik.read, not a {type(data).__name__}. Give statistics by name."
        )


def _m0_size(animals: float, captures: float, t: int) -> float:
    return most_likely_size(animals, np.array([captures]), lambda size: t * size)


def _size_variance(size: float, p: np.ndarray) -> float:
    q = 1 - p
    missed = q.prod()
    return 0.0 if missed <= 0 else size * missed / (1 + missed * (len(q) - 1 - (1 / q).sum()))


def _m0_rows(animals: float, captures: float, t: int, losses: float) -> list[Row]:
    if captures <= animals:
        return missing_rows(["N", "p"], NEVER_RECAUGHT)
    size = _m0_size(animals, captures, t)
    p = captures / (t * size)
    variance = _size_variance(size, np.full(t, p))
    return [estimate_row("N", size + losses, variance), _capture_row(p, t * size, size, variance)]


def _mt_rows(animals: float, caught: np.ndarray, losses: float) -> list[Row]:
    if caught.sum() <= animals:
        return missing_rows(["N", "p"], NEVER_RECAUGHT)
    size = most_likely_size(animals, caught, lambda size: size)
    variance = _size_variance(size, caught / size)
    rows = [estimate_row("N", size + losses, variance)]
    for occasion, p in enumerate(caught / size):
        rows += labelled([_capture_row(p, size, size, variance)], {"occasion": occasion + 1})
    return rows


def _capture_row(p: float, trials: float, size: float, size_variance: float) -> Row:
    return estimate_row("p", p, p * (1 - p) / trials + (p / size) ** 2 * size_variance)


def _test_rows(f: np.ndarray, caught: np.ndarray) -> list[Row]:
    from scipy.special import gammaln

    t, j = len(f), np.arange(1, len(f) + 1)
    against_m0 = fit = math.nan
    if f[:-1].any():
        fit = t * (t - 1) * ((caught - caught.mean()) ** 2).sum() / (f @ (j * (t - j)))
    if f[:-1].any() and f[1:].any():
        size = _m0_size(f.sum(), caught.sum(), t)
        p = caught.sum() / (t * size)
        ways = gammaln(t + 1) - gammaln(j + 1) - gammaln(t - j + 1)
        expected = size * np.exp(ways + j * math.log(p) + (t - j) * math.log1p(-p))
        against_m0 = ((f - expected) ** 2 / np.maximum(expected, 1e-200)).sum()
    return [
        chi_square_row(
            "M0 against Mh", against_m0, t - 2, "needs 3 occasions, some recaptures and some misses"
        ),
        chi_square_row(
            "fit of Mh", fit, t - 1, "no animal was caught on some occasions and missed on others"
        ),
    ]
