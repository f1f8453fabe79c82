"""Estimates of overdispersion, c-hat."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from mrlik.chains.histories import Histories, conditions
from mrlik.checks.pearson import Cells, check_real_histories, pearson_test
from mrlik.checks.ucare import gof
from mrlik.data.rows import distinct_rows
from mrlik.engine.likelihood import Likelihood
from mrlik.errors import MrlikError, check_choice, listing, warn
from mrlik.estimates.criteria import CHAT_METHODS, check_live_and_open, saturated_loglik
from mrlik.estimates.ranking import Ranking
from mrlik.estimates.result import Result
from mrlik.simulation.pooling import pooled
from mrlik.simulation.possible import count_histories
from mrlik.simulation.replicates import Refitter, Replicate, check_replicates, run_replicates
from mrlik.simulation.simulator import Simulator

_DEVIANCE_PER_DF = "deviance / df"
"""What the median method compares when it is asked for the deviance."""

_PILOT_REPLICATES = 16


@dataclass(frozen=True, repr=False)
class Overdispersion:
    chat: float
    method: str
    model: str
    se: float | None = None
    """The Monte Carlo error of a method that simulates."""
    p: float | None = None
    """How often a statistic as large arises when the model is true."""
    replicates: int = 0
    failed: int = 0

    @property
    def in_use(self) -> float:
        """Variances are never deflated, so an estimate below 1 is taken as 1."""
        return max(self.chat, 1.0)

    def __repr__(self) -> str:
        text = f'c-hat {self.chat:.3f} by the {self.method} method on "{self.model}"'
        text += f", Monte Carlo SE {self.se:.3f}" if self.se is not None else ""
        text += f", P = {self.p:.3g}" if self.p is not None else ""
        text += f"; {self.failed} of {self.replicates} replicates failed" if self.replicates else ""
        advice = " Below 1 it is taken as 1." if self.chat < 1 else ""
        return (
            f"{text}.{' Above 3 the structure of the model is probably wrong.' if self.chat > 3 else advice}"
        )


def estimate_chat(
    result: Result,
    method: str,
    statistic: str = "pearson",
    replicates: int = 200,
    seed: int = 0,
    executor: Executor | None = None,
) -> Overdispersion:
    check_choice("c-hat method", method, CHAT_METHODS)
    check_choice("statistic", statistic, ("pearson", "deviance"))
    check_real_histories(result)
    if not result.converged:
        raise MrlikError(f'"{result.name}" did not converge, so it gives no c-hat.')
    if method == "pearson":
        test = pearson_test(result)
        return Overdispersion(test.stat / test.df, method, result.name, p=test.p)
    if method == "tests":
        check_live_and_open(result.model, result.data)
        if len(result.data.codes) > 1 and not result.model.given_first_event:
            warn(
                "The tests take every event for a state, which in this model it is not, so their c-hat also "
                'measures that. The method "pearson" allows for uncertain states.'
            )
        tests = gof(result.data)
        if tests.chat is None:
            raise MrlikError("the data are too sparse for the tests of fit: they have no degrees of freedom.")
        return Overdispersion(tests.chat, method, "the time-dependent model", p=float(tests.overall.p))
    if method == "fletcher":
        return Overdispersion(_fletcher(result), method, result.name)
    check_replicates(replicates, seed, least=_PILOT_REPLICATES)
    if statistic == "deviance":
        _check_multinomial(result, "the deviance")
    return (_bootstrap if method == "bootstrap" else _median)(result, statistic, replicates, seed, executor)


def _check_multinomial(result: Result, what: str) -> None:
    covariates = [name for name in result.design.covariates if name in result.data.columns]
    if covariates or result.histories.lost.any():
        fault = f"individual covariates ({listing(covariates)})" if covariates else "losses on capture"
        raise MrlikError(
            f"{what} needs animals to share the probabilities of whole histories, "
            f"which they do not with {fault}. "
            'Use the pearson method, or bootstrap or median with the statistic "pearson".'
        )


def _blocks(likelihood: Likelihood, histories: Histories) -> list[np.ndarray]:
    design = likelihood.space.design
    return [
        design.strata.of_record[histories.record],
        *conditions(histories, design.model.given_first_event),
        histories.dot_patterns,
    ]


def _fletcher(result: Result) -> float:
    """Fletcher (2012), as MARK computes it from version 9 on."""
    _check_multinomial(result, "Fletcher's c-hat")
    likelihood = result.likelihood
    seen = pooled(result.histories, [*_blocks(likelihood, result.histories), *result.histories.events.T])
    first, block = distinct_rows(_blocks(likelihood, seen), len(seen))
    possible = count_histories(
        likelihood.space,
        seen.take(first),
        likelihood.space.to_theta @ result.solution.basis @ result.solution.generic,
    )
    ratio = seen.freq / (
        np.bincount(block, seen.freq)[block] * np.exp(likelihood.unpooled(seen).by_history(result.theta)[0])
    )
    free = possible.sum() - len(first)
    if free <= result.npar:
        raise MrlikError("the model is saturated, so it leaves nothing from which to estimate c-hat.")
    return float(
        (seen.freq @ ratio - seen.freq.sum()) / (free - result.npar) / ((ratio.sum() - len(first)) / free)
    )


def _deviance(likelihood: Likelihood, theta: np.ndarray) -> float:
    histories = likelihood.histories
    fitted = histories.freq @ likelihood.unpooled().by_history(theta)[0]
    return 2 * (saturated_loglik(histories, _blocks(likelihood, histories)) - fitted)


def _deviance_df(likelihood: Likelihood, npar: int) -> int:
    """MARK's count: the different histories seen in each block, less the blocks and the parameters."""
    histories = likelihood.histories
    blocks = _blocks(likelihood, histories)
    seen = len(distinct_rows([*blocks, *histories.events.T], len(histories))[0])
    # Where abundance is a parameter, the size of a block is not given but fitted, and is counted in npar.
    if any(parameter.counts_animals for parameter in likelihood.space.design.parameters):
        return seen - npar
    return seen - len(distinct_rows(blocks, len(histories))[0]) - npar


def _statistic(likelihood: Likelihood, theta: np.ndarray, statistic: str, npar: int) -> float:
    if statistic == "deviance":
        return _deviance(likelihood, theta)
    if statistic == _DEVIANCE_PER_DF:
        # Clumping leaves fewer different histories, and the ratio grows without bound as its df run out.
        # A replicate with none left is thus among the most extreme, and to drop it would raise c-hat.
        df = _deviance_df(likelihood, npar)
        return _deviance(likelihood, theta) / df if df > 0 else math.inf
    residuals = Cells(likelihood.space, likelihood.histories, theta).residuals
    if not len(residuals):
        raise MrlikError("the data are too sparse to fill one cell of the Pearson statistic.")
    return float(np.mean(residuals**2))


def _simulating(result: Result, statistic: str, clumps: np.ndarray) -> Replicate[float]:
    simulator, refit = Simulator(result.likelihood, result.theta), Refitter(result.likelihood, result.theta)
    return lambda number, rng: _statistic(
        *refit(simulator.draw(rng, clumps[number % len(clumps)])), statistic, result.npar
    )


def _simulated(
    result: Result, statistic: str, clumps: np.ndarray, replicates: int, seed: int, executor: Executor | None
) -> np.ndarray:
    values = np.array(
        run_replicates(partial(_simulating, result, statistic, clumps), replicates, seed, executor), float
    )
    if np.isnan(values).mean() > 0.5:
        raise MrlikError(
            f"{np.isnan(values).sum()} of {replicates} replicates failed, so there is no c-hat. "
            "Use a simpler model."
        )
    return values


def _bootstrap(
    result: Result, statistic: str, replicates: int, seed: int, executor: Executor | None
) -> Overdispersion:
    observed = _statistic(result.likelihood, result.theta, statistic, result.npar)
    values = _simulated(result, statistic, np.ones(1), replicates, seed, executor)
    values = values[~np.isnan(values)]
    if values.mean() < 1e-4:
        raise MrlikError("the model is saturated, so it leaves nothing from which to estimate c-hat.")
    chat, p = observed / values.mean(), (1 + (values >= observed).sum()) / (1 + len(values))
    se = chat * values.std(ddof=1) / values.mean() / np.sqrt(len(values))
    return Overdispersion(
        float(chat), "bootstrap", result.name, float(se), float(p), replicates, replicates - len(values)
    )


def _median(
    result: Result, statistic: str, replicates: int, seed: int, executor: Executor | None
) -> Overdispersion:
    """A short bootstrap says where to look. Animals are then simulated in clumps of c, for 8 values of c.

    As in MARK, a deviance is divided by its df, which are counted anew in each replicate.
    """
    compared = _DEVIANCE_PER_DF if statistic == "deviance" else statistic
    observed = _statistic(result.likelihood, result.theta, compared, result.npar)
    if math.isinf(observed):
        df = _deviance_df(result.likelihood, result.npar)
        raise MrlikError(
            f'the deviance of "{result.name}" has {df} degrees of freedom: '
            f"too few different histories were seen for its {result.npar} parameters. "
            'Use the statistic "pearson", or a simpler model.'
        )
    centre = _bootstrap(result, statistic, _PILOT_REPLICATES, seed, executor).chat
    for _ in range(4):
        clumps = max(centre, 0.1) * 2 ** np.linspace(-0.8, 0.8, 8)
        values = _simulated(result, compared, clumps, replicates, seed, executor)
        done = ~np.isnan(values)
        log_c, se = _halfway(np.log(np.resize(clumps, replicates))[done], values[done] > observed)
        if np.log(clumps[0]) < log_c < np.log(clumps[-1]):
            chat = float(np.exp(log_c))
            return Overdispersion(
                chat, "median", result.name, chat * se, None, replicates, int((~done).sum())
            )
        centre *= 2.0 if (values[done] > observed).mean() < 0.5 else 0.5
    raise MrlikError(
        "no c makes half the simulated statistics exceed the observed one; the data are too sparse."
    )


def _halfway(x: np.ndarray, exceeded: np.ndarray) -> tuple[float, float]:
    """Where a logistic regression crosses a half, and the SE. A slight ridge keeps a perfect split finite."""
    columns, coefficients = np.column_stack([np.ones(len(x)), x - x.mean()]), np.zeros(2)
    for _ in range(50):
        chance = (1 + np.tanh(columns @ coefficients / 2)) / 2
        information = (columns.T * chance * (1 - chance)) @ columns + 1e-3 * np.eye(2)
        coefficients += np.linalg.solve(information, columns.T @ (exceeded - chance) - 1e-3 * coefficients)
    intercept, slope = coefficients
    if slope <= 0:
        return np.nan, np.nan
    gradient = np.array([-1 / slope, intercept / slope**2])
    return x.mean() - intercept / slope, float(np.sqrt(gradient @ np.linalg.solve(information, gradient)))


def with_overdispersion(ranking: Ranking, chat: float | str, executor: Executor | None) -> Ranking:
    """The same results under `chat`. A method is applied to the most general of them, and noted."""
    if not isinstance(chat, str):
        return ranking.changed(lambda result: result.with_chat(chat), notes=())
    estimate = estimate_chat(ranking.most_general, chat, executor=executor)
    return ranking.changed(lambda result: result.with_chat(estimate.in_use), notes=(repr(estimate),))
