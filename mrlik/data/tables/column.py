"""A column of cells, and reading it as numbers or as categories."""

from __future__ import annotations

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

MISSING = frozenset(["", ".", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null"])


def _number_pattern(point: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?"


_NUMBER = {".": re.compile(_number_pattern(".", ",")), ",": re.compile(_number_pattern(",", "."))}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GUARD = re.compile(r"""(^|[;\t\n])'(?=[ "]*[=+\-@])""")
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)[.,]0")


def place(source: str, lines: Any, record: int) -> str:
    return f"{source}, record {record + 1}" if lines is None else f"{source}, line {lines[record]}"


def shown(text: str) -> str:
    """A value quoted for a message: short, on one line, and with no control characters."""
    short = text if len(text) <= 60 else text[:57] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in short) + '"'


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly `value`."""
    value = float(value)
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def cell_text(value: Any, decimal: str | None = None) -> str:
    """A cell of a workbook or DataFrame as a text file would hold it."""
    if isinstance(value, str):
        return value
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return number_text(float(value)).replace(".", decimal or ".")
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def clean(text: str) -> str:
    """A cell without its padding, or the apostrophe that keeps a spreadsheet from running it."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\u200b", ""))
    return (_GUARD.sub(r"\1", text) if "'" in text else text).strip()


def _plain(text: str) -> str:
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")


def parse_numbers(texts: Sequence[str], decimal: str = ".") -> np.ndarray:
    """Each text as a finite number, or NaN where it is not one."""
    values = None
    if decimal == "." and "_" not in "".join(texts):
        with contextlib.suppress(ValueError):
            values = np.fromiter(map(float, texts), float, len(texts))
    if values is None:
        pattern = _NUMBER[decimal]
        digits = str.maketrans(decimal, ".", " '" + ".,".replace(decimal, ""))
        values = np.array(
            [
                float(text.translate(digits)) if pattern.fullmatch(text) else np.nan
                for text in map(_plain, texts)
            ]
        )
    return np.where(np.isfinite(values), values, np.nan)


def natural_order(levels: Sequence[str]) -> list[str]:
    """Sorted as a person would: numbers by value, r2 before r10, whatever the case."""
    values = parse_numbers(levels)
    if not np.isnan(values).any():
        return [level for _, level in sorted(zip(values.tolist(), levels, strict=True))]
    digits = re.compile(r"\d+")
    return sorted(
        levels, key=lambda level: (digits.sub(lambda run: run[0].zfill(20), level.casefold()), level)
    )


@dataclass(frozen=True)
class TextColumn:
    """A column of text, held as its distinct values so that each is examined once."""

    index: np.ndarray
    """Each row's position in `texts`."""
    texts: list[str]
    declared: bool = False
    """Whether `texts` are categories that the user put in order."""

    @classmethod
    def of_text(cls, column: Any) -> TextColumn:
        index, distinct = pd.factorize(np.asarray(column, object))
        texts = distinct.tolist()
        joined = "".join(texts)
        tidy = joined.isascii() and joined.isprintable() and " " not in joined and "'" not in joined
        cells = cls(index.astype(np.int32), texts)
        return cells if tidy else cells.rewritten(map(clean, texts))

    @classmethod
    def of_values(cls, values: Any, decimal: str | None = None) -> TextColumn:
        column = pd.Series(values)
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        if declared:
            index, distinct = column.cat.codes.to_numpy(), column.cat.categories
        elif column.dtype == object:
            return cls.of_text([cell_text(value, decimal) for value in column])
        else:
            index, distinct = pd.factorize(column)
        texts = [clean(cell_text(value, decimal)) for value in distinct.tolist()]
        # A missing value has index -1, which picks the blank at the end.
        return cls(index, [*texts, ""], declared).rewritten([*texts, ""])

    def __getitem__(self, row: int) -> str:
        return self.texts[self.index[row]]

    def rewritten(self, texts: Iterable[str]) -> TextColumn:
        """The same rows with each distinct value replaced."""
        position: dict[str, int] = {}
        moved = np.array([position.setdefault(text, len(position)) for text in texts], np.int32)
        return TextColumn(moved[self.index], list(position), self.declared)

    def take(self, rows: Any) -> TextColumn:
        return TextColumn(self.index[rows], self.texts, self.declared)

    def each(self, values: Any) -> np.ndarray:
        """Spread a value for each distinct text over the rows."""
        return np.asarray(values)[self.index]

    @property
    def blank(self) -> np.ndarray:
        return self.index == (self.texts.index("") if "" in self.texts else -1)

    @property
    def missing(self) -> np.ndarray:
        if self.declared or MISSING.isdisjoint(self.texts):
            return self.blank
        return self.each([text in MISSING for text in self.texts])

    def as_labels(self) -> TextColumn:
        """With 1.0 written as 1, as it was before a program took the label for a number."""
        return self.rewritten(
            whole[1] if (whole := _WHOLE_WITH_POINT.fullmatch(t)) else t for t in self.texts
        )

    def categories(self) -> pd.Categorical:
        if self.declared:
            cells, levels = self, [text for text in self.texts if text]
        else:
            cells = self.as_labels()
            levels = natural_order([cells.texts[i] for i in np.unique(cells.index[~cells.missing])])
        position = {level: i for i, level in enumerate(levels)}
        codes = np.array([position.get(text, -1) for text in cells.texts], int)
        return pd.Categorical.from_codes(cells.each(codes), levels)

    def proven_decimal(self) -> str | None:
        """The decimal mark, if some cell is a number under only one of the two conventions."""
        for text in self.texts:
            if "." in text or "," in text:
                marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_plain(text))]
                if len(marks) == 1:
                    return marks[0]
        return None

    def doubtful(self) -> np.ndarray:
        """The rows, such as 1.234, whose value depends on which mark is the decimal one."""
        return self.each([bool(_EITHER.fullmatch(_plain(text))) for text in self.texts])
