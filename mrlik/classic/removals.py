"""Abundance from first captures alone: the models Mb and Mbh (Pollock et al. 1990, Chapter 3).

Throughout, `u` holds the number of new animals on each of t occasions.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrlik.classic.closed_models import most_likely_size
from mrlik.classic.inputs import counts_by_occasion, number
from mrlik.classic.results import Row, as_table, chi_square_row, estimate_row, missing_rows
from mrlik.classic.samples import Sample, closed_table
from mrlik.data.encounters import Data
from mrlik.errors import check_choice

_NO_DECLINE = "the catches of new animals do not decline"
_TOO_SHORT = "this method needs at least 3 occasions"


def removal(data: Data | Sequence[float], *, method: str = "likelihood", level: float = 0.2) -> pd.DataFrame:
    """Abundance N from the decline in first captures.

    Args:
        data: Encounter data, or the number of new animals on each occasion.
        method: "likelihood" (model Mb) and "regression" assume one first-capture probability p; from
            encounter data, Mb also gives the recapture rate c. "generalised" (Mbh) sets aside early
            occasions until the rest fit a single p, or else keeps the best fit. "jackknife" is Pollock and
            Otto's estimator for Mbh.
        level: For "generalised", the p-value above which the remaining occasions are taken to fit.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.removal([60, 35, 20, 10])[["name", "estimate", "se"]].round(2)
          name  estimate    se
        0    N    137.00  6.32
        1    p      0.45  0.05
    """
    level = number("level", level, 0, 1)
    methods = {
        "likelihood": _likelihood_rows,
        "regression": _regression_rows,
        "generalised": lambda u: _generalised_rows(u, level),
        "jackknife": _jackknife_rows,
    }
    check_choice("removal method", method, methods)

    def sample_rows(sample: Sample) -> list[Row]:
        rows = methods[method](sample.first_captures)
        if method == "likelihood":
            rows += _recapture_rows(sample)
        return rows

    if isinstance(data, Data):
        return closed_table(data, sample_rows)
    return as_table(methods[method](counts_by_occasion("The numbers of new animals", data)))


def _removed_before(u: np.ndarray) -> np.ndarray:
    return np.cumsum(u) - u


def _likelihood_rows(u: np.ndarray) -> list[Row]:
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
        return [
            estimate_row("N", size, size * seen * q**t / information),
            estimate_row("p", p, q * p**2 * seen / (size * information)),
        ]


def _recapture_rows(sample: Sample) -> list[Row]:
    t = sample.seen.shape[1]
    last_chance = np.where(sample.lost, t - 1 - sample.seen[:, ::-1].argmax(axis=1), t - 1)
    chances = sample.freq @ (last_chance - sample.seen.argmax(axis=1))
    if not chances:
        return missing_rows(["c"], "no animals were released")
    c = sample.freq @ (sample.seen.sum(axis=1) - 1) / chances
    return [estimate_row("c", c, c * (1 - c) / chances)]


def _regression_rows(u: np.ndarray) -> list[Row]:
    removed = _removed_before(u)
    centred = removed - removed.mean()
    if centred @ (u - u[0]) >= 0:
        return missing_rows(["N", "p"], _NO_DECLINE)
    spread = centred @ centred
    p = -(centred @ u) / spread
    size = removed.mean() + u.mean() / p
    scatter = ((u - p * (size - removed)) ** 2).sum() / (len(u) - 2) if len(u) > 2 else math.nan
    variance = scatter / p**2 * (1 / len(u) + (size - removed.mean()) ** 2 / spread)
    reason = "no SE: a regression's needs at least 3 occasions"
    return [estimate_row("N", size, variance, reason), estimate_row("p", p, scatter / spread, reason)]


def _generalised_rows(u: np.ndarray, level: float) -> list[Row]:
    best = missing_rows(["N", "p"], _NO_DECLINE if len(u) > 2 else _TOO_SHORT)
    best_fit = -math.inf
    for skipped in range(len(u) - 2):
        rest = u[skipped:]
        size, p = _likelihood_rows(rest)
        if size["reason"]:
            continue
        fit = _fit_of_constant_p(rest, size["estimate"], p["estimate"])
        if fit > best_fit:
            choice = {"set_aside": skipped, "fit_p": fit}
            total = estimate_row("N", size["estimate"] + u[:skipped].sum(), size["se"] ** 2)
            best, best_fit = [total | choice, p | choice], fit
        if fit > level:
            break
    return best


def _fit_of_constant_p(u: np.ndarray, size: float, p: float) -> float:
    """The p-value of Pearson's test."""
    expected = size * p * (1 - p) ** np.arange(len(u))
    possible = expected > 0
    stat = ((u - expected)[possible] ** 2 / expected[possible]).sum()
    return chi_square_row("", stat, len(u) - 2)["p"]


def _jackknife_rows(u: np.ndarray) -> list[Row]:
    if not u.any():
        return missing_rows(["N"], "no animal was caught")
    t = len(u)
    return [estimate_row("N", u[:-1].sum() + t * u[-1], t * (t - 1) * u[-1])]
