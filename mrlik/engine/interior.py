"""A likelihood under a weak barrier, which keeps every real parameter a little way inside its bounds.

An estimate on a boundary is at 20 logits or so, where the likelihood has no slope left, so nothing would ever
bring it back. Yet a confidence limit of another parameter may lie where it has come back. A small constant
force holds it instead where its slope can still be seen, at a known small cost in log likelihood.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Optimum, Value
from mrlik.engine.optimise import maximise
from mrlik.engine.starts import valid_start

FORCE = 3e-3
"""In log likelihood for each logit. It is also what each estimate on a boundary then costs."""
_FREE_LOGITS = 4.0
"""Within this distance of its typical value a parameter feels little of the force."""
_SHARE_PULLED_IN = 0.01
"""Of the way to an ordinary point. Under the sine link, the barrier is infinite on the boundary itself."""
_SETTLED = FORCE / 1000
"""The tolerance of the search for the optimum under the barrier."""


class Interior:
    """An `Objective`. Its `loglik` is still that of the likelihood alone."""

    sample = None

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self.space = likelihood, likelihood.space
        self.gradient_cost, self.hessian_cost = likelihood.gradient_cost, likelihood.hessian_cost
        # Parameters that run off together, as under an additive model, share one force between them.
        self._forces = FORCE * (self.space.to_logits**2).sum(axis=1)
        # The engine's own barrier has a term for each occasion of a constraint.
        self._least_barrier = FORCE / len(self.space.design.study.periods) if self.space.needs_barrier else 0
        self.highest = -np.inf
        """The best log likelihood met so far. It shows when a fit has missed its optimum."""

    def _penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Its value, and its first and second derivatives by each row of `Space.to_logits`."""
        space = self.space
        moves = space.to_logits @ (theta - space.start)
        beyond = np.abs(moves) - _FREE_LOGITS
        share, height = (1 + np.tanh(beyond / 2)) / 2, np.logaddexp(0, beyond)
        # The slope at the typical value is taken off, so that there is no kink there.
        at_typical = 1 / (1 + np.exp(_FREE_LOGITS))
        height, slope = height - at_typical * np.abs(moves), np.sign(moves) * (share - at_typical)
        bend = share * (1 - share)
        if len(space.sines):
            rows, per_logit = space.sines, space.sine_slopes
            eta = per_logit * (space.to_logits[rows] @ theta)
            height[rows] = -np.log(np.cos(eta) ** 2)
            slope[rows], bend[rows] = 2 * per_logit * np.tan(eta), 2 * (per_logit / np.cos(eta)) ** 2
        return float(self._forces @ height), self._forces * slope, self._forces * bend

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        free = self._likelihood.value(theta, max(barrier, self._least_barrier))
        if np.isfinite(free.objective):
            self.highest = max(self.highest, free.loglik)
        height, slope, _ = self._penalty(theta)
        gradient = free.gradient + slope @ self.space.to_logits
        return replace(free, objective=free.objective + height, gradient=gradient)

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        (_, _, bend), rows = self._penalty(theta), self.space.to_logits
        return self._likelihood.hessian(theta, max(barrier, self._least_barrier)) + (rows.T * bend) @ rows

    def optimum_near(self, theta: np.ndarray) -> Optimum:
        """Its own, from that of the likelihood."""
        inside = theta + _SHARE_PULLED_IN * (valid_start(self._likelihood) - theta)
        return maximise(self, inside if self.value(inside).valid else theta, _SETTLED)
