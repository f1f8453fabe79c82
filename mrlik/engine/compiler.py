"""From a function to machine code, with the settings of XLA that suit many small arrays."""

from __future__ import annotations

import contextlib
import re
import threading
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING, Any

from mrlik.arrays import jax

if TYPE_CHECKING:
    from jax.stages import Compiled, Lowered

_CALLS_A_LIBRARY = re.compile(
    r"hlo\.(cholesky|convolution|custom_call|fft|sort|top_k|triangular_solve)\b"
)
"""In a program's text: the operations that XLA cannot write into a function of its own, or only as slow loops."""
_unknown_options: set[str] = set()
_tracing = threading.Lock()
"""Tracing is all Python, so two at once would both end late. In turn, one compiles while the next is traced."""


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
    """For arguments like `examples`."""
    jitted = jax.jit(function)
    if effort is Effort.LEAST:  # these are made in the course of another's tracing, so they take no turn
        return _compile(jitted.lower(*examples), optimise=False)
    if effort is Effort.ONE_FUNCTION:
        lowered = _lowered_in_turn(jax.jit(partial(_as_one_function, jitted)), examples)
        if not _CALLS_A_LIBRARY.search(lowered.as_text()):
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # a user's chain may hold any operation
                return _compile(lowered, optimise=True)
    return _compile(_lowered_in_turn(jitted, examples), optimise=True)


def _lowered_in_turn(jitted: Any, examples: tuple[object, ...]) -> Lowered:
    with _tracing:
        return jitted.lower(*examples)


def _as_one_function(jitted: Callable[..., Any], *arguments: object) -> Any:
    """XLA marks its own small loops so. A version that does not know the mark ignores it."""
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(jitted(*arguments), xla_cpu_small_call=True, inlineable=False)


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
