"""Recruitment under the robust design (Pollock et al. 1990, Chapter 7)."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from mrlik.classic.counts import OpenData, age_names, as_data, count, open_groups
from mrlik.classic.heterogeneity import jackknife
from mrlik.classic.inputs import whole_number
from mrlik.classic.open_formulas import ADJUSTMENTS, JollySeber
from mrlik.classic.open_rows import open_rows
from mrlik.classic.results import Row, as_table, estimate_row, labelled
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, check_choice, listing

ClosedEstimator = Callable[[Data], pd.DataFrame]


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
    lookup = _by_label(sizes, keys)
    rows = []
    for labels, model in models:
        cells = [
            [labels | model.counts.age_label(a) | {"time": round(t, 9)} for t in model.counts.times]
            for a in range(classes)
        ]
        found = [
            [lookup.get(tuple(cell[key] for key in keys), (math.nan, math.nan)) for cell in row]
            for row in cells
        ]
        N, se = np.moveaxis(np.array(found), -1, 0)
        rows += labelled(_rows(model, N, se**2), labels)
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
                estimator(data._replace(events=events, lost=lost).select(events.any(axis=1))).assign(age=name)
            )
    return pd.concat(tables)


def _by_label(sizes: pd.DataFrame, keys: list[str]) -> dict[tuple[object, ...], tuple[float, float]]:
    absent = [name for name in (*keys, "estimate", "se") if name not in sizes]
    if absent:
        raise MrlikError(f"The table of abundance has no column {listing(absent)}. Add it.")
    sizes = sizes[sizes["name"] == "N"] if "name" in sizes else sizes
    try:
        sizes = sizes.astype(dict.fromkeys(["time", "estimate", "se"], float)).round({"time": 9})
    except (TypeError, ValueError):
        raise MrlikError("The time, estimate and se in the table of abundance must be numbers.") from None
    if sizes.duplicated(keys).any():
        raise MrlikError(f"The table of abundance must have only one row for each {' and '.join(keys)}.")
    return {tuple(row[key] for key in keys): (row["estimate"], row["se"]) for row in sizes.to_dict("records")}


def _rows(model: JollySeber, N: np.ndarray, var_N: np.ndarray) -> list[Row]:
    c, phi = model.counts, model.phi
    at_large, var_before = (N - c.n + c.R)[:, :-1], var_N[:, :-1]
    survivors = phi.estimate * at_large
    variance = phi.estimate**2 * var_before + (at_large**2 + var_before) * phi.variance
    arrivals, var_arrivals = N[-1, 1:] - survivors.sum(axis=0), var_N[-1, 1:] + variance.sum(axis=0)
    why_not = np.array([row["reason"] for row in open_rows(model, ["phi"])]).reshape(c.classes, -1)
    if phi.cov_older is None:
        results = {"B": (arrivals, var_arrivals, why_not)}
    else:
        var_arrivals += 2 * at_large.prod(axis=0) * phi.cov_older[0]
        results = {
            "local_recruits": (survivors[0], variance[0], why_not[:1]),
            "immigrants": (arrivals, var_arrivals, why_not),
        }
    return [
        estimate_row(
            name,
            values[i],
            variances[i],
            max(reasons[:, i]) or "a closed-model abundance is missing",
            time=time,
        )
        for name, (values, variances, reasons) in results.items()
        for i, time in enumerate(c.times[:-1])
    ]
