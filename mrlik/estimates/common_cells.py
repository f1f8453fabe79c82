"""The cells of one quantity in several fits, matched by their whole-number coordinates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import is_number
from mrlik.data.readers.time_keys import DATING_COLUMNS
from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.scope import CATEGORIES_OF, COHORT_VARIABLES, Strata, Variable
from mrlik.design.study import Cells
from mrlik.errors import MrlikError, listing, unknown
from mrlik.estimates.quantity import Quantity
from mrlik.text import show

LABELS = ("group", "time", "Time", "session", *COHORT_VARIABLES, "state", "to", "event", "mixture")
_TIMES = ("time", "Time", "session")
_PLACES = ("marked", "period", "interval", "occasion", "repeat")


class CannotMatch(MrlikError):
    """Quantities of one name that are not the same thing."""

    def __init__(self, quantities: Sequence[Quantity], reason: str) -> None:
        names = listing(dict.fromkeys(f'"{quantity.design.model.name}"' for quantity in quantities))
        super().__init__(f"{quantities[0].name} has no average over {names}: {reason}.")


def join_cells(quantities: Sequence[Quantity]) -> tuple[Cells, list[np.ndarray]]:
    """The cells that all the quantities have, and where each stands among each quantity's own.

    A quantity that lacks a coordinate is the same for all its values.
    """
    if len(quantities) == 1:
        return quantities[0].cells, [np.arange(quantities[0].cells.size)]
    timed = [one.cells for one in quantities if _is_timed(one.cells)]
    by_interval = all("interval" in cells.places for cells in timed)
    tables = [_coordinates(one.cells, by_interval) for one in quantities]
    for (one, own), (other, others) in combinations(zip(quantities, tables, strict=True), 2):
        kinds = [name for name in own if name in others and name not in _PLACES]
        if set(map(tuple, own[kinds].values)) != set(map(tuple, others[kinds].values)):
            raise CannotMatch([one, other], f"they do not have the same cells by {listing(kinds)}")

    joined = pd.DataFrame({"all": [0]})
    leaders_first = sorted(range(len(tables)), key=lambda number: _precedence(quantities[number]))
    for number in leaders_first:
        table = tables[number].assign(all=0, **{f"cell {number}": np.arange(len(tables[number]))})
        joined = joined.merge(table, on=[name for name in table if name in joined], sort=False)
    if joined.empty:
        raise CannotMatch(quantities, "they have no cell in common")
    lead = quantities[leaders_first[0]].cells
    if lead.triangular:  # time must run fastest, as it does in a PIM
        outer, column = np.divmod(joined[f"cell {leaders_first[0]}"].to_numpy(), lead.shape[-1])
        joined = joined.iloc[np.lexsort((column, outer, joined.groupby([outer, column]).cumcount()))]
    orders = [joined[f"cell {number}"].to_numpy() for number in range(len(tables))]
    labels, places = dict[str, np.ndarray](), dict[str, np.ndarray]()
    for number in reversed(leaders_first):
        cells = quantities[number].cells
        labels |= {name: values[orders[number]] for name, values in cells.labels.items()}
        places |= {name: values[orders[number]] for name, values in cells.places.items()}
    return _as_triangles(Cells((len(joined),), labels, places), quantities, orders), orders


def _is_timed(cells: Cells) -> bool:
    return "period" in cells.places and not cells.labels.keys().isdisjoint(_TIMES)


def _coordinates(cells: Cells, by_interval: bool) -> pd.DataFrame:
    places: list[str] = [name for name in ("occasion", "marked", "repeat") if name in cells.places]
    placed = ["cohort"] if "marked" in places else []
    if _is_timed(cells):
        places.append("interval" if by_interval else "period")
        placed += _TIMES
    kinds = {
        name: [show(value) for value in values] for name, values in cells.labels.items() if name not in placed
    }
    return pd.DataFrame({name: cells.places[name] for name in places} | kinds, index=range(cells.size))


def _precedence(quantity: Quantity) -> tuple[bool, bool, int]:
    """The common cells take their order and their labels from the quantity that has the most structure."""
    cells = quantity.cells
    return not cells.triangular, "tied_to" in cells.places, -cells.size


def _as_triangles(common: Cells, quantities: Sequence[Quantity], orders: Sequence[np.ndarray]) -> Cells:
    """The common cells with a row for each cohort, if a quantity has those and keeps its first columns."""
    triangles = [(one, order) for one, order in zip(quantities, orders, strict=True) if one.cells.triangular]
    if not triangles:
        return common
    columns = [order % one.cells.shape[-1] for one, order in triangles]
    width = int(columns[0].max()) + 1
    if all(np.array_equal(own, np.arange(common.size) % width) for own in columns):
        return replace(common, shape=(common.size // width, width), triangular=True)
    if any(one.index.shape[1] > 1 for one, _ in triangles):
        raise CannotMatch(quantities, "they do not have the same cells by cohort")
    return common


class CommonCells:
    """Arrays broadcast over [stratum, cohort, cell], in strata fine enough for all the quantities.

    `asked` names the variables that points will give. If `strict`, each label among them must apply.
    """

    def __init__(self, quantities: Sequence[Quantity], asked: Sequence[str], *, strict: bool) -> None:
        self.cells, self.orders = join_cells(quantities)
        self.design = _design_with_every_column(quantities, asked)
        _check_covariates_of_time_agree(quantities, asked)
        data = self.design.data
        columns = [name for one in quantities for name in one.strata.table if name in data.columns]
        by_occasion = {name for one in quantities for own in one.design.columns_of.values() for name in own}
        columns += [
            name
            for name in asked
            if name in data.columns and name not in by_occasion and _picks_animals(name, data)
        ]
        categories = [name for name in asked if _picks_times(name, data)]
        columns += [name for category in categories for name in data.time_covariates[category].by]
        by_age = any(one.strata.age is not None for one in quantities) or bool({"age", "Age"} & set(asked))
        self.strata = Strata.of(data, columns, by_age)
        self.own_strata = [self._own_strata(one, quantities) for one in quantities]

        scope = self.design.scope_of(self.cells.untied(self.design.study))
        self.labels_asked = [key for key in asked if key in (*LABELS, *categories)]
        self.selectors: dict[str, Variable] = {}
        for key in (
            key for key in asked if key in (*scope.builtins, *columns, *self.labels_asked) and key != "td"
        ):
            try:
                if key in categories:
                    self._check_picks_cells(key, quantities)
                self.selectors[key] = scope.variable(key, self.strata)
            except MrlikError:
                if strict:
                    raise

    def _check_picks_cells(self, key: str, quantities: Sequence[Quantity]) -> None:
        """A derived quantity can rest on several times, so no one category of time describes it."""
        is_category = self.design.data.time_covariates[key].levels
        if any(one.is_derived for one in quantities) and (is_category or not _is_timed(self.cells)):
            raise MrlikError(
                f"{key} cannot pick the rows of {quantities[0].name}, which is derived. Use its labels."
            )

    def _own_strata(self, quantity: Quantity, quantities: Sequence[Quantity]) -> np.ndarray:
        """The quantity's own stratum in each of the common ones. Its data may be in another order."""
        own, data = quantity.strata, quantity.design.data
        if data is self.design.data:
            return own.of_record[self.strata.first_records]
        if len(quantity.index) == 1:
            return np.zeros(len(self.strata), int)
        number_of = {tuple(own.labels(number).values()): number for number in range(len(own))}
        names = list(own.labels(0))
        keys = [tuple(map(self.strata.labels(number).get, names)) for number in range(len(self.strata))]
        if not set(keys) <= number_of.keys() or _animals_by_group(data) != _animals_by_group(
            self.design.data
        ):
            raise CannotMatch(quantities, f"their data give the animals different {listing(names)}")
        return np.array([number_of[key] for key in keys])

    def _aligned(self, number: int, grid: np.ndarray) -> np.ndarray:
        grid = grid[self.own_strata[number]] if len(grid) > 1 else grid
        grid = grid[:, : self.cells.shape[-1]]
        return grid[..., self.orders[number]] if grid.shape[2] > 1 else grid

    def concerns(self, key: str) -> bool:
        return key not in self.labels_asked or key in self.selectors

    def select(self, point: Mapping[str, Any]) -> tuple[np.ndarray, dict[str, float]]:
        """The cells that have the point's labels; and any Time, Age, Cohort or year that no cell has."""
        chosen, between = np.ones((1, 1, 1), bool), {}
        for key, variable in self.selectors.items():
            values, wanted = variable.values, point[key]
            levels, codes = np.unique(values, return_inverse=True)
            if variable.tolerance and is_number(wanted):
                matches = np.abs(values - wanted) <= variable.tolerance
            else:
                matches = np.array([show(level) == show(wanted) for level in levels])[codes].reshape(
                    values.shape
                )
            exists = (matches & self.cells.exist(values.shape[1])).any()
            is_trend = key in CATEGORIES_OF or (
                key in self.design.data.time_covariates and not variable.order
            )
            if is_trend and not exists and is_number(wanted):
                between[key] = float(wanted)
            elif key in LABELS or exists:
                chosen = chosen & matches
            else:
                raise MrlikError(unknown(f"value of {key}", wanted, map(show, levels)))
        return chosen, between

    def restricted(self, quantities: Sequence[Quantity], chosen: np.ndarray) -> list[Quantity]:
        """The quantities on the chosen common cells, with a row for each kind that any tells apart."""
        indices = [self._aligned(number, one.index) for number, one in enumerate(quantities)]
        shape = np.broadcast_shapes(chosen.shape, (1, 1, self.cells.size), *(own.shape for own in indices))
        chosen = np.broadcast_to(chosen & self.cells.exist(shape[1]), shape)
        for index in indices:
            chosen = chosen & (index >= 0)
        rows = [np.broadcast_to(index, shape)[chosen] for index in indices]
        first, kind = distinct_rows(rows, len(rows[0]))
        joint = np.full(shape, -1)
        joint[chosen] = np.argsort(np.argsort(first))[kind]

        labels: dict[str, np.ndarray] = {}
        for number in sorted(range(len(quantities)), key=lambda number: not quantities[number].is_derived):
            own = quantities[number].labels
            labels |= {key: self._aligned(number, grid) for key, grid in own.items() if key not in labels}
        labels |= {
            key: self.cells.labels[key][None, None] for key in labels.keys() & self.cells.labels.keys()
        }
        if any(one.always_shown for one in quantities) and "time" in labels:
            labels["time"] = self.cells.untied(self.design.study).labels["time"][None, None]
        shared = {
            "design": self.design,
            "strata": self.strata,
            "cells": self.cells,
            "index": joint,
            "labels": labels,
            "always_shown": tuple(key for one in quantities for key in one.always_shown),
        }
        return [
            replace(one, estimates=one.estimates.take(own[np.sort(first)]), **shared)  # type: ignore[arg-type]
            for one, own in zip(quantities, rows, strict=True)
        ]


def _design_with_every_column(quantities: Sequence[Quantity], asked: Sequence[str]) -> Design:
    """Fits of one set may have read different tables of the same animals."""
    variables = [{*one.design.data.columns, *one.design.data.time_covariates} for one in quantities]
    needed = {name for one in quantities if len(one.index) > 1 for name in one.strata.table}
    needed |= {name for name in asked for one in quantities if _picks_cells(name, one.design.data)}
    for one, own in zip(quantities, variables, strict=True):
        if needed <= own:
            return one.design
    raise CannotMatch(quantities, f"no one of their data sets has all of {listing(sorted(needed))}")


def _check_covariates_of_time_agree(quantities: Sequence[Quantity], asked: Sequence[str]) -> None:
    for name in {*asked, *(label for one in quantities for label in one.labels)}:
        tables = [one.design.data.time_covariates.get(name) for one in quantities]
        # Compared as text, since a missing value is not equal to itself.
        versions = {
            repr(sorted(zip(table.rows, table if table.by else [table], strict=True)))
            for table in tables
            if table
        }
        if len(versions) > 1:
            raise CannotMatch(quantities, f"their data have different values of {name}")


def _picks_cells(name: str, data: Data) -> bool:
    return _picks_times(name, data) or (name in data.columns and _picks_animals(name, data))


def _picks_times(name: str, data: Data) -> bool:
    """A category of time, or a key such as the year, says when. Any other number is a condition to assume."""
    covariate = data.time_covariates.get(name)
    return covariate is not None and (bool(covariate.levels) or name.casefold() in DATING_COLUMNS)


def _picks_animals(column: str, data: Data) -> bool:
    values = data.columns[column]
    return values.dtype != float or (data.age is not None and np.array_equal(values, data.age))


def _animals_by_group(data: Data) -> set[tuple[Any, ...]]:
    levels = data.columns[sorted(data.groups)].iloc[np.unique(data.group, return_index=True)[1]]
    return {(*row, digest) for row, digest in zip(levels.values, data.group_digests, strict=True)}
