"""A table from text, a workbook or a DataFrame, whose columns are read by name."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mrlik.data.options import match_name, refuse
from mrlik.data.tables.cell import place, shown
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.numbers import depends_on_decimal, number_text, parse_numbers, proven_decimal
from mrlik.errors import MrlikError

_TOTALS_LABEL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_HISTORY_COLUMNS = ("ch", "history")
"""A history with a dot in it says nothing about how numbers are written."""


@dataclass(frozen=True)
class Table:
    """Named columns that know where they came from, so that a message can point at a cell."""

    columns: dict[str, TextColumn | np.ndarray]
    """Text, or the numbers of a DataFrame."""
    source: str
    lines: np.ndarray | None = None
    """The line on which each row begins. None for a DataFrame."""
    decimal: str | None = None
    """The decimal mark, if the user stated it."""
    separator: str | None = None
    has_header: bool = True
    repeated: Mapping[str, str] = field(default_factory=dict)
    """The heading of each column that shares it with another. Only the first of them has it for a name."""
    before_cut: Table | None = None
    """With the rows that `only` left out."""

    def __post_init__(self) -> None:
        if self.decimal is not None and not (isinstance(self.decimal, str) and self.decimal in (".", ",")):
            raise refuse(self.source, "decimal", '"." or ","', self.decimal)

    def __len__(self) -> int:
        column = next(iter(self.columns.values()))
        return len(column.index if isinstance(column, TextColumn) else column)

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    @property
    def whole(self) -> Table:
        """Rows that were left out still show how the file writes its numbers and its histories."""
        return self if self.before_cut is None else self.before_cut

    def match(self, names: Iterable[str], option: str) -> list[str]:
        """The table's own spelling of the names that the user gave in `option`."""
        found = [match_name(name, self.columns, option, self.source) for name in names]
        self.check_unique(found)
        return found

    def check_unique(self, names: Iterable[str]) -> None:
        """Refuse a name that could mean another column too."""
        for name in names:
            if self.repeated.get(name) == name:
                raise MrlikError(
                    f'{self.source}: "{name}" occurs twice in the header. Each needs its own name.'
                )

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
            if _TOTALS_LABEL.fullmatch(last_row.text(name)[0]):
                raise MrlikError(f"{self.place(len(self) - 1)}: this row holds totals, not data. Remove it.")

    def take(self, rows: np.ndarray) -> Table:
        columns = {
            name: column.take(rows) if isinstance(column, TextColumn) else column[rows]
            for name, column in self.columns.items()
        }
        lines = None if self.lines is None else self.lines[rows]
        return dataclasses.replace(self, columns=columns, lines=lines)

    def only(self, rows: np.ndarray) -> Table:
        """Like `take`, with the other rows only in `whole`. A DataFrame's keep their numbers, as lines."""
        taken = self.take(rows)
        columns = {
            name: column.compacted() if isinstance(column, TextColumn) else column
            for name, column in taken.columns.items()
        }
        return dataclasses.replace(
            taken,
            columns=columns,
            before_cut=self.whole,
            lines=rows + 1 if self.lines is None else taken.lines,
        )

    def text(self, name: str) -> TextColumn:
        column = self.columns[name]
        return column if isinstance(column, TextColumn) else TextColumn.of_values(column)

    def numbers(self, name: str, *, required: bool = True) -> np.ndarray:
        """A column that must hold numbers. Unless `required`, a missing one is NaN."""
        values, missing = self._parse(name)
        bad = np.isnan(values) if required else np.isnan(values) & ~missing
        self.check(bad, name, "but must be a finite number.")
        return values

    def any_numbers(self, name: str) -> np.ndarray:
        """NaN wherever a cell holds none."""
        return self._parse(name)[0]

    def has_words(self, name: str) -> bool:
        values, missing = self._parse(name)
        return bool((np.isnan(values) & ~missing).any())

    def values_or_fault(self, name: str, *, factor: bool = False) -> tuple[np.ndarray | pd.Categorical, str]:
        """For a column that may never be used. A faulty one is kept as text, beside what is wrong with it."""
        try:
            self.check_unique([name])
            return self.values(name, factor=factor), ""
        except MrlikError as error:
            return self.text(name).categories(), str(error)

    def values(self, name: str, *, factor: bool = False) -> np.ndarray | pd.Categorical:
        """A column as floats or, where it holds text or is a `factor`, as categories."""
        column = self.columns[name]
        if factor or (isinstance(column, TextColumn) and column.declared):
            return self.text(name).categories()
        if not isinstance(column, TextColumn):
            return self.numbers(name, required=False)
        values, missing = self._parse(name)
        is_word = np.isnan(values) & ~missing
        if not is_word.any():
            return values
        if _is_half_numbers(column, ~np.isnan(values), is_word):
            remedy = f'Correct it, leave it empty if unknown, or give factors=["{name}"] for categories.'
            self.check(is_word, name, f"in a column of numbers. {remedy}")
        return column.categories()

    def to_frame(self) -> pd.DataFrame:
        """Every cell as text, indexed by line, with numbers spelled as `float` reads them."""
        self.check_unique(self.names)
        columns = {}
        for name in self.names:
            column = self.text(name)
            texts = (column[row] for row in range(len(self)))
            values, _ = self._parse(name)
            columns[name] = [
                text if np.isnan(value) or (text.isascii() and text.isdigit()) else number_text(value)
                for text, value in zip(texts, values, strict=True)
            ]
        return pd.DataFrame(columns, index=self.lines, dtype=object)

    def _parse(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each cell as a number or NaN, and whether it says that the value is missing."""
        column = self.columns[name]
        if not isinstance(column, TextColumn):
            return np.where(np.isfinite(column), column, np.nan), np.isnan(column)
        return column.by_row(parse_numbers(column.texts, self._decimal(name))), column.missing

    def _decimal(self, name: str) -> str:
        """The decimal mark of a column: as stated, as its own numbers prove, or as the others' do."""
        column, every_text = self.text(name), self.whole.text(name).texts
        if mark := self.decimal or proven_decimal(every_text):
            return mark
        doubtful = column.by_row([depends_on_decimal(text) for text in column.texts])
        if not doubtful.any():
            return "."
        proven = self._proven_decimals()
        comma_is_likely = any("," in text for text in every_text) or self.separator == ";" or "," in proven
        if not comma_is_likely:
            return "."
        if len(proven) != 1:
            remedy = 'Say which is the decimal mark: decimal="." or decimal=",".'
            self.check(doubtful, name, f"which could be thousands or a fraction. {remedy}")
        return proven.pop()

    def _proven_decimals(self) -> set[str]:
        marks = (
            proven_decimal(column.texts)
            for name, column in self.whole.columns.items()
            if isinstance(column, TextColumn) and name.lower() not in _HISTORY_COLUMNS
        )
        return {mark for mark in marks if mark}


def _is_half_numbers(column: TextColumn, is_number: np.ndarray, is_word: np.ndarray) -> bool:
    """Whether numbers are at least as common as words, by rows or by distinct values."""
    if is_number.sum() >= is_word.sum():
        return True
    return len(np.unique(column.index[is_number])) >= len(np.unique(column.index[is_word]))
