"""Any function of the quantities of a fit, or of their averages: its estimates, intervals and covariance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mrlik.errors import MrlikError, check_choice
from mrlik.estimates.arguments import Arguments, At, Flattened, Function
from mrlik.estimates.averaging import average, average_intervals
from mrlik.estimates.bounds import Held, with_limits
from mrlik.estimates.confidence import Intervals, table_of
from mrlik.estimates.estimates import Estimates, untraced
from mrlik.estimates.result import Result
from mrlik.estimates.status import Evaluation, Ranges, classify, standard_errors
from mrlik.estimates.traces import Trace

Scales = str | Mapping[str, str]
"""One for all the results of a function, or one for each key that it returns."""

_SCALES = {"identity": "plain", "logit": "probability", "log": "positive"}
"""As users name them, and as `Derived.scale` does."""
_ROUNDING = 1e-14
_COST_OF_A_CALL = 1e5
"""Roughly the nanoseconds that a user's function takes."""


def _flattened(function: Function | str, arguments: Arguments) -> Flattened:
    """A name stands for all the rows of that quantity."""
    if isinstance(function, str):
        if not arguments.add(function):
            check_choice("quantity", function, arguments.offered)
        return Flattened(lambda arrays: {function: arrays[function]}, arguments)
    if not callable(function):
        raise MrlikError(f"give a function, or the name of a quantity, not {function!r:.40}.")
    return Flattened(function, arguments)


def _scales(scale: Scales, function: Flattened) -> np.ndarray:
    by_key = scale if isinstance(scale, Mapping) else dict.fromkeys(function.keys, scale)
    for key, own in by_key.items():
        check_choice("result", key, dict.fromkeys(function.keys))
        check_choice("scale", own, _SCALES)
    return np.array([_SCALES[by_key.get(key, "identity")] for key in function.keys])


def _count_covariance(slopes: np.ndarray, arguments: Estimates) -> np.ndarray:
    """Of the results, from the counts of animals in their arguments."""
    if not arguments.count_variance.any():
        return np.zeros((len(slopes),) * 2)
    used = np.flatnonzero(slopes.any(axis=0))
    covariance, slopes = arguments.traced().count_covariance(used), np.nan_to_num(slopes[:, used])
    is_unknown = (slopes != 0) @ np.isnan(covariance) @ (slopes != 0).T
    if is_unknown.diagonal().any():
        raise MrlikError(
            "the function combines quantities of different names that rest on the same counts of animals, "
            "whose covariance is not known. Write it in one of them, such as N alone for a total."
        )
    return np.where(is_unknown, np.nan, slopes @ np.nan_to_num(covariance) @ slopes.T)


def _finite(jacobian: np.ndarray) -> np.ndarray:
    """An argument that has no slope must not spoil the results that do not read it."""
    return np.nan_to_num(jacobian, posinf=0, neginf=0)


def _chained(slopes: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Terms that cancel, as in a ratio of equal parameters, leave an exact 0 and not their rounding."""
    product = slopes @ jacobian
    return np.where(np.abs(product) < _ROUNDING * (np.abs(slopes) @ np.abs(jacobian)), 0, product)


class _UsersTrace(Trace):
    is_smooth = False


class _InOneFit:
    def __init__(self, result: Result, function: Flattened, arguments: Estimates, scales: np.ndarray) -> None:
        self._result, self._function, self._arguments, self._scales = result, function, arguments, scales
        self._held, self._traced = Held.of(arguments), arguments.traced()
        self._slopes = function.slopes(self._held.nearly(arguments.value))
        self._of_counts = _count_covariance(self._slopes, arguments)

    @cached_property
    @np.errstate(all="ignore")
    def estimates(self) -> Estimates:
        function, arguments, solution = self._function, self._arguments, self._result.solution
        jacobian = _chained(self._slopes, _finite(arguments.jacobian * ~self._held.rows[:, None]))
        limit, variance = function.values(self._held.exactly(arguments.value)), self._of_counts.diagonal()
        trace = _UsersTrace(
            lambda theta: function.values(self._traced.values(theta)), self._traced.cost + _COST_OF_A_CALL
        )
        se = standard_errors(jacobian, solution)
        estimates = classify(
            solution,
            Evaluation(limit, jacobian),
            self._at_generic(),
            Ranges(self._scales, least=np.zeros(len(limit))),
            trace,
            se=np.where(variance == 0, se, np.sqrt((se**2 + variance).clip(0))),
            composite=self._result.has_boundary,
        )
        given_data = function.values(self._held.exactly(arguments.given_data().value))
        estimates = replace(
            estimates,
            count_variance=variance,
            counted=self._counted(),
            surplus=_finite(limit - given_data),
            variance_given_data=_finite(self._slopes) ** 2 @ arguments.variance_given_data,
        )
        return with_limits(estimates, limit, where_stopped=function.values(arguments.value))

    def _at_generic(self) -> Evaluation:
        theta = self._result.solution.generic
        values, jacobian = self._traced.values(theta), _finite(self._traced.jacobian(theta))
        return Evaluation(self._function.values(values), _chained(self._function.slopes(values), jacobian))

    def _counted(self) -> np.ndarray:
        """What a result that rises, or falls, with some abundances would be if no animal had been missed.

        That is a bound only if the result reads nothing else that is estimated.
        """
        arguments = self._arguments
        is_total = ~np.isnan(arguments.counted)
        of_totals, of_others = (
            self._slopes[:, chosen] for chosen in (is_total, ~is_total & (arguments.status != "fixed"))
        )
        is_one_way = (of_totals >= 0).all(axis=1) | (of_totals <= 0).all(axis=1)
        none_missed = self._function.values(np.where(is_total, arguments.counted, arguments.value))
        is_bounded = is_one_way & of_totals.any(axis=1) & ~of_others.any(axis=1) & np.isfinite(none_missed)
        return np.where(is_bounded, none_missed, np.nan)

    def intervals(self) -> Intervals:
        return self._result.intervals(self.estimates, screened=False)

    def covariance(self) -> np.ndarray:
        jacobian, result = self.estimates.jacobian, self._result
        return result.chat * (jacobian @ result.solution.covariance @ jacobian.T + self._of_counts)


class _OfAverages:
    """The function is taken of the averages. Its interval is from the function within each model."""

    def __init__(
        self,
        results: Sequence[Result],
        weights: np.ndarray,
        function: Flattened,
        arguments: Sequence[Estimates],
        scales: np.ndarray,
    ) -> None:
        self._results, self._weights, self._function = results, weights, function
        self._arguments, self._scales = arguments, scales
        self._average = average(arguments, weights, results[0].chat)
        self._slopes = function.slopes(self._average.estimates.value)

    @np.errstate(all="ignore")
    def covariance(self) -> np.ndarray:
        """Unconditional: within each model, and of the models about the average."""
        mean, total = self._average.estimates.value, np.zeros((len(self._slopes),) * 2)
        for result, own, share in zip(self._results, self._arguments, self._average.share, strict=True):
            slopes = self._slopes * np.sqrt(share)
            jacobian = slopes @ _finite(own.jacobian * (own.se > 0)[:, None])
            departure = slopes @ np.where(share > 0, _finite(own.value - mean), 0)
            within = jacobian @ result.solution.covariance @ jacobian.T + _count_covariance(slopes, own)
            total += result.chat * within + np.outer(departure, departure)
        return total

    @cached_property
    @np.errstate(all="ignore")
    def estimates(self) -> Estimates:
        mean, reads = self._average.estimates, self._slopes != 0
        value, se = self._function.values(mean.value), np.sqrt(self.covariance().diagonal().clip(0))

        def reads_any(*statuses: str) -> np.ndarray:
            return reads @ np.isin(mean.status, statuses)

        below, above = (self._scales != "plain") & (value < 0), (self._scales == "probability") & (value > 1)
        verdicts = {
            "confounded": reads_any("confounded") | ~np.isfinite(value),
            "invalid": reads_any("invalid") | below | above,
            "ok": reads_any("ok") & np.isfinite(se),
            "boundary": reads_any("ok", "boundary"),
        }
        size = len(value)
        return Estimates(
            value=value,
            jacobian=np.zeros((size, 0)),
            se=se,
            status=np.select(list(verdicts.values()), list(verdicts), "fixed").astype(object),
            scale=self._scales,
            least=np.zeros(size),
            bound=np.full(size, np.nan),
            infinite=np.isinf(value),
            on_a_ridge=np.zeros(size, bool),
            **untraced(size),
        )

    def intervals(self) -> Intervals:
        def in_model(number: int) -> Estimates:
            return _InOneFit(
                self._results[number], self._function, self._arguments[number], self._scales
            ).estimates

        return average_intervals(self.estimates, self._results, self._weights, in_model, screened=False)


class Delta:
    """A function of one fit's quantities; or, given the `weights` of several, of their averages."""

    def __init__(
        self,
        results: Sequence[Result],
        weights: np.ndarray | None,
        function: Function | str,
        at: At,
        scale: Scales = "identity",
    ) -> None:
        arguments = Arguments(results, at, matched=weights is not None)
        flattened = _flattened(function, arguments)
        self._names, scales, by_model = flattened.names, _scales(scale, flattened), arguments.by_model()
        self._chat_to_apply = results[0].chat if weights is None else 1.0
        self._taken = (
            _InOneFit(results[0], flattened, by_model[0], scales)
            if weights is None
            else _OfAverages(results, weights, flattened, by_model, scales)
        )

    def table(self) -> pd.DataFrame:
        names = pd.DataFrame({"name": self._names})
        return table_of(names, self._taken.estimates, self._taken.intervals(), self._chat_to_apply)

    @np.errstate(all="ignore")
    def covariance(self) -> pd.DataFrame:
        known = np.where(self._taken.estimates.status == "ok", 1, np.nan)
        return pd.DataFrame(self._taken.covariance() * np.outer(known, known), self._names, self._names)
