"""Newton's method, from one start and under one weight of the barrier.

Each turn of the loop in `minimise` makes a `Quadratic` from a Hessian, and a `TrustRegion` steps downhill on
it. The Hessian may be an estimate (see `_Hessians`), but `minimise` only ever ends on an exact one.
"""

import logging

import numpy as np

from mrlik import progress
from mrlik.engine.objective import Objective, Optimum
from mrlik.engine.quadratic import Quadratic
from mrlik.engine.trust_region import TrustRegion

_log = logging.getLogger(__name__)

MOST_STEPS = 600
"""Many times what a hard fit takes, if no more than `_LEAST_UPDATES` of them share a Hessian."""
WELL_DETERMINED = 1e-2
"""A curvature above this is an SE below 10 in theta: the direction is neither a ridge nor a boundary."""
_LEAST_CURVATURE = 1e-8
"""Keeps the step finite along a ridge, yet lets an estimate run on to its boundary."""

_COSTLY_HESSIAN = 1e6
"""Nanoseconds. Below this a Hessian takes no longer than the extra steps that doing without it would."""
_LEAST_UPDATES = 8
"""BFGS steps between two costly Hessians. A model with many betas takes as many as cost one Hessian."""
_DIRECTIONS_PER_STEP, _ALGEBRA_OF_A_STEP = 2, 12
"""A step costs so many directions of a Hessian, and so many nanoseconds for each of its entries."""
_FAR_FROM_THE_OPTIMUM = 30
"""While a step promises this gain, the Hessian of a sample of the data is as good a guide as the whole's."""

_LENIENCE_IF_WELL_DETERMINED = 30
"""Tolerances. Convergence is then quadratic, so the last step, which needs no Hessian, makes up the rest."""
_STALL_STEPS, _STALL_GAIN = 25, 1000
"""A run has stalled if so many steps together gained less than so many tolerances."""
_PRECISE = 1e-6
"""A run with a smaller tolerance is the last that its start gets."""
_NEGLIGIBLE_GAIN = 1e-4
"""A run that has stalled, or can find no step, has still converged if no more than this was promised."""
_NEGLIGIBLE_SLOPE = 1e-2
"""A run that has stalled, as along a curved ridge, has converged if no slope is steeper than this."""

_ARRIVED, _GAIN_PER_SHORTFALL = 0.02, 2
"""A start is taken to end at a known optimum once it is short of its log likelihood by less than the first,
and promises no more than the second times that shortfall.
"""
_LEAST_STEPS_TO_ARRIVE, _STEPS_TO_ARRIVE_PER_BETA = 32, 2
"""How many BFGS steps a start gets."""


def is_costly(objective: Objective) -> bool:
    return objective.hessian_cost > _COSTLY_HESSIAN


def _most_updates(objective: Objective, size: int) -> int:
    if not size or not is_costly(objective):
        return 0
    step_cost = _DIRECTIONS_PER_STEP * objective.hessian_cost / size + _ALGEBRA_OF_A_STEP * size**2
    return max(_LEAST_UPDATES, int(objective.hessian_cost / step_cost))


def steps_allowed(objective: Objective, size: int) -> int:
    """A run that uses them all has not converged. Cheap steps must not leave it too few Hessians."""
    return MOST_STEPS * max(_most_updates(objective, size), _LEAST_UPDATES) // _LEAST_UPDATES


class _Hessians:
    """Chooses each step's Hessian: the exact one, that of a sample, or a BFGS update of the one before."""

    def __init__(self, objective: Objective, barrier: float, size: int) -> None:
        self._objective, self._barrier = objective, barrier
        self._sample = objective.sample
        self._most_updates = _most_updates(objective, size)
        self._updated: Quadratic | None = None
        self._updates = 0
        self.last = np.zeros((size, size))
        """The last that was computed, and not updated."""

    @property
    def is_exact(self) -> bool:
        """Whether the Hessian last given was."""
        return self._updates == 0 and self._sample is None

    def quadratic_at(self, region: TrustRegion) -> Quadratic | None:
        """None if the Hessian is not finite."""
        if self._updated is not None:
            return self._updated
        self.last, self._updates = (self._sample or self._objective).hessian(region.theta, self._barrier), 0
        if not np.isfinite(self.last).all():
            return None
        return Quadratic.of(self.last, region.here.gradient, _LEAST_CURVATURE)

    def after_step(self, quadratic: Quadratic, step: np.ndarray, gradient: np.ndarray) -> None:
        if self._sample is not None and quadratic.gain > _FAR_FROM_THE_OPTIMUM:
            self._updated = None  # the sample's is cheap enough to take afresh
        elif self._updates < self._most_updates:
            self._updated = quadratic.after(step, gradient)
            self._updates += 1
        else:
            self.make_next_exact()

    def make_next_exact(self) -> None:
        self._updated = self._sample = None

    def stop_updating(self) -> bool:
        """Make all the rest exact, and say whether that is any change."""
        was_updating, self._most_updates = self._most_updates > 0, 0
        return was_updating


def minimise(
    objective: Objective,
    theta: np.ndarray,
    barrier: float,
    tolerance: float,
    most_steps: int,
    kind: type[TrustRegion] = TrustRegion,
) -> Optimum:
    """Descend from `theta` until, by the exact Hessian, no step is left to take. That is convergence if:

    - a Newton step promises a gain below `tolerance` (`_has_arrived`); or
    - the run has stalled or no step succeeds, but little is promised or all is level (`_is_near_enough`).

    `descend` and `leave_saddle` move the region's point when they return True.
    """
    region = kind(objective, theta, barrier, tolerance)
    if not np.isfinite(region.here.objective):
        return Optimum(theta, -np.inf, converged=False, hessian=objective.hessian(theta, barrier))
    hessians = _Hessians(objective, barrier, len(theta))
    trail = [region.here.objective]
    for number in range(most_steps):
        quadratic = hessians.quadratic_at(region)
        if quadratic is None:
            return Optimum(region.theta, region.here.loglik, converged=False, hessian=hessians.last)
        progress.reached(region.here.loglik)
        _log_step(number, region, quadratic, hessians.is_exact)
        arrived, stalled = _has_arrived(region, quadratic, hessians.is_exact), _has_stalled(region, trail)

        theta = region.theta
        if not (arrived or stalled) and region.descend(quadratic, is_updated=not hessians.is_exact):
            hessians.after_step(quadratic, region.theta - theta, region.here.gradient)
        elif not hessians.is_exact:
            hessians.make_next_exact()  # an estimated Hessian may be all that stopped the run
        elif region.leave_saddle(quadratic):
            hessians.make_next_exact()
            trail.clear()
        elif stalled and _must_go_on(region, quadratic) and hessians.stop_updating():
            trail.clear()  # updates are slow to follow many estimates to their boundaries
        else:
            if arrived:  # the last step's gain is too small to see, so it need only do no harm
                region.move_by(quadratic.step(), least_gain=-region.tolerance)
            converged = arrived or _is_near_enough(quadratic, stalled)
            _log.debug("run ends: arrived %s, stalled %s, converged %s", arrived, stalled, converged)
            return Optimum(region.theta, region.here.loglik, converged, hessians.last)
        trail.append(region.here.objective)
    _log.debug("run ends: its %d steps are used up", most_steps)
    hessian = objective.hessian(region.theta, barrier)
    return Optimum(region.theta, region.here.loglik, converged=False, hessian=hessian)


def _has_arrived(region: TrustRegion, quadratic: Quadratic, is_exact: bool) -> bool:
    """Cheap steps get no lenience, so that the exact Hessian after them is taken close to the optimum."""
    is_lenient = is_exact and quadratic.eigenvalues.min(initial=1) > WELL_DETERMINED and not region.barrier
    return quadratic.gain < region.tolerance * (_LENIENCE_IF_WELL_DETERMINED if is_lenient else 1)


def _has_stalled(region: TrustRegion, trail: list[float]) -> bool:
    """`trail` is the objective after each step."""
    return len(trail) > _STALL_STEPS and trail[-_STALL_STEPS] - trail[-1] < _STALL_GAIN * region.tolerance


def _is_near_enough(quadratic: Quadratic, stalled: bool) -> bool:
    """Whether a run that stopped short of its tolerance is at an optimum for all practical purposes."""
    is_level = stalled and np.abs(quadratic.slopes).max() < _NEGLIGIBLE_SLOPE
    return bool(quadratic.gain < _NEGLIGIBLE_GAIN or is_level)


def _must_go_on(region: TrustRegion, quadratic: Quadratic) -> bool:
    """After a stall. A rough run need not, since the search finishes it if it leads."""
    is_done = _has_arrived(region, quadratic, is_exact=True) or _is_near_enough(quadratic, stalled=True)
    return not is_done and region.tolerance < _PRECISE


def _log_step(number: int, region: TrustRegion, quadratic: Quadratic, exact: bool) -> None:
    _log.debug(
        "step %d: logL %.6f, gain promised %.2g, radius %.2g, barrier %g, %s Hessian",
        *(number, region.here.loglik, quadratic.gain, region.radius, region.barrier),
        "exact" if exact else "estimated",
    )


def head_for(known: Optimum, objective: Objective, theta: np.ndarray, tolerance: float) -> Optimum:
    """BFGS steps alone, beginning with the Hessian of a `known` optimum, which is returned if they reach it.

    Without an exact Hessian they cannot tell another maximum from a slow stretch, so the end, which keeps the
    known Hessian, is only good for comparing starts. The search finishes it with `minimise` if it is the
    best.
    """
    region = TrustRegion(objective, theta, 0.0, tolerance)
    # What is flat at the known optimum need not be flat here, so less flatness is believed.
    quadratic = Quadratic.of(known.hessian, region.here.gradient, WELL_DETERMINED)
    for _ in range(max(_LEAST_STEPS_TO_ARRIVE, _STEPS_TO_ARRIVE_PER_BETA * len(theta))):
        progress.reached(region.here.loglik)
        shortfall = known.loglik - region.here.loglik
        if 0 <= shortfall < _ARRIVED and quadratic.gain < _GAIN_PER_SHORTFALL * shortfall:
            return known
        theta = region.theta
        if quadratic.gain < region.tolerance or not region.descend(quadratic, is_updated=True):
            break
        quadratic = quadratic.after(region.theta - theta, region.here.gradient)
    return Optimum(region.theta, region.here.loglik, converged=True, hessian=known.hessian)
