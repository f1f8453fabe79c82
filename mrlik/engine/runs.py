"""Packing for the pass by segments, in which a tile is one unit's chain and its rows are lanes.

A unit that needs more lanes than a tile holds takes several. The first lane of each is the unit's tail.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mrlik.chains.outline import UNKNOWN, Outline
from mrlik.chains.segments import CONTINUES, ENDS, FROM_START, Segments, are_starts_cut_off
from mrlik.data.rows import distinct_rows
from mrlik.engine.abundance import HISTORY
from mrlik.engine.blocks import Units
from mrlik.engine.cuts import segments_and_lanes
from mrlik.engine.inputs import Conditions, Runs, Unseen
from mrlik.engine.packed import Packed, Readout
from mrlik.engine.rows import Distinct
from mrlik.engine.shapes import Costs, Shape, cheapest_shape, tiles_for
from mrlik.engine.structure import ChainForm

_WIDTHS = (8, 24, 72, 216)
_WINDOW_LANES = 2
"""A tile's lanes for the chance of capture: enough for the histories of a group, and for its abundance."""
# What one gradient costs, in the numbers of `engine.shapes`:
_FOR_A_CELL, _FOR_AN_ENTRY = 40, 6
"""Of a tile's chain."""
_FOR_A_STATE = 20
"""At one step of one lane, beside one for each entry of the transition."""


class _Uses(NamedTuple):
    """The terms that some rows have in one of the kernel's tables, which is [..., tile, lane] in a block."""

    row: np.ndarray
    place: tuple[np.ndarray, ...]
    """Along the table's first axes."""
    tile: np.ndarray
    """Counted through all the blocks."""
    lane: np.ndarray


class _Tiling:
    """Gives each unit its tiles, and makes arrays for all the blocks at once."""

    def __init__(self, tiles: np.ndarray, shape: Shape) -> None:
        self.shape, self.n_blocks = shape, math.ceil(tiles.sum() / shape.tiles)
        self.first_tile = np.cumsum(tiles) - tiles
        unit = np.repeat(np.arange(len(tiles)), tiles)
        padding = self.n_blocks * shape.tiles - len(unit)
        self.unit = np.pad(unit, (0, padding), mode="edge").reshape(self.n_blocks, shape.tiles)
        self.is_used = np.arange(self.unit.size).reshape(self.unit.shape) < len(unit)

    def table(self, first_axes: tuple[int, ...], lanes: int, fill: float, dtype: type) -> np.ndarray:
        return np.full((self.n_blocks, *first_axes, self.shape.tiles, lanes), fill, dtype)

    def index(
        self, place: tuple[np.ndarray, ...], tile: np.ndarray, lane: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        block, tile = np.divmod(tile, self.shape.tiles)
        return block, *place, tile, lane

    def counted(self, first_axes: tuple[int, ...], lanes: int, uses: _Uses, freq: np.ndarray) -> np.ndarray:
        counts = self.table(first_axes, lanes, 0, float)
        np.add.at(counts, self.index(uses.place, uses.tile, uses.lane), freq[uses.row])
        return counts


def are_heads_cut_off(form: ChainForm, outline: Outline) -> bool:
    """They are where the chance of capture needs their recursion anyway, unless a first event is special."""
    return form.model.given_capture and outline.one.first_emission is None


def packed(
    units: Units, distinct: Distinct, form: ChainForm, outline: Outline, shape: Shape | None
) -> Packed:
    given_capture, freq = form.model.given_capture, distinct.histories.freq
    walked = np.flatnonzero(distinct.conditions.role == HISTORY)
    unit = distinct.unit[walked]
    has_heads = are_heads_cut_off(form, outline)
    is_pooled = distinct.row_of is None  # as a fit's own data are
    segments, lanes = segments_and_lanes(
        distinct.histories.take(walked), unit, len(units), outline, has_heads, keep=is_pooled
    )
    windows = _Windows(distinct, form.window_sets, len(units)) if given_capture else None

    def tiles_at(width: int) -> np.ndarray:
        return np.maximum(tiles_for(lanes.needed, width - 1), windows.tiles if windows else 1)

    shape = shape or cheapest_shape(
        {width: int(tiles_at(width).sum()) for width in _WIDTHS}, _costs(units, outline)
    )
    tiling = _Tiling(tiles_at(shape.rows), shape)

    def tile_and_lane(positions: np.ndarray, lane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tile, lane = np.divmod(lane, shape.rows - 1)
        return tiling.first_tile[unit[segments.history[positions]]] + tile, lane + 1

    events, sequel = _lane_tables(
        tiling, segments, lanes.positions, *tile_and_lane(lanes.positions, lanes.of_position)
    )
    uses = _origins(
        segments, outline, *tile_and_lane(segments.first, lanes.of_segment), tiling.first_tile[unit]
    )
    uses = _Uses(walked[uses.row], uses.place, uses.tile, uses.lane)
    # Wherever the chain could need them they are kept, so that the kernels do not change with the data.
    has_starts = not are_starts_cut_off(outline, has_heads) or (segments.origin == FROM_START).any()
    counts = tiling.counted((len(outline.classes), outline.n_states + has_starts), shape.rows, uses, freq)
    tables, unseen = [(counts, uses)], None
    if windows:
        unseen, of_heads, of_windows = windows.unseen(tiling, walked[segments.has_head], outline)
        tables += [(unseen.first_seen, of_heads), (unseen.weight, of_windows)]

    blocks = []
    for number, (own, is_used) in enumerate(zip(tiling.unit, tiling.is_used, strict=True)):
        first_step = np.asarray(np.argmax(counts[number].any(axis=(1, 2, 3))), np.int32)
        runs = Runs(events[number], sequel[number], counts[number], first_step, _of_block(unseen, number))
        blocks.append(units.block(own[:, None], is_used[:, None]).with_observed(runs))
    return Packed(
        shape, blocks, None if distinct.row_of is None else _readout(tiling, tables, distinct.row_of)
    )


def _costs(units: Units, outline: Outline) -> Costs:
    chain = outline.one
    states_and_steps = chain.initial.size
    of_chain = _FOR_A_CELL * units.n_cells + _FOR_AN_ENTRY * (chain.transition.size + chain.emission.size)
    of_lane = _FOR_A_STATE * states_and_steps + chain.transition.size
    return Costs(of_chain, of_lane, units.n_cells, states_and_steps, has_short_steps=True)


def _lane_tables(
    tiling: _Tiling, segments: Segments, positions: np.ndarray, tile: np.ndarray, lane: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The event and the sequel at each step of each lane. Between runs nothing is sampled, and all ends."""
    n_steps = segments.tail_events.shape[1]
    events = tiling.table((n_steps,), tiling.shape.rows, -1, np.int8)
    sequel = tiling.table((n_steps,), tiling.shape.rows, ENDS, np.int16)
    events[..., 0] = segments.tail_events[tiling.unit].swapaxes(1, 2)
    sequel[:, :-1, :, 0] = CONTINUES
    index = tiling.index((segments.step[positions],), tile, lane)
    events[index], sequel[index] = segments.event[positions], segments.sequel[positions]
    return events, sequel


def _origins(
    segments: Segments, outline: Outline, tile: np.ndarray, lane: np.ndarray, tile_of_tail: np.ndarray
) -> _Uses:
    """Where each segment, and each tail that has a known class, sets out. A row is a history."""
    from_start, first_step = segments.origin == FROM_START, segments.step[segments.first]
    tailed = np.flatnonzero(segments.tail_class != UNKNOWN)
    return _Uses(
        row=np.append(segments.history[segments.first], tailed),
        place=(
            np.append(np.where(from_start, first_step, first_step - 1), segments.tail_after[tailed]),
            np.append(np.where(from_start, outline.n_states, segments.origin), segments.tail_class[tailed]),
        ),
        tile=np.append(tile, tile_of_tail[tailed]),
        lane=np.append(lane, np.zeros_like(tailed)),
    )


class _Windows:
    """The distinct terms for the chance of capture: one for each unit, window, role and pattern of dots."""

    def __init__(self, distinct: Distinct, window_sets: list[np.ndarray], n_units: int) -> None:
        first_windows = np.cumsum([0, *(len(edges) - 1 for edges in window_sets)])
        self._distinct, self._n_sets, self._n_windows = distinct, len(window_sets), int(first_windows[-1])
        histories = distinct.histories
        step = np.arange(histories.events.shape[1])
        # Where the census has windows of its own, only its rows are given a kind.
        self._set = np.where(histories.given_kind > 0, self._n_sets - 1, 0)
        within_set = np.choose(self._set, [np.searchsorted(edges, histories.start) for edges in window_sets])
        self._window = first_windows[self._set] + within_set
        self._inside = (histories.start[:, None] <= step) & (step < histories.stop[:, None])
        dots = self._inside & (histories.events < 0)
        keys = [distinct.unit, self._window, *distinct.conditions, *dots[:, dots.any(axis=0)].T]
        self._examples, term = distinct_rows(keys, len(histories))
        unit_and_window = (distinct.unit * self._n_windows + self._window)[self._examples]
        rank = np.arange(len(self._examples)) - np.searchsorted(unit_and_window, unit_and_window)
        self._tile_in_unit, self._lane = np.divmod(rank[term], _WINDOW_LANES)
        self.tiles = np.ones(n_units, int)
        """[unit]: how many it needs."""
        np.maximum.at(self.tiles, distinct.unit, self._tile_in_unit + 1)

    def unseen(self, tiling: _Tiling, headed: np.ndarray, outline: Outline) -> tuple[Unseen, _Uses, _Uses]:
        """For all the blocks; with the terms of the `headed` rows, and those of every row's window."""
        histories, examples, lane = self._distinct.histories, self._examples, self._lane
        n_steps, _, n_events = outline.one.emission.shape
        tile = tiling.first_tile[self._distinct.unit] + self._tile_in_unit

        sampled = tiling.table((self._n_sets, n_steps), _WINDOW_LANES, False, bool)
        term, step = np.nonzero(self._inside[examples] & (histories.events[examples] >= 0))
        row = examples[term]
        sampled[tiling.index((self._set[row], step), tile[row], lane[row])] = True

        first = histories.first[headed]
        of_heads = _Uses(headed, (first, histories.events[headed, first] - 1), tile[headed], lane[headed])
        of_windows = _Uses(np.arange(len(histories)), (self._window,), tile, lane)
        role = tiling.table((self._n_windows,), _WINDOW_LANES, HISTORY, np.int8)
        caught = tiling.table((self._n_windows,), _WINDOW_LANES, 0, float)
        index = tiling.index(of_windows.place, tile, lane)
        given_kind = tiling.table((self._n_windows,), _WINDOW_LANES, 0, np.int8)
        role[index], caught[index], given_kind[index] = self._distinct.conditions
        unseen = Unseen(
            sampled,
            first_seen=tiling.counted((n_steps, n_events - 1), _WINDOW_LANES, of_heads, histories.freq),
            weight=tiling.counted((self._n_windows,), _WINDOW_LANES, of_windows, histories.freq),
            conditions=Conditions(role, caught, given_kind),
        )
        return unseen, of_heads, of_windows


def _of_block(unseen: Unseen | None, number: int) -> Unseen | None:
    if unseen is None:
        return None
    conditions = Conditions(*(part[number] for part in unseen.conditions))
    return Unseen(unseen.sampled[number], unseen.first_seen[number], unseen.weight[number], conditions)


def _readout(tiling: _Tiling, tables: list[tuple[np.ndarray, _Uses]], row_of: np.ndarray) -> Readout:
    """`tables` has the counts of each of the kernel's tables, in their order, and the terms used in it."""
    sizes = [counts[0].size for counts, _ in tables]
    terms = []
    for (counts, uses), earlier in zip(tables, np.cumsum([0, *sizes]), strict=False):
        block, *within = tiling.index(uses.place, uses.tile, uses.lane)
        in_table = np.ravel_multi_index(within, counts.shape[1:])
        terms.append(block * sum(sizes) + earlier + in_table)
    rows = np.concatenate([uses.row for _, uses in tables])
    shape = (row_of.max() + 1, tiling.n_blocks * sum(sizes))
    matrix = csr_array((np.ones(len(rows)), (rows, np.concatenate(terms))), shape=shape)
    # Where there is a chance of capture, the last table has one term for each row, in order.
    return Readout(row_of, matrix, capture=block * sizes[-1] + in_table)
