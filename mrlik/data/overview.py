"""The data at a glance: the captures of each occasion, and the m-array."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from mrlik.data.clock import Clock
from mrlik.text import show

Columns = dict[str, np.ndarray]
"""Those of one group's rows."""


class Records(Protocol):
    """What is read of `Data`."""

    @property
    def events(self) -> np.ndarray: ...
    @property
    def freq(self) -> np.ndarray: ...
    @property
    def lost(self) -> np.ndarray: ...
    @property
    def first(self) -> np.ndarray: ...
    @property
    def last(self) -> np.ndarray: ...
    @property
    def group(self) -> np.ndarray: ...
    @property
    def groups(self) -> tuple[str, ...]: ...
    @property
    def columns(self) -> pd.DataFrame: ...
    @property
    def periods(self) -> tuple[int, ...]: ...
    @property
    def clock(self) -> Clock: ...


def captures(data: Records) -> pd.DataFrame:
    size, period = data.events.shape[1], np.repeat(np.arange(len(data.periods)), data.periods)
    when = {"time": data.clock.times[period]}
    if max(data.periods) > 1:
        sample = np.concatenate([np.arange(1, samples + 1) for samples in data.periods])
        when = {"session": when["time"], "sample": sample}

    def of_group(freq: np.ndarray) -> Columns:
        caught, new = freq @ (data.events > 0), np.bincount(data.first, freq, size)
        lost = np.bincount(data.last, freq * data.lost, size)
        return when | {"caught": caught, "new": new, "recaptured": caught - new, "lost": lost}

    return _by_group(data, of_group)


def encounters_by_pair(data: Records) -> pd.DataFrame:
    alive, dead = data.events[:, ::2] > 0, data.events[:, 1::2] > 0
    size = alive.shape[1]

    def of_group(freq: np.ndarray) -> Columns:
        new = np.bincount(data.first // 2, freq, size)
        return {"time": data.clock.times[:size], "alive": freq @ alive, "new": new, "dead": freq @ dead}

    return _by_group(data, of_group)


def marray(data: Records) -> pd.DataFrame:
    """Each release counts once, in the column of the next capture."""
    record, occasion = np.nonzero(data.events > 0)
    size, times = data.events.shape[1], data.clock.times
    has_next = np.append(record[1:] == record[:-1], False)
    is_released = has_next | ~data.lost[record]
    cell = (occasion * size + np.roll(occasion, -1))[has_next]

    def of_group(freq: np.ndarray) -> Columns:
        released = np.bincount(occasion, freq[record] * is_released, size)
        again = np.bincount(cell, freq[record[has_next]], size**2).reshape(size, size)
        return _array(times[: size - 1], released[:-1], times[1:size], again[:-1, 1:])

    return _by_group(data, of_group)


def recovery_array(data: Records) -> pd.DataFrame:
    """The m-array of live-dead pairs: each cohort's deaths, by interval."""
    dead = data.events[:, 1::2] > 0
    size, cohort = dead.shape[1], data.first // 2
    times = data.clock.times[:size]

    def of_group(freq: np.ndarray) -> Columns:
        found = np.bincount(cohort * size + dead.argmax(axis=1), freq * dead.any(axis=1), size**2)
        return _array(times, np.bincount(cohort, freq, size), times, found.reshape(size, size))

    return _by_group(data, of_group)


def _array(
    times: np.ndarray, released: np.ndarray, headings: Sequence[float] | np.ndarray, cells: np.ndarray
) -> Columns:
    by_time = dict(zip(map(show, headings), cells.T, strict=True))
    return {"time": times, "released": released, **by_time, "total": cells.sum(axis=1)}


def _by_group(data: Records, of_group: Callable[[np.ndarray], Columns]) -> pd.DataFrame:
    """`of_group` is given the counts of the records, with 0 for those of the other groups."""
    tables = []
    for number, record in enumerate(np.unique(data.group, return_index=True)[1]):
        own = of_group(data.freq * (data.group == number))
        labels = {name + "_" * (name in own): data.columns[name].iloc[record] for name in data.groups}
        tables.append(pd.DataFrame(labels | own))
    table = pd.concat(tables, ignore_index=True)
    whole = [name for name, column in table.items() if column.dtype == float and not (column % 1).any()]
    return table.astype(dict.fromkeys(whole, np.int64))
