"""Reading the options and data of the families whose encounters come in several kinds."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mrlik.data.encounters import DOT, Data
from mrlik.errors import MrlikError, listing
from mrlik.limits import check_limit


def names_option(option: str) -> Callable[[object], tuple[str, ...] | None]:
    def read(value: object) -> tuple[str, ...] | None:
        if value is None:
            return None
        if not isinstance(value, list | tuple) or not all(isinstance(name, str | int) for name in value):
            raise MrlikError(f'{option} is a list of names, such as ["A", "B"], not {value!r:.60}.')
        names = tuple(map(str, value))
        check_limit("states", len(names), option)
        if len(set(names)) < len(names):
            raise MrlikError(f"{option}: a name is repeated in {listing(names)}.")
        return names

    return read


def recoded(data: Data, codes: Sequence[str], what: str) -> Data:
    """The same data with their events numbered as in `codes`."""
    for number, code in enumerate(data.codes, 1):
        if code not in codes and (records := np.flatnonzero((data.events == number).any(axis=1))).size:
            raise MrlikError(
                f'{data.place_of(records)}: "{code}" is not among the {what} ({listing(codes)}).'
            )
    table = np.array(
        [0, *(codes.index(code) + 1 if code in codes else 0 for code in data.codes), DOT], np.int8
    )
    return replace(data, events=table[data.events], codes=tuple(codes))
