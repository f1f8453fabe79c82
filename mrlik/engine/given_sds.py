"""A likelihood of the fixed coordinates and the random effects together, with the SDs held.

It is the Laplace marginal likelihood of the fixed coordinates, times the density of the effects given those
relative to its mode. So it is greatest at the fit's own estimate, and the profile of anything that reads no
effect is that of the marginal likelihood. The searches for profile limits take it as they would any other.
"""

from __future__ import annotations

import numpy as np

from mrlik.engine.laplace import Laplace
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Value

_LEAST_SD = 1e-4
"""Logits. It stands for 0, at which the effects have no density."""
_GRADIENTS_FOR_A_MODE, _OVERHEAD_OF_A_MODE = 50, 3e6
"""The second is in nanoseconds."""


class GivenSds(Likelihood):
    """For a design without constraints. `sds` are in the units of the space."""

    def __init__(self, likelihood: Likelihood, sds: np.ndarray) -> None:
        vars(self).update(vars(likelihood))  # the same blocks and kernels
        self._laplace = Laplace(likelihood)
        self._derivatives = self._laplace.derivatives
        self._sds, self._n_fixed = sds.clip(_LEAST_SD), likelihood.space.n_fixed
        self._precision = np.append(np.zeros(self._n_fixed), self._sds[self.space.term_of_effect] ** -2)
        self.space = likelihood.space.with_effects_searched()

    @property
    def gradient_cost(self) -> float:
        return _GRADIENTS_FOR_A_MODE * super().gradient_cost + _OVERHEAD_OF_A_MODE + self.space.size**3 / 10

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        marginal = self._laplace.at(np.append(theta[: self._n_fixed], self._sds))
        if marginal is None:
            return Value(np.inf, np.zeros(len(theta)), -np.inf, valid=False)
        here, pull = self._derivatives.value(theta), self._precision * theta
        objective, gradient = (
            here.objective + pull @ theta / 2 + marginal.of_determinant,
            here.gradient + pull,
        )
        gradient[: self._n_fixed] += marginal.determinant_slopes[: self._n_fixed]
        return Value(objective, gradient, -objective, here.valid)

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        """Without the determinant's slight curvature. It only guides the steps."""
        return np.asarray(self._derivatives.hessian(theta) + np.diag(self._precision))
