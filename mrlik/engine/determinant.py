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

from mrlik.engine.bordered import Factored

_LEAST_TRUSTED = 0.5
_KEPT_DEFINITE = 1e-8
_FINER = 100
"""The size of a part sets the step of a difference. A shoulder magnifies its error."""


class Determinant(NamedTuple):
    log: float
    slope_parts: tuple[tuple[int, np.ndarray], ...]
    """Factors and the entries of positive definite matrices, which add up to the derivative of `log` by A."""

    @property
    def is_replaced(self) -> bool:
        return len(self.slope_parts) > 1


def determinant(factored: Factored) -> Determinant:
    if is_trusted(factored):
        return Determinant(factored.log_determinant, ((1, factored.inverse),))
    pattern = factored.pattern
    eigenvalues, axes = np.linalg.eigh(pattern.matrix(factored.values).toarray() + np.eye(pattern.size))
    shortfall = (1 - eigenvalues / _LEAST_TRUSTED).clip(0)
    replaced = eigenvalues + shortfall**2
    slopes = (1 - 2 * shortfall / _LEAST_TRUSTED) / replaced

    def part(times: int) -> tuple[int, np.ndarray]:
        matrix = (axes * ((slopes / times).clip(0) + _KEPT_DEFINITE)) @ axes.T
        return times, matrix[pattern.row, pattern.column]

    return Determinant(float(np.log(replaced).sum()), (part(_FINER), part(-_FINER)))


def is_trusted(factored: Factored) -> bool:
    """Gershgorin's bound mostly spares the decomposition."""
    pattern, values = factored.pattern, factored.values
    own = values[pattern.diagonal]
    if (1 + own - (pattern.row_sums(np.abs(values)) - np.abs(own))).min() > _LEAST_TRUSTED:
        return True
    try:
        Factored(pattern, values, 1 - _LEAST_TRUSTED)
    except np.linalg.LinAlgError:
        return False
    return True
