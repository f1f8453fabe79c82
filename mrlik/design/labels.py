"""Labels for real parameters: the fewest variables that tell them apart."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.rows import distinct_rows
from mrlik.design.study import Cells
from mrlik.errors import listing

RESERVED = ("parameter", "name", "index", "estimate", "se", "lcl", "ucl", "status", "weight_covered")


def label_name(name: str) -> str:
    """A user's column keeps its name unless a table of results already has that column."""
    return f"{name}_" if name in RESERVED else name


def plain(value: object) -> object:
    """A label as an ordinary Python value, a whole number as an int."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def tells_apart(labels: pd.DataFrame) -> bool:
    return len(labels) < 2 or (not labels.empty and not labels.duplicated().any())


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
    shape = np.broadcast_shapes(pim.shape, *(values.shape for values in candidates.values()))
    exists = np.broadcast_to(cells.exist(shape[1]) & (pim >= 0), shape)
    indices, first, row = np.unique(
        np.broadcast_to(pim, shape)[exists], return_index=True, return_inverse=True
    )
    columns = {}
    for name, values in candidates.items():
        codes, levels = pd.factorize(values.ravel())
        by_cell = np.broadcast_to(codes.reshape(values.shape), shape)[exists]
        mixed = np.bincount(row, by_cell != by_cell[first][row], len(indices)) > 0
        levels = np.array([*map(plain, levels), None], object)
        columns[name] = _Column(np.where(mixed, -1, by_cell[first]), by_cell, levels)

    def kinds(names: Sequence[str], *more: np.ndarray) -> np.ndarray:
        return distinct_rows([*(columns[name].by_row for name in names), *more], len(indices))[1]

    def count(names: Sequence[str], *more: np.ndarray) -> int:
        return int(kinds(names, *more).max(initial=0)) + 1

    chosen = [name for name in columns if name in always]
    for name in sorted(columns, key=lambda name: bool((columns[name].by_row < 0).any())):
        if count([*chosen, name]) > count(chosen):
            chosen.append(name)
    labels = {label_name(name): own.levels[own.by_row] for name, own in columns.items() if name in chosen}

    covers = np.full(len(indices), "")
    for name in chosen if explain_blanks else ():
        others, blank = kinds([other for other in chosen if other != name]), columns[name].by_row < 0
        if (left_over := blank & np.isin(others, others[~blank])).any():
            covers = _appended(covers, np.where(left_over, columns[name].covered(name, row), ""))
    # Where no single value tells some apart, say which values each one covers.
    for name, column in columns.items():
        if count(chosen, covers) < len(indices):
            longer = _appended(covers, column.covered(name, row))
            covers = longer if count(chosen, longer) > count(chosen, covers) else covers
    if (covers != "").any():
        labels["cells"] = np.where(covers == "", np.array(None), covers)
    return pd.DataFrame(labels, index=indices, dtype=object)


class _Column(NamedTuple):
    """A variable, as positions in its `levels`, which end in None."""

    by_row: np.ndarray
    by_cell: np.ndarray
    levels: np.ndarray

    def covered(self, name: str, row: np.ndarray) -> np.ndarray:
        """For each row that has several values, a list of them. `row` is that of each cell."""
        pairs = distinct_rows([row, self.by_cell], len(row))[0]
        covered = np.split(self.levels[self.by_cell[pairs]], np.flatnonzero(np.diff(row[pairs])) + 1)
        return np.array([f"{name} {listing(own, 6)}" if len(own) > 1 else "" for own in covered])


def _appended(texts: np.ndarray, more: np.ndarray) -> np.ndarray:
    return np.array(["; ".join(filter(None, parts)) for parts in zip(texts, more, strict=True)])
