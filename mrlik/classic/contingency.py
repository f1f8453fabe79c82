"""The contingency tests of the Jolly-Seber models (Pollock et al. 1990, Chapters 4 to 6)."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from mrlik.classic.counts import OpenData, class_at_marking, count, new_releases, open_groups, released
from mrlik.classic.inputs import number, period_times, require_histories, whole_number
from mrlik.classic.results import Row, as_table, chi_square_row, labelled, summed_test
from mrlik.data.encounters import Data
from mrlik.errors import check_choice

LEAST_EXPECTED = 2.0

Tables = Iterator[tuple[str, int, np.ndarray]]
"""Tables of two rows, each with its name and period."""


def goodness_of_fit(data: OpenData, *, model: str = "jolly_seber") -> pd.DataFrame:
    """The two-component test of "jolly_seber", "age_dependent" (two ages) or "deaths_only".

    Component 1 asks whether an animal's past affects its being caught again, and component 2 whether it
    affects when. A table with an expected count below 2 is left out; with two ages its columns are merged.
    """
    check_choice("model", model, ("jolly_seber", "age_dependent", "deaths_only"))
    return _tests(data, lambda part: fit_tables(part, model), LEAST_EXPECTED, merge=model == "age_dependent")


def age_test(data: OpenData, *, classes: int = 2, least_expected: float = LEAST_EXPECTED) -> pd.DataFrame:
    """Whether age affects survival or capture. A table with an expected count too low is left out."""
    whole_number("classes", classes, 2)

    def tables(part: Data) -> Tables:
        c, last = count(part, classes), part.n_occasions - 1
        yield from (("caught again", i, np.array([c.r[:, i], (c.R - c.r)[:, i]])) for i in range(last))
        if classes > 2:
            yield from (("caught now", i, np.array([c.m[1:, i], c.z[1:, i]])) for i in range(1, last))

    return _tests(data, tables, number("least_expected", least_expected))


def model_2_test(data: OpenData) -> pd.DataFrame:
    """The test of Jolly-Seber against Model 2: component 1 of `goodness_of_fit`, which needs less data."""
    return _tests(data, _marking_tables, LEAST_EXPECTED)


def fit_tables(data: Data, model: str) -> Tables:
    require_histories(data, "the test of fit")
    inner = range(1, data.n_occasions - 1)
    ages = [np.ones(len(data), bool)]
    if model == "age_dependent":
        adult = class_at_marking(data, 2) == 1
        ages = [adult, ~adult]

    def table(among: np.ndarray, outcome: np.ndarray, columns: list[np.ndarray]) -> np.ndarray:
        return np.array(
            [[data.freq @ (among & row & column) for column in columns] for row in (outcome, ~outcome)]
        )

    for i in inner:
        columns = [(data.first < i) & age for age in ages] + [(data.first == i) & ages[0]]
        yield "component 1", i, table(released(data, i), data.last > i, columns)
    for i in inner:
        columns = [when & age for when in (data.first < i - 1, data.first == i - 1) for age in ages]
        columns += [data.first >= i] if model == "deaths_only" else []
        yield "component 2", i, table(data.last >= i, data.events[:, i] > 0, columns)


def _marking_tables(data: Data) -> Tables:
    c = count(data)
    R_new, r_new = new_releases(data)
    again = np.array([c.r[0] - r_new, r_new])
    never = np.array([c.R[0] - R_new, R_new]) - again
    yield from (("component 1", i, np.array([again[:, i], never[:, i]])) for i in range(1, len(c.times) - 1))


def _tests(
    data: OpenData, tables: Callable[[Data], Tables], least: float, merge: bool = False
) -> pd.DataFrame:
    rows = []
    for labels, part in open_groups(data):
        times = period_times(part)
        found = [_pearson(name, table, least, merge, times[period]) for name, period, table in tables(part)]
        rows += labelled(found, labels)
    return as_table([*rows, summed_test("total", rows)])


def _pearson(name: str, table: np.ndarray, least: float, merge: bool, time: float) -> Row:
    table = table[:, table.any(axis=0)]
    reason = "there is nothing to compare"
    while table.shape[1] > 1 and table.any(axis=1).all():
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        if expected.min() >= least:
            return chi_square_row(
                name, ((table - expected) ** 2 / expected).sum(), table.shape[1] - 1, time=time
            )
        reason = f"an expected count is below {least:g}"
        if not merge:
            break
        order = np.argsort(table.sum(axis=0), kind="stable")
        table = np.column_stack([table[:, order[:2]].sum(axis=1), table[:, order[2:]]])
    return chi_square_row(name, math.nan, 0, reason, time=time)
