"""Keeping NumPy's linear algebra on one thread.

The matrices are small, so its threads only spin against JAX's and against other workers; a fit on a busy
machine was many times slower with them. One thread also makes sums independent of the number of cores.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield
