"""Checks on what the estimators are given, and the split of data into groups."""

import math
from collections.abc import Iterator
from numbers import Integral, Real

import numpy as np

from mrlik.classic.results import Row
from mrlik.data.encounters import DOT, SUMMARIES, Data
from mrlik.errors import MrlikError

_LARGEST = 1e15
"""Not far above this, a float cannot tell one count from the next."""


def number(name: str, value: object, low: float = 0, high: float = _LARGEST) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise MrlikError(f"{name} is {value!r}. Give a number from {low:g} to {high:g}.")
    return float(value)


def whole_number(name: str, value: object, low: int, high: float = math.inf) -> int:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise MrlikError(f"{name} is {value!r}. Give a whole number {span}.")
    return int(value)


def counts_by_occasion(name: str, values: object) -> np.ndarray:
    try:
        counts = np.asarray(values, float)
    except (TypeError, ValueError):
        counts = np.empty(0)
    if counts.ndim != 1 or len(counts) < 2 or not ((counts >= 0) & (counts <= _LARGEST)).all():
        raise MrlikError(
            f"{name} must hold a count of 0 or more for each occasion, and there must be at least 2. "
            "Give such a list, or data from mrlik.read."
        )
    return counts


def refuse_extras(**statistics: object) -> None:
    """Refuse statistics that are given as well as the data that they would come from."""
    for name, value in statistics.items():
        if value is not None:
            raise MrlikError(f"{name} is worked out from the data. Leave it out, or give statistics only.")


def require_histories(data: Data, purpose: str) -> None:
    if data.summary:
        raise MrlikError(
            f"{data.source} holds only {SUMMARIES[data.summary]}, and {purpose} depends on details of the "
            "capture histories that this summary has lost. Read the histories themselves."
        )


def by_group(data: Data) -> Iterator[tuple[Row, Data]]:
    """Each group's labels and records."""
    data.check_live("the closed-form estimators")
    unsampled = np.flatnonzero((data.events == DOT).any(axis=1))
    if len(unsampled):
        raise MrlikError(
            f"{data.place_of(unsampled)}: the closed-form estimators need every animal to be at risk on "
            'every occasion, so cannot use a ".". Remove occasions that were not sampled, or fit a model.'
        )
    if not data.groups:
        yield {}, data
        return
    for position, label in enumerate(data.group_labels):
        yield {"group": label}, data.select(data.group == position)


def period_times(data: Data) -> np.ndarray:
    """The time of each primary period."""
    gaps = np.ones(data.n_occasions - 1) if data.intervals is None else np.array(data.intervals)
    return data.start + np.concatenate([[0], np.cumsum(gaps[gaps > 0])])
