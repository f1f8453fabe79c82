"""From a function to machine code, with the settings of XLA that suit many small arrays."""

from __future__ import annotations

import contextlib
import re
import threading
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mrlik.arrays import Array, jax, jnp

if TYPE_CHECKING:
    from jax.stages import Compiled, Lowered

_CALLS_A_LIBRARY = re.compile(r"hlo\.(cholesky|convolution|custom_call|fft|sort|top_k|triangular_solve)\b")
"""In a program's text: the operations that XLA cannot write into a larger function."""
_unknown_options: set[str] = set()
_tracing = threading.Lock()
"""Tracing is all Python, so two at once would both end late. In turn, one compiles while the next traces."""


class Effort(Enum):
    """How hard the compiler tries."""

    LEAST = auto()
    """For what runs once."""
    USUAL = auto()
    """Each operation is a function, and XLA's threads run them."""
    ONE_FUNCTION = auto()
    """The caller's thread runs it all, which for a small block is three times faster. A long program is slow
    to compile so.
    """


def machine_code(function: Callable[..., Any], examples: tuple[object, ...], effort: Effort) -> Compiled:
    """For arguments like `examples`. Call it through `run`."""
    traced_once = jax.jit(function)
    plain = jax.jit(lambda *arguments: (traced_once(*arguments), None))
    if effort is Effort.LEAST:  # these are made in the course of another's tracing, so they take no turn
        return _compile(plain.lower(*examples), optimise=False)
    if effort is Effort.ONE_FUNCTION and all(np.size(leaf) for leaf in jax.tree.leaves(examples)):
        lowered = _lowered_in_turn(jax.jit(partial(_as_one_function, traced_once)), examples)
        if not _CALLS_A_LIBRARY.search(lowered.as_text()):
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # a user's chain may hold any operation
                return _compile(lowered, optimise=True)
    return _compile(_lowered_in_turn(plain, examples), optimise=True)


def run(code: Compiled, *arguments: object) -> Any:
    """In float64. JAX's global precision is left as the user set it."""
    with jax.enable_x64(True):
        return code(*arguments)[0]


def as_jax_arrays(arrays: Any) -> Any:
    with jax.enable_x64(True):
        return jax.device_put(arrays)


def _lowered_in_turn(jitted: Any, examples: tuple[object, ...]) -> Lowered:
    with _tracing:
        return jitted.lower(*examples)


def _as_one_function(function: Callable[..., Any], *arguments: object) -> tuple[Any, Array]:
    """Marked as XLA marks its own small loops. A version that does not know the mark ignores it.

    XLA aborts the process if such a function is left with an argument that it does not use. So a value from
    each is returned beside the result.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    @jax.jit
    def using_all(*arguments: object) -> tuple[Any, Array]:
        first_values = [leaf.ravel()[0].astype(float) for leaf in jax.tree.leaves(arguments)]
        return function(*arguments), jnp.stack(first_values)

    result, first_values = using_all(*arguments)
    return result, set_xla_metadata(first_values, xla_cpu_small_call=True, inlineable=False)


def _compile(lowered: Lowered, optimise: bool) -> Compiled:
    """A setting that this version of XLA does not know is left out from then on."""
    options: dict[str, Any] = {
        "xla_backend_optimization_level": int(optimise),
        # The older emitters compile in half the time, and their code is no slower.
        "xla_cpu_use_fusion_emitters": False,
        # The arrays are too small to gain from XLA's own threads, or from the library that it calls for sums.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            return lowered.compile(compiler_options=known)
        except jax.errors.JaxRuntimeError as error:
            refused = [name for name in known if name in str(error)]
            if not refused:
                raise
            _unknown_options.update(refused)
