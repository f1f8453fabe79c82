"""Estimates of overdispersion, c-hat."""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.engine.likelihood import Likelihood
from mrlik.errors import MrlikError, MrlikWarning, check_choice, listing
from mrlik.families.histories import Histories
from mrlik.inference.criteria import CHAT_METHODS, check_live_and_open, release_keys, saturated_loglik
from mrlik.inference.pearson import Cells, check_real_histories, pearson_test
from mrlik.inference.possible import count_histories
from mrlik.inference.replicates import Refitter, Replicate, check_replicates, run_replicates
from mrlik.inference.simulation import Simulator, pooled
from mrlik.inference.ucare import gof

if TYPE_CHECKING:
    from mrlik.inference.fit import Fit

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
    fit: Fit, method: str, statistic: str, replicates: int, seed: int, executor: Executor | None
) -> Overdispersion:
    check_choice("c-hat method", method, CHAT_METHODS)
    check_choice("statistic", statistic, ("pearson", "deviance"))
    check_real_histories(fit)
    if not fit.converged:
        raise MrlikError(f'"{fit.name}" did not converge, so it gives no c-hat.')
    if method == "pearson":
        test = pearson_test(fit)
        return Overdispersion(test.stat / test.df, method, fit.name, p=test.p)
    if method == "tests":
        check_live_and_open(fit.model, fit.data)
        if len(fit.data.codes) > 1 and not fit.model.given_first_event:
            warnings.warn(
                "The tests take every event for a state, which in this model it is not, so their c-hat also "
                'measures that. The method "pearson" allows for uncertain states.',
                MrlikWarning,
                stacklevel=3,
            )
        tests = gof(fit.data)
        if tests.chat is None:
            raise MrlikError("the data are too sparse for the tests of fit: they have no degrees of freedom.")
        return Overdispersion(tests.chat, method, "the time-dependent model", p=float(tests.overall.p))
    if method == "fletcher":
        return Overdispersion(_fletcher(fit), method, fit.name)
    check_replicates(replicates, seed, least=_PILOT_REPLICATES)
    if statistic == "deviance":
        _check_multinomial(fit, "the deviance")
    return (_bootstrap if method == "bootstrap" else _median)(fit, statistic, replicates, seed, executor)


def _check_multinomial(fit: Fit, what: str) -> None:
    covariates = [name for name in fit.design.covariates if name in fit.data.columns]
    if covariates or fit._histories.lost.any():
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
        *release_keys(design, histories),
        histories.dot_patterns,
    ]


def _fletcher(fit: Fit) -> float:
    """Fletcher (2012), as MARK computes it from version 9 on."""
    _check_multinomial(fit, "Fletcher's c-hat")
    likelihood = fit._likelihood
    seen = pooled(fit._histories, [*_blocks(likelihood, fit._histories), *fit._histories.events.T])
    first, block = distinct_rows(_blocks(likelihood, seen), len(seen))
    possible = count_histories(
        likelihood.space,
        seen.take(first),
        likelihood.space.to_theta @ fit._solution.basis @ fit._solution.generic,
    )
    ratio = seen.freq / (
        np.bincount(block, seen.freq)[block] * np.exp(likelihood.unpooled(seen).by_history(fit._theta)[0])
    )
    free = possible.sum() - len(first)
    if free <= fit.npar:
        raise MrlikError("the model is saturated, so it leaves nothing from which to estimate c-hat.")
    return float(
        (seen.freq @ ratio - seen.freq.sum()) / (free - fit.npar) / ((ratio.sum() - len(first)) / free)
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


def _simulating(fit: Fit, statistic: str, clumps: np.ndarray) -> Replicate[float]:
    simulator, refit = Simulator(fit._likelihood, fit._theta), Refitter(fit)
    return lambda number, rng: _statistic(
        *refit(simulator.draw(rng, clumps[number % len(clumps)])), statistic, fit.npar
    )


def _simulated(
    fit: Fit, statistic: str, clumps: np.ndarray, replicates: int, seed: int, executor: Executor | None
) -> np.ndarray:
    values = np.array(
        run_replicates(partial(_simulating, fit, statistic, clumps), replicates, seed, executor), float
    )
    if np.isnan(values).mean() > 0.5:
        raise MrlikError(
            f"{np.isnan(values).sum()} of {replicates} replicates failed, so there is no c-hat. "
            "Use a simpler model."
        )
    return values


def _bootstrap(
    fit: Fit, statistic: str, replicates: int, seed: int, executor: Executor | None
) -> Overdispersion:
    observed = _statistic(fit._likelihood, fit._theta, statistic, fit.npar)
    values = _simulated(fit, statistic, np.ones(1), replicates, seed, executor)
    values = values[~np.isnan(values)]
    if values.mean() < 1e-4:
        raise MrlikError("the model is saturated, so it leaves nothing from which to estimate c-hat.")
    chat, p = observed / values.mean(), (1 + (values >= observed).sum()) / (1 + len(values))
    se = chat * values.std(ddof=1) / values.mean() / np.sqrt(len(values))
    return Overdispersion(
        float(chat), "bootstrap", fit.name, float(se), float(p), replicates, replicates - len(values)
    )


def _median(
    fit: Fit, statistic: str, replicates: int, seed: int, executor: Executor | None
) -> Overdispersion:
    """A short bootstrap says where to look. Animals are then simulated in clumps of c, for 8 values of c.

    As in MARK, a deviance is divided by its df, which are counted anew in each replicate.
    """
    compared = _DEVIANCE_PER_DF if statistic == "deviance" else statistic
    observed = _statistic(fit._likelihood, fit._theta, compared, fit.npar)
    if math.isinf(observed):
        raise MrlikError(
            f'the deviance of "{fit.name}" has {_deviance_df(fit._likelihood, fit.npar)} degrees of freedom: '
            f"too few different histories were seen for its {fit.npar} parameters. "
            'Use the statistic "pearson", or a simpler model.'
        )
    centre = _bootstrap(fit, statistic, _PILOT_REPLICATES, seed, executor).chat
    for _ in range(4):
        clumps = max(centre, 0.1) * 2 ** np.linspace(-0.8, 0.8, 8)
        values = _simulated(fit, compared, clumps, replicates, seed, executor)
        done = ~np.isnan(values)
        log_c, se = _halfway(np.log(np.resize(clumps, replicates))[done], values[done] > observed)
        if np.log(clumps[0]) < log_c < np.log(clumps[-1]):
            chat = float(np.exp(log_c))
            return Overdispersion(chat, "median", fit.name, chat * se, None, replicates, int((~done).sum()))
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
