"""Finding the distinct rows of a table that is held as columns."""

from collections.abc import Iterable

import numpy as np

_WIDEST_RANGE = 2**31
"""Integers within this range serve as their own codes, which saves sorting them."""
_MOST_KEYS = 2**62
"""Past this, a key could overflow 64 bits."""
_MOST_KEYS_PER_ROW = 4
"""Up to here, a table of every possible key is quicker than a sort."""


def distinct_rows(columns: Iterable[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """The first position of each distinct row, in sorted order, and each row's place in that list."""
    key, n_keys = _row_keys(columns, length)
    if n_keys > _MOST_KEYS_PER_ROW * length:
        _, first, place = np.unique(key, return_index=True, return_inverse=True)
        return first, place
    first = np.full(n_keys, -1)
    first[key[::-1]] = np.arange(length)[::-1]  # backwards, so that the first row is written last
    occurs = first >= 0
    return first[occurs], (np.cumsum(occurs) - 1)[key]


def first_alike(values: np.ndarray) -> np.ndarray:
    """For each value of a list, or of each column of a table, the first position at which that has it."""
    position, *column = (axis.ravel() for axis in np.indices(values.shape))
    examples, which = distinct_rows([*column, values.ravel()], values.size)
    return np.reshape(position[examples][which], values.shape)


def _row_keys(columns: Iterable[np.ndarray], length: int) -> tuple[np.ndarray, int]:
    """Each row as one number, whose digits are the codes of its columns; and a bound on those numbers."""
    key = np.zeros(length, np.int64)
    n_keys = 1
    if not length:
        return key, n_keys
    for column in columns:
        code = _codes(column)
        n_codes = int(code.max()) + 1
        if n_keys * n_codes >= _MOST_KEYS:
            key = np.unique(key, return_inverse=True)[1]
            n_keys = int(key.max()) + 1
        key = key * n_codes + code
        n_keys *= n_codes
    return key, n_keys


def _codes(column: np.ndarray) -> np.ndarray:
    """Whole numbers from 0, in the order of the values."""
    if column.dtype.kind in "biu" and int(column.max()) - int(column.min()) < _WIDEST_RANGE:
        return column.astype(np.int64) - int(column.min())
    return np.unique(column, return_inverse=True)[1]
