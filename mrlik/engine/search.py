"""Finding the best optimum: one start, and more wherever its result is in doubt.

1. The optimiser runs from the usual start.
2. That result decides how many further starts to make (`_starts_called_for`). It gets none if it
   converged away from any boundary, no covariate's slope is vague, and the family is not `multimodal`.
3. They are made in batches, each start only roughly. One that beats the best so far is finished precisely,
   and so is one that seems to have found another optimum.
4. If starts have ended at different optima, more are added until the best has been reached several times.

The starts are seeded and the batches fixed, so the result is the same on any number of workers.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial

import numpy as np

from mrlik import progress
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Optimum
from mrlik.engine.optimise import ROUGH_TOLERANCE, explore, maximise
from mrlik.engine.solution import TIMES_TO_REACH_THE_BEST
from mrlik.engine.starts import backtrack
from mrlik.engine.threads import in_threads
from mrlik.workers import run_all

_log = logging.getLogger(__name__)

SAME_OPTIMUM = 5e-3
"""Log likelihoods closer than this are taken for one optimum."""

_BATCH = 4
"""Starts that run side by side. It is fixed, so that the result does not depend on the workers."""
_NEAR_SPREADS = (0.7, 1.5, 1.0, 2.0)
"""Logits by which the starts of the first batch scatter about the usual one."""
_FAR_SPREADS = ((3.5, 3.0, 4.0, 3.5), (3.5, 3.0, 1.5, 3.5))
"""Those of the later batches, even and odd. Other optima mostly have some estimates on a boundary."""
_WORST_START_FACTOR, _WORST_START_MARGIN = 10, 1000
"""A start whose objective is past that multiple of the usual start's, plus this, is close to underflow."""

_MOST_STARTS = 1 + 10 * _BATCH
"""Bounds the time spent on a likelihood with very many optima. The user may ask for more."""
_BATCHES_IF_SEVERAL_OPTIMA = 3
"""At least so many in all, and so many more after each improvement."""
_BETAS_PER_BATCH, _MOST_BATCHES_FOR_SLOPES = 16, 8
"""A doubtful optimum with individual covariates gets one more batch for so many betas, up to so many."""
_BATCHES_BY_SLOPE_SE = {0.2: 3, 0.35: 10}
"""Where a covariate's slope has more than that SE, in logits for one SD of it, so many batches are made."""
_CHEAP_HESSIAN, _SMALL_STUDY = 4e7, 1.25e5
"""Those batches are made only if they take no more than a few seconds: if a Hessian costs no more than the
first, or the rows times the occasions times the betas come to no more than the second.
"""
_NO_CURVATURE = 1e-6
"""Stands in for a smaller one, so that a slope on a ridge has a large SE and not an infinite one."""


def search(
    likelihood: Likelihood,
    start: np.ndarray,
    starts: int | None,
    executor: Executor | None = None,
    stated: np.ndarray | None = None,
) -> tuple[Optimum, list[tuple[float, int]]]:
    """The best optimum, and the `distinct_optima`. Given a number of `starts`, it makes exactly those.

    A point that the user `stated` is one of them. It adds to the automatic ones, and so can do no harm.
    """
    progress.stage("start 1")
    state = _Search(likelihood, stated if stated is not None and starts == 1 else start, executor)
    is_doubtful = state.is_doubtful
    wanted = starts or _starts_called_for(likelihood, state.best, is_doubtful)
    _log.debug(
        "first start: logL %.6f, doubtful %s; %d starts wanted", state.best.loglik, is_doubtful, wanted
    )
    if stated is not None and starts != 1:
        state.climb_from(stated)
        wanted += 0 if starts else 1
    while state.made < wanted and likelihood.space.size:
        progress.stage(f"starts {state.made + 1}-{min(state.made + _BATCH, wanted)} of {wanted}")
        improved = state.make_batch(wanted - state.made)
        if not starts and len(distinct_optima(state.logliks)) > 1:
            wanted = _starts_among_several_optima(state, wanted, improved)
        _log.debug("%d of %d starts made: best logL %.6f", state.made, wanted, state.best.loglik)
    return state.best, distinct_optima(state.logliks)


class _Search:
    """The starts made so far. Creating it makes the first."""

    def __init__(self, likelihood: Likelihood, start: np.ndarray, executor: Executor | None) -> None:
        self.likelihood, self.start, self.executor = likelihood, start, executor
        self.rng = np.random.default_rng(1)
        self.best = maximise(likelihood, start)
        self.made = 1
        self.logliks = [self.best.loglik] if self.best.converged else []
        """Where each start that converged ended."""

    @property
    def is_doubtful(self) -> bool:
        """Near a boundary the gradient vanishes whether or not there is a better point inside."""
        return not self.best.converged or self.likelihood.space.is_near_boundary(self.best.theta)

    def climb_from(self, theta: np.ndarray) -> None:
        end = maximise(self.likelihood, theta)
        self.made += 1
        self.logliks += [end.loglik] if end.converged else []
        least_gain = ROUGH_TOLERANCE if self.best.converged or not end.converged else -ROUGH_TOLERANCE
        if end.loglik > self.best.loglik + least_gain:
            self.best = end

    def make_batch(self, most: int) -> bool:
        """Make up to `most` more starts, and say whether one of them improved on the best."""
        batch = [backtrack(self.start, step, self._is_usable) for step in self._next_steps()[:most]]
        self.made += len(batch)
        _log.debug("starts up to number %d, each a rough run:", self.made)
        ends = list(self._confirmed(self._explore(batch)))
        leader = max(ends, key=lambda end: end.loglik)
        improved = leader.loglik > self.best.loglik + ROUGH_TOLERANCE
        as_good = leader.loglik > self.best.loglik - ROUGH_TOLERANCE
        if improved or (as_good and leader.converged and not self.best.converged):
            self.best = maximise(self.likelihood, leader.theta, resume=True)
        for end in ends:
            if end.converged:  # a new best is counted where finishing took it, so that it counts as reached
                self.logliks.append(self.best.loglik if improved and end is leader else end.loglik)
        return improved

    def _confirmed(self, ends: Sequence[Optimum]) -> Iterator[Optimum]:
        """A rough run can stall on a long slope. So the first to end at each lower level is finished."""
        levels = list(self.logliks)
        for end in ends:
            is_new = all(abs(end.loglik - level) >= SAME_OPTIMUM for level in levels)
            if end.converged and is_new and end.loglik < self.best.loglik:
                finished = maximise(self.likelihood, end.theta, resume=True)
                levels.append(finished.loglik)
                yield finished
            else:
                yield end

    def _next_steps(self) -> list[np.ndarray]:
        """From the usual start to each start of the next batch."""
        space, batches_made = self.likelihood.space, self.made // _BATCH
        spreads = _FAR_SPREADS[batches_made % 2] if batches_made else _NEAR_SPREADS
        steps = [space.random_step(self.rng, spread) for spread in spreads]
        if self.is_doubtful:
            # The likeliest better optimum is the present one with its boundary estimates back inside.
            to_inside = space.pulled_back(self.best.theta) - self.start
            steps[0] = to_inside + steps[0] if batches_made else to_inside
        return steps

    @cached_property
    def _worst_objective(self) -> float:
        return _WORST_START_FACTOR * abs(self.likelihood.value(self.start).objective) + _WORST_START_MARGIN

    def _is_usable(self, theta: np.ndarray) -> bool:
        return self.likelihood.value(theta).objective < self._worst_objective

    def _explore(self, batch: Sequence[np.ndarray]) -> list[Optimum]:
        work = partial(explore, self.likelihood, self.best)
        if self.executor is None and self.likelihood.shape.is_large:
            return list(in_threads(work, batch))
        return run_all(work, batch, self.executor)


def _starts_called_for(likelihood: Likelihood, first: Optimum, is_doubtful: bool) -> int:
    space = likelihood.space
    batches = int(is_doubtful) + int(space.design.model.multimodal)
    if is_doubtful and space.design.covariates:
        # Each slope that can run off in either direction doubles the number of optima.
        batches = min(batches + space.size // _BETAS_PER_BATCH, _MOST_BATCHES_FOR_SLOPES)
    return 1 + _BATCH * max(batches, _batches_for_vague_slopes(likelihood, first))


def _batches_for_vague_slopes(likelihood: Likelihood, first: Optimum) -> int:
    """Where the data barely determine a slope, phi and p can trade its effect, each trade an optimum."""
    study_size = likelihood.calls.n_rows * likelihood.histories.events.shape[1] * likelihood.space.size
    if not first.converged or (likelihood.hessian_cost > _CHEAP_HESSIAN and study_size > _SMALL_STUDY):
        return 0
    curvatures, axes = np.linalg.eigh(first.hessian)
    variances = (likelihood.space.slopes @ axes) ** 2 @ (1 / np.maximum(curvatures, _NO_CURVATURE))
    largest_se = np.sqrt(variances.max(initial=0))
    return max((batches for se, batches in _BATCHES_BY_SLOPE_SE.items() if largest_se > se), default=0)


def _starts_among_several_optima(state: _Search, wanted: int, improved: bool) -> int:
    times_reached = sum(loglik > state.best.loglik - SAME_OPTIMUM for loglik in state.logliks)
    if improved:
        more_batches = _BATCHES_IF_SEVERAL_OPTIMA
    elif times_reached < TIMES_TO_REACH_THE_BEST:
        more_batches = 1
    else:
        more_batches = 0
    least = max(wanted, 1 + _BATCHES_IF_SEVERAL_OPTIMA * _BATCH)
    return min(max(least, state.made + more_batches * _BATCH), _MOST_STARTS)


def distinct_optima(logliks: Sequence[float]) -> list[tuple[float, int]]:
    """Each optimum, the best first, with the number of starts that ended there."""
    optima: list[tuple[float, int]] = []
    for loglik in sorted(logliks, reverse=True):
        if optima and optima[-1][0] - loglik < SAME_OPTIMUM:
            optima[-1] = (optima[-1][0], optima[-1][1] + 1)
        else:
            optima.append((loglik, 1))
    return optima
