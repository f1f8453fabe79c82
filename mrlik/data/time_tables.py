"""Reading covariates of time from lists or from a table, and joining a table to the data by its keys."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.cells import Cells, number_text, parse_numbers
from mrlik.data.encounters import Data
from mrlik.data.options import as_mapping, as_numbers, find_name, is_list
from mrlik.data.rows import distinct_rows
from mrlik.data.table import Table, table_of_frame
from mrlik.data.time_covariate import Axis, TimeCovariate, axis_by_length
from mrlik.errors import MrlikError, listing

_TIME_KEYS = ("session", "period", "time", "year", "occasion")
"""Columns that say when a row applies. Of several, the first that matches the data is the key."""
_MAY_COUNT = ("session", "period", "occasion")
"""Keys that may count from 1 whatever the times, or be no keys at all: a period may be before or after."""
_SAMPLE_KEYS = ("sample", "occasion", "time", "month", "week", "day")
"""Columns that put in order the rows that share a key."""
_NOT_COVARIATES = ("time", "session")
"""A formula gives these names another meaning."""
_OPTION = "time_covariates"


class _Placement(NamedTuple):
    """Where the rows of a table go."""

    source_row: np.ndarray
    """[group, position]: the row that gives the value, or -1."""
    axis: Axis | None
    """None where the rows are taken in order, so that each column's own length tells."""
    notes: list[str]


def with_time_covariates(data: Data, given: Any) -> Data:
    """`given` is a `Table`, a DataFrame, or a mapping from names to lists."""
    if given is None:
        return data
    if isinstance(given, pd.DataFrame):
        given = table_of_frame(_with_index_as_key(given), f"the DataFrame of {_OPTION}", None)
    if not isinstance(given, Table):
        lists = as_mapping(given, _OPTION, '{"rain": [31, 12, 20]}, or a table', data.source)
        columns = {name.strip(): _listed(name, values, data.source) for name, values in lists.items()}
        if not has_time_key(columns):
            return data._replace(time_covariates=_of_lists(columns, data))
        padded = pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})
        given = table_of_frame(padded, _OPTION, None)
    covariates, notes = _Join(given, data).covariates()
    return data._replace(time_covariates=covariates, notes=(*data.notes, *notes))


def has_time_key(columns: Mapping[str, Sequence[Any]]) -> bool:
    """Whether some lists are the columns of a table, one of which dates the others."""
    keys = [name for name in columns if name.casefold() in _TIME_KEYS]
    longest = max(map(len, columns.values()), default=0)
    return len(columns) > len(keys) > 0 and all(len(columns[key]) == longest for key in keys)


def _with_index_as_key(frame: pd.DataFrame) -> pd.DataFrame:
    """An index with a name, as `groupby("year")` leaves it, is a column too."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _listed(name: str, values: Any, source: str) -> Any:
    """A list as numbers or, if it is all text, as categories."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype) or (
        is_list(values) and len(values) and all(isinstance(value, str) for value in values)
    ):
        return Cells.of_values(
            values if isinstance(values, pd.Categorical) else pd.Series(values)
        ).categories()
    return np.array(as_numbers(values, f'the time covariate "{name}"', source))


def _of_lists(columns: Mapping[str, Any], data: Data) -> dict[str, TimeCovariate]:
    covariates = {}
    for name, column in columns.items():
        _check_name_is_free(name, data)
        values, levels = _coded(column)
        covariates[name] = TimeCovariate(values, axis_by_length(len(values), data.periods), levels=levels)
    return covariates


def _coded(column: Any) -> tuple[np.ndarray, list[str] | None]:
    if isinstance(column, pd.Categorical):
        return np.where(column.codes < 0, np.nan, column.codes), list(column.categories)
    return column, None


def _check_name_is_free(name: str, data: Data) -> None:
    if name in data.columns:
        raise MrlikError(f'{data.source}: "{name}" is both a column and a covariate of time. Rename one.')


class _Join:
    """A table of covariates, matched to the groups and occasions of the data."""

    def __init__(self, table: Table, data: Data) -> None:
        if not np.isnan(parse_numbers(table.names)).all():
            raise MrlikError(
                f"{table.source}: the first row must name the covariates, not be {listing(table.names)}."
            )
        table.check_no_totals()
        self.table, self.data = table, data
        self.group_keys = self._group_columns()
        self.groups, self.members = self._rows_by_group()
        self.time_keys = [name for name in self._numeric_columns(_TIME_KEYS) if self._dates_the_rows(name)]

    def _dates_the_rows(self, name: str) -> bool:
        distinct = len(np.unique(self.table.numbers(name, required=False)))
        enough = min(len(self.data.periods) - 1, max(map(len, self.members)))
        return name.casefold() not in _MAY_COUNT or distinct >= enough

    def _numeric_columns(self, names: Sequence[str]) -> list[str]:
        found = [own for name in names for own in self.table.names if own.casefold() == name]
        return [name for name in found if not isinstance(self.table.values(name), pd.Categorical)]

    def _group_columns(self) -> dict[str, tuple[str, ...]]:
        """The table's columns that name animals, and the columns of the data that each stands for."""
        data = self.data
        factors = [name for name, column in data.columns.items() if column.dtype != float]
        keys: dict[str, tuple[str, ...]] = {}
        dates = self._numeric_columns(_TIME_KEYS)
        for name in (name for name in self.table.names if name not in dates):
            if found := find_name(name, factors):
                keys[name] = (found,)
            elif name.casefold() == "group" and data.groups:
                keys[name] = data.groups
        return keys

    def _rows_by_group(self) -> tuple[list[tuple[str, ...]], list[np.ndarray]]:
        """The kinds of animal that the table tells apart, and the table's rows for each."""
        table, columns = self.table, self.data.columns[self._by]
        first, _ = distinct_rows([column.cat.codes.to_numpy() for _, column in columns.items()], len(columns))
        kinds = [kind for _, kind in columns.iloc[first].iterrows() if kind.notna().all()]
        levels = {name: np.asarray(table.values(name, factor=True), object) for name in self.group_keys}
        members = []
        for kind in kinds:
            wanted = {name: ".".join(kind[list(own)]) for name, own in self.group_keys.items()}
            matches = np.ones(len(table), bool)
            for name, level in wanted.items():
                matches &= levels[name] == level
            if not matches.any():
                described = listing(f'{name} "{level}"' for name, level in wanted.items())
                raise MrlikError(f"{table.source} has no row for {described}. Give every group its rows.")
            members.append(np.flatnonzero(matches))
        return [tuple(kind) for kind in kinds], members

    @property
    def _by(self) -> list[str]:
        return list(dict.fromkeys(name for own in self.group_keys.values() for name in own))

    def covariates(self) -> tuple[dict[str, TimeCovariate], list[str]]:
        for name in self.time_keys:
            self.table.numbers(name)
        key = next((name for name in self.time_keys if self._matches_the_data(name)), None)
        placement = self._in_order() if key is None else self._by_key(key)
        covariates = {
            name: self._covariate(name, placement)
            for name in self.table.names
            if name not in self.group_keys and not self._is_only_a_key(name)
        }
        return covariates, [*placement.notes, *self._rows_left_out(placement.source_row)]

    def _is_only_a_key(self, name: str) -> bool:
        return name in self.time_keys and (name in _NOT_COVARIATES or name in self.data.columns)

    def _covariate(self, name: str, placement: _Placement) -> TimeCovariate:
        _check_name_is_free(name, self.data)
        column, levels = _coded(self.table.values(name))
        values, axis = np.append(column, np.nan)[placement.source_row], placement.axis
        if axis is None:
            # With no key, a column ends at its last value.
            length = np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=0) + 1
            values, axis = values[:, :length], axis_by_length(length, self.data.periods)
            gaps = np.isin(np.arange(len(column)), placement.source_row[:, :length][np.isnan(values)])
            # Text may be remarks, whose gaps are refused only by a model that uses them.
            self.table.check(
                gaps & (levels is None), name, "but a covariate of time needs a value for every time."
            )
        if levels:
            used = np.unique(values[~np.isnan(values)]).astype(int)
            levels = [levels[code] for code in used]
            values = np.where(np.isnan(values), np.nan, np.searchsorted(used, values))
        return TimeCovariate(values, axis, placement.axis is not None, levels, self._by, self.groups)

    def _rows_left_out(self, source_row: np.ndarray) -> list[str]:
        unused = np.setdiff1d(np.arange(len(self.table)), source_row)
        if not len(unused):
            return []
        keys = [*self.group_keys, *self.time_keys[:1]]
        described = (" ".join(f"{key} {self.table.text(key)[row]}" for key in keys) for row in unused)
        return [f"{self.table.source}: rows that match no occasion were left out ({listing(described, 6)})."]

    # Joining by a key.

    def _keys_of_occasions(self, key: str) -> np.ndarray:
        """The value that the key column has on each occasion of the data."""
        data = self.data
        times = np.append(data.clock.times, np.nan)[np.minimum(data.period_of, len(data.clock.times))]
        if self._is_calendar_year(key):
            return np.floor(times + data.clock.tolerance)
        if key.casefold() in _MAY_COUNT:
            by_sample = key.casefold() == "occasion"
            numbers = 1 + (np.arange(data.n_occasions) if by_sample else data.period_of)
            given = np.unique(self.table.numbers(key))
            counts_better = np.isin(given, numbers).sum() > np.isin(given, times).sum()
            return numbers if counts_better else times
        return times

    def _is_calendar_year(self, key: str) -> bool:
        return key.casefold() == "year" and not (self.table.numbers(key) % 1).any()

    def _matching(self, key: str) -> np.ndarray:
        """[row, occasion]"""
        distance = np.abs(self.table.numbers(key)[:, None] - self._keys_of_occasions(key))
        return distance <= min(self.data.clock.tolerance, 0.5)  # whole numbers are never the same

    def _matches_the_data(self, key: str) -> bool:
        return bool(self._matching(key).any())

    def _by_key(self, key: str) -> _Placement:
        data, matching = self.data, self._matching(key)
        first_occasion = np.where(matching.any(axis=1), matching.argmax(axis=1), -1)
        ordering = [name for name in self._numeric_columns(_SAMPLE_KEYS) if name != key]
        keys = [self.table.numbers(name) for name in ordering]
        # Where rows share a key, they stand for the several occasions that have it.
        shared = any((np.bincount(first_occasion[rows] + 1)[1:] > 1).any() for rows in self.members)
        source_row = np.full((len(self.members), data.n_occasions), -1)
        for own, rows in zip(source_row, self.members, strict=True):
            rows = rows[np.lexsort([rows, *(values[rows] for values in reversed(keys))])]
            for first in np.unique(first_occasion[rows][first_occasion[rows] >= 0]):
                alike = rows[first_occasion[rows] == first]
                occasions = np.flatnonzero(matching[alike[0]])
                if shared:
                    self._check_a_row_each(key, alike, occasions)
                own[occasions[: len(alike)] if shared else occasions] = alike
        notes = []
        if shared and not ordering:
            notes.append(f"{self.table.source}: the rows of each {key} were taken in order as its occasions.")
        if not shared and self._is_calendar_year(key) and (data.clock.times % 1).any():
            notes.append(f"{self.table.source}: each occasion reads the {key} in which its time falls.")
        by_period = source_row[:, np.cumsum([0, *data.periods[:-1]])]
        if (np.repeat(by_period, data.periods, axis=1) == source_row).all():
            return _Placement(by_period, "period", notes)
        return _Placement(source_row, "sample", notes)

    def _check_a_row_each(self, key: str, rows: np.ndarray, occasions: np.ndarray) -> None:
        # No interval opens on the last occasion, so a table may well lack it.
        lacks_last = len(rows) == len(occasions) - 1 and occasions[-1] == self.data.n_occasions - 1
        if len(rows) != len(occasions) and not lacks_last:
            groups = f" or a column for each of the groups ({listing(self.data.groups)})" * bool(
                self.data.groups
            )
            raise MrlikError(
                f"{self.table.place(int(rows[-1]))}: {key} {self.table.text(key)[int(rows[0])]} has "
                f"{len(rows)} row(s) and {len(occasions)} occasion(s). Give one row for each {key}, "
                f"or one for each occasion{groups}."
            )

    # Taking the rows in order.

    def _in_order(self) -> _Placement:
        self._check_keys_may_be_ignored()
        names = dict.fromkeys(
            [*self.time_keys, *self._numeric_columns(_SAMPLE_KEYS)] if self.time_keys else []
        )
        keys = [self.table.numbers(name) for name in names]
        source_row = np.full((len(self.members), max(map(len, self.members))), -1)
        for own, rows in zip(source_row, self.members, strict=True):
            own[: len(rows)] = rows[np.lexsort([rows, *(values[rows] for values in reversed(keys))])]
        for values in keys[:1]:
            self._check_keys_are_in_step(np.append(values, np.nan)[source_row])
        labels = self.time_keys or [n for n in self.table.names if n not in self.group_keys]
        first = f"{labels[0]} {self.table.text(labels[0])[source_row[0, 0]]}" if labels else "its first row"
        remedy = (
            f"its {labels[0]} matches no time of the data, so give `start` to join by it"
            if self.time_keys
            else "give it a column time or year to join by"
        )
        note = f"{self.table.source} was taken by position, beginning with {first}; {remedy}."
        return _Placement(source_row, None, [note])

    def _check_keys_may_be_ignored(self) -> None:
        """Keys that match nothing are harmless if they only count the rows, or if the data have no dates."""
        for key in self.time_keys[:1] if self.data.start != 1 else ():
            values, times = np.unique(self.table.numbers(key)), self.data.clock.times
            if not np.array_equal(values, np.arange(1, len(values) + 1)):
                raise MrlikError(
                    f"{self.table.source}: {key} runs from {number_text(values[0])} to "
                    f"{number_text(values[-1])}, but the occasions of {self.data.source} are at "
                    f"{listing(map(number_text, times), 6)}. Correct `start` or `intervals`, or the table."
                )

    def _check_keys_are_in_step(self, keys: np.ndarray) -> None:
        """[group, position]: a position must stand for one time in every group."""
        if (np.fmin.reduce(keys) < np.fmax.reduce(keys)).any():
            raise MrlikError(
                f"{self.table.source}: the groups have rows for different values of {self.time_keys[0]}, "
                "which match no time of the data. Give `start`, the time of the first occasion."
            )
