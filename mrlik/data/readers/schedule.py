"""Sorting the rows of a table of captures into occasions and primary periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrlik.data.options import as_count, check_distinct, is_list, is_number, refuse
from mrlik.data.rows import distinct_rows
from mrlik.data.tables.cell import cell_text
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.dates import DAY_FIRST, MONTH_FIRST, UNITS, parse_date, unit_numbers
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing
from mrlik.limits import check_limit

_BINS = '"day", "week", "month", "year", or the dates that bound them, as in ["2020-07-01", "2021-07-01"]'
_UNEVEN = 1.5
"""A step between samples this many times the usual one has room for another sample."""


class UnbinnedDatesError(MrlikError):
    """Nothing says how dates fall into occasions."""


@dataclass(frozen=True)
class Bins:
    """The rows sorted into occasions, or into primary periods."""

    time: np.ndarray
    """Each row's place on a scale whose unit is that of the intervals."""
    listed: int | None = None
    """How many bins the user listed, if any. These are kept even if empty; `time` counts them from 0."""
    dated: bool = False
    """Whether `time` is worth showing as the label of an occasion."""
    calendar: bool = False
    """Whether `time` counts days or other units, of which a study need not sample every one."""


@dataclass(frozen=True)
class Schedule:
    occasion: np.ndarray
    """Each row's occasion, from 0."""
    n_occasions: int
    options: dict[str, Any]
    """The periods, intervals and start that the table implies."""
    notes: list[str]
    """What to tell a user who takes those intervals."""
    samples_left_out: tuple[str, ...] = ()
    """What to tell any user about samples that have no capture."""


def schedule(
    table: Table, roles: dict[str, str], days: np.ndarray | None, occasions: object, periods: object
) -> Schedule:
    """`days` holds the rows' dates, or None. `periods` says how to bin those into periods, or is None."""
    samples = _occasion_bins(table, roles, days, occasions)
    primary = _period_bins(table, roles, days, periods)
    if primary is None:
        return _without_periods(samples)
    times, period = np.unique(primary.time, return_inverse=True)
    options, notes = _spacing(times, primary.dated, "primary periods")
    if samples.listed is not None and is_number(occasions):  # every period has that many samples
        options["periods"] = [samples.listed] * len(times)
        return Schedule(period * samples.listed + samples.time, samples.listed * len(times), options, notes)
    rows, occasion = distinct_rows([period, samples.time], len(table))
    options["periods"] = np.bincount(period[rows]).tolist()
    return Schedule(occasion, len(rows), options, notes, _empty_samples(times, period[rows], samples, rows))


def needs_dates(roles: dict[str, str], occasions: object, periods: object) -> bool:
    """Whether `schedule` does. If not, they only put the rows of an occasion in order."""
    speaks_of_dates = isinstance(occasions, str) or _breaks(occasions) is not None
    return "occasion" not in roles or speaks_of_dates or periods is not None


def _occasion_bins(table: Table, roles: dict[str, str], days: np.ndarray | None, occasions: object) -> Bins:
    """By the column `occasion`, unless there is none or the option `occasions` speaks of dates."""
    if days is None:
        return by_occasion_column(table, roles["occasion"], occasions)
    if not needs_dates(roles, occasions, None):
        return by_occasion_column(table, roles["occasion"], occasions)
    if occasions is None:
        raise UnbinnedDatesError(
            f"{table.source}: say how dates fall into occasions. Set `occasions` to {_BINS}."
        )
    return _by_date(table, roles.get("date") or roles["day"], days, occasions, "occasions")


def _period_bins(
    table: Table, roles: dict[str, str], days: np.ndarray | None, periods: object
) -> Bins | None:
    if periods is None:
        return Bins(table.numbers(roles["period"]), dated=True) if "period" in roles else None
    if days is None:
        raise refuse(table.source, "periods", "a list of sizes where there are no dates", periods)
    return _by_date(table, roles.get("date") or roles["day"], days, periods, "periods")


def _without_periods(occasions: Bins) -> Schedule:
    if occasions.listed is not None:
        return Schedule(occasions.time, occasions.listed, options={}, notes=[])
    times, occasion = np.unique(occasions.time, return_inverse=True)
    options, notes = _spacing(times, occasions.dated, "occasions")
    return Schedule(occasion, len(times), options, notes)


def _empty_samples(times: np.ndarray, period: np.ndarray, samples: Bins, rows: np.ndarray) -> tuple[str, ...]:
    """A note on the periods whose samples look incomplete. `rows` holds a row of each sample, in order."""
    by_period = np.split(samples.time[rows], np.flatnonzero(np.diff(period)) + 1)
    steps = np.concatenate([np.diff(own) for own in by_period])
    usual_step = min(steps, default=1) if samples.calendar else min([*steps, 1])
    every_number = np.unique(np.concatenate(by_period))
    # Where the numbers begin again in each period, a sample can also be missing from either end.
    restarts = not samples.calendar and len(every_number) < len(rows)
    lacking = [
        time
        for time, own in zip(times, by_period, strict=True)
        if (np.diff(own) > _UNEVEN * usual_step).any() or (restarts and len(own) < len(every_number))
    ]
    if not lacking:
        return ()
    return (
        f"Only samples with a capture are kept, and some seem to be missing from primary period "
        f"{listing(f'{time:g}' for time in lacking)}. If they were taken and caught nothing, number the "
        "samples of each period from 1 and give `occasions`, the number in a period.",
    )


def _spacing(times: np.ndarray, dated: bool, what: str) -> tuple[dict[str, Any], list[str]]:
    """The start and intervals that some `times` imply, and a note unless the intervals are all 1."""
    gaps = np.diff(times)
    options: dict[str, Any] = {"start": float(times[0])} if dated else {}
    if (gaps == 1).all():
        return options, []
    note = (
        f"Only times with a capture are {what}, so the intervals are {listing(f'{gap:g}' for gap in gaps)}. "
        "Give `intervals` to confirm or change them."
    )
    return {**options, "intervals": gaps.tolist()}, [note]


def by_label(table: Table, name: str, occasions: Sequence[object], option: str) -> Bins:
    listed = TextColumn.of_text([cell_text(label) for label in occasions]).as_labels()
    labels = [listed[i] for i in range(len(occasions))]
    check_distinct(labels, option, table.source)
    position = {label: i for i, label in enumerate(labels)}
    column = table.text(name).as_labels()
    time = column.by_row([position.get(text, -1) for text in column.texts])
    table.check(time < 0, name, f"which is not among the listed {option}: {listing(labels)}.")
    return Bins(time, listed=len(labels))


def by_occasion_column(table: Table, name: str, occasions: object) -> Bins:
    if is_list(occasions):
        return by_label(table, name, occasions, "occasions")
    try:
        time = table.numbers(name)
    except MrlikError as error:
        raise MrlikError(f"{error} If occasions have names, list them in order in `occasions`.") from None
    if occasions is None:
        return Bins(time, dated=True)
    count = as_count(occasions, "occasions", table.source)
    check_limit("occasions", count, table.source)
    table.check((time < 1) | (time > count) | (time % 1 != 0), name, f"but the occasions are 1 to {count}.")
    return Bins(time.astype(int) - 1, listed=count)


def _breaks(value: object) -> np.ndarray | None:
    """A list of dates as days, or None unless `value` is one and each date has only one reading."""
    if not is_list(value) or len(value) < 2:
        return None
    texts = [cell_text(date).split("T")[0] for date in value]
    dates = [parse_date(text, DAY_FIRST) for text in texts]
    if None in dates or dates != [parse_date(text, MONTH_FIRST) for text in texts]:
        return None
    return np.array(dates, "datetime64[D]")


def _by_date(table: Table, name: str, days: np.ndarray, bins: object, option: str) -> Bins:
    if isinstance(bins, str) and bins in UNITS:
        return Bins(unit_numbers(days, bins), dated=bins == "year", calendar=True)
    breaks = _breaks(bins)
    if breaks is None or (np.diff(breaks).astype(int) <= 0).any():
        raise refuse(table.source, option, _BINS, bins)
    complaint = (
        f"outside the {option}, which run from {breaks[0]} to the day before {breaks[-1]}. "
        "To leave such rows out, give `where`."
    )
    table.check((days < breaks[0]) | (days >= breaks[-1]), name, complaint)
    return Bins(np.searchsorted(breaks, days, side="right") - 1, listed=len(breaks) - 1)
