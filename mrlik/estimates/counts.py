"""Widening a profile interval for the counts of animals in a quantity, which the likelihood takes as given.

Huggins' N is the animals caught plus those missed. The profile bounds only the *expected* number missed,
which is never 0, while the number itself often is. So the likelihood is extended by a Poisson term for that
number, and profiled in both. The term is scaled to have the variance that the family states.
"""

from __future__ import annotations

import math

import numpy as np

from mrlik.estimates.confidence import SIDES

_SHARES = np.sin(np.linspace(0, np.pi / 2, 41))
"""Of the way to a limit of the parameters, at which the rest of the cut-off is given to the count."""
_NONE_MISSED = 1e-6
"""With fewer expected to be missed, their variance says nothing of their dispersion."""
_CONTINUITY = 0.5
"""Animals. A normal limit for a whole number needs this correction when the variance is only a few."""
_HALVINGS = 30


def is_ceiling(counted: float, estimate: float, limits: np.ndarray) -> bool:
    """Whether the quantity falls as more animals are missed. The limits tell, if none is expected to be."""
    if abs(counted - estimate) > _NONE_MISSED:
        return counted > estimate
    return bool(counted - limits[0] > limits[1] - counted)


def with_counts(
    estimate: float, limits: np.ndarray, variance: float, counted: float, cutoff: float
) -> np.ndarray:
    """`limits` are from the parameters alone. For `variance` and `counted`, see `Estimates`."""
    if is_ceiling(counted, estimate, limits):
        return -with_counts(-estimate, -limits[::-1], variance, -counted, cutoff)[::-1]
    is_poisson = math.isfinite(counted) and limits[0] >= counted - _NONE_MISSED
    if not is_poisson:
        arms = np.sqrt((limits - estimate) ** 2 + cutoff * variance)
        if math.isnan(counted):
            return estimate + SIDES.ravel() * arms
        return (estimate + SIDES.ravel() * (arms + _CONTINUITY)).clip(counted)
    missed = max(estimate - counted, 0)
    dispersion = variance / missed if missed > _NONE_MISSED else 1.0
    if not dispersion > 0:
        return limits
    lower, upper = (limits - counted).clip(0) / dispersion
    mean = missed / dispersion
    return counted + dispersion * np.array([_limit(mean, lower, -1, cutoff), _limit(mean, upper, 1, cutoff)])


def _limit(mean: float, limit_of_mean: float, side: int, cutoff: float) -> float:
    """Of a Poisson count. The profile of its mean is taken as quadratic in the mean's root."""
    from scipy.special import gammaln, xlogy

    if not math.isfinite(limit_of_mean):
        return limit_of_mean
    means = (math.sqrt(mean) + _SHARES * (math.sqrt(limit_of_mean) - math.sqrt(mean))) ** 2
    modes = (means - 0.5).clip(0)
    at_modes = xlogy(modes, means) - gammaln(modes + 1)

    def excess(count: float) -> float:
        fall = at_modes - xlogy(count, means) + math.lgamma(count + 1)
        return float((cutoff * _SHARES**2 + 2 * fall).min()) - cutoff

    outer = 0.0 if side < 0 else (math.sqrt(limit_of_mean) + cutoff) ** 2
    if excess(outer) <= 0:
        return outer
    found = float(modes[-1])
    for _ in range(_HALVINGS):
        middle = (found + outer) / 2
        found, outer = (middle, outer) if excess(middle) < 0 else (found, middle)
    return min(found, limit_of_mean) if side < 0 else max(found, limit_of_mean)
