"""Simulated and expected `Data`, from a fit or from assumed values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.data.options import is_count
from mrlik.data.tables.column import natural_order
from mrlik.design.covariates import column_values, completed_columns
from mrlik.design.design import Design
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.run import lay_out
from mrlik.engine.solution import Solution
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.simulation.effects import carried_over, check_something_is_said, with_new_effects, without_sds
from mrlik.simulation.pooling import animal_keys, pooled
from mrlik.simulation.simulator import Simulator
from mrlik.simulation.values import betas_for


def check_seed(seed: int) -> None:
    if not is_count(seed) or seed < 0:
        raise MrlikError(f"the seed must be a whole number from 0, not {seed!r:.40}.")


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
        events=design.model.extras.history_format.decode(histories),
        codes=design.study.codes,
        freq=histories.freq,
        lost=histories.lost,
        columns=columns,
        groups=data.groups,
        intervals=data.intervals,
        start=data.start,
        time_covariates=data.time_covariates,
        source=source,
        files=data.files,
        age=animals.age,
        notes=notes,
        paired=data.paired,
        kind=data.kind,
        placed_series=data.placed_series,
        faults=data.faults,
        variables=data.variables,
        classes=data.classes,
        state_names=data.state_names,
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
    """Without a seed, expected data. See `Simulator.catch` for `with_unseen`."""
    likelihood = Likelihood.of(design)
    theta = likelihood.space.to_theta @ beta
    if likelihood.space.needs_barrier and not likelihood.value(theta).valid:
        raise MrlikError("these values are not valid: a probability, or a sum of them, lies outside [0, 1].")
    simulator = Simulator(likelihood, theta)
    if seed is None:
        return _as_data(design, simulator.expected(simulator.catch(None, with_unseen)), "expected data")
    rng = np.random.default_rng(seed)
    data = _as_data(design, simulator.draw(rng, releases=simulator.catch(rng, with_unseen)), "simulated data")
    return replace(data, summary="marray") if design.data.summary == "marray" else data


def simulate_model(design: Design, values: Mapping[str, Any] | Sequence[float], seed: int | None) -> Data:
    if seed is not None:
        check_seed(seed)
    values, sds = without_sds(design, values)
    if isinstance(values, Mapping):
        check_something_is_said(design, values, sds)
    beta, with_unseen = betas_for(design, values, left_out=frozenset(sds))
    return _simulate(design, with_new_effects(design, beta, sds, seed), seed, with_unseen)


def simulate_fit(
    fitted: Design, solution: Solution, releases: Data | None, seed: int | None, effects: str = "keep"
) -> Data:
    """Data from the betas of a fit, for its own animals or for other `releases`. No seed: expected data."""
    check_choice("value of effects", effects, ("keep", "new"))
    if seed is not None:
        check_seed(seed)
    design, beta, sds = fitted, solution.beta, {}
    if effects == "new" and solution.spread:
        by_term = zip(fitted.random_terms, solution.spread.sd, strict=True)
        sds = {term.name: float(sd) for term, sd in by_term if not term.is_smooth}
    if releases is not None:
        advice = "Give the values yourself, with model.simulate or model.expected."
        try:
            design = lay_out(fitted.model, releases, fitted)
            beta = carried_over(fitted, beta, design, sds)
        except MrlikError as error:
            raise MrlikError(f"the fit does not apply to these releases: {error} {advice}") from None
    return _simulate(design, with_new_effects(design, beta, sds, seed), seed, with_unseen=releases is None)
