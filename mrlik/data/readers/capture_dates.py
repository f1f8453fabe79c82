"""The dates in a table of captures: which columns hold them, and in what order of day and month."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.options import refuse
from mrlik.data.readers.where import Dates
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.dates import DAY_FIRST, MONTH_FIRST, YEAR_FIRST, dates_in_parts, read_dates
from mrlik.data.tables.numbers import parse_numbers
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError

DATE_PARTS = ("year", "month", "day")


def with_dates(
    table: Table, roles: Mapping[str, str], dayfirst: object, read: Callable[[Dates | None], Data]
) -> Data:
    """What `read` makes of the table's dates. If they have several readings, all must give the same data."""
    if dayfirst is not None and not isinstance(dayfirst, bool):
        raise refuse(table.source, "dayfirst", "true or false", dayfirst)
    if "date" not in roles:
        if dayfirst is not None:
            raise MrlikError(f"{table.source} has no date column, so `dayfirst` does not apply. Remove it.")
        if not roles.keys() >= set(DATE_PARTS):
            return read(None)
        days = dates_in_parts(*(table.text(roles[part]) for part in DATE_PARTS))
        return read(Dates(None, days, roles["month"]))
    name = roles["date"]
    first, *others = _readings(table.text(name), dayfirst)
    if not others:
        return read(Dates(name, first))
    outcomes = [_outcome(read, Dates(name, days)) for days in (first, *others)]
    has_bad_dates = np.isnat(first).any() and isinstance(outcomes[0], str)
    if not has_bad_dates and not all(_is_same(outcomes[0], other) for other in outcomes[1:]):
        remedy = "Give dayfirst=true for day/month/year or dayfirst=false for month/day/year."
        differs = np.any([_differs(first, days) for days in others], axis=0)
        table.check(differs, name, f"in which the order of day and month is not certain. {remedy}")
    if isinstance(outcomes[0], str):
        raise MrlikError(outcomes[0])
    return outcomes[0]


def holds_dates(column: TextColumn) -> bool:
    """Rather than the numbers of days."""
    is_date = ~np.isnat(read_dates(column, DAY_FIRST)) | ~np.isnat(read_dates(column, MONTH_FIRST))
    is_number = column.by_row(~np.isnan(parse_numbers(column.texts)))
    return bool(is_date.sum() > (is_number & ~is_date).sum())


def check_dates(table: Table, roles: Mapping[str, str], days: np.ndarray) -> None:
    unread = np.isnat(days)
    if "date" in roles:
        complaint = "which is not a date in the order of the others. Write it as 2024-01-31."
        table.check(unread, roles["date"], complaint)
    elif unread.any():
        row = int(np.argmax(unread))
        cells = ", ".join(f'{roles[part]} "{table.text(roles[part])[row]}"' for part in DATE_PARTS)
        raise MrlikError(f"{table.place(row)}: {cells} is not a date.")


def _readings(column: TextColumn, dayfirst: bool | None) -> list[np.ndarray]:
    """Those that make a date of the most cells, each once.

    A short year is seldom written first, so that reading can raise a doubt but never wins. One slip, such as
    31/04/23, would otherwise turn every day into a year.
    """
    if dayfirst is not None:
        return [read_dates(column, DAY_FIRST if dayfirst else MONTH_FIRST)]
    usual = [read_dates(column, order) for order in (DAY_FIRST, MONTH_FIRST)]
    fewest_unread = min(np.isnat(days).sum() for days in usual)
    best: list[np.ndarray] = []
    for days in (*usual, read_dates(column, YEAR_FIRST)):
        if np.isnat(days).sum() <= fewest_unread and all(_differs(days, other).any() for other in best):
            best.append(days)
    return best


def _differs(days: np.ndarray, others: np.ndarray) -> np.ndarray:
    """NaT is unequal to itself, but its number is not."""
    return days.astype(np.int64) != others.astype(np.int64)


def _outcome(read: Callable[[Dates], Data], dates: Dates) -> Data | str:
    try:
        return read(dates)
    except MrlikError as error:
        return str(error)


def _is_same(one: Data | str, other: Data | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return (
        one.to_frame().equals(other.to_frame())
        and (one.intervals, one.start, one.notes) == (other.intervals, other.start, other.notes)
        and repr(one.time_covariates) == repr(other.time_covariates)  # as text, NaN equals itself
        and (one.age is None or other.age is None or np.array_equal(one.age, other.age))
    )
