"""Abundance from first captures alone: the models Mb and Mbh (Pollock et al. 1990, Chapter 3).

Throughout, `u` holds the number of new animals on each of t occasions.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrlik.classic.closed_models import most_likely_size
from mrlik.classic.inputs import counts_by_occasion, number
from mrlik.classic.intervals import (
    Interval,
    Limits,
    chosen_interval,
    log_binomial,
    log_falling_factorial,
    most_likely_unseen,
    probability_limits,
    unseen_limits,
    with_limits,
)
from mrlik.classic.results import Row, as_table, chi_square_row, estimate_row, missing_rows
from mrlik.classic.samples import NEVER_RECAUGHT, NONE_MISSED, Sample, closed_table
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, check_choice

_NO_DECLINE = "the catches of new animals do not decline"
_TOO_SHORT = "this method needs at least 3 occasions"
_ON_THE_LINE = "the catches lie exactly on a line"
_FEWEST_KEPT = 3
"""Occasions, by the generalised method: with fewer, N and p leave nothing by which to test the fit."""


def removal(
    data: Data | Sequence[float],
    *,
    method: str = "likelihood",
    level: float = 0.2,
    ci: str = "wald",
    ci_level: float = 0.95,
) -> pd.DataFrame:
    """Abundance N from the decline in first captures.

    Args:
        data: Encounter data, or the number of new animals on each occasion.
        method: "likelihood" (model Mb) and "regression" assume one first-capture probability p; from
            encounter data, Mb also gives the recapture rate c. "generalised" (Mbh) sets aside early
            occasions until the rest fit a single p, or else keeps the best fit. "jackknife" is Pollock and
            Otto's estimator for Mbh.
        level: For "generalised", the p-value above which the remaining occasions are taken to fit.
        ci: "wald", or "profile" for limits from the likelihood of Mb, which keep their level in small
            studies. N and p get them even with no estimate, and N's upper one may be infinite.
            For "generalised" they span those of each choice up to its own. "jackknife" has none.
        ci_level: The confidence level of `lcl` and `ucl`.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.removal([60, 35, 20, 10])[["name", "estimate", "se"]].round(2)
          name  estimate    se
        0    N    137.00  6.32
        1    p      0.45  0.05
        >>> mr.classic.removal([20, 15, 12], ci="profile")[["name", "lcl", "ucl"]].round(2)
          name   lcl  ucl
        0    N  52.0  inf
        1    p   0.0  0.5
    """
    level = number("level", level, 0, 1)
    interval = chosen_interval(ci, ci_level)
    methods = {
        "likelihood": _likelihood_rows,
        "regression": _regression_rows,
        "generalised": lambda u, interval: _generalised_rows(u, interval, level),
        "jackknife": _jackknife_rows,
    }
    check_choice("removal method", method, methods)
    if interval.profile and method == "jackknife":
        raise MrlikError(
            'The removal method "jackknife" has no likelihood, so no profile interval. '
            'Use ci="wald", or method="generalised", which also lets animals differ.'
        )

    def sample_rows(sample: Sample) -> list[Row]:
        rows = methods[method](sample.first_captures, interval)
        if method == "likelihood":
            rows += _recapture_rows(sample, interval)
        return rows

    if isinstance(data, Data):
        return closed_table(data, sample_rows)
    return as_table(methods[method](counts_by_occasion("The numbers of new animals", data), interval))


def _removed_before(u: np.ndarray) -> np.ndarray:
    return np.cumsum(u) - u


def _likelihood_rows(u: np.ndarray, interval: Interval) -> list[Row]:
    return _with_profile(_mb_rows(u, interval.z), u, interval)


def _mb_rows(u: np.ndarray, z: float, earlier: float = 0) -> list[Row]:
    """N and p with Wald intervals. `earlier` were caught on occasions set aside, and are added to N."""
    t = len(u)
    animals = u.sum()
    removed = _removed_before(u).sum()
    # The likelihood has a finite maximum only if the early catches outweigh the late ones.
    if u @ (t - 1 - 2 * np.arange(t)) <= 0:
        return missing_rows(["N", "p"], _NO_DECLINE)
    size = most_likely_size(animals, np.array([animals]), lambda size: t * size - removed)
    p = animals / (t * size - removed)
    q = 1 - p
    seen = 1 - q**t
    with np.errstate(all="ignore"):
        information = seen**2 - (t * p) ** 2 * q ** (t - 1)
        size_variance = size * seen * q**t / information
        p_variance = q * p**2 * seen / (size * information)
    return [
        estimate_row(
            "N", size + earlier, size_variance, least=animals + earlier, if_zero_se=NONE_MISSED, z=z
        ),
        estimate_row("p", p, p_variance, if_zero_se="every animal was caught at its first chance", z=z),
    ]


def _with_profile(rows: list[Row], u: np.ndarray, interval: Interval, set_aside: int = 0) -> list[Row]:
    """The rows of N and p, with Mb's profile limits if those were asked for.

    The data chose how many occasions to `set_aside`, so the limits span those for that number and for fewer.
    """
    if not interval.profile:
        return rows
    limits = np.array([_mb_profile(u[skipped:], interval) for skipped in range(set_aside + 1)])
    unseen, p = limits[:, 0], limits[:, 1]  # each [skipped, (lower, upper)]
    return [
        with_limits(rows[0], (u.sum() + unseen.min(), u.sum() + unseen.max())),
        with_limits(rows[1], (p.min(), p.max())),
    ]


def _mb_profile(u: np.ndarray, interval: Interval) -> tuple[Limits, Limits]:
    """Limits for the unseen animals and for p.

    The likelihood is N! / unseen! p^animals (1 - p)^misses, where an animal is missed on each occasion
    before its first capture.
    """
    from scipy.special import stdtrit

    t, animals = len(u), float(u.sum())
    if not animals:
        return (0, math.inf), (0, 1)
    misses_of_caught = float(u @ np.arange(t))
    # Student's t stands in for z, whose limits are too narrow when only a dozen or so animals are caught.
    drop = stdtrit(max(animals, 1), interval.tail) ** 2 / 2
    if not misses_of_caught:
        drop = max(drop, interval.exact_drop)

    def log_likelihood(unseen: int, p: float) -> float:
        return log_falling_factorial(unseen, animals) + log_binomial(
            p, animals, misses_of_caught + t * unseen
        )

    def best_p(unseen: int) -> float:
        return animals / (animals + misses_of_caught + t * unseen)

    def best_unseen(p: float) -> int:
        """The odds of never being caught, times the animals that were."""
        return math.floor(animals * (1 - p) ** t / -math.expm1(t * math.log1p(-p))) if p < 1 else 0

    def at_unseen(unseen: int) -> float:
        return log_likelihood(unseen, best_p(unseen))

    peak = most_likely_unseen(at_unseen)
    p_limits = probability_limits(lambda p: log_likelihood(best_unseen(p), p), best_p(peak), drop)
    return unseen_limits(at_unseen, peak, drop), p_limits


def _recapture_rows(sample: Sample, interval: Interval) -> list[Row]:
    t = sample.seen.shape[1]
    last_chance = np.where(sample.lost, t - 1 - sample.seen[:, ::-1].argmax(axis=1), t - 1)
    chances = sample.freq @ (last_chance - sample.seen.argmax(axis=1))
    if not chances:
        return missing_rows(["c"], "no animals were released")
    recaptures = sample.freq @ (sample.seen.sum(axis=1) - 1)
    c = recaptures / chances
    if_zero_se = "no marked animal was ever missed" if c else NEVER_RECAUGHT
    row = estimate_row("c", c, c * (1 - c) / chances, if_zero_se=if_zero_se, z=interval.z)
    if not interval.profile:
        return [row]
    drop = interval.exact_drop if c in (0, 1) else interval.z**2 / 2
    limits = probability_limits(lambda c: log_binomial(c, recaptures, chances - recaptures), c, drop)
    return [with_limits(row, limits)]


def _regression_rows(u: np.ndarray, interval: Interval) -> list[Row]:
    removed = _removed_before(u)
    centred = removed - removed.mean()
    if centred @ (u - u[0]) >= 0:
        return _with_profile(missing_rows(["N", "p"], _NO_DECLINE), u, interval)
    spread = centred @ centred
    p = -(centred @ u) / spread
    size = removed.mean() + u.mean() / p
    scatter = ((u - p * (size - removed)) ** 2).sum() / (len(u) - 2) if len(u) > 2 else math.nan
    variance = scatter / p**2 * (1 / len(u) + (size - removed.mean()) ** 2 / spread)
    reason = "no SE: a regression's needs at least 3 occasions"
    rows = [
        estimate_row("N", size, variance, reason, least=u.sum(), if_zero_se=_ON_THE_LINE, z=interval.z),
        estimate_row("p", p, scatter / spread, reason, if_zero_se=_ON_THE_LINE, z=interval.z),
    ]
    return _with_profile(rows, u, interval)


def _generalised_rows(u: np.ndarray, interval: Interval, level: float) -> list[Row]:
    if len(u) < _FEWEST_KEPT:
        return missing_rows(["N", "p"], _TOO_SHORT)
    best, best_fit = missing_rows(["N", "p"], _NO_DECLINE), -math.inf
    set_aside = most_skipped = len(u) - _FEWEST_KEPT
    for skipped in range(most_skipped + 1):
        rest, earlier = u[skipped:], u[:skipped].sum()
        size, p = _mb_rows(rest, interval.z, earlier)
        if math.isnan(size["se"]):
            continue
        fit = _fit_of_constant_p(rest, size["estimate"] - earlier, p["estimate"])
        if fit > best_fit:
            choice = {"set_aside": skipped, "fit_p": fit}
            best, best_fit, set_aside = [size | choice, p | choice], fit, skipped
        if fit > level:
            break
    return _with_profile(best, u, interval, set_aside)


def _fit_of_constant_p(u: np.ndarray, size: float, p: float) -> float:
    """The p-value of Pearson's test."""
    expected = size * p * (1 - p) ** np.arange(len(u))
    possible = expected > 0
    stat = ((u - expected)[possible] ** 2 / expected[possible]).sum()
    return chi_square_row("", stat, len(u) - 2)["p"]


def _jackknife_rows(u: np.ndarray, interval: Interval) -> list[Row]:
    if not u.any():
        return missing_rows(["N"], "no animal was caught")
    t = len(u)
    size, variance = u[:-1].sum() + t * u[-1], t * (t - 1) * u[-1]
    if_zero_se = "no new animal was caught on the last occasion"
    return [estimate_row("N", size, variance, least=u.sum(), if_zero_se=if_zero_se, z=interval.z)]
