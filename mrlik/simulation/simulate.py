"""Simulated and expected data, from the same chains as the likelihood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.chains.histories import Histories, conditions
from mrlik.data.encounters import Data
from mrlik.data.options import is_count
from mrlik.data.rows import distinct_rows
from mrlik.data.tables.column import natural_order
from mrlik.design.covariates import column_values, completed_columns
from mrlik.design.design import Design
from mrlik.design.family import Family
from mrlik.engine.likelihood import Likelihood, filters
from mrlik.engine.run import lay_out
from mrlik.errors import MrlikError, listing
from mrlik.limits import check_limit
from mrlik.simulation.plans import betas_for
from mrlik.simulation.possible import every_history


def check_seed(seed: Any) -> None:
    if not is_count(seed) or seed < 0:
        raise MrlikError(f"the seed must be a whole number from 0, not {seed!r:.40}.")


def animal_keys(data: Data, histories: Histories, columns: Sequence[str]) -> list[np.ndarray]:
    own = (data.columns[name] for name in columns)
    values = [c.to_numpy() if c.dtype == float else c.cat.codes.to_numpy() for c in own]
    return [column[histories.record] for column in (*values, *([] if data.age is None else [data.age]))]


def pooled(histories: Histories, keys: Sequence[np.ndarray]) -> Histories:
    first, which = distinct_rows(keys, len(histories))
    return histories.take(first, freq=np.bincount(which, histories.freq))


class Simulator:
    """Draws histories for given releases. Captures end in a loss as often as they did in the data."""

    def __init__(self, likelihood: Likelihood, theta: np.ndarray) -> None:
        self.likelihood, self.theta, self.design = likelihood, theta, likelihood.space.design
        design, observed = self.design, likelihood.histories
        given = design.model.given_first_event
        never_released = observed.lost & (observed.last == observed.start) & given
        released = observed.take(slice(None), lost=never_released)
        keys = [
            *animal_keys(design.data, observed, list(design.data.columns)),
            *conditions(observed, design.model.given_first_event),
        ]
        self.releases = pooled(released, [*keys, never_released, observed.dot_patterns])
        self.loss_rates = self._loss_rates(observed) if (observed.lost & ~never_released).any() else None

    def _loss_rates(self, observed: Histories) -> np.ndarray:
        """[group, occasion, first or later capture]"""
        data = self.design.data
        record, step = np.nonzero(observed.events > 0)
        place = data.group[observed.record[record]], step, (step > observed.first[record]) * 1
        caught, lost = np.zeros((2, len(data.group_labels), observed.events.shape[1], 2))
        np.add.at(caught, place, observed.freq[record])
        np.add.at(
            lost, place, observed.freq[record] * (observed.lost[record] & (step == observed.last[record]))
        )
        rates = lost / np.where(caught > 0, caught, 1)
        if data.summary == "marray":
            rates[..., 1] = 1
        rates[..., 0] *= not self.design.model.given_first_event
        return rates

    def draw(
        self, rng: np.random.Generator, clump: float = 1.0, releases: Histories | None = None
    ) -> Histories:
        """One row an animal. With `clump` c, there are 1/c as many and each counts c times."""
        releases = self.releases if releases is None else releases
        check_limit("records", releases.freq.sum() / clump, "the simulation")
        counts = np.floor(releases.freq / clump + rng.random(len(releases))).astype(int)
        if not counts.any():
            raise MrlikError("the simulation has no animals.")
        animals = releases.take(
            np.repeat(np.arange(len(releases)), counts), freq=np.full(counts.sum(), clump)
        )
        uniforms = rng.random(animals.events.shape)
        # Under `td` the chain depends on the history, so each pass settles at least one more occasion.
        for _ in range(animals.events.shape[1] if self.design.reads_history else 1):
            events = animals.events.copy()
            for positions, walk in filters(self.likelihood.space, animals, self.theta):
                events[positions] = walk.draw(uniforms[positions])
            settled, animals = (events == animals.events).all(), animals.take(slice(None), events=events)
            if settled:
                break
        return self._with_losses(animals, rng)

    def _with_losses(self, animals: Histories, rng: np.random.Generator) -> Histories:
        step = np.arange(animals.events.shape[1])
        removed = animals.lost[:, None] & (step == animals.start[:, None])
        if self.loss_rates is not None:
            group = self.design.data.group[animals.record]
            rates = self.loss_rates[group[:, None], step, (step > animals.first[:, None]) * 1]
            removed |= (animals.events > 0) & (rng.random(rates.shape) < rates)
        after = (np.cumsum(removed, axis=1) > removed) & (animals.events > 0)
        return animals.take(slice(None), events=np.where(after, 0, animals.events), lost=removed.any(axis=1))

    def catch(self, rng: np.random.Generator | None, with_unseen: bool) -> Histories:
        """The releases; or, where one abundance covers the study, a binomial or expected catch out of it."""
        design, releases = self.design, self.releases
        abundance = next((parameter for parameter in design.parameters if parameter.counts_animals), None)
        if abundance is None or abundance.cells.size > 1:
            return releases
        stratum = design.strata.of_record[releases.record]
        pim = design.indices[abundance.name][:, 0, 0]
        reals = design.reals(design.matrix_at({}) @ (self.likelihood.space.basis @ self.theta))
        share = releases.freq / np.bincount(stratum, releases.freq)[stratum]
        present = releases.freq + share * reals[pim[np.minimum(stratum, len(pim) - 1)]] * with_unseen
        seen = self.likelihood.unpooled(releases).by_history(self.theta)[1].clip(0, 1)
        caught = (
            present * seen
            if rng is None
            else rng.binomial(np.floor(present + rng.random(len(seen))).astype(int), seen)
        )
        return releases.take(slice(None), freq=caught * 1.0)

    def expected(self, releases: Histories) -> Histories:
        possible = every_history(self.likelihood.space, releases, self.theta)
        chance = np.exp(self.likelihood.unpooled(possible).by_history(self.theta)[0])
        return possible.take(chance > 0, freq=(possible.freq * chance)[chance > 0])


def _as_data(design: Design, histories: Histories, source: str) -> Data:
    data = design.data
    keys = [
        *animal_keys(data, histories, list(data.columns)),
        histories.start,
        histories.lost,
        *histories.events.T,
    ]
    histories = pooled(histories, keys)
    animals = data.select(histories.record)
    columns, notes = _completed(design, histories, animals.columns)
    return Data(
        design.model.extras.history_format.decode(histories),
        design.study.codes,
        histories.freq,
        histories.lost,
        columns,
        groups=data.groups,
        intervals=data.intervals,
        start=data.start,
        time_covariates=data.time_covariates,
        source=source,
        files=data.files,
        age=animals.age,
        notes=notes,
        paired=data.paired,
        placed_series=data.placed_series,
    )


def _completed(
    design: Design, histories: Histories, columns: pd.DataFrame
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The covariates that were simulated from. An animal can now outlive those that were recorded for it."""
    recorded = column_values(design, histories)
    filled = {
        name: pd.Categorical(values, natural_order(list(set(values)))) if values.dtype == object else values
        for name, values in completed_columns(design, histories).items()
        if pd.isna(recorded[name]).any()
    }
    note = f"Where an animal had no {listing(filled)}, it was given the mean, or the first level."
    return columns.assign(**filled), (note,) if filled else ()


def _simulate(design: Design, beta: np.ndarray, seed: int | None, with_unseen: bool) -> Data:
    likelihood = Likelihood.of(design)
    theta = likelihood.space.to_theta @ beta
    if likelihood.space.needs_barrier and not likelihood.value(theta).valid:
        raise MrlikError("these values are not valid: a probability, or a sum of them, lies outside [0, 1].")
    simulator = Simulator(likelihood, theta)
    if seed is None:
        return _as_data(design, simulator.expected(simulator.catch(None, with_unseen)), "expected data")
    check_seed(seed)
    rng = np.random.default_rng(seed)
    data = _as_data(design, simulator.draw(rng, releases=simulator.catch(rng, with_unseen)), "simulated data")
    return replace(data, summary="marray") if design.data.summary == "marray" else data


def simulate_model(
    model: Family, releases: Data, values: Mapping[str, Any] | Sequence[float], seed: int | None
) -> Data:
    design = lay_out(model, releases)
    beta, with_unseen = betas_for(design, values)
    return _simulate(design, beta, seed, with_unseen)


def simulate_fit(fitted: Design, beta: np.ndarray, releases: Data | None, seed: int | None) -> Data:
    """Data from the betas of a fit, for its own animals or for other `releases`. No seed: expected data."""
    design = fitted
    if releases is not None:
        advice = "Give the values yourself, with model.simulate or model.expected."
        try:
            design = lay_out(fitted.model, releases, fitted)
        except MrlikError as error:
            raise MrlikError(f"the fit does not apply to these releases: {error} {advice}") from None
        if design.beta_names != fitted.beta_names:
            raise MrlikError(f"on these releases the model has other betas than the fit. {advice}")
    return _simulate(design, beta, seed, with_unseen=releases is None)
