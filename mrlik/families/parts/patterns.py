"""The matrices of a multievent model, written as patterns of names, zeros and complements."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from mrlik.errors import MrlikError, at
from mrlik.limits import check_limit

Row = tuple[str, ...]
Pattern = tuple[Row, ...]
ZERO, REST = "0", "*"
_SPELLINGS = {"-": ZERO, "0.0": ZERO, "1.0": "1"}


def _row(value: object) -> Row:
    items = value.split() if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not items:
        raise MrlikError(f'a row is a list such as ["phi", 0, "*"] or the text "phi 0 *", not {value!r:.60}.')
    check_limit("states", len(items), "the row")
    texts = [str(item).strip() for item in items]
    row = tuple(_SPELLINGS.get(text, text) for text in texts)
    for item in row:
        if not re.fullmatch(r"[01*]|[A-Za-z]\w*", item):
            raise MrlikError(
                f'"{item:.40}" is not a name, 0, 1 or *. For another number, name it and fix it.'
            )
    if row.count(REST) + row.count("1") != 1 or ("1" in row and names_in([[row]])):
        raise MrlikError(f'"{" ".join(row)}" must add up to 1: it needs exactly one *, or one 1 among zeros.')
    return tuple(REST if item == "1" else item for item in row)


def row_option(value: object) -> Row | None:
    with at("initial"):
        return None if value is None else _row(value)


def steps_option(option: str) -> Callable[[object], tuple[Pattern, ...] | None]:
    """A reader for one matrix, or for a list of matrices to be multiplied in turn."""

    def is_row(value: object) -> bool:
        if isinstance(value, list | tuple):
            return all(not isinstance(item, list | tuple) and " " not in str(item).strip() for item in value)
        return True

    def read(value: object) -> tuple[Pattern, ...] | None:
        if value is None:
            return None
        if not isinstance(value, list | tuple) or not value:
            raise MrlikError(f"{option} is a matrix or a list of matrices, not {value!r:.60}.")
        steps = [value] if any(map(is_row, value)) else value
        check_limit("states", max(len(steps), *map(len, steps)), option)
        patterns = []
        for number, step in enumerate(steps, 1):
            rows = []
            for place, row in enumerate(step, 1):
                with at(f"{option}, matrix {number}, row {place}"):
                    rows.append(_row(row))
                    if len(rows[-1]) != len(rows[0]):
                        raise MrlikError(f"{len(rows[-1])} entries, where row 1 has {len(rows[0])}.")
            patterns.append(tuple(rows))
        return tuple(patterns)

    return read


def check_sizes(option: str, steps: Sequence[Pattern], rows: int, columns: int, of_columns: str) -> None:
    needed = "one for each state"
    for number, step in enumerate(steps, 1):
        if len(step) != rows:
            raise MrlikError(
                f"{option}, matrix {number}: {len(step)} rows, where {rows} are needed ({needed})."
            )
        rows, needed = len(step[0]), "one for each column of the matrix before"
    if rows != columns:
        raise MrlikError(
            f"{option}: the last matrix has {rows} columns, but there are {columns} {of_columns}."
        )


def names_in(steps: Sequence[Sequence[Row]]) -> list[str]:
    return list(dict.fromkeys(item for step in steps for row in step for item in row if item[0].isalpha()))


def support(steps: Sequence[Pattern]) -> np.ndarray:
    """[row, column]: where the product of the matrices can be above zero."""
    return reduce(np.matmul, (np.array(step) != ZERO for step in steps))


def column_names(steps: Sequence[Pattern], states: Sequence[str]) -> list[str]:
    """For each column of the product: the only state that leads to it, or else its number."""
    sources = [states[column.argmax()] if column.sum() == 1 else None for column in support(steps).T]
    return [
        source if source is not None and sources.count(source) == 1 else str(number)
        for number, source in enumerate(sources, 1)
    ]
