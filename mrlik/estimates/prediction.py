"""Quantities at new covariate values, for one fit or averaged over several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.options import find_name
from mrlik.design.labels import label_name, plain
from mrlik.design.scope import CATEGORIES_OF
from mrlik.errors import MrlikError, check_choice, listing, warn
from mrlik.estimates.averaging import average, average_intervals
from mrlik.estimates.common_cells import CommonCells
from mrlik.estimates.confidence import table_of
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.matching import Form, matching_forms
from mrlik.estimates.points import Point, covariate_values, points_of
from mrlik.estimates.quantity import Quantity
from mrlik.estimates.result import Result
from mrlik.text import show

_VISIBLE_WEIGHT = 5e-4
"""A model with less has a weight of 0.000 in the table, and its absence from an average needs no warning."""


class Selection(NamedTuple):
    """The rows of a table, and their estimates in each of some fits."""

    labels: pd.DataFrame
    by_model: list[Estimates]


def predict(
    result: Result, parameter: str | None, new: pd.DataFrame | None, values: Mapping[str, Any]
) -> pd.DataFrame:
    """One of a fit's real parameters, or all of them, or a derived quantity, at each point."""
    if parameter is not None and parameter not in result.design.indices:
        return _predict_derived(result, parameter, new, values)
    labels, (estimates,) = select_reals(result, parameter, new, values)
    table = result.table(labels, estimates)
    if invalid := table["parameter"][table["status"] == "invalid"].unique().tolist():
        warn(
            f"At some of these values the model puts {listing(invalid)} out of range; those rows are invalid."
        )
    return table


def select_reals(
    result: Result, parameter: str | None, new: pd.DataFrame | None, values: Mapping[str, Any]
) -> Selection:
    names = list(result.design.indices) if parameter is None else [parameter]
    forms = [matching_forms([result], name, derived_first=False) for name in names]
    points = points_of([own[0]({}) for own in forms], new, values)
    return _joined(
        [
            _rows(quantities, "parameter", given)
            for own in forms
            for quantities, given in _at_each_point(own, points, strict=parameter is not None)
        ]
    )


def _predict_derived(
    result: Result, name: str, new: pd.DataFrame | None, values: Mapping[str, Any]
) -> pd.DataFrame:
    """One that has a parameter's name is asked for as in "derived psi"."""
    parameters = result.design.indices
    result.derivation.check_not_left_out(name.removeprefix("derived "), result.name)
    derived = dict.fromkeys(own.name for _, own in result.derivation.found)
    known = {f"derived {own}" if own in parameters else own: own for own in derived}
    check_choice("parameter", name, [*parameters, *known])
    labels, (estimates,) = select([result], known[name], new, values, derived_first=True)
    return result.table(labels, estimates)


def select(
    results: Sequence[Result],
    name: str,
    new: pd.DataFrame | None,
    values: Mapping[str, Any],
    *,
    derived_first: bool,
) -> Selection:
    """A parameter or a derived quantity at each point, on the rows that all the fits have."""
    forms = matching_forms(results, name, derived_first=derived_first)
    at_means = [form({}) for form in forms]
    heading = "name" if derived_first or any(one.is_derived for one in at_means) else "parameter"
    _check_pooled(at_means, new, values)
    at_points = _at_each_point(forms, points_of(at_means, new, values), strict=True)
    return _joined([_rows(quantities, heading, given) for quantities, given in at_points])


def averaged(
    results: Sequence[Result],
    weights: np.ndarray,
    name: str,
    new: pd.DataFrame | None,
    values: Mapping[str, Any],
    *,
    derived_first: bool,
) -> pd.DataFrame:
    labels, by_model = select(results, name, new, values, derived_first=derived_first)
    _warn_of_those_left_out(name, results, weights, by_model)
    _warn_of_medians_among_means(name, results, weights)
    mean, covered, _ = average(by_model, weights, results[0].chat)
    table = table_of(labels, mean, average_intervals(mean, results, weights, by_model.__getitem__), 1.0)
    table.insert(table.columns.get_loc("ci_method"), "weight_covered", covered)
    return table


def _warn_of_those_left_out(
    name: str, results: Sequence[Result], weights: np.ndarray, by_model: Sequence[Estimates]
) -> None:
    visible = {
        f'"{result.name}" (weight {weight:.3f})': own
        for result, weight, own in zip(results, weights, by_model, strict=True)
        if weight > _VISIBLE_WEIGHT
    }
    infinite = [model for model, own in visible.items() if own.infinite.any()]
    invalid = [model for model, own in visible.items() if (own.status == "invalid").any()]
    if infinite:
        warn(
            f"{name} is infinite under {listing(infinite)}, which the average leaves out. "
            "The average is too low, and these data may put no upper limit on it."
        )
    if invalid:
        warn(f"{name} is out of range under {listing(invalid)}, which is left out there.")


def _warn_of_medians_among_means(name: str, results: Sequence[Result], weights: np.ndarray) -> None:
    visible = [result for result, weight in zip(results, weights, strict=True) if weight > _VISIBLE_WEIGHT]
    medians = [
        f'"{result.name}"'
        for result in visible
        if any(name in effect.shifted for effect in result.design.heterogeneity)
    ]
    if 0 < len(medians) < len(visible):
        warn(
            f"{name} is the median animal's under {listing(medians)}, and every animal's under the other "
            "models. The average mixes the two."
        )


def _at_each_point(
    forms: Sequence[Form], points: Sequence[Point], *, strict: bool
) -> Iterator[tuple[list[Quantity], Point]]:
    """Each fit's quantity on the cells that a point picks, and the labels that the point adds."""
    at_means = [form({}) for form in forms]
    cells = CommonCells(at_means, list(points[0]), strict=strict)
    empty = []
    for point in points:
        chosen, between = cells.select(point)
        covariates = [covariate_values(one.design, point) | between for one in at_means]
        own = [form(at) if at else one for form, at, one in zip(forms, covariates, at_means, strict=True)]
        quantities = cells.restricted(own, chosen)
        for trend in between:
            if CATEGORIES_OF.get(trend, "time") in quantities[0].listed():
                raise MrlikError(
                    f"no cell has {trend} = {point[trend]}, and {own[0].name} is not a smooth trend in it."
                )
        if len(quantities[0].estimates.value):
            yield quantities, {label_name(key): plain(v) for key, v in point.items() if cells.concerns(key)}
        else:
            empty.append(" ".join(f"{key}={show(point[key])}" for key in cells.selectors))
    if strict and 0 < len(empty) < len(points):
        missed = listing(dict.fromkeys(empty), 6)
        warn(f"{at_means[0].name} has no cell, and so no row, at {missed}.")


def _rows(quantities: Sequence[Quantity], heading: str, given: Point) -> Selection:
    labels = quantities[0].listed(explain_blanks=len(quantities) > 1)
    by_model = [one.estimates.take(labels.index.to_numpy()) for one in quantities]
    labels = labels.assign(**given)
    labels.insert(0, heading, quantities[0].name)
    return Selection(labels, by_model)


def _joined(parts: Sequence[Selection]) -> Selection:
    if not parts:
        raise MrlikError(
            "no cell has the labels that were asked for. One got by subtraction is among the derived, "
            'as is a later occupancy: ask for it as in "derived psi".'
        )
    labels = pd.concat([part.labels for part in parts], ignore_index=True)
    by_model = zip(*(part.by_model for part in parts), strict=True)
    return Selection(labels, [Estimates.joined(own) for own in by_model])


def _check_pooled(
    quantities: Sequence[Quantity], new: pd.DataFrame | None, values: Mapping[str, Any]
) -> None:
    """A total of some animals has no value for a part of them, or for an animal with given covariates."""
    for one in quantities:
        if one.pooled_within is None:
            continue
        own = [*one.pooled_within, *one.cells.labels, *one.classes]
        if set(one.design.data.groups) <= set(own):
            own.append("group")
        for name in (*values, *(() if new is None else pd.DataFrame(new))):
            if not find_name(name, own):
                raise MrlikError(
                    f"{one.name} belongs to a whole set of animals, so it cannot be given at a value of "
                    f"{name}. It has: {listing(own) or 'no labels'}."
                )
