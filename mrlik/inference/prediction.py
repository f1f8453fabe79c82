"""Real parameters at new covariate values, for one fit or averaged over several."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.data.options import find_name, is_number
from mrlik.design.design import Design
from mrlik.design.labels import RESERVED, label_name, plain
from mrlik.design.scope import CATEGORIES_OF
from mrlik.errors import MrlikError, check_choice, unknown
from mrlik.inference.averaging import averaged_table
from mrlik.inference.common_cells import LABELS, CommonCells
from mrlik.inference.estimates import real_estimates
from mrlik.inference.reals import reads_td, td_at

if TYPE_CHECKING:
    from mrlik.inference.fit import Fit


def predict(
    fits: Sequence[Fit],
    parameter: str | None,
    new: pd.DataFrame | None,
    values: Mapping[str, Any],
    weights: np.ndarray | None = None,
) -> pd.DataFrame:
    """One fit's real parameters at each point, or with `weights` the average of several fits'."""
    designs, chat = [fit.design for fit in fits], fits[0].chat
    names = [name for name in designs[0].indices if all(name in design.indices for design in designs)]
    if parameter is not None:
        check_choice(
            "parameter" if len(fits) == 1 else "parameter common to all the models", parameter, names
        )
        names = [parameter]
    points = _points(designs, new, values, names)
    tables = []
    for name in names:
        cells = CommonCells(designs, name, list(points[0]), strict=parameter is not None)
        for point in points:
            chosen, between = cells.select(point)
            numbers = [_covariate_values(design, point) | between for design in designs]
            labels, reals = cells.kinds(chosen, numbers)
            for trend in between:
                if CATEGORIES_OF[trend] in labels:
                    raise MrlikError(
                        f"no cell has {trend} = {point[trend]}, and {name} is not a smooth trend in it."
                    )
            given = {label_name(key): plain(value) for key, value in point.items() if cells.concerns(key)}
            labels = labels.assign(**given)
            labels.insert(0, "parameter", name)
            own = [
                real_estimates(fit.design, fit._solution, at).take(real)
                for fit, at, real in zip(fits, numbers, reals, strict=True)
            ]
            tables.append(
                own[0].table(labels, chat) if weights is None else averaged_table(labels, own, weights, chat)
            )
    if not any(len(table) for table in tables):
        raise MrlikError(
            "no cell has the labels that were asked for. One got by subtraction is among the derived."
        )
    table = pd.concat([table for table in tables if len(table)], ignore_index=True)
    results = [column for column in table if column in RESERVED and column != "parameter"]
    return table[[*table.columns.difference(results, sort=False), *results]]


def _points(
    designs: Sequence[Design], new: pd.DataFrame | None, values: Mapping[str, Any], names: Sequence[str]
) -> list[dict[str, Any]]:
    data = designs[0].data
    rows = [{}] if new is None else pd.DataFrame(new).to_dict("records")
    crossed = {name: np.atleast_1d(np.asarray(value, object)).tolist() for name, value in values.items()}
    # These have no meaningful mean: td, and a number that another model takes as a factor.
    factors = {name for design in designs for name in design.strata.table}
    implied: dict[str, list[Any]] = {
        name: sorted(data.columns[name].unique())
        for design in designs
        for name in design.covariates
        if name in factors
    }
    if any(reads_td(d)[d.indices[name][d.indices[name] >= 0]].any() for d in designs for name in names):
        implied["td"] = [0, 1]
    given = {_spelled(designs[0], name) for name in (*crossed, *(rows[0] if rows else ()))}
    crossed |= {name: levels for name, levels in implied.items() if name not in given}
    points = [
        row | dict(zip(crossed, one, strict=True))
        for row in rows
        for one in itertools.product(*crossed.values())
    ]
    if not points:
        raise MrlikError("no covariate values were given to predict at.")
    return [
        {
            _spelled(designs[0], name): int(value) if isinstance(value, bool) else value
            for name, value in point.items()
        }
        for point in points
    ]


def _dated(design: Design, stem: str) -> list[str]:
    return [
        name for name in design.data.columns if re.fullmatch(rf"{re.escape(stem)}[\d.]+", name, re.IGNORECASE)
    ]


def _spelled(design: Design, name: str) -> str:
    known = [*design.data.columns, *design.data.time_covariates]
    if name in (*LABELS, "td"):
        return name
    if not (found := find_name(name, known)) and not _dated(design, name):
        raise MrlikError(unknown("covariate", name, [*known, *LABELS]))
    return found or name


def _covariate_values(design: Design, point: Mapping[str, Any]) -> dict[str, float]:
    """What `point` says of the numbers in the design matrix. The rest of it only picks cells."""
    data, numbers = design.data, dict[str, float]()
    for name, value in point.items():
        columns = [name] if name in data.columns else _dated(design, name)
        targets = list(td_at(design, 0)) if name == "td" else [c for c in columns if c in design.covariates]
        if targets or name in data.time_covariates:
            if not is_number(value) or (name == "td" and value not in (0, 1)):
                raise MrlikError(
                    f"{name} must be {'0 or 1' if name == 'td' else 'a number'}, not {value!r:.40}."
                )
            numbers |= dict.fromkeys(targets or [name], float(value))
    return numbers
