"""The checks that every reader's nests pass on their way to becoming `Data`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data import nests
from mrlik.data.encounters import Data
from mrlik.data.readers.build import build_data, check_size, join_letters, with_notes
from mrlik.data.readers.nest_weather import Calendar, with_weather
from mrlik.data.series import stems
from mrlik.data.tables.cell import shown
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing
from mrlik.limits import LIMITS, check_limit

_ID_COLUMNS = ("nest", "nestid", "nestno", "nestnumber", "id")
_NOT_FOR_NESTS = {
    "intervals": "each occasion is one day",
    "periods": "each occasion is one day",
    "age": "their age comes from a column AgeFound or AgeDay1",
}


@dataclass(frozen=True)
class Written:
    """The nests as the user wrote them, for messages."""

    table: Table
    names: Sequence[str] = nests.HEADINGS
    """Its columns for the three days and the fate."""

    def cell(self, field: int, row: int) -> str:
        text = self.table.text(self.names[field])[row]
        return f"{self.names[field]} is {shown(text) if text else 'empty'}"

    def place(self, row: int) -> str:
        ids = id_column(self.table.names)
        label = self.table.text(ids).as_labels()[row] if ids else ""
        return f"{self.table.place(row)} (nest {shown(label)})" if label else self.table.place(row)

    def check(self, bad: np.ndarray, field: int, complaint: str) -> None:
        """Refuse the first `bad` nest. `field` is a position in `names`."""
        if bad.any():
            row = int(np.argmax(bad))
            raise MrlikError(f"{self.place(row)}: {self.cell(field, row)}, {complaint}")

    def check_order(self, days: Sequence[np.ndarray]) -> None:
        faults = {
            (0, 2): "A nest cannot be checked before it is found.",
            (0, 1): "A nest is present on the day that it is found.",
            (1, 2): "The day on which a nest was last present is a check too.",
        }
        for (earlier, later), reason in faults.items():
            if (bad := days[later] < days[earlier]).any():
                other = self.cell(earlier, int(np.argmax(bad)))
                self.check(bad, later, f"but {other}. {reason} Correct it, or leave the nest out.")


def id_column(names: Iterable[str]) -> str | None:
    found = {nests.plain(name): name for name in names}
    return next((found[name] for name in _ID_COLUMNS if name in found), None)


def nests_to_data(
    checks: nests.Checks,
    n_days: int | None,
    freq: Sequence[float] | np.ndarray | None,
    columns: pd.DataFrame | None,
    *,
    source: str,
    written: Written | None = None,
    calendar: Calendar | None = None,
    time_covariates: object = None,
    **build_options: Any,
) -> Data:
    """`checks` may hold any numbers as yet. By default the season ends with the last check."""
    for option, reason in _NOT_FOR_NESTS.items():
        if build_options.get(option) is not None:
            raise MrlikError(
                f"{source} holds nests, to which `{option}` does not apply: {reason}. Remove it."
            )
    written = written or _as_written(checks, columns, source, build_options.get("lines"))
    n_days = _checked_days(checks, n_days, written)
    counts = np.ones(len(checks.found)) if freq is None else np.asarray(freq, float)
    _check_counts(counts, written)
    fate = np.asarray(checks.failed, float)
    written.check(~(fate >= 0), 3, "but must be 1 for a nest that failed, and 0 for one that did not.")
    found, last_active, last_checked = np.array(checks[:3], int)
    checks = nests.Checks(found, last_active, last_checked, failed=fate > 0)
    check_size(len(counts), n_days, source)
    letters = np.array(["0", *nests.CODES, "."])[checks.events(n_days)]
    data = build_data(join_letters(letters), counts, columns, kind="nests", source=source, **build_options)
    data = _with_ages(data, is_dated=calendar is not None)
    notes = _notes_on_fates(checks, fate, counts > 0, written)
    return with_notes(with_weather(data, time_covariates, calendar), notes)


def _as_written(
    checks: nests.Checks, columns: pd.DataFrame | None, source: str, lines: np.ndarray | None
) -> Written:
    values = [*(np.asarray(days, float) + 1 for days in checks[:3]), np.asarray(checks.failed, float)]
    cells: dict[str, TextColumn | np.ndarray] = dict(zip(nests.HEADINGS, values, strict=True))
    if columns is not None and (ids := id_column(columns)):
        cells[ids] = TextColumn.of_values(columns[ids])
    return Written(Table(cells, source, lines))


def _checked_days(checks: nests.Checks, n_days: int | None, written: Written) -> int:
    """The number of days in the season."""
    source, most = written.table.source, LIMITS["occasions"]
    check_limit("occasions", n_days or 0, source)
    days = [np.asarray(own, float) + 1 for own in checks[:3]]
    for field, own in enumerate(days):
        complaint = "but must be a whole day of the season, from 1, or else all must be dates with a year."
        written.check(~(own >= 1) | (own % 1 != 0), field, complaint)
    written.check_order(days)
    written.check(days[2] > most, 2, f"past mrlik's limit of {most:,} days in a season. Is it a slip?")
    if n_days is not None:
        written.check(
            days[2] > n_days, 2, f"after the {n_days} days of the season. Correct it, or `occasions`."
        )
    n_days = n_days or int(days[2].max())
    if n_days < 2:
        raise MrlikError(f"{source}: no nest was checked after day 1, so nothing is known of survival.")
    return n_days


def _check_counts(counts: np.ndarray, written: Written) -> None:
    if (bad := ~(counts >= 0)).any():
        row = int(np.argmax(bad))
        count = "missing" if np.isnan(counts[row]) else f"{counts[row]:g}"
        raise MrlikError(f"{written.place(row)}: the count is {count}, but must be 0 or more nests.")
    if not counts.any():
        raise MrlikError(f"{written.table.source} holds no nests: every record has a count of 0.")


def _notes_on_fates(
    checks: nests.Checks, fate: np.ndarray, counted: np.ndarray, written: Written
) -> list[str]:
    notes = []
    if (others := np.setdiff1d(fate[counted], (0, 1))).size:
        notes.append(f"A fate of {listing(f'{value:g}' for value in others)} was taken as a failure, like 1.")
    cut = np.flatnonzero(counted & ~checks.failed & (checks.last_checked > checks.last_active))
    if cut.size:
        notes.append(
            f"{len(cut):,} record(s) of nests that did not fail have a check after the last day present, and "
            f"are followed only to that day. The first is at {written.place(int(cut[0]))}."
        )
    return notes


def _with_ages(data: Data, is_dated: bool) -> Data:
    """With a column of the nests' ages for each day but the last, if they have an age and no such columns."""
    sources = nests.age_sources(data.columns)
    if not sources or nests.AGE.casefold() in stems(data.columns):
        return data
    data.check_sound(sources)
    for name in data.columns:
        if name.casefold() == nests.AGE.casefold():
            raise MrlikError(
                f"{data.source}: {nests.AGE} is the age that changes by day, which {sources[0]} gives, but "
                f"there is a column {name} too. Rename it, or leave it out of `covariates`."
            )
    ages = nests.ages_on_day_one(data.columns, data.events)
    if not ages:
        return with_notes(data, [f"{sources[0]} is not read as numbers, so it gives no {nests.AGE}."])
    name, *others = ages
    notes = []
    if others and (differ := np.flatnonzero(np.abs(ages[name] - ages[others[0]]) > nests.SAME_AGE)).size:
        problem = f"{data.place_of(differ)}: {name} is not {others[0]} - FirstFound + 1"
        if is_dated:
            raise MrlikError(f"{problem}, since the dates decide which day is 1. Remove {name}.")
        notes.append(f"{problem}. {nests.AGE} follows {name}.")
    elif is_dated and not others and nests.is_age_on_day_one(name):
        notes.append(f"{name} is taken as the age on the date that is day 1. If it is not, give AgeFound.")
    columns = pd.concat([data.columns, nests.age_table(ages[name], data.n_occasions)], axis=1)
    return replace(data, columns=columns, notes=(*data.notes, *notes))
