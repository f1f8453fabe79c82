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
from mrlik.classic.results import Row, as_table, estimate_row, labelled, summed_test
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError
from mrlik.families.cjs import CJS

_YOUNG = "I(Age < 1)"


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
    data: Data
    tables: dict[str, pd.DataFrame]
    """statistics, estimates, models, tests and comparisons; with two ages, age_difference."""
    fits: dict[tuple[str, str], Fit]
    """The reduced models, by group and name."""
    notes: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits.values())

    def to_dict(self) -> dict[str, Any]:
        """Every table as a list of rows, fit for strict JSON."""
        tables = {
            name: json.loads(t.to_json(orient="records", double_precision=15))
            for name, t in self.tables.items()
        }
        return {"format": 1, "converged": self.converged, "warnings": list(self.notes), **tables}

    def __repr__(self) -> str:
        return jolly_text(self.data, self.tables, self.notes)


def analyse(data: OpenData) -> Analysis:
    """Models A, A', 2, B, C and D with their tests; or A2, B2 and D2 if some animals were marked as young.

    Each group is analysed apart. What the data cannot support is left out, with a note.
    """
    data = as_data(data)
    two_ages = data.age is not None and bool((data.age < 1).any())
    rows: dict[str, list[Row]] = {}
    fits: dict[tuple[str, str], Fit] = {}
    notes = list(data.notes)
    for labels, part in open_groups(data):
        group = _GroupAnalysis(part.pool_states(), two_ages)
        for name, found in group.rows.items():
            rows.setdefault(name, []).extend(labelled(found, labels))
        fits |= {(part.group_labels[0], name): fit for name, fit in group.fits.items()}
        notes += [f"{labels['group']}: {note}" if labels else note for note in group.notes]
    return Analysis(data, {name: as_table(found) for name, found in rows.items()}, fits, tuple(notes))


class _GroupAnalysis:
    def __init__(self, data: Data, two_ages: bool) -> None:
        self.data, self.counts = data, count(data, 1 + two_ages)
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

    def _add(self, table: str, labels: Row, what: str, function: Callable[[Data], pd.DataFrame]) -> None:
        try:
            found = function(self.data).drop(columns="group", errors="ignore")
        except MrlikError as error:
            self.notes.append(f"{what} is left out: {error}")
        else:
            self.rows[table] += labelled(found.to_dict("records"), labels)

    def _add_closed_forms(self, two_ages: bool) -> None:
        estimators: dict[str, Callable[[Data], pd.DataFrame]]
        tests: dict[str, Callable[[Data], pd.DataFrame]]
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
            fit = self.fits[name] = model.fit(self.data)
        except MrlikError as error:
            self.notes.append(f"Model {name} is left out: {error}")
            return
        self.notes += [f"Model {name}: {note}" for note in fit.warnings if note not in self.data.notes]
        self.rows["models"].append(_model_row(name, fit.neg2loglik, fit.npar, fit.converged))
        self.rows["estimates"] += labelled(_estimates(fit, self.counts), {"model": name})

        fitted = _fitted(fit, self.counts)
        against_full = nested_test(f"{name} against {self.full}", self.counts, fitted)
        comparisons = [against_full]
        for other in (other for other in reduced.within if other in self.fits):
            general = _fitted(self.fits[other], self.counts)
            comparisons.append(nested_test(f"{name} against {other}", self.counts, fitted, general))
        for row in self.rows["tests"]:
            if (row["test"], row["name"]) == (f"fit of {self.full}", "total"):
                comparisons.append(summed_test(f"fit of {name}", [row, against_full]))
        self.rows["comparisons"] += comparisons
        if self.counts.classes == 2:
            self.rows.setdefault("age_difference", []).append(_age_difference(name, fit))


def _statistics(counts: Counts) -> list[Row]:
    return [
        {"time": time, **counts.age_label(age), **{name: getattr(counts, name)[age, i] for name in "nmRrz"}}
        for age in range(counts.classes)
        for i, time in enumerate(counts.times)
    ]


def _model_row(name: str, neg2loglik: float, npar: int, converged: bool) -> Row:
    return {
        "name": name,
        "description": MODELS[name],
        "neg2loglik": neg2loglik,
        "npar": npar,
        "converged": converged,
    }


def _estimates(fit: Fit, counts: Counts) -> list[Row]:
    """A fit's real and derived parameters, in the form of the closed-form estimates."""
    rows = []
    for row in fit.real.rename(columns={"parameter": "name"}).to_dict("records") + fit.derived.to_dict(
        "records"
    ):
        labels: Row = {"time": math.nan if pd.isna(row.get("time")) else float(row["time"])}
        if not pd.isna(row.get(_YOUNG)):
            labels["age"] = "young" if row[_YOUNG] else "adult"
        elif row["name"] == "phi" and counts.classes == 2:
            # The fit names no age where the group had animals of only one at large.
            labels["age"] = "young" if counts.R[0, :-1].any() else "adult"
        status = row.get("status", "confounded")
        reason = (
            "no SE: the estimate is on a boundary" if status == "boundary" else "the data do not determine it"
        )
        estimate = math.nan if row.get("status") == "confounded" else row["estimate"]
        found = estimate_row(row["name"], estimate, row["se"] ** 2, reason, **labels)
        rows.append(found if found["reason"] else found | {"lcl": row["lcl"], "ucl": row["ucl"]})
    return rows


def _fitted(fit: Fit, counts: Counts) -> Fitted:
    """Survival over each interval and capture in each period. Where no animal was at risk, any value does."""
    phi, p = np.ones((counts.classes, len(counts.times) - 1)), np.ones(len(counts.times) - 1)
    for row in fit.real.to_dict("records"):
        times = counts.times[:-1] if row["parameter"] == "phi" else counts.times[1:]
        when = slice(None) if pd.isna(row.get("time")) else int(np.argmin(np.abs(times - row["time"])))
        if row["parameter"] == "p":
            p[when] = row["estimate"]
        else:
            phi[slice(None) if pd.isna(row.get(_YOUNG)) else int(not row[_YOUNG]), when] = row["estimate"]
    return Fitted(phi ** np.diff(counts.times), p, fit.npar)


def _age_difference(name: str, fit: Fit) -> Row:
    """Adult less young survival, with the one-sided test that adults survive better."""
    phi = fit.real[fit.real["parameter"] == "phi"]
    difference = variance = math.nan
    if len(phi) == 2 and (phi["status"] == "ok").all():
        sign, rate = np.where(phi[_YOUNG].astype(bool), -1, 1), phi["estimate"].to_numpy()
        gradient = (sign * rate * (1 - rate)) @ fit.design.matrix.loc[phi["index"]].to_numpy()
        difference, variance = sign @ rate, gradient @ np.nan_to_num(np.asarray(fit.covariance)) @ gradient
    row = estimate_row(name, difference, variance, "needs both survival rates, away from 0 and 1")
    z = row["estimate"] / row["se"] if row["se"] else math.nan
    return row | {"Z": z, "p": math.erfc(z / math.sqrt(2)) / 2}
