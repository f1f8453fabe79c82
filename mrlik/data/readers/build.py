"""The checks that every reader's records pass on their way to becoming `Data`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import DOT, SUMMARIES, Data
from mrlik.data.options import as_names, as_number, check_distinct, match_name
from mrlik.data.readers.time_tables import with_time_covariates
from mrlik.data.readers.timing import ages_at_marking, occasion_intervals
from mrlik.data.tables.column import TextColumn, place, shown
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.limits import check_limit

_MOST_ANIMALS = 1e15


def build_data(
    histories: Sequence[str] | np.ndarray | TextColumn,
    freq: Sequence[float] | np.ndarray | None = None,
    columns: pd.DataFrame | None = None,
    *,
    groups: Sequence[str] = (),
    intervals: Sequence[float] | None = None,
    periods: Sequence[int] | None = None,
    start: float = 1.0,
    age: str | float | Mapping[str, Mapping[str, float]] | None = None,
    time_covariates: Any = None,
    summary: str | None = None,
    paired: bool = False,
    source: str = "the data",
    lines: Sequence[int] | np.ndarray | None = None,
    files: Sequence[str] = (),
) -> Data:
    """Validate records. A negative `freq` marks a loss on capture."""
    cells = (
        histories
        if isinstance(histories, TextColumn)
        else TextColumn.of_values(np.asarray(histories, object))
    )
    size = len(cells.index)
    if not size:
        raise MrlikError(f"{source} has no records.")
    for what, given in {"freq": freq, "columns": columns, "lines": lines}.items():
        if given is not None and len(given) != size:
            raise MrlikError(f"{source}: there are {size} histories, but {what} has {len(given)} rows.")
    if summary is not None:
        check_choice("summary", summary, SUMMARIES)
    line = None if lines is None else np.array(lines)
    counts = _counts(freq, size, source, line)
    events, codes = _events(cells, counts != 0, source, line)
    seen = (events > 0).any(axis=1)
    kept = seen & (counts != 0)
    if not kept.any():
        raise MrlikError(f"{source} holds no animals: every record has a count of 0 or no encounter.")
    notes = []
    if len(unseen := np.flatnonzero(~seen & (counts != 0))):
        where = (
            f"record {listing(unseen + 1)}" if line is None else f"line {listing(np.unique(line[unseen]))}"
        )
        animals = np.abs(counts[unseen]).sum()
        notes.append(f"Histories with no encounter were left out ({where}; {animals:,.10g} in all).")

    frame = pd.DataFrame(index=range(size)) if columns is None else columns.reset_index(drop=True)
    group_names = [match_name(g, frame.columns, "groups", source) for g in as_names(groups, "groups", source)]
    check_distinct(group_names, "groups", source)
    frame = _typed(frame, group_names)
    numbers = line
    if not kept.all():
        events, counts, frame = events[kept], counts[kept], frame[kept].reset_index(drop=True)
        numbers = None if line is None else line[kept]
    for name in group_names:
        if (missing := frame[name].isna().to_numpy()).any():
            where = place(source, line, int(np.flatnonzero(kept)[np.argmax(missing)]))
            raise MrlikError(
                f"{where}: the group {name} is missing. Give every animal a group, or remove the row."
            )
    data = Data(
        events=events,
        codes=codes,
        freq=np.abs(counts),
        lost=counts < 0,
        columns=frame,
        groups=tuple(group_names),
        intervals=occasion_intervals(intervals, periods, events.shape[1], codes == ("1",), source),
        start=as_number(start, "start", source),
        age=ages_at_marking(age, frame, source, numbers),
        summary=summary,
        source=source,
        lines=numbers,
        files=tuple(files),
        notes=tuple(notes),
        paired=paired,
    )
    if group_names:
        check_limit("groups", data.group.max() + 1, source)
    if data.events is not events and (changed := np.flatnonzero((data.events != events).any(axis=1))).size:
        note = (
            f"{data.place_of(changed)}: what follows a loss on capture is not data. Those occasions count as "
            "sampled, unless every other animal of the group has a dot there."
        )
        data = replace(data, notes=(*data.notes, note))
    return with_time_covariates(data, time_covariates)


def with_notes(data: Data, notes: Sequence[str]) -> Data:
    return replace(data, notes=(*notes, *data.notes)) if notes else data


def check_size(records: int, occasions: int, source: str) -> None:
    check_limit("occasions", occasions, source)
    check_limit("records", records, source)
    check_limit("records x occasions", records * occasions, source)


def join_letters(letters: np.ndarray) -> np.ndarray:
    """Histories from a [record, occasion] array of single characters."""
    return np.ascontiguousarray(letters, "U1").view(f"U{letters.shape[1]}").ravel()


def _counts(freq: Any, size: int, source: str, lines: np.ndarray | None) -> np.ndarray:
    try:
        counts = np.ones(size) if freq is None else np.array(freq, float).reshape(size)
    except (TypeError, ValueError):
        raise MrlikError(f"{source}: freq must hold a number for each history.") from None
    if (bad := ~(np.abs(counts) < _MOST_ANIMALS)).any():
        record = int(np.argmax(bad))
        raise MrlikError(f"{place(source, lines, record)}: {counts[record]:g} is not a number of animals.")
    return counts


def _events(
    cells: TextColumn, counted: np.ndarray, source: str, lines: np.ndarray | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The [record, occasion] events, and the codes that occur in the `counted` records."""

    def refuse(bad: np.ndarray, complaint: str) -> None:
        if bad.any():
            record = int(np.argmax(bad))
            raise MrlikError(f"{place(source, lines, record)}: history {shown(cells[record])} {complaint}")

    lengths = cells.each(np.fromiter(map(len, cells.texts), np.int32, len(cells.texts)))
    refuse(lengths == 0, "is missing. Fill it in, or remove the row.")
    check_limit("occasions", lengths.max(), source)
    width = int(lengths[np.argmax(np.bincount(lengths)[lengths])])
    if (odd := lengths != width).any():
        others = int((~odd).sum())
        usual = "the other record has" if others == 1 else f"{others:,} other records have"
        refuse(odd, f"has {lengths[odd][0]} occasions; {usual} {width}.")
    check_size(len(lengths), width, source)

    letters = np.array(cells.texts, f"U{width}").view(np.uint32).reshape(-1, width)
    for point in _points(letters, cells.index):
        if not (chr(point).isalnum() or chr(point) == "."):
            remedy = "Use one letter or digit for each occasion, 0 for not seen and a dot for not sampled."
            refuse(cells.each((letters == point).any(axis=1)), f"holds {shown(chr(point))}. {remedy}")
    points = [point for point in _points(letters, cells.index[counted]) if chr(point) not in "0."]
    check_limit("states", len(points), source)
    event = np.zeros(max(letters.max(), ord(".")) + 1, np.int8)
    event[ord(".")] = DOT
    event[points] = np.arange(1, len(points) + 1)
    return event[letters][cells.index], tuple(map(chr, points))


def _points(letters: np.ndarray, rows: np.ndarray) -> list[int]:
    """The code points that occur in some rows of `letters`."""
    used, occurs = np.zeros(len(letters), bool), np.zeros(letters.max() + 1, bool)
    used[rows] = True
    occurs[letters[used]] = True
    return np.flatnonzero(occurs).tolist()


def _typed(frame: pd.DataFrame, groups: Sequence[str]) -> pd.DataFrame:
    """Every column as floats, or as categories whose levels are text."""
    typed = {
        name: column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "fiub" and name not in groups
        else TextColumn.of_values(column).categories()
        for name, column in frame.items()
    }
    return pd.DataFrame(typed, index=frame.index)
