"""Running a chain's `Program` at two random points, to see which entries are always 0, constant or equal.

Plain arithmetic would mislead. A high power of a matrix has rows that are equal to the last bit, and 1 minus
a long product is 1, though neither holds at the parameters of a fit. So no rounded result is used. The points
lie on a coarse grid, on which sums are exact. A result that falls off the grid is replaced by a hash of it,
and any that could hide a branch by a random number. Each then acts as a new parameter, and what is true
whatever the new parameters is true of the chain.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import FullChain
from mrlik.engine.program import Operation, Program

_GRID_BITS, _LARGEST_ON_GRID = 44, 2**8
"""Multiples of 2^-44 up to that size add without rounding, and two are equal by chance once in 1e13."""
_LOWEST, _RANDOM_BITS = 0.25, _GRID_BITS - 1
"""So random values lie between 1/4 and 3/4."""
_MIXER = 0x9E3779B97F4A7C15
"""2^64 over the golden ratio. The top bits of a product with it depend on all the bits (Knuth 1973)."""


class Trials(NamedTuple):
    one: FullChain[Any]
    another: FullChain[Any]
    product_terms: Any
    """How many terms of the chain's matrix products are not always 0."""
    depth: Any
    """The most operations that lie between a parameter and an entry."""


def trials(program: Program) -> Trials:
    rng, constants = np.random.default_rng(1), program.constants()

    def random(variable: int) -> tuple[Array, ...]:
        shape, dtype, _ = program.variables[variable]
        drawn = _LOWEST + rng.integers(2**_RANDOM_BITS, size=(2, *shape)) / 2**_GRID_BITS
        return tuple(drawn.astype(dtype))

    values: dict[int, tuple[Array, ...]] = {variable: (value, value) for variable, value in constants.items()}
    values |= {variable: random(variable) for variable in program.parameters.values()}
    product_terms = jnp.zeros(())
    for operation in program.varying():
        at_each_point = list(zip(*(values[operand] for operand in operation.operands), strict=True))
        if operation.only_moves or program.is_rational(operation):
            results = list(zip(*(operation.apply(*operands) for operands in at_each_point), strict=True))
        else:
            results = [random(result) for result in operation.results]
        if program.is_rational(operation):
            results = [_traced_once()(*pair) for pair in results]
            product_terms += _terms_of_product(operation, at_each_point[0])
        values |= dict(zip(operation.results, results, strict=True))

    def chain_at(point: int) -> FullChain[Array]:
        return jax.tree.map(lambda part: jnp.asarray(values[part][point]), program.chain)

    return Trials(chain_at(0), chain_at(1), product_terms, jnp.asarray(program.depth))


@cache
def _traced_once() -> Any:
    """`_back_on_the_grid`, which a long chain would otherwise trace anew for each operation."""
    return jax.jit(_back_on_the_grid)


def _back_on_the_grid(one: Array, another: Array) -> tuple[Array, Array]:
    """A result at both points. What is the same at both is a constant, and keeps its value."""

    def settled(value: Array) -> Array:
        steps = value * 2.0**_GRID_BITS
        is_on_grid = (steps == jnp.floor(steps)) & (jnp.abs(value) <= _LARGEST_ON_GRID)
        return jnp.where(is_on_grid | (one == another), value, _hashed(value))

    return settled(one), settled(another)


def _hashed(value: Array) -> Array:
    """A product alone would not do: the hashes of x and 2 x would differ by a constant."""
    bits = jax.lax.bitcast_convert_type(value, jnp.uint64)
    for _ in range(2):
        bits = (bits ^ (bits >> 32)) * np.uint64(_MIXER)
    top_bits = bits >> (64 - _RANDOM_BITS)
    return _LOWEST + top_bits.astype(float) / 2**_GRID_BITS


def _terms_of_product(operation: Operation, operands: Sequence[Array]) -> Array | float:
    if operation.name != "dot_general":
        return 0.0
    (terms,) = operation.apply(
        *((operand != 0).astype(operand.dtype) for operand in map(jnp.asarray, operands))
    )
    return terms.sum()
