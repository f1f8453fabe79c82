"""JAX's modules, imported on first use, and the types of the arrays that either library may supply.

JAX takes most of a second to import. Reading data, declaring a model and printing its design need none of it.
"""

import contextlib
import os
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

__all__ = ["Array", "ArrayLike", "EitherArray", "jax", "jnp"]


@cache
def _follow_the_environment() -> None:
    """JAX reads most of its settings from there, but not this one, which the command makes."""
    if os.environ.get("JAX_CPU_ENABLE_ASYNC_DISPATCH") == "0":
        with contextlib.suppress(AttributeError):  # a later JAX may not have it
            import_module("jax").config.update("jax_cpu_enable_async_dispatch", False)


class _LazyModule:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):  # doctest and copy probe for these, which must not start the import
            raise AttributeError(name)
        _follow_the_environment()
        found = getattr(import_module(self._module), name)
        setattr(self, name, found)
        return found


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import Array
else:
    jax = _LazyModule("jax")
    jnp = _LazyModule("jax.numpy")

    class Array:
        """Stands for `jax.Array` in annotations."""


ArrayLike: TypeAlias = Array | np.ndarray | float | Sequence[float] | Sequence[Sequence[float]]
"""What JAX can make an array of."""
EitherArray = TypeVar("EitherArray", Array, np.ndarray)
"""For a function that serves both a kernel, in JAX, and a table, in NumPy."""
