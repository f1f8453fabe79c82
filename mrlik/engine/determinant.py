"""log|A| of the Laplace approximation, kept from its singularity.

A is the identity plus what the data say of the standardised effects, so its eigenvalues are at least 1 where
the log likelihood is concave. Where it is not, as for a survival near 1 and a large SD, the mode can lie on a
shoulder at which an eigenvalue nears 0. The plain approximation then grows without bound although the
integral does not, and any search is drawn there. So a small eigenvalue is replaced by a parabola in it, which
joins it smoothly and is 1 at 0. All other points have the usual approximation exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

_LEAST_TRUSTED = 0.5
_KEPT_DEFINITE = 1e-8
_FINER = 100
"""The size of a part sets the step of a difference. A shoulder magnifies its error."""


class Determinant(NamedTuple):
    log: float
    inverse: np.ndarray
    """Of A itself."""
    slope_parts: tuple[tuple[int, np.ndarray], ...]
    """Factors and positive definite matrices, which add up to the derivative of `log` by A."""

    @property
    def is_replaced(self) -> bool:
        return len(self.slope_parts) > 1


def determinant(factor: np.ndarray) -> Determinant:
    """From the lower Cholesky factor of A."""
    lower = dpotri(factor, lower=True)[0]
    inverse = lower + np.tril(lower, -1).T
    if _is_trusted(inverse):
        return Determinant(2 * float(np.log(factor.diagonal()).sum()), inverse, ((1, inverse),))
    eigenvalues, axes = np.linalg.eigh(factor @ factor.T)
    shortfall = (1 - eigenvalues / _LEAST_TRUSTED).clip(0)
    replaced = eigenvalues + shortfall**2
    slopes = (1 - 2 * shortfall / _LEAST_TRUSTED) / replaced
    parts = ((own, (axes * ((slopes / own).clip(0) + _KEPT_DEFINITE)) @ axes.T) for own in (_FINER, -_FINER))
    return Determinant(float(np.log(replaced).sum()), inverse, tuple(parts))


def _is_trusted(inverse: np.ndarray) -> bool:
    """Gershgorin's bound mostly spares the decomposition."""
    if np.abs(inverse).sum(axis=1).max() * _LEAST_TRUSTED < 1:
        return True
    return not dpotrf(np.eye(len(inverse)) - _LEAST_TRUSTED * inverse)[1]
