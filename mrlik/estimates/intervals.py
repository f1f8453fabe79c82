"""The intervals of one fit's estimates: which rows keep Wald's, and which get a profile."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mrlik import progress
from mrlik.engine.threads import one_blas_thread
from mrlik.estimates.confidence import (
    DEFAULT_CONFIDENCE,
    PROFILE,
    UNCHECKED,
    ZERO_COUNT,
    Confidence,
    Intervals,
    wald_intervals,
)
from mrlik.estimates.counts import is_ceiling, with_counts
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.region import Limit, Limits, Region, Request
from mrlik.estimates.screening import doubt, doubt_of_counts
from mrlik.estimates.solved import Solved
from mrlik.estimates.targets import Scale

_NO_DOUBT, _SLIGHT_DOUBT = 0.25, 0.5
"""In the logits of `screening`. Below the first a Wald interval is as good as the profile. Below the second
it still covers over 92% at the 95% level, so it is checked only if that is cheap.
"""
_MOST_WORK, _MOST_WORK_FOR_SLIGHT_DOUBT = 2e9, 1e8
"""Counted nanoseconds for one table under "auto". The rows most in doubt are taken first."""
_SHORTEST, _LONGEST = 0.9, 1.15
"""Each arm of a Wald interval that is kept, as a share of the profile's. At 95% neither tail is above 4%."""
_MISSED_OPTIMUM = 0.01
"""In -2logL. A fit that stops on its way to a boundary is short by far less."""


def intervals_of(
    region: Region,
    estimates: Estimates,
    chat: float,
    confidence: Confidence,
    doubts: np.ndarray | None = None,
) -> Intervals:
    """`doubts` take the place of those from `screening`."""
    table, solved = _Table(region, estimates, chat, confidence), region.solved
    # What these data happen not to determine has an interval, which may be its whole range.
    has_none = (
        np.isin(estimates.status, ("fixed", "invalid")) | estimates.on_a_ridge | np.isnan(estimates.value)
    )
    if confidence.method == "wald" or not solved.solution.converged or has_none.all():
        return table.intervals
    wald_methods = table.intervals.method.copy()
    with one_blas_thread(), progress.shown(solved.model.name, "intervals"):
        if confidence.method == "auto":
            table.check(~has_none, doubts)
        else:
            for row in np.flatnonzero(~has_none).tolist():
                table.profile(row)
    has_profiles = (table.intervals.method != wald_methods).any()
    cautions = cautions_of_other_optima(solved, chat, confidence) if has_profiles else []
    if region.shortfall > _MISSED_OPTIMUM:
        cautions.append(
            f"The search for intervals met a point whose -2logL is {region.shortfall:.2f} below that of "
            f'"{solved.model.name}". Refit it with more starts.'
        )
    return replace(table.intervals, cautions=tuple(cautions))


def cautions_of_other_optima(solved: Solved, chat: float, confidence: Confidence) -> list[str]:
    """The search along a profile stays on the slopes of the best optimum."""
    logliks = [loglik for loglik, _ in solved.solution.optima]
    rise = 2 * (logliks[0] - logliks[1]) / chat if len(logliks) > 1 else math.inf
    if rise >= confidence.z**2:
        return []
    return [
        f'"{solved.model.name}" has another optimum within the cut-off (-2logL higher by {rise:.2f}), '
        "so the confidence set may have a second piece, which this profile does not reach."
    ]


def _request(chat: float, confidence: Confidence) -> Request:
    """A count of zero has the exact one-sided limit, at which its chance is 1 - level.

    At 95% that is the rule of three. The profile's limit, 1.92 events, would miss a true mean of two events
    in one study of seven.
    """
    is_auto = confidence.method == "auto"
    exact = -chat * math.log1p(-confidence.level) if is_auto else None
    return Request(chat * confidence.z**2 / 2, exact, chat * DEFAULT_CONFIDENCE.z**2 / 2, thrifty=is_auto)


class _Table:
    """Its `intervals` begin as Wald's, and are replaced row by row."""

    def __init__(self, region: Region, estimates: Estimates, chat: float, confidence: Confidence) -> None:
        self._estimates, self._chat, self._confidence = estimates, chat, confidence
        self._limits = Limits(region, estimates.given_data(), _request(chat, confidence))
        self.intervals = wald_intervals(estimates, chat, confidence)

    def check(self, wanted: np.ndarray, doubts: np.ndarray | None) -> None:
        """Profile the rows that are in doubt, as far as the work allows."""
        deviate = self._confidence.z * math.sqrt(self._chat)
        doubts = doubt(self._limits, deviate) if doubts is None else doubts
        is_count_in_doubt = ~(doubt_of_counts(self._estimates, deviate) < _NO_DOUBT)
        rows = np.flatnonzero(wanted & ((doubts >= _NO_DOUBT) | is_count_in_doubt))
        rows = rows[np.argsort(-doubts[rows], kind="stable")]
        for row in rows[doubts[rows] >= _SLIGHT_DOUBT]:
            if self._limits.work < _MOST_WORK:
                self.profile(row)
            else:
                self.intervals.method[row] = UNCHECKED
        most_work = self._limits.work + _MOST_WORK_FOR_SLIGHT_DOUBT
        for row in rows[doubts[rows] < _SLIGHT_DOUBT]:
            if doubts[row] >= _NO_DOUBT and self._limits.work < most_work:
                self.profile(row)
            elif is_count_in_doubt[row]:
                self._put(row, *self._wald_limits_of_parameters(row))

    def profile(self, row: int) -> None:
        progress.stage(f"the interval of row {row + 1}")
        self._put(row, self._limits.of(row, -1), self._limits.of(row, 1))

    def _wald_limits_of_parameters(self, row: int) -> list[Limit]:
        own = self._limits.estimates.take(np.array([row]))
        wald = wald_intervals(replace(own, se=own.se_of_parameters), self._chat, self._confidence)
        return [Limit(limit, 1.0) for limit in wald.limits[:, 0]]

    def _put(self, row: int, lower: Limit, upper: Limit) -> None:
        """In place of the row's Wald interval, unless that will do."""
        own, intervals, z = self._limits.estimates, self.intervals, self._confidence.z
        found, value = np.array([lower.value, upper.value]), own.value[row]
        if np.isnan(found).any():
            intervals.method[row] = UNCHECKED
            return
        counted = own.counted[row]
        floor = np.nan if is_ceiling(counted, value, found) else counted
        scale = Scale(own.scale[row], np.fmax(own.least[row], floor))
        # Where the estimate is infinite, the count is a trifle beside the doubt in the parameters.
        variance = max(own.count_variance[row], own.variance_given_data[row])
        if (variance or not np.isnan(counted)) and not own.infinite[row]:
            cutoff, of_catch = self._chat * z**2, not own.variance_given_data[row]
            found = with_counts(value, found, variance, counted, cutoff, of_catch=of_catch)
            found = found.clip(*scale.bounds)
        if self._estimates.surplus[row]:
            value = self._estimates.value[row]
            found = np.array([min(found[0], value), max(found[1], value)])
        is_cut_short = min(lower.share, upper.share) < 1
        may_keep_wald = self._confidence.method == "auto" and not is_cut_short
        if may_keep_wald and _is_near(scale, value, intervals.limits[:, row], found):
            return
        intervals.limits[:, row], intervals.roots[:, row] = found, z * np.sqrt([lower.share, upper.share])
        intervals.method[row] = ZERO_COUNT if lower.is_of_zero_count or upper.is_of_zero_count else PROFILE


def _is_near(scale: Scale, value: float, wald: np.ndarray, profile: np.ndarray) -> bool:
    for own, other in zip(wald, profile, strict=True):
        arm, sound_arm = (abs(scale.u_of(limit) - scale.u_of(value)) for limit in (own, other))
        if not (math.isfinite(arm) and _SHORTEST * sound_arm <= arm <= _LONGEST * sound_arm):
            return False
    return True
