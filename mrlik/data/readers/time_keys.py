"""Placing the rows of a table on the occasions of the data: by a key if one matches, or else in order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.tables.numbers import number_text, parse_numbers
from mrlik.data.tables.table import Table
from mrlik.data.time_covariate import Axis
from mrlik.errors import MrlikError, listing

TIME_KEYS = ("year", "session", "period", "time", "occasion")
"""Columns that say when a row applies. Of those that match the data equally, the first is the key."""
_MAY_COUNT = ("session", "period", "occasion")
"""Keys that may count whatever the times, or be no keys at all: a period may be before or after."""
_COUNTERS = ("sample", "occasion", "session", "period", "time")
"""Columns that can number the rows that share a key."""
_DAYS_IN = {"month": 31, "week": 7, "day": 1}
"""Dates are only put in order, so every month may be as long as the longest."""
_YEAR = 12 * _DAYS_IN["month"]
UNDATED_START = 1
"""The first time of data that were given no `start`."""
_WIDEST_TOLERANCE = 0.5
"""However long the intervals, two whole numbers are never the same time."""
MOST_LISTED = 6
"""Rows or times in a message."""
DATING_COLUMNS = (*TIME_KEYS, *_COUNTERS, *_DAYS_IN)


class Placement(NamedTuple):
    source_row: np.ndarray
    """[group, position]: the row that gives the value, or -1."""
    axis: Axis | None
    """None where the rows are taken in order, so that each column's own length tells."""
    notes: list[str]


class _Reading(NamedTuple):
    """One thing that the numbers of a key could be."""

    key: str
    values: np.ndarray
    """For each occasion of the data."""
    note: str | None = None


def numeric_columns(table: Table, names: Sequence[str]) -> list[str]:
    """Those of the table's columns that have one of the `names`, in any case, and hold numbers."""

    def holds_numbers(name: str) -> bool:
        written = [text for text in table.text(name).texts if text]
        if not written:
            return False
        if not np.isnan(parse_numbers(written)).any():
            return True
        return not isinstance(table.values(name), pd.Categorical)  # this allows for NA and decimal commas

    return [own for name in names for own in table.names if own.casefold() == name and holds_numbers(own)]


def key_columns(table: Table, data: Data) -> list[str]:
    """Those that may say when a row applies. To nests, whose times are days, a year is only a factor."""
    return numeric_columns(table, ["time"] if data.kind == "nests" else TIME_KEYS)


def _blocks(rows: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    """Some `rows`, split by their `keys` and in the order of those."""
    return [rows[keys[rows] == value] for value in np.unique(keys[rows])]


def _run_forwards(days: np.ndarray, cycle: int) -> bool:
    """Whether days are in order as they stand, as those of a season from December into January are."""
    steps = np.diff(days) % cycle
    return bool((steps < cycle / 2).all() and steps.sum() < cycle)


class Placer:
    """Finds the table's row for each group and occasion. `keys` are the columns that may date its rows."""

    def __init__(self, table: Table, data: Data, rows_of_group: Sequence[np.ndarray]) -> None:
        self.table, self.data, self.rows_of_group = table, data, rows_of_group
        self.keys = [name for name in key_columns(table, data) if self._dates_the_rows(name)]

    def _dates_the_rows(self, name: str) -> bool:
        """Whether a column has enough different values to be a key."""
        if self.data.kind == "nests":
            return True
        distinct = len(np.unique(self.table.numbers(name, required=False)))
        rows = max(map(len, self.rows_of_group))
        enough = len(self.data.periods) - 1 if name.casefold() in _MAY_COUNT else 2
        return distinct >= min(enough, rows)

    def place(self, label: str | None) -> Placement:
        """`label` is a column by which a note can name the first row."""
        readings = [max(self._readings(key), key=self._values_matched) for key in self.keys]
        unmatched = [reading.key for reading in readings if not self._values_matched(reading)]
        for key in unmatched:
            if key.casefold() == "year":
                self._check_key_may_be_ignored(key)
                readings = [reading for reading in readings if not self._restarts_each(key, reading.key)]
        for reading in sorted(filter(self._values_matched, readings), key=self._merit, reverse=True):
            try:
                return self._by_key(reading)
            except MrlikError:
                # A column that only may count the occasions, and does not, is something else.
                if reading.key.casefold() not in _MAY_COUNT:
                    raise
        return self._in_order(unmatched[0] if unmatched else None, label)

    def _restarts_each(self, year: str, key: str) -> bool:
        """Whether `key` counts within each year, and so cannot date a row by itself."""
        years, keys = self.table.numbers(year), self.table.numbers(key)
        return len(set(zip(years, keys, strict=True))) > len(set(keys))

    def _merit(self, reading: _Reading) -> tuple[bool, int]:
        """A real date outranks a count, which would match however the table began."""
        is_date = reading.values[0] >= np.floor(self.data.start) > UNDATED_START
        return bool(is_date), self._values_matched(reading)

    def _readings(self, key: str) -> list[_Reading]:
        """The likeliest first."""
        data = self.data
        name = key.casefold()
        given = np.unique(self.table.numbers(key))
        # NaN past the last time: the clock of live-dead pairs has fewer times than there are occasions.
        times = np.append(data.clock.times, np.nan)[np.minimum(data.period_of, len(data.clock.times))]
        if name == "year" and not (given % 1).any() and (data.clock.times % 1).any():
            years = np.floor(times + data.clock.tolerance)
            return [_Reading(key, years, f"each occasion reads the {key} in which its time falls")]
        readings = [_Reading(key, times)]
        samples = np.arange(data.n_occasions)
        if name in _MAY_COUNT:
            counted = samples if name == "occasion" else data.period_of
            readings.append(_Reading(key, counted + 1.0))
            if np.array_equal(given, np.unique(counted)):
                readings.append(_Reading(key, counted.astype(float), f"{key} was taken to count from 0"))
        if key == "Time":  # as in a formula
            readings.append(_Reading(key, times - data.start, f"{key} was taken to count from 0"))
        if name == "time" and np.array_equal(given, samples + 1) and max(data.periods) > 1:
            readings.append(_Reading(key, samples + 1.0, f"{key} was taken to count the samples"))
        return readings

    def _matching(self, reading: _Reading) -> np.ndarray:
        """[row, occasion]: whether the row's key has the occasion's value."""
        distance = np.abs(self.table.numbers(reading.key)[:, None] - reading.values)
        return distance <= min(self.data.clock.tolerance, _WIDEST_TOLERANCE)

    def _values_matched(self, reading: _Reading) -> int:
        return len(np.unique(reading.values[self._matching(reading).any(axis=0)]))

    def _by_key(self, reading: _Reading) -> Placement:
        key = reading.key
        matching = self._matching(reading)
        first_occasion = np.where(matching.any(axis=1), matching.argmax(axis=1), -1)
        blocks_of_group = [
            _blocks(rows[first_occasion[rows] >= 0], first_occasion) for rows in self.rows_of_group
        ]
        # Where rows share a key, they stand for the several occasions that have it.
        is_shared = any(len(block) > 1 for blocks in blocks_of_group for block in blocks)
        source_row = np.full((len(self.rows_of_group), self.data.n_occasions), -1)
        notes = [reading.note] if reading.note else []
        for group, blocks in enumerate(blocks_of_group):
            for block in blocks:
                occasions = np.flatnonzero(matching[block[0]])
                if not is_shared:
                    source_row[group, occasions] = block
                    continue
                self._check_a_row_each(key, block, occasions)
                ordered, how = self._ordered(block, key)
                source_row[group, occasions[: len(ordered)]] = ordered
                if how:
                    notes.append(f"the rows of each {key} were taken as its occasions, {how}")
        notes = [f"{self.table.source}: {note}." for note in dict.fromkeys(notes)]
        return self._on_coarsest_axis(source_row, notes)

    def _on_coarsest_axis(self, source_row: np.ndarray, notes: list[str]) -> Placement:
        """By period if all the samples of each read the same row."""
        periods = self.data.periods
        by_period = source_row[:, np.cumsum([0, *periods[:-1]])]
        if (np.repeat(by_period, periods, axis=1) == source_row).all():
            return Placement(by_period, "period", notes)
        return Placement(source_row, "sample", notes)

    def _check_a_row_each(self, key: str, rows: np.ndarray, occasions: np.ndarray) -> None:
        data = self.data
        # No interval opens at the last time, so a table may well lack it.
        last = occasions[-1]
        is_last = last == data.n_occasions - 1 or data.period_of[last] == len(data.clock.gaps)
        if len(rows) != len(occasions) and not (is_last and len(rows) == len(occasions) - 1):
            groups = f", or add a column for the groups ({listing(data.groups)})" if data.groups else ""
            raise MrlikError(
                f"{self.table.place(int(rows[-1]))}: {key} {self.table.text(key)[int(rows[0])]} has "
                f"{len(rows)} row(s), but the data have {len(occasions)} occasion(s) then. Give each {key} "
                f"one row, or as many as it has occasions{groups}."
            )

    def _ordered(self, rows: np.ndarray, key: str | None) -> tuple[np.ndarray, str | None]:
        """Rows that no key tells apart, in order of time; and how, unless a column numbers them."""
        if len(rows) == 1:
            return rows, None
        for name in numeric_columns(self.table, _COUNTERS):
            numbers = self.table.numbers(name, required=False)[rows]
            if name != key and (np.diff(np.sort(numbers)) == 1).all():
                return rows[np.argsort(numbers)], None
        parts = numeric_columns(self.table, list(_DAYS_IN))
        if parts:
            days = sum(
                _DAYS_IN[name.casefold()] * self.table.numbers(name, required=False)[rows] for name in parts
            )
            cycle = _DAYS_IN["month"] if parts[0].casefold() == "day" else _YEAR
            if not _run_forwards(np.asarray(days), cycle):
                return rows[np.argsort(days, kind="stable")], f"in the order of {listing(parts)}"
        return rows, "in the order written"

    def _in_order(self, key: str | None, label: str | None) -> Placement:
        """`key` is one that matches nothing, but can still put the rows in order."""
        table = self.table
        keys = np.zeros(len(table)) if key is None else table.numbers(key)
        source_row = np.full((len(self.rows_of_group), max(map(len, self.rows_of_group))), -1)
        for own, rows in zip(source_row, self.rows_of_group, strict=True):
            own[: len(rows)] = np.concatenate([self._ordered(block, key)[0] for block in _blocks(rows, keys)])
        remedy = "give it a column time or year that has the times of the occasions, to join by"
        if key is not None:
            self._check_key_may_be_ignored(key)
            self._check_groups_are_in_step(key, np.append(keys, np.nan)[source_row])
            label = key
            remedy = f"its {key} matches no time of the data, which `start` and `intervals` set"
        first = f"{label} {table.text(label)[source_row[0, 0]]}" if label else "its first row"
        return Placement(
            source_row, None, [f"{table.source} was taken by position, beginning with {first}; {remedy}."]
        )

    def _check_key_may_be_ignored(self, key: str) -> None:
        """Keys that match nothing are harmless if they only count the rows, or if the data have no dates."""
        values = np.unique(self.table.numbers(key))
        counts_rows = values[0] in (0, 1) and (np.diff(values) == 1).all()
        if self.data.start != UNDATED_START and not counts_rows:
            raise MrlikError(
                f"{self.table.source}: {key} runs from {number_text(values[0])} to "
                f"{number_text(values[-1])}, but the occasions of {self.data.source} are at "
                f"{listing(map(number_text, self.data.clock.times), MOST_LISTED)}. Correct `start` or "
                "`intervals`, or the table."
            )

    def _check_groups_are_in_step(self, key: str, placed: np.ndarray) -> None:
        if (np.fmin.reduce(placed) < np.fmax.reduce(placed)).any():
            raise MrlikError(
                f"{self.table.source}: the groups have rows for different values of {key}, which match no "
                "time of the data. Give `start`, the time of the first occasion."
            )
