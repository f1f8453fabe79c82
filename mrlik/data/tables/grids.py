"""Delimited text as a grid of cells: finding its separator and its header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.tables.column import TextColumn, clean
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

Recogniser = Callable[[list[str]], bool]
"""Tells whether the cells of a row are the header of a known kind of table."""

TOP_ROWS = 60
_SEPARATORS = ("\t", ";", ",", "|")
_BLANKS = " "


class Grid(NamedTuple):
    names: list[str] | None
    columns: list[TextColumn]
    lines: np.ndarray
    separator: str | None = None


def split_text(text: str, source: str, header: bool, recognise: Recogniser | None) -> Grid:
    check_limit("records", text.count("\n"), source)
    top = text[:2_000_000].split("\n", TOP_ROWS)[:TOP_ROWS]
    stated = re.fullmatch(r'"?sep=([\t;,| ])"?[\t;, ]*', top[0], re.IGNORECASE)
    if stated:
        top[0] = ""
    separator = stated[1] if stated else _find_separator(top, header, recognise)
    rows = _top_rows(top, separator)
    skipped = find_header(rows, source, recognise) if header else int(bool(stated))
    body = text.split("\n", skipped)[-1] if skipped <= text.count("\n") else ""
    grid = _split_regular(body, separator, header, skipped + 1)
    if grid is None:
        grid = grid_of_rows(list(_numbered_rows(body, separator, skipped + 1, source)), header, source)
    return grid._replace(separator=separator)


def find_header(rows: Sequence[list[str]], source: str, recognise: Recogniser | None) -> int:
    """The position of the header among the top rows: after any title, notes and blank rows."""
    filled = [sum(map(bool, row)) for row in rows]
    known = [i for i, row in enumerate(rows) if recognise and recognise(row)]
    if known:
        found = max(known, key=lambda i: filled[i])
        for i, row in enumerate(rows[:found]):
            if filled[i] == filled[found] and re.fullmatch(r"[\d.]+", row[0]):
                raise MrlikError(
                    f"{source}, line {i + 1}: data stand above the header. Put the header first."
                )
        return found
    usual = float(np.median([count for count in filled if count] or [0]))
    for i, row in enumerate(rows):
        if filled[i] and not row[0].startswith("#") and (2 * filled[i] > usual or not row[0]):
            return i
    return 0


def grid_of_rows(rows: list[tuple[int, list[str]]], header: bool, source: str) -> Grid:
    """A grid from (line, cells) pairs, which must agree in length but for empty cells at their ends."""
    rows = [(line, row) for line, row in rows if "".join(row).strip()]
    if not rows:
        raise MrlikError(f"{source} is empty.")
    first_line, first = rows[0]
    body = rows[1:] if header else rows
    if (
        header
        and body
        and all(len(r) == len(first) + 1 and r[0] == str(i) for i, (_, r) in enumerate(body, 1))
    ):
        first = ["", *first]  # R's write.table gives its row numbers no name
    width, needed = len(first), max(i for i, cell in enumerate(first, 1) if cell.strip())
    for line, row in body:
        if len(row) != width:
            if len(row) < needed or "".join(row[width:]).strip():
                raise MrlikError(
                    f"{source}, line {line}: {len(row)} cell(s), but line {first_line} has {width}. "
                    "Give every row a cell for each column, and quote any that holds the separator."
                )
            row[:] = row[:width] + [""] * (width - len(row))
    columns = [TextColumn.of_text([row[i] for _, row in body]) for i in range(width)]
    return Grid(
        [clean(name) for name in first] if header else None, columns, np.array([n for n, _ in body], int)
    )


def _reader(lines: Sequence[str], separator: str) -> Any:
    if separator == _BLANKS:
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _top_rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    try:
        return [[clean(cell) for cell in next(_reader([line], separator), [])] for line in lines]
    except csv.Error:
        return []


def _find_separator(top: Sequence[str], header: bool, recognise: Recogniser | None) -> str:
    split = {separator: _top_rows(top, separator) for separator in (*_SEPARATORS, _BLANKS)}
    for separator, rows in split.items():
        if recognise and any(len(row) > 1 and recognise(row) for row in rows):
            return separator

    def regular_rows(separator: str) -> int:
        rows = [row for row in split[separator] if len(row) > 1]
        if not rows:
            return 0
        under_heading = rows[0] is not next(filter(any, split[separator]), None)
        if header and separator == "," and under_heading and not any(map(str.isalpha, "".join(rows[0]))):
            return 0  # these are decimal commas
        return max(Counter(map(len, rows)).values())

    best = max(_SEPARATORS, key=regular_rows)
    return best if 2 * regular_rows(best) > sum(map(any, split[best])) else _BLANKS


def _split_regular(body: str, separator: str, header: bool, first_line: int) -> Grid | None:
    """The quick way, for text with one full row on each line. None for anything else."""
    content = body.encode().rstrip(b"\n")
    n_lines, skip = content.count(b"\n") + 1, int(header)
    separators = content.count(separator.encode())
    width = content[: content.find(b"\n")].count(separator.encode()) + 1
    if n_lines < 2 or (separator != _BLANKS and separators != n_lines * (width - 1)):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if separator == _BLANKS else separator,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except ValueError:
        return None
    last = frame.iloc[:, -1]
    if len(frame) != n_lines or ((last == "").any() if separator == _BLANKS else frame.shape[1] != width):
        return None
    names = [clean(name) for name in frame.iloc[0]] if header else None
    columns = [TextColumn.of_text(frame[i].to_numpy()[skip:]) for i in frame]
    return Grid(names, columns, np.arange(first_line + skip, first_line + n_lines))


def _numbered_rows(
    body: str, separator: str, first_line: int, source: str
) -> Iterator[tuple[int, list[str]]]:
    lines = [*body.split("\n"), ""]
    reader, done = _reader(lines, separator), 0
    try:
        for row in reader:
            line, done = first_line + done, reader.line_num
            if done == len(lines) and row:
                raise MrlikError(f'{source}, line {line}: a quotation mark (") is never closed.')
            yield line, row
    except csv.Error:
        raise MrlikError(
            f'{source}, line {first_line + done}: a cell is far too long. Is a quotation mark (") left open?'
        ) from None
