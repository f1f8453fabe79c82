"""Joining a table of daily covariates to nests, by date or by day and never by position."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import find_name, is_list
from mrlik.data.readers.capture_dates import DATE_PARTS, check_dates, with_dates
from mrlik.data.readers.time_keys import TIME_KEYS, UNDATED_START
from mrlik.data.readers.time_tables import with_time_covariates
from mrlik.data.readers.where import Dates
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.opening import table_of_frame
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing

SEASON = "season"
_NUMBERS_OF_DAYS = ("time", "day", "occasion")
_KEYS = ("date", *_NUMBERS_OF_DAYS)


@dataclass(frozen=True)
class Calendar:
    """Which dates the days of the nests stand for."""

    first_days: np.ndarray
    """[season]: the date of its day 1."""
    labels: list[str] | None
    """[season]: its level in the column `season`. None if that column does not tell the seasons apart."""
    dayfirst: object


def with_weather(data: Data, given: object, calendar: Calendar | None) -> Data:
    """`given` is the option `time_covariates`. Only plain lists are taken in order."""
    table = _as_table(given, data.source)
    if table is None:
        return with_time_covariates(data, given)
    table.check_no_totals()
    keys = {key: name for key in (*_KEYS, *DATE_PARTS) if (name := find_name(key, table.names))}
    table.check_unique(keys.values())
    if calendar is None or not ("date" in keys or keys.keys() >= set(DATE_PARTS)):
        return _joined(data, _by_day(table, keys, data, is_dated=calendar is not None))
    roles = {"date": keys["date"]} if "date" in keys else keys

    def join(dates: Dates | None) -> Data:
        assert dates is not None
        check_dates(table, roles, dates.days)
        return _joined(data, _by_date(table, keys, dates.days, data, calendar))

    return with_dates(table, roles, calendar.dayfirst if "date" in keys else None, join)


def _as_table(given: object, source: str) -> Table | None:
    """None for plain lists."""
    if isinstance(given, Mapping) and any(_is_keyed(name, own) for name, own in given.items()):
        if len({len(own) if is_list(own) else -1 for own in given.values()}) > 1:
            raise MrlikError(
                f"{source}: lists beside a date or day in time_covariates must be as long as it."
            )
        given = pd.DataFrame(dict(given)) if all(map(is_list, given.values())) else given
    if isinstance(given, pd.DataFrame):
        return table_of_frame(_with_index_as_columns(given), "the table of time_covariates", None)
    return given if isinstance(given, Table) else None


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.index.names == [None] and frame.index.inferred_type in ("datetime64", "datetime", "date"):
        frame = frame.rename_axis("date")
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def _is_keyed(name: object, values: object) -> bool:
    if str(name).strip().casefold() in _KEYS:
        return True
    if not isinstance(values, pd.Series):
        return False
    return values.index.names != [None] or not values.index.equals(pd.RangeIndex(len(values)))


def _by_day(table: Table, keys: Mapping[str, str], data: Data, is_dated: bool) -> Table:
    """A day of the year or of the month must not pass for a day of the season."""
    usable = ["time"] if is_dated or "month" in keys else _NUMBERS_OF_DAYS
    key = next((key for key in usable if key in keys), None)
    if key is None:
        held, wanted = ("dates", "date") if is_dated else ("day numbers", "day, and none called month,")
        raise MrlikError(
            f"{table.source}: its columns ({listing(table.names)}) do not say which day of the season a row "
            f"is for. The nests have {held}, so give it a column {wanted} that has the same."
        )
    numbers = table.numbers(keys[key])
    if keys[key] == "Time":  # as in a formula
        return _with_times(table, keys, data.start + numbers)
    if key == "time":
        return _with_times(table, keys, numbers)
    if data.start != UNDATED_START and np.isin(data.clock.times[:-1], numbers).all():
        raise MrlikError(
            f"{table.source}: {keys[key]} could count from 1, as the nests' days do, or from start = "
            f"{data.start:g}. Count from `start`, and call the column time."
        )
    return _with_times(table, keys, data.start + numbers - 1)


def _by_date(
    table: Table, keys: Mapping[str, str], days: np.ndarray, data: Data, calendar: Calendar
) -> Table:
    season = np.maximum(np.searchsorted(calendar.first_days, days, side="right") - 1, 0)
    times = data.start + (days - calendar.first_days[season]).astype(float)
    repeats = pd.DataFrame({"day": days} | {name: table.text(name).index for name in _factors(table, data)})
    complaint = "which an earlier row has too. Give each date one row."
    table.check(repeats.duplicated().to_numpy(), keys.get("date") or keys["day"], complaint)
    # The date says all that a year or a season could.
    implied = [name for name in table.names if name.casefold() in ("year", SEASON)]
    dated = _with_times(table, {**keys, **{name: name for name in implied}}, times, implied)
    if len(calendar.first_days) == 1:
        return dated
    if calendar.labels is None:
        raise MrlikError(
            f"{data.source}: its column {SEASON} does not have one value for each year of the study, so "
            f"{table.source} cannot be joined by date. Rename that column."
        )
    labels = TextColumn(season, calendar.labels)
    return replace(dated, columns={**dated.columns, SEASON: labels})


def _factors(table: Table, data: Data) -> list[str]:
    """The table's columns that may say which nests a row is for."""
    return [name for name in table.names if find_name(name, [*data.columns, "group"])]


def _with_times(
    table: Table, keys: Mapping[str, str], times: np.ndarray, implied: list[str] | None = None
) -> Table:
    """With `time` in place of the columns that date its rows."""
    dropped = [*(keys[key] for key in _KEYS if key in keys), *(implied or ())]
    if implied is not None and "month" in keys:
        dropped.append(keys["month"])
    columns = {name: column for name, column in table.columns.items() if name not in dropped}
    if not columns:
        raise MrlikError(f"{table.source} has only dates or days, and no covariate.")
    return replace(table, columns={"time": times, **columns})


def _joined(data: Data, table: Table) -> Data:
    """Weather is kept all year, so the rows outside the season go without a note."""
    for name in table.names[1:]:
        own = find_name(name, data.columns)
        if own and name.casefold() in TIME_KEYS and data.columns[own].dtype == float:
            raise MrlikError(f'{data.source}: to join {table.source} by {own}, give factors=["{own}"].')
    in_season = np.flatnonzero(np.isin(table.numbers("time"), data.clock.times))
    if not in_season.size:
        raise MrlikError(
            f"{table.source}: no row is for a day of the season of {data.source}. Check its days."
        )
    return with_time_covariates(data, table.only(in_season))
