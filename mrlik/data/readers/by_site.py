"""From the rows of a table of visits to each site's covariates: one value, or numbered columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import find_name
from mrlik.data.readers.visit_schedule import Visits
from mrlik.data.tables.cell import shown
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError

_OF_FORMULAS = ("time", "Time", "session", "age", "Age", "group")
"""Names to which a formula gives a meaning of its own."""
_FEW_SITES = 0.05
"""A column that varies at one site, or at no more than this share of them, may hold slips."""


@dataclass(frozen=True)
class SiteColumns:
    columns: pd.DataFrame
    series: dict[str, list[str]]
    """For each of the table's columns that varies within a site, its column for each occasion."""
    notes: list[str]
    subjects_of_notes: dict[str, list[str]]

    def names_of(self, name: str) -> list[str]:
        return self.series.get(name, [name])


def by_site(
    table: Table, by_row: pd.DataFrame, visits: Visits, was_made: np.ndarray, groups: Sequence[str]
) -> SiteColumns:
    """Each column at the coarsest level on which it is constant. `was_made` is false for a missed visit."""
    columns: list[pd.Series] = []
    series, notes, subjects = {}, list[str](), dict[str, list[str]]()
    for name, column in by_row.items():
        unit, slot_of_occasion = _level(column, visits)
        if unit != "site" and name in groups:
            raise _group_changes(table, name, column, visits)
        size = slot_of_occasion[-1] + 1
        cell = visits.site * size + slot_of_occasion[visits.occasion]
        values = column.groupby(cell).first().reindex(range(visits.n_sites * size))
        names = [name] if unit == "site" else [f"{name}{slot + 1}" for slot in range(size)]
        columns += [pd.Series(values.array[slot::size], name=own) for slot, own in enumerate(names)]
        if unit != "site":
            series[name] = [names[slot] for slot in slot_of_occasion]
            if name in _OF_FORMULAS:
                notes.append(f"In a formula {name} does not mean the column {name}. To use that, rename it.")
        doubts = [] if unit == "site" else _notes_on_slips(table, column, visits)
        is_filled = column.isna().to_numpy() & values.notna().to_numpy()[cell] & was_made
        if is_filled.any() and name not in groups:
            within = "site" if unit == "site" else "site and season"
            doubts.append(f"{name} has one value for each {within}, which was taken for its empty cells too.")
        notes += doubts
        subjects |= dict.fromkeys(doubts, names)
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(visits.n_sites))
    _check_names_are_free(frame, series, table.source)
    return SiteColumns(frame, series, notes, subjects)


def _level(column: pd.Series, visits: Visits) -> tuple[str, np.ndarray]:
    """What has one value each, and which of a site's values each occasion reads."""
    if column.groupby(visits.site).nunique().max() <= 1:
        return "site", np.zeros(visits.n_occasions, int)
    if column.groupby([visits.site, visits.season]).nunique().max() <= 1:
        return "season", np.repeat(np.arange(len(visits.sizes)), visits.sizes)
    return "visit", np.arange(visits.n_occasions)


def _changes(column: pd.Series, visits: Visits) -> tuple[np.ndarray, pd.Series]:
    """The rows that differ from the first value of their site, and that value for every row."""
    first = column.groupby(visits.site).transform("first")
    return np.flatnonzero(column.notna() & (column != first)), first


def _notes_on_slips(table: Table, column: pd.Series, visits: Visits) -> list[str]:
    """One "Oak" for "oak" makes a covariate of sites into one of visits."""
    rows, _ = _changes(column, visits)
    n_changing = len(np.unique(visits.site[rows]))
    if n_changing == visits.n_sites or n_changing > max(1, _FEW_SITES * visits.n_sites):
        return []
    return [
        f"{table.place(int(rows[0]))}: {column.name} differs from an earlier row of the site. It is taken to "
        f"change over time, though it does so at only {n_changing} site(s). If that is a slip, correct it."
    ]


def _group_changes(table: Table, name: str, column: pd.Series, visits: Visits) -> MrlikError:
    rows, first = _changes(column, visits)
    row = int(rows[0])
    return MrlikError(
        f"{table.place(row)}: {name} is {shown(column[row])}, but an earlier row gives the site "
        f"{shown(table.text(visits.sites)[row])} {shown(first[row])}. A group cannot change. Correct it, or "
        "leave it out of `groups`: a formula can still use it."
    )


def _check_names_are_free(frame: pd.DataFrame, series: dict[str, list[str]], source: str) -> None:
    """Of date and date2, the second would otherwise mean the date of visit 2."""
    repeated = set(frame.columns[frame.columns.duplicated()])
    for name, names in series.items():
        if find_name(name, frame.columns) or not repeated.isdisjoint(names):
            raise _confused(name, names, source)


def check_placed(data: Data, made: SiteColumns) -> None:
    """Each name must lead a formula to the columns that were made for it."""
    for name, names in made.series.items():
        series = data.series(name)
        if series is None or series.refusal or [own[0] for own in series.columns] != names:
            raise _confused(name, names, data.source)


def _confused(name: str, names: list[str], source: str) -> MrlikError:
    return MrlikError(
        f"{source}: {name} varies within a site and becomes {names[0]} to {names[-1]}, which could be "
        "confused with another column. Rename the one that ends in a digit, or leave it out of `covariates`."
    )
