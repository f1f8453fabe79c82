"""What the zeros of a multievent model's patterns say about the meaning of its states and names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mrlik.families.parts.patterns import ZERO, Pattern, Row, names_in, support


@dataclass(frozen=True, eq=False)
class Structure:
    initial: Row | None
    transitions: tuple[Pattern, ...]
    observations: tuple[Pattern, ...]
    first_events: np.ndarray
    """[state, event]: the events with which a history can begin."""

    @cached_property
    def _moves(self) -> np.ndarray:
        return support(self.transitions)

    @cached_property
    def _can_start(self) -> np.ndarray:
        return self.first_events[:, 1:].any(axis=1) & (np.array(self.initial or "*") != ZERO)

    @cached_property
    def alive(self) -> np.ndarray:
        """The states in which an animal can start, or be seen now or later."""
        alive = support(self.observations)[:, 1:].any(axis=1) | self._can_start
        for _ in range(len(alive)):
            alive = alive | self._moves[:, alive].any(axis=1)
        return alive

    def is_survival_of_residents(self, name: str) -> bool:
        """Whether `name` is survival, except that the newly marked have another way of leaving for good."""
        size = len(self.alive)
        if any((len(step), len(step[0])) != (size, size) for step in self.transitions):
            return False
        established = self._moves[self.alive].any(axis=0) & self.alive
        exits = [
            (state, names_in([[row]]) == [name])
            for step in self.transitions
            for state, row in enumerate(step)
            if self.alive[state] and (np.array(row) != ZERO)[~self.alive].any()
        ]
        of_established = [is_named for state, is_named in exits if established[state]]
        return bool(of_established) and all(of_established) and not all(is_named for _, is_named in exits)

    def exchangeable_states(self) -> Iterator[tuple[int, int]]:
        """Pairs of live states that no pattern tells apart."""
        events = np.column_stack([support(self.observations), self.first_events, self._can_start])
        for one, other in combinations(np.flatnonzero(self.alive).tolist(), 2):
            swap = np.arange(len(events))
            swap[[one, other]] = other, one
            if (events[swap] == events).all() and (self._moves[swap][:, swap] == self._moves).all():
                yield one, other
