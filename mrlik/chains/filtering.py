"""What an animal will do next, given its history so far. Simulation and expected counts rest on this."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np

from mrlik.chains.chain import FullChain
from mrlik.chains.histories import Histories


class Filter:
    """Walks many histories through their chains, one occasion at a time: `chances`, then `observe`.

    The chain's arrays end in an axis of units, and `unit` says which one each history has. `allowed` is that
    of a `Census`.

    A mixture of chains, one of which an animal has for life, has their states end to end. No animal passes
    from one to another, so each row of its transitions and its response has only the columns of its own.
    """

    def __init__(
        self,
        chain: FullChain[np.ndarray],
        unit: np.ndarray,
        histories: Histories,
        *,
        given_first_event: bool,
        given_capture: bool,
        allowed: np.ndarray | None = None,
    ) -> None:
        self.n_chains = chain.transition.shape[1] // chain.transition.shape[2]
        self.allowed = None if allowed is None else np.tile(allowed, (self.n_chains, 1))
        self.chain, self.unit, self.histories = chain, unit, histories
        self.given_first_event = given_first_event
        self.state = np.zeros((chain.emission.shape[1], len(unit)))
        """[state, history]: the probability of each, given the events so far."""
        self.awaited = np.full(len(unit), given_capture)
        """Whether the capture on which a history is conditional is still to come."""
        self.later = self._chance_of_later_capture() if given_capture else None

    def _chance_of_later_capture(self) -> np.ndarray:
        """[occasion, state, history]: the chance of an encounter after that occasion and before `stop`."""
        chain, histories = self.chain, self.histories
        later = np.zeros((len(chain.emission), *self.state.shape))
        for occasion in range(len(later) - 1, 0, -1):
            sampled = (histories.events[:, occasion] >= 0) & (occasion < histories.stop)
            seen = chain.emission[occasion, :, 1:].sum(axis=1)[:, self.unit] * sampled
            from_here = seen + (1 - seen) * later[occasion]
            later[occasion - 1] = self.backward(chain.transition[occasion - 1], from_here)
        return later

    def forward(self, by_state: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """[state, history] times a `matrix` of the chain."""
        return np.einsum("kan,kabn->kbn", *self._by_chain(by_state, matrix)).reshape(by_state.shape)

    def backward(self, matrix: np.ndarray, by_state: np.ndarray) -> np.ndarray:
        """A `matrix` of the chain times [state, history]."""
        return np.einsum("kbn,kabn->kan", *self._by_chain(by_state, matrix)).reshape(by_state.shape)

    def _by_chain(self, by_state: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chains, states, histories = self.n_chains, matrix.shape[1], len(self.unit)
        own = matrix[..., self.unit].reshape(chains, states, states, histories)
        return by_state.reshape(chains, states, histories), own

    def chances(self, occasion: int) -> np.ndarray:
        """[event, history]. All zero where the event is not left to chance."""
        chain, unit, start = self.chain, self.unit, self.histories.start
        starting = start == occasion
        if occasion:
            self.state = self.forward(self.state, chain.transition[occasion - 1])
        initial = chain.initial[occasion][:, unit]
        if self.allowed is not None:
            initial = initial * self.allowed[:, self.histories.given_kind]
        self.state = np.where(starting, initial, self.state)
        self.emission = chain.emission[occasion][..., unit]
        if chain.first_emission is not None:
            self.emission = np.where(starting, chain.first_emission[occasion][..., unit], self.emission)
        chances = np.einsum("an,aen->en", self.state, self.emission)
        if self.later is not None:
            still_caught = (self.state * self.emission[:, 0] * self.later[occasion]).sum(axis=0)
            chances[0] = np.where(self.awaited, still_caught, chances[0])
        has_begun = start < occasion if self.given_first_event else start <= occasion
        open_to_chance = has_begun & (self.histories.events[:, occasion] >= 0)
        return _normalised(np.maximum(chances, 0) * open_to_chance)

    def observe(self, events: np.ndarray) -> None:
        """Update the states on what happened on the occasion last given to `chances`."""
        chance = np.where(events < 0, 1, self.emission[:, np.maximum(events, 0), np.arange(len(events))])
        self.state = _normalised(self.state * chance)
        if self.chain.response is not None:
            responded = self.forward(self.state, self.chain.response)
            self.state = np.where(events > 0, responded, self.state)
        self.awaited = self.awaited & (events <= 0)

    def take(self, rows: np.ndarray) -> Filter:
        """The same walk, for some of the histories or for copies of them."""
        taken = copy.copy(self)
        taken.unit, taken.awaited = self.unit[rows], self.awaited[rows]
        taken.histories = self.histories.take(rows)
        taken.state, taken.emission = self.state[:, rows], self.emission[..., rows]
        taken.later = None if self.later is None else self.later[..., rows]
        return taken

    def draw(self, uniforms: np.ndarray) -> np.ndarray:
        """Random events, [history, occasion], from as many uniform numbers."""
        return self._draw(uniforms, self.chances)

    def draw_evenly(self, uniforms: np.ndarray, missed: np.ndarray, encountered: np.ndarray) -> np.ndarray:
        """Like `draw`, but with all possible events equally likely.

        Where the chain allows it, an animal is `missed` and `encountered` on the occasions that those mark.
        """

        def even_chances(occasion: int) -> np.ndarray:
            possible = self.chances(occasion) > 0
            possible[1:] &= ~(possible[0] & missed[:, occasion])
            possible[0] &= ~(possible[1:].any(axis=0) & encountered[:, occasion])
            return _normalised(possible.astype(float))

        return self._draw(uniforms, even_chances)

    def _draw(self, uniforms: np.ndarray, chances: Callable[[int], np.ndarray]) -> np.ndarray:
        events = self.histories.events.copy()
        for occasion in range(events.shape[1]):
            cumulative = chances(occasion).cumsum(axis=0)
            drawn = (cumulative[:-1] <= uniforms[:, occasion] * cumulative[-1]).sum(axis=0)
            events[:, occasion] = np.where(cumulative[-1] > 0, drawn, events[:, occasion])
            self.observe(events[:, occasion])
        return events


def _normalised(weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=0)
    return weights / np.where(total > 0, total, 1)
