"""Cutting histories into segments and lanes, once for successive models that would cut them alike.

The models of a set mostly have the same histories and units, and the cut can take longer than a fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.chains.lanes import Lanes, into_lanes
from mrlik.chains.outline import Outline
from mrlik.chains.segments import Segments, cut

_MOST_EVENTS_KEPT = 1_000_000
"""A cut stays in memory after its fit, at up to some 50 bytes for each event."""


class _Cut(NamedTuple):
    outline: Outline
    given: tuple[np.ndarray, ...]
    """All else that it depends on."""
    segments: Segments
    lanes: Lanes


_last: _Cut | None = None


def segments_and_lanes(
    histories: Histories, unit: np.ndarray, n_units: int, outline: Outline, heads: bool, keep: bool
) -> tuple[Segments, Lanes]:
    """The arguments are those of `cut`. If `keep`, they are likely to be given again. Change no array."""
    global _last
    given = (
        histories.events,
        histories.start,
        histories.stop,
        histories.lost,
        unit,
        np.array([n_units, heads]),
    )
    last = _last
    if last and last.outline is outline and all(map(np.array_equal, last.given, given)):
        return last.segments, last.lanes
    segments = cut(histories, unit, n_units, outline, heads)
    lanes = into_lanes(segments, unit, n_units)
    if keep and histories.events.size <= _MOST_EVENTS_KEPT:
        _last = _Cut(outline, given, segments, lanes)
    return segments, lanes
