"""How the engine uses the cores: blocks or starts side by side, and linear algebra on one thread."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_controller = cache(ThreadpoolController)
_MOST_THREADS = 8
_USABLE = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_CORES = min(_USABLE, _MOST_THREADS)
_NAME = "mrlik-engine"
_pool = ThreadPoolExecutor(_CORES, _NAME)
_AT_ONCE = 8 * _CORES
"""Results wait in memory until they are taken in order, so no more than these are asked for together."""


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are small, so BLAS's threads only spin against JAX's and against other workers."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


def cores_at_hand() -> int:
    """Work within work stays on its thread."""
    return 1 if threading.current_thread().name.startswith(_NAME) else _CORES


def in_threads(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """Like `map`. A kernel releases Python's lock while it runs."""
    if cores_at_hand() == 1 or len(items) == 1:
        yield from map(work, items)
        return
    for begin in range(0, len(items), _AT_ONCE):
        some = items[begin : begin + _AT_ONCE]
        # The caller's context holds its line of progress.
        yield from _pool.map(
            lambda context, item: context.run(work, item), [copy_context() for _ in some], some
        )
