"""Cutting histories into independent segments, wherever their state is known.

If an animal can only have been in one state after some step, its probability is the product of what came
before and what came after. An encounter that reveals the state is such a step, so the segments of a
multistate model are the cells of its m-array (Brownie et al. 1993). So is any step that the later encounters
settle, as when a missed animal is seen again; the segments of CJS are then single intervals. The state need
only be known up to its class in the `Outline`.

Two parts of a history are cut off and left to recursions that all the animals of a unit share:

- the *tail*, in which it is never seen again; and
- the *head*, from its start to its first encounter, where the likelihood is conditional on some capture.

A first event that is given, and reveals the state, has probability 1. It is left out.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.chains.outline import UNKNOWN, Outline

CONTINUES, ENDS, JOINS_TAIL = -1, -2, -3
"""What follows a step, unless a segment ends there in a known class, whose number is then the code."""
FROM_START = -1
"""In place of the class from which a segment sets out."""
_LONGEST_TAIL_IF_NONE_DIE = 64
"""The states of a tail share one scale. If the living cannot slip away, theirs would in time underflow beside
that of the dead.
"""


@dataclass(frozen=True, eq=False)
class Segments:
    """The steps of all the segments, end to end, with the tails and heads that were cut off."""

    history: np.ndarray
    """[position]"""
    step: np.ndarray
    event: np.ndarray
    sequel: np.ndarray
    """A class, `CONTINUES`, `ENDS` or `JOINS_TAIL`."""
    first: np.ndarray
    """[segment]: the position of its first step."""
    origin: np.ndarray
    """[segment]: the class that the animal is in before its first step, or `FROM_START`."""
    tail_events: np.ndarray
    """[unit, step]: 0, or a dot where most of the unit's animals have one."""
    tail_class: np.ndarray
    """[history]: the class from which its tail sets out; `UNKNOWN` if it has none, or a segment joins it."""
    tail_after: np.ndarray
    """[history]: the step that its tail follows."""
    has_head: np.ndarray
    """[history]"""

    @property
    def last(self) -> np.ndarray:
        """[segment]: the position of its last step."""
        return np.flatnonzero(self.sequel != CONTINUES)


def cut(histories: Histories, unit: np.ndarray, n_units: int, outline: Outline, heads: bool) -> Segments:
    """The histories of one `unit` have the same chain. `heads` says whether to cut those off."""
    n_steps = histories.events.shape[1]
    tail_events = _tail_events(histories, unit, n_units)
    final = _last_own_step(histories, tail_events[unit])
    if outline.never_moves:
        final = np.where(histories.lost, final, np.maximum(final, n_steps - 1 - _LONGEST_TAIL_IF_NONE_DIE))
    has_tail = (final < n_steps - 1) & ~histories.lost

    lengths = final + 1 - histories.start
    history = np.repeat(np.arange(len(histories)), lengths)
    starts = np.cumsum(lengths) - lengths
    ends = starts + lengths - 1
    step = np.arange(len(history)) + (histories.start - starts)[history]
    event = histories.events[history, step]
    known_so_far, known = _known_classes(outline, history, step, event, histories.start)

    sequel = np.where(known == UNKNOWN, CONTINUES, known)
    sequel[ends] = np.where(known[ends] != UNKNOWN, known[ends], np.where(has_tail, JOINS_TAIL, ENDS))
    origin = np.roll(sequel, 1)
    begins = origin != CONTINUES
    origin[starts] = FROM_START

    is_revealed = (known_so_far != UNKNOWN) & (known != UNKNOWN)
    has_head = np.zeros(len(histories), bool)
    if heads:
        first_seen = np.clip(starts + histories.first - histories.start, starts, ends)
        in_window = (histories.start <= histories.first) & (histories.first < histories.stop)
        has_head = in_window & (event[first_seen] > 0) & is_revealed[first_seen]
    kept = ~(has_head[history] & (step <= histories.first[history]))
    is_given = (event[starts] >= 0) & outline.is_given[histories.start, event[starts]]
    kept[starts[is_given & is_revealed[starts]]] = False
    return Segments(
        history[kept],
        step[kept],
        event[kept],
        sequel[kept],
        first=np.flatnonzero(begins[kept]),
        origin=origin[begins & kept],
        tail_events=tail_events,
        tail_class=np.where(has_tail, known[ends], UNKNOWN),
        tail_after=final,
        has_head=has_head,
    )


def are_starts_cut_off(outline: Outline, heads: bool) -> bool:
    """Whether `cut` leaves no segment `FROM_START`, of any possible history that begins with an encounter."""
    possible = outline.possible
    if heads:
        gives = possible.emission & outline.reachable[:, None]
    elif possible.first_emission is not None:
        gives = possible.initial[..., None] & possible.first_emission
    else:
        return False
    for step, by_state in enumerate(gives):
        encounters = 1 + np.flatnonzero(by_state[:, 1:].any(axis=0))
        states = by_state[:, encounters].T
        if possible.response is not None:
            states = _through(states, possible.response)
        if (outline.only_class(step, states) == UNKNOWN).any():
            return False
        if not heads and not outline.is_given[step, encounters].all():
            return False
    return True


def _tail_events(histories: Histories, unit: np.ndarray, n_units: int) -> np.ndarray:
    events = np.zeros((n_units, histories.events.shape[1]), np.int8)
    for step in np.flatnonzero((histories.events < 0).any(axis=0)):
        in_tail = (histories.last < step) & ~histories.lost
        votes = np.where(histories.events[:, step] < 0, 1, -1) * in_tail
        events[np.bincount(unit, votes, n_units) > 0, step] = -1
    return events


def _last_own_step(histories: Histories, tail_events: np.ndarray) -> np.ndarray:
    """After it a history is over, or is the same as its unit's tail."""
    differs = histories.events != tail_events
    last = np.where(differs.any(axis=1), differs.shape[1] - 1 - np.argmax(differs[:, ::-1], axis=1), 0)
    return np.maximum(np.where(histories.lost, histories.end, last), histories.start)


def _known_classes(
    outline: Outline, history: np.ndarray, step: np.ndarray, event: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[position]: the class after each step, as far as the events up to it tell; and as far as all tell.

    This is the forward-backward algorithm on possibilities instead of probabilities.
    """
    possible = outline.possible
    order = np.argsort(step, kind="stable")
    edges = np.searchsorted(step[order], np.arange(len(possible.emission) + 1))
    by_step = [(t, order[low:high]) for t, (low, high) in enumerate(pairwise(edges)) if low < high]
    is_start = step == start[history]
    fits = _can_give(possible.emission, step, event)
    if possible.first_emission is not None:
        fits[is_start] = _can_give(possible.first_emission, step[is_start], event[is_start])

    states = np.zeros((len(step), outline.n_states), bool)
    known_so_far, known = np.empty((2, len(step)), np.int16)
    for t, here in by_step:
        arriving = _through(states[here - 1], possible.transition[t - 1]) if t else False
        now = np.where(is_start[here, None], possible.initial[t], arriving) & fits[here]
        if possible.response is not None:
            now = np.where(event[here, None] > 0, _through(now, possible.response), now)
        states[here], known_so_far[here] = now, outline.only_class(t, now)

    can_go_on = np.ones((len(start), outline.n_states), bool)
    for t, here in reversed(by_step):
        later = can_go_on[history[here]]
        known[here] = outline.only_class(t, states[here] & later)
        if possible.response is not None:
            later = np.where(event[here, None] > 0, _through(later, possible.response.T), later)
        if t:
            can_go_on[history[here]] = _through(later & fits[here], possible.transition[t - 1].T)
    return known_so_far, known


def _can_give(emission: np.ndarray, step: np.ndarray, event: np.ndarray) -> np.ndarray:
    """[position, state]. Any state can give a dot."""
    return emission[step, :, event] | (event < 0)[:, None]


def _through(states: np.ndarray, leads_to: np.ndarray) -> np.ndarray:
    """Sets of states one move later. A product of floats is much faster than one of booleans."""
    return states.astype(np.float32) @ leads_to.astype(np.float32) > 0
