"""Nests as histories: a day for each occasion, and a dot for each day on which nothing was recorded.

A nest is `ACTIVE` on the day that it was found and on the last day that it was known to be so. If it failed,
it is `FAILED` on the day that this was seen.
"""

from __future__ import annotations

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
        days = {"FirstFound": self.found, "LastPresent": self.last_active, "LastChecked": self.last_checked}
        return pd.DataFrame({name: day + 1 for name, day in days.items()} | {"Fate": self.failed.astype(int)})


def _last(marked: np.ndarray) -> np.ndarray:
    return marked.shape[1] - 1 - np.argmax(marked[:, ::-1], axis=1)
