"""The likelihood of some histories as a function of the optimiser's coordinates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.design.design import Design
from mrlik.engine import kernels
from mrlik.engine.abundance import ABUNDANCE, EXPECTED_CATCH, HISTORY, with_abundance_rows
from mrlik.engine.blocks import Block, Inputs, Packing, Shape, Steps, padded
from mrlik.engine.compiled import run
from mrlik.engine.kernels import Terms
from mrlik.engine.objective import Value
from mrlik.engine.space import Space
from mrlik.engine.threads import in_threads

_Result = TypeVar("_Result")
_LEAST_SAMPLE, _SAMPLE_PER_BETA = 2_000, 30
"""Animals enough that a sample's Hessian is near the whole's."""
_ROWS_WORTH_SAMPLING, _LEAST_SAVING = 8_000, 3
"""A sample is taken only from this many rows, and only if it is this many times smaller."""


class ByHistory(NamedTuple):
    loglik: np.ndarray
    seen: np.ndarray
    """The probability of the capture on which the history is conditional, if it is."""


class Likelihood:
    """The optimiser's `Objective` for some histories. It packs them once, and then calls the kernels.

    Most callers want `Likelihood.of`, or one of the methods that make another from it.

    Args:
        like: Another whose block shape to take, and so its compiled kernels.
        pooled: Whether equal histories share a row. Without that there are results by history.
        narrow: Whether each tile has one row, as `scores` needs.
        role: What the extra rows of an abundance give; see `engine.abundance`.
        observed: The animals that those rows count, if not `histories`.
    """

    def __init__(
        self,
        space: Space,
        histories: Histories,
        *,
        like: Likelihood | None = None,
        pooled: bool = True,
        narrow: bool = False,
        role: int = ABUNDANCE,
        observed: Histories | None = None,
    ) -> None:
        self.space, self.histories = space, histories
        self.structure = kernels.Structure.of(space.design, space.needs_barrier)
        self.tallied: bool = like.tallied if like else _can_tally(space, histories)
        self._rows = rows = with_abundance_rows(space.design, histories, observed or histories, role)
        own = rows.histories
        caught = [rows.caught] if rows.role.any() else []
        apart = [] if self.tallied and pooled else [rows.role, *caught, own.start, own.end, *own.events.T]
        self._packing = packing = Packing(space, own, apart)
        self.shape: Shape = like.shape if like else packing.best_shape(self.tallied)
        if narrow and self.shape.rows > 1:
            self.shape = packing.narrow_shape()
        self._weight = np.bincount(packing.row_of, own.freq) if pooled else np.ones(len(packing.first))
        self._members = np.argsort(packing.row_of, kind="stable") if self.tallied and pooled else None
        self._bounds = np.cumsum(np.append(0, np.bincount(packing.row_of)))
        self.blocks = [self._filled(block) for block in packing.blocks(self.shape)]

    @classmethod
    def of(cls, design: Design, histories: Histories | None = None) -> Likelihood:
        """The likelihood of a design's own data. Give their `histories` if they are already encoded."""
        histories = design.encode() if histories is None else histories
        return cls(Space(design, histories), histories)

    def _filled(self, block: Block) -> Block:
        row, rows = padded(block.row), self._rows
        record = self._packing.first[row]
        if self.tallied:
            return replace(block, inputs=block.inputs.with_observed(self._tallies(row)))
        steps = Steps(
            events=np.ascontiguousarray(np.moveaxis(rows.histories.events[record], -1, 0), np.int32),
            start=rows.histories.start[record].astype(np.int32),
            stop=rows.histories.stop[record].astype(np.int32),
            end=rows.histories.end[record].astype(np.int32),
            role=rows.role[record],
            caught=rows.caught[record],
        )
        return replace(block, inputs=block.inputs.with_observed(steps, self._weight[row]))

    def _tallies(self, row: np.ndarray) -> np.ndarray:
        """The summed counts of a block's rows, which are consecutive."""
        shortcut = self.structure.model.extras.shortcut
        assert shortcut is not None
        low, high = row.min(), row.max() + 1
        if self._members is None:
            counts = shortcut.tally(self.histories.take(self._packing.first[low:high]))
        else:
            members = self.histories.take(self._members[self._bounds[low] : self._bounds[high]])
            each = shortcut.tally(members)
            counts = np.add.reduceat((each.T * members.freq).T, self._bounds[low:high] - self._bounds[low])
        counts = np.moveaxis(counts[row - low], (0, 1), (-2, -1))
        # Bytes keep memory flat when most rows are single animals.
        narrow = np.ascontiguousarray(np.minimum(counts, 255), np.uint8)
        return (
            narrow
            if self.shape.rows > 1 and (narrow == counts).all()
            else np.ascontiguousarray(counts, float)
        )

    @property
    def n_rows(self) -> int:
        return len(self._weight)

    @cached_property
    def hessian_cost(self) -> float:
        """Roughly the number of operations in one Hessian."""
        per_row = self.histories.events.shape[1] * (1 if self.tallied else 8)
        per_tile = self.blocks[0].cells[1] * (1 if self.tallied else 4)
        return len(self.blocks) * self.shape.tiles * (per_tile + self.shape.rows * per_row) * self.space.size

    @cached_property
    def sample(self) -> Likelihood | None:
        """A random part of a large data set, weighted up, whose Hessian is a cheap guide to the whole's."""
        has_abundance_rows = len(self._rows.histories) > len(self.histories)
        size = max(_LEAST_SAMPLE, _SAMPLE_PER_BETA * self.space.size)
        if has_abundance_rows or self.n_rows < _ROWS_WORTH_SAMPLING or self.n_rows <= _LEAST_SAVING * size:
            return None
        freq = self.histories.freq
        chosen = np.random.default_rng(0).choice(len(freq), size, p=freq / freq.sum())
        return Likelihood(
            self.space, self.histories.take(chosen, freq=np.full(size, freq.sum() / size)), like=self
        )

    def _arguments(
        self, block: Block, theta: np.ndarray, barrier: float
    ) -> tuple[np.ndarray, Inputs, np.float64]:
        """A kernel's weights, inputs and barrier. The rows share the barrier's weight between them."""
        inputs = block.inputs
        if isinstance(inputs.observed, np.ndarray) and inputs.observed.dtype != float:
            inputs = inputs.with_observed(inputs.observed.astype(float))
        weights = (block.spread @ (block.design @ theta)).reshape(block.cells)
        return weights, inputs, np.float64(barrier / self.n_rows)

    def _each_block(self, work: Callable[[Block], _Result]) -> Iterator[_Result]:
        """Results come in the order of the blocks, so their sum does not depend on the threads."""
        return in_threads(work, self.blocks) if self.shape.is_large else map(work, self.blocks)

    def _slopes(self, theta: np.ndarray, barrier: float) -> Iterator[tuple[Block, np.ndarray, Terms]]:
        def slope(block: Block) -> tuple[Block, np.ndarray, Terms]:
            gradient, terms = run(kernels.slope, self.structure, *self._arguments(block, theta, barrier))
            return block, np.asarray(gradient), terms

        return self._each_block(slope)

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        loglik, log_barrier, gradient = 0.0, 0.0, np.zeros(len(theta))
        for block, slope, terms in self._slopes(theta, barrier):
            gradient += (block.gather @ slope.ravel()) @ block.design
            loglik += float(terms.loglik)
            log_barrier += float(terms.log_barrier)
        valid = bool(np.isfinite(log_barrier))
        usable = valid and np.isfinite(loglik) and np.isfinite(gradient).all()
        objective = barrier / self.n_rows * log_barrier - loglik if usable else np.inf
        return Value(objective, gradient, loglik, valid)

    @np.errstate(all="ignore")
    def _block_hessian(self, theta: np.ndarray, barrier: float, block: Block) -> np.ndarray:
        weights, *rest = self._arguments(block, theta, barrier)
        count = self.shape.directions
        design = np.pad(block.design, ((0, 0), (0, -len(theta) % count)))
        changes = [np.zeros((len(design), 0))]
        for begin in range(0, len(theta), count):
            directions = (block.spread @ design[:, begin : begin + count]).reshape(*block.cells, count)
            needed = np.int64(min(count, len(theta) - begin))
            change = run(kernels.curvature, self.structure, weights, directions, needed, *rest)
            changes.append(block.gather @ np.asarray(change).reshape(-1, count))
        return block.design.T @ np.hstack(changes)[:, : len(theta)]

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        with np.errstate(all="ignore"):
            hessian = reduce(np.add, self._each_block(partial(self._block_hessian, theta, barrier)))
            return (hessian + hessian.T) / 2

    def scores(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        """[row, coordinate] for each block: the gradients of the rows' log likelihoods.

        Needs one row a tile.
        """
        for block, slope, _ in self._slopes(theta, 0.0):
            entries, tiles, used = block.spread.tocoo(), len(block.row), len(block.design)
            terms = entries.data * np.asarray(slope).ravel()[entries.row]
            by_real = np.bincount(entries.row % tiles * used + entries.col, terms, tiles * used)
            yield by_real.reshape(tiles, used)[block.row[:, 0] >= 0] @ block.design

    def by_history(self, theta: np.ndarray) -> ByHistory:
        """Needs a likelihood that is `unpooled`."""
        logliks, seen = np.empty(self.n_rows), np.empty(self.n_rows)
        for block, _, terms in self._slopes(theta, 0.0):
            present = block.row >= 0
            logliks[block.row[present]] = np.asarray(terms.loglik_by_row)[present]
            seen[block.row[present]] = np.asarray(terms.seen_by_row)[present]
        row = self._packing.row_of[: len(self.histories)]
        return ByHistory(logliks[row], seen[row])

    def unpooled(self, histories: Histories | None = None) -> Likelihood:
        """For `by_history`."""
        own = self.histories if histories is None else histories
        return Likelihood(self.space, own, like=self, pooled=False, role=HISTORY)

    def for_scores(self, histories: Histories) -> Likelihood:
        """An abundance has the score of the expected catch, since one count says nothing of its variance."""
        return Likelihood(
            self.space,
            histories,
            like=self,
            pooled=False,
            narrow=True,
            role=EXPECTED_CATCH,
            observed=self.histories,
        )


def _can_tally(space: Space, histories: Histories) -> bool:
    return space.design.model.extras.shortcut is not None and not (histories.events < 0).any()
