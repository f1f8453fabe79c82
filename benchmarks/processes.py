"""Timing whole processes."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

LONG_RUN = 20
"""Seconds past which a run is not repeated."""
LINES_OF_AN_ERROR = 5
BYTES_PER_UNIT_OF_RSS = 1 if sys.platform == "darwin" else 1024


class RunFailed(Exception):
    pass


class OutOfTime(Exception):
    pass


class Process(NamedTuple):
    """One that has ended."""

    seconds: float
    gigabytes: float
    """At its peak."""
    status: int
    output: str
    errors: str

    def failure(self, program: str) -> RunFailed:
        last_lines = self.errors.splitlines()[-LINES_OF_AN_ERROR:]
        return RunFailed("\n    ".join([f"{program} exited with {self.status}:", *last_lines]))


class Fitted(NamedTuple):
    """What a program reported of one model."""

    neg2loglik: float | None
    converged: bool
    npar: int | None = None
    name: str = ""


class Run(NamedTuple):
    """A process that fitted every model of a spec."""

    seconds: float
    gigabytes: float
    models: Sequence[Fitted]


def measure(
    command: Sequence[str | Path],
    folder: Path,
    environment: Mapping[str, str] | None = None,
    time_limit: float = threading.TIMEOUT_MAX,
) -> Process:
    """Run a command in a folder. Past `time_limit` seconds it is killed, and `OutOfTime` is raised."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=errors)
        # Only wait4 gives the memory of one child, and it takes no time limit.
        timer = threading.Timer(time_limit, process.kill)
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if seconds >= time_limit:
            raise OutOfTime
        output.seek(0)
        errors.seek(0)
        gigabytes = usage.ru_maxrss * BYTES_PER_UNIT_OF_RSS / 1e9
        return Process(seconds, gigabytes, process.returncode, output.read(), errors.read())


def is_long(run: Run | None) -> bool:
    return run is not None and run.seconds >= LONG_RUN


def faster(best_so_far: Run | None, run: Run) -> Run:
    return run if best_so_far is None or run.seconds < best_so_far.seconds else best_so_far


def fastest(run: Callable[[], Run], repeats: int) -> Run:
    runs = [run()]
    while len(runs) < repeats and not is_long(runs[0]):
        runs.append(run())
    return min(runs, key=lambda each: each.seconds)
