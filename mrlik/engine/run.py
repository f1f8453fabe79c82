"""The way into the engine: lay a model out on data, and solve the design."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from mrlik import progress
from mrlik.data.encounters import Data
from mrlik.design.build import build_design
from mrlik.design.covariates import doubtful_features
from mrlik.design.design import Design
from mrlik.design.family import Family
from mrlik.design.values import stated_start
from mrlik.engine.chain_check import notes_on_the_chain
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.missing import check_missing, refuse_those_used
from mrlik.engine.mixed import check_links, with_random_effects
from mrlik.engine.solution import Solution
from mrlik.engine.solve import solve
from mrlik.engine.starts import Start
from mrlik.engine.threads import one_blas_thread
from mrlik.errors import MrlikError, listing


def lay_out(model: Family, data: Data, fitted: Design | None = None) -> Design:
    """`build_design`, and the checks that come after it. Most designs pass them without JAX."""
    with progress.shown(model.name, "laying out the design"):
        design = build_design(model, data, fitted)
    stated_start(design)  # refuses a mistake in it before anything is fitted
    check_links(design)
    histories = design.encode()
    if doubtful_features(design, histories).any():
        design = replace(design, notes=(*design.notes, *check_missing(design, histories)))
    if not model.chain.__module__.startswith("mrlik."):
        design = replace(design, notes=(*design.notes, *notes_on_the_chain(design, histories)))
    if model.extras.check:
        model.extras.check(design)
    return design


@one_blas_thread()
def solve_design(design: Design, starts: int | None = None, executor: Executor | None = None) -> Solution:
    """The maximum likelihood solution, from `starts` starting points or as many as seem called for."""
    with progress.shown(design.model.name, "preparing the likelihood"):
        likelihood = Likelihood.of(design)
        likelihood.calls.compile_side_by_side()
        start = Start.of(likelihood)
        _refuse_impossible(design, _impossible(likelihood, start))
        solution = solve(likelihood.without_effects, start, starts, executor)
        if design.random_terms:
            solution = with_random_effects(likelihood, solution, start, starts)
        # A value too remote to matter at the generic point can matter where animals live longer.
        refuse_those_used(likelihood, solution.theta)
    return solution


def checked_likelihood(design: Design) -> Likelihood:
    """For a caller that fits nothing. It refuses the data that a fit would."""
    histories = design.encode()
    likelihood = Likelihood.of(design, histories)
    _refuse_impossible(design, _impossible(likelihood, Start.of(likelihood)))
    if doubtful_features(design, histories).any():
        solve_design(design)  # some missing values show that they matter only at the optimum
    return likelihood


def impossible_records(design: Design) -> np.ndarray:
    """[record]: whether its history has probability zero whatever the betas."""
    likelihood = Likelihood.of(design)
    likelihood.calls.compile_side_by_side()  # the fit that follows needs both kernels
    return _impossible(likelihood, Start.of(likelihood))


def _impossible(likelihood: Likelihood, start: Start) -> np.ndarray:
    likelihood = likelihood.without_effects
    if np.isfinite(likelihood.value(start.generic).loglik):
        return np.zeros(len(likelihood.histories), bool)
    return ~np.isfinite(likelihood.unpooled().by_history(start.generic).loglik)


def _refuse_impossible(design: Design, impossible: np.ndarray) -> None:
    data = design.data
    if impossible.any():
        if fault := design.model.extras.history_format.why_impossible(data, impossible):
            raise MrlikError(
                f"{fault} Correct the data, or leave it out with --drop-impossible (drop_impossible=True)."
            )
        histories = listing(dict.fromkeys(data.histories[impossible]), 4)
        raise MrlikError(
            f"{data.place_of(np.flatnonzero(impossible))}: the model, with its fixed values, gives these "
            f"histories probability 0 ({histories}; {data.freq @ impossible:g} animals). "
            "Correct the data or the model, or leave them out with --drop-impossible (drop_impossible=True)."
        )
