"""The library's error and warning, and help with wording them."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class MrlikError(ValueError):
    """Input that mrlik cannot use. The message names the place, the cause and the remedy."""


class MrlikWarning(UserWarning):
    """A result that needs a second look."""


def listing(values: Iterable[object], most: int = 12) -> str:
    names = [str(value) for value in values]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is not a known `kind`, and suggest the nearest one."""
    choices = [str(choice) for choice in known]
    same_letters = [choice for choice in choices if choice.lower() == str(name).lower()]
    near = same_letters or difflib.get_close_matches(str(name), choices, n=1)
    if near:
        return f'unknown {kind} "{name}". Did you mean "{near[0]}"?'
    return f'unknown {kind} "{name}". ' + (
        f"Choose from: {listing(choices, 30)}." if choices else "There are none."
    )


def check_choice(kind: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise MrlikError(unknown(kind, value, choices))


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any message raised inside."""
    try:
        yield
    except MrlikError as error:
        raise MrlikError(f"{place}: {error}") from None


def warn(message: str) -> None:
    """Give a `MrlikWarning` that points at the user's own line, however deep in mrlik it arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mrlik."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MrlikWarning, stacklevel=level)
