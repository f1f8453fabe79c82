"""What the engine hands back. It needs no JAX, and is all that a saved fit stores of the fitting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

TIMES_TO_REACH_THE_BEST = 3
"""Until the best of several optima has been reached this often, a better one may well exist."""
_NO_VARIANCE = 1e-14
"""As a share of the total: rounding error."""


@dataclass(frozen=True, eq=False)
class Spread:
    """The standard deviations of a design's `random_terms`."""

    sd: np.ndarray
    """On the link scale. Exactly 0 for one on its boundary."""
    se: np.ndarray
    """0 where it has none."""
    edf: np.ndarray
    """The effective number of parameters among each term's effects."""
    moves: np.ndarray
    """[coordinate, direction]: its outer square is what not knowing them adds to the covariance."""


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
    spread: Spread | None = None
    """With random terms `loglik` is marginal, `rank` counts these and not the effects, and `theta` has the
    predicted effects, whose `covariance` is that of their errors.
    """

    @property
    def beta(self) -> np.ndarray:
        return self.basis @ self.theta

    @property
    def n_random_terms(self) -> int:
        return len(self.spread.sd) if self.spread else 0

    @cached_property
    def binding(self) -> np.ndarray:
        """[coordinate, direction]: across the constraints that bind, where the estimate has no variance."""
        if not self.constraint_binds:
            return np.zeros((len(self.theta), 0))
        total = max(np.trace(self.covariance), np.finfo(float).tiny)
        # The covariance is also 0 along `flat`, which is filled in so that only these directions are left.
        variances, axes = np.linalg.eigh(self.covariance / total + self.flat @ self.flat.T)
        return axes[:, variances < _NO_VARIANCE]
