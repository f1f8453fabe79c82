"""From a file or a DataFrame to a `Table`."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mrlik.data.tables.cell import cell_text, clean
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.delimited import split_text
from mrlik.data.tables.excel import is_workbook, split_workbook
from mrlik.data.tables.grids import Grid, Recogniser
from mrlik.data.tables.numbers import FIRST_INEXACT
from mrlik.data.tables.r_files import frame_of_r_file, is_r_file
from mrlik.data.tables.table import Table
from mrlik.data.tables.text import PathLike, decode, guessed_letters, read_bytes
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

Content: TypeAlias = str | bytes | pd.DataFrame
"""Text; or the bytes of a workbook or of one of R's files."""
_MISSING_IN_R = -(2**31)
"""R's integer NA, which reticulate can pass on as a number."""


class Opened(NamedTuple):
    content: Content
    source: str
    encoding: str | None = None
    guessed: frozenset[str] = frozenset()
    """See `guessed_letters`."""

    @classmethod
    def file(cls, path: PathLike, encoding: str | None) -> Opened:
        content, source = read_bytes(path), os.fspath(path)
        if is_workbook(content) or is_r_file(content):
            return cls(content, source, encoding)
        return cls(decode(content, source, encoding), source, encoding, guessed_letters(content, encoding))

    @property
    def has_encoding(self) -> bool:
        content = self.content
        return isinstance(content, str) or (isinstance(content, bytes) and not is_workbook(content))

    def table(
        self,
        *,
        sheet: str | int | None = None,
        decimal: str | None = None,
        header: bool = True,
        recognise: Recogniser | None = None,
    ) -> Table:
        content, source = self.content, self.source
        if isinstance(content, bytes) and is_workbook(content):
            grid = split_workbook(content, source, sheet, _mark_to_write(decimal), header, recognise)
            return table_of_grid(grid, source, decimal)
        if isinstance(content, bytes):
            content = frame_of_r_file(content, source, sheet, self.encoding)
        elif sheet is not None:
            raise MrlikError(f"{source} is not a workbook, so `sheet` does not apply. Remove it.")
        if isinstance(content, str):
            return table_of_grid(split_text(content, source, header, recognise), source, decimal)
        if not header:
            raise MrlikError(f"{source} has the names of its columns, so `header` does not apply. Remove it.")
        return table_of_frame(content, source, decimal)


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    header: bool = True,
) -> pd.DataFrame:
    """A small file's cells as trimmed text, indexed by line, with numbers spelled as `float` reads them."""
    frame = Opened.file(path, encoding).table(sheet=sheet, decimal=decimal, header=header).to_frame()
    return frame if header else frame.set_axis(range(frame.shape[1]), axis=1)


def table_of_grid(grid: Grid, source: str, decimal: str | None) -> Table:
    """Name the columns, and leave out the rows and unnamed columns that hold nothing."""
    names = grid.names or [""] * len(grid.columns)
    blank = [column.blank for column in grid.columns]
    used = [i for i, name in enumerate(names) if name or not blank[i].all()]
    if grid.names is None and used:  # without names, a column is known by its position
        used = list(range(used[-1] + 1))
    empty = np.logical_and.reduce(blank)
    if empty.all():
        raise MrlikError(f"{source} has no rows of data.")
    table = _table([names[i] or f"column{i + 1}" for i in used], [grid.columns[i] for i in used], source)
    table = replace(
        table, lines=grid.lines, decimal=decimal, separator=grid.separator, has_header=grid.names is not None
    )
    return table.take(~empty) if empty.any() else table


def table_of_frame(frame: pd.DataFrame, source: str, decimal: str | None) -> Table:
    if frame.empty:
        raise MrlikError(f"{source} has no rows of data.")
    check_limit("records", len(frame), source)
    headings = [clean(cell_text(name)) or f"column{i}" for i, name in enumerate(frame.columns, 1)]
    columns = [_frame_column(column, decimal) for _, column in frame.items()]
    return replace(_table(headings, columns, source), decimal=decimal)


def _table(headings: Sequence[str], columns: Sequence[TextColumn | np.ndarray], source: str) -> Table:
    """The second column headed "notes" is named "notes (2)"."""
    by_name: dict[str, TextColumn | np.ndarray] = {}
    times, taken, so_far = Counter(headings), set(headings), Counter[str]()
    repeated = {}
    for heading, column in zip(headings, columns, strict=True):
        name = heading
        so_far[heading] += 1
        if so_far[heading] > 1:
            while (name := f"{heading} ({so_far[heading]})") in taken:
                so_far[heading] += 1
        if times[heading] > 1:
            repeated[name] = heading
        by_name[name] = column
    return Table(by_name, source, repeated=repeated)


def _frame_column(column: pd.Series, decimal: str | None) -> TextColumn | np.ndarray:
    if column.dtype.kind == "i" and (column == _MISSING_IN_R).any():
        column = column.mask(column == _MISSING_IN_R)
    if _is_exact_as_floats(column):
        return column.to_numpy(float, na_value=np.nan)
    return TextColumn.of_values(column, _mark_to_write(decimal))


def _is_exact_as_floats(column: pd.Series) -> bool:
    """Long histories and tag numbers do not survive as floats."""
    if column.dtype.kind in "iu":
        return not (column.abs() >= FIRST_INEXACT).any()
    return column.dtype.kind in "fb"


def _mark_to_write(decimal: object) -> str:
    """For true numbers among text, which must read back under the user's `decimal`, as yet unchecked."""
    return "," if decimal == "," else "."
