"""The likelihood of some histories as a function of the optimiser's coordinates."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mrlik.chains.histories import Histories
from mrlik.design.design import Design
from mrlik.engine.abundance import ABUNDANCE, CAPTURE, EXPECTED_CATCH, HISTORY, entrants_of, has_abundance
from mrlik.engine.blocks import Block
from mrlik.engine.calls import Calls, Slope
from mrlik.engine.objective import Value
from mrlik.engine.packed import Readout
from mrlik.engine.packing import Pass, Plan, pack
from mrlik.engine.space import Space
from mrlik.engine.stacked import Stack

_LEAST_SAMPLE, _SAMPLE_PER_BETA = 2_000, 30
"""Animals enough that a sample's Hessian is near the whole's."""
_ROWS_WORTH_SAMPLING, _LEAST_SAVING = 8_000, 3
"""A sample is taken only from this many rows, and only if it is this many times smaller."""
_WORTH_A_PROBE, _NEARBY = 16, 1e-3
"""From so many coordinates, a gradient this far away finds the directions that a block can skip."""
_FOR_A_DECOMPOSITION = 0.2
"""What the eigenvectors of a Hessian cost, for the cube of its size."""
_HISTORIES_AT_ONCE, _EVENTS_AT_ONCE = 4_000, 500_000
"""Scores are made for no more than these together, which keeps memory flat."""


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
        self.method, self.structure, packed = pack(space, entrants, plan or Plan(), pooled)
        self.shape, self._blocks, self._readout = packed.shape, packed.blocks, packed.readout
        self.calls = Calls(self.structure, self.shape, self._blocks)

    @classmethod
    def of(cls, design: Design, histories: Histories | None = None) -> Likelihood:
        """The likelihood of a design's own data. Give their `histories` if they are already encoded."""
        histories = design.encode() if histories is None else histories
        return cls(Space(design, histories), histories)

    @cached_property
    def without_effects(self) -> Likelihood:
        """With every random effect at 0, on the same kernels. The blocks too, unless fewer will now do."""
        space = self.space.without_effects
        if space is self.space:
            return self
        if len(self._blocks) > 1 and not np.array_equal(space.stand_in, self.space.stand_in):
            return Likelihood(space, self.histories, self.plan)
        fixed = copy.copy(self)
        fixed.space = space
        for of_the_space in ("sample", "hessian_cost"):
            vars(fixed).pop(of_the_space, None)
        return fixed

    @property
    def plan(self) -> Plan:
        return Plan(self.method, self.shape)

    @property
    def gradient_cost(self) -> float:
        """In the numbers of `engine.shapes`."""
        return len(self._blocks) * self.shape.cost

    @cached_property
    def hessian_cost(self) -> float:
        """With its decomposition."""
        size = self.space.size
        return self.gradient_cost * size + _FOR_A_DECOMPOSITION * size**3

    @cached_property
    def sample(self) -> Likelihood | None:
        """A random part of a large data set, weighted up, whose Hessian is a cheap guide to the whole's."""
        size = max(_LEAST_SAMPLE, _SAMPLE_PER_BETA * self.space.size)
        if has_abundance(self.space.design) or self.calls.n_rows < max(
            _ROWS_WORTH_SAMPLING, _LEAST_SAVING * size
        ):
            return None
        freq = self.histories.freq
        chosen = np.random.default_rng(0).choice(len(freq), size, p=freq / freq.sum())
        return Likelihood(
            self.space, self.histories.take(chosen, freq=np.full(size, freq.sum() / size)), self.plan
        )

    @np.errstate(all="ignore")
    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        here = self.value_from(self.calls.slopes(self.space.predictors @ theta, barrier), barrier)
        return replace(here, gradient=here.gradient @ self.space.predictors)

    @np.errstate(all="ignore")
    def value_from(self, slopes: Iterable[tuple[Block, Slope]], barrier: float = 0.0) -> Value:
        """With its gradient in the predictors."""
        totals, gradient = np.zeros(2), np.zeros(len(self.space.by_fixed))
        for block, (slope, outcome) in slopes:
            gradient[block.reads] += block.gather @ slope
            totals += np.asarray(outcome.totals)
        loglik, log_barrier = totals.tolist()
        valid = math.isfinite(log_barrier)
        usable = valid and math.isfinite(loglik) and np.isfinite(gradient).all()
        objective = barrier / self.calls.n_rows * log_barrier - loglik if usable else np.inf
        return Value(objective, gradient, loglik, valid)

    def _mattering(self, block: Block, predictors: np.ndarray, size: int) -> np.ndarray:
        """Those of a block's predictors on which its terms depend, as those before its first release do not.

        A slope that is exactly 0 at a random point nearby is 0 all around, so its row of the Hessian is too.
        """
        if self.space.needs_barrier or len(self._blocks) == 1 or size < _WORTH_A_PROBE:
            return np.arange(len(block.reads))
        nearby = predictors + np.random.default_rng(0).uniform(-_NEARBY, _NEARBY, len(predictors))
        return np.flatnonzero(abs(block.gather) @ np.abs(self.calls.slope(block, nearby).gradient) != 0)

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        return self.hessian_at(self.space.predictors @ theta, self.space.predictors, barrier)

    @np.errstate(all="ignore")
    def hessian_at(self, predictors: np.ndarray, by_theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        """In the coordinates of `by_theta`, which is [predictor, coordinate].

        A block is differentiated along those, or along its predictors if they are fewer.
        """

        def along(block: Block, directions: np.ndarray) -> np.ndarray:
            changes = self.calls.changes(block, predictors, directions, barrier)
            return np.hstack([directions[:, :0], *(block.gather @ some.gradient.T for some in changes)])

        @np.errstate(all="ignore")
        def of_block(block: Block) -> np.ndarray:
            own = self._mattering(block, predictors, by_theta.shape[1])
            if len(own) >= by_theta.shape[1]:
                return along(block, by_theta[block.reads])
            one_each = np.arange(len(block.reads))[:, None] == own
            return along(block, one_each.astype(float)) @ by_theta[block.reads[own]]

        half_way = np.zeros(by_theta.shape)
        for block, changes in self.calls.each_block(of_block):
            half_way[block.reads] += changes
        hessian = by_theta.T @ half_way
        return (hessian + hessian.T) / 2

    def stacked(self) -> Stack:
        """Its blocks as one JAX program takes them, as a function of the betas."""
        return Stack.of(self._blocks, self.space.predictors @ self.space.to_theta)

    def unpooled(self, histories: Histories | None = None, role: int = HISTORY) -> Likelihood:
        """For `by_history`."""
        own = self.histories if histories is None else histories
        return Likelihood(self.space, own, self.plan, pooled=False, role=role)

    def of_captures(self, histories: Histories) -> Likelihood:
        """For the `seen` of `by_history` alone, in whichever role needs no further kernel."""
        role = CAPTURE if self.method is Pass.SEGMENTS and self.space.design.model.given_capture else HISTORY
        return self.unpooled(histories, role)

    def by_history(self, theta: np.ndarray) -> ByHistory:
        """Needs a likelihood that is `unpooled`."""
        row, terms, capture = self._read_back
        outcomes = [outcome for _, (_, outcome) in self.calls.slopes(self.space.predictors @ theta)]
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
        has_own_terms = self.method is Pass.SEGMENTS or self.shape.rows == 1
        plan = self.plan if has_own_terms else Plan(self.method, narrow=True)
        at_once = min(_HISTORIES_AT_ONCE, _EVENTS_AT_ONCE // histories.events.shape[1])
        for begin in range(0, len(histories), at_once):
            some = histories.take(slice(begin, begin + at_once))
            own = Likelihood(self.space, some, plan, pooled=False, role=role, observed=self.histories)
            plan = own.plan
            yield own.own_scores(theta)

    def own_scores(self, theta: np.ndarray) -> np.ndarray:
        """One lot of `scores`. The histories must not be pooled, and must be in runs or one to a tile."""
        by_row = self._scores_of_runs(theta) if self.method is Pass.SEGMENTS else self._scores_of_tiles(theta)
        return by_row[self._read_back.row]

    def _scores_of_tiles(self, theta: np.ndarray) -> np.ndarray:
        """Each tile is one row, so the gradient in its weights is that row's alone."""
        by_theta, tiles, n_rows = self.space.predictors, self.shape.tiles, 0
        values, rows, columns = [], [], []
        for block, (slope, _) in self.calls.slopes(by_theta @ theta):
            (moving,) = np.nonzero(slope)
            entries = block.spread[moving].tocoo()
            weight = moving[entries.row]
            values.append(-entries.data * slope[weight])
            rows.append(n_rows + weight % tiles)
            columns.append(block.reads[entries.col])
            n_rows += tiles
        places = np.concatenate(rows), np.concatenate(columns)
        return csr_array((np.concatenate(values), places), shape=(n_rows, len(by_theta))) @ by_theta

    def _scores_of_runs(self, theta: np.ndarray) -> np.ndarray:
        """Rows share their terms, so the terms are differentiated, one direction at a time."""
        by_theta, terms = self.space.predictors, self._read_back.terms.tocsc()
        scores, size = np.zeros((terms.shape[0], len(theta))), terms.shape[1] // len(self._blocks)
        for number, block in enumerate(self._blocks):
            own = terms[:, number * size : (number + 1) * size]
            changes = self.calls.changes(block, by_theta @ theta, by_theta[block.reads])
            scores += np.hstack([scores[:, :0], *(own @ np.hstack(tables).T for _, tables in changes)])
        return scores
