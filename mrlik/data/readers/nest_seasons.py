"""From the dates on which nests were checked to days of the season, alike in every year of a study."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlik.data.tables.dates import unit_numbers

_DAYS_OF_A_YEAR = 365
_LEAP_YEAR = np.arange("2000-01-01", "2001-01-01", dtype="datetime64[D]")
"""Every day of the calendar has a place in it."""


@dataclass(frozen=True)
class Seasons:
    first_days: np.ndarray
    """[season]: the date of its day 1."""
    of_nest: np.ndarray
    has_break: bool
    """Whether there is a time of year at which no nest was ever under watch."""

    @classmethod
    def of(cls, found: np.ndarray, last_checked: np.ndarray) -> Seasons:
        """Each begins on the same day of the calendar: that after the longest time with no nest watched."""
        opening = _opening_day(found, last_checked)
        if opening is None:
            return cls(found.min(keepdims=True), np.zeros(len(found), int), has_break=False)
        month, day = _month_and_day(_LEAP_YEAR[opening])
        years = found.astype("datetime64[Y]") - (_place_in_year(found) < opening).astype(int)
        distinct, of_nest = np.unique(years, return_inverse=True)
        first_days = (distinct.astype("datetime64[M]") + month).astype("datetime64[D]") + day
        return cls(first_days, of_nest, has_break=True)

    @property
    def labels(self) -> list[str]:
        """The year in which each begins."""
        return [str(year) for year in unit_numbers(self.first_days, "year")]

    def days(self, dates: np.ndarray) -> np.ndarray:
        """From 0, for a date of each nest."""
        return (dates - self.first_days[self.of_nest]).astype(int)

    @property
    def note(self) -> str:
        first = self.first_days[0]
        if not self.has_break:
            return (
                f"Day 1 is {first}. Nests were under watch at every time of year, so the study is one "
                "season. If they were not, look for a date with the wrong year."
            )
        if len(self.first_days) == 1:
            return f"Day 1 is {first}."
        return (
            f"Day 1 is {first} in the first of {len(self.first_days)} seasons, and that day of the year in "
            "the others."
        )


def _month_and_day(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both from 0."""
    months = dates.astype("datetime64[M]")
    return months.astype(int) % 12, (dates - months).astype(int)


def _place_in_year(dates: np.ndarray) -> np.ndarray:
    """The position in `_LEAP_YEAR` of the same day and month."""
    month, day = _month_and_day(dates)
    first_of_month = np.flatnonzero(_month_and_day(_LEAP_YEAR)[1] == 0)
    return first_of_month[month] + day


def _opening_day(found: np.ndarray, last_checked: np.ndarray) -> int | None:
    """A position in `_LEAP_YEAR`. None if there is no break in the watch."""
    if ((last_checked - found).astype(int) >= _DAYS_OF_A_YEAR).any():
        return None
    size = len(_LEAP_YEAR)
    begin, end = _place_in_year(found), _place_in_year(last_checked) + 1
    end += size * (end <= begin)
    # Over two years, so that a nest can be watched through New Year.
    changes = np.bincount(begin, minlength=2 * size + 1) - np.bincount(end, minlength=2 * size + 1)
    watched = np.flatnonzero(np.cumsum(changes)[:-1].reshape(2, size).any(axis=0))
    if len(watched) >= _DAYS_OF_A_YEAR:
        return None
    since_previous = np.diff(watched, prepend=watched[-1] - size)
    return int(watched[np.argmax(since_previous)])
