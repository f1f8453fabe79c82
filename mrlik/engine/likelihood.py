"""The likelihood of some histories as a function of the optimiser's coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.design.design import Design
from mrlik.engine import kernels
from mrlik.engine.abundance import ABUNDANCE, EXPECTED_CATCH, HISTORY, entrants_of, has_abundance
from mrlik.engine.blocks import Block
from mrlik.engine.compiled import compiled
from mrlik.engine.kernels import Outcome
from mrlik.engine.objective import Value
from mrlik.engine.packed import Readout
from mrlik.engine.packing import Pass, Plan, pack
from mrlik.engine.space import Space
from mrlik.engine.threads import in_threads

_Result = TypeVar("_Result")
_LEAST_SAMPLE, _SAMPLE_PER_BETA = 2_000, 30
"""Animals enough that a sample's Hessian is near the whole's."""
_ROWS_WORTH_SAMPLING, _LEAST_SAVING = 8_000, 3
"""A sample is taken only from this many rows, and only if it is this many times smaller."""
_SHARE_OF_THE_DIRECTIONS = 0.75
"""The Hessian is taken by predictor if the blocks then need no more than this share of the directions."""
_MOST_PREDICTORS_PER_BETA = 2
"""And only if its matrix by predictor is not much larger than the one that is wanted."""
_FOR_A_DECOMPOSITION = 0.2
"""What the eigenvectors of a Hessian cost, for the cube of its size."""
_HISTORIES_AT_ONCE = 4_000
"""The scores of pooled runs are made for so many together, which keeps memory flat."""


class ByHistory(NamedTuple):
    loglik: np.ndarray
    seen: np.ndarray
    """The probability of the capture on which the history is conditional, if it is."""


class Likelihood:
    """The optimiser's `Objective` for some histories. It packs them once, and then calls the kernels.

    Most callers want `Likelihood.of`, or one of the methods that make another from it.

    Args:
        plan: Another's, to share its compiled kernels.
        pooled: Whether each history counts as many times as it has animals. If not it counts once, and there
            are results by history.
        role: What the rows give; see `engine.abundance`.
        observed: The animals that the rows of an abundance count, if not `histories`.
    """

    def __init__(
        self,
        space: Space,
        histories: Histories,
        plan: Plan | None = None,
        *,
        pooled: bool = True,
        role: int = ABUNDANCE,
        observed: Histories | None = None,
    ) -> None:
        self.space, self.histories = space, histories
        entrants = entrants_of(space.design, histories, observed or histories, role)
        self.method, self._structure, packed = pack(space, entrants, plan or Plan(), pooled)
        self.shape, self._blocks, self._readout = packed.shape, packed.blocks, packed.readout
        self.n_rows = max(sum(np.count_nonzero(block.inputs.weight) for block in self._blocks), 1)
        self._kernels: dict[object, Callable[..., Any]] = {}

    @classmethod
    def of(cls, design: Design, histories: Histories | None = None) -> Likelihood:
        """The likelihood of a design's own data. Give their `histories` if they are already encoded."""
        histories = design.encode() if histories is None else histories
        return cls(Space(design, histories), histories)

    @property
    def plan(self) -> Plan:
        return Plan(self.method, self.shape)

    @cached_property
    def hessian_cost(self) -> float:
        """In the numbers of `engine.shapes`, with its decomposition."""
        size = self.space.size
        return len(self._blocks) * self.shape.cost * size + _FOR_A_DECOMPOSITION * size**3

    @cached_property
    def sample(self) -> Likelihood | None:
        """A random part of a large data set, weighted up, whose Hessian is a cheap guide to the whole's."""
        size = max(_LEAST_SAMPLE, _SAMPLE_PER_BETA * self.space.size)
        if has_abundance(self.space.design) or self.n_rows < max(_ROWS_WORTH_SAMPLING, _LEAST_SAVING * size):
            return None
        freq = self.histories.freq
        chosen = np.random.default_rng(0).choice(len(freq), size, p=freq / freq.sum())
        return Likelihood(
            self.space, self.histories.take(chosen, freq=np.full(size, freq.sum() / size)), self.plan
        )

    def compile_side_by_side(self) -> None:
        """Have the kernels of a fit ready. Otherwise each is compiled when it is first needed."""
        block, no_barrier = self._blocks[0], np.float64(0)
        weights = np.zeros(block.weights_shape)
        calls = [
            (kernels.curvature, (weights, *self._batches(np.zeros((0, weights.size))), block.inputs, no_barrier)),
            (kernels.slope, (weights, block.inputs, no_barrier)),
        ]
        list(in_threads(lambda call: self._compiled(*call), calls))

    def _batches(self, directions: np.ndarray) -> tuple[np.ndarray, np.int64]:
        """[direction, weight] as `kernels.curvature` takes them, and the number of batches that they fill."""
        together = self.shape.directions_together
        padded = np.zeros((self.shape.directions, directions.shape[1]))
        padded[: len(directions)] = directions
        shape = (-1, together, *self._blocks[0].weights_shape)
        return padded.reshape(shape), np.int64(math.ceil(len(directions) / together))

    def _compiled(self, kernel: Callable[..., _Result], arguments: tuple[object, ...]) -> Callable[..., _Result]:
        """Every block has the same shape, so a kernel is looked up only once."""
        if kernel not in self._kernels:
            self._kernels[kernel] = compiled(kernel, self._structure, arguments)
        return self._kernels[kernel]

    def __getstate__(self) -> dict[str, object]:
        """A worker finds the compiled kernels for itself."""
        return self.__dict__ | {"_kernels": {}}

    def _run(self, kernel: Callable[..., _Result], *arguments: object) -> _Result:
        return self._compiled(kernel, arguments)(*arguments)

    def _each_block(self, work: Callable[[Block], _Result]) -> Iterator[tuple[Block, _Result]]:
        """Results come in the order of the blocks, so their sum does not depend on the threads."""
        results = in_threads(work, self._blocks) if self.shape.is_large else map(work, self._blocks)
        return zip(self._blocks, results, strict=True)

    def _slopes(
        self, theta: np.ndarray, barrier: float
    ) -> Iterator[tuple[Block, tuple[np.ndarray, Outcome]]]:
        """The rows share the barrier's weight between them."""
        predictors, share = self.space.predictors @ theta, np.float64(barrier / self.n_rows)

        def slope(block: Block) -> tuple[np.ndarray, Outcome]:
            gradient, outcome = self._run(kernels.slope, block.weights(predictors), block.inputs, share)
            return np.asarray(gradient).ravel(), outcome

        return self._each_block(slope)

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        totals, by_predictor = np.zeros(2), np.zeros(len(self.space.predictors))
        for block, (slope, outcome) in self._slopes(theta, barrier):
            by_predictor[block.reads] += block.gather @ slope
            totals += np.asarray(outcome.totals)
        (loglik, log_barrier), gradient = totals.tolist(), by_predictor @ self.space.predictors
        valid = math.isfinite(log_barrier)
        usable = valid and math.isfinite(loglik) and np.isfinite(gradient).all()
        objective = barrier / self.n_rows * log_barrier - loglik if usable else np.inf
        return Value(objective, gradient, loglik, valid)

    def _changes(
        self, block: Block, predictors: np.ndarray, barrier: float, directions: np.ndarray
    ) -> Iterator[tuple[np.ndarray, tuple[np.ndarray, ...]]]:
        """In the gradient, [direction, weight], and in the tables of terms, for some directions at a time.

        `directions` is [predictor that the block reads, direction].
        """
        at_once = self.shape.directions
        weights, share = block.weights(predictors), np.float64(barrier / self.n_rows)
        for begin in range(0, directions.shape[1], at_once):
            some = directions[:, begin : begin + at_once]
            count, batches = some.shape[1], self._batches((block.spread @ some).T)
            gradient, tables = self._run(kernels.curvature, weights, *batches, block.inputs, share)
            gradient, *tables = (
                np.asarray(part).reshape(at_once, -1)[:count] for part in (gradient, *tables)
            )
            yield gradient, tuple(tables)

    @cached_property
    def _goes_by_predictor(self) -> bool:
        """Where each block reads few of many betas, as with many groups, only those need be directions."""
        size, read = self.space.size, sum(len(block.reads) for block in self._blocks)
        is_fewer = read <= _SHARE_OF_THE_DIRECTIONS * size * len(self._blocks)
        return is_fewer and len(self.space.predictors) <= _MOST_PREDICTORS_PER_BETA * size

    @np.errstate(all="ignore")
    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        by_theta = self.space.predictors
        predictors = by_theta @ theta

        @np.errstate(all="ignore")
        def of_block(block: Block) -> np.ndarray:
            directions = np.eye(len(block.reads)) if self._goes_by_predictor else by_theta[block.reads]
            changes = [
                block.gather @ change.T for change, _ in self._changes(block, predictors, barrier, directions)
            ]
            return np.hstack([directions[:, :0], *changes])

        half_way = np.zeros((len(by_theta), len(by_theta) if self._goes_by_predictor else len(theta)))
        for block, changes in self._each_block(of_block):
            half_way[np.ix_(block.reads, block.reads) if self._goes_by_predictor else block.reads] += changes
        hessian = by_theta.T @ (half_way @ by_theta if self._goes_by_predictor else half_way)
        return (hessian + hessian.T) / 2

    def unpooled(self, histories: Histories | None = None, role: int = HISTORY) -> Likelihood:
        """For `by_history`."""
        own = self.histories if histories is None else histories
        return Likelihood(self.space, own, self.plan, pooled=False, role=role)

    def by_history(self, theta: np.ndarray) -> ByHistory:
        """Needs a likelihood that is `unpooled`."""
        row, terms, capture = self._read_back
        outcomes = [outcome for _, (_, outcome) in self._slopes(theta, 0.0)]
        logliks = terms @ np.concatenate(
            [np.ravel(np.asarray(table)) for own in outcomes for table in own.logs]
        )
        row = row[: len(self.histories)]
        if outcomes[0].seen is None:
            return ByHistory(logliks[row], np.ones(len(row)))
        seen = np.concatenate([np.ravel(np.asarray(own.seen)) for own in outcomes])
        return ByHistory(logliks[row], seen[capture[row]])

    @property
    def _read_back(self) -> Readout:
        assert self._readout is not None, "the histories were pooled"
        return self._readout

    def scores(
        self, histories: Histories, theta: np.ndarray, role: int = EXPECTED_CATCH
    ) -> Iterator[np.ndarray]:
        """[history, coordinate], some at a time: the gradients of their log likelihoods.

        Each lot is followed by those of any abundances. An abundance has the score of the expected catch,
        since one count says nothing of its variance.
        """
        plan = (
            self.plan
            if self.method is Pass.SEGMENTS or self.shape.rows == 1
            else Plan(self.method, narrow=True)
        )
        for begin in range(0, len(histories), _HISTORIES_AT_ONCE):
            some = histories.take(slice(begin, begin + _HISTORIES_AT_ONCE))
            own = Likelihood(self.space, some, plan, pooled=False, role=role, observed=self.histories)
            plan = own.plan
            by_row = (
                own._scores_of_runs(theta) if self.method is Pass.SEGMENTS else own._scores_of_tiles(theta)
            )
            yield by_row[own._read_back.row]

    def _scores_of_tiles(self, theta: np.ndarray) -> np.ndarray:
        """Each tile is one row, so the gradient in its weights is that row's alone."""
        scores = []
        for block, (slope, _) in self._slopes(theta, 0.0):
            entries, tiles, read = block.spread.tocoo(), self.shape.tiles, len(block.reads)
            place = entries.row % tiles * read + entries.col
            by_predictor = np.bincount(place, -entries.data * slope[entries.row], tiles * read)
            is_used = block.inputs.weight[:, 0] > 0
            scores.append(by_predictor.reshape(tiles, read)[is_used] @ self.space.predictors[block.reads])
        return np.vstack(scores)

    def _scores_of_runs(self, theta: np.ndarray) -> np.ndarray:
        """Rows share their terms, so the terms are differentiated, one direction at a time."""
        by_theta, terms = self.space.predictors, self._read_back.terms.tocsc()
        scores, size = np.zeros((terms.shape[0], len(theta))), terms.shape[1] // len(self._blocks)
        for number, block in enumerate(self._blocks):
            own = terms[:, number * size : (number + 1) * size]
            changes = self._changes(block, by_theta @ theta, 0.0, by_theta[block.reads])
            scores += np.hstack([scores[:, :0], *(own @ np.hstack(tables).T for _, tables in changes)])
        return scores
