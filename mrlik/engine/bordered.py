"""Symmetric matrices over the random effects, held as the entries that need not be 0.

Two effects meet in the Hessian only if some animal has both. So two sites never do, but each meets every
year. Once the terms with few effects are set aside as a *border*, the rest fall into small independent
*blocks*:

    D1      B1
        D2  B2
    B1' B2' K

Eliminating the blocks leaves a matrix the size of the *corner* K, so the work is linear in the number of
sites. Where nothing falls apart, every effect is in the border. SciPy's sparse solvers would do for a
solution, but do not give the entries of the inverse that the Laplace approximation needs.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mrlik.design.simplex import members

_PADDING = -1
_FOR_A_BLOCK = 4
"""Times the work on a corner of the same size, which is not inverted at every step."""


class _Parts(NamedTuple):
    blocks: np.ndarray
    """[block, place, place]"""
    border: np.ndarray
    """[block, place, effect of the border]"""
    corner: np.ndarray


class _Layout(NamedTuple):
    """Which effect is in each place. Blocks are padded to one size, and LAPACK takes no empty corner."""

    in_blocks: np.ndarray
    in_border: np.ndarray

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Those of the `_Parts`."""
        (n_blocks, size), width = self.in_blocks.shape, len(self.in_border)
        return [(n_blocks, size, size), (n_blocks, size, width), (width, width)]

    @property
    def cost(self) -> float:
        (n_blocks, size), width = self.in_blocks.shape, len(self.in_border)
        return _FOR_A_BLOCK * n_blocks * size * (size + width) ** 2 + width**3


class Pattern:
    """The entries, row by row. A matrix is an array of its values in these.

    Args:
        pairs: Those that meet, each as row * size + column, in both orders.
    """

    def __init__(self, pairs: np.ndarray, term_of_effect: np.ndarray) -> None:
        self.size = len(term_of_effect)
        with_itself = np.arange(self.size) * (self.size + 1)
        self._pairs = np.sort(np.append(pairs, with_itself))
        self._pairs = self._pairs[np.diff(self._pairs, prepend=-1) > 0]
        self.row, self.column = np.divmod(self._pairs, self.size)
        self.diagonal = self.entry_of(with_itself)
        self._row_starts = np.searchsorted(self.row, np.arange(self.size + 1))

        term_size = np.bincount(term_of_effect)[term_of_effect]
        layouts = (self._with_border(term_size <= most) for most in {0, *term_size.tolist()})
        self.layout = min(layouts, key=lambda layout: layout.cost)
        self._ends = np.cumsum([math.prod(shape) for shape in self.layout.shapes])
        self._slot = self._slots()

    def __len__(self) -> int:
        return len(self._pairs)

    def entry_of(self, pairs: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._pairs, pairs)

    def matrix(self, values: np.ndarray) -> csr_array:
        return csr_array((values, self.column, self._row_starts), shape=(self.size, self.size))

    def scaled(self, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """On both sides."""
        return np.asarray(scale[self.row] * values * scale[self.column])

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._row_starts[:-1])

    def split(self, values: np.ndarray) -> _Parts:
        flat = np.zeros(self._ends[-1])
        flat[self._slot] = values
        pieces = np.split(flat, self._ends[:-1])
        return _Parts(*(own.reshape(shape) for own, shape in zip(pieces, self.layout.shapes, strict=True)))

    def joined(self, parts: _Parts) -> np.ndarray:
        return np.concatenate([own.ravel() for own in parts])[self._slot]

    def _with_border(self, in_border: np.ndarray) -> _Layout:
        rest, is_link = np.flatnonzero(~in_border), ~in_border[self.row] & ~in_border[self.column]
        links = csr_array(
            (is_link[is_link], (self.row[is_link], self.column[is_link])), shape=(self.size,) * 2
        )
        block = connected_components(links, directed=False)[1][rest]
        border = np.flatnonzero(in_border) if in_border.any() else np.array([_PADDING])
        return _Layout(np.append(rest, _PADDING)[members(block)], border)

    def _slots(self) -> np.ndarray:
        """[entry]: its place among the parts, end to end. The two sides of the border share theirs."""
        (in_blocks, in_border), row, column = self.layout, self.row, self.column
        size, width = in_blocks.shape[1], len(in_border)
        among_blocks, among_border = np.full((2, self.size + 1), _PADDING)
        among_blocks[in_blocks.ravel()], among_border[in_border] = np.arange(in_blocks.size), np.arange(width)
        of_block = np.maximum(among_blocks[row], among_blocks[column])
        of_border = np.maximum(among_border[row], among_border[column])
        return np.select(
            [of_border == _PADDING, of_block == _PADDING],
            [
                among_blocks[row] * size + among_blocks[column] % size,
                self._ends[1] + among_border[row] * width + among_border[column],
            ],
            self._ends[0] + of_block * width + of_border,
        )


class Factored:
    """A matrix plus `shift` times the identity. Raises `LinAlgError` unless that is positive definite."""

    def __init__(self, pattern: Pattern, values: np.ndarray, shift: float) -> None:
        self.pattern, self.values = pattern, values
        blocks, border, corner = pattern.split(values)
        blocks += shift * np.eye(blocks.shape[1])
        self._block_roots = np.linalg.cholesky(blocks)
        self._of_blocks = np.linalg.inv(blocks)
        self._pull = self._of_blocks @ border
        """How the effects in blocks follow those of the border."""
        left_over = corner + shift * np.eye(len(corner)) - _across(border, self._pull)
        self._corner_root, failed = dpotrf(left_over, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("not positive definite")

    @property
    def log_determinant(self) -> float:
        """With a `shift` of 1, so that the padding adds nothing."""
        roots = np.append(self._block_roots.diagonal(axis1=1, axis2=2), self._corner_root.diagonal())
        return 2 * float(np.log(roots).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The inverse times a vector or a dense matrix."""
        in_blocks, in_border = self.pattern.layout
        padded = np.zeros((len(right) + 1, right.size // len(right)))
        padded[:-1] = right.reshape(len(right), -1)
        own = padded[in_blocks]
        of_border = dpotrs(self._corner_root, padded[in_border] - _across(self._pull, own), lower=True)[0]
        padded[in_blocks], padded[in_border] = (
            self._of_blocks @ own - _times(self._pull, of_border),
            of_border,
        )
        return padded[:-1].reshape(right.shape)

    @cached_property
    def inverse(self) -> np.ndarray:
        """Its entries in the pattern."""
        return self._restored(_Parts(self._of_blocks, np.zeros(self._pull.shape), self._of_corner))

    def whole_inverse(self) -> np.ndarray:
        """With the entries outside the pattern, which the border alone links."""
        (in_blocks, in_border), size = self.pattern.layout, self.pattern.size
        by_border = np.zeros((size + 1, len(in_border)))
        by_border[in_blocks], by_border[in_border] = -self._pull, np.eye(len(in_border))
        padded = by_border @ self._of_corner @ by_border.T
        padded[in_blocks[:, :, None], in_blocks[:, None, :]] += self._of_blocks
        return np.asarray(padded[:size, :size])

    def between_inverses(self, values: np.ndarray) -> np.ndarray:
        """The entries of inverse @ matrix @ inverse, for a symmetric matrix with these `values`."""
        blocks, border, corner = self.pattern.split(values)
        eliminated = border - blocks @ self._pull
        corner = corner - _across(self._pull, border) - _across(eliminated, self._pull)
        return self._restored(
            _Parts(
                self._of_blocks @ blocks @ self._of_blocks,
                _times(self._of_blocks @ eliminated, self._of_corner),
                self._of_corner @ corner @ self._of_corner,
            )
        )

    @cached_property
    def _of_corner(self) -> np.ndarray:
        """The inverse of what the blocks leave of it."""
        lower = dpotri(self._corner_root, lower=True)[0]
        return np.asarray(lower + np.tril(lower, -1).T)

    def _restored(self, parts: _Parts) -> np.ndarray:
        """The entries of a matrix that is like an inverse, from its parts with the blocks eliminated."""
        border = parts.border - _times(self._pull, parts.corner)
        blocks = parts.blocks - border @ self._pull.swapaxes(1, 2) - self._pull @ parts.border.swapaxes(1, 2)
        return self.pattern.joined(_Parts(blocks, border, parts.corner))


def _stacked(by_block: np.ndarray) -> np.ndarray:
    """The blocks' rows as one matrix, on which a product is a single call."""
    return by_block.reshape(-1, by_block.shape[2])


def _across(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over the blocks of left' @ right."""
    return np.asarray(_stacked(left).T @ _stacked(right))


def _times(by_block: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.reshape(_stacked(by_block) @ matrix, (*by_block.shape[:2], matrix.shape[1]))
