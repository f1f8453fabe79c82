"""Jolly-Seber summary statistics, held as histories that have exactly those statistics."""

import math
import re
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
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


class TotalsByMark(Data):
    """Totals that count later recaptures separately for newly and previously marked animals."""


class _Catch(NamedTuple):
    """Animals of one kind caught in one period."""

    caught: int
    released: int
    again: int
    takes_marked: bool
    age: str = "adult"


_Batch = tuple[str, str, int]
"""A history so far, the age at marking, and a number of animals."""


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

    records: list[_Batch] = []
    awaited: deque[_Batch] = deque()
    for period, cells in enumerate(frame[list(layout)].to_dict("records")):
        place, last = f"{source}, period {period + 1}", period == len(frame) - 1
        counts = {name: _count(cell, name, place, period == 0, last) for name, cell in cells.items()}
        _check(counts, sum(count for *_, count in awaited), place, last)
        marked = deque(_take(awaited, counts["m"]))
        for catch in _catches(counts):
            pool = marked if catch.takes_marked else deque()
            pool.append(("", catch.age, catch.caught - sum(count for *_, count in pool)))
            caught = deque((history.ljust(period, "0") + "1", age, n) for history, age, n in pool)
            awaited += _take(caught, catch.again)
            records += _take(caught, catch.released - catch.again)
            records += [(history, age, -n) for history, age, n in caught if n]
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
        return TotalsByMark(**{name: getattr(data, name) for name in data.__dataclass_fields__})
    return data


def two_age_data(histories: Any, freq: Any, marked_as: Iterable[str], **build_options: Any) -> Data:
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


def _count(cell: object, name: str, place: str, first: bool, last: bool) -> int:
    """A cell's count. Published tables leave blank those that the first and last periods cannot have."""
    text = str(cell).strip()
    undefined = {"z"} if first or last else set()
    undefined |= {"m", "r_old"} if first else set()
    undefined |= {"r", "r_new", "r_old", "r_adult", "r_young", "R", "R_adult", "R_young"} if last else set()
    if text.lower() in _BLANK and name in undefined:
        return 0
    value = _number(text)
    if not (0 <= value <= _LARGEST_COUNT and value.is_integer()) or re.fullmatch(r"[1-9]\d{0,2}\.000", text):
        raise MrlikError(f'{place}: {name} is "{text}". Give a whole number of animals, in plain digits.')
    return int(value)


def _check(counts: Mapping[str, int], awaited: int, place: str, last: bool) -> None:
    def refuse(problem: str) -> MrlikError:
        return MrlikError(f"{place}: {problem}. Check these figures against their source.")

    known = counts["m"] + counts["z"]
    if known != awaited:
        raise refuse(
            f"m + z is {known}, but the periods before leave {awaited} marked animals still to be caught "
            "(z + r of the previous period)"
        )
    pairs = [("r_new", "u"), ("r_old", "m"), ("m", "n"), ("m", "n_adult")]
    pairs += [(a + age, b + age) for age in ("", "_adult", "_young") for a, b in ("Rn", "rR")]
    for part, whole in pairs:
        if part in counts and whole in counts and counts[part] > counts[whole]:
            raise refuse(f"{part} = {counts[part]} is part of {whole} = {counts[whole]}, so cannot exceed it")
    for name, count in counts.items():
        if last and count and name[0] in "rz":
            raise refuse(f"{name} = {count}, but no animal can be caught after the last period")


def _catches(c: Mapping[str, int]) -> list[_Catch]:
    if "n_young" in c:
        adults = _Catch(c["n_adult"], c["R_adult"], c["r_adult"], True)
        return [adults, _Catch(c["n_young"], c["R_young"], c["r_young"], False, "young")]
    if "r_new" in c:
        return [_Catch(c["m"], c["m"], c["r_old"], True), _Catch(c["u"], c["u"], c["r_new"], False)]
    return [_Catch(c["n"], c["R"], c["r"], True)]


def _take(pool: deque[_Batch], wanted: int) -> list[_Batch]:
    """Remove `wanted` animals from the front of `pool`."""
    taken = []
    while wanted:
        history, age, count = pool.popleft()
        if count > wanted:
            pool.appendleft((history, age, count - wanted))
        if count:
            taken.append((history, age, min(count, wanted)))
        wanted -= min(count, wanted)
    return taken


def _calendar(frame: pd.DataFrame, source: str) -> dict[str, Any]:
    """The start and intervals implied by a column of times, if there is a numeric one."""
    names = [str(name).lower() for name in frame.columns]
    for name in (name for name in ("year", "time", "period") if name in names):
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
