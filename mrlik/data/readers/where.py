"""The option `where`: which rows of a table to keep, by a condition in the language of formulas.

Text that is missing is the empty text, so `fate != 'escaped'` keeps a row that has no fate. A comparison with
a missing number is neither true nor false. If that leaves a row undecided, reading stops.
"""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from mrlik.data import expressions
from mrlik.data.expression_parser import parse
from mrlik.data.expressions import COMPARISONS, Tree
from mrlik.data.options import find_name, refuse
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, at, listing, unknown
from mrlik.text import show

_OF_DATES = ("date", "year", "month")


@dataclass(frozen=True)
class Dates:
    """Those of a table of captures."""

    column: str | None
    """None if they are in three columns."""
    days: np.ndarray
    """NaT where there is none."""
    month_column: str | None = None

    def numbers(self, name: str) -> np.ndarray:
        """One of `_OF_DATES`. A date is a count of days from 1970, as NumPy has it."""
        months = self.days.astype("datetime64[M]").astype(float)
        values = {"date": self.days.astype(float), "year": 1970 + months // 12, "month": 1 + months % 12}
        return np.where(np.isnat(self.days), np.nan, values[name])


def rows_where(table: Table, where: object, dates: Dates | None = None) -> tuple[np.ndarray, list[str]]:
    """The positions of the rows to keep, and a note if any are left out."""
    if not isinstance(where, str) or not where.strip():
        raise refuse(table.source, "where", "a condition, such as \"year >= 2005 and site != 'B'\"", where)
    condition = _Condition(table, dates)
    with at(f'{table.source}, where = "{where}"'):
        tree = expressions.transform(parse(where), condition.resolved)
        truth = condition.truth(tree)
        if not (truth != 0).any():
            raise MrlikError("no row meets it.")
    condition.check_decided(tree, truth)
    kept = np.flatnonzero(truth)
    if len(kept) == len(table):
        return kept, []
    return kept, [f"Only the rows where {where.strip()} were read: {len(kept):,} of {len(table):,}."]


def table_where(table: Table, where: object) -> tuple[Table, list[str]]:
    """The same for a table without dates, and a `where` that may be None."""
    if where is None:
        return table, []
    kept, notes = rows_where(table, where)
    return table.only(kept), notes


class _Condition:
    def __init__(self, table: Table, dates: Dates | None) -> None:
        self._table, self._dates = table, dates

    def resolved(self, node: Tree) -> Tree:
        """A variable as the table spells it."""
        if node[0] != "variable":
            return node
        known = [*self._table.names, *(_OF_DATES if self._dates else ())]
        name = find_name(node[1], self._table.names) or find_name(node[1], known)
        if name is None:
            raise MrlikError(unknown("column", node[1], dict.fromkeys(known)))
        self._table.check_unique([name])
        return ("variable", name)

    def truth(self, tree: Tree) -> np.ndarray:
        """[row]: 1, 0, or NaN if it is not known. `and` and `or` need only know the side that decides."""
        if tree[0] == "not":
            return 1 - self.truth(tree[1])
        if tree[0] in ("and", "or"):
            left, right = self.truth(tree[1]), self.truth(tree[2])
            deciding = float(tree[0] == "or")
            return np.where((left == deciding) | (right == deciding), deciding, (left + right) / 2)
        values = np.broadcast_to(self._value(tree), len(self._table))
        if tree[0] == "text" or not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise MrlikError("each part must be true or false. Compare with ==, !=, <, > or in [...].")
        return values

    def _value(self, tree: Tree) -> np.ndarray:
        if tree[0] in COMPARISONS:
            sides = tree[1:]
            if any(self._is_date(side) for side in sides) and ("text", "") not in sides:
                tree = (tree[0], *(self._as_day(side) for side in sides))
            elif tree[0] in ("eq", "ne") and any(self._is_text(side) for side in sides):
                return self._compared_as_text(tree)
            elif tree[0] in ("eq", "ne"):
                self._check_number_is_plain(sides)
        numbers = {name: self._numbers(name) for name in expressions.variables(tree)}
        return expressions.evaluate(tree, numbers)

    def _is_date(self, side: Tree) -> bool:
        if side[0] != "variable" or self._dates is None:
            return False
        return side[1] == self._dates.column or (side[1] == "date" and "date" not in self._table.columns)

    def _as_day(self, side: Tree) -> Tree:
        if self._is_date(side):
            return side
        try:
            day = datetime.date.fromisoformat(side[1] if side[0] == "text" else "")
        except ValueError:
            raise MrlikError("compare a date with one in quotes, written as '2024-01-31'.") from None
        return ("number", float(np.datetime64(day).astype(int)))

    def _is_text(self, side: Tree) -> bool:
        if side[0] == "variable" and side[1] in self._table.columns:
            return self._table.has_words(side[1]) and not self._is_month(side[1])
        return side[0] == "text"

    def _compared_as_text(self, tree: Tree) -> np.ndarray:
        texts = {name: self._texts(name) for name in expressions.variables(tree)}
        for column, value in (tree[1:], tree[:0:-1]):
            if column[0] == "variable" and value[0] in ("text", "number") and value[1] != "":
                _check_value(show(value[1]), column[1], texts[column[1]])
        met = expressions.evaluate(tree, texts)
        is_with_number = any(side[0] == "number" for side in tree[1:])
        return np.where(np.any([own == "" for own in texts.values()], axis=0) & is_with_number, np.nan, met)

    def _is_month(self, name: str) -> bool:
        """It may be written as a word, and is still a number."""
        return self._dates is not None and name == self._dates.month_column

    def _check_number_is_plain(self, sides: Tree) -> None:
        """Tags such as 7 and 007, or two of 17 digits, are one number."""
        for column, value in (sides, sides[::-1]):
            if column[0] == "variable" and column[1] in self._table.columns and value[0] == "number":
                equal = np.unique(self._texts(column[1])[self._numbers(column[1]) == value[1]]).tolist()
                if len([text for text in equal if text.isdecimal()]) > 1:
                    raise MrlikError(f"{column[1]} has {listing(equal)}. Say which, in quotes.")

    def _texts(self, name: str) -> np.ndarray:
        if name not in self._table.columns:
            numbers = self._numbers(name)
            return np.where(np.isnan(numbers), "", np.nan_to_num(numbers).astype(int).astype(str))
        column = self._table.text(name).as_labels()
        return np.where(column.missing, "", column.by_row(np.array(column.texts, object)))

    def _numbers(self, name: str) -> np.ndarray:
        """NaN for a word, as for a gap."""
        if self._dates and self._is_date(("variable", name)):
            return self._dates.numbers("date")
        if self._dates and name not in self._table.columns:
            return self._dates.numbers(name)
        if self._dates and self._is_month(name) and self._table.has_words(name):
            return self._dates.numbers("month")
        return self._table.any_numbers(name)

    def check_decided(self, tree: Tree, truth: np.ndarray) -> None:
        undecided = np.isnan(truth)
        if not undecided.any():
            return
        row = int(np.argmax(undecided))
        name = self._lacking(tree, row)
        if name is None:
            raise MrlikError(f"{self._table.place(row)}: the arithmetic in `where` gives no number here.")
        cell = self._texts(name)[row]
        shown = f'is "{cell}"' if cell else "is not known"
        raise MrlikError(
            f"{self._table.place(row)}: {name} {shown}, so `where` cannot tell whether to keep the row. "
            f"Correct it; or begin the condition with \"{name} != '{cell}' and\" to leave such rows out."
        )

    def _lacking(self, tree: Tree, row: int) -> str | None:
        """A variable whose lack of a number leaves the row undecided."""
        if tree[0] in ("not", "and", "or"):
            return self._lacking(next(side for side in tree[1:] if np.isnan(self.truth(side)[row])), row)
        return next(
            (name for name in expressions.variables(tree) if np.isnan(self._numbers(name)[row])), None
        )


def _check_value(value: str, name: str, texts: np.ndarray) -> None:
    """A slip in a value, or in the table's spelling of it, would quietly keep the wrong rows."""
    levels = sorted(set(texts.tolist()) - {""})
    if value not in levels:
        raise MrlikError(f"in {name}, {unknown('value', value, levels)}")
    spellings = [level for level in levels if level.casefold() == value.casefold()]
    if len(spellings) > 1 and len(value) > 1:
        raise MrlikError(f"{name} has {listing(spellings)}, which differ only in case. Spell them alike.")
