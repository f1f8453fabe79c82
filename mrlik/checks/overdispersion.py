"""Estimates of overdispersion, c-hat: the choice among the methods, and what they all return."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace

from mrlik.checks.applicable import check_live_and_open
from mrlik.checks.chat_precision import FEW_DF, chat_limits, precision_text
from mrlik.checks.multinomial import check_multinomial, deviance_df, fletcher_chat
from mrlik.checks.pearson import check_has_no_random_terms, check_real_histories, pearson_test
from mrlik.checks.simulated_chat import PILOT_REPLICATES, bootstrap_chat, median_chat
from mrlik.checks.ucare import gof
from mrlik.checks.ucare.advice import LARGE_CHAT
from mrlik.errors import MrlikError, check_choice, warn
from mrlik.estimates.criteria import CHAT_METHODS
from mrlik.estimates.ranking import Ranking
from mrlik.estimates.result import Result
from mrlik.simulation.replicates import check_replicates


@dataclass(frozen=True, repr=False)
class Overdispersion:
    """An estimate of c-hat. Get one from `Fit.estimate_chat`, and apply it with `Fit.with_chat`.

    Attributes:
        chat: The estimate, which may be below 1.
        method: The method that gave it.
        model: The name of the model whose fit it measures.
        se: The Monte Carlo error of a method that simulates, and otherwise None.
        p: How often a statistic as large arises when the model is true. None for "fletcher" and "median".
        replicates: How many data sets were simulated.
        failed: How many of those gave no statistic, and were left out.
        df: The degrees of freedom on which the estimate rests. "fletcher" counts only the histories that were
            seen. A method that simulates gives those of a chi-square as variable as its replicates.
        lcl: The lower limit of a 95% interval for the true overdispersion, from a chi-square on `df`.
        ucl: The upper limit.

    Examples:
        >>> import mrlik as mr
        >>> fit = mr.CJS().fit(mr.datasets.load("hawksbill"))
        >>> estimate = fit.estimate_chat()
        >>> estimate.method, round(fit.with_chat(estimate.in_use).chat, 1)
        ('pearson', 7.6)
        >>> round(estimate.df, 1), round(estimate.lcl, 1), round(estimate.ucl, 1)
        (27.4, 4.8, 14.1)
    """

    chat: float
    method: str
    model: str
    se: float | None = None
    p: float | None = None
    replicates: int = 0
    failed: int = 0
    df: float | None = None
    lcl: float | None = None
    ucl: float | None = None

    @property
    def in_use(self) -> float:
        """The value to apply. Variances are never deflated, so an estimate below 1 is taken as 1."""
        return max(self.chat, 1.0)

    def __repr__(self) -> str:
        text = f'c-hat {self.chat:.3f} by the {self.method} method on "{self.model}"'
        if self.se is not None:
            text += f", Monte Carlo SE {self.se:.3f}"
        if self.p is not None:
            text += f", P = {self.p:.3g}"
        if self.replicates:
            text += f"; {self.failed} of {self.replicates} replicates failed"
        sentences = [f"{text}."]
        if self.df is not None:
            sentences.append(precision_text(self.chat, self.df))
        if self.chat > LARGE_CHAT:
            sentences.append(f"Above {LARGE_CHAT} the structure of the model is probably wrong.")
        if self.chat < 1:
            sentences.append("Below 1 it is taken as 1.")
        return " ".join(sentences)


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
    if method != "tests":  # which look at the data alone
        check_has_no_random_terms(result)
    if not result.converged:
        raise MrlikError(f'"{result.name}" did not converge, so it gives no c-hat.')
    estimate = _by_method(result, method, statistic, replicates, seed, executor)
    assert estimate.df is not None
    lcl, ucl = chat_limits(estimate.chat, estimate.df)
    if estimate.df < FEW_DF:
        warn(repr(estimate))
    return replace(estimate, lcl=lcl, ucl=ucl)


def _by_method(
    result: Result, method: str, statistic: str, replicates: int, seed: int, executor: Executor | None
) -> Overdispersion:
    if method == "pearson":
        test = pearson_test(result)
        return Overdispersion(test.stat / test.df, method, result.name, p=test.p, df=test.df)
    if method == "tests":
        return _from_tests(result)
    if method == "fletcher":
        chat = fletcher_chat(result)
        # Its own divisor counts every possible history, which in sparse data would claim millions of df.
        df = max(deviance_df(result.likelihood, result.npar), 1)
        return Overdispersion(chat, method, result.name, df=df)

    check_replicates(replicates, seed, least=PILOT_REPLICATES)
    if statistic == "deviance":
        check_multinomial(result, "the deviance")
    estimator = bootstrap_chat if method == "bootstrap" else median_chat
    found = estimator(result, statistic, replicates, seed, executor)
    return Overdispersion(
        found.chat, method, result.name, found.se, found.p, replicates, found.failed, found.df
    )


def _from_tests(result: Result) -> Overdispersion:
    """From the contingency tests, which look at the data alone and not at the fit."""
    check_live_and_open(result.model, result.data)
    if len(result.data.codes) > 1 and not result.model.given_first_event:
        warn(
            "The tests take every event for a state, which in this model it is not, so their c-hat also "
            'measures that. The method "pearson" allows for uncertain states.'
        )
    tests = gof(result.data)
    if tests.chat is None:
        raise MrlikError("the data are too sparse for the tests of fit: they have no degrees of freedom.")
    overall = tests.overall
    return Overdispersion(tests.chat, "tests", "the time-dependent model", p=float(overall.p), df=overall.df)


def with_overdispersion(ranking: Ranking, chat: float | str, executor: Executor | None) -> Ranking:
    """The same results under `chat`. A method is applied to the most general of them, and noted."""
    if not isinstance(chat, str):
        return ranking.changed(lambda result: result.with_chat(chat), notes=())
    estimate = estimate_chat(ranking.most_general, chat, executor=executor)
    return ranking.changed(lambda result: result.with_chat(estimate.in_use), notes=(repr(estimate),))
