"""Hessians of the Laplace approximation, in the outer coordinates and the symbols of `engine.laplace`.

With subscripts for derivatives that follow the mode, and Z for the inverse of A, that of log|A| is

    tr(Z A_ij) - tr(Z A_i Z A_j).

A_ij needs the mode's second derivatives, v_ij. They solve A v_ij = -b_ij, which comes of differentiating the
mode's equation twice. Only their product with S t is wanted, where t is the slope of log|A| in the effects.
That is -b_ij times the *push* Z S t, so one solution serves every i and j.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mrlik.engine.higher_derivatives import higher_derivatives
from mrlik.engine.laplace import Laplace, Point
from mrlik.engine.valley import STEEP

_NUDGE = 1e-3
"""Of the outer coordinates, over which the slope of the determinant is differenced."""
_SHARE_OF_AN_AXIS = 0.3
_NARROW = 0.6
"""Logits. Where a term's effects have a smaller SD given the data, the changes in H hardly affect a step."""
_SAME_FOR_A_STEP = 0.03
"""Within so many logits, or this share of an SD below 1, a quick Hessian serves again."""


class Whole(NamedTuple):
    penalised: np.ndarray
    """That of the first two terms."""
    marginal: np.ndarray


class Hessians:
    """It keeps the last quick one and the last whole one."""

    def __init__(self, laplace: Laplace) -> None:
        self.laplace, self._derivatives, self._n_fixed = laplace, laplace.derivatives, laplace.n_fixed
        position = laplace.n_fixed + laplace.space.term_of_effect
        self._scale_slopes = 1.0 * (
            position[:, None] == np.arange(laplace.n_fixed + len(laplace.space.units))
        )
        """[effect, outer coordinate]"""
        self._quick: tuple[np.ndarray, np.ndarray] | None = None
        self._whole: tuple[Point, Whole] | None = None

    def quick_will_do(self, point: Point) -> bool:
        factored, term = point.factored, self.laplace.space.term_of_effect
        variances = point.scale**2 * factored.inverse[factored.pattern.diagonal]
        is_narrow = np.bincount(term, variances) <= _NARROW**2 * np.bincount(term)
        return bool(is_narrow.all()) and not point.is_on_a_shoulder

    def quick(self, point: Point) -> np.ndarray:
        """As if H stayed as it is, so that the determinant needs no kernel."""
        reach = _SAME_FOR_A_STEP * np.abs(point.scale).min(initial=1)
        if self._quick and np.abs(point.outer - self._quick[0]).max() <= reach:
            return self._quick[1]
        hessian, of_sds = self._penalised(point), slice(self._n_fixed, None)
        scale_slopes = self._scale_slopes[:, of_sds]
        unchanged = np.zeros((len(point.hessian), scale_slopes.shape[1]))
        hessian[of_sds, of_sds] += _by_first_derivatives(point, scale_slopes, unchanged) / 2
        # Along a valley the curvature is slight, and changes by more than itself over the shortest step.
        is_steep = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > STEEP
        self._quick = (point.outer, hessian) if is_steep else None
        return hessian

    def rough(self, point: Point, of_sds: np.ndarray) -> np.ndarray:
        """With the determinant's curvature only in the SDs at some positions, where it matters most."""
        hessian, bends = self._penalised(point), self._bends(point, np.eye(len(point.outer))[of_sds])
        hessian[of_sds] += bends
        hessian[: self._n_fixed, of_sds] += bends[:, : self._n_fixed].T
        return _symmetric(hessian)

    def whole(self, point: Point) -> Whole:
        if self._whole and self._whole[0] is point:
            return self._whole[1]
        whole = self._differenced(point) if point.is_on_a_shoulder else self._derived(point)
        self._whole = point, whole
        return whole

    def _penalised(self, point: Point) -> np.ndarray:
        hessian = point.through_effects.copy()
        hessian[: self._n_fixed, : self._n_fixed] += self._derivatives.hessian_of_fixed(point.theta)
        return _symmetric(hessian)

    @np.errstate(all="ignore")
    def _derived(self, point: Point) -> Whole:
        push = point.factored.solve(point.scale * point.trace_slopes)
        higher = higher_derivatives(self._derivatives, point, push)
        penalised = _symmetric(np.vstack([higher.second, point.through_effects[self._n_fixed :]]))

        unpushed = point.trace_slopes - point.factored.pattern.matrix(point.hessian) @ (point.scale * push)
        by_mode = self._scale_slopes.T @ (
            unpushed[:, None] * point.mode_slopes - push[:, None] * point.force_slopes
        )
        of_log = _by_first_derivatives(point, self._scale_slopes, higher.third) + higher.fourth + 2 * by_mode
        return Whole(penalised, penalised + _symmetric(of_log) / 2)

    def _differenced(self, point: Point) -> Whole:
        """Along the axes of the first two terms, so that a flat direction stays flat."""
        penalised = self._penalised(point)
        if not np.isfinite(penalised).all():
            return Whole(penalised, penalised)
        axes = np.linalg.eigh(penalised)[1]
        bends = self._bends(point, axes.T)
        # The determinant bends sharply in a small SD, so there the difference is taken to both sides.
        of_sds = np.linalg.norm(axes[self._n_fixed :], axis=0) > _SHARE_OF_AN_AXIS
        bends[of_sds] = (bends[of_sds] - self._bends(point, -axes.T[of_sds])) / 2
        return Whole(penalised, _symmetric(penalised + axes @ bends))

    def _bends(self, point: Point, directions: np.ndarray) -> np.ndarray:
        """[direction, outer coordinate]: the changes in the determinant's slopes."""
        bends = np.full(directions.shape, np.nan)
        for bend, outer in zip(bends, point.outer + _NUDGE * directions, strict=True):
            if there := self.laplace.beside(point, outer):
                bend[:] = (there.determinant_slopes - point.determinant_slopes) / _NUDGE
        return bends


def _by_first_derivatives(point: Point, scale_slopes: np.ndarray, third: np.ndarray) -> np.ndarray:
    """The part of the Hessian of log|A| that needs only S_i and H_i S, which is `third`."""
    factored, pattern = point.factored, point.factored.pattern
    hessian, inverse = point.hessian[:, None], factored.inverse[:, None]
    left, right = point.scale[pattern.row, None], point.scale[pattern.column, None]
    left_slopes, right_slopes = scale_slopes[pattern.row], scale_slopes[pattern.column]
    slopes_of_a = hessian * (left_slopes * right + left * right_slopes) + left * third
    products = np.array([factored.between_inverses(own) @ slopes_of_a for own in slopes_of_a.T])
    by_scale = left_slopes.T @ (inverse * (hessian * right_slopes + 2 * third))
    return _symmetric(2 * by_scale - products)


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(matrix + matrix.T) / 2
