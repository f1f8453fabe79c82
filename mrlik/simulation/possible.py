"""All the histories that a model allows: listed, or only counted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlik.chains.filtering import Filter
from mrlik.chains.histories import Histories
from mrlik.data.rows import distinct_rows
from mrlik.engine.filters import filters
from mrlik.engine.space import Space
from mrlik.limits import check_limit


def _branch(walk: Filter, step: int) -> tuple[Filter, np.ndarray, np.ndarray]:
    """A copy of each history for every event that it can have next: the walk, parents and events."""
    possible = walk.chances(step) > 0
    possible[1:] &= ~walk.histories.lost
    settled = possible.sum(axis=0) == 0
    possible[0] |= settled
    parent, event = np.nonzero(possible.T)
    event = np.where(settled[parent], walk.histories.events[parent, step], event).astype(np.int8)
    walk = walk.take(parent)
    walk.observe(event)
    return walk, parent, event


def count_histories(space: Space, releases: Histories, theta: np.ndarray) -> np.ndarray:
    """How many histories each release can have. Those that leave the same states possible go on as one."""
    totals = np.zeros(len(releases))
    for origin, walk in filters(space, releases, theta):
        counts: np.ndarray = np.ones(len(origin))
        for step in range(releases.events.shape[1]):
            walk, parent, _ = _branch(walk, step)
            first, which = distinct_rows([origin[parent], walk.awaited, *(walk.state != 0)], len(parent))
            walk, origin, counts = walk.take(first), origin[parent][first], np.bincount(which, counts[parent])
        np.add.at(totals, origin, counts)
    return totals


def every_history(space: Space, releases: Histories, theta: np.ndarray) -> Histories:
    """Each release, repeated with every history that it can have."""
    check_limit("possible histories", count_histories(space, releases, theta).sum(), "the expected data")
    origins, events = zip(*_listed(space, releases, theta), strict=True)
    return releases.take(np.concatenate(origins), events=np.vstack(events))


def _listed(space: Space, releases: Histories, theta: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for origin, walk in filters(space, releases, theta):
        events = releases.events[origin]
        for step in range(events.shape[1]):
            walk, parent, event = _branch(walk, step)
            origin, events = origin[parent], events[parent]
            events[:, step] = event
        yield origin, events
