"""Inside a kernel: logarithms of probabilities, and the scaling that keeps probabilities in range."""

import math
from collections.abc import Callable

from mrlik.arrays import Array, jax, jnp

_MANTISSA_BITS, _EXPONENT_MASK, _EXPONENT_BIAS = 52, 0x7FF, 1023
"""The layout of a float64."""


def rescaling(total: Array) -> tuple[Array, Array]:
    """A factor that brings `total` near 1, and the log of what that takes out of it.

    The factor is a power of two, read from the bits, so it is exact and costs no logarithm or division. It
    cancels from every result, so it has no derivative.
    """
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(total), jnp.int64)
    exponent = (bits >> _MANTISSA_BITS) & _EXPONENT_MASK
    exponent = jnp.where(exponent > 0, exponent - _EXPONENT_BIAS, 0)
    factor = jax.lax.bitcast_convert_type((_EXPONENT_BIAS - exponent) << _MANTISSA_BITS, jnp.float64)
    return factor, exponent * math.log(2)


def log_or_minus_infinity(probability: Array, wanted: Array | bool = True) -> Array:
    """With finite derivatives at 0. What is not `wanted` is masked first, so it can spoil no derivative."""
    possible = (probability > 0) & wanted
    positive = jnp.where(possible, probability, 1.0)
    factor, log_taken_out = rescaling(positive)  # or the second derivative of a tiny one would overflow
    return jnp.where(possible, logarithm(positive * factor) + log_taken_out, -jnp.inf)


def logarithm(values: Array) -> Array:
    """Its first two derivatives share one division. Autodiff makes three, and XLA compiles each apart."""
    return with_slope(jnp.log, _reciprocal)(values)


def _reciprocal(values: Array) -> Array:
    return with_slope(lambda own: 1 / own, lambda own: -(_reciprocal(own) ** 2))(values)


def reciprocal_of_tiny(values: Array) -> Array:
    """Its derivative never holds the square of the result, which would overflow."""
    factor, _ = rescaling(values)
    return factor * _reciprocal(factor * values)


def with_slope(function: Callable[..., Array], slope: Callable[..., Array]) -> Callable[..., Array]:
    """An elementwise `function` whose derivative in its first argument is given. The others have none."""
    told = jax.custom_jvp(function)
    told.defjvp(lambda at, changes: (told(*at), slope(*at) * changes[0]))
    return told
