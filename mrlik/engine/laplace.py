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
from scipy.linalg.lapack import dpotrf, dpotrs

from mrlik.engine.determinant import determinant
from mrlik.engine.effect_derivatives import EffectDerivatives
from mrlik.engine.likelihood import Likelihood

_AT_THE_MODE = 1e-8
"""Newton's step in v. The determinant is out in proportion to it."""
_MOST_STEPS, _MOST_HALVINGS = 60, 30
_LONGEST_STEP = 3.0
"""Logits. A longer one could leap to where the likelihood has no slope."""
_ROUNDING = 1e-13
"""As a share of the objective. The last steps gain less than this, so they need only do no more harm."""
_FIRST_DAMPING, _DAMPING_FACTOR = 0.5, 4
_NUDGE = 1e-3
"""Of the outer coordinates, over which the slope of the determinant is differenced."""
_SHARE_OF_AN_AXIS = 0.3
_POINTS_KEPT = 3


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
    inverse: np.ndarray
    """Of A, so the covariance of v given the data and the outer coordinates."""
    through_effects: np.ndarray
    """What the effects add to f's Hessian in the fixed coordinates, to give that of the first two terms."""


class _AtMode(NamedTuple):
    mode: np.ndarray
    theta: np.ndarray
    objective: float
    """The first two terms."""
    gradient: np.ndarray
    """Of f."""
    across: np.ndarray
    """[effect, fixed coordinate] of f's Hessian."""
    hessian: np.ndarray
    factor: np.ndarray
    """Cholesky's, of A."""


class Laplace:
    """It keeps the last few points, from which it foresees the next mode."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.space, self._derivatives = likelihood.space, EffectDerivatives(likelihood)
        self.n_fixed, self._term = self.space.n_fixed, self.space.term_of_effect
        self._members = self._term[:, None] == np.arange(len(self.space.units))
        self._recent: deque[Point] = deque(maxlen=_POINTS_KEPT)

    def at(self, outer: np.ndarray, near: Point | None = None) -> Point | None:
        """None where there is no mode, as when it would break a constraint."""
        near = near or min(self._recent, key=lambda point: np.abs(point.outer - outer).sum(), default=None)
        if near and np.array_equal(near.outer, outer):
            return near
        found = self._search(outer, _foreseen(near, outer)) if near else None
        return self._kept(outer, found or self._search(outer, np.zeros(len(self._term))))

    def at_theta(self, theta: np.ndarray, sds: np.ndarray) -> Point | None:
        """From a solution, whose effects are at the mode already."""
        outer, scale = np.append(theta[: self.n_fixed], sds), sds[self._term]
        return self._kept(outer, self._search(outer, theta[self.n_fixed :] / np.where(scale != 0, scale, 1)))

    def _kept(self, outer: np.ndarray, found: _AtMode | None) -> Point | None:
        point = self._point(outer, found) if found else None
        if point is None or not np.isfinite(point.gradient).all():
            return None
        self._recent.append(point)
        return point

    def _search(self, outer: np.ndarray, mode: np.ndarray, tolerance: float = _AT_THE_MODE) -> _AtMode | None:
        """Newton's method with step halving."""
        fixed, scale = outer[: self.n_fixed], outer[self.n_fixed :][self._term]

        def penalised(mode: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
            theta = np.append(fixed, scale * mode)
            here = self._derivatives.value(theta)
            return theta, here.objective + mode @ mode / 2, here.gradient

        theta, objective, gradient = penalised(mode)
        for _ in range(_MOST_STEPS if np.isfinite(objective) else 0):
            across, hessian = self._derivatives.hessian_of_effects(theta)
            if not np.isfinite(hessian).all():
                return None
            factor, is_definite = _cholesky(scale[:, None] * hessian * scale)
            step = -dpotrs(factor, scale * gradient[self.n_fixed :] + mode, lower=True)[0]
            if np.abs(step).max() < tolerance:
                return (
                    _AtMode(mode, theta, objective, gradient, across, hessian, factor)
                    if is_definite
                    else None
                )
            step /= max(np.abs(scale * step).max() / _LONGEST_STEP, 1)
            for _ in range(_MOST_HALVINGS):
                there = penalised(mode + step)
                if there[1] <= objective + _ROUNDING * max(abs(objective), 1):
                    break
                step /= 2
            else:
                return None
            mode, (theta, objective, gradient) = mode + step, there
        return None

    def _point(self, outer: np.ndarray, found: _AtMode) -> Point:
        mode, theta, objective, gradient, across, hessian, factor = found
        n_fixed, scale = self.n_fixed, outer[self.n_fixed :][self._term]
        of_a = determinant(factor)
        inverse = of_a.inverse

        # Were v held, each SD would move the effects along a column of `by_sd`.
        by_sd, of_effects = self._members * mode[:, None], gradient[n_fixed:]
        pushes = np.hstack([across, hessian @ by_sd])
        pulls = scale[:, None] * pushes
        pulls[:, n_fixed:] += self._members * of_effects[:, None]
        mode_slopes = -inverse @ pulls
        theta_slopes = np.vstack([np.eye(n_fixed, len(outer)), scale[:, None] * mode_slopes])
        theta_slopes[n_fixed:, n_fixed:] += by_sd
        through_effects = pulls.T @ mode_slopes
        through_effects[n_fixed:] += by_sd.T @ pushes
        through_effects[:n_fixed, n_fixed:] += across.T @ by_sd

        determinant_slopes = np.zeros(len(outer))
        for times, part in of_a.slope_parts:
            by_theta = self._derivatives.slopes_of_trace(theta, part, scale)
            determinant_slopes += times * by_theta @ theta_slopes / 2
            determinant_slopes[n_fixed:] += times * ((hessian * part) @ scale) @ self._members
        slopes = np.append(gradient[:n_fixed], of_effects @ by_sd) + (scale * of_effects + mode) @ mode_slopes
        return Point(
            outer=outer,
            theta=theta,
            objective=objective + of_a.log / 2,
            gradient=slopes + determinant_slopes,
            of_determinant=of_a.log / 2,
            determinant_slopes=determinant_slopes,
            is_on_a_shoulder=of_a.is_replaced,
            mode=mode,
            mode_slopes=mode_slopes,
            theta_slopes=theta_slopes,
            scale=scale,
            inverse=inverse,
            through_effects=through_effects,
        )

    def joint_hessian(self, point: Point) -> np.ndarray:
        """That of f, in all of theta."""
        return self._derivatives.hessian(point.theta)

    def penalised_hessian(self, point: Point) -> np.ndarray:
        """That of the first two terms, which is exact and cheap."""
        hessian = point.through_effects.copy()
        hessian[: self.n_fixed, : self.n_fixed] += self._derivatives.hessian_of_fixed(point.theta)
        return (hessian + hessian.T) / 2

    def rough_hessian(self, point: Point, of_sds: np.ndarray) -> np.ndarray:
        """With the determinant's curvature only in the SDs at some positions, where it matters most."""
        hessian = self.penalised_hessian(point)
        bends = self._determinant_bends(point, np.eye(len(hessian))[of_sds])
        hessian[of_sds] += bends
        hessian[: self.n_fixed, of_sds] += bends[:, : self.n_fixed].T
        return (hessian + hessian.T) / 2

    def hessian(self, point: Point) -> np.ndarray:
        """The determinant is differenced along the axes of the rest, so that a flat direction stays flat."""
        hessian = self.penalised_hessian(point)
        if not np.isfinite(hessian).all():
            return hessian
        axes = np.linalg.eigh(hessian)[1]
        bends = self._determinant_bends(point, axes.T)
        # The determinant bends sharply in a small SD, so there the difference is taken to both sides.
        of_sds = np.linalg.norm(axes[self.n_fixed :], axis=0) > _SHARE_OF_AN_AXIS
        bends[of_sds] = (bends[of_sds] - self._determinant_bends(point, -axes.T[of_sds])) / 2
        hessian += axes @ bends
        return (hessian + hessian.T) / 2

    def _determinant_bends(self, point: Point, directions: np.ndarray) -> np.ndarray:
        """[direction, outer coordinate]. So short a step leaves the mode where it is foreseen."""
        bends = np.full(directions.shape, np.nan)
        for bend, outer in zip(bends, point.outer + _NUDGE * directions, strict=True):
            if found := self._search(outer, _foreseen(point, outer), tolerance=np.inf):
                bend[:] = (self._point(outer, found).determinant_slopes - point.determinant_slopes) / _NUDGE
        return bends


def _foreseen(near: Point, outer: np.ndarray) -> np.ndarray:
    return near.mode + near.mode_slopes @ (outer - near.outer)


def _cholesky(curvature: np.ndarray) -> tuple[np.ndarray, bool]:
    """The lower factor of I + `curvature`, damped if need be; and whether it needed none."""
    damping = 0.0
    while True:
        matrix = curvature.copy()
        matrix.flat[:: len(matrix) + 1] += 1 + damping
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return factor, not damping
        damping = max(_DAMPING_FACTOR * damping, _FIRST_DAMPING)
