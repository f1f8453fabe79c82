"""Running many tasks, in this process or on any `concurrent.futures` executor."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import contextmanager
from typing import TypeVar

from mrlik.errors import MrlikError
from mrlik.progress import QUIET_SECONDS, has_terminal

Task = TypeVar("Task")
Result = TypeVar("Result")
_SECONDS_TO_CONNECT = 10


def run_each(
    work: Callable[[Task], Result], tasks: Sequence[Task], executor: Executor | None, label: str | None = None
) -> Iterator[tuple[int, Result]]:
    """Each task's position and result, as they finish. With a `label`, a terminal shows the progress."""
    finished = _finished(work, tasks, executor)
    if not label or len(tasks) <= 1 or not has_terminal():
        return finished
    from tqdm import tqdm

    bar = tqdm(finished, desc=label, total=len(tasks), file=sys.stderr, delay=QUIET_SECONDS, leave=False)
    return iter(bar)


def run_all(
    work: Callable[[Task], Result], tasks: Sequence[Task], executor: Executor | None, label: str | None = None
) -> list[Result]:
    """As `run_each`, but the results alone, in the order of the tasks."""
    results = dict(run_each(work, tasks, executor, label))
    return [results[position] for position in range(len(tasks))]


def _finished(
    work: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor | None
) -> Iterator[tuple[int, Result]]:
    if executor is None:
        yield from enumerate(map(work, tasks))
        return
    _refuse_forking(executor)
    futures = {executor.submit(work, task): position for position, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenExecutor as error:
        raise MrlikError(f"a worker process died ({error}). Use fewer jobs if memory is short.") from None
    finally:  # after an error, or if the caller stops early, the rest need not run
        for future in futures:
            future.cancel()


def _refuse_forking(executor: Executor) -> None:
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise MrlikError(
            "a forked process hangs once JAX has run. "
            'Use ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


@contextmanager
def open_executor(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """The executor that the command line's --jobs or --scheduler asks for."""
    if scheduler:
        try:
            from distributed import Client
        except ImportError:
            raise MrlikError("--scheduler needs Dask: install mrlik with its cluster extra.") from None
        try:
            client = Client(scheduler, timeout=_SECONDS_TO_CONNECT)
        except (OSError, ValueError) as error:
            raise MrlikError(f"--scheduler {scheduler}: no Dask scheduler answers there ({error}).") from None
        with client:
            yield client.get_executor(pure=False)
    elif jobs and jobs > 1:
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context

        with ProcessPoolExecutor(jobs, mp_context=get_context("spawn")) as pool:
            yield pool
    else:
        yield None
