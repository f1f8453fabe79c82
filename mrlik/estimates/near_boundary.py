"""Profile limits for the rows of a fit with random terms that are on or near a boundary.

There a quantity is far from normal even if the SDs are known. It is profiled with the SDs at their estimates,
and each arm is then lengthened in the ratio by which not knowing them lengthens the normal interval's.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from mrlik.engine.given_sds import GivenSds
from mrlik.engine.likelihood import Likelihood
from mrlik.estimates.confidence import PROFILE, UNCHECKED, ZERO_COUNT, Confidence, Intervals
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.intervals import intervals_of
from mrlik.estimates.region import Region
from mrlik.estimates.screening import moves_along
from mrlik.estimates.solved import Solved
from mrlik.estimates.targets import Scale

_DOUBT, _DOUBT_WITH_EFFECTS = 0.5, 1.5
"""In the logits of `screening`. The normal prior of an effect keeps what reads it nearer to normal."""


class _SolvedGivenSds(Solved):
    @cached_property
    def likelihood(self) -> Likelihood:
        assert self.solution.spread is not None
        return GivenSds(Likelihood(self.space, self.histories), self.solution.spread.sd * self.space.units)

    @cached_property
    def is_regular(self) -> bool:
        """The solution's covariance is not the inverse of this likelihood's Hessian."""
        return False


class NearBoundary:
    """It keeps the limits that it has found."""

    def __init__(self, solved: Solved) -> None:
        self._solved = solved

    @cached_property
    def _region(self) -> Region:
        return Region(_SolvedGivenSds(self._solved.design, self._solved.solution))

    @np.errstate(all="ignore")
    def _rows_in_doubt(self, estimates: Estimates, deviate: float) -> np.ndarray:
        space, solution = self._solved.space, self._solved.solution
        fixed = slice(space.n_fixed)
        of_fixed = estimates.jacobian[:, fixed]
        reads_effects = estimates.jacobian[:, space.n_fixed :].any(axis=1)
        in_logits = space.to_logits @ space.to_theta[fixed] @ solution.basis[:, fixed]
        doubt = deviate * moves_along(of_fixed, solution.covariance[fixed, fixed], in_logits)
        is_in_doubt = doubt >= np.where(reads_effects, _DOUBT_WITH_EFFECTS, _DOUBT)
        is_an_effect = reads_effects & ~of_fixed.any(axis=1)
        return np.flatnonzero((is_in_doubt | (estimates.status != "ok")) & ~is_an_effect)

    def mended(
        self, normal: Intervals, given_sds: Estimates, ratios: np.ndarray, chat: float, confidence: Confidence
    ) -> Intervals:
        """`ratios` are [side, row]: the arms of the `normal` intervals over what they are `given_sds`."""
        rows = self._rows_in_doubt(given_sds, confidence.z * np.sqrt(chat))
        if self._solved.space.needs_barrier or not len(rows):
            return normal
        found = intervals_of(self._region, given_sds.take(rows), chat, confidence, screened=False)
        limits, roots, method = normal.limits.copy(), normal.roots.copy(), normal.method.copy()
        for place, row in enumerate(rows):
            if found.method[place] in (PROFILE, ZERO_COUNT):
                scale = Scale(given_sds.scale[row], given_sds.least[row])
                arms = zip(found.limits[:, place], ratios[:, row], strict=True)
                limits[:, row] = [_lengthened(scale, given_sds.value[row], *arm) for arm in arms]
                roots[:, row] = found.roots[:, place]
            if found.method[place] in (PROFILE, ZERO_COUNT, UNCHECKED):
                method[row] = found.method[place]
        cautions = tuple(dict.fromkeys([*normal.cautions, *found.cautions]))
        return replace(normal, limits=limits, roots=roots, method=method, cautions=cautions)


def _lengthened(scale: Scale, value: float, limit: float, ratio: float) -> float:
    centre, end = scale.u_of(value), scale.u_of(limit)
    if not (ratio > 1 and np.isfinite([centre, end, ratio]).all()):
        return limit
    return scale.value_at(centre + ratio * (end - centre))
