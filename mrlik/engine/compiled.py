"""Compiling kernels in float64, once for each structure and shape."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mrlik.arrays import jax
from mrlik.engine import cache
from mrlik.engine.blocks import LARGE_BLOCK, Inputs
from mrlik.engine.kernels import Structure

if TYPE_CHECKING:
    from jax.stages import Compiled, Lowered

_MOST_KEPT = 128
"""Kernels in memory. Past this the oldest is dropped."""
_executables: dict[object, Compiled] = {}
_unknown_options: set[str] = set()
_lock = threading.Lock()
compilations = 0
"""How many kernels this process has compiled or loaded."""


def run(kernel: Callable[..., Any], structure: Structure, *arguments: Any) -> Any:
    """Call a kernel. JAX's global precision is left as the user set it."""
    leaves, tree = jax.tree_util.tree_flatten(arguments)
    key = (kernel, structure, tree, *((leaf.shape, leaf.dtype) for leaf in leaves))
    with jax.enable_x64(True):
        return (_executables.get(key) or _executable(key, arguments))(*arguments)


def _executable(key: tuple[Any, ...], arguments: tuple[object, ...]) -> Compiled:
    global compilations
    kernel, structure, *shapes = key
    with _lock:
        if key not in _executables:
            compilations += 1
            if len(_executables) >= _MOST_KEPT:
                del _executables[next(iter(_executables))]
            _executables[key] = _from_disk_or_compiled(kernel, structure, shapes, arguments)
        return _executables[key]


def _from_disk_or_compiled(
    kernel: Callable[..., Any], structure: Structure, shapes: list[object], arguments: tuple[object, ...]
) -> Compiled:
    # Only the package's own source is watched for changes, so other families stay off the disk.
    is_ours = structure.family.__module__.startswith("mrlik.")
    path = cache.path_for(repr((kernel.__name__, structure, shapes))) if is_ours else None
    if path and (stored := cache.load(path)):
        return stored
    executable = _compiled(jax.jit(partial(kernel, structure)).lower(*arguments), arguments)
    if path:
        cache.store(path, executable)
    return executable


def _compiled(lowered: Lowered, arguments: tuple[object, ...]) -> Compiled:
    """These settings halve the time to compile, and stop XLA from splitting small loops among threads.

    One that this version of XLA does not know is left out from then on.
    """
    options: dict[str, Any] = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }
    if not any(
        isinstance(inputs, Inputs)
        and isinstance(inputs.observed, np.ndarray)
        and inputs.weight.size >= LARGE_BLOCK
        for inputs in arguments
    ):
        options["xla_backend_optimization_level"] = 1  # only large tallied blocks run faster for more
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            return lowered.compile(compiler_options=known)
        except jax.errors.JaxRuntimeError as error:
            if not known:
                raise
            _unknown_options.update([name for name in known if name in str(error)] or known)
