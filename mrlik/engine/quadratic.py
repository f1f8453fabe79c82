"""The quadratic approximation from which each of the optimiser's steps is taken."""

import numpy as np

_LEAST_BEND = 0.2
"""Powell's (1978) safeguard: an update keeps at least this share of the curvature along its step."""


class Quadratic:
    """The objective near one point, in the eigenvectors of a Hessian.

    A likelihood is often not concave on the way to its maximum, and is flat along a ridge or towards a
    boundary. So each eigenvalue is replaced by its size, and by `least_curvature` if that is more (Nocedal
    and Wright 2006, section 3.4). Every step then goes downhill, and none is infinite.
    """

    def __init__(self, hessian: np.ndarray, gradient: np.ndarray, least_curvature: float) -> None:
        self.eigenvalues, self.axes = np.linalg.eigh(hessian)
        self.curvatures = np.maximum(np.abs(self.eigenvalues), least_curvature)
        self.slopes = self.axes.T @ gradient
        self.gain = float(self.slopes**2 @ (1 / self.curvatures)) / 2
        """How far the objective would fall in a whole Newton step."""

    def step(self, damping: float = 0.0) -> np.ndarray:
        """Newton's step. Damping (Levenberg 1944) shortens it, most along the flattest axes."""
        return -self.axes @ (self.slopes / (self.curvatures + damping))

    def updated_hessian(self, step: np.ndarray, gradient_change: np.ndarray) -> np.ndarray:
        """The BFGS estimate of the Hessian after a step. It is positive definite, as this one is."""
        hessian = (self.axes * self.curvatures) @ self.axes.T
        expected_change = hessian @ step
        expected_bend, bend = step @ expected_change, step @ gradient_change
        if bend < _LEAST_BEND * expected_bend:
            share = (1 - _LEAST_BEND) * expected_bend / (expected_bend - bend)
            gradient_change = share * gradient_change + (1 - share) * expected_change
        return (
            hessian
            + np.outer(gradient_change, gradient_change) / (step @ gradient_change)
            - np.outer(expected_change, expected_change) / expected_bend
        )
