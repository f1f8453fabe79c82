"""Counting the arithmetic that one gradient needs, from the data and the structure of the chain.

An operation is a multiply-add with one entry of a transition matrix. For the value of the likelihood:

| pass | operations |
|---|---|
| forward | for each distinct history, each interval from its start to its end: states x states |
| sparse | the same intervals, but only the possible entries: not always 0, and from a reachable state |
| segments | the possible entries of each interval of each distinct run, and of each unit's tail and heads |
| tally | one for each cell of each unit |

A gradient is taken as three times the value. Links, emissions, logarithms, padding and the chance of capture
are not counted, so a chain with few states has more nanoseconds to each operation than a large one.
"""

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.chains.lanes import into_lanes
from mrlik.chains.segments import cut
from mrlik.engine.abundance import HISTORY, entrants_of
from mrlik.engine.blocks import Units
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.outlines import outline_of
from mrlik.engine.packing import Pass
from mrlik.engine.rows import Distinct
from mrlik.engine.runs import are_heads_cut_off
from mrlik.engine.structure import ChainForm

VALUES_PER_GRADIENT = 3
"""Reverse-mode differentiation makes the pass itself, and two more multiply-adds for each of its own."""


class Arithmetic:
    def __init__(self, likelihood: Likelihood) -> None:
        design, histories = likelihood.space.design, likelihood.histories
        self.units = Units(likelihood.space, histories)
        self.distinct = Distinct.of(self.units, entrants_of(design, histories, histories, HISTORY), True)
        self.outline = outline_of(ChainForm.of(design))
        self.has_heads = are_heads_cut_off(ChainForm.of(design), self.outline)

    def of_gradient(self, method: Pass) -> int:
        of_value = {
            Pass.FORWARD: self._forward,
            Pass.SPARSE: self._sparse,
            Pass.SEGMENTS: self._segments,
            Pass.TALLY: self._tally,
        }
        return VALUES_PER_GRADIENT * int(of_value[method]())

    @property
    def _histories(self) -> Histories:
        return self.distinct.histories

    @property
    def _entries_into(self) -> np.ndarray:
        """[step]: the possible entries of the transition that leads into it."""
        possible = self.outline.possible.transition[:, self.outline.reachable]
        return np.append(0, possible.sum(axis=(1, 2)))

    def _entries_between(self, start: np.ndarray, end: np.ndarray | int) -> np.ndarray:
        so_far = np.cumsum(self._entries_into)
        return so_far[end] - so_far[start]

    def _forward(self) -> int:
        return (self._histories.end - self._histories.start).sum() * self.outline.n_states**2

    def _sparse(self) -> int:
        return self._entries_between(self._histories.start, self._histories.end).sum()

    def _tally(self) -> int:
        return len(self.units) * self.units.n_cells

    def _segments(self) -> int:
        histories, unit, n_units = self._histories, self.distinct.unit, len(self.units)
        segments = cut(histories, unit, n_units, self.outline, self.has_heads)
        positions = into_lanes(segments, unit, n_units).positions
        step = segments.step[positions]
        of_runs = self._entries_into[step[step > histories.start[segments.history[positions]]]].sum()

        last_step = histories.events.shape[1] - 1
        earliest_tail = np.full(n_units, last_step)
        np.minimum.at(earliest_tail, unit[~histories.lost], segments.tail_after[~histories.lost])
        of_tails = self._entries_between(earliest_tail, last_step).sum()

        of_heads = len(np.unique(unit[segments.has_head])) * self._entries_into.sum()
        return of_runs + of_tails + of_heads
