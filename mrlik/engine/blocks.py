"""Packing records into blocks of a few fixed shapes, so that one compiled kernel serves every model.

Records that agree on all that the model uses are pooled into a *row*. Rows that read the same real parameters
have the same *layout*, and are cut into *tiles*. A *block* is a fixed number of tiles.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mrlik.chains.histories import Histories
from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.links import MLOGIT, Linking
from mrlik.engine.space import Space

LARGE_BLOCK = 256
_WORKING_NUMBERS = 2**21
"""About how many numbers a block may hold while its Hessian is taken."""


class Shape(NamedTuple):
    tiles: int
    rows: int
    directions: int

    @property
    def is_large(self) -> bool:
        """Whether a call is spent mostly in the kernel, and not in Python."""
        return self.tiles * self.rows >= LARGE_BLOCK


class Steps(NamedTuple):
    """A block's histories, for the forward pass. See `Histories`, and `engine.abundance` for the last two."""

    events: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    end: np.ndarray
    role: np.ndarray
    caught: np.ndarray


class Inputs(NamedTuple):
    """What a kernel reads. Arrays end in [tile] or [tile, row]."""

    linking: Linking
    features: np.ndarray | None
    """[feature, tile, row], where the rows of a tile differ in their covariates."""
    layer_feature: np.ndarray | None
    """[layer, cell, tile], or None where each layer is one feature."""
    weight: np.ndarray
    """0 for padding."""
    observed: Steps | np.ndarray | None = None
    """The histories, or their tallies for the family's shortcut. The chains alone need neither."""

    def with_observed(self, observed: Steps | np.ndarray, counts: np.ndarray | None = None) -> Inputs:
        weight = self.weight if counts is None else self.weight * counts
        return self._replace(weight=weight, observed=observed)


@dataclass(frozen=True, eq=False)
class Block:
    inputs: Inputs
    row: np.ndarray
    """[tile, row]: the pooled row in each place, or -1."""
    design: np.ndarray
    """The rows of `Space.layers` that the block uses."""
    spread: csr_array
    """From those rows to [layer, cell, tile], flattened."""
    gather: csr_array
    """Its transpose."""
    cells: tuple[int, ...]


def _layouts(design: Design, histories: Histories) -> tuple[np.ndarray, np.ndarray]:
    """[layout, cell]: the real parameter in each cell; and the layout of each record."""
    pims = [design.indices[parameter.name] for parameter in design.parameters]
    stratum = design.strata.of_record[histories.record] * any(len(pim) > 1 for pim in pims)
    cohort = histories.cohort * any(pim.shape[1] > 1 for pim in pims)
    first, which = distinct_rows([stratum, cohort], len(histories))
    # A cohort past a triangle's last row meets none of its cells, so any row will do.
    rows = [
        pim[np.minimum(stratum[first], len(pim) - 1), np.minimum(cohort[first], pim.shape[1] - 1)]
        for pim in pims
    ]
    return _with_whole_sets(design, np.hstack(rows)), which


def _with_whole_sets(design: Design, table: np.ndarray) -> np.ndarray:
    """Add, as extra cells, any members of a layout's multinomial sets that it does not use itself."""
    if MLOGIT not in design.link_codes:
        return table
    sets = np.append(design.mlogit_set, -1)
    extras = [np.setdiff1d(np.flatnonzero(np.isin(sets, sets[row]) & (sets >= 0)), row) for row in table]
    width = max(map(len, extras))
    return np.hstack(
        [table, [np.pad(extra, (0, width - len(extra)), constant_values=-1) for extra in extras]]
    ).astype(int)


class Packing:
    """Pools histories into rows, and cuts the rows into blocks.

    `apart` lists what else, beside layout and covariates, must agree within a row.
    """

    def __init__(self, space: Space, histories: Histories, apart: list[np.ndarray]) -> None:
        self.space, self.histories = space, histories
        self.table, layout = _layouts(space.design, histories)
        features = space.features(histories)
        self.first, self.row_of = distinct_rows([layout, *features, *apart], len(histories))
        self.layout, self.features = layout[self.first], features[:, self.first]
        linkings = [space.design.linking_of(reals) for reals in self.table]
        self.linking = Linking(*(np.stack(field, axis=1) for field in zip(*linkings, strict=True)))

    def best_shape(self, tallied: bool) -> Shape:
        rows, steps = len(self.first), self.histories.events.shape[1]
        per_layout, varied = rows / len(self.table), len(self.features) > 0
        per_tile = self.table.shape[1] * (1 if tallied else 4)
        per_row = (per_tile if varied else 0) + (0 if tallied else 8 * steps)

        def fits(tiles: int, width: int) -> bool:
            directions_at_once = 1 if tiles * width >= LARGE_BLOCK else 8
            return tiles * (per_tile + width * per_row) * directions_at_once <= _WORKING_NUMBERS

        # Padding costs less where the rows of a tile share their chain.
        widest = 256 if per_layout >= (512 if varied else 80) else 16
        widest = 1 if per_layout < 6 or (varied and rows <= 4096) else widest
        width = next((width for width in (256, 16) if width <= widest and fits(1, width)), 1)
        needed = int(np.sum(-(-np.bincount(self.layout) // width)))
        most = {1: 16 if needed <= 64 else 256, 16: 4 if needed <= 16 else 32, 256: 1 if needed <= 3 else 4}[
            width
        ]
        tiles = next((tiles for tiles in (256, 32, 16, 4) if tiles <= most and fits(tiles, width)), 1)
        if tiles * width >= LARGE_BLOCK:
            return Shape(tiles, width, 48 if tiles * per_tile <= 2000 else 8)
        return Shape(tiles, width, 24 if tiles * width <= 16 and per_tile + per_row < 500 else 8)

    def narrow_shape(self) -> Shape:
        """One row a tile, as the chains need."""
        size = 4 * self.table.shape[1] + 8 * self.histories.events.shape[1]
        return Shape(next((tiles for tiles in (64, 16, 4) if 8 * tiles * size <= _WORKING_NUMBERS), 1), 1, 0)

    def blocks(self, shape: Shape) -> Iterator[Block]:
        """Blocks with their links and covariates. The caller adds what it wants of the histories."""
        sizes = np.bincount(self.layout, minlength=len(self.table))
        tiles = -(-sizes // shape.rows)
        place = np.arange(len(self.first)) + np.repeat(
            (np.cumsum(tiles) - tiles) * shape.rows - np.cumsum(sizes) + sizes, sizes
        )
        rows = np.full(-(-tiles.sum() // shape.tiles) * shape.tiles * shape.rows, -1)
        rows[place] = np.arange(len(self.first))
        for row in rows.reshape(-1, shape.tiles, shape.rows):
            yield self._block(row)

    def _block(self, row: np.ndarray) -> Block:
        space, filled = self.space, padded(row)
        layout = self.layout[filled[:, 0]]
        reals = self.table[layout].T % space.layers.shape[1]
        layers = len(space.layers)
        sources = np.arange(layers)[:, None, None] * space.layers.shape[1] + reals
        used, column = np.unique(sources, return_inverse=True)
        column = column.reshape(sources.shape)
        features, layer_feature = self.features[:, filled], space.layer_feature[:, reals]
        own: tuple[np.ndarray | None, np.ndarray | None]
        if row.shape[1] == 1 or layers == 1:
            # With one animal to a tile its covariates are applied here, and the kernel is spared them.
            with_constant = np.vstack([np.ones(len(row)), features[:, :, 0]])
            values = np.moveaxis(with_constant[layer_feature, np.arange(len(row))], 0, -1)
            column, cells, own = np.moveaxis(column, 0, -1), (1, *reals.shape), (None, None)
        else:
            values, cells = np.ones((*column.shape, 1)), column.shape
            own = (features, None if len(features) + 1 == layers else np.maximum(layer_feature[1:] - 1, 0))
        pointers = np.arange(0, values.size + 1, values.shape[-1])
        spread = csr_array((values.ravel(), column.ravel(), pointers), shape=(len(pointers) - 1, len(used)))
        linking = Linking(*(np.ascontiguousarray(field[:, layout]) for field in self.linking))
        inputs = Inputs(linking, own[0], own[1], weight=(row >= 0) * 1.0)
        return Block(
            inputs,
            row,
            space.layers.reshape(layers * space.layers.shape[1], space.size)[used],
            spread,
            spread.T,
            cells,
        )


def padded(row: np.ndarray) -> np.ndarray:
    """Fill a block's empty places with a valid row, so that they give no NaN."""
    leading = np.where(row[:, :1] >= 0, row[:, :1], row[0, 0])
    return np.where(row >= 0, row, leading)
