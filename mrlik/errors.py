"""The library's error and warning, and help with wording them."""

import difflib
from collections.abc import Iterable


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
