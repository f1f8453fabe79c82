"""Nests as histories: a day for each occasion, and a dot for each day on which nothing was recorded.

A nest is `ACTIVE` on the day that it was found and on the last day that it was known to be so. If it failed,
it is `FAILED` on the day that this was seen.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.losses import DOT

ACTIVE, FAILED, BOTH = 0, 1, 2
"""A record that has a nest active and failed on one day is a mistake, which only a model refuses."""
CODES = ("1", "X")
"""How histories spell `FAILED` and `BOTH`."""
AGE = "NestAge"
"""The stem of the columns that hold a nest's age on each day. RMark's users know it by this name."""
HEADINGS = ("FirstFound", "LastPresent", "LastChecked", "Fate")
AGE_HEADINGS = ("AgeDay1", "AgeFound")
"""The columns that give `AGE`. If there are both, the first does."""
SAME_AGE = 1e-9
"""Days. Ages may be fractional, and so differ by rounding."""


class Checks(NamedTuple):
    """What is recorded of each nest. Days count from 0."""

    found: np.ndarray
    last_active: np.ndarray
    last_checked: np.ndarray
    failed: np.ndarray

    @classmethod
    def of(cls, events: np.ndarray) -> Checks:
        """Checks after the one that showed a failure are ignored."""
        is_failure = events >= FAILED
        failed = np.asarray(is_failure.any(axis=1))
        last_checked = np.where(failed, np.argmax(is_failure, axis=1), _last(events != DOT))
        so_far = np.arange(events.shape[1]) <= last_checked[:, None]
        last_active = _last(np.isin(events, (ACTIVE, BOTH)) & so_far)
        return cls(np.argmax(events != DOT, axis=1), last_active, last_checked, failed)

    @property
    def has_no_interval(self) -> np.ndarray:
        """Whether the nest failed, but has no interval in which it could have."""
        return self.failed & (self.last_active == self.last_checked)

    def events(self, n_days: int) -> np.ndarray:
        """[nest, day]. A nest that did not fail ends on the last day that it was active."""
        events, nest = np.full((len(self.found), n_days), DOT, np.int8), np.arange(len(self.found))
        events[nest, self.found] = events[nest, self.last_active] = ACTIVE
        failure = np.where(self.has_no_interval, BOTH, FAILED)
        events[nest[self.failed], self.last_checked[self.failed]] = failure[self.failed]
        return events

    def table(self) -> pd.DataFrame:
        """As RMark has it, with days from 1."""
        values = self.found + 1, self.last_active + 1, self.last_checked + 1, self.failed.astype(int)
        return pd.DataFrame(dict(zip(HEADINGS, values, strict=True)))


def plain(name: str) -> str:
    """First_found, "first found" and R's First.Found are all FirstFound."""
    return re.sub(r"[\s_.-]", "", name).casefold()


def age_sources(names: Iterable[str]) -> list[str]:
    found = {plain(name): name for name in names}
    return [found[name] for name in map(plain, AGE_HEADINGS) if name in found]


def is_age_on_day_one(name: str) -> bool:
    return plain(name) == plain(AGE_HEADINGS[0])


def ages_on_day_one(columns: pd.DataFrame, events: np.ndarray) -> dict[str, np.ndarray]:
    """According to each of the `age_sources` that holds numbers."""
    found = np.argmax(events != DOT, axis=1)
    return {
        name: columns[name].to_numpy() - (0 if is_age_on_day_one(name) else found)
        for name in age_sources(columns)
        if columns[name].dtype == float
    }


def age_table(on_day_one: np.ndarray, n_days: int) -> pd.DataFrame:
    """A column for each day on which an interval begins."""
    elapsed = np.arange(n_days - 1)
    return pd.DataFrame(on_day_one[:, None] + elapsed, columns=[f"{AGE}{day + 1}" for day in elapsed])


def implied_columns(columns: pd.DataFrame, events: np.ndarray) -> list[str]:
    """Those of `AGE`, if reading the other columns would make them again."""
    ages = list(ages_on_day_one(columns, events).values())
    if not ages:
        return []
    made = age_table(ages[0], events.shape[1])
    return list(made) if columns.reindex(columns=made.columns).equals(made) else []


def _last(marked: np.ndarray) -> np.ndarray:
    return marked.shape[1] - 1 - np.argmax(marked[:, ::-1], axis=1)
