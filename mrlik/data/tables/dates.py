"""Dates, however they are spelled, and the calendar units that they fall in."""

import datetime
import re

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.data.tables.column import TextColumn

UNITS = ("day", "week", "month", "year")
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day", "month", "year"
"""The orders in which 01/02/03 may be written. A year of four digits shows its own place."""

_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"[T ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)?$", re.IGNORECASE
)
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d\d|\d{4})")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ]+(\d\d?)[-/. ]+(\d\d?)|(\d{4})(\d\d)(\d\d)")
_SERIAL = re.compile(r"([1-6]\d{4})([.,]\d+)?")
"""A spreadsheet's count of days, from 1927 to 2091."""
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_LONGEST_DATE = 100
"""Characters. The search for a time of day is slow on a very long cell."""
_FIRST_SHORT_YEAR = 69
"""Two digits stand for 1969 to 2068, as in POSIX."""
_EPOCH_YEAR = 1970
_EPOCH_WEEKDAY = 3
"""NumPy counts from 1 January 1970, three days after a Monday."""


def read_dates(column: TextColumn, order: str) -> np.ndarray:
    """[row]: datetime64 days, or NaT where a cell is no date in that order."""
    texts = (_TIME.sub("", text[:_LONGEST_DATE]) for text in column.texts)
    return column.by_row(np.array([parse_date(text, order) for text in texts], "datetime64[D]"))


def dates_in_parts(years: TextColumn, months: TextColumn, days: TextColumn) -> np.ndarray:
    """Like `read_dates`, from three columns. A month may be given by its name."""
    parts = [column.as_labels() for column in (years, months, days)]
    rows, which = distinct_rows([part.index for part in parts], len(years.index))
    dates = [_date(parts[0][row], _month_number(parts[1][row]), parts[2][row]) for row in rows]
    return np.array(dates, "datetime64[D]")[which]


def parse_date(text: str, order: str) -> datetime.date | None:
    if parts := _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + datetime.timedelta(int(parts[1]))
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in parts.groups() if part)
        return _date(year, month, day)
    if parts := _YEAR_LAST.fullmatch(text):
        first, second, last = parts.groups()
        if order == YEAR_FIRST:
            return _date(first, month=second, day=last)
        return _date(last, month=second, day=first) if order == DAY_FIRST else _date(last, first, second)
    return _date_with_named_month(text)


def _months_named(text: str) -> list[int]:
    words = re.findall(r"[a-z]{3,}", text.lower())
    return [i for i, name in enumerate(_MONTHS.split(), 1) if any(name.startswith(word) for word in words)]


def _month_number(text: str) -> str:
    named = _months_named(text)
    return str(named[0]) if len(named) == 1 else text


def _date_with_named_month(text: str) -> datetime.date | None:
    months, numbers = _months_named(text), re.findall(r"\d+", text)
    if len(months) != 1 or len(numbers) != 2:
        return None
    year_is_first = len(numbers[0]) == 4
    year, day = numbers if year_is_first else numbers[::-1]
    return _date(year, str(months[0]), day)


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) == 2 and year.isdecimal():
        century = "19" if int(year) >= _FIRST_SHORT_YEAR else "20"
        year = century + year
    if len(year) != 4:
        return None
    try:
        return datetime.date(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def unit_numbers(days: np.ndarray, unit: str) -> np.ndarray:
    """Number each day by its calendar unit. Weeks begin on Monday, and a year's number is the year."""
    if unit == "year":
        return days.astype("datetime64[Y]").astype(int) + _EPOCH_YEAR
    if unit == "month":
        return days.astype("datetime64[M]").astype(int)
    if unit == "week":
        return (days.astype(int) + _EPOCH_WEEKDAY) // 7
    return days.astype(int)
