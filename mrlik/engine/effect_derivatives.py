"""The derivatives of a likelihood in its random effects, at a cost that does not grow with their number.

The kernels are those of any other fit, so third and fourth derivatives are differences of the first two.
Those are taken along *roots*: in each tile, directions whose outer squares add up to W = S Z S, where S is
the `scale` of the effects and Z their `covariance` in that scale. So a sum over the roots is a trace against
W.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from mrlik.engine.blocks import Block
from mrlik.engine.bordered import Pattern
from mrlik.engine.calls import Slope
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Value
from mrlik.engine.tile_effects import TileEffects

_STEP = 0.02
"""Of the second differences of the gradient, in SDs of the effects given the data. Their error is then about
3e-5 of a term that is itself small, and smooth enough to be differenced again.
"""


class _OfBlock(NamedTuple):
    weights: np.ndarray
    slope: Slope
    changes: np.ndarray
    """[place, weight]"""


class AtTheta(NamedTuple):
    theta: np.ndarray
    value: Value
    hessian: np.ndarray
    """The entries of H, the Hessian in the effects."""
    by_block: dict[Block, _OfBlock]
    """What the kernels gave, from which the further derivatives at this point begin."""


class EffectDerivatives:
    """Of minus the log likelihood, in the coordinates of its space: the fixed ones, and then the effects."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self.calls, self.space = likelihood, likelihood.calls, likelihood.space
        by_effect = self.space.by_effect
        self._to_effects = by_effect.T.tocsr()
        self.tiles = {block: TileEffects(block, by_effect) for block in self.calls.blocks}
        pairs = np.concatenate([own.pairs for own in self.tiles.values()])
        self.pattern = Pattern(pairs, self.space.term_of_effect)
        for own in self.tiles.values():
            own.locate_in(self.pattern)
        self.calls.expect_many()

    def predictors(self, theta: np.ndarray) -> np.ndarray:
        """Of a point, or of some directions as columns."""
        space = self.space
        return np.asarray(space.by_fixed @ theta[: space.n_fixed] + space.by_effect @ theta[space.n_fixed :])

    def _in_theta(self, by_predictor: np.ndarray) -> np.ndarray:
        return np.append(by_predictor @ self.space.by_fixed, self._to_effects @ by_predictor)

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray) -> Value:
        return self._value_from(self.calls.slopes(self.predictors(theta)))

    def _value_from(self, slopes: Iterable[tuple[Block, Slope]]) -> Value:
        here = self._likelihood.value_from(slopes)
        return replace(here, gradient=self._in_theta(here.gradient))

    @np.errstate(all="ignore")
    def at(self, theta: np.ndarray) -> AtTheta:
        predictors = self.predictors(theta)

        def of_block(block: Block) -> _OfBlock:
            weights = block.weights(predictors)
            changes = self.changes(block, weights, self.tiles[block].directions())
            return _OfBlock(weights, self.calls.slope_at(block, weights), changes)

        by_block, hessian = dict(self.calls.each_block(of_block)), np.zeros(len(self.pattern))
        for block, tiles in self.tiles.items():
            np.add.at(hessian, tiles.entries, tiles.at_pairs(tiles.by_place(by_block[block].changes)))
        value = self._value_from((block, own.slope) for block, own in by_block.items())
        return AtTheta(theta, value, hessian, by_block)

    def changes(self, block: Block, weights: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """In the gradient. Both they and the `directions` are [direction, weight]."""
        changes = self.calls.changes_at(block, weights, directions.__getitem__, len(directions))
        return np.vstack([directions[:0], *(some.gradient for some in changes)])

    def across(self, here: AtTheta) -> np.ndarray:
        """[effect, fixed coordinate] of the Hessian."""
        parts = (tiles.by_predictor(here.by_block[block].changes) for block, tiles in self.tiles.items())
        values, effect, predictor = map(np.concatenate, zip(*parts, strict=True))
        half_way = coo_array((values, (effect, predictor)), shape=self._to_effects.shape)
        return np.reshape(half_way @ self.space.by_fixed, (self.pattern.size, self.space.n_fixed))

    def hessian_of_fixed(self, theta: np.ndarray) -> np.ndarray:
        return self._likelihood.hessian_at(self.predictors(theta), self.space.by_fixed)

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        """In all of theta."""
        here = self.at(theta)
        across, of_effects = self.across(here), self.pattern.matrix(here.hessian).toarray()
        return np.block([[self.hessian_of_fixed(theta), across.T], [across, of_effects]])

    @np.errstate(all="ignore")
    def slopes_of_trace(self, here: AtTheta, covariance: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The gradient of tr(W H) with W held. Along a root, that is a second difference of the gradient."""

        @np.errstate(all="ignore")
        def of_block(block: Block) -> np.ndarray:
            tiles, (weights, (gradient, _), _) = self.tiles[block], here.by_block[block]
            total = np.zeros(len(gradient))
            for root in tiles.in_weights(tiles.roots(covariance), scale):
                for step in (_STEP, -_STEP) if root.any() else ():
                    there = weights + step * root.reshape(weights.shape)
                    total += self.calls.slope_at(block, there).gradient - gradient
            return np.asarray(block.gather @ total)

        by_predictor = np.zeros(len(self.space.by_fixed))
        for block, own in self.calls.each_block(of_block):
            by_predictor[block.reads] += own
        return self._in_theta(by_predictor) / _STEP**2
