"""Damped Newton steps on the exact Hessian, with quasi-Newton steps between where that is costly."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from mrlik.engine.likelihood import Value
from mrlik.engine.space import Space
from mrlik.engine.threads import one_blas_thread

TOLERANCE = 1e-9
"""The search ends when a Newton step promises less than this gain in log likelihood."""
BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7)
"""The weights, in turn, of the barrier that keeps a walled model's parameters valid."""
_FLATTEST = 1e-8
_LONGEST_STEP = 4.0
_MOST_STEPS = 600
_COSTLY = 3e5
_ROUGH = 1e-5
_ARRIVED = 0.02
"""A start this near a known optimum's log likelihood, and slowing down, is taken to end there."""


class Objective(Protocol):
    space: Space

    @property
    def hessian_cost(self) -> float: ...

    @property
    def sample(self) -> Objective | None: ...

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value: ...

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray: ...


class Optimum(NamedTuple):
    theta: np.ndarray
    loglik: float
    converged: bool
    hessian: np.ndarray


@one_blas_thread()
def maximise(
    objective: Objective, theta: np.ndarray, tolerance: float = TOLERANCE, resume: bool = False
) -> Optimum:
    """Climb from `theta`, which must be valid, to a local maximum. `resume` says that it is nearly there."""
    *early, last = BARRIERS if objective.space.walled else (0.0,)
    if early:
        # An optimum well inside needs no path towards it.
        direct = _Descent(objective, theta, last, tolerance).run(most_steps=12)
        if direct.converged:
            return direct
    for barrier in early[-1:] if resume else early:
        theta = _Descent(objective, theta, barrier, max(tolerance, barrier / 100)).run().theta
    return _Descent(objective, theta, last, tolerance).run()


@one_blas_thread()
def explore(objective: Objective, known: Optimum, theta: np.ndarray) -> Optimum:
    """Find roughly where a start leads. A costly Hessian is borrowed from the optimum already `known`."""
    if objective.hessian_cost > _COSTLY and known.converged and not objective.space.walled:
        arrival = _Descent(objective, theta, 0.0, _ROUGH).follow(known)
        if arrival.loglik > known.loglik - 100 * _ROUGH:
            return arrival
        theta = arrival.theta
    return maximise(objective, theta, _ROUGH)


class _Descent:
    def __init__(self, objective: Objective, theta: np.ndarray, barrier: float, tolerance: float) -> None:
        self.objective, self.barrier, self.theta = objective, barrier, theta
        self.here = objective.value(theta, barrier)
        self.tolerance = max(tolerance, 2e-15 * abs(self.here.objective))
        self.radius = 1.0
        costly = objective.hessian_cost > _COSTLY
        self.patience = max(8, len(theta) // 2) if costly else 0
        self.guide = objective.sample

    def run(self, most_steps: int = _MOST_STEPS) -> Optimum:
        hessian, age, recent, converged = np.zeros((0, 0)), -1, [self.here.objective], False
        for _ in range(most_steps if np.isfinite(self.here.objective) else 0):
            if age < 0:
                hessian, age = (self.guide or self.objective).hessian(self.theta, self.barrier), 0
            if not np.isfinite(hessian).all():
                break
            exact = age == 0 and not self.guide
            curvatures, axes = np.linalg.eigh(hessian)
            floored = np.maximum(np.abs(curvatures), _FLATTEST)
            slopes = axes.T @ self.here.gradient
            gain = float(slopes**2 @ (1 / floored)) / 2
            # Where every direction is well determined, one more step squares the error, and needs no Hessian.
            sound = curvatures.min(initial=1) > 1e-2 and not self.barrier
            done = gain < self.tolerance * (30 if sound else 1)
            stalled = len(recent) > 25 and recent[-25] - recent[-1] < 1000 * self.tolerance
            before = self.theta, self.here
            moved = not (done or stalled) and self._step(axes, slopes, floored, gain)
            if not moved and exact:
                if self._leave_saddle(curvatures, axes):
                    age, recent = -1, [self.here.objective]
                    continue
                if done:
                    self._try(-axes @ (slopes / floored), -self.tolerance)
                converged = done or gain < 1e-4 or (stalled and np.abs(slopes).max() < 1e-2)
                break
            recent.append(self.here.objective)
            if moved and age < self.patience and not (self.guide and gain > 30):
                hessian, age = _bfgs((axes * floored) @ axes.T, *before, self.theta, self.here), age + 1
            else:
                self.guide, age = (self.guide if moved and gain > 30 else None), -1
        else:
            hessian = self.objective.hessian(self.theta, self.barrier)
        return Optimum(
            self.theta, self.here.loglik if np.isfinite(self.here.objective) else -np.inf, converged, hessian
        )

    def follow(self, known: Optimum) -> Optimum:
        """Quasi-Newton steps alone, which cannot tell a maximum from a slow stretch."""
        hessian = known.hessian
        for _ in range(4 * self.patience):
            curvatures, axes = np.linalg.eigh(hessian)
            floored, slopes = np.maximum(np.abs(curvatures), 1e-2), axes.T @ self.here.gradient
            gain, before = float(slopes**2 @ (1 / floored)) / 2, (self.theta, self.here)
            short = known.loglik - self.here.loglik
            if 0 <= short < _ARRIVED and gain < 2 * short:
                return known
            if gain < self.tolerance or not self._step(axes, slopes, floored, gain):
                break
            hessian = _bfgs((axes * floored) @ axes.T, *before, self.theta, self.here)
        return Optimum(self.theta, self.here.loglik, True, hessian)

    def _try(self, step: np.ndarray, least_gain: float) -> bool:
        there = self.objective.value(self.theta + step, self.barrier)
        if there.objective < self.here.objective - least_gain:
            self.theta, self.here = self.theta + step, there
            return True
        return False

    def _step(self, axes: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray, gain: float) -> bool:
        reach, damping = self.objective.space.reach, 0.0
        for attempt in range(40):
            while (length := reach(step := -axes @ (slopes / (curvatures + damping)))) > self.radius:
                damping = max(3 * damping, float(curvatures.min()) / 3)
            descent = -float(step @ self.here.gradient)
            # A wall calls for a shorter step, where a poor model of the likelihood calls for a safer one.
            for fraction in (1.0, 0.5, 0.2, 0.05, 0.01, 0.002) if self.barrier else (1.0,):
                if self._try(fraction * step, 1e-2 * fraction * descent):
                    self.radius = (
                        min(max(self.radius, 3 * length), self._longest()) if not attempt else 1.5 * length
                    )
                    self._run_on(step, descent, gain)
                    return True
            self.radius = length / 3
            if descent < self.tolerance / 100:
                break
        self.radius = 1.0
        return False

    def _longest(self) -> float:
        """A slope that separates animals runs to hundreds of logits, and must get there in few steps."""
        space = self.objective.space
        return max(_LONGEST_STEP, (space.reach(self.theta - space.start) - 15) / 2)

    def _run_on(self, step: np.ndarray, descent: float, gain: float) -> None:
        """Towards a boundary Newton's steps stay one logit long, so try longer ones while the slope lasts."""
        if gain < 0.1 and not self.barrier and -step @ self.here.gradient > 0.25 * descent:
            while self.objective.space.reach(step := 2 * step) <= 2 * self._longest() and self._try(
                step, self.tolerance
            ):
                pass

    def _leave_saddle(self, curvatures: np.ndarray, axes: np.ndarray) -> bool:
        if curvatures.min(initial=0) > -1e-6:
            return False
        direction = axes[:, 0] / self.objective.space.reach(axes[:, 0])
        return any(
            self._try(size * direction, 10 * self.tolerance) for size in (1, -1, 0.1, -0.1, 0.01, -0.01)
        )


def _bfgs(
    hessian: np.ndarray, old_theta: np.ndarray, old: Value, theta: np.ndarray, new: Value
) -> np.ndarray:
    step, change = theta - old_theta, new.gradient - old.gradient
    predicted = hessian @ step
    if step @ change < 0.2 * (bend := step @ predicted):  # Powell's damping keeps the matrix positive
        share = 0.8 * bend / (bend - step @ change)
        change = share * change + (1 - share) * predicted
    return hessian + np.outer(change, change) / (step @ change) - np.outer(predicted, predicted) / bend
