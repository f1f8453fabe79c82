"""The workers of a simulation study."""

from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext

from mrlik.pools import own_processes


def workers(jobs: int) -> AbstractContextManager[Executor | None]:
    return own_processes(jobs) if jobs > 1 else nullcontext()
