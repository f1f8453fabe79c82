"""Running many tasks, in this process or on any `concurrent.futures` executor."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from typing import TypeVar

from mrlik.errors import MrlikError
from mrlik.progress import QUIET_SECONDS, has_terminal

Task = TypeVar("Task")
Result = TypeVar("Result")

_PROCESS_DIED = "a worker process died. Use fewer jobs if memory is short."
_DASK_WORKER_DIED = "a Dask worker died. Its log may say why; give it more memory if that is short."
_SCHEDULER_LOST = "the Dask scheduler was lost, or cancelled the work."
LOSSES = (_PROCESS_DIED, _DASK_WORKER_DIED, _SCHEDULER_LOST)
"""The reasons why a sound task can have no result."""


class WorkLostError(MrlikError):
    """The workers failed, and not the input. The message is one of `LOSSES`."""


def run_each(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    executor: Executor | None,
    label: str | None = None,
    *,
    if_lost: Callable[[str], Result] | None = None,
) -> Iterator[tuple[int, Result]]:
    """Each task's position and result, as they finish. With a `label`, a terminal shows the progress.

    A task that the workers lose raises `WorkLostError`, unless `if_lost` makes a result of the reason.
    """
    finished = _finished(work, tasks, executor, if_lost)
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
    work: Callable[[Task], Result],
    tasks: Iterable[Task],
    executor: Executor | None,
    if_lost: Callable[[str], Result] | None,
) -> Iterator[tuple[int, Result]]:
    if executor is None:
        yield from enumerate(map(work, tasks))
        return
    _refuse_forking(executor)
    futures = {_submitted(work, task, executor): position for position, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            yield futures[future], _result(future, executor, if_lost)
    finally:  # after an error, or if the caller stops early, the rest need not run
        for future in futures:
            future.cancel()


def _submitted(work: Callable[[Task], Result], task: Task, executor: Executor) -> Future[Result]:
    """An executor that has broken already refuses the task, which is then lost like those that it took."""
    try:
        return executor.submit(work, task)
    except Exception as error:
        if _loss(error, executor) is None:
            raise
        refused: Future[Result] = Future()
        refused.set_exception(error)
        return refused


def _result(future: Future[Result], executor: Executor, if_lost: Callable[[str], Result] | None) -> Result:
    try:
        return future.result()
    except Exception as error:
        reason = _loss(error, executor)
        if reason is None:
            raise
        if if_lost is None:
            raise WorkLostError(reason) from error
        return if_lost(reason)


def _loss(error: Exception, executor: Executor) -> str | None:
    """Which of `LOSSES` the error shows, if any. Dask is optional, so its errors are known by name."""
    if isinstance(error, BrokenExecutor):
        return _PROCESS_DIED
    if not type(executor).__module__.startswith("distributed."):
        return None
    name = type(error).__name__
    if name == "KilledWorker":
        return _DASK_WORKER_DIED
    if isinstance(error, CancelledError) or name in ("ClosedClientError", "CommClosedError"):
        return _SCHEDULER_LOST
    return None


def _refuse_forking(executor: Executor) -> None:
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise MrlikError(
            "a forked process hangs once JAX has run. "
            'Use ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
