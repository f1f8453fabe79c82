"""Choosing the shape of a likelihood's blocks.

Every shape needs kernels of its own, so there are few to choose from: a few widths, each in a small and a
large size. The choice is the one that costs least, padding included. Costs are in *numbers*, each about a
nanosecond of one gradient, and need only be right to a factor of two.

Large sizes are never powers of two. A kernel reads dozens of arrays side by side, and if their lengths were
multiples of 4,096 bytes they would all compete for the same lines of the cache, which is three times slower.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

_CALL = 50_000
"""What it costs to call a kernel at all. A small block costs no more than this beside."""
_LARGE_BLOCK = 1_000_000
"""The most that a large block may cost. Its arrays then stay near the processor's cache."""
_WIDEST_TILE = 4 * _LARGE_BLOCK
"""A wider tile than the narrowest is not offered if it costs more than this alone."""
_OUTSIDE_THE_CACHE = 1.5
"""A tile whose rows alone cost more than a large block is about this many times slower than its count."""
_FOR_MORE_KERNELS = 1.5
"""A wider shape must be this many times cheaper. The narrowest serves any covariates, and the scores too."""
_TILE_COUNTS = (1, 2, 3, 12, 48, 224, 992)
_WORTH_A_THREAD = 200_000
"""Below this a call is spent mostly in Python, which one thread at a time can run."""
_WORTH_SPLITTING = 800_000
"""For each core. Waking the threads for one call of the Hessian's kernel takes over half a millisecond."""
_DIRECTIONS_TOGETHER, _MOST_TOGETHER = 8, 40_000
"""A block that costs no more than the second is too small to fill the processor with one direction."""
_MANY_DIRECTIONS, _FEW_DIRECTIONS, _MOST_IN_DIRECTIONS = 48, 8, 400_000
"""A call of the Hessian's kernel takes the many, unless they would then hold more numbers than the last."""


class Costs(NamedTuple):
    tile: float
    """Of a tile, whatever its width."""
    row: float
    held_by_tile: int
    """The numbers that one direction of the Hessian passes in and out for each tile."""
    held_by_row: int = 0
    has_short_steps: bool = False
    """Whether a step of its loops does too little to fill the processor, however large the block."""


class Shape(NamedTuple):
    tiles: int
    rows: int
    cost: float
    """Of one block."""
    directions: int
    """How many directions of the Hessian one call takes."""
    directions_together: int = 1
    """How many of those are taken side by side."""

    @property
    def is_large(self) -> bool:
        return self.cost >= _WORTH_A_THREAD

    def directions_per_call(self, wanted: int, cores: int) -> int:
        """So that each core has an equal share, if that is worth a thread."""
        calls = max(math.ceil(wanted / self.directions), 1)
        if wanted * self.cost >= cores * _WORTH_SPLITTING and wanted >= cores * _FEW_DIRECTIONS:
            calls = cores * math.ceil(calls / cores)
        together = self.directions_together
        return together * max(math.ceil(wanted / (calls * together)), 1)


def tiles_for(sizes: np.ndarray, rows: int) -> np.ndarray:
    """How many tiles of so many `rows` each of `sizes` fills."""
    return -(-sizes // rows)


def outgrows_cache(rows: int, costs: Costs) -> bool:
    return rows * costs.row > _LARGE_BLOCK


def cheapest_shape(tiles_by_width: dict[int, int], costs: Costs) -> Shape:
    """`tiles_by_width` says how many tiles the data fill at each width that their pass can take."""
    narrowest = min(tiles_by_width)
    widths = [rows for rows in tiles_by_width if rows == narrowest or _cost(1, rows, costs) <= _WIDEST_TILE]
    offered = [_largest_within(most, rows, costs) for rows in widths for most in (_CALL, _LARGE_BLOCK)]

    def total_cost(shape: Shape) -> float:
        blocks = math.ceil(tiles_by_width[shape.rows] / shape.tiles)
        cost = shape.cost * (_OUTSIDE_THE_CACHE if outgrows_cache(shape.rows, costs) else 1)
        return blocks * (_CALL + cost) * (1 if shape.rows == narrowest else _FOR_MORE_KERNELS)

    return min(offered, key=total_cost)


def _cost(tiles: int, rows: int, costs: Costs) -> float:
    return float(tiles * (costs.tile + rows * costs.row))


def _largest_within(most: float, rows: int, costs: Costs) -> Shape:
    tiles = max((tiles for tiles in _TILE_COUNTS if _cost(tiles, rows, costs) <= most), default=1)
    held = tiles * (costs.held_by_tile + rows * costs.held_by_row)
    directions = _MANY_DIRECTIONS if _MANY_DIRECTIONS * held <= _MOST_IN_DIRECTIONS else _FEW_DIRECTIONS
    cost = _cost(tiles, rows, costs)
    is_underfilled = cost <= (_LARGE_BLOCK if costs.has_short_steps else _MOST_TOGETHER)
    return Shape(tiles, rows, cost, directions, _DIRECTIONS_TOGETHER if is_underfilled else 1)
