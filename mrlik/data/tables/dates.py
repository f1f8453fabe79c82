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
_SERIAL_ZERO = datetime.date(1899, 12, 30)


def read_dates(table: Table, name: str, dayfirst: bool | None) -> np.ndarray:
    """A column of dates as datetime64 days."""
    cells = table.text(name)
    texts = [_TIME.sub("", text[:100]) for text in cells.texts]
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = [
        cells.each(np.array([parse_date(t, order) for t in texts], "datetime64[D]")) for order in orders
    ]
    faults = [int(np.isnat(days).sum()) for days in readings]
    days = readings[int(np.argmin(faults))]
    table.check(
        np.isnat(days), name, "which is not a date in the order of the others. Write it as 2024-01-31."
    )
    if dayfirst is None:
        # 13/01/24 has one reading with the year last, but its year could as well come first.
        short_year = [len(parts[3]) == 2 if (parts := _YEAR_LAST.fullmatch(t)) else False for t in texts]
        doubtful = cells.each(short_year) | ((readings[0] != readings[1]) & (max(faults) == 0))
        remedy = "Give dayfirst=true for day/month/year or dayfirst=false for month/day/year."
        table.check(doubtful, name, f"in which the order of day and month is not certain. {remedy}")
    return days


def parse_date(text: str, dayfirst: bool) -> datetime.date | None:
    if parts := _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + datetime.timedelta(int(parts[1]))
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = filter(None, parts.groups())
    elif parts := _YEAR_LAST.fullmatch(text):
        day, month, year = parts.groups() if dayfirst else parts.group(2, 1, 3)
    else:
        words, numbers = re.findall(r"[a-z]{3,}", text.lower()), re.findall(r"\d+", text)
        months = [i for i, name in enumerate(_MONTHS.split(), 1) if any(map(name.startswith, words))]
        if len(months) != 1 or len(numbers) != 2:
            return None
        month = str(months[0])
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    if len(year) == 2:
        year = ("19" if int(year) >= 69 else "20") + year
    try:
        return datetime.date(int(year), int(month), int(day)) if len(year) == 4 else None
    except (ValueError, OverflowError):
        return None


def unit_numbers(days: np.ndarray, unit: str) -> np.ndarray:
    """Number each day by its calendar unit. Weeks begin on Monday, and a year's number is the year."""
    if unit == "week":
        return (days.astype(int) + 3) // 7
    return days.astype(f"datetime64[{unit[0].upper()}]").astype(int) + (1970 if unit == "year" else 0)
