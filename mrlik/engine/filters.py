"""The family's chains as NumPy arrays at one point, in filters that simulation and tests of fit walk."""

import math
from collections.abc import Iterator

import numpy as np

from mrlik.arrays import Array, jax
from mrlik.chains.chain import FullChain
from mrlik.chains.filtering import Filter
from mrlik.chains.histories import Histories
from mrlik.engine import kernels
from mrlik.engine.blocks import Packing
from mrlik.engine.compiled import run
from mrlik.engine.space import Space

_ROUNDING = 1e-15
"""What is left of 1 after fixed values is rounding error, not a possibility."""
_NUMBERS_IN_A_FILTER = 2**23
"""A filter holds its histories times the size of their emissions. This bounds its memory."""


def filters(space: Space, histories: Histories, theta: np.ndarray) -> Iterator[tuple[np.ndarray, Filter]]:
    """Filters that between them walk all of `histories`, each with the positions of those it holds."""
    model, packing = space.design.model, Packing(space, histories, [])
    structure = kernels.Structure.of(space.design, has_barrier=False)
    by_row = np.argsort(packing.row_of, kind="stable")
    row_edges = np.cumsum(np.append(0, np.bincount(packing.row_of)))
    for block in packing.blocks(packing.narrow_shape()):
        weights = (block.spread @ (block.design @ theta)).reshape(block.cells)
        chain: FullChain[np.ndarray] = jax.tree.map(
            _of_each_tile, run(kernels.chains, structure, weights, block.inputs)
        )
        first_row = block.row[0, 0]
        members = by_row[row_edges[first_row] : row_edges[block.row.max() + 1]]
        numbers = len(members) * chain.emission[..., 0].size
        for some in np.array_split(members, math.ceil(numbers / _NUMBERS_IN_A_FILTER)):
            walk = Filter(
                chain,
                unit=packing.row_of[some] - first_row,
                histories=histories.take(some),
                given_first_event=model.given_first_event,
                given_capture=model.given_capture,
            )
            yield some, walk


def _of_each_tile(part: Array) -> np.ndarray:
    """Each tile has one row here, so the last axis goes."""
    values = np.asarray(part)[..., 0]
    return np.where(np.abs(values) < _ROUNDING, 0, values)
