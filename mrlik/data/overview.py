"""The data at a glance: the captures of each occasion, and the m-array."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from mrlik.data.clock import Clock
from mrlik.data.losses import DOT
from mrlik.data.nests import Checks
from mrlik.text import show

Columns = dict[str, np.ndarray]
"""Those of one group's rows."""
_SIGHTED = "2"
"""In the second column of a pair: seen alive between the occasions, as in Barker's model."""


class Records(Protocol):
    """What is read of `Data`."""

    @property
    def events(self) -> np.ndarray: ...
    @property
    def codes(self) -> tuple[str, ...]: ...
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


def _occasions(data: Records) -> Columns:
    times = np.repeat(data.clock.times[: len(data.periods)], data.periods)
    if max(data.periods) == 1:
        return {"time": times}
    return {"session": times, "sample": np.concatenate([np.arange(1, size + 1) for size in data.periods])}


def captures(data: Records) -> pd.DataFrame:
    size, when = data.events.shape[1], _occasions(data)

    def of_group(freq: np.ndarray) -> Columns:
        caught, new = freq @ (data.events > 0), np.bincount(data.first, freq, size)
        lost = np.bincount(data.last, freq * data.lost, size)
        return when | {"caught": caught, "new": new, "recaptured": caught - new, "lost": lost}

    return _by_group(data, of_group)


def detections(data: Records) -> pd.DataFrame:
    """Of sites."""

    def of_group(freq: np.ndarray) -> Columns:
        return _occasions(data) | {
            "visited": freq @ (data.events != DOT),
            "detected": freq @ (data.events > 0),
        }

    return _by_group(data, of_group)


def nests_by_day(data: Records) -> pd.DataFrame:
    """Only the days on which a nest was found, or found failed, or the number known active changed."""
    checks, size = Checks.of(data.events), data.events.shape[1]
    day = np.arange(size)
    is_active = (checks.found[:, None] <= day) & (day <= checks.last_active[:, None])

    def of_group(freq: np.ndarray) -> Columns:
        found, active = np.bincount(checks.found, freq, size), freq @ is_active
        failed = np.bincount(checks.last_checked, freq * checks.failed, size)
        has_news = (found > 0) | (failed > 0) | ~np.isclose(np.diff(active, prepend=0), 0)
        columns = {"time": data.clock.times, "found": found, "active": active, "failed": failed}
        return {name: column[has_news] for name, column in columns.items()}

    return _by_group(data, of_group)


def deaths_and_sightings(data: Records) -> tuple[np.ndarray, np.ndarray]:
    """Each [record, interval], from the second columns of live-dead pairs."""
    second = data.events[:, 1::2]
    sighted = np.isin(second, [number for number, code in enumerate(data.codes, 1) if code == _SIGHTED])
    return (second > 0) & ~sighted, sighted


def encounters_by_pair(data: Records) -> pd.DataFrame:
    alive, (dead, sighted) = data.events[:, ::2] > 0, deaths_and_sightings(data)
    size = alive.shape[1]

    def of_group(freq: np.ndarray) -> Columns:
        new = np.bincount(data.first // 2, freq, size)
        columns = {"time": data.clock.times[:size], "alive": freq @ alive, "new": new, "dead": freq @ dead}
        return columns | {"sighted": freq @ sighted} if sighted.any() else columns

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
    dead, _ = deaths_and_sightings(data)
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
