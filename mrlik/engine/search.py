"""Finding the best optimum: a valid start, and more starts where the first result is in doubt."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from mrlik.design.links import FIXED
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.optimise import Optimum, explore, maximise
from mrlik.engine.threads import in_threads
from mrlik.errors import MrlikError
from mrlik.workers import run_all

SAME_OPTIMUM = 5e-3
"""Log likelihoods closer than this are taken for one optimum."""
_BATCH = 4
_MOST_STARTS = 41
_BATCHES_BY_SLOPE_SE = {0.2: 3, 0.35: 10}
"""More starts where a slope has more than this SE, in logits for one SD of its covariate."""
_SMALL_STUDY = 1e6
"""The cost of a Hessian up to which that many starts take no more than a few seconds."""
_NO_CURVATURE = 1e-6


class Search(NamedTuple):
    best: Optimum
    logliks: list[float]
    """Where each start that converged ended."""


def valid_start(likelihood: Likelihood) -> np.ndarray:
    for theta in likelihood.space.trial_starts():
        if not likelihood.space.walled or likelihood.value(theta).valid:
            return theta
    raise MrlikError(
        "no betas were found that give valid parameters. Check the fixed values, and that probabilities "
        "which must add up to at most 1 can do so; or use the default links."
    )


def valid_near(likelihood: Likelihood, inside: np.ndarray, step: np.ndarray) -> np.ndarray:
    """`inside + step`, with the step shortened until the parameters are valid."""
    for _ in range(50 if likelihood.space.walled else 0):
        if likelihood.value(inside + step).valid:
            break
        step = 0.7 * step
    return inside + step


def near_boundary(likelihood: Likelihood, theta: np.ndarray) -> bool:
    space = likelihood.space
    design = space.design
    real = design.over_typical_gaps(design.reals(design.matrix_at({}) @ (space.basis @ theta)))
    bounded = design.of_owner(lambda parameter: parameter.kind == "probability", True)
    extreme = (real < 1e-3) | (bounded & (real > 1 - 1e-3)) | (real > 1e3 * max(design.data.n_animals, 1))
    # A covariate's slope can run off while the average animal stays inside.
    return bool((extreme & (design.link != FIXED)).any()) or space.reach(theta - space.start) > 10


def _starts_called_for(likelihood: Likelihood, first: Optimum, doubtful: bool) -> int:
    design = likelihood.space.design
    batches = doubtful + design.model.multimodal
    if doubtful and design.covariates:
        # Each slope that can run off in either direction doubles the number of optima.
        batches = min(1 + design.model.multimodal + likelihood.space.size // 16, 8)
    return 1 + _BATCH * max(batches, _batches_for_vague_slopes(likelihood, first))


def _batches_for_vague_slopes(likelihood: Likelihood, first: Optimum) -> int:
    """Where the data barely determine a slope, phi and p can trade its effect, each trade an optimum."""
    space = likelihood.space
    if not first.converged or likelihood.hessian_cost > _SMALL_STUDY:
        return 0
    curvatures, axes = np.linalg.eigh(first.hessian)
    variances = (space.slopes @ axes) ** 2 @ (1 / np.maximum(curvatures, _NO_CURVATURE))
    vaguest = np.sqrt(variances.max(initial=0))
    return max((batches for se, batches in _BATCHES_BY_SLOPE_SE.items() if vaguest > se), default=0)


def _tamed(likelihood: Likelihood, start: np.ndarray, step: np.ndarray, worst: float) -> np.ndarray:
    """`start + step`, shortened until it is valid and the probabilities are far from underflow."""
    for _ in range(50):
        if likelihood.value(start + step).objective < worst:
            break
        step = 0.7 * step
    return start + step


def search(
    likelihood: Likelihood, start: np.ndarray, starts: int | None, executor: Executor | None = None
) -> Search:
    """The starts are seeded and taken in fixed batches, so the result is the same for any executor."""
    space, rng = likelihood.space, np.random.default_rng(1)
    best = maximise(likelihood, start)
    logliks, used = [best.loglik] if best.converged else [], 1
    doubtful = not best.converged or near_boundary(likelihood, best.theta)
    wanted, worst = starts or _starts_called_for(likelihood, best, doubtful), None
    while used < wanted and space.size:
        worst = worst or 10 * abs(likelihood.value(start).objective) + 1000
        back = space.pulled_back(best.theta) - start
        spreads = (0.7, 1.5, 1.0, 2.0) if used == 1 else (3.5, 3.0, 1.5 if used % 8 == 5 else 4.0, 3.5)
        steps = [space.random_step(rng, spread) for spread in spreads]
        if doubtful:
            steps[0] = back if used == 1 else back + steps[0]
        batch = [_tamed(likelihood, start, step, worst) for step in steps[: wanted - used]]
        used += len(batch)
        work = partial(explore, likelihood, best)
        threaded = executor is None and likelihood.shape.is_large
        found = list(in_threads(work, batch)) if threaded else run_all(work, batch, executor)
        leader = max(found, key=lambda optimum: optimum.loglik)
        improved = leader.loglik > best.loglik + 1e-5
        if improved or (leader.converged and not best.converged and leader.loglik > best.loglik - 1e-5):
            best = maximise(likelihood, leader.theta, resume=True)
            doubtful = not best.converged or near_boundary(likelihood, best.theta)
        logliks += [(best if one is leader and improved else one).loglik for one in found if one.converged]
        if not starts and len(distinct_optima(logliks)) > 1:
            reached = sum(loglik > best.loglik - SAME_OPTIMUM for loglik in logliks)
            more = 3 * _BATCH if improved else _BATCH if reached < 3 else 0
            wanted = min(max(wanted, 1 + 3 * _BATCH, used + more), _MOST_STARTS)
    return Search(best, logliks)


def distinct_optima(logliks: Sequence[float]) -> list[tuple[float, int]]:
    """Each optimum, the best first, with the number of starts that ended there."""
    optima: list[tuple[float, int]] = []
    for loglik in sorted(logliks, reverse=True):
        if optima and optima[-1][0] - loglik < SAME_OPTIMUM:
            optima[-1] = (optima[-1][0], optima[-1][1] + 1)
        else:
            optima.append((loglik, 1))
    return optima
