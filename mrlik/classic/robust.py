"""Recruitment under the robust design (Pollock et al. 1990, Chapter 7)."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlik.classic.abundance_table import AbundanceTable, Sizes
from mrlik.classic.counts import OpenData, age_names, as_data, count, open_groups
from mrlik.classic.heterogeneity import jackknife
from mrlik.classic.inputs import whole_number
from mrlik.classic.open_formulas import ADJUSTMENTS, JollySeber
from mrlik.classic.open_rows import open_rows
from mrlik.classic.results import Row, as_table, caution_in, estimate_row, labelled, with_caution
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, check_choice

ClosedEstimator = Callable[[Data], pd.DataFrame]
_EXACT_PARTS = "the survival and abundance that it rests on add no variance"


def recruitment(
    data: OpenData,
    abundance: ClosedEstimator | pd.DataFrame = jackknife,
    *,
    classes: int = 1,
    adjust: str = "standard",
) -> pd.DataFrame:
    """Recruits B in each interval, from closed-model abundance and Jolly-Seber survival.

    Args:
        data: Robust-design histories. With a table of abundance, any encounter data or totals will do.
        abundance: A closed estimator to apply to each primary period, or a table of estimates with the
            columns time, estimate and se (and group and age, where they apply).
        classes: 1, or 2 to split new adults into `local_recruits`, which are surviving young, and
            `immigrants`.
        adjust: "standard", "all" or "none", as for `jolly_seber`.

    Examples:
        >>> import mrlik as mr
        >>> sizes = mr.datasets.table("vole_abundance").rename(columns={"period": "time", "N": "estimate"})
        >>> table = mr.classic.recruitment(mr.datasets.load("vole_ages"), sizes, classes=2)
        >>> table.loc[table.time == 5, ["name", "estimate", "se"]].round(1)
                      name  estimate    se
        4   local_recruits      32.4   3.4
        10      immigrants      56.6  12.0
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)
    whole_number("classes", classes, 1, 2)
    data = as_data(data)
    models = [(labels, JollySeber(count(part, classes), adjust)) for labels, part in open_groups(data)]
    if not isinstance(abundance, pd.DataFrame):
        abundance = _closed_estimates(data, abundance, classes)
    table = AbundanceTable(abundance, data, classes)
    rows = []
    for labels, model in models:
        rows += labelled(_rows(model, table.sizes(labels, model.counts)), labels)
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
    # [record, occasion]: an animal marked as young is so until the end of that primary period.
    young = (data.age < 1)[:, None] & (data.period_of == data.period_of[data.first][:, None])
    tables = []
    for name, is_age in zip(age_names(2), (young, ~young), strict=True):
        events = data.events * is_age
        lost = data.lost & is_age[np.arange(len(data)), data.last]
        if events.any():
            at_this_age = replace(data, events=events, lost=lost).select(events.any(axis=1))
            tables.append(estimator(at_this_age).assign(age=name))
    return pd.concat(tables)


def _rows(model: JollySeber, sizes: Sizes) -> list[Row]:
    """Recruits are the oldest class at the end of an interval, less the survivors of every class."""
    c, phi = model.counts, model.phi
    N, var_N = sizes.estimate, sizes.variance
    at_large, var_at_large = (N - c.n + c.R)[:, :-1], var_N[:, :-1]
    with np.errstate(invalid="ignore"):
        survivors = phi.estimate * at_large
        var_survivors = phi.estimate**2 * var_at_large + (at_large**2 + var_at_large) * phi.variance
        arrivals = N[-1, 1:] - survivors.sum(axis=0)
        var_arrivals = var_N[-1, 1:] + var_survivors.sum(axis=0)
        if phi.cov_older is not None:
            var_arrivals += 2 * at_large.prod(axis=0) * phi.cov_older[0]

    survival = open_rows(model, {"phi": phi})  # by age, and then by interval
    n_intervals = len(c.times) - 1
    rows = []
    if c.classes == 2:
        for i in range(n_intervals):
            reason, caution = _remarks([survival[i]], sizes, [(0, i)])
            row = estimate_row(
                "local_recruits",
                survivors[0, i],
                var_survivors[0, i],
                reason,
                if_zero_se=_EXACT_PARTS,
                time=c.times[i],
            )
            rows.append(with_caution(row, caution))
    name = "B" if c.classes == 1 else "immigrants"
    for i in range(n_intervals):
        cells = [(age, i) for age in range(c.classes)] + [(-1, i + 1)]
        reason, caution = _remarks(survival[i::n_intervals], sizes, cells)
        row = estimate_row(
            name, arrivals[i], var_arrivals[i], reason, if_zero_se=_EXACT_PARTS, time=c.times[i]
        )
        rows.append(with_caution(row, caution))
    return rows


def _remarks(rates: list[Row], sizes: Sizes, cells: list[tuple[int, int]]) -> tuple[str, str]:
    """The first reason and the first caution among the survival `rates` and the `cells` of abundance used."""
    reasons = [rate["reason"] for rate in rates if math.isnan(rate["estimate"])]
    if any(np.isnan(sizes.estimate[cell]) for cell in cells):
        reasons.append("a closed-model abundance is missing")
    if any(np.isnan(sizes.variance[cell]) for cell in cells):
        reasons.append("no SE: a closed-model abundance has none")
    cautions = [caution_in(rate["reason"]) for rate in rates] + [sizes.caution[cell] for cell in cells]
    return _first(reasons), _first(cautions)


def _first(texts: list[str]) -> str:
    return next((text for text in texts if text), "")
