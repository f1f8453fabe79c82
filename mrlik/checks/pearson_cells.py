"""The cells of the Pearson test: observed and expected counts, pooled until each is large enough.

A *class* is the animals that have the same past on one occasion: stratum, when and how they were last
encountered, and how often. What they did next is split into binomial *stages*. Stage 0 asks whether an animal
was encountered at all. With several events, stage k then asks whether it was the k-th commonest event, among
those that were none of the commoner. A *cell* is one or more neighbouring classes in one stage.

Which classes are neighbours, and which event is split off first, changes the statistic. So strata and events
are ranked from the most encountered to the least: in the order of their labels, the statistic would change
when a group or a state was renamed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.engine.filters import filters
from mrlik.engine.space import Space
from mrlik.simulation.pooling import animal_keys, pooled

_LEAST_VARIANCE = 2.0
"""A cell is large enough for the normal approximation when its count has this variance."""
_NO_VARIANCE = 1e-9
"""A class with no more variance than this has an outcome that is certain, and so tests nothing."""
_NO_CELL = -1

_MOST_CAPTURES = 2
"""Animals with at least this many earlier encounters share a class."""
_MOST_CAPTURES_GIVEN_CAPTURE = 3
"""The same, in a model that conditions on being caught at all."""


@dataclass(frozen=True)
class Classes:
    """What defines each class. Every field is [class], and the classes are sorted by the fields in turn."""

    stratum_rank: np.ndarray
    step: np.ndarray
    last_event_rank: np.ndarray
    """0 before the first encounter."""
    last_step: np.ndarray
    """That of the last encounter. Before the first, that of the history's start, or the step if earlier."""
    captures: np.ndarray

    def __len__(self) -> int:
        return len(self.step)


@dataclass(frozen=True)
class _Moments:
    """Of the count in each class. Every field is [stage, class]."""

    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray


class PooledCells:
    """The classes of some histories, and their pooling at `theta`.

    Attributes:
        stratum_order: The strata by rank.
        event_order: The events by rank, with 0 (not encountered) first.
        cell_of: [stage, class], each one's cell, or -1 if it is in none.
        observed: [cell], as are `expected` and `variance`.
    """

    def __init__(self, space: Space, histories: Histories, theta: np.ndarray) -> None:
        self._space = space
        self._histories = _distinct_animals(space.design, histories)
        self.n_stages = len(space.design.study.codes)
        self.stratum_order, self.event_order = _orders(space.design, self._histories)
        self.classes, self._class_of = self._classify()

        moments = self._moments(theta)
        self._variance_by_class = moments.variance
        stratum_and_step = self.classes.stratum_rank * (self.classes.step.max() + 1) + self.classes.step
        self.cell_of = _pool(moments.variance, stratum_and_step)
        self.observed = self._by_cell(moments.observed)
        self.expected = self._by_cell(moments.expected)
        self.variance = self._by_cell(moments.variance)

    def __len__(self) -> int:
        return len(self.variance)

    @property
    def residuals(self) -> np.ndarray:
        return (self.observed - self.expected) / np.sqrt(self.variance)

    @property
    def classes_per_cell(self) -> np.ndarray:
        return np.bincount(self.cell_of[self.cell_of != _NO_CELL])

    def largest_classes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's stage, and the class that has most of its variance."""
        cell_of = self.cell_of.ravel()
        order = np.lexsort((-self._variance_by_class.ravel(), cell_of))
        largest = order[np.searchsorted(cell_of[order], np.arange(len(self)))]
        stage, number = np.unravel_index(largest, self.cell_of.shape)
        return stage, number

    def expected_at(self, theta: np.ndarray) -> np.ndarray:
        """[cell]: the expected counts of the same cells under other parameters."""
        return self._by_cell(self._moments(theta).expected)

    def _by_cell(self, by_class: np.ndarray) -> np.ndarray:
        # Bin 0 collects the classes that are in no cell.
        return np.bincount(self.cell_of.ravel() + 1, by_class.ravel(), self.cell_of.max() + 2)[1:]

    def _event_ranks(self, events: np.ndarray) -> np.ndarray:
        """A dot stays a dot."""
        return np.where(events < 0, events, np.argsort(self.event_order)[events])

    def _classify(self) -> tuple[Classes, np.ndarray]:
        """The classes, and the class of each [history, step]."""
        histories, design = self._histories, self._space.design
        step = np.arange(histories.events.shape[1])
        just_seen = np.pad(histories.events > 0, ((0, 0), (1, 0)))[:, :-1]
        last_seen = np.maximum.accumulate(np.where(just_seen, step - 1, -1), axis=1)
        ever_seen = last_seen >= 0

        stratum_rank = np.argsort(self.stratum_order)[design.strata.of_record[histories.record]]
        last_event = np.take_along_axis(self._event_ranks(histories.events), np.maximum(last_seen, 0), axis=1)
        last_step = np.where(ever_seen, last_seen, np.minimum(histories.start[:, None], step))
        most_captures = _MOST_CAPTURES_GIVEN_CAPTURE if design.model.given_capture else _MOST_CAPTURES
        captures = np.minimum(just_seen.cumsum(axis=1), most_captures)

        fields = (stratum_rank[:, None], step, np.where(ever_seen, last_event, 0), last_step, captures)
        keys = [field.ravel() for field in np.broadcast_arrays(*fields)]
        first, class_of = distinct_rows(keys, histories.events.size)
        return Classes(*(key[first] for key in keys)), class_of.reshape(histories.events.shape)

    def _moments(self, theta: np.ndarray) -> _Moments:
        n_classes = len(self.classes)
        observed, expected, variance = np.zeros((3, self.n_stages, n_classes))
        for positions, walk in filters(self._space, self._histories, theta):
            histories = walk.histories
            for step, ranks in enumerate(self._event_ranks(histories.events).T):
                chances = walk.chances(step)[self.event_order]
                walk.observe(histories.events[:, step])
                this_or_rarer = np.cumsum(chances[::-1], axis=0)[::-1]
                class_of = self._class_of[positions, step]
                for stage in range(self.n_stages):
                    if stage == 0:
                        happened, unconditional = ranks > 0, this_or_rarer[1]
                    else:
                        happened, unconditional = ranks == stage, chances[stage]
                    in_stage = (ranks >= stage) & (step <= histories.end) & (this_or_rarer[stage] > 0)
                    at_risk = histories.freq * in_stage
                    chance = unconditional / np.where(at_risk > 0, this_or_rarer[stage], 1)
                    observed[stage] += np.bincount(class_of, at_risk * happened, n_classes)
                    expected[stage] += np.bincount(class_of, at_risk * chance, n_classes)
                    variance[stage] += np.bincount(class_of, at_risk * (chance * (1 - chance)), n_classes)
        return _Moments(observed, expected, variance)


def _distinct_animals(design: Design, histories: Histories) -> Histories:
    """One history for all the animals that the model cannot tell apart."""
    covariates = [name for name in design.covariates if name in design.data.columns]
    keys = [
        design.strata.of_record[histories.record],
        *animal_keys(design.data, histories, covariates),
        histories.start,
        histories.lost,
        *histories.events.T,
    ]
    return pooled(histories, keys)


def _orders(design: Design, histories: Histories) -> tuple[np.ndarray, np.ndarray]:
    """The strata, and the events (0 first), from the most encountered to the least."""
    history, step = np.nonzero(histories.events > 0)
    freq, n_steps = histories.freq[history], histories.events.shape[1]
    by_stratum = np.zeros((len(design.strata), n_steps))
    np.add.at(by_stratum, (design.strata.of_record[histories.record[history]], step), freq)
    by_event = np.zeros((len(design.study.codes), n_steps))
    np.add.at(by_event, (histories.events[history, step] - 1, step), freq)
    return _commonest_first(by_stratum), np.append(0, 1 + _commonest_first(by_event))


def _commonest_first(counts: np.ndarray) -> np.ndarray:
    """The rows of [row, step] by falling total. A tie is settled by the first step that differs."""
    return np.lexsort([*-counts.T[::-1], -counts.sum(axis=1)])


def _pool(variance: np.ndarray, block: np.ndarray) -> np.ndarray:
    """The cell of each [stage, class]. A `block` is the classes of one stratum on one occasion."""
    cell_of = np.full(variance.shape, _NO_CELL)
    number = 0
    for stage, by_class in enumerate(variance):
        for members in _cells_of_stage(by_class, block):
            cell_of[stage, members] = number
            number += 1
    return cell_of


def _cells_of_stage(variance: np.ndarray, block: np.ndarray) -> list[list[int]]:
    """The classes in each cell, which takes them in order until it is large enough.

    What a block has left over joins its last cell or, if it filled none, goes on into the next block. What is
    left at the very end joins the last cell of all.
    """
    cells: list[list[int]] = []
    waiting: list[int] = []
    waiting_variance = 0.0
    for number in np.flatnonzero(variance > _NO_VARIANCE).tolist():
        starts_block = bool(waiting) and block[number] != block[waiting[-1]]
        if starts_block and cells and block[cells[-1][-1]] == block[waiting[-1]]:
            cells[-1] += waiting
            waiting, waiting_variance = [], 0.0
        waiting.append(number)
        waiting_variance += variance[number]
        if waiting_variance >= _LEAST_VARIANCE:
            cells.append(waiting)
            waiting, waiting_variance = [], 0.0
    if cells:
        cells[-1] += waiting
    return cells
