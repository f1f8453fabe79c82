"""Reading covariates of time from lists or from a table, and joining a table to the data by its keys."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_mapping, as_numbers, find_name, is_list
from mrlik.data.readers.time_keys import (
    MOST_LISTED,
    TIME_KEYS,
    UNDATED_START,
    Placement,
    Placer,
    key_columns,
)
from mrlik.data.rows import distinct_rows
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.numbers import parse_numbers
from mrlik.data.tables.opening import table_of_frame
from mrlik.data.tables.table import Table
from mrlik.data.time_covariate import TimeCovariate, axis_by_length
from mrlik.errors import MrlikError, listing

_NOT_COVARIATES = ("time", "Time", "session")
"""A formula gives these names another meaning."""
_FIRST_YEAR = 1000
"""Data that start this late are dated by years, which no row number could pass for."""
_OPTION = "time_covariates"


def with_time_covariates(data: Data, given: object) -> Data:
    """`given` is a `Table`, a DataFrame, or a mapping from names to lists."""
    if given is None:
        return data
    if isinstance(given, pd.DataFrame):
        given = table_of_frame(_with_index_as_key(given, data), f"the DataFrame of {_OPTION}", None)
    if isinstance(given, Table):
        join = _Join(given, data)
        covariates, notes = join.covariates()
        return replace(
            data,
            time_covariates=covariates,
            notes=tuple(dict.fromkeys([*data.notes, *notes])),
            subjects_of_notes=_with_subjects(data, notes, list(covariates)),
            faults={**data.faults, **join.faults},
        )
    lists = as_mapping(given, _OPTION, '{"rain": [31, 12, 20]}, or a table', data.source)
    covariates = {}
    if has_time_key(lists):
        # A shorter list is no column of that table, but a plain list beside it.
        rows = max(map(len, lists.values()))
        columns = {
            name.strip(): _listed(name, own, data.source) for name, own in lists.items() if len(own) == rows
        }
        data = with_time_covariates(data, table_of_frame(pd.DataFrame(columns), _OPTION, None))
        covariates = dict(data.time_covariates)
        lists = {name: own for name, own in lists.items() if len(own) < rows}
    for padded_name, values in lists.items():
        name = padded_name.strip()
        if isinstance(values, pd.Series) and _has_index_of_times(values, data):
            data = with_time_covariates(data, values.rename(name).to_frame())
            covariates[name] = data.time_covariates[name]
        else:
            covariates[name] = _by_position(name, values, data)
    return replace(data, time_covariates=covariates)


def _with_subjects(data: Data, notes: list[str], names: list[str]) -> dict[str, Sequence[str]]:
    """Several tables may give one note."""
    earlier = data.subjects_of_notes
    return {**earlier, **{note: [*earlier.get(note, ()), *names] for note in notes}}


def _by_position(name: str, values: object, data: Data) -> TimeCovariate:
    _check_name_is_free(name, data)
    numbers, levels = _coded(_listed(name, values, data.source))
    return TimeCovariate(numbers, axis_by_length(len(numbers), data.periods), levels=levels)


def has_time_key(lists: Mapping[str, Any]) -> bool:
    """Whether some lists are the columns of a table, one of which dates the others."""
    keys = [name for name in lists if name.strip().casefold() in TIME_KEYS]
    if not 0 < len(keys) < len(lists) or not all(hasattr(own, "__len__") for own in lists.values()):
        return False
    return all(len(lists[key]) == max(map(len, lists.values())) for key in keys)


def _has_index_of_times(given: pd.Series | pd.DataFrame, data: Data) -> bool:
    """As `groupby("year")` leaves it. Row numbers must not pass for the times of undated data."""
    if any(str(name).casefold() in TIME_KEYS for name in given.index.names):
        return True
    index = given.index
    is_dated = data.start >= _FIRST_YEAR
    return (
        is_dated
        and index.names == [None]
        and index.dtype.kind in "iuf"
        and index.isin(data.clock.times).any()
    )


def _with_index_as_key(frame: pd.DataFrame, data: Data) -> pd.DataFrame:
    has_key = any(str(name).casefold() in TIME_KEYS for name in frame.columns)
    if frame.index.names == [None] and not has_key and _has_index_of_times(frame, data):
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _listed(name: str, values: object, source: str) -> np.ndarray | pd.Categorical:
    """A list as numbers or, if it is all text, as categories."""
    is_categorical = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
    if is_categorical or _is_list_of_text(values):
        return TextColumn.of_values(pd.Series(values)).categories()
    return np.array(as_numbers(values, f'the time covariate "{name}"', source))


def _is_list_of_text(values: object) -> bool:
    return is_list(values) and len(values) > 0 and all(isinstance(value, str) for value in values)


def _coded(column: np.ndarray | pd.Categorical) -> tuple[np.ndarray, list[str] | None]:
    """Numbers as they are; or each category's position in the levels, and those levels."""
    if isinstance(column, pd.Categorical):
        return np.where(column.codes < 0, np.nan, column.codes), list(column.categories)
    return column, None


def _without_unused_levels(codes: np.ndarray, levels: list[str]) -> tuple[np.ndarray, list[str]]:
    used = np.unique(codes[~np.isnan(codes)]).astype(int)
    return np.where(np.isnan(codes), np.nan, np.searchsorted(used, codes)), [levels[code] for code in used]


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
        self.faults: dict[str, str] = {}
        self.group_keys = self._group_columns()
        table.check_unique(name for name in table.names if name.casefold() in TIME_KEYS)
        table.check_unique(self.group_keys)
        data.check_sound(self._by)
        self.groups, self.rows_of_group = self._rows_by_group()
        self.placer = Placer(table, data, self.rows_of_group)

    def _group_columns(self) -> dict[str, tuple[str, ...]]:
        """The table's columns that name animals, and the columns of the data that each stands for."""
        data = self.data
        factors = [name for name, column in data.columns.items() if column.dtype != float]
        keys: dict[str, tuple[str, ...]] = {}
        dates = key_columns(self.table, data)
        for name in self.table.names:
            if name in dates:
                continue
            if found := find_name(name, factors):
                keys[name] = (found,)
            elif name.casefold() == "group" and data.groups:
                keys[name] = data.groups
        return keys

    def _rows_by_group(self) -> tuple[list[tuple[str, ...]], list[np.ndarray]]:
        """The groups of animals that the table tells apart, and the table's rows for each."""
        columns = self.data.columns[self._by]
        first, _ = distinct_rows([column.cat.codes.to_numpy() for _, column in columns.items()], len(columns))
        groups = [group for _, group in columns.iloc[first].iterrows() if group.notna().all()]
        levels = {name: np.asarray(self.table.values(name, factor=True), object) for name in self.group_keys}
        return [tuple(group) for group in groups], [self._rows_of(group, levels) for group in groups]

    def _rows_of(self, group: pd.Series, levels: Mapping[str, np.ndarray]) -> np.ndarray:
        """`group` has its values in the data's columns, and `levels` each row's in the table's."""
        wanted = {name: ".".join(group[list(own)]) for name, own in self.group_keys.items()}
        matches = np.ones(len(self.table), bool)
        for name, level in wanted.items():
            matches &= levels[name] == level
        if not matches.any():
            described = listing(f'{name} "{level}"' for name, level in wanted.items())
            raise MrlikError(f"{self.table.source} has no row for {described}. Give every group its rows.")
        return np.flatnonzero(matches)

    @property
    def _by(self) -> list[str]:
        """The columns of the data that say which rows an animal reads."""
        return list(dict.fromkeys(name for own in self.group_keys.values() for name in own))

    def covariates(self) -> tuple[dict[str, TimeCovariate], list[str]]:
        labels = (name for name in self.table.names if name not in self.group_keys)
        placement = self.placer.place(next(labels, None))
        covariates = {
            name: self._covariate(name, placement)
            for name in self.table.names
            if name not in self.group_keys and not self._is_only_a_key(name)
        }
        return covariates, [*placement.notes, *self._rows_left_out(placement.source_row)]

    def _is_only_a_key(self, name: str) -> bool:
        return name in _NOT_COVARIATES or (name.casefold() in TIME_KEYS and name in self.data.columns)

    def _covariate(self, name: str, placement: Placement) -> TimeCovariate:
        _check_name_is_free(name, self.data)
        cells, fault = self.table.values_or_fault(name)
        if fault and name.casefold() in TIME_KEYS:  # or the table would be taken by position instead
            raise MrlikError(fault)
        if fault:
            self.faults[name] = fault
        column, levels = _coded(cells)
        values = np.append(column, np.nan)[placement.source_row]  # so row -1 gives NaN
        axis = placement.axis
        if axis is None:
            # With no key, a column ends at its last value.
            length = np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=0) + 1
            values = values[:, :length]
            axis = axis_by_length(length, self.data.periods)
            if levels is None:  # text may be remarks, whose gaps are refused only by a model that uses them
                gaps = np.isin(np.arange(len(column)), placement.source_row[:, :length][np.isnan(values)])
                self.table.check(gaps, name, "but a covariate of time needs a value for every time.")
        if levels:
            values, levels = _without_unused_levels(values, levels)
        keyed = placement.axis is not None
        return TimeCovariate(values, axis, keyed, levels, self._by, self.groups)

    def _rows_left_out(self, source_row: np.ndarray) -> list[str]:
        unused = np.setdiff1d(np.arange(len(self.table)), source_row)
        if not len(unused):
            return []
        time_key = self.placer.keys[:1]
        keys = [*self.group_keys, *time_key]
        described = (" ".join(f"{key} {self.table.text(key)[row]}" for key in keys) for row in unused)
        left_out = listing(described, MOST_LISTED)
        note = f"{self.table.source}: rows that match no occasion were left out ({left_out})."
        if self.data.start == UNDATED_START and any(self.table.numbers(key).min() == 0 for key in time_key):
            note += " If its times count from 0, read the data with start=0."
        return [note]
