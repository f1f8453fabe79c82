"""Pooling segments, and laying them end to end in as few lanes as will hold them.

A segment's probability is worked out backwards from its last step. So one that is the ending of another needs
no work of its own: all the animals next seen on one occasion and in one state share a recursion, whenever and
wherever they were released. A *run* is such a recursion, as long as its longest segment. A *lane* is a row of
steps that holds runs one after another, and a unit needs as many lanes as it has runs at any one step.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mrlik.chains.segments import Segments
from mrlik.data.rows import distinct_rows


@dataclass(frozen=True, eq=False)
class Lanes:
    of_segment: np.ndarray
    """The lane, within its unit, that gives each segment's probability."""
    positions: np.ndarray
    """The positions in `Segments` whose steps fill the lanes."""
    of_position: np.ndarray
    """The lane of each of those."""
    needed: np.ndarray
    """[unit]: how many lanes it has."""


def into_lanes(segments: Segments, unit: np.ndarray, n_units: int) -> Lanes:
    """`unit` is that of each history."""
    first, last = segments.first, segments.last
    segment = np.repeat(np.arange(len(first)), last + 1 - first)
    ending = _endings(segments, unit, depth=last[segment] - np.arange(len(segment)))

    # A run is needed for each ending that no segment extends further back.
    is_extended = np.zeros(len(ending), bool)
    is_extended[np.delete(ending, first)] = True
    longest = np.flatnonzero(~is_extended[ending[first]])
    runs = longest[np.unique(ending[first[longest]], return_index=True)[1]]
    lane_of_run, needed = _schedule(
        unit[segments.history[first[runs]]], segments.step[first[runs]], segments.step[last[runs]], n_units
    )

    lane = np.full(len(first), -1)
    lane[runs] = lane_of_run
    positions = np.flatnonzero(lane[segment] >= 0)
    lane_of_ending = np.empty(len(ending), int)
    lane_of_ending[ending[positions]] = lane[segment[positions]]
    return Lanes(lane_of_ending[ending[first]], positions, lane[segment[positions]], needed)


def _endings(segments: Segments, unit: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """[position]: equal where two segments of a unit are the same from that step to their ends.

    `depth` is the number of steps that are still to come.
    """
    order = np.argsort(depth, kind="stable")
    edges = np.searchsorted(depth[order], np.arange(depth.max(initial=-1) + 2))
    ending, count = np.empty(len(depth), int), 0
    for low, high in pairwise(edges):
        here = order[low:high]
        if low == 0:
            rest = [unit[segments.history[here]], segments.step[here], segments.sequel[here]]
        else:
            rest = [ending[here + 1]]
        examples, which = distinct_rows([*rest, segments.event[here]], len(here))
        ending[here] = count + which
        count += len(examples)
    return ending


def _schedule(
    unit: np.ndarray, first: np.ndarray, last: np.ndarray, n_units: int
) -> tuple[np.ndarray, np.ndarray]:
    """A lane for each run, and the number of lanes of each unit.

    With n lanes, the first n runs to begin get one each. Each later run takes over from the next to end,
    which must be over by then if no more than n ever overlap.
    """
    span = int(last.max(initial=0)) + 1
    begins, ends = unit * span + first, unit * span + last
    by_begin, by_end = np.argsort(begins, kind="stable"), np.argsort(ends, kind="stable")
    place, own_unit = np.arange(len(unit)), unit[by_begin]
    overlap = place + 1 - np.searchsorted(ends[by_end], begins[by_begin])
    needed = np.zeros(n_units, int)
    np.maximum.at(needed, own_unit, overlap)

    rank, before = np.empty((2, len(unit)), int)
    rank[by_begin] = place - np.searchsorted(own_unit, own_unit)
    opens_a_lane = rank[by_begin] < needed[own_unit]
    before[by_begin] = np.where(opens_a_lane, by_begin, by_end[np.maximum(place - needed[own_unit], 0)])
    while (before[before] != before).any():  # each turn doubles how far back the runs have been followed
        before = before[before]
    return rank[before], needed
