"""The derivatives of a likelihood in its random effects, at a cost that does not grow with their number.

The tiles of a block are independent, and each reads few effects: one site, say, and the years. So every tile
numbers its own, and one direction moves the k-th effect of all the tiles at once. This is the column grouping
of Curtis, Powell and Reid (1974). The kernels are those of any other fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array

from mrlik.engine.blocks import Block
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Value

_STEP = 0.02
"""Of the second differences of the gradient, in SDs of the effects given the data. Their error is then about
3e-5 of a term that is itself small, and smooth enough to be differenced again.
"""


class _Tiles:
    """The effects that each tile of a block reads. Its weights are flat, with the tile as their last axis."""

    def __init__(self, block: Block, by_effect: csr_array) -> None:
        n_tiles, n_effects = block.weights_shape[-1], by_effect.shape[1]
        entries = (block.spread @ by_effect[block.reads]).tocoo()
        pairs, pair = np.unique(
            (entries.row % n_tiles).astype(int) * n_effects + entries.col, return_inverse=True
        )
        tile, effect = np.divmod(pairs, n_effects)
        place = np.arange(len(pairs)) - np.searchsorted(tile, tile)
        self.effects = np.full((n_tiles, place.max(initial=-1) + 1), -1)
        """[tile, place], and -1 past a tile's last."""
        self.effects[tile, place] = effect
        shape = (self.effects.shape[1], entries.shape[0])
        self.directions = coo_array((entries.data, (place[pair], entries.row)), shape=shape)
        """[place, weight]"""
        self._spread = block.spread.tocoo()
        self._predictor = block.reads[self._spread.col]

    def by_predictor(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Changes in the gradient, [place, weight], as a sparse matrix: values, predictors and effects."""
        weight = self._spread.row
        values, effects = changes[:, weight] * self._spread.data, self.effects[weight % len(self.effects)].T
        kept = (effects >= 0) & (values != 0)
        return values[kept], np.broadcast_to(self._predictor, kept.shape)[kept], effects[kept]

    def square_roots(self, inverse: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """[direction, weight]: in each tile, their outer squares add up to the covariance of its effects."""
        effects, (n_tiles, n_places) = self.effects, self.effects.shape
        is_pair = (effects >= 0)[:, :, None] & (effects >= 0)[:, None, :]
        own = np.where(is_pair, inverse[effects[:, :, None], effects[:, None, :]], np.eye(n_places))
        roots = np.linalg.cholesky(own) * scale[effects][:, :, None]
        directions = self.directions.toarray().reshape(n_places, self.directions.shape[1] // n_tiles, n_tiles)
        return (roots.transpose(0, 2, 1) @ directions.transpose(2, 0, 1)).transpose(1, 2, 0)


class EffectDerivatives:
    """Of minus the log likelihood, in the coordinates of its space: the fixed ones, and then the effects."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self._calls, self.n_fixed = likelihood, likelihood.calls, likelihood.space.n_fixed
        self._by_fixed = likelihood.space.without_effects.predictors
        self._by_effect = csr_array(likelihood.space.predictors[:, self.n_fixed :])
        self._to_effects = self._by_effect.T.tocsr()
        self._tiles = dict(self._calls.each_block(lambda block: _Tiles(block, self._by_effect)))

    def _predictors(self, theta: np.ndarray) -> np.ndarray:
        return self._by_fixed @ theta[: self.n_fixed] + self._by_effect @ theta[self.n_fixed :]

    def _in_theta(self, by_predictor: np.ndarray) -> np.ndarray:
        return np.append(by_predictor @ self._by_fixed, self._to_effects @ by_predictor)

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray) -> Value:
        here = self._likelihood.value_at(self._predictors(theta))
        return replace(here, gradient=self._in_theta(here.gradient))

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        across, of_effects = self.hessian_of_effects(theta)
        return np.block([[self.hessian_of_fixed(theta), across.T], [across, of_effects]])

    def hessian_of_fixed(self, theta: np.ndarray) -> np.ndarray:
        return self._likelihood.without_effects.hessian_at(self._predictors(theta))

    def hessian_of_effects(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rest of the Hessian: [effect, fixed coordinate] and [effect, effect]."""
        predictors = self._predictors(theta)

        def of_block(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            tiles = self._tiles[block]
            directions = tiles.directions.toarray()
            changes = self._calls.changes_at(
                block, block.weights(predictors), directions.__getitem__, len(directions)
            )
            return tiles.by_predictor(np.vstack([directions[:0], *(some.gradient for some in changes)]))

        by_block = zip(*(own for _, own in self._calls.each_block(of_block)), strict=True)
        values, predictor, effect = map(np.concatenate, by_block)
        half_way = csr_array((values, (effect, predictor)), shape=self._to_effects.shape)
        return half_way @ self._by_fixed, (half_way @ self._by_effect).toarray()

    @np.errstate(all="ignore")
    def slopes_of_trace(self, theta: np.ndarray, inverse: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The gradient of tr(W H), where H is the Hessian in the effects and W = scale inverse scale is held.

        W is a sum of outer squares, and along each the change in H is a second difference of the gradient.
        """
        predictors = self._predictors(theta)

        @np.errstate(all="ignore")
        def of_block(block: Block) -> np.ndarray:
            weights = block.weights(predictors)
            here = self._calls.slope_at(block, weights).gradient
            total = np.zeros(len(here))
            for direction in self._tiles[block].square_roots(inverse, scale):
                for step in (_STEP, -_STEP) if direction.any() else ():
                    total += (
                        self._calls.slope_at(
                            block, weights + step * direction.reshape(weights.shape)
                        ).gradient
                        - here
                    )
            return block.gather @ total

        by_predictor = np.zeros(len(predictors))
        for block, own in self._calls.each_block(of_block):
            by_predictor[block.reads] += own
        return self._in_theta(by_predictor) / _STEP**2
