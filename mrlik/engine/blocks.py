"""Blocks of one fixed shape, by which one compiled kernel serves every model and any amount of data.

Histories that read the same real parameters have the same *layout*. Those that also agree in their covariates
have the same chain, and are one *unit*. A *tile* holds rows of one layout, and a *block* is a fixed number of
tiles. What a row is depends on the pass: see `engine.rows` and `engine.runs`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from mrlik.chains.histories import Histories
from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.links import MLOGIT, Linking
from mrlik.engine.inputs import Inputs, Observed
from mrlik.engine.shapes import Shape, tiles_for
from mrlik.engine.space import Space

EMPTY = -1
"""A place in a block that only pads it."""


@dataclass(frozen=True, eq=False)
class Block:
    inputs: Inputs
    reads: np.ndarray
    """The rows of `Space.predictors` that it uses."""
    spread: csr_array
    """From those to the kernel's weights, flattened."""
    weights_shape: tuple[int, int, int]
    """[layer, cell, tile]"""

    @cached_property
    def gather(self) -> csc_array:
        return self.spread.T

    def weights(self, predictors: np.ndarray) -> np.ndarray:
        """`predictors` are `Space.predictors` at some point."""
        return (self.spread @ predictors[self.reads]).reshape(self.weights_shape)

    def with_observed(self, observed: Observed, counts: np.ndarray | None = None) -> Block:
        return replace(self, inputs=self.inputs.with_observed(observed, counts))


class Units:
    """The units of some histories, in order of layout."""

    def __init__(self, space: Space, histories: Histories) -> None:
        self._space = space
        self._reals, layout = _layouts(space.design, histories)
        features = space.features(histories)
        examples, self.of_history = distinct_rows([layout, *features], len(histories))
        self.layout, self._features = layout[examples], features[:, examples]
        by_layout = [space.design.linking_of(reals) for reals in self._reals]
        self._linking = Linking(*(np.stack(field, axis=1) for field in zip(*by_layout, strict=True)))

    def __len__(self) -> int:
        return len(self.layout)

    @property
    def n_cells(self) -> int:
        return self._reals.shape[1]

    def block(self, unit: np.ndarray, is_used: np.ndarray) -> Block:
        """With the links and covariates of the `unit` in each [tile, row], but no histories yet."""
        layout = self.layout[unit[:, 0]]
        reals = self._reals[layout].T
        linking = Linking(*(np.ascontiguousarray(field[:, layout]) for field in self._linking))
        predictor, layer_feature = self._space.predictor_of[:, reals], self._space.layer_feature[:, reals]
        features, weight = self._features[:, unit], is_used.astype(float)
        if unit.shape[1] == 1 or len(predictor) == 1:
            # A tile has one chain, so its covariates are applied here, and the kernel is spared them.
            with_constant = np.vstack([np.ones(len(unit)), features[:, :, 0]])
            factors = with_constant[layer_feature, np.arange(len(unit))]
            return _block(Inputs(linking, None, None, weight), predictor[None], factors[None])
        each_layer_is_a_feature = len(features) + 1 == len(predictor)
        lookup = None if each_layer_is_a_feature else np.maximum(layer_feature[1:] - 1, 0)
        inputs = Inputs(linking, np.ascontiguousarray(features), lookup, weight)
        return _block(inputs, predictor[:, None], np.ones(predictor[:, None].shape))


def _block(inputs: Inputs, predictor: np.ndarray, factors: np.ndarray) -> Block:
    """Each weight is a sum of some predictors times their `factors`. Both are [layer, term, cell, tile]."""
    layers, _, cells, tiles = predictor.shape
    predictor, factors = np.moveaxis(predictor, 1, -1), np.moveaxis(factors, 1, -1)
    present = predictor >= 0
    terms = predictor[present]
    examples, column = distinct_rows([terms], len(terms))
    first_terms = np.append(0, np.cumsum(present.sum(axis=-1)))
    spread = csr_array((factors[present], column, first_terms), shape=(layers * cells * tiles, len(examples)))
    return Block(inputs, terms[examples], spread, (layers, cells, tiles))


def _layouts(design: Design, histories: Histories) -> tuple[np.ndarray, np.ndarray]:
    """[layout, cell]: the real parameter in each cell; and the layout of each history."""
    pims = [design.indices[parameter.name] for parameter in design.parameters]
    stratum = design.strata.of_record[histories.record] * any(len(pim) > 1 for pim in pims)
    cohort = histories.cohort * any(pim.shape[1] > 1 for pim in pims)
    # Cohort comes first, so that the histories of a block start at about the same time.
    examples, layout = distinct_rows([cohort, stratum], len(histories))
    stratum, cohort = stratum[examples], cohort[examples]
    # A cohort past a triangle's last row meets none of its cells, so any row will do.
    reals = [pim[np.minimum(stratum, len(pim) - 1), np.minimum(cohort, pim.shape[1] - 1)] for pim in pims]
    return _with_whole_sets(design, np.hstack(reals)), layout


def _with_whole_sets(design: Design, reals: np.ndarray) -> np.ndarray:
    """Add, as extra cells, any members of a layout's multinomial sets that it does not use itself."""
    if MLOGIT not in design.link_codes:
        return reals
    sets = np.append(design.mlogit_set, -1)
    extras = [np.setdiff1d(np.flatnonzero(np.isin(sets, sets[own]) & (sets >= 0)), own) for own in reals]
    width = max(map(len, extras))
    padded = [np.pad(extra, (0, width - len(extra)), constant_values=-1) for extra in extras]
    return np.hstack([reals, padded]).astype(int)


def places(layout: np.ndarray, shape: Shape) -> np.ndarray:
    """[block, tile, row]: the row in each place, or `EMPTY`. `layout` is that of each row, in order."""
    sizes = np.bincount(layout)
    padded_sizes = tiles_for(sizes, shape.rows) * shape.rows
    padding_before = np.cumsum(padded_sizes - sizes) - (padded_sizes - sizes)
    block_size = shape.tiles * shape.rows
    rows = np.full(tiles_for(padded_sizes.sum(), block_size) * block_size, EMPTY)
    rows[np.arange(len(layout)) + padding_before[layout]] = np.arange(len(layout))
    return rows.reshape(-1, shape.tiles, shape.rows)


def filled(row: np.ndarray) -> np.ndarray:
    """One block's places. An empty one repeats some row of its tile, so that it gives no NaN."""
    first_of_tile = np.where(row[:, :1] == EMPTY, row[0, 0], row[:, :1])
    return np.where(row == EMPTY, first_of_tile, row)
