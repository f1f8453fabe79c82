"""The Laplace approximation to the likelihood with the random effects integrated out.

Write the effects as u = S v, where v is standard normal and the diagonal S holds each one's SD. With f minus
the log likelihood and H its Hessian in u, minus the log of the marginal likelihood is about

    f(beta, S v) + v'v / 2 + log|A| / 2,    A = I + S H S,

at the *mode*: the v that makes the first two terms least. This is smooth and even in each SD, so 0 needs no
constraint. Its arguments are the *outer* coordinates: the fixed ones of the `Space`, and then the SDs.

The gradient allows for the way that the mode and H move with those, as in TMB (Kristensen et al. 2016).
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrlik.engine.bordered import Factored, Pattern
from mrlik.engine.determinant import determinant, is_trusted
from mrlik.engine.effect_derivatives import AtTheta, EffectDerivatives
from mrlik.engine.likelihood import Likelihood

_AT_THE_MODE, _ON_A_SHOULDER = 1e-5, 1e-8
"""Newton's step in v. What it would change in the objective is allowed for. The gradient is out in proportion
to it, which a shoulder magnifies.
"""
_MOST_STEPS, _MOST_HALVINGS = 60, 30
_LONGEST_STEP = 3.0
"""Logits. A longer one could leap to where the likelihood has no slope."""
_ROUNDING = 1e-13
"""As a share of the objective. The last steps gain less than this, so they need only do no more harm."""
_FIRST_DAMPING, _DAMPING_FACTOR = 0.5, 4
_FAR_WORSE = 1.0
"""In log likelihood: far more than the allowance for the last step, which `is_far_worse` leaves out."""
_POINTS_KEPT = 6


@dataclass(frozen=True, eq=False)
class Point:
    """The approximation at some outer coordinates."""

    outer: np.ndarray
    theta: np.ndarray
    """The fixed coordinates, and the effects at their mode."""
    objective: float
    gradient: np.ndarray
    of_determinant: float
    determinant_slopes: np.ndarray
    """The parts of the `objective` and of the `gradient` that are from log|A|."""
    is_on_a_shoulder: bool
    """Whether the approximation is poor here; see `engine.determinant`."""
    mode: np.ndarray
    mode_slopes: np.ndarray
    """[effect, outer coordinate]"""
    theta_slopes: np.ndarray
    """[coordinate, outer coordinate]"""
    scale: np.ndarray
    """[effect]: S."""
    hessian: np.ndarray
    """The entries of H."""
    factored: Factored
    """A, whose inverse is the covariance of v given the data and the outer coordinates."""
    force_slopes: np.ndarray
    """[effect, outer coordinate]: of f's gradient in the effects, as it follows the mode."""
    trace_slopes: np.ndarray
    """[effect]: of log|A|, by way of H alone."""
    through_effects: np.ndarray
    """What the effects add to f's Hessian in the fixed coordinates, to give that of the first two terms."""


class _AtMode(NamedTuple):
    mode: np.ndarray
    step: np.ndarray
    """Newton's, which is too short to take."""
    objective: float
    """The first two terms."""
    derivatives: AtTheta
    """Of f."""
    factored: Factored


class Laplace:
    """It keeps the last few points, from which it foresees the next mode."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.space, self.derivatives = likelihood.space, EffectDerivatives(likelihood)
        self.n_fixed, self._term = self.space.n_fixed, self.space.term_of_effect
        self._members = self._term[:, None] == np.arange(len(self.space.units))
        self._recent: deque[Point] = deque(maxlen=_POINTS_KEPT)

    def keep_only(self, *points: Point) -> None:
        """The effects can have several modes, and each search keeps to that of the nearest point it knows."""
        self._recent = deque(points, maxlen=_POINTS_KEPT)

    def at(self, outer: np.ndarray, near: Point | None = None) -> Point | None:
        """None where there is no mode, as when it would break a constraint."""
        near = near or min(self._recent, key=lambda point: np.abs(point.outer - outer).sum(), default=None)
        if near and np.array_equal(near.outer, outer):
            return near
        found = self._search(outer, self._foreseen(near, outer)) if near else None
        return self._kept(outer, found or self._search(outer, np.zeros(len(self._term))))

    def at_theta(self, theta: np.ndarray, sds: np.ndarray) -> Point | None:
        """From a solution, whose effects are at the mode already."""
        outer, scale = np.append(theta[: self.n_fixed], sds), sds[self._term]
        return self._kept(outer, self._search(outer, theta[self.n_fixed :] / np.where(scale != 0, scale, 1)))

    def is_far_worse(self, outer: np.ndarray, point: Point) -> bool:
        """Than a point near it. This spares the gradient."""
        found = self._search(outer, self._foreseen(point, outer))
        return bool(
            found and found.objective + determinant(found.factored).log / 2 > point.objective + _FAR_WORSE
        )

    def beside(self, point: Point, outer: np.ndarray) -> Point | None:
        """So near to another that the mode is where it is foreseen."""
        found = self._search(outer, self._foreseen(point, outer), is_at_mode=True)
        return self._point(outer, found) if found else None

    def _foreseen(self, near: Point, outer: np.ndarray) -> np.ndarray:
        """The effects of a term whose SD is 0 have nothing to move them from 0."""
        mode = near.mode + near.mode_slopes @ (outer - near.outer)
        return np.where(outer[self.n_fixed :][self._term] == 0, 0.0, mode)

    def _kept(self, outer: np.ndarray, found: _AtMode | None) -> Point | None:
        point = self._point(outer, found) if found else None
        if point is None or not np.isfinite(point.gradient).all():
            return None
        self._recent.append(point)
        return point

    def _search(self, outer: np.ndarray, mode: np.ndarray, is_at_mode: bool = False) -> _AtMode | None:
        """Newton's method with step halving."""
        fixed, scale = outer[: self.n_fixed], outer[self.n_fixed :][self._term]

        def penalised(mode: np.ndarray) -> tuple[float, AtTheta]:
            here = self.derivatives.at(np.append(fixed, scale * mode))
            return here.value.objective + mode @ mode / 2, here

        pattern, (objective, here) = self.derivatives.pattern, penalised(mode)
        for _ in range(_MOST_STEPS if np.isfinite(objective) else 0):
            if not np.isfinite(here.hessian).all():
                return None
            factored, is_definite = _damped(pattern, pattern.scaled(here.hessian, scale))
            step = -factored.solve(scale * here.value.gradient[self.n_fixed :] + mode)
            length = np.abs(step).max()
            if is_at_mode or length < _ON_A_SHOULDER or (length < _AT_THE_MODE and is_trusted(factored)):
                return _AtMode(mode, step, objective, here, factored) if is_definite else None
            step /= max(np.abs(scale * step).max() / _LONGEST_STEP, 1)
            for _ in range(_MOST_HALVINGS):
                there = penalised(mode + step)
                if there[0] <= objective + _ROUNDING * max(abs(objective), 1):
                    break
                step /= 2
            else:
                return None
            mode, (objective, here) = mode + step, there
        return None

    def _point(self, outer: np.ndarray, found: _AtMode) -> Point:
        mode, step, objective, here, factored = found
        n_fixed, scale = self.n_fixed, outer[self.n_fixed :][self._term]
        pattern, gradient, across = factored.pattern, here.value.gradient, self.derivatives.across(here)
        hessian, of_a = pattern.matrix(here.hessian), determinant(factored)

        # Were v held, each SD would move the effects along a column of `by_sd`.
        by_sd, of_effects = self._members * mode[:, None], gradient[n_fixed:]
        pushes = np.hstack([across, hessian @ by_sd])
        pulls = scale[:, None] * pushes
        pulls[:, n_fixed:] += self._members * of_effects[:, None]
        mode_slopes = -factored.solve(pulls)
        theta_slopes = np.vstack([np.eye(n_fixed, len(outer)), scale[:, None] * mode_slopes])
        theta_slopes[n_fixed:, n_fixed:] += by_sd
        through_effects = pulls.T @ mode_slopes
        through_effects[n_fixed:] += by_sd.T @ pushes
        through_effects[:n_fixed, n_fixed:] += across.T @ by_sd

        by_theta, by_scale = np.zeros(self.space.size), np.zeros(len(scale))
        for times, part in of_a.slope_parts:
            by_theta += times * self.derivatives.slopes_of_trace(here, part, scale)
            by_scale += times * pattern.row_sums(here.hessian * part * scale[pattern.column])
        determinant_slopes = by_theta @ theta_slopes / 2
        determinant_slopes[n_fixed:] += by_scale @ self._members
        by_mode = scale * of_effects + mode
        slopes = np.append(gradient[:n_fixed], of_effects @ by_sd) + by_mode @ mode_slopes
        of_determinant = (of_a.log + by_theta[n_fixed:] @ (scale * step)) / 2
        return Point(
            outer=outer,
            theta=here.theta,
            objective=objective + by_mode @ step / 2 + of_determinant,
            gradient=slopes + determinant_slopes,
            of_determinant=of_determinant,
            determinant_slopes=determinant_slopes,
            is_on_a_shoulder=of_a.is_replaced,
            mode=mode,
            mode_slopes=mode_slopes,
            theta_slopes=theta_slopes,
            scale=scale,
            hessian=here.hessian,
            factored=factored,
            force_slopes=pushes + hessian @ (scale[:, None] * mode_slopes),
            trace_slopes=by_theta[n_fixed:],
            through_effects=through_effects,
        )


def _damped(pattern: Pattern, curvature: np.ndarray) -> tuple[Factored, bool]:
    """I + `curvature`, damped if need be; and whether it needed none."""
    damping = 0.0
    while True:
        try:
            return Factored(pattern, curvature, 1 + damping), not damping
        except np.linalg.LinAlgError:
            damping = max(_DAMPING_FACTOR * damping, _FIRST_DAMPING)
