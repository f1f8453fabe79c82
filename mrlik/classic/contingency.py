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
"""With an expected count below this, a chi-square is not to be trusted."""

Tables = Iterator[tuple[str, int, np.ndarray]]
"""Tables of two rows, each with its name and period."""


def goodness_of_fit(data: OpenData, *, model: str = "jolly_seber") -> pd.DataFrame:
    """The two-component test of fit, period by period and in total.

    Component 1 asks whether an animal's past affects its being caught again, and component 2 whether it
    affects when. A table with an expected count below 2 is left out; with two ages its columns are merged.

    Args:
        data: Encounter histories. Totals do not hold enough.
        model: "jolly_seber", "age_dependent" (two ages) or "deaths_only".

    Examples:
        >>> import mrlik as mr
        >>> tests = mr.classic.goodness_of_fit(mr.datasets.load("geese"), model="age_dependent")
        >>> tests[["name", "time", "stat", "df"]].round(1)
                  name    time  stat  df
        0  component 1  1969.0   1.3   2
        1  component 1  1970.0   0.8   2
        2  component 2  1969.0   NaN   0
        3  component 2  1970.0   2.3   3
        4        total     NaN   4.4   7
    """
    check_choice("model", model, ("jolly_seber", "age_dependent", "deaths_only"))
    return _tests(data, lambda part: fit_tables(part, model), LEAST_EXPECTED, merge=model == "age_dependent")


def age_test(data: OpenData, *, classes: int = 2, least_expected: float = LEAST_EXPECTED) -> pd.DataFrame:
    """Whether age affects survival or capture, period by period and in total.

    Args:
        data: Encounter data with ages at marking, or a table of totals for two ages.
        classes: The number of age classes, as for `age_dependent`.
        least_expected: A table with an expected count below this is left out.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.age_test(mr.datasets.load("geese"))[["name", "time", "stat", "df"]].round(1)
                   name    time  stat  df
        0  caught again  1968.0   3.8   1
        1  caught again  1969.0   5.2   1
        2  caught again  1970.0  10.4   1
        3         total     NaN  19.4   3
    """
    whole_number("classes", classes, 2)
    return _tests(data, lambda part: _age_tables(part, classes), number("least_expected", least_expected))


def model_2_test(data: OpenData) -> pd.DataFrame:
    """The test of Jolly-Seber against Model 2: component 1 of `goodness_of_fit`, which needs less data.

    Args:
        data: As for `model_2`.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.model_2_test(mr.datasets.load("sandpiper"))[["name", "stat", "df"]].tail(1).round(1)
             name  stat  df
        13  total  27.2   9
    """
    return _tests(data, _marking_tables, LEAST_EXPECTED)


def fit_tables(data: Data, model: str) -> Tables:
    require_histories(data, "the test of fit")
    inner = range(1, data.n_occasions - 1)
    if model == "age_dependent":
        adult = class_at_marking(data, 2) == 1
        ages = [adult, ~adult]
    else:
        adult = np.ones(len(data), bool)
        ages = [adult]

    def table(among: np.ndarray, outcome: np.ndarray, columns: list[np.ndarray]) -> np.ndarray:
        """[with the outcome or without, column]. Each argument picks out records."""
        return np.array(
            [[data.freq @ (among & row & column) for column in columns] for row in (outcome, ~outcome)]
        )

    for i in inner:
        columns = [(data.first < i) & age for age in ages] + [(data.first == i) & adult]
        yield "component 1", i, table(released(data, i), data.last > i, columns)
    for i in inner:
        columns = [when & age for when in (data.first < i - 1, data.first == i - 1) for age in ages]
        if model == "deaths_only":
            columns.append(data.first >= i)  # with no births, these too were alive
        yield "component 2", i, table(data.last >= i, data.events[:, i] > 0, columns)


def _age_tables(data: Data, classes: int) -> Tables:
    c = count(data, classes)
    last = data.n_occasions - 1
    for i in range(last):
        yield "caught again", i, np.array([c.r[:, i], (c.R - c.r)[:, i]])
    if classes > 2:  # the youngest are never marked already, so two ages leave nothing to compare
        for i in range(1, last):
            yield "caught now", i, np.array([c.m[1:, i], c.z[1:, i]])


def _marking_tables(data: Data) -> Tables:
    c = count(data)
    R_new, r_new = new_releases(data)
    again = np.array([c.r[0] - r_new, r_new])
    never = np.array([c.R[0] - R_new, R_new]) - again
    for i in range(1, len(c.times) - 1):
        yield "component 1", i, np.array([again[:, i], never[:, i]])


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
    """The test of one table. If it is sparse and `merge` is set, its smallest columns are merged in turn."""
    table = table[:, table.any(axis=0)]
    reason = "there is nothing to compare"
    while table.shape[1] > 1 and table.any(axis=1).all():
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        if expected.min() >= least:
            stat = ((table - expected) ** 2 / expected).sum()
            return chi_square_row(name, stat, table.shape[1] - 1, time=time)
        reason = f"an expected count is below {least:g}"
        if not merge:
            break
        order = np.argsort(table.sum(axis=0), kind="stable")
        table = np.column_stack([table[:, order[:2]].sum(axis=1), table[:, order[2:]]])
    return chi_square_row(name, math.nan, 0, reason, time=time)
