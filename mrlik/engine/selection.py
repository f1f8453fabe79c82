"""Inside a kernel: picking known positions from an array, in the way that is cheapest to differentiate.

JAX's own derivative of indexing is a scatter, which XLA compiles as a loop of its own for each use.
"""

from typing import Any

import numpy as np

from mrlik.arrays import Array, jax, jnp

_MOST_REPEATS = 4
"""Each repeat of a position costs the derivative a pass over the whole array. Past this a scatter is cheaper."""


def take(values: Any, positions: np.ndarray) -> Any:
    """`values[positions]`, of NumPy's array or JAX's."""
    if isinstance(values, np.ndarray) or not len(positions):
        return values[positions]
    strides = np.diff(positions)
    if (strides > 0).all() and (strides == strides[:1]).all():
        stride = int(strides[0]) if len(strides) else 1
        return jax.lax.slice_in_dim(values, int(positions[0]), int(positions[-1]) + 1, stride)
    if values.dtype != float or np.bincount(positions).max() > _MOST_REPEATS:
        return values[positions]
    return _gathered(values, positions)


def _gathered(values: Array, positions: np.ndarray) -> Array:
    """Its derivative is gathered too."""
    size = len(values)

    def pull_back(_: None, cotangent: Array) -> tuple[Array]:
        takers = _takers(positions, size)
        is_taken = (takers >= 0).reshape(*takers.shape, *[1] * (cotangent.ndim - 1))
        return (jnp.where(is_taken, cotangent[np.maximum(takers, 0)], 0.0).sum(axis=0),)

    gather = jax.custom_vjp(lambda own: own[positions])
    gather.defvjp(lambda own: (own[positions], None), pull_back)
    return gather(values)


def _takers(positions: np.ndarray, size: int) -> np.ndarray:
    """[repeat, position]: where in `positions` each one is, or -1."""
    order = np.argsort(positions, kind="stable")
    repeat = np.arange(len(order)) - np.searchsorted(positions[order], positions[order])
    takers = np.full((repeat.max() + 1, size), -1)
    takers[repeat, positions[order]] = order
    return takers
