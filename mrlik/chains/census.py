"""Where animals are counted: in each of some windows, and in each state if the encounters tell it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrlik.arrays import Array, jnp
from mrlik.chains.histories import Histories


class Catches(NamedTuple):
    """Rows that each give one animal's chance of being caught in a count."""

    histories: Histories
    """`freq` is that of the animals which were caught there."""
    source: np.ndarray
    """The history that each was made from."""
    window: np.ndarray


@dataclass(frozen=True, eq=False)
class Census:
    """A count has a chance of capture and an abundance of its own."""

    edges: np.ndarray
    """Those of its windows, as steps of the chain."""
    states: np.ndarray | None = None
    """[kind of encounter, state]: where the animals of each kind can be as a window opens.

    Each kind is then counted apart, and a chance of capture is conditional on being in those states.
    """

    @property
    def kinds(self) -> range:
        """The values of `Histories.given_kind` that its rows have."""
        return range(1) if self.states is None else range(1, len(self.states) + 1)

    @property
    def allowed(self) -> np.ndarray | None:
        """[state, `Histories.given_kind`]: 1 where a history can start."""
        return None if self.states is None else np.vstack([np.ones(self.states.shape[1]), self.states]).T

    def caught(self, histories: Histories) -> np.ndarray:
        """[history, kind, window]"""
        if self.states is None:
            return histories.caught_in(self.edges)[:, None]
        by_kind = [
            np.logical_or.reduceat(histories.events == kind, self.edges[:-1], 1) for kind in self.kinds
        ]
        return np.stack(by_kind, axis=1)

    def catches(self, histories: Histories, always: np.ndarray | None = None) -> Catches:
        """A row for each count that a history is in; and for every count, if the history is in `always`."""
        caught = self.caught(histories)
        listed = caught.copy()
        if always is not None:
            listed[always] = True
        source, kind, window = np.nonzero(listed)
        rows = histories.take(
            source,
            events=np.minimum(histories.events[source], 0),
            start=self.edges[window],
            stop=self.edges[window + 1],
            freq=histories.freq[source] * caught[source, kind, window],
            lost=np.zeros(len(source), bool),
            given_kind=np.array(self.kinds, np.int8)[kind],
        )
        return Catches(rows, source, window)


def given(initial: Array, allowed: Array, axis: int) -> Array:
    """The initial states, along `axis`, of an animal that is known to be in those `allowed`."""
    weights = initial * allowed
    total = weights.sum(axis=axis, keepdims=True)
    return weights / jnp.where(total > 0, total, 1.0)
