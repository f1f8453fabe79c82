"""Running seeded replicates, with the same results on any number of workers."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import TypeVar

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.data.options import is_count
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.optimise import maximise
from mrlik.engine.starts import valid_near, valid_start
from mrlik.errors import MrlikError
from mrlik.limits import check_limit
from mrlik.simulation.simulate import check_seed
from mrlik.workers import run_all

Outcome = TypeVar("Outcome")
Replicate = Callable[[int, np.random.Generator], Outcome]
_BATCH = 20
"""Replicates that go to a worker together, and share the cost of preparing them."""
_SHARE_OF_THE_WAY = 0.9
"""A refit starts this far from the usual start to the fit, and so inside any constraint that binds there."""
_TOLERANCE = 1e-6
"""In log likelihood: far below the Monte Carlo error."""


def check_replicates(replicates: int, seed: int, least: int) -> None:
    check_seed(seed)
    if not is_count(replicates) or replicates < least:
        raise MrlikError(f"replicates must be a whole number from {least}, not {replicates!r:.40}.")
    check_limit("replicates", replicates, "the simulation")


def _batch(prepare: Callable[[], Replicate[Outcome]], seed: int, numbers: range) -> list[Outcome | None]:
    replicate = prepare()
    results: list[Outcome | None] = []
    for number in numbers:
        try:
            results.append(replicate(number, np.random.default_rng([seed, number])))
        except (MrlikError, np.linalg.LinAlgError):
            results.append(None)
    return results


def run_replicates(
    prepare: Callable[[], Replicate[Outcome]], replicates: int, seed: int, executor: Executor | None
) -> list[Outcome | None]:
    """The result of each replicate, or None where it failed. `prepare` is called once for each batch."""
    batches = [range(begin, min(begin + _BATCH, replicates)) for begin in range(0, replicates, _BATCH)]
    done = run_all(partial(_batch, prepare, seed), batches, executor, f"batches of {_BATCH} replicates")
    return [result for batch in done for result in batch]


class Refitter:
    """Fits a fit's model to other histories of the same animals, on the kernels that it has compiled."""

    def __init__(self, parent: Likelihood, theta: np.ndarray) -> None:
        self.parent = parent
        inside = valid_start(parent)
        self.start = valid_near(
            parent, inside, _SHARE_OF_THE_WAY * (parent.space.pulled_back(theta) - inside)
        )

    def __call__(self, histories: Histories) -> tuple[Likelihood, np.ndarray]:
        likelihood = Likelihood(self.parent.space, histories, self.parent.plan)
        optimum = maximise(likelihood, self.start, _TOLERANCE)
        if not optimum.converged:
            raise MrlikError("the replicate did not converge.")
        return likelihood, optimum.theta
