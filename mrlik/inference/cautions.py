"""What a reader of a fit must be told."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrlik.design.expressions import show
from mrlik.design.links import IDENTITY, LOG
from mrlik.design.simplex import set_members
from mrlik.errors import listing

if TYPE_CHECKING:
    from mrlik.inference.fit import Fit

_CUTOFF_95 = 3.841
_NOTHING_LEFT = 1e-5
_UNDERFLOWING = 1e-100
"""The second derivative of a power of so small a number is near the largest that a computer can hold."""
_STATUS_WARNINGS = {
    "confounded": "Confounded (these data do not determine them, so do not use their estimates)",
    "boundary": "On a boundary (no SE; use a profile interval)",
    "invalid": "Out of range at the mean covariates (the link does not keep them within it)",
}


def fit_warnings(fit: Fit) -> list[str]:
    return [
        *fit._notes,
        *_about_the_search(fit),
        *_about_estimates(fit),
        *_about_constraints(fit),
        *_about_derived(fit),
        *_about_the_unit_of_time(fit),
        *fit.data.notes,
        *fit.design.notes,
        *fit.model.cautions(fit.data),
    ]


def _about_the_search(fit: Fit) -> Iterator[str]:
    solution = fit._solution
    if not fit.converged:
        yield (
            "The optimiser did not converge, so no figure here can be relied on. Simplify the model, "
            "or try more starts."
        )
    if len(solution.optima) > 1:
        values = listing((f"{value:.2f}" for value in fit.optima.neg2loglik), 5)
        starts, reached = sum(count for _, count in solution.optima), solution.optima[0][1]
        advice = " A better one may exist; try more starts." if reached < 3 else ""
        if 2 * (solution.optima[0][0] - solution.optima[1][0]) < _CUTOFF_95 * fit.chat:
            advice += " The second fits nearly as well, and no SE or interval here allows for it."
        yield (
            f"The likelihood has several optima (-2logL {values}); "
            f"{reached} of {starts} starts reached the best.{advice}"
        )
    if not solution.rank_is_clear:
        yield f"The parameter count ({fit.rank}) is not clear-cut: some parameter is only just identifiable."
    if fit.npar != fit.rank:
        yield (
            f"The parameter count is overridden: AICc uses {fit.npar}, "
            f"and the structural count is {fit.rank}."
        )
    if math.isinf(fit.aicc):
        yield f"AICc is not defined for {fit.npar} parameters and an effective sample size of {fit.n_eff:g}."


def _about_estimates(fit: Fit) -> Iterator[str]:
    design, (labels, estimates) = fit.design, fit._listed_reals
    if aliased := np.flatnonzero(
        ~fit._solution.basis.any(axis=1) & design.entries.coefficient.any(axis=0)
    ).tolist():
        names = listing(design.beta_names[column] for column in aliased)
        yield f"Set to 0, because earlier columns of the design matrix already give the same: {names}."
    for status, meaning in _STATUS_WARNINGS.items():
        if (chosen := estimates.status == status).any():
            yield f"{meaning}: {_described(labels[chosen])}."


def _about_constraints(fit: Fit) -> Iterator[str]:
    """A constraint among several parameters can bind while each of them is inside its own range."""
    design, reals = fit.design, fit._reals
    binding = []
    members = set_members(design.parameters, design.indices)
    estimated = np.append(reals.status == "ok", False)[members]
    full = (np.append(reals.value, 0)[members].sum(axis=1) > 1 - _NOTHING_LEFT) & estimated.any(axis=1)
    if full.any():
        labels = design.labels.loc[np.unique(members[full][estimated[full]])]
        binding.append(f"{_described(labels)} leave nothing for the share that is got by subtraction")
    if _has_other_walls(fit) and design.model.has_slack:
        binding.append(design.model.constraint)
    elif _has_other_walls(fit) and not binding:
        binding.append("a parameter is at the end of its range for the animals with extreme covariates")
    for constraint in binding:
        yield f"A constraint binds, so the fit is on a boundary, which the SEs take as known: {constraint}."


def _has_other_walls(fit: Fit) -> bool:
    """Whether there are more walls than the links and the parameters at 0 or 1 account for."""
    reals = fit._reals
    at_own_bound = ~np.isnan(reals.bound) & reals.jacobian.any(axis=1)
    walled_by_link = at_own_bound & np.isin(fit.design.link, (IDENTITY, LOG)) & (reals.scale == "probability")
    return fit._solution.walls.shape[1] > np.count_nonzero(walled_by_link)


def _about_derived(fit: Fit) -> Iterator[str]:
    # A regular fit is spared the work: nothing derived from it can be infinite.
    for labels, estimates in (fit._listed_reals, *([] if fit._is_regular else [fit._derived])):
        if estimates.infinite.any():
            yield (
                "Infinite (the likelihood goes on rising as they grow, so the estimate is only where the "
                f"search stopped): {_described(labels[estimates.infinite])}."
            )


def _about_the_unit_of_time(fit: Fit) -> Iterator[str]:
    design, values = fit.design, fit._reals.value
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
