"""The column space of a tall matrix."""

import numpy as np

_DEPENDENT = 1e-11
"""A column of which earlier ones explain all but this share of its length is a combination of them."""
_COLUMNS_AT_ONCE = 64
"""So many are cleared of the earlier ones by one matrix product, which is far faster than one by one."""
_MOSTLY_CANCELLED = 1e-2
"""Where no more than this share of a vector is left, its rounding error is no longer at right angles."""


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """The R of a QR decomposition: the same column geometry in no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: np.ndarray) -> np.ndarray:
    """The columns that are not combinations of earlier ones, by Gram-Schmidt."""
    reduced = triangular_factor(matrix) if len(matrix) > matrix.shape[1] else matrix
    basis = np.empty((min(reduced.shape), len(reduced)))
    kept: list[int] = []
    for begin in range(0, reduced.shape[1], _COLUMNS_AT_ONCE):
        columns, earlier = reduced[:, begin : begin + _COLUMNS_AT_ONCE].T, len(kept)
        for number, unexplained in enumerate(_outside(basis[:earlier], columns)):
            rest = _outside(basis[earlier : len(kept)], unexplained)
            least = _DEPENDENT * np.linalg.norm(columns[number])
            if least < np.linalg.norm(rest) < _MOSTLY_CANCELLED * np.linalg.norm(unexplained):
                rest = _outside(basis[: len(kept)], rest)
            if np.linalg.norm(rest) > least:
                basis[len(kept)] = rest / np.linalg.norm(rest)
                kept.append(begin + number)
    return np.array(kept, int)


def _outside(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The part of each vector that is at right angles to the orthonormal rows of `basis`."""
    for _ in range(2):  # the second pass restores the orthogonality that rounding loses
        vectors = vectors - (vectors @ basis.T) @ basis
    return vectors
