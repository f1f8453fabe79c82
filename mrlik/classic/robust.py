"""Recruitment under the robust design (Pollock et al. 1990, Chapter 7)."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik.classic.counts import Counts, OpenData, age_names, as_data, count, open_groups
from mrlik.classic.heterogeneity import jackknife
from mrlik.classic.inputs import period_times, whole_number
from mrlik.classic.open_formulas import ADJUSTMENTS, JollySeber
from mrlik.classic.open_rows import open_rows
from mrlik.classic.results import Row, as_table, caution_in, estimate_row, labelled, with_caution
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, check_choice, listing

ClosedEstimator = Callable[[Data], pd.DataFrame]

_SAME_TIME = 0.05
"""A time within this share of the shortest interval from a period's is that period's, rounded."""


class _Sizes(NamedTuple):
    """One group's closed-model abundance. Each field is [age class, period]."""

    estimate: np.ndarray
    variance: np.ndarray
    caution: np.ndarray


def recruitment(
    data: OpenData,
    abundance: ClosedEstimator | pd.DataFrame = jackknife,
    *,
    classes: int = 1,
    adjust: str = "standard",
) -> pd.DataFrame:
    """Recruits B in each interval, from closed-model abundance and Jolly-Seber survival.

    `abundance` is a closed estimator to apply to each primary period, or a table of estimates with the
    columns time, estimate and se (and group and age, where they apply). With `classes=2`, new adults are
    split into `local_recruits`, which are surviving young, and `immigrants`.
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)
    whole_number("classes", classes, 1, 2)
    data = as_data(data)
    models = [(labels, JollySeber(count(part, classes), adjust)) for labels, part in open_groups(data)]
    sizes = abundance if isinstance(abundance, pd.DataFrame) else _closed_estimates(data, abundance, classes)
    keys = ["group"] * bool(data.groups) + ["age"] * (classes == 2) + ["time"]
    lookup = _by_label(sizes, keys, data)
    rows = []
    for labels, model in models:
        rows += labelled(_rows(model, _sizes_of(lookup, labels, model.counts)), labels)
    return as_table(rows)


def _closed_estimates(data: Data, estimator: ClosedEstimator, classes: int) -> pd.DataFrame:
    if not callable(estimator):
        raise MrlikError(f"abundance is {estimator!r}. Give an estimator such as jackknife, or a table.")
    if max(data.periods) < 2:
        raise MrlikError(
            f"{data.source} has one sample per period, so gives no closed-model abundance. "
            "Read it with periods= for the robust design, or give abundance as a table."
        )
    if classes == 1:
        return estimator(data)
    assert data.age is not None
    period = np.repeat(np.arange(len(data.periods)), data.periods)
    young = (data.age < 1)[:, None] & (period == period[data.first][:, None])
    tables = []
    for name, is_age in zip(age_names(2), (young, ~young), strict=True):
        events = data.events * is_age
        lost = data.lost & is_age[np.arange(len(data)), data.last]
        if events.any():
            tables.append(
                estimator(replace(data, events=events, lost=lost).select(events.any(axis=1))).assign(age=name)
            )
    return pd.concat(tables)


def _by_label(sizes: pd.DataFrame, keys: list[str], data: Data) -> dict[tuple[object, ...], Row]:
    """The rows of a table of abundance, by group and age (as text) and by period (from 0)."""
    absent = [name for name in (*keys, "estimate", "se") if name not in sizes]
    if absent:
        raise MrlikError(f"The table of abundance has no column {listing(absent)}. Add it.")
    sizes = sizes[sizes["name"] == "N"] if "name" in sizes else sizes
    try:
        # Labels such as 1 and 2 come back from a file as numbers.
        sizes = sizes.astype(dict.fromkeys(keys, str) | dict.fromkeys(["time", "estimate", "se"], float))
    except (TypeError, ValueError):
        raise MrlikError("The time, estimate and se in the table of abundance must be numbers.") from None
    if "status" in sizes:
        sizes = sizes.assign(estimate=sizes["estimate"].where(sizes["status"] != "confounded"))
    period = _periods_at(sizes["time"].to_numpy(), period_times(data))
    sizes = sizes.assign(time=period)[period >= 0]
    if sizes.duplicated(keys).any():
        raise MrlikError(f"The table of abundance must have only one row for each {' and '.join(keys)}.")
    return {tuple(row[key] for key in keys): row for row in sizes.to_dict("records")}


def _periods_at(given: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The period at each of the `given` times, or -1 where there is none."""
    close = np.abs(given[:, None] - times) <= _SAME_TIME * np.diff(times).min()
    matched = close.any(axis=1)
    # Spare rows or missing ones are harmless. Both at once suggest another clock, such as periods numbered
    # 1, 2, 3 for the times 1, 3, 4, on which the rows that do match belong to other periods.
    if not matched.all() and not close.any(axis=0).all():
        spare, lacking = np.unique(given[~matched]), times[~close.any(axis=0)]
        raise MrlikError(
            f"The table of abundance has the time {listing(f'{t:g}' for t in spare)}, when there was no "
            f"period, and lacks the period at {listing(f'{t:g}' for t in lacking)}. Date its rows by the "
            "data's start and intervals, and leave out those for other times."
        )
    return np.where(matched, close.argmax(axis=1), -1)


def _sizes_of(lookup: dict[tuple[object, ...], Row], group: Row, counts: Counts) -> _Sizes:
    shape = counts.n.shape
    sizes = _Sizes(np.full(shape, math.nan), np.full(shape, math.nan), np.full(shape, "", object))
    for age, period in np.ndindex(shape):
        if row := lookup.get((*group.values(), *counts.age_label(age).values(), period)):
            sizes.estimate[age, period], sizes.variance[age, period] = row["estimate"], row["se"] ** 2
            sizes.caution[age, period] = caution_in(row.get("reason"))
    return sizes


def _rows(model: JollySeber, sizes: _Sizes) -> list[Row]:
    c, phi, N, var_N = model.counts, model.phi, sizes.estimate, sizes.variance
    at_large, var_before = (N - c.n + c.R)[:, :-1], var_N[:, :-1]
    with np.errstate(invalid="ignore"):
        survivors = phi.estimate * at_large
        variance = phi.estimate**2 * var_before + (at_large**2 + var_before) * phi.variance
        arrivals, var_arrivals = N[-1, 1:] - survivors.sum(axis=0), var_N[-1, 1:] + variance.sum(axis=0)
        if phi.cov_older is not None:
            var_arrivals += 2 * at_large.prod(axis=0) * phi.cov_older[0]
    survival = open_rows(model, ["phi"])
    intervals = len(c.times) - 1

    def row(name: str, estimate: float, variance: float, i: int, *, young_only: bool = False) -> Row:
        """An estimate for interval i, with the reasons and cautions of the figures that went into it."""
        ages = range(1 if young_only else c.classes)
        rates = [survival[age * intervals + i] for age in ages]
        cells = [(age, i) for age in ages] + ([] if young_only else [(-1, i + 1)])
        reasons = [rate["reason"] for rate in rates if math.isnan(rate["estimate"])]
        reasons += ["a closed-model abundance is missing" for cell in cells if np.isnan(N[cell])]
        reasons += ["no SE: a closed-model abundance has none" for cell in cells if np.isnan(var_N[cell])]
        cautions = [caution_in(rate["reason"]) for rate in rates] + [sizes.caution[cell] for cell in cells]
        found = estimate_row(name, estimate, variance, next(iter(reasons), ""), time=c.times[i])
        return with_caution(found, next(filter(None, cautions), ""))

    if c.classes == 1:
        return [row("B", arrivals[i], var_arrivals[i], i) for i in range(intervals)]
    return [
        *(
            row("local_recruits", survivors[0, i], variance[0, i], i, young_only=True)
            for i in range(intervals)
        ),
        *(row("immigrants", arrivals[i], var_arrivals[i], i) for i in range(intervals)),
    ]
