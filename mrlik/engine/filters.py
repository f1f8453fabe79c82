"""The family's chains as NumPy arrays at one point, in filters that simulation and tests of fit walk."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrlik.arrays import Array, jax
from mrlik.chains.chain import FullChain
from mrlik.chains.filtering import Filter
from mrlik.chains.histories import Histories
from mrlik.engine import kernels
from mrlik.engine.blocks import Units
from mrlik.engine.compiled import compiled
from mrlik.engine.compiler import Effort
from mrlik.engine.space import Space
from mrlik.engine.structure import Structure

_ROUNDING = 1e-15
"""What is left of 1 after fixed values is rounding error, not a possibility."""
_CELLS_IN_A_BLOCK = 2**15
_NUMBERS_WORTH_JOINING = 2**18
_NUMBERS_IN_A_FILTER = 2**23
"""A filter holds its histories times the size of their emissions or a transition. This bounds that."""


def filters(space: Space, histories: Histories, theta: np.ndarray) -> Iterator[tuple[np.ndarray, Filter]]:
    """Filters that between them walk all of `histories`, each with the positions of those it holds."""
    model, units = space.design.model, Units(space, histories)
    by_unit = np.argsort(units.of_history, kind="stable")
    edges = np.append(0, np.cumsum(np.bincount(units.of_history)))
    for first, last, chain in _chains(space, units, _tiles(space, units, histories), theta):
        members = by_unit[edges[first] : edges[last + 1]]
        numbers = len(members) * max(chain.emission[..., 0].size, math.prod(chain.transition.shape[1:3]))
        for some in np.array_split(members, math.ceil(numbers / _NUMBERS_IN_A_FILTER)):
            walk = Filter(
                chain,
                unit=units.of_history[some] - first,
                histories=histories.take(some),
                given_first_event=model.given_first_event,
                given_capture=model.given_capture,
                allowed=space.design.census.allowed,
            )
            yield some, walk


def _chains(
    space: Space, units: Units, tiles: int, theta: np.ndarray
) -> Iterator[tuple[int, int, FullChain[np.ndarray]]]:
    """Those of the units from one to another. Blocks are joined, since NumPy is slow on short arrays."""
    structure = Structure.of(space.design, has_barrier=False, has_own_sets=units.has_own_sets)
    structure, predictors = replace(structure, quadrature=space.quadrature), space.predictors @ theta
    held: list[FullChain[np.ndarray]] = []
    for first in range(0, len(units), tiles):
        last = min(first + tiles, len(units)) - 1
        unit = np.minimum(first + np.arange(tiles), last)[:, None]
        block = units.block(unit, is_used=np.ones(unit.shape, bool))
        arguments = block.weights(predictors), block.inputs
        chains = compiled(kernels.chains, structure, arguments, Effort.LEAST)(*arguments)
        held.append(jax.tree.map(_of_each_tile, chains))
        if last + 1 == len(units) or len(held) * held[0].transition.size > _NUMBERS_WORTH_JOINING:
            joined = jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *held)
            yield first - (len(held) - 1) * tiles, last, joined
            held = []


def _tiles(space: Space, units: Units, histories: Histories) -> int:
    """As many as the size of a chain allows, whatever the data, so that one kernel serves them all."""
    size = (units.n_cells + histories.events.shape[1]) * (space.quadrature.size if space.quadrature else 1)
    return next((tiles for tiles in (64, 16, 4) if tiles * size <= _CELLS_IN_A_BLOCK), 1)


def _of_each_tile(part: Array) -> np.ndarray:
    """Each tile has one row here, so the last axis goes."""
    values = np.asarray(part)[..., 0]
    return np.where(np.abs(values) < _ROUNDING, 0, values)
