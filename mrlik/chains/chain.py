"""The hidden Markov chain by which a family describes one animal, and helpers to write one."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Generic, NamedTuple

import numpy as np

from mrlik.arrays import Array, ArrayLike, EitherArray, jnp
from mrlik.errors import MrlikError

Real = Mapping[str, Array]
"""Each parameter for one animal, in the shape of its cells, with the length of its interval applied."""


class Chain(NamedTuple):
    """One animal's states and events. Event 0 is "not encountered"; event k is the data's k-th code.

    Args:
        initial: `[state]` or `[occasion, state]`: where the animal is when its history starts.
        transition: `[interval, from, to]`. Each row adds up to 1.
        emission: `[occasion, state, event]`. The first occasion may be left out if every history is given
            its first event.
        first_emission: `[state, event]` or `[occasion, state, event]`: replaces `emission` on the occasion
            that starts the history.
        response: `[from, to]`: a change of state that every encounter causes.

    Examples:
        CJS on three occasions, whose states are alive and dead:

        >>> import jax.numpy as jnp
        >>> from mrlik.families import Chain, matrices, seen_with
        >>> phi, p = jnp.array([0.8, 0.7]), jnp.array([0.5, 0.4])
        >>> Chain([1, 0], matrices([[phi, 1 - phi], [0, 1]]), seen_with(p, 0)).transition.shape
        (2, 2, 2)
    """

    initial: ArrayLike
    transition: ArrayLike
    emission: ArrayLike
    first_emission: ArrayLike | None = None
    response: ArrayLike | None = None


class FullChain(NamedTuple, Generic[EitherArray]):
    """A `Chain` with nothing given short. The engine adds last axes, over which its work is vectorised."""

    initial: EitherArray
    """[occasion, state]"""
    transition: EitherArray
    """[interval, from, to]"""
    emission: EitherArray
    """[occasion, state, event]"""
    first_emission: EitherArray | None = None
    """[occasion, state, event]"""
    response: EitherArray | None = None
    """[from, to]"""


def written_out(chain: Chain, *, given_first_event: bool) -> FullChain[Array]:
    """A first event that is given has probability 1, in whichever state the chain lets it happen."""
    transition, emission = jnp.asarray(chain.transition, float), jnp.asarray(chain.emission, float)
    _check_shapes(jnp.asarray(chain.initial).shape, transition.shape, emission.shape)
    occasions_left_out = len(transition) + 1 - len(emission)
    emission = jnp.pad(emission, ((occasions_left_out, 0), (0, 0), (0, 0)))
    first = chain.first_emission
    if first is None and given_first_event:
        first = jnp.ones(emission.shape[1:])
    return FullChain(
        initial=jnp.broadcast_to(jnp.asarray(chain.initial, float), emission.shape[:2]),
        transition=transition,
        emission=emission,
        first_emission=None if first is None else jnp.broadcast_to(jnp.asarray(first, float), emission.shape),
        response=None if chain.response is None else jnp.asarray(chain.response, float),
    )


def starting_at(chain: FullChain[EitherArray], edges: np.ndarray, xp: ModuleType) -> FullChain[EitherArray]:
    """The chain of animals that start afresh in each window, which gives their chance of capture in it."""
    if chain.first_emission is None:
        return chain
    is_first = np.isin(np.arange(len(chain.emission)), edges).reshape(-1, *[1] * (chain.emission.ndim - 1))
    emission = xp.where(is_first, chain.first_emission, chain.emission)
    return FullChain(chain.initial, chain.transition, emission, response=chain.response)


def _check_shapes(initial: tuple[int, ...], transition: tuple[int, ...], emission: tuple[int, ...]) -> None:
    if len(transition) == len(emission) == 3:
        states = emission[1]
        if transition[1:] == (states, states) and initial[-1:] in ((), (1,), (states,)):
            return
    raise MrlikError(
        "the family's chain needs initial [state], transition [interval, from, to] and emission "
        f"[occasion, state, event], but their shapes are {initial}, {transition} and {emission}."
    )


def matrices(rows: Sequence[Sequence[ArrayLike]]) -> Array:
    """A matrix for each time, as `[time, row, column]`.

    Args:
        rows: One matrix, whose entries are numbers or arrays over time.

    Examples:
        >>> import jax.numpy as jnp
        >>> from mrlik.families import matrices
        >>> phi = jnp.array([0.75, 0.5])
        >>> matrices([[phi, 1 - phi], [0, 1]])[0].tolist()
        [[0.75, 0.25], [0.0, 1.0]]
    """
    entries = jnp.broadcast_arrays(*(jnp.asarray(entry, float) for row in rows for entry in row))
    return jnp.stack(entries, axis=-1).reshape(*entries[0].shape, len(rows), len(rows[0]))


def seen_with(*by_state: Array | float) -> Array:
    """The emissions of a single kind of encounter, as `[occasion, state, event]`.

    Args:
        *by_state: The probability of an encounter in each state: a number, or an array over occasions.

    Examples:
        >>> import jax.numpy as jnp
        >>> from mrlik.families import seen_with
        >>> seen_with(jnp.array([0.25, 0.5]), 0)[0].tolist()
        [[0.75, 0.25], [1.0, 0.0]]
    """
    return matrices([[1 - p, p] for p in by_state])


def power(base: Array, exponent: np.ndarray | Sequence[float]) -> Array:
    """base^exponent for exponents that are known numbers, with finite derivatives at 0."""
    exponent = np.asarray(exponent, float)
    if (exponent == 1).all():
        return base
    positive = base > 0
    return jnp.where(positive, jnp.exp(exponent * jnp.log(jnp.where(positive, base, 1.0))), exponent == 0)


def with_remainder(shares: Array) -> Array:
    """Put what the last axis leaves of 1 in front of it."""
    return jnp.concatenate([1 - shares.sum(axis=-1, keepdims=True), shares], axis=-1)
