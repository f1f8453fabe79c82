"""Finding the distinct rows of a table that is held as columns."""

from collections.abc import Iterable

import numpy as np


def distinct_rows(columns: Iterable[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """The first position of each distinct row, in sorted order, and each row's place in that list."""
    key, size = np.zeros(length, np.int64), 1
    for column in columns if length else ():
        if column.dtype.kind in "biu" and int(column.max()) - int(column.min()) < 2**31:
            code = column.astype(np.int64) - int(column.min())
        else:
            code = np.unique(column, return_inverse=True)[1]
        levels = int(code.max()) + 1
        if size * levels >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
            size = int(key.max()) + 1
        key, size = key * levels + code, size * levels
    if size <= 4 * length:
        first = np.full(size, -1)
        first[key[::-1]] = np.arange(length)[::-1]
        return first[first >= 0], (np.cumsum(first >= 0) - 1)[key]
    _, first, place = np.unique(key, return_index=True, return_inverse=True)
    return first, place
