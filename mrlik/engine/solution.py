"""What the engine hands back. It needs no JAX, and is all that a saved fit stores of the fitting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Solution:
    """Vectors and matrices are in coordinates theta, where `beta = basis @ theta`."""

    theta: np.ndarray
    basis: np.ndarray
    covariance: np.ndarray
    flat: np.ndarray
    """[coordinate, direction]: where these data give no information at the optimum."""
    generic: np.ndarray
    ridges: np.ndarray
    """[coordinate, direction]: where no data could give any, at the point `generic`."""
    loglik: float
    converged: bool
    on_wall: bool
    """Whether the edge of the valid region holds the estimate."""
    rank: int
    rank_is_clear: bool
    optima: tuple[tuple[float, int], ...]
    """The log likelihood of each optimum found, and how many starts ended there."""

    @property
    def beta(self) -> np.ndarray:
        return self.basis @ self.theta

    @cached_property
    def walls(self) -> np.ndarray:
        """[coordinate, direction]: where a wall holds the estimate, so that it has no variance there."""
        if not self.on_wall:
            return np.zeros((len(self.theta), 0))
        scale = max(np.trace(self.covariance), 1e-300)
        variances, axes = np.linalg.eigh(self.covariance / scale + self.flat @ self.flat.T)
        return axes[:, variances < 1e-14]
