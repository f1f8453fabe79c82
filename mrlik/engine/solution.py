"""What the engine hands back. It needs no JAX, and is all that a saved fit stores of the fitting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

TIMES_TO_REACH_THE_BEST = 3
"""Until the best of several optima has been reached this often, a better one may well exist."""
_NO_VARIANCE = 1e-14
"""As a share of the total: rounding error."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Vectors and matrices are in coordinates theta, where `beta = basis @ theta`."""

    theta: np.ndarray
    basis: np.ndarray
    covariance: np.ndarray
    flat: np.ndarray
    """[coordinate, direction]: where these data give no information at the optimum."""
    generic: np.ndarray
    """A valid point at which no two parameters agree by accident."""
    ridges: np.ndarray
    """[coordinate, direction]: where no data could give any, at the point `generic`."""
    loglik: float
    converged: bool
    constraint_binds: bool
    """Whether the edge of the valid region holds the estimate."""
    rank: int
    rank_is_clear: bool
    optima: tuple[tuple[float, int], ...]
    """The log likelihood of each optimum found, and how many starts ended there."""

    @property
    def beta(self) -> np.ndarray:
        return self.basis @ self.theta

    @cached_property
    def binding(self) -> np.ndarray:
        """[coordinate, direction]: across the constraints that bind, where the estimate has no variance."""
        if not self.constraint_binds:
            return np.zeros((len(self.theta), 0))
        total = max(np.trace(self.covariance), np.finfo(float).tiny)
        # The covariance is also 0 along `flat`, which is filled in so that only these directions are left.
        variances, axes = np.linalg.eigh(self.covariance / total + self.flat @ self.flat.T)
        return axes[:, variances < _NO_VARIANCE]
