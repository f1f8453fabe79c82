"""A column of text, and reading it as categories."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mrlik.data.tables.cell import cell_text, clean
from mrlik.data.tables.numbers import parse_numbers

MISSING = frozenset(["", ".", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null"])

_WHOLE_WITH_POINT = re.compile(r"(-?\d+)[.,]0")
_DIGITS = re.compile(r"\d+")
_PADDED_DIGITS = 20
"""Numbers within labels are padded with zeros to this width, so that they sort by value."""


def natural_order(levels: Sequence[str]) -> list[str]:
    """Sorted as a person would: numbers by value, r2 before r10, whatever the case."""
    values = parse_numbers(levels)
    if not np.isnan(values).any():
        return [level for _, level in sorted(zip(values.tolist(), levels, strict=True))]

    def padded(level: str) -> str:
        return _DIGITS.sub(lambda digits: digits[0].zfill(_PADDED_DIGITS), level.casefold())

    return sorted(levels, key=lambda level: (padded(level), level))


@dataclass(frozen=True)
class TextColumn:
    """A column of text, held as its distinct values so that each is examined once."""

    index: np.ndarray
    """Each row's position in `texts`."""
    texts: list[str]
    declared: bool = False
    """Whether `texts` are categories that the user put in order."""

    @classmethod
    def of_text(cls, texts: Sequence[str] | np.ndarray) -> TextColumn:
        """From the text of each row, which is cleaned."""
        index, distinct = pd.factorize(np.asarray(texts, object))
        column = cls(index.astype(np.int32), distinct.tolist())
        return column if _are_clean(column.texts) else column.rewritten(map(clean, column.texts))

    @classmethod
    def of_values(cls, values: np.ndarray | pd.Series, decimal: str | None = None) -> TextColumn:
        """From values of any type, as a DataFrame holds them."""
        series = pd.Series(values)
        declared = isinstance(series.dtype, pd.CategoricalDtype)
        if declared:
            index, distinct = series.cat.codes.to_numpy(), series.cat.categories
        elif series.dtype == object:
            return cls.of_text([cell_text(value, decimal) for value in series])
        else:
            index, distinct = pd.factorize(series)
        texts = [clean(cell_text(value, decimal)) for value in distinct.tolist()]
        texts.append("")  # for a missing value, whose index is -1
        return cls(index, texts, declared).rewritten(texts)

    def __getitem__(self, row: int) -> str:
        return self.texts[self.index[row]]

    def rewritten(self, texts: Iterable[str]) -> TextColumn:
        """The same rows with each distinct value replaced. Values that become equal are merged."""
        position: dict[str, int] = {}
        moved = np.array([position.setdefault(text, len(position)) for text in texts], np.int32)
        return TextColumn(moved[self.index], list(position), self.declared)

    def take(self, rows: np.ndarray) -> TextColumn:
        return TextColumn(self.index[rows], self.texts, self.declared)

    def compacted(self) -> TextColumn:
        """Without the texts that no row has."""
        used, index = np.unique(self.index % len(self.texts), return_inverse=True)
        return TextColumn(index.astype(np.int32), [self.texts[i] for i in used], self.declared)

    def by_row(self, values: ArrayLike) -> np.ndarray:
        """Spread a value for each distinct text over the rows."""
        return np.asarray(values)[self.index]

    @property
    def lengths(self) -> np.ndarray:
        """[row]: the number of characters."""
        return self.by_row(np.fromiter(map(len, self.texts), np.int32, len(self.texts)))

    @property
    def blank(self) -> np.ndarray:
        """[row]: whether the cell is empty."""
        if "" not in self.texts:
            return np.zeros(len(self.index), bool)
        return self.index == self.texts.index("")

    @property
    def missing(self) -> np.ndarray:
        """[row]: whether the cell is empty or says "NA" or the like. A declared category never says so."""
        if self.declared or MISSING.isdisjoint(self.texts):
            return self.blank
        return self.by_row([text in MISSING for text in self.texts])

    def as_labels(self) -> TextColumn:
        """With 1.0 written as 1, as it was before a program took the label for a number."""
        return self.rewritten(map(_as_label, self.texts))

    def categories(self) -> pd.Categorical:
        """With the levels in their declared order, or else in natural order."""
        if self.declared:
            labels = self
            levels = [text for text in self.texts if text]
        else:
            labels = self.as_labels()
            levels = natural_order([labels.texts[i] for i in np.unique(labels.index[~labels.missing])])
        position = {level: i for i, level in enumerate(levels)}
        codes = np.array([position.get(text, -1) for text in labels.texts], int)
        return pd.Categorical.from_codes(labels.by_row(codes), levels)


def _are_clean(texts: list[str]) -> bool:
    """Whether `clean` would change none of them, found without a call for each."""
    joined = "".join(texts)
    return joined.isascii() and joined.isprintable() and " " not in joined and "'" not in joined


def _as_label(text: str) -> str:
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text
