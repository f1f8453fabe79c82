"""The tables of a fit's random effects: their standard deviations, and the effects themselves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mrlik.design.design import Design
from mrlik.design.labels import label_name
from mrlik.engine.solution import Spread
from mrlik.estimates.confidence import RESTRICTED, Intervals, table_of, wald_intervals
from mrlik.estimates.estimates import Estimates, untraced
from mrlik.estimates.result import Result
from mrlik.estimates.status import beta_estimates

_FIGURES = ["estimate", "se", "lcl", "ucl", "status", "edf", "ci_method"]


def sd_table(result: Result) -> pd.DataFrame:
    tables = [table for table in (_of_terms(result), _of_animals(result)) if table is not None]
    if not tables:
        return pd.DataFrame(columns=["name", *_FIGURES])
    table = pd.concat(tables, ignore_index=True)
    labels = table.drop(columns=_FIGURES).astype(object)
    return pd.concat([labels.where(labels.notna(), None), table[_FIGURES]], axis=1)


def sd_status(spread: Spread) -> np.ndarray:
    return np.select([spread.sd == 0, spread.se == 0], ["boundary", "confounded"], "ok").astype(object)


def _of_terms(result: Result) -> pd.DataFrame | None:
    spread = result.solution.spread
    if spread is None:
        return None
    size, status = len(spread.sd), sd_status(spread)
    estimates = Estimates(
        value=spread.sd,
        jacobian=np.zeros((size, 0)),
        se=spread.se,
        status=status,
        scale=np.full(size, "positive"),
        least=np.zeros(size),
        bound=np.where(status == "boundary", 0, np.nan),
        infinite=np.zeros(size, bool),
        on_a_ridge=np.zeros(size, bool),
        **untraced(size),
    )
    intervals = wald_intervals(estimates, result.chat, result.confidence)
    if result.converged and result.confidence.method != "wald":
        (lower, upper), cautions = result.integration.limits_of_sds(result.chat, result.confidence)
        limits = np.array([np.minimum(lower, spread.sd), np.maximum(upper, spread.sd)])
        intervals = Intervals(limits, intervals.roots, np.full(size, RESTRICTED, object), cautions)
    names = pd.DataFrame({"name": [term.name for term in result.design.random_terms]}, dtype=object)
    return table_of(names, estimates, intervals, result.chat).assign(edf=spread.edf)


def _of_animals(result: Result) -> pd.DataFrame | None:
    """These are real parameters too."""
    if not result.design.heterogeneity:
        return None
    reals, estimates = result.listed_reals
    labels, own = animal_sd_rows(result.design, reals)
    return result.table(labels, estimates.take(own)).assign(edf=np.nan)


def animal_sd_rows(design: Design, reals: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Their labels, and their places among the rows of the `reals`."""
    names = {effect.sd: effect.name for effect in design.heterogeneity}
    own = np.flatnonzero(reals["parameter"].isin(names))
    labels = reals.iloc[own].drop(columns=["parameter", "index"]).dropna(axis=1, how="all")
    labels.insert(0, "name", reals["parameter"].iloc[own].map(names))
    return labels.rename(columns={"edf": "edf_"}), own


def effect_rows(design: Design) -> tuple[pd.DataFrame, np.ndarray]:
    """Their labels and their betas. Those of a smooth mean nothing one by one, and are left out."""
    terms = [term for term in design.random_terms if not term.is_smooth]
    rows = [
        {"name": term.name} | {label_name(name): value for name, value in level.items()}
        for term in terms
        for level in term.levels
    ]
    labels = pd.DataFrame(rows or {"name": []}, dtype=object)
    return labels.where(labels.notna(), None), np.array([own for term in terms for own in term.columns], int)


def effects_table(result: Result) -> pd.DataFrame:
    (labels, columns), spread = effect_rows(result.design), result.solution.spread
    if spread is None or not len(labels):
        return pd.DataFrame(columns=["name", *(name for name in _FIGURES if name != "edf")])
    estimates = beta_estimates(result.solution).take(columns)
    by_term = dict(zip((term.name for term in result.design.random_terms), sd_status(spread), strict=True))
    of_sd = labels["name"].map(by_term).to_numpy()
    return result.table(labels, replace(estimates, status=np.where(of_sd == "ok", estimates.status, of_sd)))
