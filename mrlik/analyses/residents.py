"""The number of residents in a robust design, corrected for transients (Clavel et al. 2008)."""

from __future__ import annotations

import html
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mrlik.api.fit import Fit
from mrlik.classic.heterogeneity import jackknife_estimate
from mrlik.data.encounters import Data
from mrlik.data.options import is_count
from mrlik.design.design import Design
from mrlik.design.expressions import variables
from mrlik.design.formulas import parse_formula
from mrlik.design.labels import plain
from mrlik.errors import MrlikError
from mrlik.estimates.status import changes_along
from mrlik.families.cjs import CJS
from mrlik.simulation.replicates import Refitter, Replicate, check_replicates, run_replicates
from mrlik.text import table_text

_JUST_MARKED = "I((residency == 'unknown') * new)"
_RANK_TOLERANCE = 1e-10
_ESTIMATORS = (
    "resident_rate",
    "jolly_seber",
    "jolly_seber_new",
    "jolly_seber_corrected",
    "jackknife",
    "jackknife_corrected",
)


@dataclass(frozen=True, eq=False, repr=False)
class ResidentAbundance:
    table: pd.DataFrame
    """Each estimator by period, with bootstrap SEs and percentile intervals.

    `se_formula` is the jackknife's own.
    """
    fits: dict[str, Fit]
    """For each group, the open model with residents and unknowns apart."""
    replicates: int
    failed: int

    def __repr__(self) -> str:
        return f"{table_text(self.table)}\n{self.failed} of {self.replicates} bootstrap replicates failed."

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def resident_abundance(
    data: Data,
    *,
    phi: str = "~ 1",
    p: str = "~ 1",
    min_gap: int = 1,
    order: int | None = None,
    replicates: int = 500,
    seed: int = 0,
    executor: Executor | None = None,
) -> ResidentAbundance:
    """Estimate the residents present in each primary period, each group apart.

    An animal is a known resident if two captures in its first period are `min_gap` or more samples apart
    (Hines et al. 2003). `phi` and `p` are formulas for the open model, in which `residency` tells
    residents from unknowns. `order` fixes the jackknife's order. The intervals come from a bootstrap of
    the whole procedure.
    """
    check_replicates(replicates, seed, least=0)
    if len(data.periods) < 3 or min(data.periods) < 2 or (data.events < 0).any():
        raise MrlikError(
            f"{data.source}: this needs 3 or more primary periods, each of 2 or more samples, and no dots."
        )
    for name, value in (("min_gap", min_gap), ("order", 1 if order is None else order)):
        if not is_count(value) or not 1 <= value < max(data.periods) + (name == "order"):
            raise MrlikError(
                f"{name} cannot be {value!r:.40} with periods of at most {max(data.periods)} samples."
            )
    tables, fits, failed = [], {}, 0
    for number, label in enumerate(data.group_labels):
        group = _Group(data.select(data.group == number).pool_states(), phi, p, min_gap, order)
        draws = run_replicates(partial(_resampling, group), replicates, seed, executor)
        table = group.table([draw for draw in draws if draw is not None])
        if data.groups:
            table.insert(1, "group", label)
        tables.append(table)
        fits[label], failed = group.fits[0], failed + sum(draw is None for draw in draws)
    return ResidentAbundance(pd.concat(tables, ignore_index=True), fits, replicates * len(fits), failed)


class _Group:
    def __init__(self, data: Data, phi: str, p: str, min_gap: int, order: int | None) -> None:
        self.data, self.order = data, order
        edges = np.cumsum([0, *data.periods])
        self.captures = np.add.reduceat(data.events > 0, edges[:-1], axis=1, dtype=int)
        first_period = np.argmax(self.captures > 0, axis=1)
        occasion = np.arange(data.n_occasions)
        again = (
            (data.events > 0)
            & (occasion >= data.first[:, None] + min_gap)
            & (occasion < edges[first_period + 1, None])
        )
        self.new = first_period[:, None] == np.arange(len(data.periods))
        self.unknown = self.new & ~again.any(axis=1)[:, None]
        self.died = data.lost[:, None] & (
            np.searchsorted(edges, data.last, "right")[:, None] - 1 == np.arange(len(data.periods))
        )
        if not self.unknown.any():
            raise MrlikError(
                f"{data.source}: every animal is a known resident, so there is nothing to correct."
            )
        # Under a log link the extra betas are the logs of the resident rates, as in the Appendix.
        # Where every new animal is unknown, the rates already hold whatever `new` could add.
        formulas = (phi, _without_new(phi))
        self.fits = [
            CJS(phi={"formula": f"{formula} + {_JUST_MARKED}:time", "link": "log"}, p=p).fit(
                self._classed(unknown)
            )
            for formula, unknown in zip(
                formulas, (self.unknown.any(axis=1), np.ones(len(data), bool)), strict=True
            )
        ]
        if not all(fit.converged for fit in self.fits):
            raise MrlikError(
                f"{data.source}: the open model did not converge. Use simpler formulas for phi and p."
            )
        self.readers = [_Rates(fit, formula) for fit, formula in zip(self.fits, formulas, strict=True)]

    def _classed(self, unknown: np.ndarray) -> Data:
        residency = pd.Categorical.from_codes(unknown * 1, ["resident", "unknown"])
        pooled = self.data.pool_periods()
        keys = list(dict.fromkeys(name for own in pooled.time_covariates.values() for name in own.by))
        return replace(
            pooled, columns=pooled.columns[keys].assign(residency=residency), groups=("residency",)
        )

    def estimates(self, freq: np.ndarray, betas: list[np.ndarray]) -> np.ndarray:
        """[estimator, period], then two rows for the variances of the jackknives."""
        (rate, p), (rate_of_new, p_of_new) = (
            reader(beta) for reader, beta in zip(self.readers, betas, strict=True)
        )
        caught, new, unknown = freq @ (self.captures > 0), freq @ self.new, freq @ self.unknown
        jackknives = [
            [
                self._jackknife(freq * np.where(self.unknown[:, period], own[period], 1), period)
                for period in range(len(rate))
            ]
            for own in (np.ones(len(rate)), rate)
        ]
        (plain_n, plain_variance), (corrected, variance) = np.array(jackknives).transpose(0, 2, 1)
        by_new, by_unknown = (
            (caught - (1 - rate_of_new) * new) / p_of_new,
            (caught - (1 - rate) * unknown) / p,
        )
        return np.array([rate, caught / p, by_new, by_unknown, plain_n, corrected, plain_variance, variance])

    def _jackknife(self, weights: np.ndarray, period: int) -> tuple[float, float]:
        """Animals that die in a trap are left out of the frequencies, and added afterwards."""
        died = self.died[:, period]
        frequencies = np.bincount(self.captures[:, period], weights * ~died, self.data.periods[period] + 1)[
            1:
        ]
        if not frequencies.sum() > 1:
            return np.nan, np.nan
        size, variance = jackknife_estimate(frequencies, self.order)
        return size + weights @ died, variance

    def table(self, draws: list[np.ndarray]) -> pd.DataFrame:
        *estimates, plain_variance, variance = self.estimates(
            self.data.freq, [fit.record.solution.beta for fit in self.fits]
        )
        formula = dict(zip(_ESTIMATORS[-2:], np.sqrt(np.maximum([plain_variance, variance], 0)), strict=True))
        rows = []
        for number, (name, values) in enumerate(zip(_ESTIMATORS, estimates, strict=True)):
            for period, (time, value) in enumerate(zip(self.fits[0].design.study.times, values, strict=True)):
                drawn = np.array(
                    [draw[number, period] for draw in draws if np.isfinite(draw[number, period])]
                )
                spread = (
                    [drawn.std(ddof=1), *np.percentile(drawn, [2.5, 97.5])]
                    if len(drawn) > 1
                    else [np.nan] * 3
                )
                reason = (
                    None if np.isfinite(value) else "the resident rate or p is not determined in this period"
                )
                rows.append(
                    [
                        name,
                        plain(time),
                        value,
                        *spread,
                        formula[name][period] if name in formula else np.nan,
                        reason,
                    ]
                )
        return pd.DataFrame(
            rows, columns=["name", "session", "estimate", "se", "lcl", "ucl", "se_formula", "reason"]
        )


def _without_new(formula: str) -> str:
    terms = parse_formula(formula)
    kept = [term for term in terms if not any("new" in variables(factor.tree) for factor in term)]
    if len(kept) == len(terms):
        return formula
    written = (":".join(factor.text for factor in term) for term in kept if term)
    return " + ".join(["~ 1" if () in kept else "~ 0", *written])


def _log_rates(fit: Fit, formula: str) -> tuple[np.ndarray, np.ndarray]:
    """[period, beta]: each log resident rate as a function of the betas; and whether it is one at all.

    It is the effect of being unknown and just marked in that period, beside what `formula` explains. If the
    formula could explain it as well, as `~ age` does, no beta is the rate, whatever its name.
    """
    design, steps = fit.design, len(fit.design.study.gaps)
    own = CJS(phi={"formula": formula, "link": "log"}).design(fit.data)
    stratum, cohort, interval = np.nonzero(np.triu(np.ones((len(design.strata), steps, steps))))
    unknown = (design.strata.table["residency"] == "unknown").to_numpy()[stratum]
    effects = (unknown & (cohort == interval))[:, None] * np.eye(steps + 1)[interval]

    def by_cell(of: Design) -> np.ndarray:
        pim = np.broadcast_to(of.indices["phi"], (len(design.strata), steps, steps))
        return np.asarray(of.matrix_at({})[pim[stratum, cohort, interval]])

    columns = np.hstack([effects, by_cell(own)])
    solver = np.linalg.pinv(columns, rcond=_RANK_TOLERANCE)[: steps + 1]
    separable = np.isclose(np.diagonal(solver @ effects), 1)
    return solver @ by_cell(design) * np.append(design.study.gaps, 0)[:, None], separable


class _Rates:
    """Reads each period's resident rate and the residents' p off the betas of an open model."""

    def __init__(self, fit: Fit, formula: str) -> None:
        design, solution = fit.design, fit.record.solution
        self.design, self.matrix = design, design.matrix_at({})
        self.log_rates, separable = _log_rates(fit, formula)
        self.known_rate = separable & ~changes_along(self.log_rates @ solution.basis, solution.ridges)
        later = design.indices["p"][0, 0]
        self.p = np.append(later[0], later)
        self.known_p = fit.record.reals.status[self.p] != "confounded"
        self.known_p[0] &= len(set(design.row_numbers[later])) == 1

    def __call__(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rate, p = np.exp(self.log_rates @ beta), self.design.reals(self.matrix @ beta)[self.p]
        return np.where(self.known_rate, rate, np.nan), np.where(self.known_p, p, np.nan)


def _resampling(group: _Group) -> Replicate[np.ndarray]:
    refitters = [Refitter(fit.record.likelihood, fit.record.theta) for fit in group.fits]

    def replicate(number: int, rng: np.random.Generator) -> np.ndarray:
        # Poisson counts let the number of animals vary, as it does between real samples.
        freq = rng.poisson(group.data.freq) * 1.0
        if not freq.any():
            raise MrlikError("the replicate has no animals.")
        refits = [refit(refit.parent.histories.take(freq > 0, freq=freq[freq > 0])) for refit in refitters]
        return group.estimates(freq, [likelihood.space.basis @ theta for likelihood, theta in refits])

    return replicate
