"""Dates, however they are spelled, and the calendar units that they fall in."""

import datetime
import re

import numpy as np

from mrlik.data.tables.table import Table

UNITS = ("day", "week", "month", "year")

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


def read_dates(table: Table, name: str, dayfirst: bool | None) -> np.ndarray:
    """A column of dates as datetime64 days."""
    column = table.text(name)
    texts = [_TIME.sub("", text[:_LONGEST_DATE]) for text in column.texts]
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = [
        column.by_row(np.array([parse_date(text, order) for text in texts], "datetime64[D]"))
        for order in orders
    ]
    faults = [int(np.isnat(days).sum()) for days in readings]
    days = readings[int(np.argmin(faults))]
    table.check(
        np.isnat(days), name, "which is not a date in the order of the others. Write it as 2024-01-31."
    )
    if dayfirst is None:
        doubtful = column.by_row([_year_could_be_first(text) for text in texts])
        if not any(faults):
            doubtful |= readings[0] != readings[1]
        remedy = "Give dayfirst=true for day/month/year or dayfirst=false for month/day/year."
        table.check(doubtful, name, f"in which the order of day and month is not certain. {remedy}")
    return days


def _year_could_be_first(text: str) -> bool:
    """13/01/24 has one reading with the year last, but its year could as well come first."""
    parts = _YEAR_LAST.fullmatch(text)
    return parts is not None and len(parts[3]) == 2


def parse_date(text: str, dayfirst: bool) -> datetime.date | None:
    if parts := _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + datetime.timedelta(int(parts[1]))
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in parts.groups() if part)
        return _date(year, month, day)
    if parts := _YEAR_LAST.fullmatch(text):
        first, second, year = parts.groups()
        return _date(year, month=second, day=first) if dayfirst else _date(year, month=first, day=second)
    return _date_with_named_month(text)


def _date_with_named_month(text: str) -> datetime.date | None:
    words = re.findall(r"[a-z]{3,}", text.lower())
    numbers = re.findall(r"\d+", text)
    months = [i for i, name in enumerate(_MONTHS.split(), 1) if any(name.startswith(word) for word in words)]
    if len(months) != 1 or len(numbers) != 2:
        return None
    year_is_first = len(numbers[0]) == 4
    year, day = numbers if year_is_first else numbers[::-1]
    return _date(year, str(months[0]), day)


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) == 2:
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
