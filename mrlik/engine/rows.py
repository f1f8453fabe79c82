"""Packing for the passes in which a row of a block is one history, or the tally of one unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from mrlik.chains.histories import Histories
from mrlik.chains.outline import Outline
from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.engine.abundance import Entrants
from mrlik.engine.blocks import EMPTY, Units, filled, places
from mrlik.engine.inputs import Conditions, Steps
from mrlik.engine.packed import Packed, Readout
from mrlik.engine.shapes import Costs, Shape, cheapest_shape, outgrows_cache, tiles_for
from mrlik.engine.space import Space
from mrlik.engine.structure import ChainForm

_WIDTHS = (1, 24, 224)
"""None is a power of two (see `engine.shapes`). The widest is a whole number of vector loops."""
_WIDTHS_OF_LONG_ROWS = (*_WIDTHS, 56)
"""Where the widest would outgrow the processor's cache. Elsewhere another width would only add kernels."""
# What one gradient costs, in the numbers of `engine.shapes`:
_FOR_A_WEIGHT = 30
"""Outside the kernel, where a sparse matrix spreads it and each direction of the Hessian."""
_FOR_A_TALLIED_CELL = 16
_FOR_A_DENSE_ENTRY = 8
"""To build it, and as much again to use it."""
_FOR_A_SPARSE_ENTRY = 3


@dataclass(frozen=True, eq=False)
class Distinct:
    """One of each set of equal histories, in order of layout and then of start."""

    histories: Histories
    """`freq` is how many times each counts."""
    unit: np.ndarray
    layout: np.ndarray
    conditions: Conditions
    row_of: np.ndarray | None
    """Which of these each of the given histories is, if they are not pooled."""

    @classmethod
    def of(cls, units: Units, entrants: Entrants, pooled: bool) -> Distinct:
        given, unit = entrants.histories, units.of_history
        keys = [units.layout[unit], given.start, unit]
        if len(units) < len(given):
            keys += [entrants.role, entrants.caught, given.given_kind, given.end, *given.events.T]
        examples, row_of = distinct_rows(keys, len(given))
        freq = np.bincount(row_of, given.freq) if pooled else np.ones(len(examples))
        return cls(
            given.take(examples, freq=freq),
            unit[examples],
            units.layout[unit[examples]],
            Conditions(entrants.role[examples], entrants.caught[examples], given.given_kind[examples]),
            None if pooled else row_of,
        )

    def shape(self, costs: Costs, narrow: bool) -> Shape:
        return _shape(self.layout, costs, narrow)


def _shape(layout: np.ndarray, costs: Costs, narrow: bool) -> Shape:
    sizes = np.bincount(layout)
    widths = _WIDTHS_OF_LONG_ROWS if outgrows_cache(max(_WIDTHS), costs) else _WIDTHS
    offered = widths[:1] if narrow else widths
    return cheapest_shape({rows: int(tiles_for(sizes, rows).sum()) for rows in offered}, costs)


def forward_costs(units: Units, outline: Outline, space: Space) -> Costs:
    skips_moves = outline.never_moves and not space.design.model.given_capture
    entries = outline.one.emission.size + (0 if skips_moves else outline.one.transition.size)
    entries *= space.quadrature.size if space.quadrature else 1
    weights = units.n_cells * len(space.predictor_of)
    return Costs(_FOR_A_WEIGHT * weights, 2 * _FOR_A_DENSE_ENTRY * entries, weights)


def sparse_costs(units: Units, outline: Outline, space: Space) -> Costs:
    possible = outline.possible
    entries = np.count_nonzero(possible.transition[~outline.is_closed]) + np.count_nonzero(possible.emission)
    weights = units.n_cells * len(space.predictor_of)
    return Costs(_FOR_A_WEIGHT * weights, _FOR_A_SPARSE_ENTRY * int(entries), weights)


def stepwise(units: Units, distinct: Distinct, form: ChainForm, shape: Shape) -> Packed:
    """For a forward pass, plain or sparse."""
    histories, rows = distinct.histories, places(distinct.layout, shape)
    blocks = []
    for row in rows:
        own = filled(row)
        steps = Steps(
            events=np.ascontiguousarray(np.moveaxis(histories.events[own], -1, 0), np.int8),
            start=histories.start[own].astype(np.int32),
            stop=histories.stop[own].astype(np.int32),
            end=histories.end[own].astype(np.int32),
            conditions=Conditions(*(part[own] for part in distinct.conditions))
            if form.model.given_capture
            else None,
        )
        blocks.append(units.block(distinct.unit[own], row != EMPTY).with_observed(steps, histories.freq[own]))
    return Packed(shape, blocks, None if distinct.row_of is None else _readout(rows, distinct.row_of))


def tallied(
    units: Units, entrants: Entrants, design: Design, shape: Shape | None, narrow: bool, pooled: bool
) -> Packed:
    """For the family's shortcut."""
    if pooled:
        histories, row_of, unit = entrants.histories, units.of_history, np.arange(len(units))
        given_rows = None
    else:
        distinct = Distinct.of(units, entrants, pooled=False)
        histories, row_of, unit = distinct.histories, np.arange(len(distinct.unit)), distinct.unit
        given_rows = distinct.row_of
    costs = Costs(_FOR_A_WEIGHT * units.n_cells, _FOR_A_TALLIED_CELL * units.n_cells, units.n_cells)
    shape = shape or _shape(units.layout[unit], costs, narrow)
    rows, tallies = places(units.layout[unit], shape), _Tallies(design, histories, row_of)
    blocks = [
        units.block(unit[filled(row)], row != EMPTY).with_observed(tallies.of(filled(row), shape))
        for row in rows
    ]
    return Packed(shape, blocks, None if given_rows is None else _readout(rows, given_rows))


class _Tallies:
    """The summed counts of each row's histories. They are made block by block, which keeps memory flat."""

    def __init__(self, design: Design, histories: Histories, row_of: np.ndarray) -> None:
        assert design.model.extras.shortcut is not None
        self._tally, self._histories = design.model.extras.shortcut.tally, histories
        self._by_row = np.argsort(row_of, kind="stable")
        self._edges = np.append(0, np.cumsum(np.bincount(row_of)))

    def of(self, row: np.ndarray, shape: Shape) -> np.ndarray:
        """A block's rows are consecutive."""
        low, high = row.min(), row.max() + 1
        members = self._histories.take(self._by_row[self._edges[low] : self._edges[high]])
        weighted = (self._tally(members).T * members.freq).T
        counts = np.add.reduceat(weighted, self._edges[low:high] - self._edges[low])
        counts = np.moveaxis(counts[row - low], (0, 1), (-2, -1))
        # Where most rows are single animals, bytes will do.
        as_bytes = np.ascontiguousarray(np.minimum(counts, np.iinfo(np.uint8).max), np.uint8)
        return (
            as_bytes if shape.rows > 1 and (as_bytes == counts).all() else np.ascontiguousarray(counts, float)
        )


def _readout(rows: np.ndarray, row_of: np.ndarray) -> Readout:
    """Each row is one term."""
    place = np.flatnonzero(rows != EMPTY)
    terms = csr_array((np.ones(len(place)), place, np.arange(len(place) + 1)), shape=(len(place), rows.size))
    return Readout(row_of, terms, place)
