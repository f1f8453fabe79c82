"""Jolly-Seber summary statistics, held as histories that have exactly those statistics.

In each period n animals are caught, m of them marked and u not. R are released, and r of those are caught
again. z are caught before and after the period, but not in it (Pollock et al. 1990).
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.readers.build import build_data
from mrlik.errors import MrlikError, listing
from mrlik.limits import check_limit

ONE_AGE = ("n", "m", "R", "r", "z")
TWO_AGES = ("m", "n_adult", "n_young", "R_adult", "R_young", "r_adult", "r_young", "z")
BY_MARK = ("u", "m", "r_new", "r_old", "z")
AGES = {"young": 0.0, "adult": 1.0}

_LAYOUTS = (TWO_AGES, BY_MARK, ONE_AGE)
_BLANK = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "na", "<na>", "nan", "none"}
_LARGEST_COUNT = 10**12
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")
_BLANK_IN_FIRST = ("z", "m", "r_old")
_BLANK_IN_LAST = ("z", "r", "r_new", "r_old", "r_adult", "r_young", "R", "R_adult", "R_young")
"""Published tables leave blank the counts that the first and the last period cannot have."""
_PART_AND_WHOLE = (
    ("r_new", "u"),
    ("r_old", "m"),
    ("m", "n"),
    ("m", "n_adult"),
    ("R", "n"),
    ("r", "R"),
    ("R_adult", "n_adult"),
    ("r_adult", "R_adult"),
    ("R_young", "n_young"),
    ("r_young", "R_young"),
)


class TotalsByMark(Data):
    """Totals that count later recaptures separately for newly and previously marked animals."""


class _Catch(NamedTuple):
    """Animals of one kind caught in one period."""

    caught: int
    released: int
    caught_again: int
    includes_marked: bool
    age: str = "adult"


class _Batch(NamedTuple):
    """Animals that have been alike so far."""

    history: str
    """Up to their latest capture."""
    age: str
    """At marking."""
    size: int
    """Negative once they are lost on capture."""


def is_totals(column_names: Iterable[object]) -> bool:
    return _layout(column_names) is not None


def totals_data(frame: pd.DataFrame, *, source: str, **build_options: Any) -> Data:
    """Data from a table with a row per period and the columns of `ONE_AGE`, `TWO_AGES` or `BY_MARK`.

    A column `year`, `time` or `period` dates the samples. Other columns are ignored.
    """
    frame = frame.rename(columns=lambda name: str(name).strip())
    layout = _layout(frame.columns)
    if layout is None or frame.columns[frame.columns.duplicated()].isin(layout).any():
        choices = "; or ".join(listing(names) for names in _LAYOUTS[::-1])
        raise MrlikError(f"{source}: Jolly-Seber totals need one of each of the columns {choices}.")
    if len(frame) < 2:
        raise MrlikError(f"{source}: totals need a row for each of at least 2 periods.")
    if build_options.get("groups"):
        raise MrlikError(f"{source}: totals cannot have groups. Give each group a table of its own.")
    check_limit("occasions", len(frame), source)

    records = _records(frame[list(layout)], source)
    if not records:
        raise MrlikError(f"{source}: no animal was caught in any period.")

    histories, ages, freq = zip(*records, strict=True)
    given = {key: value for key, value in build_options.items() if value is not None and key != "lines"}
    options = {**_calendar(frame, source), **given, "summary": "totals", "source": source}
    padded = [history.ljust(len(frame), "0") for history in histories]
    if layout is TWO_AGES:
        return two_age_data(padded, freq, ages, **options)
    data = build_data(padded, freq, **options)
    if layout is BY_MARK:
        return TotalsByMark(**{field.name: getattr(data, field.name) for field in fields(data)})
    return data


def _records(totals: pd.DataFrame, source: str) -> list[_Batch]:
    """Histories with these totals. Many would do: here, those that have waited longest are caught first."""
    records: list[_Batch] = []
    to_be_recaught: deque[_Batch] = deque()
    for period, cells in enumerate(totals.to_dict("records")):
        place = f"{source}, period {period + 1}"
        is_last = period == len(totals) - 1
        counts = {name: _count(cell, name, place, period == 0, is_last) for name, cell in cells.items()}
        _check(counts, _size(to_be_recaught), place, is_last)
        marked = _take(to_be_recaught, counts["m"])
        for catch in _catches(counts):
            old = marked if catch.includes_marked else []
            new = _Batch("", catch.age, catch.caught - _size(old))
            caught = deque(
                _Batch(batch.history.ljust(period, "0") + "1", batch.age, batch.size) for batch in [*old, new]
            )
            to_be_recaught += _take(caught, catch.caught_again)
            records += _take(caught, catch.released - catch.caught_again)
            records += [_Batch(lost.history, lost.age, -lost.size) for lost in caught if lost.size]
    return records


def _size(batches: Iterable[_Batch]) -> int:
    return sum(batch.size for batch in batches)


def two_age_data(
    histories: Sequence[str], freq: Sequence[float], marked_as: Iterable[str], **build_options: Any
) -> Data:
    """Records of animals marked as "young" (age 0) or "adult" (age 1)."""
    columns = pd.DataFrame({"marked_as": pd.Categorical(list(marked_as), categories=list(AGES))})
    data = build_data(histories, freq, columns, **build_options)
    if data.age is not None:
        return data
    return replace(data, age=data.columns["marked_as"].map(AGES).to_numpy(float))


def _layout(column_names: Iterable[object]) -> tuple[str, ...] | None:
    names = {str(name).strip() for name in column_names}
    return next((layout for layout in _LAYOUTS if names.issuperset(layout)), None)


def _number(cell: object) -> float:
    try:
        return float(str(cell))
    except ValueError:
        return math.nan


def _count(cell: object, name: str, place: str, is_first: bool, is_last: bool) -> int:
    text = str(cell).strip()
    may_be_blank = (is_first and name in _BLANK_IN_FIRST) or (is_last and name in _BLANK_IN_LAST)
    if may_be_blank and text.lower() in _BLANK:
        return 0
    value = _number(text)
    if not (0 <= value <= _LARGEST_COUNT and value.is_integer()) or _MAYBE_THOUSANDS.fullmatch(text):
        raise MrlikError(f'{place}: {name} is "{text}". Give a whole number of animals, in plain digits.')
    return int(value)


def _check(counts: Mapping[str, int], to_be_recaught: int, place: str, is_last: bool) -> None:
    def refuse(problem: str) -> MrlikError:
        return MrlikError(f"{place}: {problem}. Check these figures against their source.")

    known = counts["m"] + counts["z"]
    if known != to_be_recaught:
        raise refuse(
            f"m + z is {known}, but the periods before leave {to_be_recaught} marked animals still to be "
            "caught (z + r of the previous period)"
        )
    for part, whole in _PART_AND_WHOLE:
        if part in counts and whole in counts and counts[part] > counts[whole]:
            raise refuse(f"{part} = {counts[part]} is part of {whole} = {counts[whole]}, so cannot exceed it")
    for name, count in counts.items():
        if is_last and count and name.startswith(("r", "z")):
            raise refuse(f"{name} = {count}, but no animal can be caught after the last period")


def _catches(counts: Mapping[str, int]) -> list[_Catch]:
    if "n_young" in counts:
        return [
            _Catch(counts["n_adult"], counts["R_adult"], counts["r_adult"], includes_marked=True),
            _Catch(
                counts["n_young"], counts["R_young"], counts["r_young"], includes_marked=False, age="young"
            ),
        ]
    if "r_new" in counts:
        return [
            _Catch(counts["m"], counts["m"], counts["r_old"], includes_marked=True),
            _Catch(counts["u"], counts["u"], counts["r_new"], includes_marked=False),
        ]
    return [_Catch(counts["n"], counts["R"], counts["r"], includes_marked=True)]


def _take(pool: deque[_Batch], wanted: int) -> list[_Batch]:
    """Remove `wanted` animals from the front of `pool`."""
    taken = []
    while wanted:
        history, age, count = pool.popleft()
        if count > wanted:
            pool.appendleft(_Batch(history, age, count - wanted))
        if count:
            taken.append(_Batch(history, age, min(count, wanted)))
        wanted -= min(count, wanted)
    return taken


def _calendar(frame: pd.DataFrame, source: str) -> dict[str, Any]:
    """The start and intervals implied by a column of times, if there is a numeric one."""
    names = [str(name).lower() for name in frame.columns]
    for name in ("year", "time", "period"):
        if name not in names:
            continue
        times = np.array([_number(cell) for cell in frame.iloc[:, names.index(name)]])
        if not np.isfinite(times).all():
            continue
        gaps = np.diff(times)
        if (gaps <= 0).any():
            late = int(np.argmax(gaps <= 0)) + 1
            raise MrlikError(
                f"{source}, period {late + 1}: {name} {times[late]:g} follows {times[late - 1]:g}. "
                "Give one row per period, in order."
            )
        return {"start": times[0], "intervals": None if (gaps == 1).all() else gaps.tolist()}
    return {}
