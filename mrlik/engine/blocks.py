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
from mrlik.engine.general_form import for_kernels
from mrlik.engine.inputs import Inputs, Observed
from mrlik.engine.sets import has_own_sets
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
        self._space, design = space, for_kernels(space.design)
        self._reals, layout = _layouts(design, space.strata_of(histories), histories)
        features = space.features(histories)
        examples, self.of_history = distinct_rows([layout, *features], len(histories))
        self.layout, self._features = layout[examples], features[:, examples]
        self._linking = space.design.linking_of(self._reals.T)
        self.has_own_sets = has_own_sets(design, self._reals)
        self._last_frame: dict[tuple[bytes, bool], _Frame] = {}

    def __len__(self) -> int:
        return len(self.layout)

    @property
    def n_cells(self) -> int:
        return self._reals.shape[1]

    def block(self, unit: np.ndarray, is_used: np.ndarray) -> Block:
        """With the links and covariates of the `unit` in each [tile, row], but no histories yet."""
        has_one_chain = unit.shape[1] == 1 or len(self._space.predictor_of) == 1
        frame = self._frame(self.layout[unit[:, 0]], has_one_chain)
        features, weight = self._features[:, unit], is_used.astype(float)
        if has_one_chain:  # so its covariates are applied here, and the kernel is spared them
            with_constant = np.vstack([np.ones(len(unit)), features[:, :, 0]])
            return frame.block(Inputs(frame.linking, None, None, weight), with_constant.ravel()[frame.factor])
        each_layer_is_a_feature = len(features) + 1 == len(frame.layer_feature)
        lookup = None if each_layer_is_a_feature else np.maximum(frame.layer_feature[1:] - 1, 0)
        inputs = Inputs(frame.linking, np.ascontiguousarray(features), lookup, weight)
        return frame.block(inputs, np.ones(len(frame.column)))

    def _frame(self, layout: np.ndarray, has_one_chain: bool) -> _Frame:
        """`layout` is that of each tile. Successive blocks often have the same."""
        key = layout.tobytes(), has_one_chain
        if key not in self._last_frame:
            reals = self._reals[layout].T
            linking = Linking(*(np.ascontiguousarray(field[:, layout]) for field in self._linking))
            predictor, feature = self._space.predictor_of[:, reals], self._space.layer_feature[:, reals]
            self._last_frame = {key: _Frame(linking, predictor, feature, sum_layers=has_one_chain)}
        return self._last_frame[key]


class _Frame:
    """What a block owes to the layouts of its tiles alone.

    Each weight is a sum of terms, and each term a predictor times a factor.

    Args:
        predictor: [layer, cell, tile], or -1 for none.
        layer_feature: [layer, cell, tile]: the feature that it multiplies. The first is the constant.
        sum_layers: Whether the layers are the terms of one weight. If not, each is a weight of its own.
    """

    def __init__(
        self, linking: Linking, predictor: np.ndarray, layer_feature: np.ndarray, sum_layers: bool
    ) -> None:
        self.linking, self.layer_feature = linking, layer_feature
        layers, cells, tiles = predictor.shape
        self._weights_shape = (1 if sum_layers else layers, cells, tiles)

        def by_weight(values: np.ndarray) -> np.ndarray:
            """[weight, term]"""
            return values.reshape(layers if sum_layers else 1, -1).T

        present = by_weight(predictor) >= 0
        terms = by_weight(predictor)[present]
        examples, column = distinct_rows([terms], len(terms))
        self._reads = terms[examples]
        # Every block has a copy of these two.
        self.column = column.astype(np.int32)
        self._first_terms = np.append(0, np.cumsum(present.sum(axis=1))).astype(np.int32)
        self.factor = by_weight(layer_feature * tiles + np.arange(tiles))[present]
        """[term]: its place in a table that is [feature, tile]."""

    def block(self, inputs: Inputs, factors: np.ndarray) -> Block:
        shape = (len(self._first_terms) - 1, len(self._reads))
        # SciPy sorts a matrix in place when it likes, so no two may share their indices.
        spread = csr_array((factors, self.column, self._first_terms), shape=shape, copy=True)
        return Block(inputs, self._reads, spread, self._weights_shape)


def _layouts(design: Design, stratum: np.ndarray, histories: Histories) -> tuple[np.ndarray, np.ndarray]:
    """[layout, cell]: the real parameter in each cell; and the layout of each history."""
    pims = [design.indices[parameter.name] for parameter in design.parameters]
    stratum = stratum * any(len(pim) > 1 for pim in pims)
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
