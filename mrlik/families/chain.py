"""The hidden Markov chain by which a family describes one animal, and helpers to write one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrlik.families.lazy import Array, jnp


class Chain(NamedTuple):
    """One animal's states and events. Event 0 is "not encountered"; event k is the data's k-th code."""

    initial: Array
    """[state], or [occasion, state]: where the animal is on the occasion that starts its history."""
    transition: Array
    """[interval, from, to]. Each row adds up to 1."""
    emission: Array
    """[occasion, state, event]. The first occasion may be left out if every history is given its start."""
    first_emission: Array | None = None
    """[state, event], or [occasion, state, event]: replaces `emission` on the starting occasion."""
    response: Array | None = None
    """[from, to]: a change of state that every encounter causes."""


def matrices(rows: Sequence[Sequence[Array]]) -> Array:
    """[..., row, column] from a table whose entries are numbers or arrays over time."""
    entries = jnp.broadcast_arrays(*(jnp.asarray(entry, float) for row in rows for entry in row))
    return jnp.stack(entries, axis=-1).reshape(*entries[0].shape, len(rows), len(rows[0]))


def seen_with(*by_state: Array) -> Array:
    """The emissions of a single kind of encounter, from its probability in each state."""
    return matrices([[1 - p, p] for p in by_state])


def power(base: Array, exponent: Array) -> Array:
    """base^exponent for exponents that are known numbers, with finite derivatives at 0."""
    exponent = np.asarray(exponent, float)
    if (exponent == 1).all():
        return base
    positive = base > 0
    return jnp.where(positive, jnp.exp(exponent * jnp.log(jnp.where(positive, base, 1.0))), exponent == 0)


def with_remainder(shares: Array) -> Array:
    """Put what the last axis leaves of 1 in front of it."""
    return jnp.concatenate([1 - shares.sum(axis=-1, keepdims=True), shares], axis=-1)
