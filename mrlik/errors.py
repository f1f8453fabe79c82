"""The library's error and warning, and help with wording them."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_CHOICES_LISTED = 30
_FROM_RMARK = {
    "GammaDoublePrime": "gamma_pp",
    "GammaPrime": "gamma_p",
    "Rprime": "R_p",
    "Fprime": "F_p",
    "VarAdd": "extra_variance",
    "Lambda": "lam",
    "stratum": "state",
    "tostratum": "to",
    "initial": "start",
    **dict.fromkeys(["begin", "begin.time"], "start"),
    **dict.fromkeys(["time.intervals", "time_intervals"], "intervals"),
    **dict.fromkeys(["initial.ages", "age.var"], "age"),
    "share": "same_as",
}
"""Names that are too unlike mrlik's to be guessed from their letters."""


class MrlikError(ValueError):
    """Input that mrlik cannot use. The message names the place, the cause and the remedy.

    It is a `ValueError`. The command prints its message and exits with status 2.

    Examples:
        >>> import mrlik as mr
        >>> try:
        ...     mr.datasets.load("gul")
        ... except mr.MrlikError as error:
        ...     print(error)
        unknown data set "gul". Did you mean "gull"?
    """


class MrlikWarning(UserWarning):
    """A result that needs a second look. It is given through Python's `warnings`, and so can be filtered.

    Examples:
        To stop at the first one, as if it were an error:

        >>> import mrlik as mr, warnings
        >>> with warnings.catch_warnings(action="error", category=mr.MrlikWarning):
        ...     fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
    """


def listing(values: Iterable[object], most: int = 12) -> str:
    """The first `most` values with commas between, and a count of the rest."""
    names = [str(value) for value in values]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is not a known `kind`, and suggest the nearest one."""
    problem = f'unknown {kind} "{name}".'
    choices = [str(choice) for choice in known]
    if not choices:
        return f"{problem} There are none."
    same_letters = [choice for choice in choices if choice.lower() == str(name).lower()]
    translated = [choice for choice in choices if choice == _FROM_RMARK.get(str(name))]
    near = same_letters or translated or difflib.get_close_matches(str(name), choices, n=1)
    if near:
        return f'{problem} Did you mean "{near[0]}"?'
    return f"{problem} Choose from: {listing(choices, _MOST_CHOICES_LISTED)}."


def check_choice(kind: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` that is not one of the `choices`."""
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
    import inspect  # here, because it would slow `mrlik --help`

    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mrlik."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, MrlikWarning, stacklevel=level)
