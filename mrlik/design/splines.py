"""The columns of a smooth: a cubic P-spline (Eilers and Marx 1996) in the form of a random effect.

The B-splines have equally spaced knots, and the penalty is the sum of squares of the second differences of
their coefficients. It leaves a straight line free, which the formula has among its fixed terms. Each other
eigenvector of the penalty, divided by the root of its eigenvalue, is one `Curve`, and the penalty is then the
plain sum of squares of their coefficients (Wood 2017, section 5.8).

The curves are cleared of the straight line over the data, and scaled so that the SD of their coefficients is
the typical departure from that line, on the link scale.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrlik.design.formulas import FEWEST_SPLINES, Smooth
from mrlik.errors import MrlikError

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

_DEGREE = 3
_USUAL_SIZE = 10
_SAME_PLACE = 9
"""Decimals of the range to which two values must agree to count as one."""
_BULK, _FEWEST_PIECES_FOR_THE_BULK = 0.9, 1.5
"""The middle share of the values, and how many of the spline's pieces it should span."""


@dataclass(frozen=True)
class Curve:
    """A sum of B-splines. Past its ends it goes on straight, or begins again if it is cyclic."""

    number: int
    low: float
    high: float
    is_cyclic: bool
    coefficients: tuple[float, ...]

    @cached_property
    def _spline(self) -> BSpline:
        return _spline(np.array(self.coefficients), self.is_cyclic)

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        place = (np.asarray(values, float) - self.low) / (self.high - self.low)
        place = np.where(np.isfinite(place), place, np.nan)
        if self.is_cyclic:
            return np.asarray(self._spline(place % 1))
        inside = np.clip(place, 0, 1)
        return np.asarray(self._spline(inside) + (place - inside) * self._spline(inside, 1))

    def __str__(self) -> str:
        return f"s{self.number}"


def _spline(coefficients: np.ndarray, is_cyclic: bool) -> BSpline:
    """On [0, 1]. In a cycle the last B-splines are the first again."""
    from scipy.interpolate import BSpline

    if is_cyclic:
        coefficients = np.concatenate([coefficients, coefficients[:_DEGREE]])
    pieces = len(coefficients) - _DEGREE
    return BSpline(np.arange(-_DEGREE, pieces + _DEGREE + 1) / pieces, coefficients, _DEGREE)


def curves_for(smooth: Smooth, covariate: str, values: np.ndarray, weights: np.ndarray) -> tuple[Curve, ...]:
    """`values` are those that the `covariate` has in the data, and `weights` how many times each counts."""
    known = np.isfinite(values)
    values, weights = values[known], weights[known] / weights[known].sum()
    is_cyclic, low = bool(smooth.period), float(values.min(initial=np.inf))
    high = float(values.max(initial=-np.inf)) if isinstance(smooth.period, bool) else low + smooth.period
    place = (values - low) / (high - low or 1)
    rounded = np.round(place % 1 if is_cyclic else place, _SAME_PLACE)
    size = _size(smooth, covariate, distinct=len(np.unique(rounded % 1 if is_cyclic else rounded)))

    basis = _spline(np.eye(size), is_cyclic)(place % 1 if is_cyclic else place)
    free, penalised = _split_by_the_penalty(size, is_cyclic)
    root = np.sqrt(weights)[:, None]
    penalised = penalised - free @ np.linalg.lstsq(root * basis @ free, root * basis @ penalised)[0]
    penalised /= np.linalg.norm(root * basis @ penalised)
    return tuple(
        Curve(number, low, high, is_cyclic, tuple(own.tolist())) for number, own in enumerate(penalised.T, 1)
    )


def cautions_about(
    smooth: Smooth, covariate: str, curve: Curve, values: np.ndarray, weights: np.ndarray
) -> Iterator[str]:
    """`curve` is any of those from `curves_for`."""
    known = np.isfinite(values)
    values, weights = values[known], weights[known]
    if smooth.period is True and not (values % 1).any():
        yield (
            f"{covariate} = {curve.low:g} and {curve.high:g} are taken as the same point of the cycle. If "
            f"one follows the other, write cyclic={curve.high - curve.low + 1:g}."
        )
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    low, high = values[order][np.searchsorted(shares, [(1 - _BULK) / 2, (1 + _BULK) / 2])]
    pieces = len(curve.coefficients) - _DEGREE
    is_lopsided = (high - low) / (curve.high - curve.low) < min(_FEWEST_PIECES_FOR_THE_BULK / pieces, 1 / 2)
    if is_lopsided and not curve.is_cyclic:
        yield (
            f"{_BULK:.0%} of the values lie from {low:g} to {high:g}, but the knots are spread from "
            f"{curve.low:g} to {curve.high:g}, so the curve can hardly bend where the data are. Check the "
            "outliers, or smooth a logarithm."
        )


def _size(smooth: Smooth, covariate: str, distinct: int) -> int:
    if distinct < FEWEST_SPLINES:
        raise MrlikError(
            f"a smooth needs at least {FEWEST_SPLINES} distinct values, and {covariate} has {distinct}. "
            f"Use it as a number, or as a factor with C({covariate})."
        )
    if smooth.size and smooth.size > distinct:
        raise MrlikError(f"{covariate} has {distinct} distinct values, so k cannot be {smooth.size}.")
    return smooth.size or min(_USUAL_SIZE, distinct)


def _split_by_the_penalty(size: int, is_cyclic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each [B-spline, column]: the coefficients that the penalty leaves free, and the rest, scaled by it.

    A saved fit needs the same columns on every machine. So each eigenvector's sign is set, and those of a
    cycle, whose eigenvalues come in pairs, are written out.
    """
    identity = np.eye(size)
    if is_cyclic:
        angles = 2 * np.pi * np.outer(np.arange(size), np.arange(1, size)) / size
        waves = (np.cos(angles) + np.sin(angles)) / np.sqrt(size)
        return np.ones((size, 1)), waves / (2 - 2 * np.cos(angles[1]))
    eigenvalues, axes = np.linalg.eigh(np.diff(identity, 2, axis=0).T @ np.diff(identity, 2, axis=0))
    eigenvalues, axes = eigenvalues[2:], axes[:, 2:]
    line = np.column_stack([np.ones(size), np.arange(size)])
    return line, axes * np.sign(axes[0]) / np.sqrt(eigenvalues)
