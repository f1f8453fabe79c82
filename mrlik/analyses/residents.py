"""The number of residents in a robust design, corrected for transients (Clavel et al. 2008).

A newly marked animal that is not a known resident is an *unknown*. An open model gives the share of the
unknowns that are residents (see `resident_rates`), and the corrected estimators count each as that share.
"""

from __future__ import annotations

import html
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mrlik.analyses.resident_rates import ResidentRates, fit_open_model, without_new
from mrlik.api.fit import Fit
from mrlik.classic.heterogeneity import jackknife_estimate
from mrlik.classic.results import ZERO_SE, Row, checked, is_zero_se
from mrlik.data.encounters import Data
from mrlik.data.options import is_count
from mrlik.design.formulas import parse_formula
from mrlik.design.labels import plain
from mrlik.errors import MrlikError
from mrlik.families.cjs import CJS
from mrlik.simulation.replicates import Refitter, Replicate, check_replicates, run_replicates
from mrlik.text import table_text

_PERCENTILES = (2.5, 97.5)
_UNDETERMINED = "the resident rate or p is not determined in this period"


@dataclass(frozen=True, eq=False, repr=False)
class ResidentAbundance:
    """The residents in each primary period. Get one from `mrlik.resident_abundance`, and print it.

    Attributes:
        table: A row for each estimator and period, with the bootstrap's `se` and 95% percentile interval.
            `se_formula` is the jackknife's own, and `reason` says why an estimate is missing or
            below the catch, or an SE is 0. A limit is otherwise never below the animals caught or, for a
            corrected estimator, the known residents among them. The names:

            - "resident_rate": the share of residents among the new animals not known to be residents;
            - "jolly_seber": the animals caught, transients included, over the residents' p;
            - "jolly_seber_new": corrected as if no new animal were known to be a resident;
            - "jolly_seber_corrected": corrected by the resident rate;
            - "jackknife", "jackknife_corrected": from the period's own samples, without and with that rate.
        fits: For each group, the open model with residents and unknowns apart.
        replicates: How many bootstrap replicates were drawn, over all groups.
        failed: How many of those could not be fitted, and were left out.

    Examples:
        >>> import mrlik as mr
        >>> plan = mr.plan([900, 600, 600], periods=[3] * 3)
        >>> data = mr.CJS().simulate(plan, {"phi": 0.6, "p": 0.4}, seed=1)
        >>> result = mr.resident_abundance(data, replicates=0)
        >>> list(result.table), list(result.fits)
        (['name', 'session', 'estimate', 'se', 'lcl', 'ucl', 'se_formula', 'reason'], ['all'])
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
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

    Args:
        data: A robust design of 3 or more primary periods, each of 2 or more samples, with no dots.
        phi: The formula for survival in the open model, in which `residency` tells residents from unknowns.
        p: The formula for capture in that model.
        min_gap: An animal is a known resident if two captures in its first period are this many samples
            apart, or more (Hines et al. 2003).
        order: The jackknife's order. By default it is chosen by tests.
        replicates: Of the bootstrap of the whole procedure, which gives the SEs and intervals. 0 skips it.
        seed: The same seed gives the same intervals.
        executor: Any `concurrent.futures` executor, to run the replicates on.

    Examples:
        These data have no transients, so the rates are near 1. The last period's needs a later sample.

        >>> import mrlik as mr
        >>> plan = mr.plan([900, 600, 600], periods=[3] * 3)
        >>> data = mr.CJS().simulate(plan, {"phi": 0.6, "p": 0.4}, seed=1)
        >>> table = mr.resident_abundance(data, replicates=0).table
        >>> table.estimate[table.name == "resident_rate"].round(1).tolist()
        [1.0, 1.0, nan]
    """
    check_replicates(replicates, seed, least=0)
    _check_study(data, min_gap, order)
    for formula in (own.formula for own in CJS(phi=phi, p=p).declaration.parameters.values()):
        if formula and parse_formula(formula).random:
            raise MrlikError(f'"{formula}": this analysis takes no random effects or smooths.')
    tables = []
    fits = {}
    failed = 0
    for number, label in enumerate(data.group_labels):
        group = _Group(data.select(data.group == number).pool_states(), phi, p, min_gap, order)
        draws = run_replicates(partial(_prepare_replicate, group), replicates, seed, executor)
        table = _table(group, [draw for draw in draws if draw is not None])
        if data.groups:
            table.insert(1, "group", label)
        tables.append(table)
        fits[label] = group.fit
        failed += sum(draw is None for draw in draws)
    return ResidentAbundance(pd.concat(tables, ignore_index=True), fits, replicates * len(fits), failed)


def _check_study(data: Data, min_gap: int, order: int | None) -> None:
    if len(data.periods) < 3 or min(data.periods) < 2 or (data.events < 0).any():
        raise MrlikError(
            f"{data.source}: this needs 3 or more primary periods, each of 2 or more samples, and no dots."
        )
    samples = max(data.periods)

    def check(name: str, value: int, most: int) -> None:
        if not is_count(value) or not 1 <= value <= most:
            raise MrlikError(f"{name} cannot be {value!r:.40} with periods of at most {samples} samples.")

    check("min_gap", min_gap, most=samples - 1)
    if order is not None:
        check("order", order, most=samples)


@dataclass(frozen=True)
class _Captures:
    """What each record did in each primary period. Every field is [record, period]."""

    count: np.ndarray
    new: np.ndarray
    """Whether it was first caught then."""
    unknown: np.ndarray
    """Whether it was new, and not shown to be a resident."""
    died: np.ndarray
    """Whether it was lost on capture then."""

    @classmethod
    def of(cls, data: Data, min_gap: int) -> _Captures:
        seen = data.events > 0
        periods = np.arange(len(data.periods))
        period_starts = np.cumsum([0, *data.periods[:-1]])
        new = data.period_of[data.first, None] == periods
        in_first_period = data.period_of[data.first, None] == data.period_of
        long_after_first = np.arange(data.n_occasions) >= data.first[:, None] + min_gap
        resident = (seen & in_first_period & long_after_first).any(axis=1)
        return cls(
            count=np.add.reduceat(seen, period_starts, axis=1, dtype=int),
            new=new,
            unknown=new & ~resident[:, None],
            died=data.lost[:, None] & (data.period_of[data.last, None] == periods),
        )


@dataclass(frozen=True)
class _Estimates:
    """Arrays over the periods, by the name of the estimator."""

    values: dict[str, np.ndarray]
    variances: dict[str, np.ndarray]
    """Of those that have a formula for it."""


class _Group:
    """One group's captures, and its two open models.

    `fit` has the known residents apart. `fit_all_unknown` takes every new animal for an unknown.
    """

    def __init__(self, data: Data, phi: str, p: str, min_gap: int, order: int | None) -> None:
        self.data = data
        self._order = order
        self._captures = _Captures.of(data, min_gap)
        unknown = np.any(self._captures.unknown, axis=1)
        if not unknown.any():
            raise MrlikError(
                f"{data.source}: every animal is a known resident, so there is nothing to correct."
            )
        # Where every new animal is unknown, the rates already hold whatever `new` could add.
        phi_all_unknown = without_new(phi, data)
        self.fit = fit_open_model(data, unknown, phi, p)
        self.fit_all_unknown = fit_open_model(data, np.ones(len(data), bool), phi_all_unknown, p)
        if not (self.fit.converged and self.fit_all_unknown.converged):
            raise MrlikError(
                f"{data.source}: the open model did not converge. Use simpler formulas for phi and p."
            )
        self._rates = ResidentRates(self.fit, phi)
        self._rates_all_unknown = ResidentRates(self.fit_all_unknown, phi_all_unknown)

    def estimates(self, freq: np.ndarray, beta: np.ndarray, beta_all_unknown: np.ndarray) -> _Estimates:
        """From any counts of the records, and the betas of the two models fitted to those counts."""
        rate, p = self._rates.at(beta)
        rate_of_new, p_of_new = self._rates_all_unknown.at(beta_all_unknown)
        caught = freq @ (self._captures.count > 0)
        new = freq @ self._captures.new
        unknown = freq @ self._captures.unknown
        jackknife, variance = self._jackknives(freq, np.ones(len(rate)))
        corrected, corrected_variance = self._jackknives(freq, rate)
        values = {
            "resident_rate": rate,
            "jolly_seber": caught / p,
            "jolly_seber_new": (caught - (1 - rate_of_new) * new) / p_of_new,
            "jolly_seber_corrected": (caught - (1 - rate) * unknown) / p,
            "jackknife": jackknife,
            "jackknife_corrected": corrected,
        }
        return _Estimates(values, {"jackknife": variance, "jackknife_corrected": corrected_variance})

    def least(self) -> dict[str, np.ndarray]:
        """By estimator, the lowest that each period's truth can be. An unknown that returns is a resident."""
        freq, seen = self.data.freq, self._captures.count > 0
        returned = self.data.period_of[self.data.last] > self.data.period_of[self.data.first]
        caught = freq @ seen
        residents = freq @ (seen & (~self._captures.unknown | returned[:, None]))
        return {
            "resident_rate": np.zeros(len(caught)),
            "jolly_seber": caught,
            "jolly_seber_new": residents,
            "jolly_seber_corrected": residents,
            "jackknife": caught,
            "jackknife_corrected": residents,
        }

    def _jackknives(self, freq: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """[(N, variance), period], with each unknown counted as its period's rate of an animal."""
        by_period = []
        for period, rate in enumerate(rates):
            weights = freq * np.where(self._captures.unknown[:, period], rate, 1)
            by_period.append(self._jackknife(weights, period))
        return np.array(by_period).T

    def _jackknife(self, weights: np.ndarray, period: int) -> tuple[float, float]:
        """Animals that die in a trap are left out of the frequencies, and added afterwards."""
        count, died = self._captures.count[:, period], self._captures.died[:, period]
        frequencies = np.bincount(count, weights * ~died, self.data.periods[period] + 1)[1:]
        if not frequencies.sum() > 1:  # too few animals, or NaN for want of a rate
            return np.nan, np.nan
        size, variance = jackknife_estimate(frequencies, self._order)
        return size + weights @ died, variance


def _prepare_replicate(group: _Group) -> Replicate[_Estimates]:
    fits = (group.fit, group.fit_all_unknown)
    refitters = [Refitter(fit.record.likelihood, fit.record.theta) for fit in fits]

    def replicate(number: int, rng: np.random.Generator) -> _Estimates:
        # Poisson counts let the number of animals vary, as it does between real samples.
        freq = rng.poisson(group.data.freq).astype(float)
        if not freq.any():
            raise MrlikError("the replicate has no animals.")
        betas = []
        for refit in refitters:
            likelihood, theta = refit(refit.parent.histories.take(freq > 0, freq=freq[freq > 0]))
            betas.append(likelihood.space.basis @ theta)
        return group.estimates(freq, *betas)

    return replicate


def _table(group: _Group, draws: list[_Estimates]) -> pd.DataFrame:
    estimates = group.estimates(
        group.data.freq, group.fit.record.solution.beta, group.fit_all_unknown.record.solution.beta
    )
    times = group.fit.design.study.times
    least = group.least()
    rows = []
    for name, values in estimates.values.items():
        variances = estimates.variances.get(name, np.full(len(times), np.nan))
        for period, time in enumerate(times):
            se, lcl, ucl = _spread(np.array([draw.values[name][period] for draw in draws]))
            row = {
                "name": name,
                "session": plain(time),
                "estimate": values[period],
                "se": se,
                "lcl": lcl,
                "ucl": ucl,
                "se_formula": np.sqrt(np.maximum(variances[period], 0)),
                "reason": "" if np.isfinite(values[period]) else _UNDETERMINED,
            }
            rows.append(_explained(row, least[name][period]))
    return pd.DataFrame(rows)


def _explained(row: Row, least: float) -> Row:
    """The row under the rules of the closed-form tables, but with None for no reason."""
    row = checked(row, least, "every replicate gave the same value")
    remarks = [row["reason"]]
    if is_zero_se(row["se_formula"], row["estimate"]):
        remarks.append(ZERO_SE + "the jackknife's formula, in se_formula, finds next to no animal missed")
    return row | {"reason": "; ".join(filter(None, remarks)) or None}


def _spread(drawn: np.ndarray) -> tuple[float, float, float]:
    """The SD and the percentile limits of the replicates that have a value."""
    drawn = drawn[np.isfinite(drawn)]
    if len(drawn) < 2:
        return np.nan, np.nan, np.nan
    lower, upper = np.percentile(drawn, _PERCENTILES)
    return drawn.std(ddof=1), lower, upper
