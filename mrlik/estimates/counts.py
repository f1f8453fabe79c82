"""Widening a profile interval for the counts of animals in a quantity, which the likelihood takes as given.

Huggins' N is the animals caught plus those missed. The profile bounds only the *expected* number missed,
which is never 0, while the number itself often is. So the likelihood is extended by the binomial chance of
the catch given that number, and profiled in both. The term is scaled to the variance that the family states.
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
_AS_GOOD_AS_POISSON = 1e8
"""A catch for which the binomial term is a Poisson one."""
_HALVINGS = 40


def is_ceiling(counted: float, estimate: float, limits: np.ndarray) -> bool:
    """Whether the quantity falls as more animals are missed. The limits tell, if none is expected to be."""
    if abs(counted - estimate) > _NONE_MISSED:
        return counted > estimate
    return bool(counted - limits[0] > limits[1] - counted)


def with_counts(
    estimate: float, limits: np.ndarray, variance: float, counted: float, cutoff: float, *, of_catch: bool
) -> np.ndarray:
    """`limits` are from the parameters alone. For `variance` and `counted`, see `Estimates`.

    Unless it is `of_catch`, the number missed is not scaled up from those counted, and gets a Poisson term.
    """
    if is_ceiling(counted, estimate, limits):
        return -with_counts(-estimate, -limits[::-1], variance, -counted, cutoff, of_catch=of_catch)[::-1]
    is_bounded = math.isfinite(counted) and limits[0] >= counted - _NONE_MISSED
    if not is_bounded:
        arms = np.sqrt((limits - estimate) ** 2 + cutoff * variance)
        if math.isnan(counted):
            return estimate + SIDES.ravel() * arms
        return (estimate + SIDES.ravel() * (arms + _CONTINUITY)).clip(counted)
    missed, unit, is_binomial = max(estimate - counted, 0), 1.0, of_catch and counted > 0
    if missed > _NONE_MISSED:
        # The size of one animal: 1 if all are equally catchable, and 1 / area in a density.
        unit = variance / missed / (estimate / counted if is_binomial else 1)
    if not unit > 0:
        return limits
    caught = min(counted / unit, _AS_GOOD_AS_POISSON) if is_binomial else _AS_GOOD_AS_POISSON
    of_mean = (limits - counted).clip(0) / unit
    found = [_limit(caught, missed / unit, of_mean[end], side, cutoff) for end, side in enumerate((-1, 1))]
    return counted + unit * np.array(found)


def _limit(caught: float, mean: float, limit_of_mean: float, side: int, cutoff: float) -> float:
    """Of the number missed. The profile of its mean is taken as quadratic in the mean's root."""
    from scipy.special import gammaln, xlogy

    if not math.isfinite(limit_of_mean):
        return limit_of_mean
    means = (math.sqrt(mean) + _SHARES * (math.sqrt(limit_of_mean) - math.sqrt(mean))) ** 2

    def loglik(missed: np.ndarray | float) -> np.ndarray:
        """At each of the means, less what does not depend on the number."""
        return gammaln(caught + missed + 1) - gammaln(missed + 1) + xlogy(missed, means / (means + caught))

    modes = (means - 0.5).clip(0)
    at_modes = loglik(modes)

    def excess(missed: float) -> float:
        return float((cutoff * _SHARES**2 + 2 * (at_modes - loglik(missed))).min()) - cutoff

    if side < 0 and excess(0) <= 0:
        return 0.0
    found, outer = float(modes[-1]), 0.0 if side < 0 else limit_of_mean + cutoff
    while side > 0 and excess(outer) <= 0:
        outer *= 2
    for _ in range(_HALVINGS):
        middle = (found + outer) / 2
        found, outer = (middle, outer) if excess(middle) < 0 else (found, middle)
    return min(found, limit_of_mean) if side < 0 else max(found, limit_of_mean)
