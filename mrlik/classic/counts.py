"""The Jolly-Seber statistics n, m, R, r and z of a set of histories."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from mrlik.classic.inputs import by_group, period_times, whole_number
from mrlik.classic.results import Row, as_table, labelled
from mrlik.data.encounters import SUMMARIES, Data
from mrlik.data.readers.totals import TotalsByMark, totals_data
from mrlik.errors import MrlikError

OpenData: TypeAlias = Data | pd.DataFrame
"""Encounter data, or a table of published totals."""

_ROUNDING = 1e-9
"""An age this near below a whole number has reached it."""


@dataclass(frozen=True)
class Counts:
    """Each statistic is [age class, period]. Animals move up a class each period, until the last class."""

    n: np.ndarray
    """Caught."""
    m: np.ndarray
    """Caught and already marked."""
    R: np.ndarray
    """Released."""
    r: np.ndarray
    """Released and caught again."""
    z: np.ndarray
    """Missed, but caught both before and after."""
    times: np.ndarray

    @property
    def classes(self) -> int:
        return len(self.n)

    @property
    def marked_classes(self) -> range:
        """Those that can hold marked animals, and so have M, N and p: all but the youngest of several."""
        return range(1 if self.classes > 1 else 0, self.classes)

    @property
    def T(self) -> np.ndarray:
        """Marked before the period, and caught in it or later."""
        return self.m + self.z

    @property
    def next_class(self) -> np.ndarray:
        """[age class]: the one that its animals are in a period later."""
        return np.minimum(np.arange(self.classes) + 1, self.classes - 1)

    def all_marked(self) -> Counts:
        """The statistics if every animal ever caught had been marked before the study."""
        new = self.n - self.m
        still_to_come = new.sum(axis=1, keepdims=True) - np.cumsum(new, axis=1)
        return dataclasses.replace(self, m=self.n, z=self.z + still_to_come)

    def age_label(self, age: int) -> Row:
        return {"age": age_names(self.classes)[age]} if self.classes > 1 else {}


def age_names(classes: int) -> list[str]:
    return ["young", "adult"] if classes == 2 else [*map(str, range(classes - 1)), f"{classes - 1}+"]


def as_data(data: OpenData) -> Data:
    if isinstance(data, pd.DataFrame):
        return totals_data(data, source="the table")
    if not isinstance(data, Data):
        raise MrlikError(f"Expected data from mrlik.read or a table of totals, not a {type(data).__name__}.")
    return data


def open_groups(data: OpenData) -> Iterator[tuple[Row, Data]]:
    """Each group, with one occasion for each primary period."""
    data = as_data(data)
    if data.intervals is not None and len(data.intervals) != data.n_occasions - 1:
        raise MrlikError(
            f"{data.source}: {data.n_occasions} occasions need {data.n_occasions - 1} intervals, "
            f"not {len(data.intervals)}."
        )
    if len(data.periods) < 2:
        raise MrlikError(f"{data.source} has 1 period. An open-population estimate needs at least 2.")
    for labels, part in by_group(data):
        yield labels, part.pool_periods() if max(part.periods) > 1 else part


def open_table(data: OpenData, rows_of: Callable[[Data], list[Row]]) -> pd.DataFrame:
    return as_table([row for labels, part in open_groups(data) for row in labelled(rows_of(part), labels)])


def count(data: Data, classes: int = 1) -> Counts:
    """The statistics of one group."""
    at_marking = class_at_marking(data, classes)
    n, m, R, r, z = np.zeros((5, classes, data.n_occasions))
    for period in range(data.n_occasions):
        seen = data.events[:, period] > 0
        marked = data.first < period
        seen_later = data.last > period
        age = np.clip(at_marking + period - data.first, 0, classes - 1)
        n[:, period] = np.bincount(age, data.freq * seen, classes)
        m[:, period] = np.bincount(age, data.freq * (seen & marked), classes)
        R[:, period] = np.bincount(age, data.freq * released(data, period), classes)
        r[:, period] = np.bincount(age, data.freq * (seen & seen_later), classes)
        z[:, period] = np.bincount(age, data.freq * (~seen & marked & seen_later), classes)
    if data.summary == "marray":
        n = np.full_like(n, np.nan)
    return Counts(n, m, R, r, z, period_times(data))


def released(data: Data, period: int) -> np.ndarray:
    return (data.events[:, period] > 0) & ~(data.lost & (data.last == period))


def new_releases(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The newly marked animals released in each period, and those of them caught again."""
    if data.summary in ("totals", "marray") and not isinstance(data, TotalsByMark):
        raise MrlikError(
            f"{data.source} holds only {SUMMARIES[data.summary]}, which cannot tell the recaptures of newly "
            "marked animals from the others'. Read the histories, or totals u, m, r_new, r_old and z."
        )
    again = data.last > data.first
    R_new = np.bincount(data.first, data.freq * (again | ~data.lost), data.n_occasions)
    return R_new, np.bincount(data.first, data.freq * again, data.n_occasions)


def class_at_marking(data: Data, classes: int) -> np.ndarray:
    """[record]: the age class, from 0."""
    if classes == 1:
        return np.zeros(len(data), int)
    whole_number("classes", classes, 2, max(2, data.n_occasions))
    if data.age is None:
        raise MrlikError(
            f"{data.source} has no ages. Read it with age= set to the age at marking (0 young, 1 adult)."
        )
    if data.summary and (classes > 2 or data.summary != "totals"):
        raise MrlikError(
            f"{data.source} holds only {SUMMARIES[data.summary]}, which cannot be split into {classes} ages. "
            "Read the histories themselves."
        )
    _check_one_class_a_period(data, data.age, classes)
    return _age_class(data.age, classes)


def _age_class(age: np.ndarray, classes: int) -> np.ndarray:
    return np.clip(np.floor(age + _ROUNDING), 0, classes - 1).astype(int)


def _check_one_class_a_period(data: Data, age: np.ndarray, classes: int) -> None:
    times = period_times(data)
    oldest = classes - 1
    for steps in range(1, classes):
        later = np.minimum(data.first + steps, len(times) - 1)
        by_time = np.minimum(np.floor(age + times[later] - times[data.first] + _ROUNDING), oldest)
        by_period = np.minimum(_age_class(age, classes) + later - data.first, oldest)
        out_of_step = np.flatnonzero(by_time != by_period)
        if len(out_of_step):
            raise MrlikError(
                f"{data.place_of(out_of_step)}: the age-dependent model needs animals to move up one age "
                "class between samples, and with these intervals they do not. Make the intervals 1, or fit a "
                "model."
            )
