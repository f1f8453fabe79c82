"""Labels for real parameters: the fewest variables that tell them apart."""

from collections.abc import Collection, Mapping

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
    pim: np.ndarray, cells: Cells, candidates: Mapping[str, np.ndarray], always: Collection[str] = ()
) -> pd.DataFrame:
    """A row for each index in `pim`. A variable that differs among an index's cells is None there.

    The candidates named in `always` are kept even where they tell nothing apart.
    """
    shape = np.broadcast_shapes(pim.shape, *(values.shape for values in candidates.values()))
    exists = np.broadcast_to(cells.exist(shape[1]) & (pim >= 0), shape)
    indices, first, real = np.unique(
        np.broadcast_to(pim, shape)[exists], return_index=True, return_inverse=True
    )
    columns, values_by_cell = {}, {}
    for name, values in candidates.items():
        codes, levels = pd.factorize(values.ravel())
        by_cell = np.broadcast_to(codes.reshape(values.shape), shape)[exists]
        values_by_cell[name] = by_cell
        mixed = np.bincount(real, by_cell != by_cell[first][real], len(indices)) > 0
        columns[name] = np.where(mixed, -1, by_cell[first]), np.array([*map(plain, levels), None], object)
    chosen = [name for name in columns if name in always]
    kinds = max(len(distinct_rows([columns[name][0] for name in chosen], len(indices))[0]), 1)
    for name in sorted(columns, key=lambda name: bool((columns[name][0] < 0).any())):
        finer = len(distinct_rows([columns[other][0] for other in (*chosen, name)], len(indices))[0])
        if finer > kinds:
            chosen, kinds = [*chosen, name], finer
    labels = {label_name(name): levels[codes] for name, (codes, levels) in columns.items() if name in chosen}
    # Where no single value tells some apart, say which values each one covers.
    covers = np.full(len(indices), "")
    for name, by_cell in values_by_cell.items():
        if kinds >= len(indices):
            break
        pairs = distinct_rows([real, by_cell], len(real))[0]
        covered = np.split(columns[name][1][by_cell[pairs]], np.flatnonzero(np.diff(real[pairs])) + 1)
        texts = [f"{name} {listing(own, 6)}" if len(own) > 1 else "" for own in covered]
        longer = np.array(["; ".join(filter(None, parts)) for parts in zip(covers, texts, strict=True)])
        finer = len(distinct_rows([*(columns[other][0] for other in chosen), longer], len(indices))[0])
        if finer > kinds:
            covers, kinds = longer, finer
            labels["cells"] = np.where(covers == "", np.array(None), covers)
    return pd.DataFrame(labels, index=indices, dtype=object)
