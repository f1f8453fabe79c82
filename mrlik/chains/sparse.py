"""The forward pass for animals that each have a chain of their own, at the cost of its entries that count.

It differs from the plain pass (`forward`) in three ways, all read from the chain's `Outline`:

- An entry that is always 0, and a state that nobody can reach, are never computed.
- It has two levels. Steps between which no animal changes state, such as the samples of a primary period,
  collapse to one factor for each state. The chain then steps by such *periods*.
- It visits only the window of periods in which some history of the block is under way.

Arrays are [period, tile, row], or have length 1 where they do not vary. A plain number stands for an entry
that is the same throughout.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from operator import add, mul
from typing import NamedTuple, TypeAlias

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.chains.census import given
from mrlik.chains.chain import FullChain, starting_at
from mrlik.chains.logarithms import log_or_minus_infinity, rescaling
from mrlik.chains.outline import Outline
from mrlik.chains.recurrence import Input, State, Window, last_state

Entry: TypeAlias = Array | np.ndarray | float
ByState: TypeAlias = dict[int, Array]

_LONGEST_PERIOD = 8
"""Steps. A longer run is split, since its product could underflow."""
_MOST_PADDING = 2
"""Short periods are padded to the longest. Past this many times the steps, none is collapsed."""


def periods_of(outline: Outline, edges: np.ndarray) -> np.ndarray:
    """[period, sample]: the steps that collapse together, padded with -1. No period spans one of `edges`."""
    n_steps = len(outline.is_closed) + 1
    singly = np.arange(n_steps)[:, None]
    if outline.state_once_seen is None:
        return singly
    breaks = np.union1d(np.flatnonzero(~outline.is_closed) + 1, edges[(edges > 0) & (edges < n_steps)])
    runs = np.split(np.arange(n_steps), breaks.astype(int))
    periods = [part for run in runs for part in np.array_split(run, math.ceil(len(run) / _LONGEST_PERIOD))]
    longest = max(map(len, periods))
    if longest * len(periods) > _MOST_PADDING * n_steps:
        return singly
    return np.array([np.pad(period, (0, longest - len(period)), constant_values=-1) for period in periods])


class _Matrix(NamedTuple):
    """The entries that can be other than 0, by (from, to)."""

    numbers: dict[tuple[int, int], float]
    arrays: dict[tuple[int, int], Array]
    """These have a value for each period, so they go through the recurrence's inputs."""


class _Period(NamedTuple):
    """What the recursion over a history reads in one period."""

    under_way: Array
    moves: dict[tuple[int, int], Array]
    factors: ByState
    encountered: Array
    responses: dict[tuple[int, int], Array]


class _UnseenPeriod(NamedTuple):
    """The same for the chance of any encounter."""

    under_way: Array
    moves: dict[tuple[int, int], Array]
    if_seen: ByState
    if_missed: ByState


def _moved(alpha: ByState, entries: Mapping[tuple[int, int], Entry]) -> ByState:
    """`alpha` times a matrix."""
    nothing = jnp.zeros_like(next(iter(alpha.values())))
    return {
        to: reduce(add, [alpha[at] * entries[at, to] for at in alpha if (at, to) in entries] or [nothing])
        for to in alpha
    }


def _where(condition: Array, chosen: ByState, otherwise: ByState) -> ByState:
    return {state: jnp.where(condition, chosen[state], otherwise[state]) for state in chosen}


def _total(values: Iterable[Array]) -> Array:
    return reduce(add, values)


def _over_samples(step: Callable[[State, Input], State], first: State, samples: Input) -> State:
    """A loop, so that a long period takes no longer to compile than a short one."""
    n_samples = len(jax.tree.leaves(samples)[0])
    if n_samples == 1:
        return step(first, jax.tree.map(lambda part: part[0], samples))
    return last_state(step, first, samples, Window(0, n_samples))


class SparseChain:
    """A chain whose entries are computed as they are asked for.

    Args:
        names: A number for each entry, by which `read` knows it.
        read: From the names of some entries to their values.
        edges: Those of the windows, if `seen_and_missed` is to be asked.
    """

    def __init__(
        self,
        outline: Outline,
        names: FullChain[np.ndarray],
        read: Callable[[np.ndarray], Entry],
        edges: np.ndarray,
    ) -> None:
        self._outline, self._names, self._read = outline, names, read
        self._emission_until_seen = starting_at(names, edges, np).emission
        self._states = np.flatnonzero(outline.reachable).tolist()
        periods = periods_of(outline, edges)
        self._is_padding = periods.T < 0
        self._steps = np.where(self._is_padding, periods[:, 0], periods.T)
        """[sample, period]"""
        self._period_of = np.repeat(np.arange(len(periods)), (periods >= 0).sum(axis=1))
        self._windows_are_periods = bool(
            (self._period_of[edges[:-1]] == self._period_of[edges[1:] - 1]).all()
        )
        # Nothing leads into the first period. It borrows the entries of the second, to no effect.
        into = np.maximum(periods[:, 0], periods[min(1, len(periods) - 1), 0]) - 1
        into = into[into >= 0]
        self._transition = self._matrix(names.transition[into], outline.possible.transition[into].any(axis=0))

    def _matrix(self, names: np.ndarray, possible: np.ndarray) -> _Matrix:
        matrix = _Matrix({}, {})
        for at, to in np.argwhere(possible & self._outline.reachable[:, None]).tolist():
            entry = self._read(names[:, at, to])
            if isinstance(entry, float):
                matrix.numbers[at, to] = entry
            else:
                matrix.arrays[at, to] = jnp.asarray(entry)
        return matrix

    def _response(self) -> _Matrix:
        names, possible = self._names.response, self._outline.possible.response
        if names is None or possible is None:
            return _Matrix({}, {})
        return self._matrix(np.broadcast_to(names, (self._steps.shape[1], *names.shape)), possible)

    def _initial(self, start: Array) -> ByState:
        def of_state(state: int) -> Array:
            entry = self._read(self._names.initial[:, state])
            if isinstance(entry, float):
                return jnp.full(start.shape, entry)
            return jnp.where(np.arange(len(entry))[:, None, None] == start, entry, 0.0).sum(axis=0)

        return {state: of_state(state) for state in self._states}

    def _events(self, events: Array, start: Array, stop: Array) -> Array:
        """[sample, period]: what happened, with a dot for what is outside `start:stop`."""
        steps = self._steps[..., None, None]
        counts = (steps >= start) & (steps < stop) & ~self._is_padding[..., None, None]
        return jnp.where(counts, events[self._steps], -1)

    def _by_sample(self, names: np.ndarray) -> Entry:
        """`read` for names that are [sample, period]."""
        entry = self._read(names.ravel())
        return entry if isinstance(entry, float) else entry.reshape(*names.shape, *entry.shape[1:])

    def _chance(self, names: np.ndarray, possible: np.ndarray, event: Array) -> Array:
        """From one state's [sample, period, event]. It is 1 where nothing was sampled."""
        chance = (event < 0).astype(float)
        for kind in np.flatnonzero(possible.any(axis=(0, 1))).tolist():
            chance = jnp.where(event == kind, self._by_sample(names[..., kind]), chance)
        return chance

    def _chances(self, event: Array, start: Array) -> ByState:
        names, possible, steps = self._names, self._outline.possible, self._steps

        def by_state(names: np.ndarray, possible: np.ndarray, steps: np.ndarray) -> ByState:
            return {at: self._chance(names[steps, at], possible[steps, at], event) for at in self._states}

        if names.first_emission is None or possible.first_emission is None:
            return by_state(names.emission, possible.emission, steps)
        # No history goes on to step 0, so it borrows the entries of step 1, which keeps them all of one kind.
        later = by_state(
            names.emission, possible.emission, np.maximum(steps, min(1, len(names.emission) - 1))
        )
        first = by_state(names.first_emission, possible.first_emission, steps)
        return _where(steps[..., None, None] == start, first, later)

    def _factors(self, events: Array, start: Array, end: Array) -> tuple[ByState, Array]:
        """By the state in which a period begins, the chance of its events; and whether any is seen."""
        event, once_seen = self._events(events, start, end + 1), self._outline.state_once_seen
        chances, sample = self._chances(event, start), jnp.arange(len(event))[:, None, None, None]
        first_seen = jnp.where(event > 0, sample, len(event)).min(axis=0)
        if len(event) > 1 and once_seen is not None:
            chances = _where(sample > first_seen, {at: chances[once_seen[at]] for at in chances}, chances)
        ones = jnp.ones(first_seen.shape)
        factors = {at: _over_samples(mul, ones, chances[at]) for at in self._entering}
        return factors, first_seen < len(event)

    @property
    def _entering(self) -> list[int]:
        """The states in which a period can begin."""
        reached = {to for _, to in (*self._transition.numbers, *self._transition.arrays)}
        return [at for at in self._states if at in reached or self._outline.possible.initial[:, at].any()]

    def _window(self, start: Array, last: Array) -> tuple[Window, Array]:
        """The periods from the first `start` to the latest `last`, and where each history is under way."""
        period_of = jnp.asarray(self._period_of)
        first_steps = jnp.asarray(self._steps[0, :, None, None])
        under_way = (first_steps > start) & (first_steps <= last)
        return Window(period_of[start.min()], period_of[last.max()] + 1), under_way

    def log_probability(self, events: Array, start: Array, end: Array) -> Array:
        """As `forward.log_probability`."""
        transition, response = self._transition, self._response()

        def advance(carried: tuple[ByState, Array], now: _Period) -> tuple[ByState, Array]:
            (alpha, log_scale), (under_way, moves, factors, encountered, responses) = carried, now
            scale, log_taken_out = rescaling(_total(alpha.values()))
            arrived = _where(under_way, _moved(alpha, transition.numbers | moves), alpha)
            alpha = {at: arrived[at] * scale * factors.get(at, 1.0) for at in alpha}
            if response.numbers or responses:
                alpha = _where(encountered, _moved(alpha, response.numbers | responses), alpha)
            return alpha, log_scale + log_taken_out

        window, under_way = self._window(start, end)
        inputs = _Period(under_way, transition.arrays, *self._factors(events, start, end), response.arrays)
        alpha, log_scale = last_state(advance, (self._initial(start), jnp.zeros(start.shape)), inputs, window)
        return log_or_minus_infinity(_total(alpha.values())) + log_scale

    def seen_and_missed(
        self, events: Array, start: Array, stop: Array, allowed: Array | None = None
    ) -> tuple[Array, Array]:
        """As `forward.seen_and_missed`, given that each history starts in the states `allowed`."""
        transition, (if_seen, if_missed) = self._transition, self._within_periods(events, start, stop)
        initial = self._initial(start)
        if allowed is not None:
            weights = jnp.stack(list(initial.values()))
            initial = dict(zip(initial, given(weights, allowed[np.array(self._states)], axis=0), strict=True))
        if self._windows_are_periods:
            return self._in_first_period(if_seen, start, initial), self._in_first_period(
                if_missed, start, initial
            )

        def advance(carried: tuple[ByState, Array], now: _UnseenPeriod) -> tuple[ByState, Array]:
            (alpha, seen), (under_way, moves, if_seen, if_missed) = carried, now
            alpha = _where(under_way, _moved(alpha, transition.numbers | moves), alpha)
            seen = seen + _total(alpha[at] * if_seen[at] for at in if_seen)
            return {at: alpha[at] * if_missed.get(at, 0.0) for at in alpha}, seen

        window, under_way = self._window(start, stop - 1)
        inputs = _UnseenPeriod(under_way, transition.arrays, if_seen, if_missed)
        alpha, seen = last_state(advance, (initial, jnp.zeros(start.shape)), inputs, window)
        return seen, _total(alpha.values())

    def _in_first_period(self, chances: ByState, start: Array, initial: ByState) -> Array:
        """From `chances` by state and period, that of each history in the period in which it starts."""
        is_first = np.arange(self._steps.shape[1])[:, None, None] == jnp.asarray(self._period_of)[start]
        return _total(initial[at] * jnp.where(is_first, chances[at], 0.0).sum(axis=0) for at in chances)

    def _within_periods(self, events: Array, start: Array, stop: Array) -> tuple[ByState, ByState]:
        """By the state in which a period begins, the chances of some encounter in it, and of none."""
        sampled = self._events(events, start, stop) >= 0

        def advance(so_far: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[Array, Array]:
            (seen, missed), (if_seen, if_missed) = so_far, now
            return seen + missed * if_seen, missed * if_missed

        before = jnp.zeros(sampled.shape[1:]), jnp.ones(sampled.shape[1:])
        seen, missed = {}, {}
        for at in self._entering:
            miss, *encounters = map(
                self._by_sample, np.moveaxis(self._emission_until_seen[self._steps, at], -1, 0)
            )
            hit = sum(encounters)
            is_never_seen = isinstance(miss, float) and isinstance(hit, float) and (hit, miss) == (0, 1)
            samples = jnp.where(sampled, hit, 0.0), jnp.where(sampled, miss, 1.0)
            seen[at], missed[at] = before if is_never_seen else _over_samples(advance, before, samples)
        return seen, missed
