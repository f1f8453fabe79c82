"""A fit's real parameters: their estimates at any covariate values, and the rows of their table."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrlik.design.design import Design
from mrlik.design.labels import label_name
from mrlik.design.links import FIXED
from mrlik.design.simplex import set_members
from mrlik.design.totals import caught_in
from mrlik.engine.solution import Solution
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.status import Evaluation, Ranges, classify
from mrlik.estimates.traces import RealTrace

_PAST_ONE = 1e-5
"""How far above 1 a sum of probabilities must be to be more than rounding."""


def _evaluation(design: Design, trace: RealTrace, theta: np.ndarray) -> Evaluation:
    value = trace.values(theta)
    return Evaluation(value, trace.jacobian(theta), _floors(design, value))


def _floors(design: Design, reals: np.ndarray) -> np.ndarray:
    floors = np.full(len(reals), np.nan)
    for parameter in design.parameters:
        if parameter.at_least:
            own, lower = np.broadcast_arrays(
                design.indices[parameter.name], design.indices[parameter.at_least]
            )
            np.fmax.at(floors, own[own >= 0], reals[lower[own >= 0]])
    return floors


def real_ranges(design: Design) -> Ranges:
    scale = design.of_owner(
        lambda parameter: "probability" if parameter.kind == "probability" else "positive", "plain"
    )
    complement = design.of_owner(lambda parameter: parameter.interval == "complement", False)
    return Ranges(scale, caught_in(design), design.typical_gaps, complement)


def real_estimates(design: Design, solution: Solution, at: Mapping[str, Any]) -> Estimates:
    """Every real parameter, at the given covariate values and the means of the others."""
    trace = RealTrace(design, design.matrix_at(at) @ solution.basis)
    here, generic = (_evaluation(design, trace, theta) for theta in (solution.theta, solution.generic))
    estimates = classify(solution, here, generic, real_ranges(design), trace)
    members = set_members(design.parameters, design.indices)
    overfull = members[np.append(here.value, 0)[members].sum(axis=1) > 1 + _PAST_ONE]
    estimates.status[overfull[overfull >= 0]] = "invalid"
    estimates.status[design.link == FIXED] = "fixed"
    estimates.bound[design.link == FIXED] = np.nan
    estimates.value[(estimates.bound == 0) & (estimates.value < 0)] = 0  # rounding can overstep a constraint
    return estimates


def class_settings(design: Design) -> Iterator[dict[str, Any]]:
    """Every combination of the levels of `design.classes`, the first levels first."""
    for levels in itertools.product(*design.classes.values()):
        yield dict(zip(design.classes, levels, strict=True))


def with_classes(
    design: Design, labels: pd.DataFrame, depends: Mapping[str, np.ndarray]
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Covariate values, and the rows to list at them. A row is listed for each class that it `depends` on."""
    for setting in class_settings(design):
        listed, named = np.ones(len(labels), bool), {}
        for stem, level in setting.items():
            listed &= depends[stem] | (level == design.classes[stem][0])
            if depends[stem].any():
                column = np.where(depends[stem], np.array(level, object), np.array(None))
                named[label_name(stem)] = pd.Series(column, labels.index, dtype=object)
        if listed.any():
            changed = {stem: level for stem, level in setting.items() if level != design.classes[stem][0]}
            yield design.at_classes(changed), labels.assign(**named)[listed]


def real_rows(design: Design) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The covariate values and labels of the rows of `Fit.real`, indexed by real parameter."""
    labels = design.labels.copy()
    labels.insert(1, "index", labels.index + 1)
    return with_classes(design, labels, {stem: design.reads(stem)[labels.index] for stem in design.classes})


def listed_reals(design: Design, solution: Solution, at_means: Estimates) -> tuple[pd.DataFrame, Estimates]:
    """The labels and estimates of the rows of `Fit.real`."""
    rows = list(real_rows(design))
    estimates = [
        (real_estimates(design, solution, at) if at else at_means).take(labels.index.to_numpy())
        for at, labels in rows
    ]
    table = pd.concat([labels for _, labels in rows], ignore_index=True)
    return table, Estimates.joined(estimates)
