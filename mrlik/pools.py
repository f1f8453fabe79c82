"""The workers of the command: its own processes for --jobs, or a Dask cluster's for --scheduler."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, TypeVar

from mrlik.errors import MrlikError
from mrlik.files import print_notice

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")
_MOST_JOBS_ON_WINDOWS = 61
"""Python's pool refuses more, because Windows limits how many handles one call can wait for."""
_SECONDS_TO_CONNECT = 10
_SECONDS_TO_DISCONNECT = 1
"""A client that has lost its scheduler would otherwise go on looking for it."""
_SECONDS_BETWEEN_COUNTS = 2.0
"""Of a cluster's workers."""


@contextmanager
def own_processes(jobs: int) -> Iterator[Executor]:
    """Workers that never outlive this process, and are not waited for after an error or Ctrl-C.

    Each watches a pipe whose other end is held only here. The system closes it however this process ends.
    """
    context = get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    pool = _Pool(_allowed_jobs(jobs), context, initializer=_prepare_worker, initargs=(watched,))
    with watched, held, pool:
        try:
            yield pool
        except BaseException:
            held.close()
            raise


def _allowed_jobs(jobs: int) -> int:
    if sys.platform == "win32" and jobs > _MOST_JOBS_ON_WINDOWS:
        print_notice(f"--jobs {jobs}: using {_MOST_JOBS_ON_WINDOWS} workers, the most that Windows allows.")
        return _MOST_JOBS_ON_WINDOWS
    return jobs


class _Pool(ProcessPoolExecutor):
    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        """This starts the workers. They inherit the mask, which keeps Ctrl-C from them until they are up."""
        if sys.platform == "win32":
            return super().submit(fn, *args, **kwargs)
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return super().submit(fn, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _prepare_worker(watched: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends Ctrl-C to all, but the parent answers it
    threading.Thread(target=_exit_when_closed, args=(watched,), daemon=True).start()


def _exit_when_closed(watched: Connection) -> None:
    with suppress(EOFError, OSError):
        watched.recv_bytes()  # nothing is ever sent
    os._exit(1)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise MrlikError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    with _without_dask_logs():
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT)
        except (OSError, ValueError) as error:
            raise MrlikError(f"--scheduler {address}: no Dask scheduler answers there ({error}).") from None
        ended = threading.Event()
        threading.Thread(target=_tell_of_no_workers, args=(client, address, ended), daemon=True).start()
        try:
            yield client.get_executor(pure=False)
        finally:
            ended.set()
            with suppress(OSError):
                client.close(timeout=_SECONDS_TO_DISCONNECT)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask and the libraries under it tell in many tracebacks what the command tells in a line."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _tell_of_no_workers(client: Client, address: str, ended: threading.Event) -> None:
    """Once each time that the cluster is found empty. That is no error, for workers may be in a queue."""
    had_workers = True
    while not ended.wait(_SECONDS_BETWEEN_COUNTS):
        try:
            has_workers = bool(client.nthreads())
        except Exception:  # however the scheduler was lost, the work itself reports it
            return
        if had_workers and not has_workers and not ended.is_set():
            print_notice(f"the cluster at {address} has no workers. Waiting for one; Ctrl-C stops.")
        had_workers = has_workers
