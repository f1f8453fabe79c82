"""Kernels in float64, each made once for its structure and shape."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from mrlik.arrays import jax
from mrlik.engine import cache
from mrlik.engine.compiler import Effort, machine_code, run

if TYPE_CHECKING:
    from jax.stages import Compiled

_MOST_KEPT = 128
"""Kernels in memory. Past this the oldest is dropped."""
_executables: dict[object, Compiled] = {}
_lock = threading.Lock()
_being_made: defaultdict[object, threading.Lock] = defaultdict(threading.Lock)
"""A lock for each kernel, so that it is made once, while others are made beside it."""
compilations = 0
"""How many kernels this process has compiled or loaded."""


class Static(Protocol):
    """A kernel's first argument, which is fixed when it is compiled. Its `repr` must say all that matters."""

    @property
    def family(self) -> type: ...


def compiled(
    kernel: Callable[..., Any], static: Static, examples: tuple[Any, ...], effort: Effort = Effort.USUAL
) -> Callable[..., Any]:
    """`kernel`, for further arguments like `examples`."""
    leaves, tree = jax.tree_util.tree_flatten(examples)
    key = (kernel, static, effort, tree, *((leaf.shape, leaf.dtype) for leaf in leaves))
    return partial(run, _executables.get(key) or _executable(key, examples))


def _executable(key: tuple[Any, ...], examples: tuple[object, ...]) -> Compiled:
    global compilations
    with _lock:
        own_lock = _being_made[key]
    with own_lock, jax.enable_x64(True):
        if executable := _executables.get(key):
            return executable
        executable = _from_disk_or_compiled(key, examples)
        with _lock:
            compilations += 1
            if len(_executables) >= _MOST_KEPT:
                del _executables[next(iter(_executables))]
            _executables[key] = executable
            _being_made.pop(key, None)
        return executable


def _from_disk_or_compiled(key: tuple[Any, ...], examples: tuple[object, ...]) -> Compiled:
    kernel, static, effort, *shapes = key
    # Only the package's own source is watched for changes, so other families stay off the disk.
    is_ours = static.family.__module__.startswith("mrlik.")
    path = cache.path_for(repr((kernel.__name__, static, effort, shapes))) if is_ours else None
    if path and (stored := cache.load(path)):
        return stored
    executable = machine_code(partial(kernel, static), examples, effort)
    if path:
        cache.store(path, executable)
    return executable
