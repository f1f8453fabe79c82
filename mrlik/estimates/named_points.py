"""Keeping a named variable and the covariates that define it from disagreeing at a point of a prediction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrlik.data import expressions
from mrlik.data.encounters import Data
from mrlik.data.options import find_name, is_number
from mrlik.data.variables import OF_CELLS, Named
from mrlik.design.design import Design
from mrlik.errors import MrlikError, listing, warn
from mrlik.estimates.quantity import Quantity


def covariate_named(designs: Sequence[Design], name: str) -> str:
    """The numeric covariate for which `name` is only another name in all that know it; or else `name`."""
    meanings = set()
    for data in (design.data for design in designs):
        if found := find_name(name, data.variables):
            named = data.variables[found]
            meanings.add(_covariates_behind(named, data).get(named.alias_of or "", name))
        elif find_name(name, [*data.columns, *data.time_covariates]):
            return name
    return meanings.pop() if len(meanings) == 1 else name


def with_named_variables_agreeing(
    quantities: Sequence[Quantity], points: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """With the class that a point's measurements put it in, if some model has such classes."""
    given = points[0].keys()
    for data in dict.fromkeys(one.design.data for one in quantities):
        for name, named in {**data.variables, **data.classes}.items():
            sources = _covariates_behind(named, data)
            if name in given and given & set(sources.values()):
                raise MrlikError(
                    f"{name} follows from {listing(sources.values())}. Give only one of the two."
                )
    classes = {
        name: (named, one.design.data)
        for one in quantities
        for name, named in one.design.data.classes.items()
        if name in one.strata.table or name in given
    }
    of_an_animal = (one for one in quantities if one.pooled_within is None)
    at_their_means = {name for one in of_an_animal for name in one.design.covariates}
    for name, (named, data) in classes.items():
        sources = _covariates_behind(named, data)
        if given & set(sources.values()):
            points = [point | {name: _class_at(point, name, named, data)} for point in points]
        elif used := [own for own in sources.values() if own in at_their_means]:
            warn(
                f"A model of {used[0]} is at the mean {used[0]} for every {name}. "
                f"Give values of {used[0]} instead."
            )
    return points


def _covariates_behind(named: Named, data: Data) -> dict[str, str]:
    """The numeric ones, whose values a prediction sets: as the definition spells them, and as the data do."""
    numeric = [
        *(name for name, column in data.columns.items() if column.dtype == float),
        *(name for name, covariate in data.time_covariates.items() if not covariate.levels),
    ]
    written = (name for name in expressions.variables(named.tree) if name not in OF_CELLS)
    return {name: found for name in written if (found := find_name(name, numeric))}


def _class_at(point: dict[str, Any], name: str, named: Named, data: Data) -> str:
    columns = {
        written: find_name(written, data.columns) or written for written in expressions.variables(named.tree)
    }
    if lacking := [column for column in columns.values() if column not in point]:
        raise MrlikError(f"{name} follows from {listing(columns.values())}. Give {listing(lacking)} too.")
    for column in _covariates_behind(named, data).values():
        if not is_number(point[column]):
            raise MrlikError(f"{column} must be a number, not {point[column]!r:.40}.")
    values = {written: np.array([point[column]]) for written, column in columns.items()}
    return str(expressions.evaluate(named.tree, values)[0])
