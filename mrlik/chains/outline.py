"""What holds of a chain whatever its parameters. The faster passes know nothing else of a family."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlik.chains.chain import FullChain

UNKNOWN = -1
"""In place of a class, where an animal could be in several."""


@dataclass(frozen=True, eq=False)
class Outline:
    """Read from the chain at two points at which no entry is 0, or equal to another, by accident.

    Only the `constant` entries have their true values. The others are stand-ins, and are not probabilities.
    """

    one: FullChain[np.ndarray]
    another: FullChain[np.ndarray]

    @property
    def n_states(self) -> int:
        return self.one.emission.shape[1]

    @cached_property
    def possible(self) -> FullChain[np.ndarray]:
        """The entries that are not always 0."""
        return FullChain(*(None if part is None else part != 0 for part in self.one))  # type: ignore[arg-type]

    @cached_property
    def constant(self) -> FullChain[np.ndarray]:
        """The entries that no parameter changes. `one` has their values."""
        pairs = zip(self.one, self.another, strict=True)
        return FullChain(*(None if one is None else one == other for one, other in pairs))  # type: ignore[arg-type]

    @cached_property
    def classes(self) -> np.ndarray:
        """[step, state]: the first of the states that have the same future as this one after that step.

        They are those with equal rows in the transition that follows. At the end of a primary period, for
        one, it no longer matters whether an animal was caught in it, or to which mixture class it belonged.
        """
        transition = self.one.transition
        classes = np.zeros((len(transition) + 1, self.n_states), np.int16)
        for state in reversed(range(self.n_states)):
            classes[:-1][(transition == transition[:, [state]]).all(axis=2)] = state
        return classes

    def only_class(self, step: int, states: np.ndarray) -> np.ndarray:
        """For sets of states, [set, state]: the one class that holds all of each, or `UNKNOWN`."""
        classes = self.classes[step]
        candidate = classes[np.argmax(states, axis=1)]
        holds_all = ~(states & (classes != candidate[:, None])).any(axis=1)
        return np.where(holds_all & states.any(axis=1), candidate, UNKNOWN)

    @cached_property
    def is_given(self) -> np.ndarray:
        """[step, event]: whether a history that starts so does so with probability 1."""
        one, possible, constant = self.one, self.possible, self.constant
        if one.first_emission is None or one.response is not None:
            return np.zeros(one.emission.shape[::2], bool)
        counts = possible.initial[..., None] & possible.first_emission
        varies = counts & ~(constant.initial[..., None] & constant.first_emission)
        return ((one.initial[..., None] * one.first_emission).sum(axis=1) == 1) & ~varies.any(axis=1)

    @cached_property
    def reachable(self) -> np.ndarray:
        """[state]: whether an animal can ever be in it."""
        possible = self.possible
        leads_to = np.asarray(possible.transition.any(axis=0))
        if possible.response is not None:
            leads_to = leads_to | possible.response
        reachable = np.asarray(possible.initial.any(axis=0))
        for _ in range(self.n_states):
            reachable = reachable | leads_to[reachable].any(axis=0)
        return reachable

    @cached_property
    def is_closed(self) -> np.ndarray:
        """[interval]: whether every animal keeps its state through it."""
        is_identity = self.constant.transition & (self.one.transition == np.eye(self.n_states))
        return is_identity[:, self.reachable].all(axis=(1, 2))

    @property
    def never_moves(self) -> bool:
        return bool(self.is_closed.all())

    @cached_property
    def state_once_seen(self) -> np.ndarray | None:
        """[state]: where one encounter puts an animal and more leave it. None if that is left to chance."""
        states = np.arange(self.n_states)
        if self.one.response is None or self.constant.response is None:
            return states
        after = np.argmax(self.one.response, axis=1)
        is_certain = (
            self.constant.response.all() and (self.one.response == np.eye(self.n_states)[after]).all()
        )
        return after if is_certain and (after[after] == after).all() else None
