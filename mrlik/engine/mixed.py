"""From the solution with every random effect at 0 to that of the marginal likelihood.

The first fit has made the restarts, put any classes in order and counted the fixed parameters. Its estimates
start the climb. A direction that it finds to be a ridge stays one: what only the shape of the effects'
distribution could determine is not to be trusted.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from mrlik import progress
from mrlik.design.design import Design
from mrlik.design.links import SIN
from mrlik.engine.laplace import Laplace, Point
from mrlik.engine.laplace_hessians import Hessians, Whole
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.marginal import End
from mrlik.engine.mixed_search import FLAT, best_of, ends_of_climbs, finished
from mrlik.engine.quadrature import Quadrature
from mrlik.engine.search import SAME_OPTIMUM, distinct_optima
from mrlik.engine.solution import Solution, Spread
from mrlik.engine.starts import Start
from mrlik.engine.valid_region import needs_barrier
from mrlik.errors import MrlikError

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
    ends = ends_of_climbs(hessians, without, start, starts)
    if not ends:
        raise MrlikError(_HELD_BY_A_CONSTRAINT if space.needs_barrier else "the random effects have no mode.")
    best = best_of(ends)
    progress.stage("standard errors")
    point, converged = finished(hessians, best)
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
        loglik=-float(point.objective),
        converged=converged,
        constraint_binds=False,
        rank=without.rank + len(space.units),
        optima=tuple(distinct_optima([*([-point.objective] if converged else []), *others])),
        spread=spread,
    )


def _counts(likelihood: Likelihood, end: End, best: Point) -> bool:
    """Whether it is an optimum. A climb that begins on a boundary has no slope by which to leave it."""
    space = likelihood.space.without_effects
    is_worse = end.point.objective > best.objective + SAME_OPTIMUM
    may_have_stalled = is_worse and space.is_near_boundary(end.point.theta[: space.size])
    return end.converged and (space.design.model.multimodal or not may_have_stalled)


def _generalised_inverse(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse where it is not flat, and [coordinate, direction] where it is."""
    curvatures, axes = np.linalg.eigh(np.nan_to_num(information, posinf=0, neginf=0))
    informed = curvatures > FLAT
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
