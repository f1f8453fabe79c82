"""What a reader of a fit must be told."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mrlik.design.expressions import show
from mrlik.errors import listing

if TYPE_CHECKING:
    from mrlik.inference.fit import Fit


def fit_warnings(fit: Fit) -> list[str]:
    return [*_about_the_search(fit), *_about_estimates(fit), *fit.data.notes, *fit.model.cautions(fit.data)]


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
    design, status = fit.design, fit._reals.status
    if aliased := np.flatnonzero(
        ~fit._solution.basis.any(axis=1) & design.entries.coefficient.any(axis=0)
    ).tolist():
        names = listing(design.beta_names[column] for column in aliased)
        yield f"Set to 0, because earlier columns of the design matrix already give the same: {names}."
    for word, meaning in (
        ("confounded", "Confounded (these data do not determine them, so do not use their estimates)"),
        ("boundary", "On a boundary (no SE; use a profile interval)"),
    ):
        if (status == word).any():
            rows = design.labels[status[design.labels.index] == word].to_dict("index")
            yield from [f"{meaning}: {listing(map(_described, rows, rows.values()), 20)}."] if rows else []


def _described(index: int, row: dict[str, object]) -> str:
    labels = [
        f"{name}={show(value)}" for name, value in row.items() if name != "parameter" and value is not None
    ]
    return f"{row['parameter']}[{' '.join(labels) or index + 1}]"
