"""The variables that a formula can use, and their values in the cells of a parameter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from mrlik.data import expressions
from mrlik.data.encounters import Data
from mrlik.data.expressions import Tree
from mrlik.data.options import find_name
from mrlik.data.variables import Named, expanded, named_as
from mrlik.design import reading, time_reading
from mrlik.design.formulas import Factor, Formula, Random, parse_formula
from mrlik.design.individuals import is_of_each_animal
from mrlik.design.strata import Strata
from mrlik.design.study import Cells, Study
from mrlik.errors import MrlikError, listing, unknown

CELL_LABELS = ("state", "to", "event", "session", "mixture", "tsa", "time")
COHORT_VARIABLES = ("cohort", "Cohort", "age", "Age", "new")
CATEGORIES_OF = {"Time": "time", "Age": "age", "Cohort": "cohort", "Tsa": "tsa"}
"""The numeric variables, and the categorical twin by which results are labelled."""

Kind = Literal["builtin", "time", "column", "varying"]
"""A variable of the cells themselves, a covariate of time, a column of the data, or an individual covariate
that changes by occasion, as `td` does.
"""


class Resolved(NamedTuple):
    kind: Kind
    name: str
    """As the data spell it."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable's values, shaped to broadcast over [stratum, cohort, cell]."""

    values: np.ndarray
    categorical: bool
    order: tuple[object, ...] = ()
    """Its levels, where they are not simply sorted."""
    tolerance: float = 0.0
    """For a time or an age, the difference below which two values are the same."""
    reads: tuple[Tree, ...] = ()
    """For an individual covariate that changes over time, `values` are positions in this."""

    @property
    def codes(self) -> np.ndarray:
        """Whole numbers in place of the values, in the order of their levels."""
        levels, codes = np.unique(self.values, return_inverse=True)
        places = np.arange(len(levels))
        if self.order and not self.reads:
            in_order = dict.fromkeys((*self.order, time_reading.NO_LEVEL))
            place_of = {level: place for place, level in enumerate(in_order)}
            places = np.array([place_of[level] for level in levels], int)
        return places[codes].reshape(self.values.shape)


def _compared_with_time(tree: Tree) -> Iterator[float]:
    for node in expressions.nodes(tree):
        if node[0] in expressions.COMPARISONS and ("variable", "time") in node[1:]:
            yield from (side[1] for side in node[1:] if side[0] == "number")


def by_cohort_if_asked(cells: Cells, asked: Iterable[str], data: Data, study: Study) -> Cells:
    """See `Cells.triangular_if_asked`. A name that the data have, as of a column `age`, asks for nothing."""
    of_the_data = [*data.columns, *data.time_covariates]
    is_asked = cells.triangular_if_asked and any(
        not (find_name(name, of_the_data) or reading.series_of(name, data, study))
        for name in set(asked) & set(COHORT_VARIABLES)
    )
    return replace(cells, triangular=True) if is_asked else cells


@dataclass(frozen=True, eq=False)
class Scope:
    """What names mean in the formula of one parameter."""

    cells: Cells
    study: Study
    data: Data
    indicators: dict[str, float]
    """For parameters that share a formula: each follower's name, 1 in its own cells and 0 elsewhere."""
    origin: float | None = None
    """The start of the study from which `Time` and `Cohort` count, if that is not this one."""

    @cached_property
    def builtins(self) -> list[str]:
        """The variables that this parameter has in any data."""
        names = list(self.cells.labels)
        if self.cells.triangular or "cohort" in self.cells.places:
            names += COHORT_VARIABLES
        if "previous" in self.cells.places:
            names.append("td")
        if "group" not in self.data.columns:
            names.append("group")
        return [*names, *self.indicators]

    def expanded(self, tree: Tree) -> Tree:
        """With named variables written out, and with the names of states in place of their codes."""

        def with_state_named(node: Tree) -> Tree:
            if node[0] not in ("eq", "ne") or not {("variable", "state"), ("variable", "to")} & set(node[1:]):
                return node
            named = self.study.state_named
            return (node[0], *(("text", named(side[1])) if side[0] == "text" else side for side in node[1:]))

        used = (named_as(name, self.data.variables) for name in expressions.variables(tree))
        tree = expanded(tree, {name: self._in_these_cells(name) for name in used if name})
        return expressions.transform(tree, with_state_named) if self.study.state_names else tree

    def _in_these_cells(self, name: str) -> Named:
        """In a robust design `session` is the time of the period, so that one definition serves S and p."""
        named = self.data.variables[name]
        if "session" not in self.builtins and "session" not in self.data.columns:
            as_time = {("variable", "session"): ("variable", "time")}
            return replace(
                named, tree=expressions.transform(named.tree, lambda node: as_time.get(node, node))
            )
        if self.counts_samples and max(_compared_with_time(named.tree), default=0) > max(self.study.periods):
            raise MrlikError(
                f'"{name}" speaks of time, which for this parameter is the number of the sample. '
                "For the time of the primary period write session, which serves every parameter."
            )
        return named

    @property
    def counts_samples(self) -> bool:
        """Whether `time` is the number of a sample within one of several primary periods."""
        return "occasion" in self.cells.places and "session" in self.cells.labels

    def parsed(self, formula: str) -> Formula:
        """With its factors `expanded`, and without any effect of each animal, which has no columns."""

        def own(factor: Factor) -> Factor:
            name = named_as(factor.text, self.data.variables) if factor.tree[0] == "variable" else None
            return Factor(name or factor.text, self.expanded(factor.tree))

        terms, random = parse_formula(formula)
        return Formula(
            tuple(tuple(map(own, term)) for term in terms),
            tuple(
                Random(tuple(map(own, one.groups)), one.covariate and own(one.covariate), one.smooth)
                for one in random
                if not is_of_each_animal(one, self.data)
            ),
        )

    def named(self, name: str, strata: Strata) -> Variable:
        """A named variable in each cell, as `variable` gives the others."""
        tree = self.expanded(("variable", name))
        used = {}
        for written in expressions.variables(tree):
            kind, own = self.resolve(written)
            if kind == "varying" or (kind == "column" and own not in strata.table):
                raise MrlikError(f"{name} differs from animal to animal with {own}. Give {own} instead.")
            used[written] = self.variable(written, strata)
        tolerances = {written: own.tolerance for written, own in used.items() if own.tolerance}
        values = expressions.evaluate(
            tree, {written: own.values for written, own in used.items()}, tolerances
        )
        return Variable(values, bool(levels := expressions.levels_of(tree)), levels)

    def resolve(self, name: str) -> Resolved:
        """What a name in a formula stands for."""
        columns, of_time = self.data.columns, self.data.time_covariates
        if [name in self.builtins, name in of_time, name in columns].count(True) > 1:
            twin = {"age": "Age", "Age": "age"}.get(name)
            instead = f", or write {twin} for the age that grows" if twin and twin not in columns else ""
            raise MrlikError(
                f'"{name}" names both a column or covariate of the data and another variable. '
                f"Rename it{instead}."
            )
        if name in self.builtins:
            return Resolved("varying" if name == "td" else "builtin", name)
        if found := find_name(name, [*of_time, *columns]):
            self.data.check_sound([found])
            return Resolved("time" if found in of_time else "column", found)
        if reading.series_of(name, self.data, self.study):
            self.data.check_sound(reading.occasion_of_columns(name, self.data, self.study))
            return Resolved("varying", name)
        if name in (
            *COHORT_VARIABLES,
            "td",
            "session",
            "state",
            "to",
            "mixture",
            "tsa",
            "Tsa",
            "time",
            "Time",
        ):
            raise MrlikError(
                f'"{name}" has no meaning for this parameter. It has: {listing(self.builtins, 20)}.'
            )
        raise MrlikError(
            unknown("variable", name, [*self.builtins, *columns, *of_time, *self.data.variables])
        )

    def variable(self, name: str, strata: Strata) -> Variable:
        """A variable that is known in each cell. For one that changes over time, the columns to read."""
        kind, name = self.resolve(name)
        if kind == "varying":
            position, reads = reading.columns_by_cell(name, self.cells, self.data, self.study)
            levels = reading.text_levels(name, self.data, self.study)
            return Variable(position[None, None], bool(levels), levels, reads=reads)
        if kind == "time":
            values = time_reading.of_time_by_cell(name, self.cells, self.data, self.study, strata.table)
            levels = self.data.time_covariates[name].levels or ()
            return Variable(values[:, None], bool(levels), levels)
        if kind == "column":
            column = strata.table[name]
            if not isinstance(column.dtype, pd.CategoricalDtype):
                return Variable(column.to_numpy()[:, None, None], False)
            order = np.array(list(column.cat.categories))
            return Variable(order[column.cat.codes.to_numpy()][:, None, None], True, tuple(order))
        return self.builtin(name, strata)

    def builtin(self, name: str, strata: Strata) -> Variable:
        if name == "group":
            labels = self.data.group_labels
            return Variable(np.array(labels)[strata.group][:, None, None], True, labels)
        if name in self.indicators:
            return Variable(np.full((1, 1, 1), self.indicators[name]), False)
        if name in self.cells.labels:
            values = self.cells.labels[name]
            if name == "Time" and self._is_a_time(name):
                values = values + self._since_origin
            order = tuple(dict.fromkeys(values)) if values.dtype.kind == "U" else ()
            return Variable(values[None, None], name not in CATEGORIES_OF, order, self._tolerance(name))
        return Variable(self._by_cohort(name, strata), name in ("cohort", "age"), (), self._tolerance(name))

    def labels(self, strata: Strata, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
        """The labels that go with the variables `names`, or every label that the cells have."""
        builtins = [name for name in (*CELL_LABELS, "new", "age", "cohort") if name in self.builtins]
        columns, classes = list(strata.table), []
        if names is not None:
            meant = {CATEGORIES_OF.get(name, self.resolve(name).name) for name in names}
            if "group" in meant:
                meant.update(self.data.groups)
            builtins = [name for name in builtins if name in meant]
            columns = [name for name in columns if name in meant]
            classes = [
                name for name, own in self.data.time_covariates.items() if name in meant and own.levels
            ]
        of_strata = {
            f"{name}_" if name in self.builtins else name: strata.table[name].to_numpy(object)[:, None, None]
            for name in columns
        }
        of_time = {name: self.variable(name, strata).values for name in classes}
        return of_strata | of_time | {name: self.builtin(name, strata).values for name in builtins}

    def _is_a_time(self, name: str) -> bool:
        """Within a primary period, `time` counts the samples."""
        if name in ("time", "Time"):
            return "occasion" not in self.cells.places
        return name in ("session", "cohort", "Cohort", "age", "Age")

    def _tolerance(self, name: str) -> float:
        return self.study.clock.tolerance if self._is_a_time(name) else 0.0

    @property
    def _since_origin(self) -> float:
        return 0.0 if self.origin is None else self.study.start - self.origin

    def _by_cohort(self, name: str, strata: Strata) -> np.ndarray:
        """[stratum, cohort, cell]: one of `COHORT_VARIABLES`."""
        places, clock = self.cells.places, self.study.clock
        cohort = np.arange(self.cells.shape[-1])[:, None] if self.cells.triangular else places["cohort"][None]
        if name == "new":
            return (places["interval"] == cohort).astype(float)[None]
        if name == "cohort":
            return clock.times[cohort][None]
        if name == "Cohort":
            return clock.rounded(clock.elapsed[cohort] + self._since_origin)[None]
        at_marking = np.zeros(1) if strata.age is None else strata.age
        elapsed = np.maximum(clock.elapsed[places["period"]] - clock.elapsed[cohort], 0)
        return clock.merged(at_marking[:, None, None] + elapsed)
