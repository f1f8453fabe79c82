"""One quantity of several fits on strata and cells that they all have, and the cells that a point picks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mrlik.data import expressions
from mrlik.data.encounters import Data
from mrlik.data.options import find_name, is_number
from mrlik.data.readers.time_keys import DATING_COLUMNS
from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.named import names_of_classes
from mrlik.design.scope import CATEGORIES_OF, COHORT_VARIABLES, Variable, by_cohort_if_asked
from mrlik.design.strata import Strata
from mrlik.errors import MrlikError, listing, unknown
from mrlik.estimates.join import CannotMatch, is_timed, join_cells
from mrlik.estimates.quantity import Quantity
from mrlik.text import show

LABELS = ("group", "time", "Time", "session", *COHORT_VARIABLES, "state", "to", "event", "mixture")


class CommonCells:
    """Arrays broadcast over [stratum, cohort, cell], in strata fine enough for all the quantities.

    `asked` names the variables that points will give. If `strict`, each label among them must apply.
    """

    def __init__(self, quantities: Sequence[Quantity], asked: Sequence[str], *, strict: bool) -> None:
        self.cells, self.orders = join_cells([_with_cohorts_if_asked(one, asked) for one in quantities])
        self.design = _design_with_every_column(quantities, asked)
        _check_variables_agree(quantities, asked)
        self._categories = [name for name in asked if _picks_times(name, self.design.data)]
        named = [name for name in asked if name in self.design.data.variables]
        self._labels_asked = [name for name in asked if name in (*LABELS, *self._categories, *named)]
        behind_names = _behind(named, self.design.data)
        columns = [*self._columns(quantities, asked), *self._columns_behind(behind_names, named)]
        is_age_asked = not {"age", "Age"}.isdisjoint([*asked, *behind_names])
        by_age = any(one.strata.age is not None for one in quantities) or is_age_asked
        self.strata = Strata.of(self.design.data, columns, by_age)
        self.own_strata = [self._own_strata(one, quantities) for one in quantities]

        scope = self.design.scope_of(self.cells.untied(self.design.study))
        self.selectors: dict[str, Variable] = {}
        """The asked variables that pick cells, where the others are values in the design matrix."""
        for name in asked:
            if name == "td" or name not in (*scope.builtins, *columns, *self._labels_asked):
                continue
            try:
                if name in self._categories:
                    self._check_picks_cells(name, quantities)
                if name in named and any(one.is_derived for one in quantities):
                    raise _cannot_pick(name, quantities)
                self.selectors[name] = (scope.named if name in named else scope.variable)(name, self.strata)
            except MrlikError:
                # A parameter may lack an age, say. But a value that is quietly ignored would mislead.
                if strict or (name in named and _is_of_a_covariate(name, self.design)):
                    raise

    def _columns_behind(self, names: Sequence[str], named: Sequence[str]) -> list[str]:
        """Those that the `named` variables need in the strata. `names` are all that they use."""
        data = self.design.data
        in_levels = _behind([name for name in named if data.variables[name].levels], data)
        return [
            *(
                name
                for name in names
                if name in data.columns and (name in in_levels or _picks_animals(name, data))
            ),
            *(key for name in names if name in data.time_covariates for key in data.time_covariates[name].by),
        ]

    def _columns(self, quantities: Sequence[Quantity], asked: Sequence[str]) -> list[str]:
        """Those of the data that the common strata must tell apart."""
        data = self.design.data
        by_occasion = {name for one in quantities for own in one.design.columns_of.values() for name in own}
        of_animals = [name for name in asked if name in data.columns and name not in by_occasion]
        return [
            *(name for one in quantities for name in one.strata.table if name in data.columns),
            *(name for name in of_animals if _picks_animals(name, data)),
            *(name for category in self._categories for name in data.time_covariates[category].by),
        ]

    def _check_picks_cells(self, key: str, quantities: Sequence[Quantity]) -> None:
        """A derived quantity can rest on several times, so no one category of time describes it."""
        is_category = self.design.data.time_covariates[key].levels
        if any(one.is_derived for one in quantities) and (is_category or not is_timed(self.cells)):
            raise _cannot_pick(key, quantities)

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
        same_groups = _animals_by_group(data) == _animals_by_group(self.design.data)
        if not (same_groups and set(keys) <= number_of.keys()):
            raise CannotMatch(quantities, f"their data give the animals different {listing(names)}")
        return np.array([number_of[key] for key in keys])

    def _aligned(self, number: int, grid: np.ndarray) -> np.ndarray:
        """An array of the quantity with this `number`, on the common strata and cells."""
        grid = grid[self.own_strata[number]] if len(grid) > 1 else grid
        grid = grid[:, : self.cells.shape[-1]]
        return grid[..., self.orders[number]] if grid.shape[2] > 1 else grid

    def concerns(self, key: str) -> bool:
        """False for a label that was asked for, but that these cells do not have."""
        return key not in self._labels_asked or key in self.selectors

    def select(self, point: Mapping[str, Any]) -> tuple[np.ndarray, dict[str, float]]:
        """The cells that have the point's labels; and any Time, Age, Cohort or year that no cell has."""
        chosen, between = np.ones((1, 1, 1), bool), {}
        for key, variable in self.selectors.items():
            values, wanted = variable.values, point[key]
            matches = _matches(variable, wanted)
            exists = (matches & self.cells.exist(values.shape[1])).any()
            is_trend = key in CATEGORIES_OF or (
                key in self.design.data.time_covariates and not variable.order
            )
            if is_trend and not exists and is_number(wanted):
                between[key] = float(wanted)
            elif key in LABELS or exists:
                chosen = chosen & matches
            else:
                raise _no_cell_has(key, wanted, values, self.design.data)
        return chosen, between

    def restricted(self, quantities: Sequence[Quantity], chosen: np.ndarray) -> list[Quantity]:
        """The quantities on the chosen cells, with a row for each set of them that any tells apart."""
        indices = [self._aligned(number, one.index) for number, one in enumerate(quantities)]
        shape = np.broadcast_shapes(chosen.shape, (1, 1, self.cells.size), *(own.shape for own in indices))
        chosen = np.broadcast_to(chosen & self.cells.exist(shape[1]), shape)
        for index in indices:
            chosen = chosen & (index >= 0)
        rows = [np.broadcast_to(index, shape)[chosen] for index in indices]
        first, which = distinct_rows(rows, len(rows[0]))
        joint = np.full(shape, -1)
        joint[chosen] = np.argsort(np.argsort(first))[which]

        labels = self._labels(quantities)
        always_shown = tuple(key for one in quantities for key in one.always_shown)
        return [
            replace(
                one,
                design=self.design,
                strata=self.strata,
                cells=self.cells,
                index=joint,
                estimates=one.estimates.take(own[np.sort(first)]),
                labels=labels,
                always_shown=always_shown,
            )
            for one, own in zip(quantities, rows, strict=True)
        ]

    def _labels(self, quantities: Sequence[Quantity]) -> dict[str, np.ndarray]:
        """All that any of the quantities has, in the order of the derived ones if there are any."""
        labels: dict[str, np.ndarray] = {}
        for number in sorted(range(len(quantities)), key=lambda number: not quantities[number].is_derived):
            own = quantities[number].labels
            labels |= {key: self._aligned(number, grid) for key, grid in own.items() if key not in labels}
        named = {key for one in quantities for key in names_of_classes(one.design.data)}
        labels = {key: grid for key, grid in labels.items() if key in named} | labels
        for key in labels.keys() & self.cells.labels.keys():
            labels[key] = self.cells.labels[key][None, None]
        if any(one.always_shown for one in quantities) and "time" in labels:
            labels["time"] = self.cells.untied(self.design.study).labels["time"][None, None]
        return labels


def _with_cohorts_if_asked(quantity: Quantity, asked: Sequence[str]) -> Quantity:
    data, study = quantity.design.data, quantity.design.study
    behind_names = _behind([name for name in asked if name in data.variables], data)
    return replace(quantity, cells=by_cohort_if_asked(quantity.cells, [*asked, *behind_names], data, study))


def _cannot_pick(key: str, quantities: Sequence[Quantity]) -> MrlikError:
    return MrlikError(
        f"{key} cannot pick the rows of {quantities[0].name}, which is derived. Use its labels."
    )


def _no_cell_has(key: str, wanted: object, values: np.ndarray, data: Data) -> MrlikError:
    message = unknown(f"value of {key}", wanted, map(show, np.unique(values)))
    if key in data.variables.keys() - names_of_classes(data):
        message += f" For any other, give {listing(_behind([key], data))}."
    return MrlikError(message)


def _behind(named: Sequence[str], data: Data) -> list[str]:
    """The variables that some named ones use, as the data spell them."""
    written = (name for own in named for name in expressions.variables(data.variables[own].tree))
    known = [*data.columns, *data.time_covariates]
    return [name if name in LABELS else find_name(name, known) or name for name in written]


def _is_of_a_covariate(name: str, design: Design) -> bool:
    return not {*design.covariates, *design.varying}.isdisjoint(_behind([name], design.data))


def _matches(variable: Variable, wanted: object) -> np.ndarray:
    """A time matches within its tolerance, and anything else by how it is written."""
    if variable.tolerance and is_number(wanted):
        return np.abs(variable.values - np.asarray(wanted)) <= variable.tolerance
    levels, codes = np.unique(variable.values, return_inverse=True)
    return np.array([show(level) == show(wanted) for level in levels])[codes].reshape(variable.values.shape)


def _design_with_every_column(quantities: Sequence[Quantity], asked: Sequence[str]) -> Design:
    """Fits of one set may have read different tables of the same animals."""
    datas = [one.design.data for one in quantities]
    variables = [{*data.columns, *data.time_covariates, *data.variables} for data in datas]
    needed = {name for one in quantities if len(one.index) > 1 for name in one.strata.table}
    needed |= {name for name in asked for one in quantities if _picks_cells(name, one.design.data)}
    for one, own in zip(quantities, variables, strict=True):
        if needed <= own:
            return one.design
    raise CannotMatch(quantities, f"no one of their data sets has all of {listing(sorted(needed))}")


def _check_variables_agree(quantities: Sequence[Quantity], asked: Sequence[str]) -> None:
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
        datas = (one.design.data for one in quantities)
        named = (data.variables.get(name) or data.classes.get(name) for data in datas)
        if len({own.tree for own in named if own}) > 1:
            raise CannotMatch(quantities, f"their data define {name} differently; give each its own name")


def _picks_cells(name: str, data: Data) -> bool:
    return (
        name in data.variables
        or _picks_times(name, data)
        or (name in data.columns and _picks_animals(name, data))
    )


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
