"""The whole analysis of the programs JOLLY and JOLLYAGE (Pollock et al. 1990, Chapter 9)."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrlik import classic
from mrlik.analyses.jolly_text import MODELS, jolly_text
from mrlik.api.fit import Fit
from mrlik.classic.counts import Counts, OpenData, as_data, count, open_groups
from mrlik.classic.nested import Fitted, nested_test, saturated
from mrlik.classic.open_rows import known_alive
from mrlik.classic.results import (
    REASON_BY_STATUS,
    Row,
    as_table,
    checked,
    estimate_row,
    labelled,
    summed_test,
)
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError
from mrlik.families.cjs import CJS

_YOUNG = "I(Age < 1)"
"""The term for the young in a formula, and so the column that tells them in a fit's tables."""
_ClosedForm = Callable[[Data], pd.DataFrame]


class _Reduced(NamedTuple):
    phi: str
    p: str
    within: tuple[str, ...] = ()
    """The other reduced models of which this is a special case."""


_REDUCED = {
    "A": {
        "B": _Reduced("~ 1", "~ time"),
        "C": _Reduced("~ time", "~ 1"),
        "D": _Reduced("~ 1", "~ 1", ("B", "C")),
    },
    "A2": {"B2": _Reduced(f"~ {_YOUNG}", "~ time"), "D2": _Reduced(f"~ {_YOUNG}", "~ 1", ("B2",))},
}


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The JOLLY analysis of some data. Get one from `analyse`, and print it for the whole report.

    Attributes:
        data: What was analysed.
        tables: By name: "statistics" (n, m, R, r and z), every model's "estimates", the likelihoods of the
            "models", the contingency "tests", and the Pearson "comparisons" between models. With two ages
            there is also "age_difference".
        fits: The reduced models, by group and name.
        notes: What was left out, and the warnings of the fits.

    Examples:
        >>> import mrlik as mr
        >>> analysis = analyse(mr.datasets.load("gull"))
        >>> list(analysis.tables), analysis.fits["all", "D"].npar
        (['statistics', 'estimates', 'models', 'tests', 'comparisons'], 2)
    """

    data: Data
    tables: dict[str, pd.DataFrame]
    fits: dict[tuple[str, str], Fit]
    notes: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """Whether every reduced model did."""
        return all(fit.converged for fit in self.fits.values())

    def to_dict(self) -> dict[str, Any]:
        """Every table as a list of rows, fit for strict JSON.

        Examples:
            >>> import mrlik as mr
            >>> analyse(mr.datasets.load("gull")).to_dict()["models"][0]["name"]
            'A'
        """
        tables = {
            name: json.loads(table.to_json(orient="records", double_precision=15))
            for name, table in self.tables.items()
        }
        return {"format": 1, "converged": self.converged, "warnings": list(self.notes), **tables}

    def __repr__(self) -> str:
        return jolly_text(self.data, self.tables, self.notes)


def analyse(data: OpenData) -> Analysis:
    """Models A, A', 2, B, C and D with their tests; or A2, B2 and D2 if some animals were marked as young.

    Each group is analysed apart. What the data cannot support is left out, with a note.

    Args:
        data: Encounter data, or a table of published totals.

    Examples:
        >>> import mrlik as mr
        >>> analyse(mr.datasets.load("gull")).tables["models"][["name", "npar"]]
          name  npar
        0    A    15
        1    B     9
        2    C     9
        3    D     2
    """
    data = as_data(data)
    two_ages = data.age is not None and bool((data.age < 1).any())
    rows: dict[str, list[Row]] = {}
    fits: dict[tuple[str, str], Fit] = {}
    notes = data.notes_for(data.groups)
    for labels, part in open_groups(data):
        group = _GroupAnalysis(part.pool_states(), two_ages)
        for name, found in group.rows.items():
            rows.setdefault(name, []).extend(labelled(found, labels))
        fits |= {(part.group_labels[0], name): fit for name, fit in group.fits.items()}
        notes += [f"{labels['group']}: {note}" if labels else note for note in group.notes]
    return Analysis(data, {name: as_table(found) for name, found in rows.items()}, fits, tuple(notes))


class _GroupAnalysis:
    """One group's `rows` for each table, its `fits` and its `notes`."""

    def __init__(self, data: Data, two_ages: bool) -> None:
        self.data = data
        self.counts = count(data, classes=2 if two_ages else 1)
        self.full = "A2" if two_ages else "A"
        self.notes: list[str] = []
        self.fits: dict[str, Fit] = {}
        neg2loglik, npar = saturated(self.counts)
        self.rows = {
            "statistics": _statistics(self.counts),
            "estimates": [],
            "models": [_model_row(self.full, neg2loglik, npar, converged=True)],
            "tests": [],
            "comparisons": [],
        }
        self._add_closed_forms(two_ages)
        for name, reduced in _REDUCED[self.full].items():
            self._add_reduced(name, reduced)

    def _add(self, table: str, labels: Row, what: str, function: _ClosedForm) -> None:
        try:
            found = function(self.data).drop(columns="group", errors="ignore")
        except MrlikError as error:
            self.notes.append(f"{what} is left out: {error}")
        else:
            self.rows[table] += labelled(found.to_dict("records"), labels)

    def _add_closed_forms(self, two_ages: bool) -> None:
        estimators: dict[str, _ClosedForm]
        tests: dict[str, _ClosedForm]
        if two_ages:
            estimators = {"A2": classic.age_dependent}
            tests = {
                "age effect": classic.age_test,
                "fit of A2": partial(classic.goodness_of_fit, model="age_dependent"),
            }
        else:
            estimators = {"A": classic.jolly_seber, "A'": classic.deaths_only, "2": classic.model_2}
            tests = {
                "fit of A": classic.goodness_of_fit,
                "fit of A'": partial(classic.goodness_of_fit, model="deaths_only"),
                "A against 2": classic.model_2_test,
            }
        for name, estimator in estimators.items():
            self._add("estimates", {"model": name}, f"Model {name}", estimator)
        for name, test in tests.items():
            self._add("tests", {"test": name}, f'The test "{name}"', test)

    def _add_reduced(self, name: str, reduced: _Reduced) -> None:
        unmarked_adults_caught = bool((self.counts.n - self.counts.m)[-1].sum() > 0)
        model = CJS(phi=reduced.phi, p=reduced.p, abundance=unmarked_adults_caught, name=name)
        try:
            fit = model.fit(self.data).with_ci("wald")  # as the closed forms beside it have
        except MrlikError as error:
            self.notes.append(f"Model {name} is left out: {error}")
            return
        self.fits[name] = fit
        self.notes += [f"Model {name}: {note}" for note in fit.warnings if note not in self.data.notes]
        self.rows["models"].append(_model_row(name, fit.neg2loglik, fit.npar, fit.converged))
        self.rows["estimates"] += labelled(_estimates(fit, self.counts), {"model": name})
        self.rows["comparisons"] += self._comparisons(name, reduced)
        if self.counts.classes == 2:
            self.rows.setdefault("age_difference", []).append(_age_difference(name, fit))

    def _comparisons(self, name: str, reduced: _Reduced) -> list[Row]:
        """The tests of a reduced model against each more general one, and then of its fit."""
        fitted = _fitted(self.fits[name], self.counts)
        against_full = nested_test(f"{name} against {self.full}", self.counts, fitted)
        comparisons = [against_full]
        for other in reduced.within:
            if other in self.fits:
                general = _fitted(self.fits[other], self.counts)
                comparisons.append(nested_test(f"{name} against {other}", self.counts, fitted, general))
        for row in self.rows["tests"]:
            if row["test"] == f"fit of {self.full}" and row["name"] == "total":
                comparisons.append(summed_test(f"fit of {name}", [row, against_full]))
        return comparisons


def _statistics(counts: Counts) -> list[Row]:
    statistics = {"n": counts.n, "m": counts.m, "R": counts.R, "r": counts.r, "z": counts.z}
    return [
        {"time": time, **counts.age_label(age), **{name: own[age, i] for name, own in statistics.items()}}
        for age in range(counts.classes)
        for i, time in enumerate(counts.times)
    ]


def _model_row(name: str, neg2loglik: float, npar: float, converged: bool) -> Row:
    return {
        "name": name,
        "description": MODELS[name],
        "neg2loglik": neg2loglik,
        "npar": npar,
        "converged": converged,
    }


def _estimates(fit: Fit, counts: Counts) -> list[Row]:
    """A fit's real and derived parameters, in the form of the closed-form estimates."""
    reals = fit.real.rename(columns={"parameter": "name"}).to_dict("records")
    rows = []
    for row in reals + fit.derived.to_dict("records"):
        status = row.get("status")
        estimate = math.nan if status == "confounded" else row["estimate"]
        reason = REASON_BY_STATUS["boundary" if status == "boundary" else "confounded"]
        found = estimate_row(row["name"], estimate, row["se"] ** 2, reason, **_labels(row, counts))
        if not math.isnan(found["se"]):
            own = {"lcl": row["lcl"], "ucl": row["ucl"], "reason": ""}  # the fit's, from the link scale
            found = checked(found | own, _least(found, counts), "it rests on rates that are on a boundary")
        rows.append(found)
    return rows


def _least(row: Row, counts: Counts) -> float:
    """The lowest that a reduced model's quantity can be. With two ages, its M and N count adults."""
    if math.isnan(row["time"]):
        return 0
    period = int(np.argmin(np.abs(counts.times - row["time"])))
    return known_alive(counts, row["name"], counts.classes - 1, period)


def _labels(row: Row, counts: Counts) -> Row:
    labels: Row = {"time": math.nan if pd.isna(row.get("time")) else float(row["time"])}
    if not pd.isna(row.get(_YOUNG)):
        labels["age"] = "young" if row[_YOUNG] else "adult"
    elif row["name"] == "phi" and counts.classes == 2:
        # The fit names no age where the group had animals of only one at large.
        labels["age"] = "young" if counts.R[0, :-1].any() else "adult"
    return labels


def _fitted(fit: Fit, counts: Counts) -> Fitted:
    """Survival over each interval and capture in each period. Where no animal was at risk, any value does."""
    n_intervals = len(counts.times) - 1
    phi = np.ones((counts.classes, n_intervals))
    p = np.ones(n_intervals)
    for row in fit.real.to_dict("records"):
        if row["parameter"] == "p":
            p[_times_of(row, counts.times[1:])] = row["estimate"]
        else:
            phi[_ages_of(row), _times_of(row, counts.times[:-1])] = row["estimate"]
    return Fitted(phi ** np.diff(counts.times), p, int(fit.npar))


def _times_of(row: Row, times: np.ndarray) -> int | slice:
    """A real parameter that names no time holds at all of them."""
    if pd.isna(row.get("time")):
        return slice(None)
    return int(np.argmin(np.abs(times - row["time"])))


def _ages_of(row: Row) -> int | slice:
    """A real parameter that names no age holds at both."""
    if pd.isna(row.get(_YOUNG)):
        return slice(None)
    return 0 if row[_YOUNG] else 1


def _age_difference(name: str, fit: Fit) -> Row:
    """Adult less young survival, with the one-sided test that adults survive better."""
    phi = fit.real[fit.real["parameter"] == "phi"]
    difference = variance = math.nan
    if len(phi) == 2 and (phi["status"] == "ok").all():
        sign = np.where(phi[_YOUNG].astype(bool), -1, 1)
        rate = phi["estimate"].to_numpy()
        gradient = (sign * rate * (1 - rate)) @ fit.design.matrix.loc[phi["index"]].to_numpy()
        difference = sign @ rate
        variance = gradient @ np.nan_to_num(np.asarray(fit.covariance)) @ gradient
    row = estimate_row(
        name, difference, variance, "needs both survival rates, away from 0 and 1", least=-math.inf
    )
    z = row["estimate"] / row["se"] if row["se"] else math.nan
    return row | {"Z": z, "p": math.erfc(z / math.sqrt(2)) / 2}
