"""The column space of a tall matrix."""

import numpy as np

_DEPENDENT = 1e-11
"""A column of which earlier ones explain all but this share of its length is a combination of them."""


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """The R of a QR decomposition: the same column geometry in no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: np.ndarray) -> np.ndarray:
    """The columns that are not combinations of earlier ones, by Gram-Schmidt."""
    reduced = triangular_factor(matrix) if len(matrix) > matrix.shape[1] else matrix
    basis = np.empty((min(reduced.shape), len(reduced)))
    kept: list[int] = []
    for position, column in enumerate(reduced.T):
        rest, known = column, basis[: len(kept)]
        for _ in range(2):  # the second pass restores the orthogonality that rounding loses
            rest = rest - (known @ rest) @ known
        if np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(column):
            basis[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(position)
    return np.array(kept, int)
