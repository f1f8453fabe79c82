"""Compiling kernels in float64, once for each structure and shape, and keeping them on disk if asked."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from mrlik.engine.kernels import Structure

_MOST_KEPT = 256
_executables: dict[Any, Any] = {}
compilations = 0
"""How many kernels this process has compiled or loaded."""


def run(kernel: Callable[..., Any], structure: Structure, *arguments: Any) -> Any:
    """Call a kernel. JAX's global precision is left as the user set it."""
    leaves, tree = jax.tree_util.tree_flatten(arguments)
    key = (kernel, structure, tree, *((leaf.shape, leaf.dtype) for leaf in leaves))
    with jax.enable_x64(True):
        if key not in _executables:
            global compilations
            compilations += 1
            if len(_executables) >= _MOST_KEPT:
                del _executables[next(iter(_executables))]
            _executables[key] = jax.jit(partial(kernel, structure)).lower(*arguments).compile()
        return _executables[key](*arguments)
