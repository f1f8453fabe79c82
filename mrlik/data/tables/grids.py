"""Rows of cells as a grid of columns, and finding the header among them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mrlik.data.tables.cell import clean
from mrlik.data.tables.column import TextColumn
from mrlik.errors import MrlikError

Recogniser = Callable[[list[str]], bool]
"""Tells whether the cells of a row are the header of a known kind of table."""
NumberedRow = tuple[int, list[str]]
"""The line on which a row begins, and its cells."""

TOP_ROWS = 60
"""The header and the separator are looked for in this many rows."""


@dataclass(frozen=True)
class Grid:
    names: list[str] | None
    """None where there is no header."""
    columns: list[TextColumn]
    lines: np.ndarray
    """The line on which each row begins."""
    separator: str | None = None


def find_header(rows: Sequence[list[str]], source: str, recognise: Recogniser | None) -> int:
    """The position of the header among the top rows: after any title, notes and blank rows."""
    filled = [sum(map(bool, row)) for row in rows]
    known = [i for i, row in enumerate(rows) if recognise and recognise(row)]
    if not known:
        return _first_row_of_table(rows, filled)
    header = max(known, key=lambda i: filled[i])
    for i, row in enumerate(rows[:header]):
        if filled[i] == filled[header] and re.fullmatch(r"[\d.]+", row[0]):
            raise MrlikError(f"{source}, line {i + 1}: data stand above the header. Put the header first.")
    return header


def _first_row_of_table(rows: Sequence[list[str]], filled: list[int]) -> int:
    """A title begins at the left and fills at most half as many cells as the usual row."""
    usual = float(np.median([count for count in filled if count] or [0]))
    for i, row in enumerate(rows):
        if not filled[i] or row[0].startswith("#"):
            continue
        is_title = row[0] != "" and filled[i] <= usual / 2
        if not is_title:
            return i
    return 0


def grid_of_rows(rows: list[NumberedRow], header: bool, source: str) -> Grid:
    """The rows must agree in length, but for empty cells at their ends."""
    rows = [(line, row) for line, row in rows if "".join(row).strip()]
    if not rows:
        raise MrlikError(f"{source} is empty.")
    first_line, first = rows[0]
    body = rows[1:] if header else rows
    if header and _has_unnamed_row_numbers(first, body):
        first = ["", *first]
    width = len(first)
    needed = max(i for i, cell in enumerate(first, 1) if cell.strip())
    for line, row in body:
        if len(row) == width:
            continue
        if len(row) < needed or "".join(row[width:]).strip():
            raise MrlikError(
                f"{source}, line {line}: {len(row)} cell(s), but line {first_line} has {width}. "
                "Give every row a cell for each column, and quote any that holds the separator."
            )
        row.extend([""] * (width - len(row)))
    return Grid(
        names=[clean(name) for name in first] if header else None,
        columns=[TextColumn.of_text([row[i] for _, row in body]) for i in range(width)],
        lines=np.array([line for line, _ in body], int),
    )


def _has_unnamed_row_numbers(names: list[str], body: list[NumberedRow]) -> bool:
    """As R's write.table leaves them."""
    return bool(body) and all(
        len(row) == len(names) + 1 and row[0] == str(number) for number, (_, row) in enumerate(body, 1)
    )
