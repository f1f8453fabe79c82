"""What came before and after each occasion: the counts from which every table is cut."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class OccasionCounts(NamedTuple):
    """Animals by their nearest encounters. `wait` counts the occasions missed before the next one."""

    seen_again: np.ndarray
    """Released now: [state, origin, wait, next state]. Origin is 0 if new, else 1 + the previous state."""
    never_again: np.ndarray
    """Released now and not seen again: [state, origin]."""
    missed: np.ndarray
    """Seen before and after, but not now: [previous state, wait, next state]."""


def count_occasions(events: np.ndarray, freq: np.ndarray, lost: np.ndarray) -> Iterator[OccasionCounts]:
    """Counts for every occasion but the last, from `events` [record, occasion] with states 1, 2, ..."""
    n_states, n_occasions = int(events.max()), events.shape[1]
    # Each array below is [encounter], by record and then in time, so a roll gives the previous or the next.
    record, occasion = np.nonzero(events)
    state = events[record, occasion].astype(np.intp) - 1
    has_next = np.append(record[1:] == record[:-1], False)
    origin = np.where(np.roll(has_next, 1), np.roll(state, 1) + 1, 0)
    # Never being seen again is counted as an encounter just after the study.
    wait = np.where(has_next, np.roll(occasion, -1), n_occasions) - occasion - 1
    next_state = np.roll(state, -1)
    released = freq[record] * (has_next | ~lost[record])

    by_occasion = np.split(np.argsort(occasion), np.cumsum(np.bincount(occasion, minlength=n_occasions)))
    missed = np.zeros((n_states, n_occasions - 1, n_states))
    for now, chosen in enumerate(by_occasion[: n_occasions - 1]):
        shape = (n_states, n_states + 1, n_occasions - now, n_states)
        cell = np.ravel_multi_index((state[chosen], origin[chosen], wait[chosen], next_state[chosen]), shape)
        counts = np.bincount(cell, released[chosen], math.prod(shape)).reshape(shape)
        seen_again = counts[:, :, :-1]
        yield OccasionCounts(seen_again, counts[:, :, -1].sum(axis=2), missed)
        # Those still waiting are the next occasion's missed animals, with one occasion less to wait.
        missed = (missed + seen_again.sum(axis=1))[:, 1:]
