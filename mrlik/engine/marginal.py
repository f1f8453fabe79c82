"""The marginal likelihood as an `Objective`, for the optimiser that every fit uses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mrlik.engine import newton
from mrlik.engine.laplace import Point
from mrlik.engine.laplace_hessians import Hessians
from mrlik.engine.objective import Value
from mrlik.engine.threads import one_blas_thread
from mrlik.engine.valley import ValleyRegion

_QUICK_STEPS = 6
"""Most climbs end within these. One that does not may need a better Hessian."""
_ROUGH_STEPS_ON_A_SHOULDER = 12
"""There the determinant bends sharply in the betas too, and without the whole Hessian a climb can crawl."""


class End(NamedTuple):
    point: Point
    converged: bool


@one_blas_thread()
def climb(
    hessians: Hessians, outer: np.ndarray, tolerance: float, *, held: int | None = None, exact: bool = False
) -> End | None:
    """From `outer` to a maximum, with the SD of the term `held` left as it is. None if it cannot begin."""
    laplace = hessians.laplace
    if laplace.at(outer) is None:
        return None
    marginal = _Marginal(hessians, outer, held, exact)
    optimum = newton.minimise(marginal, marginal.start, 0.0, tolerance, newton.MOST_STEPS, ValleyRegion)
    point = laplace.at(marginal.outer(optimum.theta))
    return End(point, optimum.converged) if point else None


class _Marginal:
    """It is its own `Coordinates`: the outer ones that are not held. Its gradient is exact in any case."""

    needs_barrier, hessian_cost, sample = False, 0.0, None

    def __init__(self, hessians: Hessians, outer: np.ndarray, held: int | None, exact: bool) -> None:
        laplace = hessians.laplace
        self._hessians, self._laplace, self._outer, self._exact = hessians, laplace, outer, exact
        self._free = np.delete(np.arange(len(outer)), [] if held is None else [laplace.n_fixed + held])
        self.start, self._steps = outer[self._free], 0

    @property
    def space(self) -> _Marginal:
        return self

    def outer(self, theta: np.ndarray) -> np.ndarray:
        outer = self._outer.copy()
        outer[self._free] = theta
        return outer

    def step_length(self, step: np.ndarray) -> float:
        return self._laplace.space.step_length(step)

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        point = self._laplace.at(self.outer(theta))
        if point is None:
            return Value(np.inf, np.zeros(len(theta)), -np.inf, valid=False)
        return Value(point.objective, point.gradient[self._free], -point.objective, valid=True)

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        hessians, point = self._hessians, self._laplace.at(self.outer(theta))
        if point is None:
            return np.full((len(theta),) * 2, np.nan)
        self._steps += 1
        may_crawl = point.is_on_a_shoulder and self._steps > _ROUGH_STEPS_ON_A_SHOULDER
        # A knot of a profile is not worth the cost: what it would gain there is the approximation's error.
        if self._exact or (may_crawl and len(self._free) == len(point.outer)):
            hessian = hessians.whole(point).marginal
        elif self._steps <= _QUICK_STEPS and hessians.quick_will_do(point):
            hessian = hessians.quick(point)
        else:
            hessian = hessians.rough(point, self._free[self._laplace.n_fixed :])
        return hessian[np.ix_(self._free, self._free)]
