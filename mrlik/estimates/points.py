"""The points at which a prediction or an average is asked for: values of covariates, and labels."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.options import find_name, is_number
from mrlik.design.design import LEFT_OUT, Design
from mrlik.design.labels import label_name
from mrlik.design.means import check_has_an_effect
from mrlik.errors import MrlikError, check_choice, unknown
from mrlik.estimates.common_cells import LABELS
from mrlik.estimates.named_points import covariate_named, with_named_variables_agreeing
from mrlik.estimates.quantity import Quantity
from mrlik.estimates.typical import TYPICAL, is_keyword, terms_left_out, typical_label
from mrlik.text import show

Point = dict[str, Any]


def points_of(
    quantities: Sequence[Quantity], new: pd.DataFrame | None, values: Mapping[str, Any]
) -> list[Point]:
    """Each row of `new`, crossed with every combination of `values`."""
    designs = [one.design for one in quantities]
    if TYPICAL in values and is_keyword(designs):
        label = typical_label(values[TYPICAL], designs, {one.name for one in quantities})
        points = points_of(quantities, new, {name: own for name, own in values.items() if name != TYPICAL})
        return [point | {TYPICAL: label} for point in points] if label else points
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
    study = quantities[0].design.study

    def as_in_labels(name: str, value: object) -> object:
        if name in ("state", "to") and isinstance(value, str):
            return study.state_named(value)
        return int(value) if isinstance(value, bool) else value

    points = [
        {spelling.get(name, name): as_in_labels(name, v) for name, v in point.items()} for point in points
    ]
    return with_named_variables_agreeing(quantities, points)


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
    """The columns such as mass1 and mass2 for which a `stem` stands."""
    pattern = re.compile(rf"{re.escape(stem)}-?[\d.]+", re.IGNORECASE)
    return [name for name in design.data.columns if pattern.fullmatch(name)]


def _spelled(quantities: Sequence[Quantity], name: str) -> str:
    """A variable as the data spell it."""
    designs = [one.design for one in quantities]
    if name in (*LABELS, "td") or any(name in one.cells.labels for one in quantities):
        return name
    known = list(
        dict.fromkeys(
            own
            for design in designs
            for own in (
                *design.data.columns,
                *design.data.time_covariates,
                *design.data.variables,
                *design.varying,
            )
        )
    )
    found = find_name(name, known)
    if not found and not any(_numbered(design, name) for design in designs):
        raise MrlikError(unknown("covariate", name, [*known, *LABELS]))
    return covariate_named(designs, found or name)


def covariate_values(design: Design, point: Point) -> dict[str, Any]:
    """What `point` says of the values in the design matrix. The rest of it only picks cells."""
    data = design.data
    values: dict[str, Any] = {}
    if TYPICAL in point and is_keyword([design]) and (left_out := terms_left_out(design, point[TYPICAL])):
        values[LEFT_OUT] = left_out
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
        check_has_an_effect(name, data, design.covariates)
        columns = [name] if name in data.columns else _numbered(design, name)
        targets = [column for column in columns if column in design.covariates]
        of_time = name in data.time_covariates and not data.time_covariates[name].levels
        if targets or of_time:
            if not is_number(value):
                raise MrlikError(f"{name} must be a number, not {value!r:.40}.")
            values |= dict.fromkeys(targets or [name], float(value))
    return values
