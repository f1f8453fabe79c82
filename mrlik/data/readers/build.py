"""The checks that every reader's records pass on their way to becoming `Data`."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlik.data.encounters import DOT, SUMMARIES, Data
from mrlik.data.options import as_names, as_number, check_distinct, match_name
from mrlik.data.readers.time_tables import with_time_covariates
from mrlik.data.readers.timing import ages_at_marking, occasion_intervals
from mrlik.data.sites import LEFT_OUT, Undetected
from mrlik.data.tables.cell import place, shown
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.numbers import FIRST_INEXACT
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.limits import check_limit

COUNT_DECIMALS = 9
"""Counts may be fractional, so their sums are compared after rounding."""
_MOST_ANIMALS = FIRST_INEXACT
"""In one record. A float could not count them one by one."""
_USUAL_WIDTH = {point: point - 0xFEE0 for point in range(0xFF01, 0xFF5F)}
"""From Unicode's full-width forms to ASCII."""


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
    time_covariates: object = None,
    summary: str | None = None,
    paired: bool = False,
    source: str = "the data",
    lines: Sequence[int] | np.ndarray | None = None,
    files: Sequence[str] = (),
    faults: Mapping[str, str] | None = None,
    kind: str = "animals",
) -> Data:
    """Validate records. A negative `freq` marks a loss on capture.

    The options are those of `read` and the fields of `Data`. Records that have no animals are left out.
    Those of animals with no encounter are set aside, in case they are sites.
    """
    if not isinstance(histories, TextColumn):
        histories = TextColumn.of_values(np.asarray(histories, object))
    histories = in_usual_width(histories)
    size = len(histories.index)
    _check_rows(size, {"freq": freq, "columns": columns, "lines": lines}, source)
    if summary is not None:
        check_choice("summary", summary, SUMMARIES)
    all_lines = None if lines is None else np.array(lines)
    counts = _counts(freq, size, source, all_lines)
    events, codes = _events(histories, counts != 0, source, all_lines)
    seen = (events > 0).any(axis=1) | (kind != "animals")
    codes = codes or ("1",)  # no site may have had a detection, and no nest a failure
    kept = seen & (counts != 0)
    if not kept.any():
        raise MrlikError(f"{source} holds no animals: every record has a count of 0 or no encounter.")
    unseen = np.flatnonzero(~seen & (counts != 0))
    notes = _unseen_notes(unseen, counts, all_lines)

    frame = pd.DataFrame(index=range(size)) if columns is None else columns.reset_index(drop=True)
    group_names = [match_name(g, frame.columns, "groups", source) for g in as_names(groups, "groups", source)]
    check_distinct(group_names, "groups", source)
    frame = _typed(frame, group_names)
    _check_groups_are_known(frame, group_names, kept, source, all_lines)
    undetected = None
    if unseen.size:
        position = (np.cumsum(counts != 0) - 1)[unseen]
        their_lines = None if all_lines is None else all_lines[unseen]
        undetected = Undetected(events[unseen], counts[unseen], frame.iloc[unseen], their_lines, position)
    if not kept.all():
        events, counts, frame = events[kept], counts[kept], frame[kept].reset_index(drop=True)
    kept_lines = None if all_lines is None else all_lines[kept]
    data = Data(
        events=events,
        codes=codes,
        freq=np.abs(counts),
        lost=counts < 0,
        columns=frame,
        groups=tuple(group_names),
        intervals=occasion_intervals(
            intervals, periods, events.shape[1], _may_be_pairs(events, codes), source
        ),
        start=as_number(start, "start", source),
        age=ages_at_marking(age, frame, source, kept_lines),
        summary=summary,
        source=source,
        lines=kept_lines,
        files=tuple(files),
        notes=tuple(notes),
        paired=paired,
        faults=faults or {},
        kind=kind,
        undetected=undetected,
    )
    if group_names:
        check_limit("groups", data.group.max() + 1, source)
    return with_time_covariates(_with_note_on_losses(data, events), time_covariates)


def in_usual_width(codes: TextColumn) -> TextColumn:
    """A full-width 0, as East Asian keyboards type it, would otherwise be the code of an encounter."""
    if "".join(codes.texts).isascii():
        return codes
    return codes.rewritten(text.translate(_USUAL_WIDTH) for text in codes.texts)


def with_notes(data: Data, notes: Sequence[str]) -> Data:
    """With a reader's own notes before those of `build_data`."""
    return replace(data, notes=(*notes, *data.notes)) if notes else data


def check_size(records: int, occasions: int, source: str) -> None:
    check_limit("occasions", occasions, source)
    check_limit("records", records, source)
    check_limit("records x occasions", records * occasions, source)


def join_letters(letters: np.ndarray) -> np.ndarray:
    """Histories from a [record, occasion] array of single characters."""
    return np.ascontiguousarray(letters, "U1").view(f"U{letters.shape[1]}").ravel()


def _check_rows(size: int, parts: Mapping[str, Sized | None], source: str) -> None:
    if not size:
        raise MrlikError(f"{source} has no records.")
    for name, part in parts.items():
        if part is not None and len(part) != size:
            raise MrlikError(f"{source}: there are {size} histories, but {name} has {len(part)} rows.")


def _unseen_notes(unseen: np.ndarray, counts: np.ndarray, lines: np.ndarray | None) -> list[str]:
    """`unseen` are the records that have animals but no encounter."""
    if not len(unseen):
        return []
    where = f"record {listing(unseen + 1)}" if lines is None else f"line {listing(np.unique(lines[unseen]))}"
    animals = np.abs(counts[unseen]).sum()
    return [f"{LEFT_OUT} ({where}; {animals:,.10g} in all)."]


def _may_be_pairs(events: np.ndarray, codes: tuple[str, ...]) -> bool:
    """Whether every second column holds no more than a death, 1, or a sighting, 2."""
    others = [number for number, code in enumerate(codes, 1) if code not in "12"]
    return not (others and np.isin(events[:, 1::2], others).any())


def _check_groups_are_known(
    frame: pd.DataFrame, groups: Sequence[str], kept: np.ndarray, source: str, lines: np.ndarray | None
) -> None:
    for name in groups:
        missing = frame[name].isna().to_numpy() & kept
        if missing.any():
            where = place(source, lines, int(np.argmax(missing)))
            raise MrlikError(
                f"{where}: the group {name} is missing. Give every animal a group, or remove the row."
            )


def _with_note_on_losses(data: Data, written: np.ndarray) -> Data:
    """`Data` replaces the events that were `written` after a loss, and the user is told where."""
    if data.events is written:
        return data
    changed = np.flatnonzero((data.events != written).any(axis=1))
    if not len(changed):
        return data
    note = (
        f"{data.place_of(changed)}: what follows a loss on capture is not data. Those occasions count as "
        "sampled, unless every other animal of the group has a dot there."
    )
    return replace(data, notes=(*data.notes, note))


def _counts(
    freq: Sequence[float] | np.ndarray | None, size: int, source: str, lines: np.ndarray | None
) -> np.ndarray:
    try:
        counts = np.ones(size) if freq is None else np.array(freq, float).reshape(size)
    except (TypeError, ValueError):
        raise MrlikError(f"{source}: freq must hold a number for each history.") from None
    bad = np.isnan(counts) | (np.abs(counts) >= _MOST_ANIMALS)
    if bad.any():
        record = int(np.argmax(bad))
        raise MrlikError(f"{place(source, lines, record)}: {counts[record]:g} is not a number of animals.")
    return counts


def _events(
    histories: TextColumn, counted: np.ndarray, source: str, lines: np.ndarray | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The [record, occasion] events, and the codes that occur in the `counted` records."""
    width = _common_length(histories, source, lines)
    check_size(len(histories.index), width, source)
    # [distinct history, occasion]: Unicode code points
    letters = np.array(histories.texts, f"U{width}").view(np.uint32).reshape(-1, width)
    for point in _points(letters, histories.index):
        if not (chr(point).isalnum() or chr(point) == "."):
            remedy = "Use one letter or digit for each occasion, 0 for not seen and a dot for not sampled."
            holds_it = histories.by_row((letters == point).any(axis=1))
            raise _refuse(histories, holds_it, f"holds {shown(chr(point))}. {remedy}", source, lines)
    points = [point for point in _points(letters, histories.index[counted]) if chr(point) not in "0."]
    check_limit("states", len(points), source)
    event_of_point = np.zeros(max(letters.max(), ord(".")) + 1, np.int8)
    event_of_point[ord(".")] = DOT
    event_of_point[points] = np.arange(1, len(points) + 1)
    return histories.by_row(event_of_point[letters]), tuple(map(chr, points))


def _common_length(histories: TextColumn, source: str, lines: np.ndarray | None) -> int:
    """Where lengths differ, the commonest is taken to be right, and the first other one is refused."""
    lengths = histories.lengths
    if (lengths == 0).any():
        raise _refuse(histories, lengths == 0, "is missing. Fill it in, or remove the row.", source, lines)
    check_limit("occasions", lengths.max(), source)
    width = int(lengths[np.argmax(np.bincount(lengths)[lengths])])
    odd = lengths != width
    if odd.any():
        others = int((~odd).sum())
        usual = "the other record has" if others == 1 else f"{others:,} other records have"
        raise _refuse(histories, odd, f"has {lengths[odd][0]} occasions; {usual} {width}.", source, lines)
    return width


def _refuse(
    histories: TextColumn, bad: np.ndarray, complaint: str, source: str, lines: np.ndarray | None
) -> MrlikError:
    record = int(np.argmax(bad))
    return MrlikError(f"{place(source, lines, record)}: history {shown(histories[record])} {complaint}")


def _points(letters: np.ndarray, rows: np.ndarray) -> list[int]:
    """The code points that occur in some rows of `letters`."""
    used = np.zeros(len(letters), bool)
    used[rows] = True
    occurs = np.zeros(letters.max() + 1, bool)
    occurs[letters[used]] = True
    return np.flatnonzero(occurs).tolist()


def _typed(frame: pd.DataFrame, groups: Sequence[str]) -> pd.DataFrame:
    """Every column as floats, or as categories whose levels are text."""
    typed = {}
    for name, column in frame.items():
        if column.dtype.kind in "fiub" and name not in groups:
            typed[name] = column.to_numpy(float, na_value=np.nan)
        else:
            typed[name] = TextColumn.of_values(column).categories()
    return pd.DataFrame(typed, index=frame.index)
