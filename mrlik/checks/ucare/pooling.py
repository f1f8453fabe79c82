"""U-CARE's three rules for merging the rows and columns of a sparse table."""

import numpy as np

from mrlik.checks.ucare.scoring import LEAST_EXPECTED, expected_counts

ROWS, COLUMNS = 0, 1


def pool_ends(table: np.ndarray) -> np.ndarray:
    """Merge columns that are in time order inwards: the late end first, then the end with fewer animals."""
    column_totals = table.sum(axis=0).tolist()
    row_totals = table.sum(axis=1).tolist()
    # The least expected count is the product of the least margins over the whole.
    least_product = LEAST_EXPECTED * max(sum(row_totals), 1)
    starts = list(range(len(column_totals)))
    at_late_end = True
    while len(column_totals) > 2 and min(row_totals) * min(column_totals) < least_product:
        left = len(column_totals) - 2 if at_late_end else 0
        column_totals[left] += column_totals.pop(left + 1)
        del starts[left + 1]
        if column_totals[0] != column_totals[-1]:
            at_late_end = column_totals[-1] < column_totals[0]
    return np.add.reduceat(table, starts, axis=1)


def pool_smallest(table: np.ndarray) -> np.ndarray:
    """Merge the row or the column of the sparsest cell with the smallest other one, down to 2 x 2."""
    while min(table.shape) >= 2 and table.shape != (2, 2):
        cell = _sparsest_cell(expected_counts(table))
        if cell is None:
            break
        axis = _direction(table, cell, fewest=2)
        table = _absorb_smallest(table, axis, cell[axis], table.shape[axis])
    return table


def pool_mixtures(table: np.ndarray, bases: int) -> np.ndarray:
    """As `pool_smallest`, but the last `bases` rows stay apart and one degree of freedom is kept."""
    fewest = bases + 1
    while max(table.shape) > fewest:
        mixtures = len(table) - bases
        expected = expected_counts(table)
        cell = _sparsest_cell(expected if table.shape[COLUMNS] > fewest else expected[:mixtures])
        if cell is None:
            break
        axis = _direction(table, cell, fewest) if cell[ROWS] < mixtures else COLUMNS
        candidates = mixtures if axis == ROWS else table.shape[COLUMNS]
        table = _absorb_smallest(table, axis, cell[axis], candidates)
    return table


def _sparsest_cell(expected: np.ndarray) -> tuple[int, int] | None:
    """The leftmost, then topmost, cell of least expectation, if that is too small."""
    column, row = divmod(int(expected.T.argmin()), len(expected))
    return (row, column) if expected[row, column] < LEAST_EXPECTED else None


def _direction(table: np.ndarray, cell: tuple[int, int], fewest: int) -> int:
    """Merge along whichever of the cell's row and column has the smaller mean, unless too few are left."""
    n_rows, n_columns = table.shape
    if min(n_rows, n_columns) <= fewest:
        return COLUMNS if n_rows <= fewest else ROWS
    row_is_fuller = table[cell[ROWS]].sum() * n_rows > table[:, cell[COLUMNS]].sum() * n_columns
    return COLUMNS if row_is_fuller else ROWS


def _absorb_smallest(table: np.ndarray, axis: int, target: int, candidates: int) -> np.ndarray:
    """Add into line `target` the smallest other line among the first `candidates`."""
    lines = np.array(table if axis == ROWS else table.T, float)
    totals = lines[:candidates].sum(axis=1)
    totals[target] = np.inf
    partner = totals.argmin()
    lines[target] += lines[partner]
    merged = lines[np.arange(len(lines)) != partner]
    return merged if axis == ROWS else merged.T
