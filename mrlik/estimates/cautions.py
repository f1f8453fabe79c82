"""What a reader of a fit must be told."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.design.design import Design
from mrlik.design.links import IDENTITY, LOG
from mrlik.design.simplex import set_members
from mrlik.engine.solution import TIMES_TO_REACH_THE_BEST
from mrlik.errors import listing
from mrlik.estimates.confidence import UNCHECKED, UNCHECKED_ADVICE
from mrlik.estimates.hidden_states import chance_of_the_last_state
from mrlik.estimates.random_cautions import about_random_effects
from mrlik.estimates.result import Result
from mrlik.text import show

_NOTHING_LEFT = 1e-5
"""A probability that the optimiser has taken as near to 0 as it will."""
_NOTHING_CUT_OFF = 1e-5
_UNDERFLOWING = 1e-100
"""The second derivative of a power of so small a number is near the largest that a computer can hold."""
_STATUS_WARNINGS = {
    "confounded": "Confounded (these data do not determine them, so do not use their estimates)",
    "boundary": "On a boundary (no SE, and so no Wald interval)",
    "invalid": "Out of range at the mean covariates (the link does not keep them within it)",
}


def fit_warnings(result: Result) -> list[str]:
    return [
        *result.notes,
        *_about_the_search(result),
        *_about_estimates(result),
        *about_random_effects(result),
        *_about_constraints(result),
        *_about_infinities(result),
        *_about_truncation(result),
        *_about_the_unit_of_time(result),
        *result.design.notes_on_the_data,
        *result.design.notes,
        *_about_the_data(result.design),
    ]


def warnings_with_tables(result: Result, tables: Iterable[pd.DataFrame]) -> list[str]:
    """`fit_warnings` computes no interval, so what is to be said of those is read from the tables."""
    is_unchecked = any((table["ci_method"] == UNCHECKED).any() for table in tables)
    return [*fit_warnings(result), *([UNCHECKED_ADVICE] if is_unchecked else [])]


def warnings_about_the_likelihood(result: Result) -> list[str]:
    """Those that hold however the parameters are estimated, and so for a posterior too."""
    design = result.design
    return [*_about_truncation(result), *design.notes_on_the_data, *design.notes, *_about_the_data(design)]


def _about_the_search(result: Result) -> Iterator[str]:
    solution = result.solution
    if not result.converged:
        yield (
            "The optimiser did not converge, so no figure here can be relied on. Simplify the model, "
            "or try more starts."
        )
    if len(solution.optima) > 1:
        values = listing((f"{value:.2f}" for value in result.optima.neg2loglik), 5)
        starts, reached = sum(count for _, count in solution.optima), solution.optima[0][1]
        advice = " A better one may exist; try more starts." if reached < TIMES_TO_REACH_THE_BEST else ""
        if 2 * (solution.optima[0][0] - solution.optima[1][0]) < result.confidence.z**2 * result.chat:
            advice += " The second fits nearly as well, and no SE or interval here allows for it."
        yield (
            f"The likelihood has several optima (-2logL {values}); "
            f"{reached} of {starts} starts reached the best.{advice}"
        )
    if not solution.rank_is_clear:
        yield (
            f"The parameter count ({result.rank}) is not clear-cut: some parameter is only just identifiable."
        )
    if result.npar != result.rank:
        yield (
            f"The parameter count is overridden: AICc uses {result.npar}, "
            f"and the structural count is {result.rank}."
        )
    if math.isinf(result.aicc):
        yield (
            f"AICc is not defined for {result.npar} parameters "
            f"and an effective sample size of {result.n_eff:g}."
        )


def _about_estimates(result: Result) -> Iterator[str]:
    design, (labels, estimates) = result.design, result.listed_reals
    aliased = np.flatnonzero(~result.solution.basis.any(axis=1) & design.entries.coefficient.any(axis=0))
    if aliased.size:
        names = listing(design.beta_names[column] for column in aliased)
        yield f"Set to 0, because earlier columns of the design matrix already give the same: {names}."
    for status, meaning in _STATUS_WARNINGS.items():
        if (chosen := estimates.status == status).any():
            yield f"{meaning}: {_described(labels[chosen])}."


def _about_constraints(result: Result) -> Iterator[str]:
    """A constraint among several parameters can bind while each of them is inside its own range."""
    design, reals = result.design, result.reals
    binding = []
    members = set_members(design.parameters, design.indices)
    estimated = np.append(reals.status == "ok", False)[members]
    full = (np.append(reals.value, 0)[members].sum(axis=1) > 1 - _NOTHING_LEFT) & estimated.any(axis=1)
    if full.any():
        labels = design.labels.loc[np.unique(members[full][estimated[full]])]
        binding.append(f"{_described(labels)} leave nothing for the share that is got by subtraction")
    if _binds_otherwise(result) and design.model.extras.constraint:
        binding.append(design.model.extras.constraint.when_binding)
    elif _binds_otherwise(result) and not binding:
        binding.append("a parameter is at the end of its range for the animals with extreme covariates")
    for constraint in binding:
        yield f"A constraint binds, so the fit is on a boundary, which the SEs take as known: {constraint}."


def _binds_otherwise(result: Result) -> bool:
    """Whether more constraints bind than the links and the parameters at 0 or 1 account for."""
    reals = result.reals
    at_own_bound = ~np.isnan(reals.bound) & reals.jacobian.any(axis=1)
    held_by_link = (
        at_own_bound & np.isin(result.design.link, (IDENTITY, LOG)) & (reals.scale == "probability")
    )
    return result.solution.binding.shape[1] > np.count_nonzero(held_by_link)


def _about_infinities(result: Result) -> Iterator[str]:
    tables = [result.listed_reals]
    if not result.is_regular:  # a regular fit is spared the work: nothing derived from it can be infinite
        tables.append(result.listed_derived)
    for labels, estimates in tables:
        if estimates.infinite.any():
            yield (
                "Infinite (the likelihood goes on rising as they grow, so the estimate is only where the "
                f"search stopped): {_described(labels[estimates.infinite])}."
            )


def _about_truncation(result: Result) -> Iterator[str]:
    truncation = result.model.extras.truncation
    if truncation and (chance := chance_of_the_last_state(result)) > _NOTHING_CUT_OFF:
        yield (
            "The likelihood cuts a count off at a number that it reaches with a chance of up to "
            f"{chance:.2g}, so the estimates may be biased. {truncation.advice}"
        )


def _about_the_unit_of_time(result: Result) -> Iterator[str]:
    design, values = result.design, result.reals.value
    extreme = (values < _UNDERFLOWING) | (values > 1 / _UNDERFLOWING)
    ordinary_over_a_gap = (design.typical_gaps < 1) & (design.over_typical_gaps(values) > _NOTHING_LEFT)
    if (extreme & ordinary_over_a_gap).any():
        yield (
            "The unit of time is so much longer than the intervals that a rate per unit time is at the "
            "limit of the arithmetic, and the fit cannot be relied on. Give the intervals in a shorter unit."
        )


def _described(labels: pd.DataFrame) -> str:
    """Rows of a table of real or derived quantities, in words."""
    described = []
    for row in labels.to_dict("records"):
        name, index = row.pop(labels.columns[0]), row.pop("index", None)
        words = " ".join(f"{key}={show(value)}" for key, value in row.items() if value is not None) or index
        described.append(f"{name}[{words}]" if words else name)
    return listing(described, 20)


def _about_the_data(design: Design) -> Iterator[str]:
    data, study = design.data, design.study
    if max(data.periods) > 1 and max(study.periods) == 1:
        yield (
            "Some intervals are 0, so survival across them is taken as 1. For one occasion to each "
            "primary period use data.pool_periods(), or else a robust family."
        )
    if data.kind == "animals" and sum(study.periods) == data.n_occasions and _looks_paired(data):
        yield (
            "These histories look like live-dead pairs: none begins in an even column, or goes on after "
            "one. If they are, every figure here is wrong: use recovery, known_fate or live_dead."
        )
    if design.model.extras.cautions:
        yield from design.model.extras.cautions(data)


def _looks_paired(data: Data) -> bool:
    dead = data.events[:, 1::2] > 0
    if data.n_occasions % 2 or data.summary or (data.first % 2).any() or len(np.unique(data.first)) < 2:
        return False
    found_dead = dead.any(axis=1)
    return bool(found_dead.any() and (data.last == 2 * dead.argmax(axis=1) + 1)[found_dead].all())
