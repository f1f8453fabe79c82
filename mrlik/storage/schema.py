"""The kind, shape and range of every value in format 1, checked before anything is built from them.

The keys that are read with a default are absent from the files of release 0.1.0. A model's arguments and its
intervals are left to the code that checks a user's own.
"""

from __future__ import annotations

from typing import Any, get_args

import numpy as np

from mrlik.data.encounters import KINDS, SUMMARIES
from mrlik.data.time_covariate import Axis
from mrlik.errors import MrlikError, at
from mrlik.estimates.confidence import DEFAULT_CONFIDENCE
from mrlik.estimates.criteria import AICC, CRITERIA, MOST_PARAMETERS
from mrlik.storage.save import ONE_FIT
from mrlik.storage.values import Range, Value

_NUMBER = Range()
_NUMBER_OR_NULL = Range(or_null=True)
_POSITIVE = Range(positive=True)
_ROUNDING = 1e-8
"""The share of its largest entry by which a covariance may be lopsided, or have a negative eigenvalue."""


def check_document(content: dict[str, Any]) -> None:
    document = Value(content)
    document["version"].text()
    document["notes"].texts()
    document.get("criterion", AICC).choice(CRITERIA)
    data_sets = document["data"].entries()
    for data in data_sets:
        _check_data(data)
    models = document["models"].entries(1 if content["kind"] == ONE_FIT else None)
    for model in models:
        _check_model(model, len(data_sets))
    Value([model["name"].content for model in models], "the names of the models").distinct_texts()


def _check_data(data: Value) -> None:
    n_records, n_occasions = _shape_of_histories(data["histories"], data["codes"])
    data["freq"].numbers(_POSITIVE, n_records)
    data["lost"].numbers(Range(0, n_records - 1, whole=True))
    columns = data["columns"].members()
    for column in columns.values():
        _check_column(column, n_records)
    data["groups"].distinct_texts()
    for group in data["groups"].entries():
        group.choice([name for name, column in columns.items() if "levels" in column.content])
        columns[group.content]["codes"].numbers(Range(0))  # every animal is in a group
    _check_intervals(data["intervals"], n_occasions)
    data["start"].number(_NUMBER)
    if data["age"].content is not None:
        data["age"].numbers(Range(0, or_null=True), n_records)
    for listed in data["time_covariates"].members().values():
        listed.numbers(_NUMBER)
    for placed in data.get("placed_covariates", {}).members().values():
        _check_placed_covariate(placed, list(columns))
    for series in data.get("placed_series", {}).members().values():
        if series.content is not None:
            _check_series(series)
    data.get("paired", False).flag()
    data.get("kind", "animals").choice(KINDS)
    data["summary"].choice([None, *SUMMARIES])
    data["source"].text()
    data["notes"].texts()
    for variable in (*data.get("variables", []).entries(), *data.get("classes", []).entries()):
        variable.entries(2)[0].text()
    for subjects in data.get("subjects_of_notes", {}).members().values():
        subjects.texts()
    for key in ("faults", "state_names"):
        for text in data.get(key, {}).members().values():
            text.text()
    Value(list(data.get("state_names", {}).content.values()), "the names of the states").distinct_texts()


def _shape_of_histories(histories: Value, codes: Value) -> tuple[int, int]:
    if any(len(code) != 1 for code in codes.distinct_texts()):
        raise codes.refusal("a list of single characters")
    texts = histories.texts()
    if not texts or not texts[0]:
        raise histories.refusal("a list of histories")
    n_occasions = len(texts[0])
    alphabet = "".join(["0", *codes.content, "."])
    for position, history in enumerate(texts):
        if len(history) != n_occasions or history.strip(alphabet):
            raise histories.entry(position).refusal(f'{n_occasions} characters out of "{alphabet}"')
    return len(texts), n_occasions


def _check_column(column: Value, n_records: int) -> None:
    if "levels" not in column.members():
        column["values"].numbers(_NUMBER_OR_NULL, n_records)
        return
    levels = column["levels"].entries()
    for level in levels:
        if not isinstance(level.content, str | int | float):  # a plan's groups need not be text
            raise level.refusal("text or a number")
    n_levels = len({level.content for level in levels})
    if n_levels < len(levels):
        raise column["levels"].refusal("without repeats")
    column["codes"].numbers(Range(-1, n_levels - 1, whole=True), n_records)  # -1 is a missing value


def _check_intervals(intervals: Value, n_occasions: int) -> None:
    if intervals.content is not None:
        is_by_pair = 2 * intervals.size() == n_occasions
        intervals.numbers(Range(0), None if is_by_pair else n_occasions - 1)


def _check_placed_covariate(covariate: Value, columns: list[str]) -> None:
    covariate["axis"].choice(get_args(Axis))
    covariate["keyed"].flag()
    for name in covariate["by"].entries():
        name.choice(columns)
    for row in covariate["rows"].entries(None if covariate["by"].content else 1):
        row.texts(covariate["by"].size())
    allowed = _NUMBER_OR_NULL
    if covariate["levels"].content is not None:
        allowed = Range(0, len(covariate["levels"].distinct_texts()) - 1, or_null=True)
    covariate["table"].matrix(allowed, covariate["rows"].size())


def _check_series(series: Value) -> None:
    for names in series["columns"].entries():
        names.texts()
    series["notes"].texts()
    if series["refusal"].content is not None:
        series["refusal"].text()


def _check_model(model: Value, n_data_sets: int) -> None:
    model["name"].text()
    model["family"].text()
    model["arguments"].members()
    if "error" in model.content:
        model["error"].text()
        return
    model["data"].number(Range(0, n_data_sets - 1, whole=True))
    model["n_eff"].number(_POSITIVE)
    model["chat"].number(_POSITIVE)
    with at(model.place):
        DEFAULT_CONFIDENCE.changed(model.content.get("ci"), model.content.get("level"))
    model["npar"].number(Range(0, MOST_PARAMETERS, or_null=True))
    model.get("notes", []).texts()
    for mean in model.get("stated_means", {}).members().values():
        mean.number(_NUMBER)
    check_solution(model["solution"], len(model["beta_names"].texts()))


def check_solution(solution: Value, n_betas: int) -> None:
    size = solution["theta"].size()
    solution["theta"].numbers(_NUMBER)
    solution["generic"].numbers(_NUMBER, size)
    solution["basis"].matrix(_NUMBER, n_betas, size)
    _check_covariance(solution["covariance"], size)
    for name in ("flat", "ridges"):
        solution[name].matrix(_NUMBER, size)
    for name in ("converged", "on_wall", "rank_is_clear"):
        solution[name].flag()
    solution["loglik"].number(_NUMBER if solution["converged"].content else _NUMBER_OR_NULL)
    solution["rank"].number(Range(0, n_betas, whole=True))
    for optimum in solution["optima"].entries():
        loglik, starts = optimum.entries(2)
        loglik.number(_NUMBER)
        starts.number(Range(1, whole=True))
    if "spread" in solution.content:
        n_terms = solution["spread"]["sd"].size()
        for name in ("sd", "se", "edf"):
            solution["spread"][name].numbers(Range(0), n_terms)
        solution["spread"]["moves"].matrix(_NUMBER, size, n_terms)


def _check_covariance(covariance: Value, size: int) -> None:
    covariance.matrix(_NUMBER, size, size)
    matrix = np.array(covariance.content, float).reshape(size, size)
    if not matrix.any():
        return
    matrix /= np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > _ROUNDING or np.linalg.eigvalsh(matrix).min() < -_ROUNDING:
        raise MrlikError(f"{covariance.place} should be symmetric, with no negative variance, but is not.")
