"""Calling the kernels on each of a likelihood's blocks.

`predictors` are `Space.predictors` at some point, and the rows share the weight of the `barrier` between
them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mrlik.engine import kernels
from mrlik.engine.blocks import Block
from mrlik.engine.compiled import compiled
from mrlik.engine.compiler import Effort, as_jax_arrays
from mrlik.engine.inputs import Inputs
from mrlik.engine.kernels import Outcome
from mrlik.engine.shapes import Shape
from mrlik.engine.structure import Structure
from mrlik.engine.threads import cores_at_hand, in_threads

_Result = TypeVar("_Result")
_CALLS_BEFORE_HANDING_OVER = 30
"""Copying a block's inputs to JAX for good costs what it then saves on so many calls."""
_MOST_HANDED_OVER = 8
"""Large blocks. A copy of more would add much to the memory that a fit needs."""


class Slope(NamedTuple):
    gradient: np.ndarray
    """In a block's weights, flattened."""
    outcome: Outcome


class Changes(NamedTuple):
    """Along some directions, which are the first axis."""

    gradient: np.ndarray
    tables: tuple[np.ndarray, ...]
    """Of terms, each flattened. Only pooled runs have them."""


class Calls:
    def __init__(self, structure: Structure, shape: Shape, blocks: list[Block]) -> None:
        self._structure, self._shape, self.blocks = structure, shape, blocks
        self.n_rows = max(sum(int(np.count_nonzero(block.inputs.weight)) for block in blocks), 1)
        self._kernels: dict[object, Callable[..., Any]] = {}
        self._handed_over: dict[Block, Inputs] = {}
        self._calls_before_handing_over = _CALLS_BEFORE_HANDING_OVER * len(blocks)

    def __getstate__(self) -> dict[str, object]:
        """A worker finds the compiled kernels for itself."""
        return self.__dict__ | {"_kernels": {}, "_handed_over": {}}

    def _compiled(self, kernel: Callable[..., _Result], *arguments: object) -> Callable[..., _Result]:
        """Every block has the same shape, so a kernel is looked up only once."""
        if kernel not in self._kernels:
            is_short = kernel is kernels.slope or self.blocks[0].inputs.is_tallied
            effort = Effort.ONE_FUNCTION if is_short else Effort.USUAL
            self._kernels[kernel] = compiled(kernel, self._structure, arguments, effort)
        return self._kernels[kernel]

    def _run(self, kernel: Callable[..., _Result], *arguments: object) -> _Result:
        return self._compiled(kernel, *arguments)(*arguments)

    def _inputs(self, block: Block) -> Inputs:
        """Passing NumPy's arrays can take a third of a call, which a long search is spared."""
        is_too_much = self._shape.is_large and len(self.blocks) > _MOST_HANDED_OVER
        if is_too_much or self._calls_before_handing_over > 0:
            return block.inputs
        if block not in self._handed_over:
            self._handed_over[block] = as_jax_arrays(block.inputs)
        return self._handed_over[block]

    def expect_many(self) -> None:
        self._calls_before_handing_over = 0

    def compile_side_by_side(self) -> None:
        """Have the kernels of a fit ready. Otherwise each is compiled when it is first needed."""
        block, no_barrier = self.blocks[0], np.float64(0)
        weights = np.zeros(block.weights_shape)
        no_directions = self._batches(np.zeros((0, weights.size)))
        calls: list[tuple[Any, ...]] = [
            (kernels.slope, weights, block.inputs, no_barrier),
            (kernels.curvature, weights, *no_directions, block.inputs, no_barrier),
        ]
        list(in_threads(lambda call: self._compiled(*call), calls))

    def each_block(self, work: Callable[[Block], _Result]) -> Iterator[tuple[Block, _Result]]:
        """Results come in the order of the blocks, so their sum does not depend on the threads."""
        results = in_threads(work, self.blocks) if self._shape.is_large else map(work, self.blocks)
        return zip(self.blocks, results, strict=True)

    def slope(self, block: Block, predictors: np.ndarray, barrier: float = 0.0) -> Slope:
        return self.slope_at(block, block.weights(predictors), barrier)

    def slope_at(self, block: Block, weights: np.ndarray, barrier: float = 0.0) -> Slope:
        share = np.float64(barrier / self.n_rows)
        gradient, outcome = self._run(kernels.slope, weights, self._inputs(block), share)
        self._calls_before_handing_over -= 1
        return Slope(np.asarray(gradient).ravel(), outcome)

    def slopes(self, predictors: np.ndarray, barrier: float = 0.0) -> Iterator[tuple[Block, Slope]]:
        return self.each_block(lambda block: self.slope(block, predictors, barrier))

    def changes(
        self, block: Block, predictors: np.ndarray, directions: np.ndarray, barrier: float = 0.0
    ) -> Iterator[Changes]:
        """Some at a time. `directions` is [predictor that the block reads, direction]."""

        def in_weights(some: slice) -> np.ndarray:
            return (block.spread @ directions[:, some]).T

        return self.changes_at(block, block.weights(predictors), in_weights, directions.shape[1], barrier)

    def changes_at(
        self,
        block: Block,
        weights: np.ndarray,
        directions: Callable[[slice], np.ndarray],
        n_directions: int,
        barrier: float = 0.0,
    ) -> Iterator[Changes]:
        """The same in the block's weights. `directions` gives some of them, as [direction, weight]."""
        most, share = self._shape.directions, np.float64(barrier / self.n_rows)
        at_once = self._shape.directions_per_call(n_directions, cores_at_hand())

        def starting_at(begin: int) -> Changes:
            some = directions(slice(begin, begin + at_once))
            gradient, tables = self._run(
                kernels.curvature, weights, *self._batches(some), self._inputs(block), share
            )
            flat = [np.asarray(part).reshape(most, -1)[: len(some)] for part in (gradient, *tables)]
            return Changes(flat[0], tuple(flat[1:]))

        return in_threads(starting_at, range(0, n_directions, at_once))

    def _batches(self, directions: np.ndarray) -> tuple[np.ndarray, np.int64]:
        """[direction, weight] as `kernels.curvature` takes them, and the number of batches that they fill."""
        together = self._shape.directions_together
        padded = np.zeros((self._shape.directions, directions.shape[1]))
        padded[: len(directions)] = directions
        shape = (-1, together, *self.blocks[0].weights_shape)
        return padded.reshape(shape), np.int64(math.ceil(len(directions) / together))
