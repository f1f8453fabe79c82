"""The quadratic approximation from which each of the optimiser's steps is taken."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

_LEAST_BEND = 0.2
"""Powell's (1978) safeguard: an update keeps at least this share of the curvature along its step."""


def _most_before_folding(size: int) -> float:
    """Past so many, all are folded into a new decomposition.

    That costs the cube of the size, and each step the size times the square of the updates. The two balance.
    """
    return min(size / 2, 2 * size ** (2 / 3))


class _Eigen(NamedTuple):
    values: np.ndarray
    axes: np.ndarray
    curvatures: np.ndarray
    least_curvature: float


class _Updates(NamedTuple):
    """Those of BFGS since the last decomposition."""

    vectors: np.ndarray
    """[4, update, axis]: the steps, and the changes in the gradient over them; then the vectors whose outer
    squares each update takes from the Hessian, and adds to it.
    """
    products: np.ndarray
    """[2, update, earlier update]: of each step, and of each change, with that step and those before it."""

    @classmethod
    def none(cls, size: int) -> _Updates:
        return cls(np.zeros((4, 0, size)), np.zeros((2, 0, 0)))

    @property
    def number(self) -> int:
        return self.vectors.shape[1]

    def with_another(self, vectors: np.ndarray) -> _Updates:
        every = np.concatenate([self.vectors, vectors[:, None]], axis=1)
        products = np.zeros((2, self.number + 1, self.number + 1))
        products[:, :-1, :-1], products[:, -1] = self.products, vectors[:2] @ every[0].T
        return _Updates(every, products)


class Quadratic:
    """The objective near one point, in the eigenvectors of a Hessian.

    A likelihood is often not concave on the way to its maximum, and is flat along a ridge or towards a
    boundary. So each eigenvalue is replaced by its size, and by `least_curvature` if that is more (Nocedal
    and Wright 2006, section 3.4). Every step then goes downhill, and none is infinite.

    The `eigenvalues`, `axes` and `curvatures` are those of the last decomposition, without any later updates.
    """

    def __init__(self, eigen: _Eigen, slopes: np.ndarray, updates: _Updates) -> None:
        self.eigenvalues, self.axes, self.curvatures = eigen.values, eigen.axes, eigen.curvatures
        self.slopes, self._eigen, self._updates = slopes, eigen, updates
        self._newton: np.ndarray | None = None

    @classmethod
    def of(cls, hessian: np.ndarray, gradient: np.ndarray, least_curvature: float) -> Quadratic:
        values, axes = np.linalg.eigh(hessian)
        eigen = _Eigen(values, axes, np.maximum(np.abs(values), least_curvature), least_curvature)
        return cls(eigen, axes.T @ gradient, _Updates.none(len(gradient)))

    @property
    def gain(self) -> float:
        """How far the objective would fall in a whole Newton step."""
        return float(self.slopes @ self._undamped()) / 2

    def step(self, damping: float = 0.0) -> np.ndarray:
        """Newton's step. Damping (Levenberg 1944) shortens it, most along the flattest axes."""
        return -(self.axes @ (self._solved(self.slopes, damping) if damping else self._undamped()))

    def solve(self, vector: np.ndarray, damping: float) -> np.ndarray:
        """The inverse of the damped Hessian times any vector."""
        return self.axes @ self._solved(vector @ self.axes, damping)

    def _undamped(self) -> np.ndarray:
        if self._newton is None:
            self._newton = self._solved(self.slopes, 0.0)
        return self._newton

    def _solved(self, slopes: np.ndarray, damping: float) -> np.ndarray:
        """The same along the axes, in the compact form of Byrd et al. (1994)."""
        (vectors, products), curvatures = self._updates, self.curvatures + damping
        if not products.size:
            return slopes / curvatures
        steps, changes, bends = vectors[0], vectors[1], products[1]
        if damping:
            changes, bends = changes + damping * steps, bends + damping * products[0]
        upper = bends.T  # which is in Fortran's order, so that it is not copied
        explained = dtrsv(upper, steps @ slopes)
        rest = (slopes - explained @ changes) / curvatures
        return rest + dtrsv(upper, bends.diagonal() * explained - changes @ rest, trans=True) @ steps

    def after(self, step: np.ndarray, gradient: np.ndarray) -> Quadratic:
        """The BFGS estimate at the end of a step, where there is this `gradient`. It is positive definite."""
        slopes = self.axes.T @ gradient
        updates = self._with_update(self.axes.T @ step, slopes - self.slopes)
        if updates.number > _most_before_folding(len(step)):
            lost, gained = updates.vectors[2:]
            hessian = np.diag(self.curvatures) - lost.T @ lost + gained.T @ gained
            return Quadratic.of(self.axes @ hessian @ self.axes.T, gradient, self._eigen.least_curvature)
        return Quadratic(self._eigen, slopes, updates)

    def updated(self, step: np.ndarray, change: np.ndarray) -> Quadratic:
        """Like `after`, from the `change` in a gradient."""
        return self.after(step, self.axes @ self.slopes + change)

    def _with_update(self, step: np.ndarray, change: np.ndarray) -> _Updates:
        lost, gained = self._updates.vectors[2], self._updates.vectors[3]
        expected_change = self.curvatures * step - (lost @ step) @ lost + (gained @ step) @ gained
        expected_bend, bend = step @ expected_change, step @ change
        if not expected_bend > 0:  # by rounding error, along a ridge
            return self._updates
        if bend < _LEAST_BEND * expected_bend:
            share = (1 - _LEAST_BEND) * expected_bend / (expected_bend - bend)
            change, bend = share * change + (1 - share) * expected_change, _LEAST_BEND * expected_bend
        vectors = step, change, expected_change / math.sqrt(expected_bend), change / math.sqrt(bend)
        return self._updates.with_another(np.array(vectors))
