"""The greatest value of a function among the points whose log likelihood is above a floor.

That is a limit of its profile-likelihood interval. It is found in one run, and not by walking along the
profile (Venzon and Moolgavkar 1988). At the extreme the gradients of the function and of the objective are
parallel, in a ratio called the *multiplier*. Each step is Newton's for the Lagrangian, the objective less the
multiplier times the function, with the multiplier that would land the step on the floor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from mrlik.engine.interior import FORCE, Interior
from mrlik.engine.newton import is_costly
from mrlik.engine.objective import Value
from mrlik.engine.quadratic import Quadratic

LEAST_CURVATURE = FORCE / 30
"""Well below that of an estimate held off its boundary, and enough to keep steps along a ridge short."""
_MOST_STEPS = 80
_FIRST_RADIUS, _LARGEST_RADIUS, _RADIUS_FACTOR = 2.5, 4.0, 2.0
"""In logits. See `engine.trust_region`."""
_LEAST_RADIUS = 1e-7
"""A search that needs shorter steps is jammed, as against a curved constraint."""
_LONG_STEP = 0.5
"""Logits over which the Hessian changes too much to be updated. If it is cheap it is then taken afresh."""
_MOVED_ENOUGH = 0.3
"""Logits of one parameter, over which the change in the function's slope by it shows a curvature."""
_UPDATES_WHEN_COSTLY = 40
_STALL, _HASTY_STALL = (10, 5e-4), (5, 3e-3)
"""A search ends once so many steps near the floor have added so small a share to its rise. The second is for
a thrifty search of a costly objective.
"""
_NEAR_THE_FLOOR = 0.02
"""From within this much log likelihood, the last step is as good as exact and need not be evaluated."""
_MOST_OVERSHOOT = 2
"""A step may end below the floor by this many times the floor's own depth."""
_LEVEL = 1e-3
"""A change in log likelihood, for a unit of the function, that shows it to be on its way to a bound."""
_NOTHING_MORE = 1e-4
"""A function that a step would raise by this share of its rise so far has reached a ceiling of its own."""
_COSTLY_GRADIENT, _TOO_COSTLY_GRADIENT = 3e6, 2e8
"""Nanoseconds. A thrifty search takes the function's only when it departs from its tangent, or never."""
_NEARLY_LINEAR = 0.02
"""The share of its change over a step by which a function may depart from its tangent."""
_OVERHEAD_OF_A_STEP, _ALGEBRA_OF_A_STEP = 4e5, 12
"""Nanoseconds: for each step, and for each entry of the Hessian."""


class Function(Protocol):
    """On a scale that is about logits. It is infinite at and beyond the end of its range."""

    value_cost: float
    gradient_cost: float
    """Roughly, in nanoseconds."""
    far: float
    """A value past which, if the likelihood is level, it is on its way to infinity."""
    endless: float
    """A rise beyond that, over which the likelihood may be judged level although no one step is."""

    def value(self, theta: np.ndarray) -> float: ...

    def gradient(self, theta: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Centre:
    """The optimum of an `Interior`, from which every search begins."""

    objective: Interior
    theta: np.ndarray
    here: Value
    quadratic: Quadratic
    tolerance: float
    """A search ends when its step would gain less than this."""


class Extreme(NamedTuple):
    value: float
    """Infinite if the function has no greatest value, and NaN if the search failed."""
    fall: float
    """Of the log likelihood from the centre. Less than the depth of the floor if that was never reached."""
    multiplier: float
    work: float
    """Roughly the nanoseconds that it took. It is counted, so that it is the same on every machine."""


class _Step(NamedTuple):
    move: np.ndarray
    multiplier: float
    length: float
    gain: float
    """What the Lagrangian would fall by. Infinite if the step had to be damped."""


class Ascent:
    """One search. `gradient` is the function's at the centre."""

    def __init__(self, centre: Centre, function: Function, gradient: np.ndarray, *, thrifty: bool) -> None:
        self._centre, self._objective, self._function = centre, centre.objective, function
        self._theta, self._here, self._quadratic = centre.theta, centre.here, centre.quadratic
        self._first = self._value = function.value(centre.theta)
        self._gradient, self._is_thrifty = gradient, thrifty
        self._first_steepness = float(gradient @ gradient)
        self._cost_to_spare = function.gradient_cost if thrifty else 0.0
        self._radius, self._updates, self._work = _FIRST_RADIUS, 0, 0.0
        self._gradient_is_old, self._multiplier = False, 0.0
        self._doublings = 0
        """Of the least curvature, that gave the damping of the last damped step."""
        self._milestone: tuple[float, float] | None = None
        """The function and the log likelihood at some point far out."""
        self._bends = np.zeros(len(self._objective.space.to_logits))
        """For each real parameter, the function's second derivative by its logit over the first."""

    @property
    def theta(self) -> np.ndarray:
        """Where it stands."""
        return self._theta

    def to_depth(self, depth: float) -> Extreme:
        """With the floor this far below the centre. A later call goes on from where this one ends."""
        trail: list[float] = []
        for _ in range(_MOST_STEPS):
            if not (np.isfinite(self._gradient).all() and np.isfinite(self._value)):
                break
            if self._radius < _LEAST_RADIUS:
                break
            fall = self._fall(self._here)
            step = self._step(depth - fall)
            promised = float(self._gradient @ step.move)
            if step.gain < self._centre.tolerance and abs(depth - fall) < _NEAR_THE_FLOOR:
                return Extreme(self._value + promised, depth, step.multiplier, self._work)
            if abs(depth - fall) < _NEAR_THE_FLOOR and step.multiplier > 0:
                trail.append(self._value + (depth - fall) / step.multiplier)
                if self._has_stalled(trail):
                    return Extreme(max(trail), depth, step.multiplier, self._work)
            if self._is_at_ceiling(step, promised, depth - fall):
                return Extreme(self._value, fall, math.inf, self._work)
            there, value = self._evaluated(self._theta + step.move)
            if self._fall(there) <= depth and self._is_unbounded(there, value):
                return Extreme(math.inf, self._fall(there), 0.0, self._work)
            if self._is_progress(step, there, value, depth):
                self._move(step, there, value)
            elif self._gradient_is_old and self._cost_to_spare < _TOO_COSTLY_GRADIENT:
                self._gradient = self._fresh_gradient(self._theta)
            else:
                self._radius = step.length / _RADIUS_FACTOR**2
                self._take_hessian_afresh_if_cheap()
        return Extreme(math.nan, math.nan, math.nan, self._work)

    def _fall(self, at: Value) -> float:
        return self._centre.here.loglik - at.loglik if math.isfinite(at.objective) else math.inf

    def _step(self, room: float) -> _Step:
        """The one that would use up the `room` above the floor, damped until it is within the radius."""
        undamped = self._damped_step(room, 0.0)
        if not undamped.length > self._radius:
            return undamped
        least = float(self._quadratic.curvatures.min())

        @cache
        def damped(doublings: int) -> _Step:
            return self._damped_step(room, least * 2.0**doublings)

        # Twenty doublings are common near a boundary, and the last step's number is a good guess.
        while damped(self._doublings).length > self._radius:
            self._doublings += 1
        while self._doublings and damped(self._doublings - 1).length <= self._radius:
            self._doublings -= 1
        return damped(self._doublings)

    def _damped_step(self, room: float, damping: float) -> _Step:
        slope, gradient = self._here.gradient, self._gradient
        down, up = (self._quadratic.solve(vector, damping) for vector in (slope, gradient))
        reach = float(gradient @ up)
        multiplier = math.sqrt(max(2 * room + slope @ down, 0) / reach) if reach > 0 else 0.0
        move = multiplier * up - down
        gain = math.inf if damping else float(move @ (multiplier * gradient - slope)) / 2
        return _Step(move, multiplier, self._objective.space.step_length(move), gain)

    def _has_stalled(self, trail: list[float]) -> bool:
        """`trail` is the function on the floor, beside each point that was near it."""
        steps, share = _HASTY_STALL if self._is_thrifty and is_costly(self._objective) else _STALL
        return len(trail) > steps and max(trail) - max(trail[:-steps]) < share * (max(trail) - self._first)

    def _is_at_ceiling(self, step: _Step, promised: float, room: float) -> bool:
        if room < _NEAR_THE_FLOOR:
            return False
        is_spent = promised < _NOTHING_MORE * (self._value - self._first)
        # Against a constraint the steps grow short too, but there the function keeps its slope.
        is_on_a_summit = self._gradient @ self._gradient < _NOTHING_MORE * self._first_steepness
        return (is_spent and (step.length > _LONG_STEP or is_on_a_summit)) or not self._gradient.any()

    def _evaluated(self, theta: np.ndarray) -> tuple[Value, float]:
        self._work += _OVERHEAD_OF_A_STEP + _ALGEBRA_OF_A_STEP * len(theta) ** 2
        self._work += self._objective.gradient_cost + self._function.value_cost
        return self._objective.value(theta), self._function.value(theta)

    def _is_unbounded(self, there: Value, value: float) -> bool:
        """Whether the likelihood is level far out: over this step, or, if it zigzags, over a long stretch."""
        rise, change = value - self._value, abs(there.loglik - self._here.loglik)
        endless = self._function.endless
        if not value > self._function.far:
            return False
        if value == math.inf or (rise > _LONG_STEP and change < _LEVEL * rise):
            return True
        if self._milestone is None or value > self._milestone[0] + 2 * endless:
            self._milestone = value, there.loglik
        earlier_value, earlier_loglik = self._milestone
        return value > earlier_value + endless and there.loglik > earlier_loglik - _LEVEL

    def _is_progress(self, step: _Step, there: Value, value: float, depth: float) -> bool:
        """Either the function rises within the region, or the Lagrangian falls not far outside it."""
        fall, rise = self._fall(there), value - self._value
        if not math.isfinite(value) or fall > max((1 + _MOST_OVERSHOOT) * depth, self._fall(self._here)):
            return False
        if rise > 0 and fall < depth + _NEAR_THE_FLOOR:
            return True
        return there.objective - self._here.objective < step.multiplier * rise

    def _move(self, step: _Step, there: Value, value: float) -> None:
        theta = self._theta + step.move
        gradient = self._gradient_after(step, theta, value)
        change = there.gradient - self._here.gradient - step.multiplier * (gradient - self._gradient)
        self._learn_bends(step.move, gradient)
        self._theta, self._here, self._value, self._gradient = theta, there, value, gradient
        self._multiplier = step.multiplier
        self._radius = min(max(self._radius, _RADIUS_FACTOR * step.length), _LARGEST_RADIUS)
        self._updates += 1
        has_changed = step.length > _LONG_STEP or self._objective.space.needs_barrier
        if has_changed and self._take_hessian_afresh_if_cheap():
            return
        if np.isfinite(change).all():
            self._quadratic = self._quadratic.updated(step.move, change)

    def _gradient_after(self, step: _Step, theta: np.ndarray, value: float) -> np.ndarray:
        """A costly one keeps its direction, and is scaled to the slope with which the step ended."""
        rise, promised = value - self._value, float(self._gradient @ step.move)
        is_levelling_off = step.length > _LONG_STEP and rise < promised / 2
        is_linear = abs(rise - promised) < _NEARLY_LINEAR * (value - self._first) and not is_levelling_off
        if self._cost_to_spare < (_COSTLY_GRADIENT if is_linear else _TOO_COSTLY_GRADIENT):
            return self._fresh_gradient(theta)
        self._gradient_is_old = True
        if is_linear or not rise * promised > 0:
            return self._gradient
        return self._gradient * (rise / promised) ** 2

    def _fresh_gradient(self, theta: np.ndarray) -> np.ndarray:
        self._work += self._function.gradient_cost
        self._gradient_is_old = False
        return self._function.gradient(theta)

    @np.errstate(all="ignore")
    def _learn_bends(self, move: np.ndarray, gradient: np.ndarray) -> None:
        """Near a boundary a slope is exponential in the logit, and its bend of 1 or -1 decides the step."""
        rows = self._objective.space.to_logits
        moves = rows @ move
        bends = np.log((rows @ gradient) / (rows @ self._gradient)) / moves
        is_measured = (np.abs(moves) > _MOVED_ENOUGH) & np.isfinite(bends)
        self._bends = np.where(is_measured, bends.clip(-1, 1), self._bends)

    def _take_hessian_afresh_if_cheap(self) -> bool:
        if self._updates < (_UPDATES_WHEN_COSTLY if is_costly(self._objective) else 1):
            return False
        self._work += _OVERHEAD_OF_A_STEP + self._objective.hessian_cost
        rows, self._updates = self._objective.space.to_logits, 0
        of_function = (rows.T * (self._bends * (rows @ self._gradient))) @ rows
        hessian = self._objective.hessian(self._theta) - self._multiplier * of_function
        if not np.isfinite(hessian).all():
            return False
        self._quadratic = Quadratic.of(hessian, self._here.gradient, LEAST_CURVATURE)
        return True
