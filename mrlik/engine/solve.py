"""From a likelihood to its solution: search, settle the optimum, invert the information, count parameters."""

import logging
from concurrent.futures import Executor

import numpy as np

from mrlik import progress
from mrlik.engine.abundance import has_abundance
from mrlik.engine.class_order import with_classes_in_order
from mrlik.engine.information import Information, information_at, is_clearly_regular, polished
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Optimum
from mrlik.engine.rank import Rank, structural_rank
from mrlik.engine.search import search
from mrlik.engine.solution import Solution
from mrlik.engine.space import Space
from mrlik.engine.starts import Start

_log = logging.getLogger(__name__)


def solve(likelihood: Likelihood, start: Start, starts: int | None, executor: Executor | None) -> Solution:
    space = likelihood.space
    best, optima = search(likelihood, start.theta, starts, executor, start.stated)
    progress.stage("standard errors")
    best = polished(likelihood, with_classes_in_order(likelihood, best))
    information = information_at(likelihood, best)
    if _proves_full_rank(space, best, information):
        _log.debug("the information has full rank, so nothing is counted")
        rank = Rank(space.size, ridges=np.zeros((space.size, 0)), is_clear=True)
    else:
        progress.stage("counting the parameters")
        rank = structural_rank(likelihood, start.generic)
    return Solution(
        theta=best.theta,
        basis=space.basis,
        covariance=information.covariance,
        flat=information.flat,
        generic=start.generic,
        ridges=rank.ridges,
        loglik=best.loglik,
        converged=best.converged,
        constraint_binds=information.constraint_binds,
        rank=rank.npar,
        rank_is_clear=rank.is_clear,
        optima=tuple(optima),
    )


def _proves_full_rank(space: Space, best: Optimum, information: Information) -> bool:
    """Information of full rank at an interior optimum does, which spares most fits the counting."""
    if has_abundance(space.design):  # its term can bend a ridge slightly without identifying it
        return False
    if not best.converged or information.flat.size or information.constraint_binds:
        return False
    return not space.is_near_boundary(best.theta) and is_clearly_regular(information.covariance)


def has_true_rank(likelihood: Likelihood, solution: Solution) -> bool:
    """For `specs.migration`: whether a stored count holds. Only a full one can have skipped the counting."""
    if solution.spread or solution.rank < len(solution.theta) or is_clearly_regular(solution.covariance):
        return True
    return structural_rank(likelihood, Start.of(likelihood).generic).npar == solution.rank
