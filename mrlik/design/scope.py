"""The variables that a formula can use, and the strata into which they split the animals."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import find_name
from mrlik.data.rows import distinct_rows
from mrlik.design.expressions import show
from mrlik.design.study import Cells, Study
from mrlik.errors import MrlikError, listing, unknown

COHORT_VARIABLES = ("cohort", "Cohort", "age", "Age", "new")
CATEGORIES_OF = {"Time": "time", "Age": "age", "Cohort": "cohort"}
"""The numeric variables, and the categorical twin by which results are labelled."""


def caught_column(occasion: int) -> str:
    """The name under which `td` reads an occasion of the history as a covariate."""
    return f"caught on {occasion + 1}"


def check_complete(data: Data, column: str, missing: np.ndarray) -> None:
    if missing.any():
        raise MrlikError(
            f'{data._place(np.flatnonzero(missing))}: "{column}" is missing, and the model uses it. '
            "Fill it in, or leave those animals out of every model that you compare."
        )


@dataclass(frozen=True, eq=False)
class Strata:
    """The classes of animal that have PIMs of their own: the groups, split by what else the model uses."""

    of_record: np.ndarray
    table: pd.DataFrame
    group: np.ndarray
    age: np.ndarray | None
    """Age at marking, where the model tells ages apart."""

    @classmethod
    def of(cls, data: Data, columns: Iterable[str], by_age: bool) -> Strata:
        names = list(dict.fromkeys([*data.groups, *columns]))
        for name in names:
            check_complete(data, name, data.columns[name].isna().to_numpy())
        age = data.age if by_age else None
        keys = [data.columns[name].astype("category").cat.codes.to_numpy() for name in names]
        first, of_record = distinct_rows(keys if age is None else [*keys, age], len(data))
        table = data.columns[names].iloc[first].reset_index(drop=True)
        return cls(of_record, table, data.group[first], None if age is None else age[first])

    def __len__(self) -> int:
        return len(self.group)

    def labels(self, stratum: int) -> dict[str, object]:
        labels = {name: self.table[name].iloc[stratum] for name in self.table}
        return labels if self.age is None else labels | {"age_at_marking": self.age[stratum]}


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable's values, shaped to broadcast over [stratum, cohort, cell]."""

    values: np.ndarray
    categorical: bool
    order: tuple[object, ...] = ()
    """Its levels, where they are not simply sorted."""

    @property
    def codes(self) -> np.ndarray:
        levels, codes = np.unique(self.values, return_inverse=True)
        places = (
            np.array([self.order.index(level) for level in levels], int)
            if self.order
            else np.arange(len(levels))
        )
        return places[codes].reshape(self.values.shape)


@dataclass(frozen=True, eq=False)
class Scope:
    """What names mean in the formula of one parameter."""

    cells: Cells
    study: Study
    data: Data
    indicators: dict[str, float]
    """For parameters that share a formula: each follower's name, 1 in its own cells and 0 elsewhere."""

    @cached_property
    def builtins(self) -> list[str]:
        by_cohort = self.cells.triangular or "cohort" in self.cells.places
        return [
            *self.cells.labels,
            *(COHORT_VARIABLES if by_cohort else ()),
            *(["td"] if "previous" in self.cells.places else []),
            *([] if "group" in self.data.columns else ["group"]),
            *self.indicators,
        ]

    def resolve(self, name: str) -> tuple[str, str]:
        """The kind of a variable (builtin, time, column or varying), and its name as the data spell it."""
        columns, of_time = self.data.columns, self.data.time_covariates
        meanings = [name in self.builtins, name in of_time, name in columns]
        if sum(meanings) > 1:
            raise MrlikError(
                f'"{name}" names both a column or covariate of the data and another variable. Rename it.'
            )
        if name in self.builtins:
            return ("varying" if name == "td" else "builtin"), name
        if found := find_name(name, [*of_time, *columns]):
            return ("time" if found in of_time else "column"), found
        if any(self._dated_columns(name, self.study.times)) or any(self._dated_columns(name, range(1, 4))):
            return "varying", name
        if name in (*COHORT_VARIABLES, "td", "session", "state", "to", "mixture", "time", "Time"):
            raise MrlikError(
                f'"{name}" has no meaning for this parameter. It has: {listing(self.builtins, 20)}.'
            )
        raise MrlikError(unknown("variable", name, [*self.builtins, *columns, *of_time]))

    def _dated_columns(self, stem: str, suffixes: Iterable[object]) -> list[str | None]:
        return [find_name(f"{stem}{show(suffix)}", self.data.columns) for suffix in suffixes]

    def varying_columns(self, name: str) -> np.ndarray:
        """The column that each cell reads, for a covariate that changes over time."""
        places = self.cells.places
        if name == "td":
            return np.array([caught_column(occasion) for occasion in places["previous"]], str)
        # The suffixes are times or occasion numbers. All the columns together must say which.
        numbers = np.arange(1, sum(self.study.periods) + 1)
        schemes = [(numbers, places.get("occasion", places["period"]))]
        schemes += [] if "occasion" in places else [(self.study.times, places["period"])]
        explained = [sum(map(bool, self._dated_columns(name, suffixes))) for suffixes, _ in schemes]
        wanted = [
            suffixes[at]
            for (suffixes, at), count in zip(schemes, explained, strict=True)
            if count == max(explained)
        ]
        complete = {tuple(found) for suffixes in wanted if all(found := self._dated_columns(name, suffixes))}
        if len(complete) > 1:
            raise MrlikError(
                f'the numbers after "{name}" could be times or occasion numbers, which differ here. '
                "Read the data with a start (a year, say) that tells them apart."
            )
        if not complete:
            lacking = wanted[-1][self._dated_columns(name, wanted[-1]).index(None)]
            raise MrlikError(
                f'"{name}" changes over time, but the data have no column "{name}{show(lacking)}".'
            )
        return np.array(complete.pop(), str)

    def _of_time(self, name: str) -> np.ndarray:
        values = np.array(self.data.time_covariates[name])
        study, places = self.study, self.cells.places
        lengths = {"period": len(study.periods), "interval": len(study.gaps), "occasion": sum(study.periods)}
        fitting = {place: length for place, length in lengths.items() if place in places}
        for place, length in fitting.items():
            if len(values) == length:
                return values[places[place]]
        words = {"period": "occasion" if max(study.periods) == 1 else "primary period"}
        wanted = " or ".join(
            f"{length} (one per {words.get(place, place)})" for place, length in fitting.items()
        )
        raise MrlikError(
            f'the covariate of time "{name}" has {len(values)} values; this parameter needs {wanted}.'
        )

    def variable(self, name: str, strata: Strata) -> Variable:
        """A variable that is known in each cell. For one that changes over time, the columns to read."""
        kind, name = self.resolve(name)
        if kind == "varying":
            return Variable(self.varying_columns(name)[None, None], False)
        if kind == "time":
            return Variable(self._of_time(name)[None, None], False)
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
            order = tuple(dict.fromkeys(values)) if values.dtype.kind == "U" else ()
            return Variable(values[None, None], name not in CATEGORIES_OF, order)
        return Variable(self._by_cohort(name, strata), name in ("cohort", "age"))

    def _by_cohort(self, name: str, strata: Strata) -> np.ndarray:
        places, times = self.cells.places, self.study.times
        cohort = np.arange(self.cells.shape[-1])[:, None] if self.cells.triangular else places["cohort"][None]
        if name == "new":
            return (places["interval"] == cohort).astype(float)[None]
        if name in ("cohort", "Cohort"):
            return np.round(times[cohort] - (times[0] if name == "Cohort" else 0), 9)[None]
        at_marking = np.zeros(1) if strata.age is None else strata.age
        elapsed = np.maximum(times[places["period"]] - times[cohort], 0)
        return np.round(at_marking[:, None, None] + elapsed, 9)
