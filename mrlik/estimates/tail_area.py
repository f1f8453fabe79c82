"""Model-averaged tail-area intervals (Fletcher and Turek 2011; Turek and Fletcher 2012).

Each model gives any value a tail area, from the normal deviate at which that value would be its limit. A
limit of the average is where the weighted mean of those areas is the level's. A model's deviates are
interpolated between its estimate and its own limits at a few levels, so they follow its profile.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mrlik.estimates.confidence import NO_INTERVAL, SIDES, TAIL_AREA, Intervals
from mrlik.estimates.estimates import Estimates

KNOTS = (0.45, 0.72, 1.0, 1.5)
"""Times the level's normal deviate: those at which each model's limits are wanted."""
_OWN_LEVEL = KNOTS.index(1.0)
_LEAST_COVERED = 0.5
"""There is an interval only where the models that have one have this much of the weight."""
_HALVINGS, _ROUNDING = 60, 1e-12
_NEARLY_ALL = 0.99
"""A limit at less than this share of its deviate is the end of the quantity's range."""
_NEARLY_LINEAR = 10
"""Times the usual distance of a limit: the distance at which the chart of a plain quantity begins to bend."""


class _Chart:
    """Takes each row's range, its ends included, to a finite one on which deviates are about linear."""

    def __init__(self, average: Estimates, limits: np.ndarray) -> None:
        """It is scaled by medians, since an estimate on its way to infinity can have wild limits."""
        self._kinds = [average.scale == "probability", average.scale == "positive"]
        finite = np.ma.masked_invalid(limits.reshape(-1, len(average)))
        self._least, self._middle = average.least, np.ma.median(finite, axis=0).filled(0)
        span = np.ma.median(np.ma.masked_equal(np.abs(finite - self._middle), 0), axis=0)
        self._span = span.filled(1.0)
        self._excess = np.where(self._middle > self._least, self._middle - self._least, self._span)

    def of(self, value: np.ndarray) -> np.ndarray:
        probability = np.arcsin(np.sqrt(value.clip(0, 1)))
        positive = np.arctan(np.sqrt((value - self._least).clip(0) / self._excess))
        plain = np.arctan((value - self._middle) / (_NEARLY_LINEAR * self._span))
        return np.select(self._kinds, [probability, positive], plain)

    def value_at(self, place: np.ndarray) -> np.ndarray:
        positive = self._least + self._excess * np.tan(place) ** 2
        plain = self._middle + _NEARLY_LINEAR * self._span * np.tan(place)
        return np.select(self._kinds, [np.sin(place) ** 2, positive], plain)


class _Deviates:
    """Each model's, as a function of the place on a chart. Arrays are [knot, model, side, row]."""

    def __init__(self, centre: np.ndarray, ends: np.ndarray, roots: np.ndarray, z: float) -> None:
        arms, knots = np.abs(ends - centre), np.reshape(KNOTS, (-1, 1, 1, 1))
        is_missing = np.isnan(arms)
        self._centre = centre
        self._arms = np.maximum.accumulate(np.where(is_missing, knots * arms[_OWN_LEVEL], arms))
        self._roots = np.where(is_missing, knots * roots[_OWN_LEVEL], roots)
        self._is_cut_short = self._roots[-1] < _NEARLY_ALL * KNOTS[-1] * z

    def at(self, place: np.ndarray) -> np.ndarray:
        """[model, side, row], from a place for each side and row. Infinite outside a model's range."""
        is_above, distance = place > self._centre, np.abs(place - self._centre)

        def on_that_side(by_side: np.ndarray) -> np.ndarray:
            return np.where(is_above, by_side[..., 1:, :], by_side[..., :1, :])

        deviate = inner_arm = inner_root = np.zeros(distance.shape)
        for arm, root in zip(on_that_side(self._arms), on_that_side(self._roots), strict=True):
            along = inner_root + (root - inner_root) * (distance - inner_arm) / (arm - inner_arm)
            deviate = np.where(distance > inner_arm, np.where(arm > inner_arm, along, np.inf), deviate)
            inner_arm, inner_root = arm, root
        deviate = np.where((distance > inner_arm) & on_that_side(self._is_cut_short), np.inf, deviate)
        return np.where(is_above, deviate, -deviate)


@np.errstate(all="ignore")
def tail_area_intervals(
    average: Estimates,
    by_model: Sequence[Estimates],
    intervals: Sequence[Sequence[Intervals]],
    weights: np.ndarray,
    z: float,
) -> Intervals:
    """`intervals` has, for each of the `KNOTS`, those of each model."""
    from scipy.special import ndtr

    value = np.array([own.value for own in by_model])[:, None]
    is_fixed = np.array([own.status == "fixed" for own in by_model])[:, None]
    limits = np.where(is_fixed, value, np.array([[own.limits for own in knot] for knot in intervals]))
    roots = np.array([[own.roots for own in knot] for knot in intervals])
    has_one = ~np.isnan(limits[_OWN_LEVEL]).any(axis=1, keepdims=True)
    share = has_one * weights[:, None, None]
    covered = share.sum(axis=0)
    chart = _Chart(average, limits)
    deviates = _Deviates(chart.of(value), chart.of(limits), roots, z)

    # The limits of the average lie within those of the models.
    outermost = SIDES * np.where(has_one, SIDES * limits[_OWN_LEVEL], -np.inf).max(axis=0)
    outer = farthest = chart.of(outermost)
    inner = outer[::-1]
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        area_beyond = np.where(has_one, share * ndtr(-SIDES * deviates.at(middle)), 0).sum(axis=0) / covered
        is_inside = area_beyond > ndtr(-z)
        inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
    found = np.where(np.isclose(outer, farthest, rtol=_ROUNDING, atol=0), outermost, chart.value_at(outer))
    # A model of little weight can have so wild an estimate that it takes the average outside.
    holding = SIDES * np.fmax(SIDES * found, SIDES * average.value)
    found = np.where(average.status == "confounded", found, holding)
    given = (covered[0] >= _LEAST_COVERED) & (average.status != "fixed") & (average.status != "invalid")
    method = np.where(given, TAIL_AREA, NO_INTERVAL).astype(object)
    return Intervals(np.where(given, found, np.nan), np.full(found.shape, z), method)
