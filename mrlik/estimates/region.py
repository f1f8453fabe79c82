"""A fit's likelihood region: the points whose -2logL is within a cut-off of the best.

The least and the greatest value of any quantity there are the limits of its profile-likelihood interval.
"""

from __future__ import annotations

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from mrlik.engine.extremes import LEAST_CURVATURE, Ascent, Centre, Extreme
from mrlik.engine.interior import FORCE, Interior
from mrlik.engine.quadratic import Quadratic
from mrlik.errors import MrlikError
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.profile_scales import ProfiledTarget
from mrlik.estimates.profile_search import Profile
from mrlik.estimates.solved import Solved
from mrlik.estimates.targets import Scale, Target
from mrlik.estimates.traces import RealTrace, Trace

_FIRM_VARIANCE = 1.0
"""In theta. With none above this, no estimate is near enough to a boundary to feel the barrier."""
_TOLERANCE_IF_FIRM, _TOLERANCE = 1e-3, FORCE / 100
"""An estimate that would leave its boundary promises a gain of about the force, which must not be missed."""
_STRAIGHT = 1.1
"""A profile that rises as a lower power than this of the distance from the bound is that of a zero count."""
_LEFT_ITS_BOUND = 10
"""Times its distance at the centre. A real parameter that is so far from its bound has been drawn off it."""
_OVERHEAD_OF_A_CALL, _COSTLIEST_WALK = 6e5, 5e8
"""Nanoseconds. A thrifty search gives up rather than take a longer walk."""


class Request(NamedTuple):
    depth: float
    """Of the region, in log likelihood: half the cut-off, times c-hat."""
    depth_if_zero_count: float | None
    """For a quantity on its bound because something was never seen to happen. None treats it as any other."""
    depth_of_the_test: float
    """At which a zero count is told from another boundary. It is the same at every level, so they nest."""
    thrifty: bool
    """Whether a little accuracy may be given up for much time."""


class Limit(NamedTuple):
    value: float
    """NaN if it was not found."""
    share: float
    """Of the depth, that it lies at. Less than 1 if the range of the quantity ends first."""
    is_of_zero_count: bool = False
    work: float = 0.0


class Region:
    """It keeps the limits that it has found, so that the tables of one fit share them."""

    def __init__(self, solved: Solved) -> None:
        self.solved = solved
        self.found: dict[tuple[object, ...], Limit] = {}

    @cached_property
    def to_solution(self) -> np.ndarray:
        """A saved solution may have other coordinates than its likelihood has now."""
        return np.linalg.pinv(self.solved.space.to_theta @ self.solved.solution.basis)

    @cached_property
    def is_firm(self) -> bool:
        """Whether the centre is the estimate itself."""
        variances = np.linalg.eigvalsh(self.solved.solution.covariance)
        return self.solved.is_regular and bool(variances.max(initial=0) < _FIRM_VARIANCE)

    @cached_property
    def covariance_at_centre(self) -> np.ndarray:
        """In the solution's coordinates."""
        quadratic = self.centre.quadratic
        axes = self.to_solution @ quadratic.axes
        return (axes / quadratic.curvatures) @ axes.T

    @cached_property
    def centre(self) -> Centre:
        solved, objective, is_firm = self.solved, Interior(self.solved.likelihood), self.is_firm
        covariance = solved.solution.covariance
        if is_firm:
            theta, hessian = solved.theta, self.to_solution.T @ np.linalg.solve(covariance, self.to_solution)
        else:
            optimum = objective.optimum_near(solved.theta)
            theta, hessian = optimum.theta, np.nan_to_num(optimum.hessian)
        here = objective.value(theta)
        quadratic = Quadratic.of(hessian, here.gradient, LEAST_CURVATURE)
        return Centre(objective, theta, here, quadratic, _TOLERANCE_IF_FIRM if is_firm else _TOLERANCE)

    @property
    def shortfall(self) -> float:
        """By how much the fit's -2logL is above the lowest that any search has met."""
        if not self.found:
            return 0.0
        return 2 * (self.centre.objective.highest - self.solved.solution.loglik)


class Limits:
    """Finds those of the rows of one table, which share their derivatives at the centre."""

    def __init__(self, region: Region, estimates: Estimates, request: Request) -> None:
        self.region, self.estimates, self._request = region, estimates, request
        self._ordinary = cache(lambda trace: trace.values(region.solved.solution.generic))
        self._charged: set[tuple[object, ...]] = set()
        self.work = 0.0
        """What the limits so far took, whether now or for an earlier table."""

    def of(self, row: int, side: int) -> Limit:
        key = (*self._identity(row), side, self._request)
        if key not in self.region.found:
            self.region.found[key] = self._search(row, side)
        if key not in self._charged:
            self._charged.add(key)
            self.work += self.region.found[key].work
        return self.region.found[key]

    def _identity(self, row: int) -> tuple[object, ...]:
        """Two smooth quantities that are equal at a point picked at random are one function."""
        own = self.estimates
        if not own.trace[row].is_smooth:
            return own.trace[row], own.row[row]
        ordinary = self._ordinary(own.trace[row])[own.row[row]]
        return f"{ordinary:.14g} {own.value[row]:.14g}", own.scale[row], own.least[row]

    def _target(self, row: int, side: int) -> Target:
        own, region = self.estimates, self.region
        trace: Trace = own.trace[row]
        ordinary, unit = (
            self._ordinary(trace)[own.row[row]],
            float(np.linalg.norm(self.slopes_at_centre[row])),
        )
        if not trace.is_linear:  # its slope may all but vanish at the centre
            unit = max(unit, abs(ordinary - own.value[row]) if own.status[row] != "confounded" else 0)
        scale = Scale(str(own.scale[row]), float(own.least[row]), unit or 1.0)
        return Target(trace, int(own.row[row]), scale, side, own.value[row], ordinary, region.to_solution)

    @cached_property
    def slopes_at_centre(self) -> np.ndarray:
        """[row, coordinate of the solution]"""
        if self.region.is_firm:
            return self.estimates.jacobian
        return self.estimates.traced().jacobian(self.region.to_solution @ self.region.centre.theta)

    def _ascent(self, row: int, target: Target) -> Ascent:
        centre = self.region.centre
        gradient = target.from_slopes(centre.theta, self.slopes_at_centre[row])
        return Ascent(centre, target, gradient, thrifty=self._request.thrifty)

    def _search(self, row: int, side: int) -> Limit:
        own, request, target = self.estimates, self._request, self._target(row, side)
        lower, upper = target.scale.bounds
        end = lower if side < 0 else upper
        if own.bound[row] == end or (own.infinite[row] and side * own.value[row] > 0):
            return Limit(end, 0.0)
        ascent, depth, extreme = self._ascent(row, target), request.depth, None
        if request.depth_if_zero_count and (own.status[row] == "boundary" or own.infinite[row]):
            extreme = ascent.to_depth(request.depth_of_the_test)
            if self._rises_straight(row, target, extreme) or self._follows_a_zero_count(row, ascent.theta):
                depth = request.depth_if_zero_count
            if depth < request.depth_of_the_test:  # an ascent does not turn back
                ascent = self._ascent(row, target)
        if extreme is None or depth != request.depth_of_the_test:
            extreme = ascent.to_depth(depth)
        if math.isnan(extreme.value):
            extreme = self._walked(target, depth, extreme.work)
        value = target.scale.value_at(side * extreme.value)
        # The centre is a hair from the estimate, and so a limit that is the estimate itself can be as well.
        if side * (value - own.value[row]) < 0 and not own.infinite[row]:
            value = own.value[row]
        return Limit(value, max(extreme.fall, 0) / depth, depth != request.depth, extreme.work)

    def _rises_straight(self, row: int, target: Target, extreme: Extreme) -> bool:
        """Whether the profile rises from a boundary in proportion to the distance, and not faster."""
        own, scale = self.estimates, target.scale
        if not (math.isfinite(extreme.value) and math.isfinite(extreme.multiplier)):
            return False
        limit = scale.value_at(target.side * extreme.value)
        # From infinity the distance is the reciprocal, and from a bound u is the log of the distance.
        distance = limit - scale.least if own.infinite[row] else limit - own.value[row]
        u_by_log_distance = abs(distance) * scale.slope(limit) if np.isnan(own.bound[row]) else 1.0
        return bool(0 < extreme.multiplier * u_by_log_distance < _STRAIGHT * extreme.fall)

    @np.errstate(all="ignore")
    def _follows_a_zero_count(self, row: int, at_limit: np.ndarray) -> bool:
        """Whether the real parameter that it draws farthest off a bound is one. A power of that is curved."""
        region, reals = self.region, self.region.solved.reals
        if isinstance(self.estimates.trace[row], RealTrace):
            return False
        before, after = (
            np.abs(reals.traced().values(region.to_solution @ theta) - reals.bound)
            for theta in (region.centre.theta, at_limit)
        )
        drawn_off = np.nan_to_num(after / before)
        farthest = int(drawn_off.argmax())
        if drawn_off[farthest] < _LEFT_ITS_BOUND:
            return False
        limits = Limits(region, reals.take(np.array([farthest])), self._request)
        return any(limits.of(0, side).is_of_zero_count for side in (-1, 1))

    def _walked(self, target: Target, depth: float, work: float) -> Extreme:
        """By the slow walk along the profile, where the one run has failed."""
        solved, centre = self.region.solved, self.region.centre
        of_a_call = _OVERHEAD_OF_A_CALL + target.gradient_cost + solved.likelihood.hessian_cost / 2
        profiled = ProfiledTarget(target, _COSTLIEST_WALK / of_a_call if self._request.thrifty else math.inf)
        try:
            value = Profile(solved, profiled, 1.0).limit(target.side, 2 * depth, centre.theta)
        except MrlikError:
            value = math.nan
        return Extreme(
            target.side * target.scale.u_of(value), depth, math.nan, work + profiled.calls * of_a_call
        )
