"""From the solution with every random effect at 0 to that of the marginal likelihood.

The first fit has made the restarts, put any classes in order and counted the fixed parameters. Its estimates
start the climb. A direction that it finds to be a ridge stays one: what only the shape of the effects'
distribution could determine is not to be trusted.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from mrlik import progress
from mrlik.design.design import Design
from mrlik.design.links import SIN
from mrlik.engine.laplace import Laplace, Point
from mrlik.engine.laplace_hessians import Hessians, Whole
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.likely_sds import with_likely_sds
from mrlik.engine.marginal import End, climb
from mrlik.engine.quadrature import Quadrature
from mrlik.engine.search import SAME_OPTIMUM, distinct_optima
from mrlik.engine.solution import Solution, Spread
from mrlik.engine.starts import Start
from mrlik.engine.valid_region import needs_barrier
from mrlik.errors import MrlikError

_TOLERANCE = 1e-7
_USUAL_SD, _OTHER_SDS = 0.5, (1.5, 0.15)
"""Logits, at which a climb starts."""
_SD_OF_A_FREE_SMOOTH = 10.0
"""A smooth often has two optima: nearly straight, and following the data."""
_SCATTER_OF_SDS = 1.5
"""On the log scale, among any further starts that are asked for."""
_AS_GOOD = 1e-5
"""In log likelihood. An SD that gains no more than this is put at 0."""
_FLAT = 1e-4
"""A smaller curvature is that of a boundary or a ridge, or is the error of differencing."""
_STILL_TO_GAIN, _SADDLE = 1e-4, -1e-2
"""Past either of these by the whole Hessian, the rough one has misled the climb."""
_NO_MOVE = 1e-6
_SHARE_OF_A_FLAT_AXIS = 0.1
"""An SD that has more is confounded."""
_HELD_BY_A_CONSTRAINT = (
    "the estimates or the random effects press against a constraint, where the Laplace approximation does "
    "not hold. Use the default links and the family's default form, which have no constraints."
)


def check_links(design: Design) -> None:
    """Refuse the links under which a normal effect has no meaning."""
    has_effects = design.sparse_entries.rows_of(design.is_effect[design.sparse_entries.column])
    shifted = np.zeros(len(design.link), bool)
    for pim in (design.indices[name] for effect in design.heterogeneity for name in effect.shifted):
        shifted[pim[pim >= 0]] = True
    if ((has_effects | shifted) & (design.link == SIN)).any():
        raise MrlikError(
            "the sine link repeats itself, so it takes no random effect or smooth. Use the logit."
        )
    if Quadrature.of(design) and needs_barrier(design):
        raise MrlikError(
            "this model has a constraint that its links do not keep, and an effect of each animal could "
            "break it. Use the default links and the family's default form."
        )


def with_random_effects(
    likelihood: Likelihood, without: Solution, start: Start, starts: int | None
) -> Solution:
    progress.stage("random effects")
    space, laplace = likelihood.space, Laplace(likelihood)
    hessians = Hessians(laplace)
    first, *further = _starts(likelihood, without, start, starts)
    climbs = (climb(hessians, outer, _TOLERANCE) for outer in (with_likely_sds(laplace, first), *further))
    ends = [end for end in climbs if end]
    at_zero = np.append(without.theta, np.zeros(len(space.units)))
    if all(-end.point.objective < without.loglik - SAME_OPTIMUM for end in ends):
        ends += filter(None, [None if without.constraint_binds else climb(hessians, at_zero, _TOLERANCE)])
    if not ends:
        raise MrlikError(_HELD_BY_A_CONSTRAINT if space.needs_barrier else "the random effects have no mode.")
    best = min(ends, key=lambda end: end.point.objective - SAME_OPTIMUM * end.converged)
    progress.stage("standard errors")
    point, converged = _finished(hessians, best)
    if space.needs_barrier and not converged:
        raise MrlikError(_HELD_BY_A_CONSTRAINT)
    others = [-end.point.objective for end in ends if end is not best and _counts(likelihood, end, point)]
    covariance, flat, spread = _errors(laplace, point, hessians.whole(point))
    return replace(
        without,
        theta=point.theta,
        basis=space.basis,
        covariance=covariance,
        flat=flat,
        generic=start.generic_with_effects(likelihood),
        ridges=np.pad(without.ridges, ((0, space.size - space.n_fixed), (0, 0))),
        loglik=-point.objective,
        converged=converged,
        constraint_binds=False,
        rank=without.rank + len(space.units),
        optima=tuple(distinct_optima([*([-point.objective] if converged else []), *others])),
        spread=spread,
    )


def _starts(
    likelihood: Likelihood, without: Solution, start: Start, starts: int | None
) -> Iterator[np.ndarray]:
    """Near a boundary the gradient vanishes, although the effects may well bring the estimate back inside."""
    space = likelihood.space.without_effects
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


def _counts(likelihood: Likelihood, end: End, best: Point) -> bool:
    """Whether it is an optimum. A climb that begins on a boundary has no slope by which to leave it."""
    space = likelihood.space.without_effects
    is_worse = end.point.objective > best.objective + SAME_OPTIMUM
    may_have_stalled = is_worse and space.is_near_boundary(end.point.theta[: space.size])
    return end.converged and (space.design.model.multimodal or not may_have_stalled)


def _finished(hessians: Hessians, end: End) -> End:
    """With its SDs settled. Its whole Hessian must agree that it is a maximum."""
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
    gain = (point.gradient @ axes) ** 2 @ (1 / np.maximum(np.abs(curvatures), _FLAT)) / 2
    return bool(gain < _STILL_TO_GAIN and curvatures.min() > _SADDLE)


def _generalised_inverse(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse where it is not flat, and [coordinate, direction] where it is."""
    curvatures, axes = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
    informed = curvatures > _FLAT
    return (axes[:, informed] / curvatures[informed]) @ axes[:, informed].T, axes[:, ~informed]


def _covariance_of_theta(point: Point, slopes: np.ndarray, of_outer: np.ndarray) -> np.ndarray:
    """That of the effects given some outer coordinates, and what those add (Kass and Steffey 1989)."""
    covariance, effects = slopes @ of_outer @ slopes.T, slice(len(point.theta) - len(point.scale), None)
    covariance[effects, effects] += point.scale[:, None] * point.factored.whole_inverse() * point.scale
    return (covariance + covariance.T) / 2


def _errors(laplace: Laplace, point: Point, hessians: Whole) -> tuple[np.ndarray, np.ndarray, Spread]:
    """The covariance of theta, its flat directions, and the SDs. One at 0 is taken as known."""
    space, n_fixed = laplace.space, laplace.n_fixed
    sds = np.abs(point.outer[n_fixed:])
    is_free = np.append(np.ones(n_fixed), sds > 0)
    of_outer, flat = _generalised_inverse(
        hessians.marginal * np.outer(is_free, is_free) + np.diag(1 - is_free)
    )
    of_outer *= np.outer(is_free, is_free)
    slopes, of_sds = point.theta_slopes, of_outer[n_fixed:, n_fixed:]

    variances, axes = np.linalg.eigh(of_sds)
    varies = variances > _NO_MOVE**2
    moves = slopes @ of_outer[:, n_fixed:] @ axes * varies / np.sqrt(np.where(varies, variances, 1))
    is_determined = np.linalg.norm(flat[n_fixed:], axis=1) < _SHARE_OF_A_FLAT_AXIS
    se = np.sqrt(of_sds.diagonal().clip(0)) * is_determined

    by_fixed = point.mode_slopes[:, :n_fixed]
    of_fixed = _generalised_inverse(hessians.penalised[:n_fixed, :n_fixed])[0]
    given_fixed = point.factored.inverse[point.factored.pattern.diagonal]
    unexplained = given_fixed + (by_fixed @ of_fixed * by_fixed).sum(axis=1)
    edf = np.bincount(space.term_of_effect, 1 - unexplained).clip(0)

    flat = slopes @ flat
    flat = flat[:, np.linalg.norm(flat, axis=0) > _NO_MOVE]
    spread = Spread(sds / space.units, se / space.units, edf, moves)
    return _covariance_of_theta(point, slopes, of_outer), orth(flat) if flat.size else flat, spread


def point_of(laplace: Laplace, solution: Solution) -> Point | None:
    """That of a solution, which may have been saved in other coordinates."""
    assert solution.spread is not None
    space = laplace.space
    return laplace.at_theta(space.to_theta @ solution.beta, solution.spread.sd * space.units)
