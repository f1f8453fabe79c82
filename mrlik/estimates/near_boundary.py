"""Profile limits for the rows of a fit with random terms that are on or near a boundary.

There a quantity is far from normal even if the SDs are known. It is profiled with the SDs at their estimates,
and again at each knot of an SD's restricted profile, to the depth that the knot leaves. Its interval spans
all of those, and so is a profile over the SDs too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrlik.engine.given_sds import GivenSds
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.sd_profile import Knot, SdProfile
from mrlik.estimates.confidence import PROFILE, UNCHECKED, WALD, ZERO_COUNT, Confidence, Intervals
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.intervals import intervals_of
from mrlik.estimates.region import Region
from mrlik.estimates.screening import moves_along
from mrlik.estimates.solved import Solved

_DOUBT, _DOUBT_WITH_EFFECTS = 0.5, 1.5
"""In the logits of `screening`. The normal prior of an effect keeps what reads it nearer to normal."""
_HARDLY_LONGER = 1.05
"""A row whose normal interval is no more than this much longer for not knowing the SDs needs no knots."""
_LEAST_SQUARE = 0.1
"""Of the normal deviate. A knot that leaves less adds nothing."""


@dataclass(frozen=True, eq=False, repr=False)
class _AtKnot(Solved):
    knot: Knot

    @cached_property
    def likelihood(self) -> Likelihood:
        return GivenSds(Likelihood(self.space, self.histories), self.knot.sds)

    @property
    def theta(self) -> np.ndarray:
        return self.knot.theta

    @cached_property
    def is_regular(self) -> bool:
        """The solution's covariance is not the inverse of this likelihood's Hessian."""
        return False


class NearBoundary:
    """It keeps the limits that it has found."""

    def __init__(self, solved: Solved) -> None:
        self._solved = solved
        self._regions: dict[bytes, Region] = {}

    def _region(self, knot: Knot) -> Region:
        region = Region(_AtKnot(self._solved.design, self._solved.solution, knot))
        return self._regions.setdefault(knot.sds.tobytes(), region)

    @np.errstate(all="ignore")
    def _is_in_doubt(self, estimates: Estimates, deviates: np.ndarray) -> np.ndarray:
        space, solution = self._solved.space, self._solved.solution
        fixed = slice(space.n_fixed)
        of_fixed = estimates.jacobian[:, fixed]
        reads_effects = estimates.jacobian[:, space.n_fixed :].any(axis=1)
        in_logits = space.to_logits @ space.to_theta[fixed] @ solution.basis[:, fixed]
        doubt = deviates * moves_along(of_fixed, solution.covariance[fixed, fixed], in_logits)
        moves_far = doubt >= np.where(reads_effects, _DOUBT_WITH_EFFECTS, _DOUBT)
        is_an_effect = reads_effects & ~of_fixed.any(axis=1)
        return np.asarray(
            (moves_far | (estimates.status != "ok")) & ~is_an_effect & (not space.needs_barrier)
        )

    def mended(
        self,
        normal: Intervals,
        estimates: Estimates,
        ratios: np.ndarray,
        profiles: Sequence[SdProfile],
        chat: float,
        confidence: Confidence,
    ) -> Intervals:
        """`estimates` have the SEs of `normal`'s longer arms: `ratios` times those given the SDs."""
        in_doubt = self._is_in_doubt(estimates, ratios * confidence.z * math.sqrt(chat))
        region = self._region(profiles[0].centre)

        # The rest need no profile, but a number of animals still takes its term for those missed.
        rows = np.flatnonzero(~in_doubt & ~np.isnan(estimates.counted))
        thrifty, no_doubts = confidence.changed("auto", None), np.zeros(len(rows))
        found = _with(normal, rows, intervals_of(region, estimates.take(rows), chat, thrifty, no_doubts))

        rows = np.flatnonzero(in_doubt)
        found = _with(found, rows, _checked(region, estimates.take(rows), chat, confidence))
        rows = np.flatnonzero(
            in_doubt & np.isin(found.method, (PROFILE, ZERO_COUNT)) & ~(ratios < _HARDLY_LONGER)
        )
        for knot, level in _knots_within(profiles, chat, confidence) if len(rows) else ():
            there = _checked(self._region(knot), estimates.take(rows), chat, confidence.changed(None, level))
            found = _spanning(found, rows, there)
        return found


def _checked(region: Region, estimates: Estimates, chat: float, confidence: Confidence) -> Intervals:
    return intervals_of(region, estimates, chat, confidence, np.full(len(estimates), np.inf))


def _knots_within(
    profiles: Sequence[SdProfile], chat: float, confidence: Confidence
) -> Iterator[tuple[Knot, float]]:
    """Each with the level that is left for a profile there."""
    for profile in profiles:
        for knot in profile.knots:
            square = confidence.z**2 - 2 * max(profile.centre.restricted - knot.restricted, 0) / chat
            if knot is not profile.centre and square > _LEAST_SQUARE:
                yield knot, math.erf(math.sqrt(square / 2))


def _with(intervals: Intervals, rows: np.ndarray, other: Intervals) -> Intervals:
    """Where `other`, which is of those rows, has found the normal interval wanting."""
    limits, roots, method = intervals.limits.copy(), intervals.roots.copy(), intervals.method.copy()
    has_limits = np.isin(other.method, (PROFILE, ZERO_COUNT))
    limits[:, rows[has_limits]] = other.limits[:, has_limits]
    roots[:, rows[has_limits]] = other.roots[:, has_limits]
    method[rows] = np.where(has_limits | (other.method == UNCHECKED), other.method, method[rows])
    return Intervals(limits, roots, method, tuple(dict.fromkeys([*intervals.cautions, *other.cautions])))


def _spanning(intervals: Intervals, rows: np.ndarray, other: Intervals) -> Intervals:
    limits, method = intervals.limits.copy(), intervals.method.copy()
    lower, upper = np.where(np.isin(other.method, (PROFILE, ZERO_COUNT, WALD)), other.limits, np.nan)
    limits[:, rows] = np.fmin(limits[0, rows], lower), np.fmax(limits[1, rows], upper)
    method[rows[other.method == UNCHECKED]] = UNCHECKED
    return replace(intervals, limits=limits, method=method)
