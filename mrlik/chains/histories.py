"""Records as a family's chain reads them."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from mrlik.data.rows import distinct_rows


@dataclass(frozen=True, eq=False)
class Histories:
    """One row a record."""

    events: np.ndarray
    """[record, step of the chain]: 0 not encountered, -1 not sampled, or the kind of encounter."""
    start: np.ndarray
    """The step at which the chain begins."""
    stop: np.ndarray
    """A family that conditions on capture takes it as given that there was one in `start:stop`."""
    cohort: np.ndarray
    """The row of the triangular PIMs."""
    freq: np.ndarray
    """How many animals have the history."""
    lost: np.ndarray
    """Whether they were not released after their last encounter."""
    record: np.ndarray
    """The record of the data that supplies the group and covariates."""
    given_kind: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int8))
    """The kind of encounter in whose state it is given to start (see `Census`). By default 0: none."""

    def __post_init__(self) -> None:
        if not len(self.given_kind):
            object.__setattr__(self, "given_kind", np.zeros(len(self.freq), np.int8))

    def __len__(self) -> int:
        return len(self.freq)

    def take(self, rows: slice | np.ndarray, **changes: np.ndarray) -> Histories:
        """Some rows, with new values for any of their fields."""
        return replace(self, **({own.name: getattr(self, own.name)[rows] for own in fields(self)} | changes))

    def followed_by(self, others: Histories) -> Histories:
        names = [own.name for own in fields(self)]
        return Histories(*(np.concatenate([getattr(self, name), getattr(others, name)]) for name in names))

    @cached_property
    def first(self) -> np.ndarray:
        """The step of the first encounter."""
        return np.argmax(self.events > 0, axis=1)

    @cached_property
    def last(self) -> np.ndarray:
        return self.events.shape[1] - 1 - np.argmax(self.events[:, ::-1] > 0, axis=1)

    @cached_property
    def end(self) -> np.ndarray:
        """The last step that counts: a loss on capture ends the history."""
        return np.where(self.lost, self.last, self.events.shape[1] - 1)

    @cached_property
    def dot_patterns(self) -> np.ndarray:
        """Equal for records that have their dots on the same occasions."""
        dots = self.events < 0
        return distinct_rows(dots[:, dots.any(axis=0)].T, len(self))[1]

    def caught_in(self, edges: np.ndarray) -> np.ndarray:
        """[record, period]: whether there was an encounter between successive `edges`."""
        return np.logical_or.reduceat(self.events > 0, edges[:-1], axis=1)


def animals(histories: Histories) -> float:
    return float(histories.freq.sum())


def captures(histories: Histories) -> float:
    return float(histories.freq @ np.count_nonzero(histories.events > 0, axis=1))


def captures_less_losses(histories: Histories) -> float:
    return captures(histories) - float(histories.freq @ histories.lost)


def releases(histories: Histories, edges: np.ndarray | None = None) -> float:
    """Captures that can be followed by another, counted by occasion or by period."""
    caught = histories.events > 0 if edges is None else histories.caught_in(edges)
    return float(histories.freq @ (np.count_nonzero(caught, axis=1) - (histories.lost | caught[:, -1])))


def conditions(histories: Histories, given_first_event: bool) -> list[np.ndarray]:
    """What a history's probability is conditional on, beside group and covariates: its start, and how."""
    first_event = histories.events[np.arange(len(histories)), histories.start] * given_first_event
    return [histories.start, first_event + histories.given_kind]
