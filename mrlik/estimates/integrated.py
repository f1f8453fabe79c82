"""Intervals for a fit with random terms, which allow for their SDs being estimated.

Given the SDs, a quantity is about normal on its Wald scale. Its interval is that of the mixture of those
normals over an SD's restricted likelihood, under Jeffreys' prior. For the mean of a normal sample that is
Student's interval, and it stays open where an SD is estimated at 0. Each SD is taken in turn, and what they
add to the square of an arm is summed.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from mrlik import progress
from mrlik.engine.laplace import Laplace
from mrlik.engine.mixed import point_of
from mrlik.engine.sd_profile import SdProfile, SdProfiler
from mrlik.engine.threads import one_blas_thread
from mrlik.errors import MrlikError
from mrlik.estimates.confidence import (
    DEFAULT_CONFIDENCE,
    INTEGRATED,
    SIDES,
    Confidence,
    Intervals,
    wald_intervals,
)
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.near_boundary import NearBoundary
from mrlik.estimates.solved import Solved

_DEPTH, _BEYOND_THE_LIMIT = 6.0, 1.0
"""In log likelihood. A profile goes this deep, and so much deeper than any limit that is wanted of it."""
_HALVINGS = 30
_FINE_STEPS = 2001
_MISSED_OPTIMUM = 0.01
"""In -2logL."""


class Integration:
    """It keeps the profiles of the SDs, so that the tables of one fit share them."""

    def __init__(self, solved: Solved) -> None:
        self._solved, self._near_boundary = solved, NearBoundary(solved)
        self._last_rows: tuple[tuple[bytes, float], list[tuple[np.ndarray, ...]]] | None = None

    @cached_property
    def _profiler(self) -> SdProfiler:
        laplace = Laplace(self._solved.likelihood)
        estimate = point_of(laplace, self._solved.solution)
        if estimate is None:
            raise MrlikError('the random effects of this fit have no mode. Only ci = "wald" can be given.')
        return SdProfiler(laplace, estimate)

    @property
    def is_on_a_shoulder(self) -> bool:
        return self._profiler.estimate.is_on_a_shoulder

    @cached_property
    def _to_solution(self) -> np.ndarray:
        """A saved solution may have other coordinates than its likelihood has now."""
        return np.linalg.inv(self._solved.space.to_theta @ self._solved.solution.basis)

    def _profiles(self, chat: float, confidence: Confidence = DEFAULT_CONFIDENCE) -> list[SdProfile]:
        depth = max(_DEPTH, math.ceil(confidence.z**2 / 2 + _BEYOND_THE_LIMIT))
        with one_blas_thread(), progress.shown(self._solved.model.name, "intervals"):
            terms = range(len(self._solved.design.random_terms))
            return [self._profiler.profile(term, chat, depth) for term in terms]

    def _cautions(self, profiles: list[SdProfile]) -> tuple[str, ...]:
        highest = max(knot.marginal for profile in profiles for knot in profile.knots)
        shortfall, name = 2 * (highest - self._solved.solution.loglik), self._solved.model.name
        if shortfall <= _MISSED_OPTIMUM:
            return ()
        return (
            f'The search for intervals met a point whose -2logL is {shortfall:.2f} below that of "{name}". '
            "Refit it with more starts.",
        )

    def limits_of_sds(self, chat: float, confidence: Confidence) -> tuple[np.ndarray, tuple[str, ...]]:
        """[side, term], and any cautions."""
        fall, profiles = confidence.z**2 / 2, self._profiles(chat, confidence)
        limits = np.array([_limits(profile, chat * fall) for profile in profiles]).T
        return limits / self._solved.space.units, self._cautions(profiles)

    def intervals(self, estimates: Estimates, chat: float, confidence: Confidence) -> Intervals:
        is_ok = (estimates.status == "ok") & np.isfinite(estimates.jacobian).all(axis=1)
        given_sds, by_side = np.full(len(estimates), np.nan), np.tile(estimates.se, (2, 1))
        if np.isin(estimates.status, ("fixed", "invalid")).all():
            return wald_intervals(estimates, chat, confidence)
        profiles = self._profiles(chat, confidence)
        if is_ok.any():
            ok = estimates.take(np.flatnonzero(is_ok))
            given_sds[is_ok], by_side[:, is_ok] = self._errors(ok, chat, confidence.z)
        lower, upper = (wald_intervals(replace(estimates, se=own), chat, confidence) for own in by_side)
        normal = Intervals(
            np.array([lower.limits[0], upper.limits[1]]),
            lower.roots,
            np.where(is_ok, INTEGRATED, lower.method).astype(object),
            self._cautions(profiles),
        )
        widest = replace(estimates, se=by_side.max(axis=0))
        with np.errstate(all="ignore"):
            return self._near_boundary.mended(
                normal, widest, widest.se / given_sds, profiles, chat, confidence
            )

    def _errors(self, estimates: Estimates, chat: float, z: float) -> tuple[np.ndarray, np.ndarray]:
        """The SEs were the SDs known; and [side, row], those whose Wald limits are the integrated ones."""
        spread = self._solved.solution.spread
        assert spread is not None
        given_sds = estimates.se**2 - ((estimates.jacobian @ spread.moves) ** 2).sum(axis=1)
        plain = z**2 * chat * given_sds.clip(0)
        squares = np.tile(plain, (2, 1))
        for weights, shifts, added in self._components(estimates.jacobian, chat):
            ends = _quantiles(weights, shifts, np.sqrt(chat * (given_sds + added).clip(0)), z)
            squares += (SIDES * ends).clip(0) ** 2 - plain
        return np.sqrt(given_sds.clip(0)), np.sqrt(squares.clip(0) / chat) / z

    def _components(self, jacobian: np.ndarray, chat: float) -> list[tuple[np.ndarray, ...]]:
        """For each term: the knots' weights, and [knot, row] of what they add to a value and its variance.

        An average asks for the same rows at several levels, so the last are kept.
        """
        key = jacobian.tobytes(), chat
        if self._last_rows is None or self._last_rows[0] != key:
            profiler, jacobian = self._profiler, jacobian @ self._to_solution
            estimate = profiler.estimate
            at_estimate = profiler.variances(jacobian, np.abs(estimate.outer[self._solved.space.n_fixed :]))
            self._last_rows = (
                key,
                [
                    (
                        _weights(profile, chat),
                        np.array([jacobian @ (knot.theta - estimate.theta) for knot in profile.knots]),
                        np.array([profiler.variances(jacobian, knot.sds) for knot in profile.knots])
                        - at_estimate,
                    )
                    for profile in self._profiles(chat)
                ],
            )
        return self._last_rows[1]


def _places_and_heights(profile: SdProfile) -> tuple[np.ndarray, np.ndarray]:
    places, heights = np.array([(knot.place, knot.restricted) for knot in profile.knots]).T
    return places, heights - heights.max()


def _weights(profile: SdProfile, chat: float) -> np.ndarray:
    """By the trapezoid rule."""
    places, heights = _places_and_heights(profile)
    gaps = np.diff(places)
    weights = np.exp(heights / chat) * (np.append(gaps, 0) + np.append(0, gaps) if len(gaps) else 1)
    return np.asarray(weights / weights.sum())


def _limits(profile: SdProfile, fall: float) -> tuple[float, float]:
    """0 or infinity on a side where the profile never falls so far."""
    from scipy.interpolate import CubicSpline

    places, heights = _places_and_heights(profile)
    if len(places) == 1:
        return 0.0, math.inf
    fine = np.linspace(places[0], places[-1], _FINE_STEPS)
    curve = CubicSpline(places, heights)(fine)
    inside = np.flatnonzero(curve >= curve.max() - fall)
    return (
        profile.sd_at(fine[inside[0]]) if inside[0] else 0.0,
        profile.sd_at(fine[inside[-1]]) if inside[-1] < len(fine) - 1 else math.inf,
    )


@np.errstate(all="ignore")
def _quantiles(weights: np.ndarray, means: np.ndarray, sds: np.ndarray, z: float) -> np.ndarray:
    """[side, row] of mixtures of normals, which are [component, row]. They lie among the components'."""
    from scipy.special import ndtr

    own = means[:, None] + SIDES * z * sds[:, None]
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = np.tensordot(weights, ndtr(np.nan_to_num((middle - means[:, None]) / sds[:, None])), axes=1)
        is_low = below < ndtr(SIDES * z)
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return (low + high) / 2
