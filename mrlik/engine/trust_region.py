"""One step downhill, of a length that the quadratic approximation has proved good for.

Newton's step is damped until it fits within a radius, and accepted by Armijo's rule. The radius grows after a
step that succeeds at once, and shrinks after one that fails. This is simpler than the textbook trust region,
which compares each gain with the one predicted. Only a step creeping to a boundary may pass the radius.
"""

import numpy as np

from mrlik.engine.objective import Objective, Value
from mrlik.engine.quadratic import Quadratic

_ROUNDING = 2e-15
"""The relative error of a sum of log likelihoods. No smaller gain can be seen."""

_FIRST_RADIUS = 1.0
"""In logits, as all lengths here are. Over one logit the logistic curve is still nearly quadratic."""
_RADIUS_FACTOR = 3
"""By which the radius grows or shrinks, and by which the damping rises until a step fits inside it."""
_RADIUS_AFTER_RETRY = 1.5
"""Times the length of a step that succeeded only after a longer one had failed."""
_USUAL_LARGEST_RADIUS = 4.0
"""A longer step could leap from an ordinary probability to one whose gradient has vanished."""
_FAR_FROM_THE_START, _SHARE_OF_THE_REST = 15, 0.5
"""Far past that distance an estimate is running off to a boundary. The radius may be this share of
the rest.
"""
_MOST_RETRIES = 40
"""By then the radius is below rounding error. Only a gradient that is wrong gets so far."""

_SUFFICIENT_DECREASE = 1e-2
"""Armijo's rule: a step must achieve this share of the fall that its slope promises."""
_NOTHING_TO_GAIN = 100
"""Retries end once a step's slope promises less than the tolerance divided by this."""
_FRACTIONS_NEAR_A_BARRIER = (1.0, 0.5, 0.2, 0.05, 0.01, 0.002)
"""A step that fails by crossing a constraint has the right direction, so parts of it are tried first."""

_CREEPING_GAIN = 0.1
_CREEPING_SLOPE = 0.25
"""A step that promised less than that gain, yet left this share of its slope, is heading for a boundary."""

_LEAST_NEGATIVE_CURVATURE = 1e-6
"""A smaller negative eigenvalue is rounding error on a ridge, and no sign of a saddle."""
_STEPS_OFF_A_SADDLE = (1, -1, 0.1, -0.1, 0.01, -0.01)
"""Both ways, and ever shorter, since the curvature may turn positive nearby."""
_GAIN_OFF_A_SADDLE = 10
"""Tolerances. A smaller gain could be had again and again from rounding alone."""


def least_visible_gain(tolerance: float, objective: float) -> float:
    """`tolerance`, unless the objective is so large that its rounding error is more."""
    return max(tolerance, _ROUNDING * abs(objective))


class TrustRegion:
    """Holds the current point, `theta`, and its value, `here`. A method that returns True has moved them."""

    def __init__(self, objective: Objective, theta: np.ndarray, barrier: float, tolerance: float) -> None:
        self.objective, self.barrier = objective, barrier
        self.theta, self.here = theta, objective.value(theta, barrier)
        self.tolerance = least_visible_gain(tolerance, self.here.objective)
        self.radius = _FIRST_RADIUS
        self._last_damping = 0.0

    def end_of(self, step: np.ndarray) -> tuple[np.ndarray, Value]:
        return self.theta + step, self.objective.value(self.theta + step, self.barrier)

    def move_by(self, step: np.ndarray, least_gain: float) -> bool:
        """Take the step if the objective falls by more than `least_gain`."""
        theta, there = self.end_of(step)
        if not there.objective < self.here.objective - least_gain:
            return False
        self.theta, self.here = theta, there
        return True

    def descend(self, quadratic: Quadratic, is_updated: bool = False) -> bool:
        """Take Newton's step, damped more and more until one succeeds or none can.

        A Hessian that `is_updated` learns of a boundary by itself, so its steps are not lengthened.
        """
        damping = 0.0
        for retry in range(_MOST_RETRIES):
            damping, step, length = self._damping_to_fit(quadratic, damping)
            promised = self._slope_along(step)
            if self._move_along(step, promised):
                self.radius = _RADIUS_AFTER_RETRY * length if retry else self._grown_radius(length)
                if not is_updated and self._is_creeping(step, promised, quadratic.gain):
                    self._double_while_it_helps(step)
                return True
            self.radius = length / _RADIUS_FACTOR
            if promised < self.tolerance / _NOTHING_TO_GAIN:
                break
        self.radius = _FIRST_RADIUS
        return False

    def leave_saddle(self, quadratic: Quadratic) -> bool:
        """The gradient vanishes at a saddle too, as between two mixture classes that start out equal."""
        if quadratic.eigenvalues.min(initial=0) > -_LEAST_NEGATIVE_CURVATURE:
            return False
        most_negative = quadratic.axes[:, 0]
        one_logit = most_negative / self._length(most_negative)
        least_gain = _GAIN_OFF_A_SADDLE * self.tolerance
        return any(self.move_by(size * one_logit, least_gain) for size in _STEPS_OFF_A_SADDLE)

    def _length(self, step: np.ndarray) -> float:
        return self.objective.space.step_length(step)

    def _slope_along(self, step: np.ndarray) -> float:
        """How far the objective would fall over the step if it kept its present gradient."""
        return -float(step @ self.here.gradient)

    def _damping_to_fit(self, quadratic: Quadratic, damping: float) -> tuple[float, np.ndarray, float]:
        """The first damping, rising from this one, whose step is within the radius; that step; its length."""
        while (length := self._length(step := quadratic.step(damping))) > self.radius:
            least_that_matters = float(quadratic.curvatures.min()) / _RADIUS_FACTOR
            damping = max(_RADIUS_FACTOR * damping, least_that_matters, self._last_damping / _RADIUS_FACTOR)
        self._last_damping = damping
        return damping, step, length

    def _move_along(self, step: np.ndarray, promised: float) -> bool:
        fractions = _FRACTIONS_NEAR_A_BARRIER if self.barrier else (1.0,)
        return any(self.move_by(part * step, _SUFFICIENT_DECREASE * part * promised) for part in fractions)

    def _grown_radius(self, length: float) -> float:
        radius = max(self.radius, _RADIUS_FACTOR * length)
        return radius if radius <= _USUAL_LARGEST_RADIUS else min(radius, self._largest_radius())

    def _largest_radius(self) -> float:
        """A slope that separates animals runs to hundreds of logits, and must get there in few steps."""
        distance = self._length(self.theta - self.objective.space.start)
        return max(_USUAL_LARGEST_RADIUS, (distance - _FAR_FROM_THE_START) * _SHARE_OF_THE_REST)

    def _is_creeping(self, step: np.ndarray, promised: float, gain: float) -> bool:
        """Towards a boundary the objective decays like exp(-x), where Newton's steps stay one logit long."""
        slope_lasts = self._slope_along(step) > _CREEPING_SLOPE * promised
        return gain < _CREEPING_GAIN and not self.barrier and slope_lasts

    def _double_while_it_helps(self, step: np.ndarray) -> None:
        step = 2 * step
        while self._length(step) <= 2 * self._largest_radius() and self.move_by(step, self.tolerance):
            step = 2 * step
