"""The marginal likelihood as an `Objective`, for the optimiser that every fit uses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mrlik.engine.laplace import Laplace, Point
from mrlik.engine.objective import Value
from mrlik.engine.optimise import maximise


class End(NamedTuple):
    point: Point
    converged: bool


def climb(
    laplace: Laplace, outer: np.ndarray, tolerance: float, *, held: int | None = None, exact: bool = False
) -> End | None:
    """From `outer` to a maximum, with the SD of the term `held` left as it is. None if it cannot begin."""
    if laplace.at(outer) is None:
        return None
    marginal = _Marginal(laplace, outer, held, exact)
    optimum = maximise(marginal, marginal.start, tolerance)
    point = laplace.at(marginal.outer(optimum.theta))
    return End(point, optimum.converged) if point else None


class _Marginal:
    """It is its own `Coordinates`: the outer ones that are not held. Its gradient is exact in any case."""

    needs_barrier, hessian_cost, sample = False, 0.0, None

    def __init__(self, laplace: Laplace, outer: np.ndarray, held: int | None, exact: bool) -> None:
        self._laplace, self._outer, self._exact = laplace, outer, exact
        self._free = np.delete(np.arange(len(outer)), [] if held is None else [laplace.n_fixed + held])
        self.start = outer[self._free]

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
        laplace, point = self._laplace, self._laplace.at(self.outer(theta))
        if point is None:
            return np.full((len(theta),) * 2, np.nan)
        of_sds = self._free[laplace.n_fixed :]
        hessian = laplace.hessian(point) if self._exact else laplace.rough_hessian(point, of_sds)
        return hessian[np.ix_(self._free, self._free)]
