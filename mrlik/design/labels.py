"""Labels for real parameters: the fewest variables that tell them apart."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.rows import distinct_rows
from mrlik.design.study import Cells
from mrlik.errors import listing

RESERVED = (
    "parameter",
    "name",
    "index",
    "estimate",
    "se",
    "lcl",
    "ucl",
    "status",
    "weight_covered",
    "ci_method",
)
"""The columns that a table of results has beside its labels."""
_MOST_LISTED = 6


def label_name(name: str) -> str:
    """A user's column keeps its name unless a table of results already has that column."""
    return f"{name}_" if name in RESERVED else name


def plain(value: object) -> object:
    """A label as an ordinary Python value, a whole number as an int."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def tells_apart(labels: pd.DataFrame) -> bool:
    return len(set(map(tuple, labels.to_numpy()))) == len(labels)


def label_reals(
    pim: np.ndarray,
    cells: Cells,
    candidates: Mapping[str, np.ndarray],
    always: Collection[str] = (),
    explain_blanks: bool = False,
) -> pd.DataFrame:
    """A row for each index in `pim`. A variable that differs among an index's cells is None there.

    The candidates named in `always` are kept even where they tell nothing apart. With `explain_blanks`, a
    None that stands for only the values that other rows leave over says which those are.
    """
    table = _Candidates(pim, cells, candidates)
    chosen = table.fewest_that_tell_apart(always)
    labels = {
        label_name(name): column.levels[column.by_row]
        for name, column in table.columns.items()
        if name in chosen
    }
    covers = table.blanks_explained(chosen) if explain_blanks else np.full(table.size, "")
    covers = table.with_the_rest_told_apart(chosen, covers)
    if (covers != "").any():
        labels["cells"] = np.where(covers == "", np.array(None), covers)
    return pd.DataFrame(labels, index=table.indices, dtype=object)


def joined_labels(
    parameter: np.ndarray, tables: Sequence[pd.DataFrame], owner: np.ndarray, listed: np.ndarray
) -> pd.DataFrame:
    """One table of the `listed` real parameters, each labelled as in the one of `tables` that is its `owner`.

    It is put together in NumPy, since pandas would take longer over it than a small model takes to fit.
    """
    columns = {"parameter": parameter.astype(object)}
    for position, table in enumerate(tables):
        reals = table.index.to_numpy()
        is_own = owner[reals] == position
        if not is_own.any():
            continue
        for name, labels in zip(table.columns, table.to_numpy().T, strict=True):
            columns.setdefault(name, np.full(len(owner), None))[reals[is_own]] = labels[is_own]
    cells = np.stack(list(columns.values()), axis=1)[listed]
    cells[pd.isna(cells)] = None
    return pd.DataFrame(cells, listed, list(columns), dtype=object)


class _Column(NamedTuple):
    """A variable, as positions in its `levels`, which end in None."""

    by_row: np.ndarray
    """-1 where the cells of the row differ in it."""
    by_cell: np.ndarray
    levels: np.ndarray


class _Candidates:
    """The variables that could label the rows of a table, which has a row for each index in a PIM."""

    def __init__(self, pim: np.ndarray, cells: Cells, candidates: Mapping[str, np.ndarray]) -> None:
        shape = np.broadcast_shapes(pim.shape, *(values.shape for values in candidates.values()))
        exists = np.broadcast_to(cells.exist(shape[1]) & (pim >= 0), shape)
        self.indices, first_cell, self._row_of_cell = np.unique(
            np.broadcast_to(pim, shape)[exists], return_index=True, return_inverse=True
        )
        self.size = len(self.indices)
        self.columns: dict[str, _Column] = {}
        for name, values in candidates.items():
            codes, levels = pd.factorize(values.ravel())
            by_cell = np.broadcast_to(codes.reshape(values.shape), shape)[exists]
            unlike_its_first = by_cell != by_cell[first_cell][self._row_of_cell]
            mixed = np.bincount(self._row_of_cell, unlike_its_first, self.size) > 0
            by_row = np.where(mixed, -1, by_cell[first_cell])
            self.columns[name] = _Column(by_row, by_cell, np.array([*map(plain, levels), None], object))

    def _combination(self, names: Sequence[str], *texts: np.ndarray) -> np.ndarray:
        """A number for each row, equal where the named labels and the `texts` are."""
        return distinct_rows([*(self.columns[name].by_row for name in names), *texts], self.size)[1]

    def _told_apart(self, names: Sequence[str], *texts: np.ndarray) -> int:
        return int(self._combination(names, *texts).max(initial=0)) + 1

    def fewest_that_tell_apart(self, always: Collection[str]) -> list[str]:
        """Each is taken if it tells more rows apart. Those that have no blanks are tried first."""
        chosen = [name for name in self.columns if name in always]
        for name in sorted(self.columns, key=lambda name: bool((self.columns[name].by_row < 0).any())):
            if self._told_apart([*chosen, name]) > self._told_apart(chosen):
                chosen.append(name)
        return chosen

    def blanks_explained(self, chosen: Sequence[str]) -> np.ndarray:
        """Text for the rows whose blank does not mean "all", since a row like it has a value there."""
        covers = np.full(self.size, "")
        for name in chosen:
            otherwise = self._combination([other for other in chosen if other != name])
            blank = self.columns[name].by_row < 0
            left_over = blank & np.isin(otherwise, otherwise[~blank])
            if left_over.any():
                covers = _appended(covers, np.where(left_over, self._covered(name), ""))
        return covers

    def with_the_rest_told_apart(self, chosen: Sequence[str], covers: np.ndarray) -> np.ndarray:
        """Where no single value tells some rows apart, add to `covers` which values each one has."""
        for name in self.columns:
            before = self._told_apart(chosen, covers)
            if before >= self.size:
                break
            longer = _appended(covers, self._covered(name))
            if self._told_apart(chosen, longer) > before:
                covers = longer
        return covers

    def _covered(self, name: str) -> np.ndarray:
        """For each row that has several values of a variable, a list of them."""
        column, row = self.columns[name], self._row_of_cell
        pairs, _ = distinct_rows([row, column.by_cell], len(row))
        by_row = np.split(column.levels[column.by_cell[pairs]], np.flatnonzero(np.diff(row[pairs])) + 1)
        return np.array([f"{name} {listing(own, _MOST_LISTED)}" if len(own) > 1 else "" for own in by_row])


def _appended(texts: np.ndarray, more: np.ndarray) -> np.ndarray:
    return np.array(["; ".join(filter(None, parts)) for parts in zip(texts, more, strict=True)])
