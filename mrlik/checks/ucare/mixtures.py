"""The test that some multinomial samples are mixtures of others (Pradel, Wintrebert and Gimenez 2003).

The last rows of a table are the bases, each with its own cell probabilities. Every row above them has a
weighted average of those probabilities, with its own weights.
"""

from __future__ import annotations

import numpy as np

from mrlik.checks.ucare.pooling import pool_mixtures
from mrlik.checks.ucare.scoring import NO_TEST, Score, without_empty_lines

STARTS = 12
MOST_CYCLES = 3_000
SLOPE_TOLERANCE = 1e-6
"""A fit ends when no move within the constraints promises this much log-likelihood."""

NEGLIGIBLE = 0.01
"""A cell with a smaller fitted count is left out of the statistic, which it would swamp."""

TINY = 1e-100
"""Keeps divisions and logarithms finite on a boundary."""

_FIRST_LONGEST = 4.0
"""The longest extrapolation allowed at first, in EM steps."""
_GROWTH, _SHRINKAGE = 2, 4
"""The limit rises to the first times a length that helped, or falls to one that failed over the second."""
_MOST_FALL = 10
"""An extrapolation divides no probability by more than this, and so leaves them all positive."""
_ROUNDING = 1e-13
"""Of the log-likelihood, for each animal."""


def score_mixtures(mixtures: np.ndarray, bases: np.ndarray) -> Score:
    """Pool, fit and score samples given as [row, cell] counts."""
    if not (bases.any(axis=1).all() and mixtures.any()):
        return NO_TEST
    n_bases = len(bases)
    table = without_empty_lines(pool_mixtures(np.vstack([mixtures, bases]), n_bases))
    df = (len(table) - n_bases) * (table.shape[1] - n_bases)
    if df <= 0:
        return NO_TEST
    fitted = fit_mixtures(table, n_bases)
    counted = fitted >= NEGLIGIBLE
    stat = table[counted] @ (table[counted] / fitted[counted] - 1)
    return Score(max(float(stat), 0.0), df, method="mixture")


def fit_mixtures(table: np.ndarray, n_bases: int) -> np.ndarray:
    """Maximum-likelihood fitted counts, by EM from several fixed starts: there can be local optima.

    Plain EM crawls towards the boundaries on which these optima often lie, so each pair of steps is
    extrapolated (Varadhan and Roland 2008), and the extrapolation kept only where it helps.
    """
    model = _MixtureModel(table, n_bases)
    points = model.starts()
    longest = np.full((STARTS, 1), _FIRST_LONGEST)
    for _ in range(MOST_CYCLES):
        points, longest = _extrapolated_cycle(model, points, longest)
        if model.steepest_slope(points).max() < SLOPE_TOLERANCE:
            break
    best = model.loglik(points).argmax()
    return table.sum(axis=1, keepdims=True) * model.probabilities(points)[best]


def _extrapolated_cycle(
    model: _MixtureModel, points: np.ndarray, longest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The next points, [start, parameter], and the next limit on the length of each one's extrapolation."""
    once = model.em_step(points)
    twice = model.em_step(once)
    step = once - points
    bend = twice - 2 * once + points
    natural = np.sqrt((step**2).sum(1, keepdims=True) / ((bend**2).sum(1, keepdims=True) + TINY))
    length = natural.clip(1, longest)
    leap = model.em_step(np.maximum(points + 2 * length * step + length**2 * bend, twice / _MOST_FALL))
    helps = (model.loglik(leap) >= model.loglik(twice) - _ROUNDING * model.table.sum())[:, None]
    longest = np.where(helps, np.maximum(longest, _GROWTH * length), np.maximum(length / _SHRINKAGE, 1))
    return np.where(helps, leap, twice), longest


class _MixtureModel:
    """A point is a flat row of weights [mixture, basis], then probabilities [basis, cell]."""

    def __init__(self, table: np.ndarray, n_bases: int) -> None:
        self.table, self.n_bases = table, n_bases
        self.n_mixtures = len(table) - n_bases
        self.sizes = np.repeat([n_bases, table.shape[1]], [self.n_mixtures, n_bases])
        self.edges = np.cumsum(self.sizes) - self.sizes
        """Where each of the distributions in a point begins."""

    def starts(self) -> np.ndarray:
        """Random weights and, in half of the starts, probabilities near those seen in the bases."""
        points = np.random.default_rng(0).exponential(size=(STARTS, self.sizes.sum())) ** 2
        points[::2, self.n_mixtures * self.n_bases :] += self.table[self.n_mixtures :].ravel()
        return self._normalised(points)

    def probabilities(self, points: np.ndarray) -> np.ndarray:
        weights, bases = self._split(points)
        return np.concatenate([weights @ bases, bases], axis=1)

    def loglik(self, points: np.ndarray) -> np.ndarray:
        return (self.table * np.log(self.probabilities(points))).sum(axis=(1, 2))

    def em_step(self, points: np.ndarray) -> np.ndarray:
        return self._normalised(points * self._gradient(points))

    def steepest_slope(self, points: np.ndarray) -> np.ndarray:
        """The rise along the tangent to the best corner of the parameter space: 0 at an optimum."""
        gradient = self._gradient(points)
        return np.maximum.reduceat(gradient, self.edges, axis=1).sum(axis=1) - (points * gradient).sum(axis=1)

    def _gradient(self, points: np.ndarray) -> np.ndarray:
        weights, bases = self._split(points)
        ratio = self.table[: self.n_mixtures] / (weights @ bases)
        parts = ratio @ bases.mT, weights.mT @ ratio + self.table[self.n_mixtures :] / bases
        return np.concatenate([part.reshape(len(points), -1) for part in parts], axis=1)

    def _split(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cut = self.n_mixtures * self.n_bases
        return (
            points[:, :cut].reshape(len(points), -1, self.n_bases),
            points[:, cut:].reshape(len(points), self.n_bases, -1),
        )

    def _normalised(self, points: np.ndarray) -> np.ndarray:
        totals = np.add.reduceat(points, self.edges, axis=1)
        return np.maximum(points / totals.repeat(self.sizes, axis=1), TINY)
