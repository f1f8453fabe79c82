"""Where the climbs up the marginal likelihood start, and how the best of them is brought to its end."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlik.engine.laplace import Point
from mrlik.engine.laplace_hessians import Hessians
from mrlik.engine.likely_sds import with_likely_sds
from mrlik.engine.marginal import End, climb
from mrlik.engine.search import SAME_OPTIMUM
from mrlik.engine.solution import Solution
from mrlik.engine.space import Space
from mrlik.engine.starts import Start

_TOLERANCE = 1e-7
_USUAL_SD, _OTHER_SDS = 0.5, (1.5, 0.15)
"""Logits, at which a climb starts."""
_SDS_PAST_A_SHOULDER = (3.0, 0.15)
_SD_OF_A_FREE_SMOOTH = 10.0
"""A smooth often has two optima: nearly straight, and following the data."""
_SCATTER_OF_SDS = 1.5
"""On the log scale, among any further starts that are asked for."""
_AS_GOOD = 1e-5
"""In log likelihood. An SD that gains no more than this is put at 0."""
_STILL_TO_GAIN, _SADDLE = 1e-4, -1e-2
"""Past either of these by the whole Hessian, the rough one has misled the climb."""
FLAT = 1e-4
"""A smaller curvature is that of a boundary or a ridge, or is the error of differencing."""


def ends_of_climbs(hessians: Hessians, without: Solution, start: Start, starts: int | None) -> list[End]:
    laplace, space = hessians.laplace, hessians.laplace.space
    first, *further = _starts(space.without_effects, without, start, starts)
    ends = _climbs(hessians, [with_likely_sds(laplace, first), *further])
    # A shoulder can stop a climb well short of the optimum. From a sound end, though, these SDs would mostly
    # lead to peaks that only the approximation has.
    if starts is None and ends and best_of(ends).point.is_on_a_shoulder:
        others = (np.append(first[: space.n_fixed], [sd] * len(space.units)) for sd in _SDS_PAST_A_SHOULDER)
        ends += _climbs(hessians, [own for own in others if not any((own == made).all() for made in further)])
    none_gained = all(-end.point.objective < without.loglik - SAME_OPTIMUM for end in ends)
    if none_gained and not without.constraint_binds:
        ends += _climbs(hessians, [np.append(without.theta, np.zeros(len(space.units)))])
    return ends


def _climbs(hessians: Hessians, starts: list[np.ndarray]) -> list[End]:
    """Each finds the effects' mode for itself, so that it ends the same whatever others were made."""
    ends = []
    for outer in starts:
        ends.append(climb(hessians, outer, _TOLERANCE))
        hessians.laplace.keep_only()
    return [end for end in ends if end]


def best_of(ends: list[End]) -> End:
    return min(ends, key=lambda end: end.point.objective - SAME_OPTIMUM * end.converged)


def _starts(space: Space, without: Solution, start: Start, starts: int | None) -> Iterator[np.ndarray]:
    """Near a boundary the gradient vanishes, although the effects may well bring the estimate back inside."""
    is_doubtful = not without.converged or space.is_near_boundary(without.theta)
    usual, is_smooth = (
        np.full(len(space.units), _USUAL_SD),
        [own.is_smooth for own in space.design.random_terms],
    )
    pairs = [(without.theta, usual)]
    if is_doubtful or without.constraint_binds:
        pairs.insert(0, (start.theta if space.needs_barrier else space.pulled_back(without.theta), usual))
    first, rng = pairs[0][0], np.random.default_rng(0)
    if any(is_smooth):
        pairs.append((first, np.where(is_smooth, _SD_OF_A_FREE_SMOOTH, usual)))
    if space.design.model.multimodal or space.needs_barrier or (starts or 0) > len(pairs):
        pairs += [(first, np.full(len(usual), sd)) for sd in _OTHER_SDS]
    while len(pairs) < (starts or 0):
        pairs.append((first, _USUAL_SD * rng.lognormal(0, _SCATTER_OF_SDS, len(usual))))
    for theta, sds in pairs[:starts]:
        yield np.append(theta, sds)


def finished(hessians: Hessians, end: End) -> End:
    """With its SDs settled. Its whole Hessian must agree that it is a maximum."""
    hessians.laplace.keep_only(end.point)
    end = _settled(hessians, end)
    if not (end.converged and _is_a_maximum(end.point, hessians.whole(end.point).marginal)):
        end = _settled(hessians, climb(hessians, end.point.outer, _TOLERANCE, exact=True) or end)
    return End(end.point, end.converged and bool(np.isfinite(hessians.whole(end.point).marginal).all()))


def _settled(hessians: Hessians, end: End) -> End:
    """Each SD made positive, or exactly 0 if that is as good. It can be better, past a dip in between."""
    laplace, point, n_fixed = hessians.laplace, end.point, hessians.laplace.n_fixed
    for position in range(n_fixed, len(point.outer)):
        outer = np.where(np.arange(len(point.outer)) == position, 0, point.outer)
        at_zero = None if laplace.is_far_worse(outer, point) else laplace.at(outer, point)
        if at_zero and at_zero.objective < point.objective - _STILL_TO_GAIN:
            return _settled(hessians, climb(hessians, at_zero.outer, _TOLERANCE) or End(at_zero, False))
        if at_zero and at_zero.objective < point.objective + _AS_GOOD:
            point = at_zero
    sds = point.outer[n_fixed:]
    positive = laplace.at_theta(point.theta, np.abs(sds)) if (sds < 0).any() else point
    return End(positive or point, end.converged and positive is not None)


def _is_a_maximum(point: Point, hessian: np.ndarray) -> bool:
    if not np.isfinite(hessian).all():
        return False
    curvatures, axes = np.linalg.eigh(hessian)
    gain = (point.gradient @ axes) ** 2 @ (1 / np.maximum(np.abs(curvatures), FLAT)) / 2
    return bool(gain < _STILL_TO_GAIN and curvatures.min() > _SADDLE)
