"""How the engine uses the cores: blocks or starts side by side, and linear algebra on one thread."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_CORES = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
_NAME = "mrlik-engine"
_pool = ThreadPoolExecutor(_CORES, _NAME)
_AT_ONCE = 64


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are small, so BLAS's threads only spin against JAX's and against other workers."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


def in_threads(work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """Like `map`. A kernel releases Python's lock while it runs. Work within work stays on its thread."""
    if _CORES == 1 or len(items) == 1 or threading.current_thread().name.startswith(_NAME):
        yield from map(work, items)
        return
    for begin in range(0, len(items), _AT_ONCE):
        yield from _pool.map(work, items[begin : begin + _AT_ONCE])
