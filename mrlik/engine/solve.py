"""From a likelihood to estimates, their covariance, and what the data leave undetermined."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from mrlik.engine.abundance import has_abundance
from mrlik.engine.class_order import with_classes_in_order
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.optimise import BARRIERS, TOLERANCE, Optimum
from mrlik.engine.rank import Rank, structural_rank
from mrlik.engine.search import distinct_optima, near_boundary, search, valid_near, valid_start
from mrlik.engine.solution import Solution

_LARGEST_VARIANCE = 1e3
_LEAST_CURVATURE_SHARE = 1e-5
"""What is left of the gradient gives a ridge a curvature that grows with the counts, but stays below this
share of the largest.
"""


@dataclass(frozen=True, eq=False)
class Start:
    theta: np.ndarray
    generic: np.ndarray
    """A valid point at which no two parameters agree by accident."""

    @classmethod
    def of(cls, likelihood: Likelihood) -> Start:
        theta = valid_start(likelihood)
        return cls(
            theta, valid_near(likelihood, theta, likelihood.space.random_step(np.random.default_rng(3), 0.4))
        )


def impossible_histories(likelihood: Likelihood, start: Start) -> np.ndarray:
    """The histories that have probability zero whatever the betas."""
    if np.isfinite(likelihood.value(start.generic).loglik):
        return np.zeros(len(likelihood.histories), bool)
    return ~np.isfinite(likelihood.unpooled().by_history(start.generic)[0])


def solve(likelihood: Likelihood, start: Start, starts: int | None, executor: Executor | None) -> Solution:
    best, logliks = search(likelihood, start.theta, starts, executor)
    best = _polished(likelihood, with_classes_in_order(likelihood, best))
    space = likelihood.space
    covariance, flat, on_wall = _covariance(likelihood, best)
    # Information of full rank at an interior optimum proves that the structure has full rank. An abundance
    # term can bend a ridge slightly without identifying it, so there the proof fails.
    regular = best.converged and not (flat.size or on_wall or near_boundary(likelihood, best.theta))
    if regular and not has_abundance(space.design) and _is_clearly_regular(covariance):
        rank = Rank(space.size, flat, clear=True)
    else:
        rank = structural_rank(likelihood, start.generic)
    return Solution(
        theta=best.theta,
        basis=space.basis,
        covariance=covariance,
        flat=flat,
        generic=start.generic,
        ridges=rank.ridges,
        loglik=best.loglik,
        converged=best.converged,
        on_wall=on_wall,
        rank=rank.npar,
        rank_is_clear=rank.clear,
        optima=tuple(distinct_optima(logliks)),
    )


def has_true_rank(likelihood: Likelihood, solution: Solution) -> bool:
    """Whether a stored solution's parameter count holds. Only a full one can have skipped the counting."""
    if solution.rank < len(solution.theta) or _is_clearly_regular(solution.covariance):
        return True
    return structural_rank(likelihood, Start.of(likelihood).generic).npar == solution.rank


def _is_clearly_regular(covariance: np.ndarray) -> bool:
    variances = np.linalg.eigvalsh(covariance)
    largest = variances.max(initial=0)
    return bool(largest < _LARGEST_VARIANCE and largest * _LEAST_CURVATURE_SHARE < variances.min(initial=1))


def _polished(likelihood: Likelihood, best: Optimum) -> Optimum:
    """On a curved ridge the Hessian is singular only where the gradient vanishes, so see that it does."""
    if not best.converged or not best.theta.size:
        return best
    curvatures, axes = np.linalg.eigh(best.hessian)
    if curvatures.min() > max(1e-2, _LEAST_CURVATURE_SHARE * curvatures.max()):
        return best
    barrier, firm = (
        BARRIERS[-1] * likelihood.space.walled,
        curvatures > max(1e-3, _LEAST_CURVATURE_SHARE / 10 * curvatures.max()),
    )
    theta, here = best.theta, likelihood.value(best.theta, barrier)
    for _ in range(2):
        moved = theta - axes[:, firm] @ (here.gradient @ axes[:, firm] / curvatures[firm])
        there = likelihood.value(moved, barrier)
        if there.objective < here.objective + TOLERANCE:
            theta, here = moved, there
    return Optimum(theta, here.loglik, True, likelihood.hessian(theta, barrier))


def _covariance(likelihood: Likelihood, best: Optimum) -> tuple[np.ndarray, np.ndarray, bool]:
    """The inverse information where there is any, the directions without, and whether a wall was reached."""
    size = len(best.theta)
    information, free = best.hessian, np.eye(size)
    if information.shape != (size, size) or not np.isfinite(information).all():
        return np.zeros((size, size)), free, False
    least = 1000 * max(TOLERANCE, 2e-15 * abs(best.loglik))
    if likelihood.space.walled:
        # The barrier's curvature is huge across a wall that holds the estimate, and negligible elsewhere.
        unwalled = likelihood.hessian(best.theta)
        stiffness, axes = np.linalg.eigh(information - unwalled)
        free = axes[:, stiffness < 1e-1]
        information, least = (unwalled, least) if free.shape[1] == size else (information, max(least, 1e-4))
    curvatures, axes = np.linalg.eigh(free.T @ information @ free)
    axes, known = free @ axes, curvatures > max(least, 1e-13 * curvatures.max(initial=0))
    return (axes[:, known] / curvatures[known]) @ axes[:, known].T, axes[:, ~known], free.shape[1] < size
