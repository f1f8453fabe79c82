"""Design matrices whose cells may read an animal's covariates: written out, or as the cells that are not 0.

A design holds the second form. Each level of a random factor adds both rows and a column, so written out its
matrix would grow with the square of their number.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrlik.data.expressions import ONE, Tree
from mrlik.limits import check_limit


class Entries(NamedTuple):
    """A design matrix: cell (i, j) is `coefficient[i, j]` times the animal's `features[feature[i, j]]`."""

    coefficient: np.ndarray
    feature: np.ndarray
    features: tuple[Tree, ...]
    """Functions of individual covariates. The first is the constant 1."""


@dataclass(frozen=True, eq=False)
class SparseEntries:
    """Like `Entries`, with a place in each of the arrays for every cell that is listed. The rest are 0."""

    shape: tuple[int, int]
    row: np.ndarray
    column: np.ndarray
    coefficient: np.ndarray
    feature: np.ndarray
    features: tuple[Tree, ...]

    @classmethod
    def of(cls, entries: Entries) -> SparseEntries:
        coefficient, feature, features = entries
        (n_rows, n_columns), (row, column) = coefficient.shape, np.nonzero(coefficient)
        return cls((n_rows, n_columns), row, column, coefficient[row, column], feature[row, column], features)

    def written_out(self) -> Entries:
        return Entries(self.matrix_of(self.coefficient), self.matrix_of(self.feature), self.features)

    def matrix_of(self, values: np.ndarray) -> np.ndarray:
        """With `values` in the cells that are listed."""
        matrix = np.zeros(self.shape, values.dtype)
        matrix[self.row, self.column] = values
        return matrix

    def times(self, values: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """`matrix_of(values) @ beta`"""
        return np.bincount(self.row, values * beta[self.column], self.shape[0]).astype(float)

    def rows_of(self, cells: np.ndarray) -> np.ndarray:
        """[row]: whether it has any of the `cells`, which are marked in the order of the list."""
        return np.bincount(self.row[cells], minlength=self.shape[0]) > 0

    def take(self, cells: np.ndarray) -> SparseEntries:
        row, column, coefficient, feature = (own[cells] for own in self._arrays)
        return SparseEntries(self.shape, row, column, coefficient, feature, self.features)

    def with_rows(self, rows: np.ndarray) -> SparseEntries:
        """Row i is this one's `rows[i]`, which may repeat."""
        by_row, sizes = np.argsort(self.row, kind="stable"), np.bincount(self.row, minlength=self.shape[0])
        new_sizes = sizes[rows]
        row = np.repeat(np.arange(len(rows)), new_sizes)
        moved_by = np.cumsum(sizes)[rows] - np.cumsum(new_sizes)
        taken = self.take(by_row[np.arange(len(row)) + moved_by[row]])
        return replace(taken, shape=(len(rows), self.shape[1]), row=row)

    def without_unread_features(self) -> SparseEntries:
        is_read = np.bincount(self.feature, minlength=1) > 0
        is_read[0] = True
        features = tuple(self.features[number] for number in np.flatnonzero(is_read))
        return replace(self, feature=(np.cumsum(is_read) - 1)[self.feature], features=features)

    @property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.row, self.column, self.coefficient, self.feature


def check_matrix_size(reals: int, betas: int) -> None:
    check_limit("betas", betas, "the design")
    check_limit("design matrix cells", reals * betas, "the design")


def along_a_diagonal(blocks: Sequence[SparseEntries]) -> SparseEntries:
    tops = np.cumsum([0, *(block.shape[0] for block in blocks)]).tolist()
    joined = side_by_side(
        [
            replace(block, shape=(tops[-1], block.shape[1]), row=top + block.row)
            for block, top in zip(blocks, tops, strict=False)
        ]
    )
    check_matrix_size(*joined.shape)
    return joined


def side_by_side(blocks: Sequence[SparseEntries]) -> SparseEntries:
    lefts, numbers = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist(), {ONE: 0}
    renumbered = [
        np.array([numbers.setdefault(tree, len(numbers)) for tree in block.features])[block.feature]
        for block in blocks
    ]
    return SparseEntries(
        shape=(blocks[0].shape[0], lefts[-1]),
        row=np.concatenate([block.row for block in blocks]),
        column=np.concatenate([left + block.column for block, left in zip(blocks, lefts, strict=False)]),
        coefficient=np.concatenate([block.coefficient for block in blocks], dtype=float),
        feature=np.concatenate(renumbered),
        features=tuple(numbers),
    )
