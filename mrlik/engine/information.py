"""The observed information at an optimum: the covariance, and the directions that have none."""

from dataclasses import dataclass

import numpy as np

from mrlik.engine.likelihood import Likelihood
from mrlik.engine.newton import WELL_DETERMINED
from mrlik.engine.objective import Optimum
from mrlik.engine.optimise import LAST_BARRIER, TOLERANCE
from mrlik.engine.trust_region import least_visible_gain

_RIDGE_SHARE = 1e-5
"""What is left of the gradient gives a ridge a curvature that grows with the counts, but stays below this
share of the largest.
"""
_LARGEST_REGULAR_VARIANCE = 1e3
"""An SE of some 30 in theta. A direction that is vaguer than this could be a ridge."""

_POLISHING_STEPS = 2
"""Each of these Newton steps squares what is left of the gradient, so two take it to rounding error."""
_LEAST_TO_POLISH, _LEAST_SHARE_TO_POLISH = 1e-3, _RIDGE_SHARE / 10
"""Along a flatter axis Newton's step would be long, and would leave the ridge instead of settling on it."""

_TOLERANCES_OF_CURVATURE = 1000
"""Towards a boundary the curvature falls with the gain, so a run stops with a few tolerances of it left."""
_EIGENVALUE_ROUNDING = 1e-13
"""A curvature below this share of the largest is rounding error, so its direction is flat."""
_BINDING_CURVATURE = 1e-1
"""The barrier adds far more than this across a constraint that binds, and far less across any other."""
_LEAST_CURVATURE_IF_BINDING = 1e-4
"""The barrier's huge curvature across a constraint leaks up to this much into the other directions."""


@dataclass(frozen=True, eq=False)
class Information:
    covariance: np.ndarray
    """The inverse of the information, and 0 along `flat` and across any binding constraint."""
    flat: np.ndarray
    """[coordinate, direction]: the null space of the information."""
    constraint_binds: bool


def polished(likelihood: Likelihood, best: Optimum) -> Optimum:
    """On a curved ridge the Hessian is singular only where the gradient vanishes, so see that it does."""
    if not best.converged or not best.theta.size:
        return best
    curvatures, axes = np.linalg.eigh(best.hessian)
    if curvatures.min() > max(WELL_DETERMINED, _RIDGE_SHARE * curvatures.max()):
        return best
    firm = curvatures > max(_LEAST_TO_POLISH, _LEAST_SHARE_TO_POLISH * curvatures.max())
    curvatures, axes = curvatures[firm], axes[:, firm]
    barrier = LAST_BARRIER if likelihood.space.needs_barrier else 0.0
    theta, here = best.theta, likelihood.value(best.theta, barrier)
    for _ in range(_POLISHING_STEPS):
        moved = theta - axes @ (here.gradient @ axes / curvatures)
        there = likelihood.value(moved, barrier)
        if there.objective < here.objective + TOLERANCE:
            theta, here = moved, there
    return Optimum(theta, here.loglik, converged=True, hessian=likelihood.hessian(theta, barrier))


def information_at(likelihood: Likelihood, best: Optimum) -> Information:
    """Inverts the Hessian within the directions that no constraint holds, as far as it has an inverse."""
    size = len(best.theta)
    hessian, free = best.hessian, np.eye(size)
    if not np.isfinite(hessian).all():
        return Information(np.zeros((size, size)), flat=free, constraint_binds=False)
    least = _TOLERANCES_OF_CURVATURE * least_visible_gain(TOLERANCE, best.loglik)
    if likelihood.space.needs_barrier:
        without_barrier = likelihood.hessian(best.theta)
        of_barrier, axes = np.linalg.eigh(hessian - without_barrier)
        free = axes[:, of_barrier < _BINDING_CURVATURE]
        if free.shape[1] == size:
            hessian = without_barrier
        else:  # the barrier's curvature stays, for along a curved constraint it is that of the constraint
            least = max(least, _LEAST_CURVATURE_IF_BINDING)
    curvatures, axes = np.linalg.eigh(free.T @ hessian @ free)
    axes = free @ axes
    informed = curvatures > max(least, _EIGENVALUE_ROUNDING * curvatures.max(initial=0))
    covariance = (axes[:, informed] / curvatures[informed]) @ axes[:, informed].T
    return Information(covariance, flat=axes[:, ~informed], constraint_binds=free.shape[1] < size)


def is_clearly_regular(covariance: np.ndarray) -> bool:
    """Whether every direction is so well determined that none could be a ridge in disguise."""
    variances = np.linalg.eigvalsh(covariance)
    largest, smallest = variances.max(initial=0), variances.min(initial=1)
    return bool(largest < _LARGEST_REGULAR_VARIANCE and largest * _RIDGE_SHARE < smallest)
