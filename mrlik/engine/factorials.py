"""Inside a kernel: a ratio of factorials, for the binomial term of an abundance.

A difference of two `lgamma`s loses its digits when both are large, and is slow to compile. So this takes
Stirling's series, ln x! = (x + 1/2) ln x - x + constant + 1 / (12 x) - ..., from a base that is larger by
`_SHIFT`, less the factors between. Its first two derivatives are written out, since those that autodiff makes
would be a fifth of the Hessian's whole kernel.
"""

import numpy as np

from mrlik.arrays import Array, jnp
from mrlik.chains.logarithms import with_slope

_SHIFT = 15
_SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])
"""The coefficients of 1 / x, 1 / x^3 and so on. From x = `_SHIFT` they leave only rounding error."""
_POWERS = 1 + 2 * np.arange(len(_SERIES))


def log_rising(base: Array, count: Array) -> Array:
    """ln [(base + count)! / base!]. Only `base` has a derivative."""
    return with_slope(_value, with_slope(_slope, _curvature))(base, count)


def _value(base: Array, count: Array) -> Array:
    x, inverse, between = _parts(base, count)
    upper, lower = inverse * _in_squares(_SERIES, inverse) - jnp.log(between).sum(axis=-1)
    return (x + 0.5) * jnp.log1p(count / x) + count * (jnp.log(x + count) - 1) + upper - lower


def _slope(base: Array, count: Array) -> Array:
    x, inverse, between = _parts(base, count)
    series = inverse**2 * _in_squares(_POWERS * _SERIES, inverse)
    upper, lower = inverse / 2 - series - (1 / between).sum(axis=-1)
    return jnp.log1p(count / x) + (upper - lower)


def _curvature(base: Array, count: Array) -> Array:
    x, inverse, between = _parts(base, count)
    series = inverse**3 * _in_squares(_POWERS * (_POWERS + 1) * _SERIES, inverse)
    upper, lower = series - inverse**2 / 2 + (1 / between**2).sum(axis=-1)
    return (upper - lower) - count / x / (x + count)


def _parts(base: Array, count: Array) -> tuple[Array, Array, Array]:
    """The larger base; then, for the upper and the lower factorial, 1 / x and the factors between."""
    ends = base + jnp.stack([count, jnp.zeros_like(count)])
    return base + _SHIFT, 1 / (ends + _SHIFT), ends[..., None] + np.arange(1, _SHIFT + 1)


def _in_squares(coefficients: np.ndarray, x: Array) -> Array:
    """The polynomial in x^2, by Horner's rule."""
    total = jnp.zeros_like(x)
    for coefficient in coefficients[::-1]:
        total = coefficient + x**2 * total
    return total
