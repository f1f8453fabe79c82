"""The estimates of c-hat that simulate from the fit: the parametric bootstrap, and the median c-hat.

Overdispersion of c is simulated by drawing animals in *clumps* of c, which share one history.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from mrlik.checks.multinomial import SATURATED, deviance, deviance_df
from mrlik.checks.pearson_cells import PooledCells
from mrlik.engine.likelihood import Likelihood
from mrlik.errors import MrlikError
from mrlik.estimates.result import Result
from mrlik.simulation.replicates import Refitter, Replicate, run_replicates
from mrlik.simulation.simulator import Simulator

DEVIANCE_PER_DF = "deviance / df"
"""What the median method compares when it is asked for the deviance."""

_MOST_FAILED = 0.5
"""If a greater share of the replicates fail, the rest are too select to stand for them."""
_LEAST_MEAN_STATISTIC = 1e-4
"""A model whose simulated statistics average less than this fits any data exactly."""

PILOT_REPLICATES = 16
"""Of the bootstrap that tells the median method where to look."""
_CLUMPS_ABOUT_CENTRE = 2 ** np.linspace(-0.8, 0.8, 8)
"""The values of c that one round simulates, as multiples of the best guess."""
_LEAST_CENTRE = 0.1
"""Keeps the clumps from vanishing when the pilot finds a statistic near 0."""
_MOST_ROUNDS = 4
"""A round that does not bracket the median doubles or halves the guess for the next."""

_NEWTON_STEPS = 50
_RIDGE = 1e-3
"""Keeps the logistic regression finite when c splits the replicates perfectly."""
_LOGITS_PER_SD = 1.7
"""The slope of the logistic curve that lies nearest to the standard normal distribution function."""


@dataclass(frozen=True)
class SimulatedChat:
    chat: float
    se: float
    p: float | None
    failed: int
    df: float
    """Of a chi-square that is as variable as the estimate would be between data sets."""


def bootstrap_chat(
    result: Result, statistic: str, replicates: int, seed: int, executor: Executor | None
) -> SimulatedChat:
    """The observed statistic over its mean in simulations without overdispersion."""
    observed = _statistic(result.likelihood, result.theta, statistic, result.npar)
    values = simulated_statistics(result, statistic, np.ones(1), replicates, seed, executor)
    values = values[~np.isnan(values)]
    if values.mean() < _LEAST_MEAN_STATISTIC:
        raise MrlikError(SATURATED)
    chat = observed / values.mean()
    se = chat * values.std(ddof=1) / values.mean() / np.sqrt(len(values))
    p = (1 + (values >= observed).sum()) / (1 + len(values))
    df = 2 * values.mean() ** 2 / values.var(ddof=1)  # a chi-square's variance is twice its mean
    return SimulatedChat(float(chat), float(se), float(p), failed=replicates - len(values), df=float(df))


def median_chat(
    result: Result, statistic: str, replicates: int, seed: int, executor: Executor | None
) -> SimulatedChat:
    """The c at which half of the simulated statistics exceed the observed one.

    As in MARK, a deviance is divided by its df, which are counted anew in each replicate.
    """
    compared = DEVIANCE_PER_DF if statistic == "deviance" else statistic
    observed = _statistic(result.likelihood, result.theta, compared, result.npar)
    if math.isinf(observed):
        df = deviance_df(result.likelihood, result.npar)
        raise MrlikError(
            f'the deviance of "{result.name}" has {df} degrees of freedom: '
            f"too few different histories were seen for its {result.npar} parameters. "
            'Use the statistic "pearson", or a simpler model.'
        )
    centre = bootstrap_chat(result, statistic, PILOT_REPLICATES, seed, executor).chat
    for _ in range(_MOST_ROUNDS):
        clumps = max(centre, _LEAST_CENTRE) * _CLUMPS_ABOUT_CENTRE
        values = simulated_statistics(result, compared, clumps, replicates, seed, executor)
        failed = np.isnan(values)
        exceeded = values[~failed] > observed
        log_c, log_c_se, slope = _logistic_midpoint(np.log(np.resize(clumps, replicates))[~failed], exceeded)
        if np.log(clumps[0]) < log_c < np.log(clumps[-1]):
            chat = float(np.exp(log_c))
            # The curve is the distribution of log c-hat. A log chi-square has a variance near 2 / (df - 1).
            matching_df = 1 + 2 * (slope / _LOGITS_PER_SD) ** 2
            return SimulatedChat(chat, chat * log_c_se, p=None, failed=int(failed.sum()), df=matching_df)
        centre *= 2.0 if exceeded.mean() < 0.5 else 0.5
    raise MrlikError(
        "no c makes half the simulated statistics exceed the observed one; the data are too sparse."
    )


def simulated_statistics(
    result: Result, statistic: str, clumps: np.ndarray, replicates: int, seed: int, executor: Executor | None
) -> np.ndarray:
    """[replicate], NaN where one failed. The replicates take the sizes in `clumps` in turn."""
    prepare = partial(_prepare_replicate, result, statistic, clumps)
    values = np.array(run_replicates(prepare, replicates, seed, executor), float)
    if np.isnan(values).mean() > _MOST_FAILED:
        raise MrlikError(
            f"{np.isnan(values).sum()} of {replicates} replicates failed, so there is no c-hat. "
            "Use a simpler model."
        )
    return values


def _prepare_replicate(result: Result, statistic: str, clumps: np.ndarray) -> Replicate[float]:
    simulator = Simulator(result.likelihood, result.theta)
    refit = Refitter(result.likelihood, result.theta)

    def replicate(number: int, rng: np.random.Generator) -> float:
        likelihood, theta = refit(simulator.draw(rng, clumps[number % len(clumps)]))
        return _statistic(likelihood, theta, statistic, result.npar)

    return replicate


def _statistic(likelihood: Likelihood, theta: np.ndarray, statistic: str, npar: float) -> float:
    if statistic == "deviance":
        return deviance(likelihood, theta)
    if statistic == DEVIANCE_PER_DF:
        # Clumping leaves fewer different histories, and the ratio grows without bound as its df run out.
        # A replicate with none left is thus among the most extreme, and to drop it would raise c-hat.
        df = deviance_df(likelihood, npar)
        return deviance(likelihood, theta) / df if df > 0 else math.inf
    residuals = PooledCells(likelihood.space, likelihood.histories, theta).residuals
    if not len(residuals):
        raise MrlikError("the data are too sparse to fill one cell of the Pearson statistic.")
    return float(np.mean(residuals**2))


def _logistic_midpoint(x: np.ndarray, exceeded: np.ndarray) -> tuple[float, float, float]:
    """Where a logistic regression crosses a half, the SE of that, and its slope. NaN unless it rises."""
    columns = np.column_stack([np.ones(len(x)), x - x.mean()])
    coefficients = np.zeros(2)
    for _ in range(_NEWTON_STEPS):
        chance = (1 + np.tanh(columns @ coefficients / 2)) / 2  # the logistic function, free of overflow
        information = (columns.T * chance * (1 - chance)) @ columns + _RIDGE * np.eye(2)
        coefficients += np.linalg.solve(information, columns.T @ (exceeded - chance) - _RIDGE * coefficients)
    intercept, slope = coefficients
    if slope <= 0:
        return np.nan, np.nan, np.nan
    gradient = np.array([-1 / slope, intercept / slope**2])
    se = float(np.sqrt(gradient @ np.linalg.solve(information, gradient)))
    return x.mean() - intercept / slope, se, float(slope)
