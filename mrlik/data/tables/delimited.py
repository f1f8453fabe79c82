"""Delimited text as a grid of cells: finding its separator, and splitting it."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrlik.data.tables.cell import clean
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.grids import TOP_ROWS, Grid, NumberedRow, Recogniser, find_header, grid_of_rows
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

if TYPE_CHECKING:
    from _csv import Reader

_SEPARATORS = ("\t", ";", ",", "|")
"""Of those that split the rows equally well, the first is taken: a comma may be a decimal one."""
_BLANKS = " "
"""Stands for any run of spaces and tabs, the separator of last resort."""
_STATED_SEPARATOR = re.compile(r'"?sep=([\t;,| ])"?[\t;, ]*', re.IGNORECASE)
"""A first line that tells Excel the separator."""
_TOP_CHARACTERS = 2_000_000
"""Bounds the search for a separator in a file that has few line ends."""


def split_text(text: str, source: str, header: bool, recognise: Recogniser | None) -> Grid:
    line_ends = text.count("\n")
    check_limit("records", line_ends, source)
    top = text[:_TOP_CHARACTERS].split("\n", TOP_ROWS)[:TOP_ROWS]
    if stated := _STATED_SEPARATOR.fullmatch(top[0]):
        separator = stated[1]
        top[0] = ""
        skipped = 1
    else:
        separator = _find_separator(top, header, recognise)
        skipped = 0
    if header:
        skipped = find_header(_top_rows(top, separator), source, recognise)
    body = text.split("\n", skipped)[-1] if skipped <= line_ends else ""
    grid = _split_regular(body, separator, header, skipped + 1)
    if grid is None:
        grid = grid_of_rows(list(_numbered_rows(body, separator, skipped + 1, source)), header, source)
    return replace(grid, separator=separator)


def _reader(lines: Sequence[str], separator: str) -> Reader:
    if separator == _BLANKS:
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _top_rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Each line is split alone, so that a quotation mark in a title cannot swallow the header."""
    try:
        return [[clean(cell) for cell in next(_reader([line], separator), [])] for line in lines]
    except csv.Error:
        return []


def _find_separator(top: Sequence[str], header: bool, recognise: Recogniser | None) -> str:
    """One that gives a known header; or else one that splits most rows alike; or else blanks."""
    split = {separator: _top_rows(top, separator) for separator in (*_SEPARATORS, _BLANKS)}
    for separator, rows in split.items():
        if recognise and any(len(row) > 1 and recognise(row) for row in rows):
            return separator
    alike = {separator: _rows_split_alike(split[separator]) for separator in _SEPARATORS}
    if header and _are_decimal_commas(split[","]):
        alike[","] = 0
    best = max(_SEPARATORS, key=lambda separator: alike[separator])
    filled_rows = sum(any(row) for row in split[best])
    return best if alike[best] > filled_rows / 2 else _BLANKS


def _rows_split_alike(rows: list[list[str]]) -> int:
    """The most rows that have the same number of cells, two or more."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _are_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether the first row that commas split is no header: it has no letter, and is not at the top."""
    first_split = next((row for row in rows if len(row) > 1), None)
    first_filled = next((row for row in rows if any(row)), None)
    if first_split is None or first_split is first_filled:
        return False
    return not any(character.isalpha() for character in "".join(first_split))


def _split_regular(body: str, separator: str, header: bool, first_line: int) -> Grid | None:
    """The quick way, for text with one full row on each line. None for anything else."""
    frame = _regular_frame(body.encode().rstrip(b"\n"), separator)
    if frame is None:
        return None
    first_row = 1 if header else 0
    return Grid(
        names=[clean(name) for name in frame.iloc[0]] if header else None,
        columns=[TextColumn.of_text(frame[i].to_numpy()[first_row:]) for i in frame],
        lines=first_line + np.arange(first_row, len(frame)),
    )


def _regular_frame(content: bytes, separator: str) -> pd.DataFrame | None:
    """pandas pads a short row in silence, so the rows' lengths are checked here."""
    n_lines = content.count(b"\n") + 1
    if n_lines < 2:
        return None
    if separator == _BLANKS:
        frame = _parse_with_pandas(content, r"\s+")
        is_regular = frame is not None and len(frame) == n_lines and not (frame.iloc[:, -1] == "").any()
        return frame if is_regular else None
    in_first_line = content[: content.find(b"\n")].count(separator.encode())
    if content.count(separator.encode()) != n_lines * in_first_line:
        return None
    frame = _parse_with_pandas(content, separator)
    is_regular = frame is not None and frame.shape == (n_lines, in_first_line + 1)
    return frame if is_regular else None


def _parse_with_pandas(content: bytes, separator: str) -> pd.DataFrame | None:
    try:
        return pd.read_csv(
            io.BytesIO(content),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except ValueError:
        return None


def _numbered_rows(body: str, separator: str, first_line: int, source: str) -> Iterator[NumberedRow]:
    """The slow way, which knows the line of each row and of each fault."""
    lines = [*body.split("\n"), ""]  # only a cell that is never closed takes in the extra line
    reader = _reader(lines, separator)
    line = first_line
    try:
        for row in reader:
            if reader.line_num == len(lines) and row:
                raise MrlikError(f'{source}, line {line}: a quotation mark (") is never closed.')
            yield line, row
            line = first_line + reader.line_num
    except csv.Error:
        raise MrlikError(
            f'{source}, line {line}: a cell is far too long. Is a quotation mark (") left open?'
        ) from None
