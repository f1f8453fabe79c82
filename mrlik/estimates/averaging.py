"""Model averages with unconditional standard errors (Burnham and Anderson 2004)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrlik.estimates.confidence import MAY_BE_SHORT, UNCHECKED, Intervals, wald_intervals
from mrlik.estimates.estimates import Estimates, untraced
from mrlik.estimates.result import Result
from mrlik.estimates.tail_area import KNOTS, tail_area_intervals

_LEAST_COVERED = 0.5
"""An average is given only where the models that determine it have this much of the weight."""
_UNANIMOUS = 0.99
"""An average is on a boundary only if this share of the weight is on that one."""
_SAME_BOUND, _SAME_FIXED_VALUE = 1e-3, 1e-10
"""How near a model's value must be to that of the model with most weight."""
_WEIGHT_WORTH_A_PROFILE = 1e-4
"""A model with less cannot move a limit of the average visibly."""
_WEIGHT_WORTH_A_CAUTION = 0.01
"""Doubts about the intervals of models that have this much are passed on to the average."""
_HIGHEST_LEVEL = 1 - 1e-15
_LEAST_SHARE_OF_THE_WIDTH = 0.8
"""Of the general model's interval. In the coverage study, averages wider than this hold their rate."""


class Average(NamedTuple):
    estimates: Estimates
    """Their SEs allow for c-hat."""
    weight_covered: np.ndarray
    """For each row, the weight of the models that determine it."""
    share: np.ndarray
    """[model, row]: the weights among those models."""


def average(by_model: Sequence[Estimates], weights: np.ndarray, chat: float) -> Average:
    """Of estimates that have the same rows, each row over the models that determine it."""
    # Each is [model, row].
    value, se, status, scale, least, infinite = (
        np.array([getattr(one, key) for one in by_model])
        for key in ("value", "se", "status", "scale", "least", "infinite")
    )
    weights, usable = weights[:, None], (status != "confounded") & (status != "invalid")
    covered = (usable * weights).sum(axis=0)
    share = np.where(covered > 0, usable * weights / np.where(covered > 0, covered, 1), weights)
    value = np.where(share > 0, value, 0)
    with np.errstate(invalid="ignore"):
        mean = (share * value).sum(axis=0)
        parts = np.hypot(np.sqrt(chat) * np.where(usable, se, 0), value - mean)
        unconditional = np.hypot.reduce(np.sqrt(share) * parts, axis=0)
        heaviest = np.take_along_axis(value, share.argmax(axis=0)[None], axis=0)
        distance = np.abs(value - heaviest) / np.maximum(np.abs(heaviest), 1)

    def share_of(chosen: np.ndarray) -> np.ndarray:
        return np.asarray((share * chosen).sum(axis=0))

    left_out_as_invalid = (weights * (status == "invalid")).sum(axis=0) > (1 - covered) / 2
    on_the_bound = ((status == "boundary") | (status == "fixed")) & (distance < _SAME_BOUND)
    verdicts = {
        "invalid": (covered < _LEAST_COVERED) & left_out_as_invalid,
        "confounded": covered < _LEAST_COVERED,
        "fixed": ((share == 0) | ((status == "fixed") & (distance < _SAME_FIXED_VALUE))).all(axis=0),
        "boundary": (share_of(on_the_bound) >= _UNANIMOUS) & (share_of(status == "boundary") > 0),
    }
    estimates = Estimates(
        value=mean,
        jacobian=np.zeros((len(mean), 0)),
        se=unconditional,
        status=np.select(list(verdicts.values()), list(verdicts), "ok").astype(object),
        scale=np.where((scale == scale[0]).all(axis=0), scale[0], "plain"),
        least=least.min(axis=0),
        bound=np.full(len(mean), np.nan),
        infinite=(weights * infinite).sum(axis=0) > _LEAST_COVERED,
        on_a_ridge=np.zeros(len(mean), bool),
        **untraced(len(mean)),
    )
    return Average(estimates, covered, share)


def average_intervals(
    mean: Estimates,
    results: Sequence[Result],
    weights: np.ndarray,
    in_model: Callable[[int], Estimates],
    *,
    screened: bool = True,
) -> Intervals:
    """`in_model` gives the same rows in the fit with a given number."""
    confidence = results[0].confidence
    if confidence.method == "wald":
        return wald_intervals(mean, 1.0, confidence)
    kept = np.flatnonzero(weights >= min(_WEIGHT_WORTH_A_PROFILE, weights.max())).tolist()
    by_model = [in_model(number) for number in kept]

    def of_each_model(level: float) -> list[Intervals]:
        fits = (results[number].with_ci(None, level) for number in kept)
        return [fit.intervals(own, screened=screened) for fit, own in zip(fits, by_model, strict=True)]

    at_own_level = of_each_model(confidence.level)
    intervals = at_own_level[0]
    if len(kept) > 1:
        levels = [min(math.erf(knot * confidence.z / math.sqrt(2)), _HIGHEST_LEVEL) for knot in KNOTS]
        at_knots = [
            at_own_level if knot == 1 else of_each_model(own) for knot, own in zip(KNOTS, levels, strict=True)
        ]
        intervals = tail_area_intervals(mean, by_model, at_knots, weights[kept], confidence.z)
        intervals = _with_doubts_of_the_models(intervals, at_own_level, weights[kept])
    general = max(range(len(results)), key=lambda number: (_freedom(results[number]), weights[number]))
    if general in kept:
        of_general = at_own_level[kept.index(general)]
    else:
        of_general = wald_intervals(in_model(general), results[general].chat, confidence)
    return _marked_if_short(
        mean, intervals, of_general, f'"{results[general].name}" (weight {weights[general]:.3f})'
    )


def _freedom(result: Result) -> float:
    return max(result.npar, result.edf) if result.design.random_terms else result.npar


def _with_doubts_of_the_models(
    intervals: Intervals, by_model: Sequence[Intervals], weights: np.ndarray
) -> Intervals:
    weight_unchecked = weights @ np.array([own.method == UNCHECKED for own in by_model])
    is_unchecked = weight_unchecked >= _WEIGHT_WORTH_A_CAUTION
    cautions = [
        caution
        for own, weight in zip(by_model, weights, strict=True)
        if weight >= _WEIGHT_WORTH_A_CAUTION
        for caution in own.cautions
    ]
    method = np.where(is_unchecked, UNCHECKED, intervals.method).astype(object)
    return replace(intervals, method=method, cautions=tuple(cautions))


def _marked_if_short(mean: Estimates, intervals: Intervals, of_general: Intervals, general: str) -> Intervals:
    """No interval much shorter than that of the most general model can always hold its rate.

    Where the simpler models are a little wrong the weights still favour them, and the data seldom show it.
    So the row itself carries the warning. A `MrlikWarning` on most averages would stop sound programs that
    treat those as errors, and is kept for where the data do show it.
    """
    with np.errstate(invalid="ignore"):
        widths, general_widths = (np.diff(own.limits, axis=0)[0] for own in (intervals, of_general))
    is_short = (widths < _LEAST_SHARE_OF_THE_WIDTH * general_widths) & (intervals.method != UNCHECKED)
    lower, upper = of_general.limits
    cautions = list(intervals.cautions)
    if disputed := np.count_nonzero(is_short & ((mean.value < lower) | (mean.value > upper))):
        cautions.append(
            f"In {disputed} of {len(mean)} rows the average is outside the interval of the most general "
            f"model, {general}. If the simpler models leave out a real effect, its own is too short."
        )
    method = np.where(is_short, MAY_BE_SHORT, intervals.method).astype(object)
    return replace(intervals, method=method, cautions=tuple(cautions))
