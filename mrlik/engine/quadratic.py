"""The quadratic approximation from which each of the optimiser's steps is taken."""

from __future__ import annotations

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
    """Those of BFGS since the last decomposition, each [update, axis]."""

    steps: np.ndarray
    changes: np.ndarray
    """In the gradient."""
    lost: np.ndarray
    gained: np.ndarray
    """An update takes the outer square of the first from the Hessian, and adds that of the second."""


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
        self._newton = self._solved(slopes, 0.0)

    @classmethod
    def of(cls, hessian: np.ndarray, gradient: np.ndarray, least_curvature: float) -> Quadratic:
        values, axes = np.linalg.eigh(hessian)
        eigen = _Eigen(values, axes, np.maximum(np.abs(values), least_curvature), least_curvature)
        return cls(eigen, axes.T @ gradient, _Updates(*np.zeros((4, 0, len(gradient)))))

    @property
    def gain(self) -> float:
        """How far the objective would fall in a whole Newton step."""
        return float(self.slopes @ self._newton) / 2

    def step(self, damping: float = 0.0) -> np.ndarray:
        """Newton's step. Damping (Levenberg 1944) shortens it, most along the flattest axes."""
        return -(self.axes @ (self._solved(self.slopes, damping) if damping else self._newton))

    def solve(self, vector: np.ndarray, damping: float) -> np.ndarray:
        """The inverse of the damped Hessian times any vector."""
        return self.axes @ self._solved(vector @ self.axes, damping)

    def _solved(self, slopes: np.ndarray, damping: float) -> np.ndarray:
        """The same along the axes, in the compact form of Byrd et al. (1994)."""
        steps, curvatures = self._updates.steps, self.curvatures + damping
        if not len(steps):
            return slopes / curvatures
        changes = self._updates.changes + damping * steps if damping else self._updates.changes
        bends = steps @ changes.T
        explained = dtrsv(bends, steps @ slopes)  # solves by the upper triangle alone
        rest = (slopes - explained @ changes) / curvatures
        return rest + dtrsv(bends, bends.diagonal() * explained - changes @ rest, trans=True) @ steps

    def after(self, step: np.ndarray, gradient: np.ndarray) -> Quadratic:
        """The BFGS estimate at the end of a step, where there is this `gradient`. It is positive definite."""
        slopes = self.axes.T @ gradient
        updates = self._with_update(self.axes.T @ step, slopes - self.slopes)
        if len(updates.steps) > _most_before_folding(len(step)):
            hessian = np.diag(self.curvatures) - updates.lost.T @ updates.lost
            hessian += updates.gained.T @ updates.gained
            return Quadratic.of(self.axes @ hessian @ self.axes.T, gradient, self._eigen.least_curvature)
        return Quadratic(self._eigen, slopes, updates)

    def updated(self, step: np.ndarray, change: np.ndarray) -> Quadratic:
        """Like `after`, from the `change` in a gradient."""
        return self.after(step, self.axes @ self.slopes + change)

    def _with_update(self, step: np.ndarray, change: np.ndarray) -> _Updates:
        _, _, lost, gained = self._updates
        expected_change = self.curvatures * step - (lost @ step) @ lost + (gained @ step) @ gained
        expected_bend, bend = step @ expected_change, step @ change
        if not expected_bend > 0:  # by rounding error, along a ridge
            return self._updates
        if bend < _LEAST_BEND * expected_bend:
            share = (1 - _LEAST_BEND) * expected_bend / (expected_bend - bend)
            change, bend = share * change + (1 - share) * expected_change, _LEAST_BEND * expected_bend
        new = step, change, expected_change / np.sqrt(expected_bend), change / np.sqrt(bend)
        return _Updates(
            *(np.concatenate([old, row[None]]) for old, row in zip(self._updates, new, strict=True))
        )
