"""The line that says how far one long fit has got, at a terminal or in a notebook.

The work only notes its stage and its last log likelihood. A thread of the line's own draws them, so the clock
runs on while a kernel is compiled or a large matrix is decomposed.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

QUIET_SECONDS = 1.0
"""Work that ends sooner shows nothing."""
_SECONDS_BETWEEN_DRAWS = 0.2
_LONGEST_NAME = 24
"""Of a model. The rest of the line must still fit a narrow terminal."""


@dataclass
class _Line:
    name: str
    stage: str
    steps: int = 0
    loglik: float | None = None
    began: float = field(default_factory=time.monotonic)
    ended: threading.Event = field(default_factory=threading.Event)

    def __str__(self) -> str:
        name = self.name if len(self.name) <= _LONGEST_NAME else f"{self.name[: _LONGEST_NAME - 3]}..."
        reached = "" if self.loglik is None else f", step {self.steps}, -2logL {-2 * self.loglik:.2f}"
        return f"{name}: {self.stage}{reached} [{time.monotonic() - self.began:.0f} s]"

    def draw_until_ended(self) -> None:
        if self.ended.wait(QUIET_SECONDS):
            return
        from tqdm import tqdm

        with tqdm(desc=str(self), bar_format="{desc}", file=sys.stderr, leave=False) as bar:
            while not self.ended.wait(_SECONDS_BETWEEN_DRAWS):
                bar.set_description_str(str(self))


_current: ContextVar[_Line | None] = ContextVar("line", default=None)


def has_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _is_watched() -> bool:
    """A worker process shares its parent's terminal, but leaves it to the parent."""
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is not None and multiprocessing.parent_process() is not None:
        return False
    return has_terminal() or type(sys.stderr).__module__.startswith("ipykernel.")


@contextmanager
def shown(name: str, first_stage: str) -> Iterator[None]:
    """Show the line of the model so named while this lasts, unless one is being shown already."""
    if _current.get() is not None or not _is_watched():
        yield
        return
    line = _Line(name, first_stage)
    drawer = threading.Thread(target=line.draw_until_ended, daemon=True)
    token = _current.set(line)
    drawer.start()
    try:
        yield
    finally:
        _current.reset(token)
        line.ended.set()
        drawer.join()


def stage(text: str) -> None:
    if line := _current.get():
        line.stage, line.steps, line.loglik = text, 0, None


def reached(loglik: float) -> None:
    """One more step has been taken."""
    if line := _current.get():
        line.steps, line.loglik = line.steps + 1, loglik
