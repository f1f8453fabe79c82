"""The random effects that each tile of a block reads, by which a few directions serve any number of them.

The tiles of a block are independent, and each reads few effects: one site, say, and the years. So every tile
numbers its own, and one direction moves the effect in the k-th *place* of all the tiles at once. This is the
column grouping of Curtis, Powell and Reid (1974). Tiles that read the same effects are one *set*.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from mrlik.data.rows import distinct_rows
from mrlik.engine.blocks import Block
from mrlik.engine.bordered import Pattern


class TileEffects:
    """A block's weights are flat here, with the tile as their last axis. Call `locate_in` before the rest."""

    def __init__(self, block: Block, by_effect: csr_array) -> None:
        n_tiles, self._n_effects = block.weights_shape[-1], by_effect.shape[1]
        entries = (block.spread @ by_effect[block.reads]).tocoo()
        weight, n_weights = entries.row, entries.shape[0]
        tile = weight % n_tiles
        examples, pair = distinct_rows([tile, entries.col], len(tile))
        place_of_pair = np.arange(len(examples)) - np.searchsorted(tile[examples], tile[examples])
        self.n_places = int(place_of_pair.max(initial=-1)) + 1
        by_tile = np.full((n_tiles, self.n_places), -1)
        by_tile[tile[examples], place_of_pair] = entries.col[examples]
        sets, self._set_of_tile = distinct_rows(by_tile.T, n_tiles)
        self._effects = by_tile[sets]
        """[set, place], and -1 past a set's last."""
        self._is_filled = self._effects >= 0
        self._is_pair = self._is_filled[:, :, None] & self._is_filled[:, None, :]

        place = place_of_pair[pair]
        self._directions = coo_array((entries.data, (place, weight)), shape=(self.n_places, n_weights))
        in_set = self._set_of_tile[tile] * self.n_places + place
        self._from_places = csr_array((entries.data, (weight, in_set)), shape=(n_weights, self._effects.size))
        self._to_places = self._from_places.T

        # A *use* is a predictor as the tiles of one set read it.
        spread = block.spread
        set_of_term = self._set_of_tile[np.repeat(np.arange(n_weights), np.diff(spread.indptr)) % n_tiles]
        examples, use = distinct_rows([set_of_term, spread.indices], spread.nnz)
        self._set_of_use = set_of_term[examples]
        self._predictor_of_use = block.reads[spread.indices[examples]]
        self._to_uses = csc_array((spread.data, use, spread.indptr), (len(examples), n_weights), copy=True)

    @property
    def pairs(self) -> np.ndarray:
        """Of the effects in each set, as `Pattern` takes them."""
        return (self._effects[:, :, None] * self._n_effects + self._effects[:, None, :])[self._is_pair]

    def locate_in(self, pattern: Pattern) -> None:
        self.entries = pattern.entry_of(self.pairs)
        """Where each of the `pairs` is."""

    def directions(self) -> np.ndarray:
        """[place, weight]"""
        return np.asarray(self._directions.toarray())

    def by_place(self, changes: np.ndarray) -> np.ndarray:
        """Changes in the gradient in the weights, [direction, weight], as [set, place, direction]."""
        return np.reshape(self._to_places @ changes.T, (*self._effects.shape, len(changes)))

    def at_pairs(self, by_set: np.ndarray) -> np.ndarray:
        """From [set, place, place, ...]."""
        return np.asarray(by_set[self._is_pair])

    def by_predictor(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Changes along the `directions` as a sparse matrix: its values, effects and predictors."""
        values = self._to_uses @ changes.T
        kept = self._is_filled[self._set_of_use]
        predictors = np.broadcast_to(self._predictor_of_use[:, None], kept.shape)
        return values[kept], self._effects[self._set_of_use][kept], predictors[kept]

    def roots(self, covariance: np.ndarray) -> np.ndarray:
        """[set, place, place]: Cholesky's factor of each set's share of a matrix, from its entries."""
        own = np.tile(np.eye(self.n_places), (len(self._effects), 1, 1))
        own[self._is_pair] = covariance[self.entries]
        return np.linalg.cholesky(own)

    def of_places(self, by_effect: np.ndarray) -> np.ndarray:
        """[set, place]"""
        return np.where(self._is_filled, by_effect[self._effects], 0.0)

    def of_weights(self, by_set: np.ndarray) -> np.ndarray:
        """[weight]"""
        return np.tile(by_set[self._set_of_tile], self._directions.shape[1] // len(self._set_of_tile))

    def in_weights(self, roots: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """[root, weight]"""
        moves = self.of_places(scale)[..., None] * roots
        return np.asarray(self._from_places @ moves.reshape(self._effects.size, self.n_places)).T
