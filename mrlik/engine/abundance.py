"""The term for the animals never caught: one extra row for each group and count of the `Census`."""

from __future__ import annotations

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.data.encounters import DOT
from mrlik.design.design import Design
from mrlik.errors import MrlikError

HISTORY, ABUNDANCE, EXPECTED_CATCH, CAPTURE = range(4)
"""The roles of a row, which gives ln Pr(history), ln [N! / f0! p*^n (1 - p*)^f0], ln (N p*) or ln p*."""


class Entrants(NamedTuple):
    """All the rows that enter a likelihood."""

    histories: Histories
    role: np.ndarray
    caught: np.ndarray
    """For the row of an abundance, its n."""


def has_abundance(design: Design) -> bool:
    return any(parameter.counts_animals for parameter in design.parameters)


def entrants_of(design: Design, histories: Histories, observed: Histories, role: int) -> Entrants:
    """`histories`, in the given role if it is one that a history can have.

    If it is that of an abundance, they are followed by a row for each abundance of the `observed` animals.
    """
    if role in (HISTORY, CAPTURE) or not has_abundance(design):
        own_role = CAPTURE if role == CAPTURE else HISTORY
        return Entrants(histories, np.full(len(histories), own_role, np.int8), np.zeros(len(histories)))
    census = design.census
    stratum, caught_in = design.strata.of_record[observed.record], census.caught(observed)
    edges, counts = census.edges, list(product(range(len(census.kinds)), enumerate(pairwise(census.edges))))
    events, caught, record = [], [], []
    for number in np.unique(stratum):
        members = np.flatnonzero(stratum == number)
        for kind, (window, (start, stop)) in counts:
            inside = members[caught_in[members, kind, window]]
            unsampled = _unsampled(design, observed.take(inside if len(inside) else members), start, stop)
            events.append(np.where(unsampled, DOT, 0).astype(np.int8))
            caught.append(observed.freq[inside].sum())
            record.append(observed.record[members[0]])
    size = len(record)
    extra = Histories(
        events=np.array(events),
        start=np.resize(edges[:-1], size),
        stop=np.resize(edges[1:], size),
        cohort=np.zeros(size, int),
        freq=np.ones(size),
        lost=np.zeros(size, bool),
        record=np.array(record),
        given_kind=np.resize(np.repeat(np.array(census.kinds, np.int8), len(edges) - 1), size),
    )
    roles = np.repeat(np.array([HISTORY, role], np.int8), [len(histories), size])
    return Entrants(histories.followed_by(extra), roles, np.concatenate([np.zeros(len(histories)), caught]))


def _unsampled(design: Design, caught: Histories, start: int, stop: int) -> np.ndarray:
    """The occasions on which the animals never caught could not be: those that have a dot for all."""
    occasion = np.arange(caught.events.shape[1])
    counted = (occasion <= caught.end[:, None]) & (occasion >= start) & (occasion < stop)
    dots = (caught.events < 0) & counted
    disputed = dots.any(axis=0) & (~dots & counted).any(axis=0)
    if disputed.any() and caught.caught_in(np.array([start, stop])).any():
        records = caught.record[dots[:, np.argmax(disputed)]]
        raise MrlikError(
            f"{design.data.place_of(records)}: occasion {np.argmax(disputed) + 1} "
            "has a dot for some of the group only. An abundance needs the same effort for a whole group: "
            "split it, or use a conditional likelihood."
        )
    return np.asarray(dots.any(axis=0) & ~disputed)
