"""Quantities at new covariate values, for one fit or averaged over several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.options import find_name
from mrlik.design.labels import RESERVED, label_name, plain
from mrlik.design.scope import CATEGORIES_OF
from mrlik.errors import MrlikError, check_choice, listing, warn
from mrlik.estimates.averaging import average
from mrlik.estimates.common_cells import CommonCells
from mrlik.estimates.matching import Form, matching_forms
from mrlik.estimates.points import Point, covariate_values, points_of
from mrlik.estimates.quantity import Quantity
from mrlik.estimates.result import Result
from mrlik.text import show

_VISIBLE_WEIGHT = 5e-4
"""A model with less has a weight of 0.000 in the table, and its absence from an average needs no warning."""


def predict(
    result: Result, parameter: str | None, new: pd.DataFrame | None, values: Mapping[str, Any]
) -> pd.DataFrame:
    """One of a fit's real parameters, or all of them, at each point."""
    if parameter is not None:
        check_choice("parameter", parameter, result.design.indices)
    names = list(result.design.indices) if parameter is None else [parameter]
    forms = [matching_forms([result], name, derived_first=False) for name in names]
    points = points_of([own[0]({}) for own in forms], new, values)
    tables = [
        _labelled(quantity.table(result.chat), "parameter", quantity, given)
        for own in forms
        for (quantity,), given in _at_each_point(own, points, strict=parameter is not None)
    ]
    table = _joined(tables)
    if invalid := table["parameter"][table["status"] == "invalid"].unique().tolist():
        warn(
            f"At some of these values the model puts {listing(invalid)} out of range; those rows are invalid."
        )
    return table


def averaged(
    results: Sequence[Result],
    weights: np.ndarray,
    name: str,
    new: pd.DataFrame | None,
    values: Mapping[str, Any],
    *,
    derived_first: bool,
) -> pd.DataFrame:
    """A parameter or a derived quantity at each point, averaged over the fits."""
    forms = matching_forms(results, name, derived_first=derived_first)
    at_means = [form({}) for form in forms]
    heading = "name" if derived_first or any(one.is_derived for one in at_means) else "parameter"
    _check_pooled(at_means, new, values)
    tables, infinite, invalid = [], [], []
    for quantities, given in _at_each_point(forms, points_of(at_means, new, values), strict=True):
        mean, covered = average(quantities, weights, results[0].chat)
        table = mean.table(1.0, explain_blanks=len(results) > 1).assign(weight_covered=covered)
        tables.append(_labelled(table, heading, mean, given))
        for result, weight, one in zip(results, weights, quantities, strict=True):
            described = f'"{result.name}" (weight {weight:.3f})'
            if weight > _VISIBLE_WEIGHT and one.estimates.infinite.any():
                infinite.append(described)
            if weight > _VISIBLE_WEIGHT and (one.estimates.status == "invalid").any():
                invalid.append(described)
    if infinite:
        warn(
            f"{name} is infinite under {listing(dict.fromkeys(infinite))}, which the average leaves out. "
            "The average is too low, and these data may put no upper limit on it."
        )
    if invalid:
        warn(f"{name} is out of range under {listing(dict.fromkeys(invalid))}, which is left out there.")
    return _joined(tables)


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
            if CATEGORIES_OF.get(trend, "time") in quantities[0].table(1.0):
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


def _labelled(table: pd.DataFrame, heading: str, quantity: Quantity, given: Point) -> pd.DataFrame:
    table = table.assign(**given)
    table.insert(0, heading, quantity.name)
    return table


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        raise MrlikError(
            "no cell has the labels that were asked for. One got by subtraction is among the derived."
        )
    table = pd.concat(tables, ignore_index=True)
    results = [column for column in table.columns[1:] if column in RESERVED]
    return table[[*table.columns.difference(results, sort=False), *results]]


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
