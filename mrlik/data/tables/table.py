"""A table from text, a workbook or a DataFrame, whose columns are read by name."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.options import check_distinct, match_name, refuse
from mrlik.data.tables.column import TextColumn, cell_text, clean, number_text, parse_numbers, place, shown
from mrlik.data.tables.excel import is_workbook, split_workbook
from mrlik.data.tables.grids import Grid, Recogniser, split_text
from mrlik.data.tables.text import PathLike, decode, read_bytes
from mrlik.errors import MrlikError
from mrlik.limits import check_limit


@dataclass(frozen=True)
class Table:
    columns: dict[str, TextColumn | np.ndarray]
    """Text, or the numbers of a DataFrame."""
    source: str
    lines: np.ndarray | None = None
    decimal: str | None = None
    separator: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None and not (isinstance(self.decimal, str) and self.decimal in (".", ",")):
            raise refuse(self.source, "decimal", '"." or ","', self.decimal)

    def __len__(self) -> int:
        column = next(iter(self.columns.values()))
        return len(column.index if isinstance(column, TextColumn) else column)

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def match(self, names: Iterable[str], option: str) -> list[str]:
        return [match_name(name, self.columns, option, self.source) for name in names]

    def place(self, row: int) -> str:
        return place(self.source, self.lines, row)

    def check(self, bad: np.ndarray, name: str, complaint: str) -> None:
        """Refuse the first `bad` row, quoting its cell in the column `name`."""
        if bad.any():
            row = int(np.argmax(bad))
            cell = self.text(name)[row]
            raise MrlikError(f"{self.place(row)}: {name} is {shown(cell) if cell else 'empty'}, {complaint}")

    def check_no_totals(self) -> None:
        last_row = self.take(np.array([len(self) - 1]))
        for name in self.names:
            if re.fullmatch(r"(grand )?totals?:?|sum:?", last_row.text(name)[0], re.IGNORECASE):
                raise MrlikError(f"{self.place(len(self) - 1)}: this row holds totals, not data. Remove it.")

    def take(self, rows: np.ndarray) -> Table:
        columns = {k: v.take(rows) if isinstance(v, TextColumn) else v[rows] for k, v in self.columns.items()}
        return dataclasses.replace(
            self, columns=columns, lines=None if self.lines is None else self.lines[rows]
        )

    def text(self, name: str) -> TextColumn:
        column = self.columns[name]
        return column if isinstance(column, TextColumn) else TextColumn.of_values(column)

    def numbers(self, name: str, *, required: bool = True) -> np.ndarray:
        """A column that must hold numbers. Unless `required`, a missing one is NaN."""
        values, missing = self._parse(name)
        self.check(np.isnan(values) & (required | ~missing), name, "but must be a finite number.")
        return values

    def values(self, name: str, *, factor: bool = False) -> Any:
        """A column as floats or, where it holds text or is a `factor`, as categories."""
        column = self.columns[name]
        if factor or (isinstance(column, TextColumn) and column.declared):
            return self.text(name).categories()
        if not isinstance(column, TextColumn):
            return self.numbers(name, required=False)
        values, missing = self._parse(name)
        stray = np.isnan(values) & ~missing
        if not stray.any():
            return values
        numeric = ~np.isnan(values)
        distinct = [len(np.unique(column.index[rows])) for rows in (numeric, stray)]
        if numeric.sum() >= stray.sum() or distinct[0] >= distinct[1]:
            remedy = f'Correct it, leave it empty if unknown, or give factors=["{name}"] for categories.'
            self.check(stray, name, f"in a column of numbers. {remedy}")
        return column.categories()

    def to_frame(self) -> pd.DataFrame:
        """Every cell as text, indexed by line, with numbers spelled as `float` reads them."""
        columns = {}
        for name in self.names:
            cells = self.text(name)
            texts = (cells[row] for row in range(len(self)))
            columns[name] = [
                text if np.isnan(value) or (text.isascii() and text.isdigit()) else number_text(value)
                for text, value in zip(texts, self._parse(name)[0], strict=True)
            ]
        return pd.DataFrame(columns, index=self.lines, dtype=object)

    def _parse(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each cell as a number or NaN, and whether it says that the value is missing."""
        column = self.columns[name]
        if not isinstance(column, TextColumn):
            return np.where(np.isfinite(column), column, np.nan), np.isnan(column)
        return column.each(parse_numbers(column.texts, self._decimal(name))), column.missing

    def _decimal(self, name: str) -> str:
        cells = self.text(name)
        if mark := self.decimal or cells.proven_decimal():
            return mark
        doubtful = cells.doubtful()
        if not doubtful.any():
            return "."
        # A history with a dot in it says nothing about how numbers are written.
        others = [
            c
            for k, c in self.columns.items()
            if isinstance(c, TextColumn) and k.lower() not in ("ch", "history")
        ]
        proven = {mark for other in others if (mark := other.proven_decimal())}
        has_comma = any("," in text for text in cells.texts)
        if not has_comma and self.separator != ";" and "," not in proven:
            return "."
        remedy = 'Say which is the decimal mark: decimal="." or decimal=",".'
        self.check(doubtful & (len(proven) != 1), name, f"which could be thousands or a fraction. {remedy}")
        return proven.pop()


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    header: bool = True,
) -> pd.DataFrame:
    """A small file's cells as trimmed text, indexed by line, with numbers spelled as `float` reads them."""
    table = load_table(path, encoding=encoding, sheet=sheet, decimal=decimal, header=header)
    frame = table.to_frame()
    return frame if header else frame.set_axis(range(frame.shape[1]), axis=1)


def load_table(path: PathLike, *, encoding: str | None = None, **options: Any) -> Table:
    return parse_table(load(path, encoding), os.fspath(path), **options)


def load(path: PathLike, encoding: str | None) -> str | bytes:
    """The text of a file, or its bytes if it is a workbook."""
    content = read_bytes(path)
    return content if is_workbook(content) else decode(content, os.fspath(path), encoding)


def parse_table(
    content: str | bytes,
    source: str,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    header: bool = True,
    recognise: Recogniser | None = None,
) -> Table:
    if isinstance(content, bytes):
        mark = "," if decimal == "," else None
        grid = split_workbook(content, source, sheet, mark, header, recognise)
    elif sheet is not None:
        raise MrlikError(f"{source} is not an Excel workbook, so `sheet` does not apply. Remove it.")
    else:
        grid = split_text(content, source, header, recognise)
    return table_of_grid(grid, source, decimal)


def table_of_grid(grid: Grid, source: str, decimal: str | None) -> Table:
    """Name the columns, and leave out the rows and unnamed columns that hold nothing."""
    names = grid.names or [""] * len(grid.columns)
    blank = [column.blank for column in grid.columns]
    used = [i for i, name in enumerate(names) if name or not blank[i].all()]
    if grid.names is None and used:
        used = list(range(used[-1] + 1))
    empty = np.logical_and.reduce(blank)
    if empty.all():
        raise MrlikError(f"{source} has no rows of data.")
    names = [names[i] or f"column{i + 1}" for i in used]
    check_distinct(names, "the header", source)
    columns: dict[str, Any] = {name: grid.columns[i] for name, i in zip(names, used, strict=True)}
    table = Table(columns, source, grid.lines, decimal, grid.separator)
    return table.take(~empty) if empty.any() else table


def table_of_frame(frame: pd.DataFrame, source: str, decimal: str | None) -> Table:
    if frame.empty:
        raise MrlikError(f"{source} has no rows of data.")
    check_limit("records", len(frame), source)
    names = [clean(cell_text(name)) or f"column{i}" for i, name in enumerate(frame.columns, 1)]
    check_distinct(names, "the column names", source)
    columns: dict[str, TextColumn | np.ndarray] = {}
    for name, (_, column) in zip(names, frame.items(), strict=True):
        # Long histories and tag numbers do not survive as floats.
        exact = column.dtype.kind in "fb" or (
            column.dtype.kind in "iu" and not (column.abs() >= 10**15).any()
        )
        mark = "," if decimal == "," else None
        columns[name] = (
            column.to_numpy(float, na_value=np.nan) if exact else TextColumn.of_values(column, mark)
        )
    return Table(columns, source, None, decimal)
