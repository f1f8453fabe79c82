"""Walking along a profile likelihood to where it has risen by a cut-off.

A stiff penalty holds the quantity near a target while the rest is refitted. Wherever that ends is exactly a
point of the profile, so the penalty need not be exact.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Value
from mrlik.engine.optimise import maximise
from mrlik.engine.starts import valid_near, valid_start
from mrlik.errors import MrlikError
from mrlik.estimates.profile_scales import Profiled
from mrlik.estimates.solved import Solved

FAR = 16.0
"""The distance in u from the middle beyond which a quantity is taken to be at its bound."""
_ROOM_PAST_THE_ESTIMATE = 8
"""An ordinary estimate that is itself far out is followed this much further."""
_FIRST_STRIDE, _LONGEST_STRIDE = 0.25, 3.0
"""In u. Strides double, but each must start its refit near enough to stay on the same branch."""
_LEFT_BEHIND = 3
"""A refit that ends this far short of its target in u was held back by a constraint."""
_STIFFNESS = 1e4
"""The penalty's curvature in u: far above the likelihood's, yet not so far as to spoil Newton's steps."""
_LEAST_SQUARED_SLOPE = 1e-4
"""Of the predictor against u. It vanishes at the ends of the sine and identity links."""
_REFIT_TOLERANCE, _TOLERANCE_IN_U = 1e-7, 1e-5
_BETTER_THAN_THE_FIT = 0.01
"""A point whose -2logL is lower than the fit's by more than this shows that the fit missed the optimum."""


@dataclass(frozen=True, eq=False)
class Point:
    value: float
    rise: float
    """In -2logL, over c-hat."""
    theta: np.ndarray


class _Penalised:
    """An `Objective`: the likelihood's, plus a quadratic penalty for missing u."""

    sample = None

    def __init__(self, likelihood: Likelihood, profiled: Profiled, u: float) -> None:
        self._likelihood, self._profiled = likelihood, profiled
        self.space, self.hessian_cost = likelihood.space, likelihood.hessian_cost
        self._target = profiled.predictor_at(u)
        slope = profiled.predictor_at(u + 0.5) - profiled.predictor_at(u - 0.5)
        self._stiffness = _STIFFNESS / max(slope**2, _LEAST_SQUARED_SLOPE)

    def penalty(self, theta: np.ndarray) -> float:
        predictor, _ = self._profiled.predictor(theta)
        return self._stiffness * (predictor - self._target) ** 2 / 2

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        free = self._likelihood.value(theta, barrier)
        predictor, gradient = self._profiled.predictor(theta)
        miss = predictor - self._target
        pull = self._stiffness * miss
        return replace(
            free, objective=free.objective + pull * miss / 2, gradient=free.gradient + pull * gradient
        )

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        _, gradient = self._profiled.predictor(theta)
        return self._likelihood.hessian(theta, barrier) + self._stiffness * np.outer(gradient, gradient)


class Profile:
    """Of one quantity."""

    def __init__(self, solved: Solved, profiled: Profiled, chat: float) -> None:
        self._solved, self._likelihood, self._chat = solved, solved.likelihood, chat
        self._inside = valid_start(solved.likelihood)
        self.profiled = profiled

    def at(self, u: float, near: np.ndarray) -> Point:
        """The point of the profile at u, refitted from a point `near` it."""
        penalised, space = _Penalised(self._likelihood, self.profiled, u), self._likelihood.space
        starts = [near]
        if space.is_near_boundary(near):  # what has run off to a boundary would never come back by itself
            starts.append(valid_near(self._likelihood, self._inside, space.pulled_back(near) - self._inside))
        optima = [maximise(penalised, start, _REFIT_TOLERANCE) for start in starts]
        if not any(optimum.converged for optimum in optima):
            raise MrlikError("the search along the profile did not converge")
        best = max(optima, key=lambda optimum: optimum.loglik - penalised.penalty(optimum.theta))
        rise = 2 * (self._solved.solution.loglik - best.loglik) / self._chat
        if rise < -_BETTER_THAN_THE_FIT:
            raise MrlikError(
                "the profile passes a point whose -2logL is lower by "
                f"{-rise * self._chat:.2f}; refit with more starts"
            )
        return Point(self.profiled.value(best.theta), rise, best.theta)

    def limit(self, side: int, cutoff: float, start: np.ndarray | None = None) -> float:
        """The value below (`side` -1) or above (1) the estimate where the rise is `cutoff`; or the bound."""
        profiled, theta = self.profiled, self._solved.theta if start is None else start
        inner = Point(profiled.value(theta), 0.0, theta)
        estimate, far = profiled.u_of(inner.value), FAR
        if profiled.is_determined:
            far = max(FAR, abs(estimate - profiled.middle) + _ROOM_PAST_THE_ESTIMATE)
        u, stride = float(np.clip(estimate, profiled.middle - far, profiled.middle + far)), _FIRST_STRIDE
        while side * (u - profiled.middle) < far:
            outer_u = u + side * stride
            outer = self.at(outer_u, inner.theta)
            if outer.rise > cutoff:
                return self._crossing({u: inner.rise, outer_u: outer.rise}, inner.theta, cutoff)
            u, inner, stride = outer_u, outer, min(2 * stride, _LONGEST_STRIDE)
        if side * (u - profiled.u_of(inner.value)) > _LEFT_BEHIND and profiled.can_be_held_back:
            return inner.value
        lower, upper = profiled.bounds
        return lower if side < 0 else upper

    def _crossing(self, bracket: dict[float, float], near: np.ndarray, cutoff: float) -> float:
        """`bracket` gives the rise at two values of u. Its square root is nearly linear between them."""
        from scipy.optimize import brentq

        def excess(u: float) -> float:
            rise = bracket[u] if u in bracket else self.at(u, near).rise
            return max(rise, 0) ** 0.5 - cutoff**0.5

        return self.at(brentq(excess, *bracket, xtol=_TOLERANCE_IN_U), near).value
