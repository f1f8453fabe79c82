"""Quantities at new covariate values, for one fit or averaged over several."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.options import find_name, is_number
from mrlik.design.design import Design
from mrlik.design.labels import RESERVED, label_name, plain
from mrlik.design.scope import CATEGORIES_OF
from mrlik.errors import MrlikError, check_choice, listing, unknown, warn
from mrlik.estimates.averaging import average
from mrlik.estimates.common_cells import LABELS, CommonCells
from mrlik.estimates.matching import Form, matching_forms
from mrlik.estimates.quantity import Quantity
from mrlik.estimates.result import Result
from mrlik.text import show

Point = dict[str, Any]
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
    points = _points([own[0]({}) for own in forms], new, values)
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
    tables, left_out = [], dict[str, dict[str, None]](infinite={}, invalid={})
    for quantities, given in _at_each_point(forms, _points(at_means, new, values), strict=True):
        mean, covered = average(quantities, weights, results[0].chat)
        table = mean.table(1.0, explain_blanks=len(results) > 1).assign(weight_covered=covered)
        tables.append(_labelled(table, heading, mean, given))
        for result, weight, one in zip(results, weights, quantities, strict=True):
            faults = {"infinite": one.estimates.infinite, "invalid": one.estimates.status == "invalid"}
            for fault in (fault for fault, rows in faults.items() if rows.any() and weight > _VISIBLE_WEIGHT):
                left_out[fault][f'"{result.name}" (weight {weight:.3f})'] = None
    if left_out["infinite"]:
        warn(
            f"{name} is infinite under {listing(left_out['infinite'])}, which the average leaves out. "
            "The average is too low, and these data may put no upper limit on it."
        )
    if left_out["invalid"]:
        warn(f"{name} is out of range under {listing(left_out['invalid'])}, which is left out there.")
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
        covariates = [_covariate_values(one.design, point) | between for one in at_means]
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
    for one in (one for one in quantities if one.pooled_within is not None):
        own = [*(one.pooled_within or ()), *one.cells.labels, *one.classes]
        own += ["group"] if set(one.design.data.groups) <= set(own) else []
        for name in (*values, *(() if new is None else pd.DataFrame(new))):
            if not find_name(name, own):
                raise MrlikError(
                    f"{one.name} belongs to a whole set of animals, so it cannot be given at a value of "
                    f"{name}. It has: {listing(own) or 'no labels'}."
                )


def _points(
    quantities: Sequence[Quantity], new: pd.DataFrame | None, values: Mapping[str, Any]
) -> list[Point]:
    """Each row of `new`, crossed with every combination of `values`."""
    rows = [{}] if new is None else pd.DataFrame(new).to_dict("records")
    crossed = {name: np.atleast_1d(np.asarray(value, object)).tolist() for name, value in values.items()}
    spelling = {name: _spelled(quantities, name) for name in (*crossed, *(rows[0] if rows else ()))}
    given = set(spelling.values())
    given |= {
        stem for one in quantities for stem in one.classes if given >= one.design.columns_of[stem].keys()
    }
    crossed |= {name: levels for name, levels in _implied(quantities).items() if name not in given}
    points = [
        row | dict(zip(crossed, one, strict=True))
        for row in rows
        for one in itertools.product(*crossed.values())
    ]
    if not points:
        raise MrlikError("no covariate values were given to predict at.")
    return [
        {spelling.get(name, name): int(v) if isinstance(v, bool) else v for name, v in point.items()}
        for point in points
    ]


def _implied(quantities: Sequence[Quantity]) -> dict[str, list[Any]]:
    """The levels of what has no mean: a class, and a number that another model takes as a factor."""
    factors = {name for one in quantities for name in one.strata.table if _is_listed_by(one, name)}
    implied = {
        name: sorted(one.design.data.columns[name].unique())
        for one in quantities
        for name in one.design.covariates
        if name in factors
    }
    return implied | {stem: list(one.design.classes[stem]) for one in quantities for stem in one.classes}


def _is_listed_by(quantity: Quantity, column: str) -> bool:
    return not quantity.is_derived or label_name(column) in quantity.labels


def _numbered(design: Design, stem: str) -> list[str]:
    pattern = re.compile(rf"{re.escape(stem)}-?[\d.]+", re.IGNORECASE)
    return [name for name in design.data.columns if pattern.fullmatch(name)]


def _spelled(quantities: Sequence[Quantity], name: str) -> str:
    designs = [one.design for one in quantities]
    if name in (*LABELS, "td") or any(name in one.cells.labels for one in quantities):
        return name
    known = list(
        dict.fromkeys(
            own
            for design in designs
            for own in (*design.data.columns, *design.data.time_covariates, *design.varying)
        )
    )
    if not (found := find_name(name, known)) and not any(_numbered(design, name) for design in designs):
        raise MrlikError(unknown("covariate", name, [*known, *LABELS]))
    return found or name


def _covariate_values(design: Design, point: Point) -> dict[str, Any]:
    """What `point` says of the values in the design matrix. The rest of it only picks cells."""
    data, values = design.data, dict[str, Any]()
    class_of = {name: stem for stem in design.classes for name in design.columns_of[stem]}
    # What is said of one occasion overrides what is said of them all.
    for name, value in sorted(point.items(), key=lambda item: item[0] in data.columns):
        if name == "td" and value not in (0, 1):
            raise MrlikError(f"td must be 0 or 1, not {value!r:.40}.")
        if stem := find_name(name, design.classes) or class_of.get(name):
            levels = {show(level): level for level in design.classes[stem]}
            check_choice(f"value of {name}", show(value), levels)
            level = levels[show(value)]
            values |= {name: level} if name in class_of else design.at_classes({stem: level})
            continue
        targets = [
            c for c in ([name] if name in data.columns else _numbered(design, name)) if c in design.covariates
        ]
        of_time = name in data.time_covariates and not data.time_covariates[name].levels
        if targets or of_time:
            if not is_number(value):
                raise MrlikError(f"{name} must be a number, not {value!r:.40}.")
            values |= dict.fromkeys(targets or [name], float(value))
    return values
