"""The values of individual covariates at which a fit reports its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mrlik.data import expressions
from mrlik.data.encounters import DOT, Data
from mrlik.data.expressions import Tree
from mrlik.data.nests import AGE, AGE_HEADINGS
from mrlik.data.options import find_name
from mrlik.data.series import stems
from mrlik.design.reading import after_loss
from mrlik.errors import MrlikError, unknown

ColumnsOf = Mapping[str, Mapping[str, int]]
"""For each covariate that changes by occasion, its columns and their occasions."""


def known_values(data: Data, name: str, columns_of: ColumnsOf) -> np.ndarray:
    """A numeric column, with NaN after a loss, and on the days when a nest was not under watch."""
    values = data.columns[name].to_numpy()
    occasion = next((columns[name] for columns in columns_of.values() if name in columns), None)
    if occasion is None:
        return values
    if data.kind == "nests":  # an age would otherwise be below 0, or past any that a nest reaches
        visited = data.events != DOT
        is_watched = visited[:, : occasion + 1].any(axis=1) & visited[:, occasion + 1 :].any(axis=1)
        return np.where(is_watched, values, np.nan)
    return np.where(after_loss(data, occasion), np.nan, values)


def _mean(data: Data, values: np.ndarray) -> float:
    known = np.isfinite(values)
    return float(np.average(values[known], weights=data.freq[known])) if known.any() else np.nan


def column_means(
    data: Data, names: Sequence[str], columns_of: ColumnsOf, levels: Mapping[str, Any]
) -> dict[str, Any]:
    """The mean over the animals of each named column, except those that are given their `levels`."""
    means = {name: _mean(data, known_values(data, name, columns_of)) for name in names if name not in levels}
    for columns in columns_of.values():
        # An occasion on which nobody was measured takes the mean of the others.
        measured = [means[name] for name in columns if name in means and np.isfinite(means[name])]
        if measured:
            means |= {name: float(np.mean(measured)) for name in columns if np.isnan(means[name])}
    return {name: levels[name] if name in levels else float(np.nan_to_num(means[name])) for name in names}


def check_has_an_effect(column: str, data: Data, covariates: Sequence[str]) -> None:
    """Refuse a value for a column from which those that the model reads were made, once and for all."""
    is_behind_the_age = find_name(column, AGE_HEADINGS) and column not in covariates
    if is_behind_the_age and not set(data.implied_columns).isdisjoint(covariates):
        raise MrlikError(f"the model reads {AGE}, which does not follow a new {column}. Give {AGE} instead.")


def stated_values(
    stated: Mapping[str, float], data: Data, names: Sequence[str], columns_of: ColumnsOf
) -> dict[str, float]:
    """What a model's `report_at` gives for the named columns. A stem stands for all its columns."""
    values, known = {}, [*data.columns, *stems(data.columns)]
    for written, value in stated.items():
        name = find_name(written, [*columns_of, *known])
        if name is None:
            raise MrlikError(f"report_at: {unknown('individual covariate', written, known)}")
        check_has_an_effect(name, data, names)
        for column in columns_of.get(name, [name]):
            if column in data.columns and data.columns[column].dtype != float:
                raise MrlikError(f'report_at: "{written}" is a category, and has a row for each level.')
            if column in names:
                values[column] = value
    return values


def period_means(
    data: Data, features: Sequence[Tree], columns_of: ColumnsOf, means: Mapping[str, Any]
) -> dict[Tree, Tree]:
    """Where a period is read from its last known sample: the mean of that, which is no one column's."""
    found = {}
    for node in {node for tree in features for node in expressions.nodes(tree)}:
        names = expressions.variables(node)
        if node[0] == expressions.FIRST_KNOWN and not isinstance(means[names[0]], str):
            columns = {name: known_values(data, name, columns_of) for name in names}
            mean = _mean(data, expressions.evaluate(node, columns))
            if np.isfinite(mean):
                found[node] = expressions.constant(mean)
    return found
