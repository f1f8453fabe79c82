"""Sorting the rows of a table of visits into sites, seasons and occasions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.options import is_list, refuse
from mrlik.data.readers.schedule import by_label, by_occasion_column
from mrlik.data.rows import distinct_rows
from mrlik.data.tables.cell import shown
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing


@dataclass(frozen=True)
class Visits:
    """Where each row belongs. All count from 0, and sites as they first appear."""

    site: np.ndarray
    season: np.ndarray
    occasion: np.ndarray
    sizes: np.ndarray
    """[season]: its number of occasions."""
    sites: str
    """The column that names them."""
    options: dict[str, Any]
    """The periods, intervals and start that the table implies."""
    notes: list[str]
    notes_on_intervals: list[str]

    @property
    def n_sites(self) -> int:
        return int(self.site.max()) + 1

    @property
    def n_occasions(self) -> int:
        return int(self.sizes.sum())

    @property
    def first_row(self) -> np.ndarray:
        """[site]."""
        return np.unique(self.site, return_index=True)[1]


def place_visits(
    table: Table, roles: dict[str, str], days: np.ndarray | None, occasions: object, periods: object
) -> Visits:
    """`days` are the rows' dates, if those number the visits. The others are options of `read`."""
    names = table.text(roles["site"]).as_labels()
    table.check(names.missing, roles["site"], "but each visit needs its site.")
    site = pd.factorize(names.index)[0]
    season, times = _seasons(table, roles.get("season"), periods)
    if "visit" in roles:
        bins = by_occasion_column(table, roles["visit"], occasions)
        _check_no_repeats(table, roles, [site, season, bins.time])
        if bins.listed is None:
            visit, sizes, notes = _by_number(bins.time, season, len(times))
        else:
            visit, sizes, notes = bins.time, np.full(len(times), bins.listed), []
    else:
        if occasions is not None:
            raise MrlikError(
                f"{table.source}: dates order its visits, so `occasions` does not apply. Remove it."
            )
        order = table.numbers(roles["date"]) if days is None else days.astype(int)
        _check_no_repeats(table, roles, [site, season, order])
        visit = pd.Series(order).groupby([site, season]).rank().to_numpy(int) - 1
        sizes, notes = _sizes(visit, season, len(times)), []
    occasion = (np.cumsum(sizes) - sizes)[season] + visit
    options, notes_on_intervals = _timing(times, sizes)
    if len(sizes) > 1 and sizes.max() == 1:
        notes.append("No season has more than one visit, so models take the seasons as visits of one season.")
    if "season" not in roles and periods is not None:
        options["periods"] = periods
    return Visits(site, season, occasion, sizes, roles["site"], options, notes, notes_on_intervals)


def _seasons(table: Table, name: str | None, periods: object) -> tuple[np.ndarray, np.ndarray]:
    """Each row's season, and the time of each season."""
    if name is None:
        return np.zeros(len(table), int), np.ones(1)
    if periods is not None:
        if not is_list(periods) or not len(periods):
            raise refuse(table.source, "periods", f"a list of the values of {name}, in order", periods)
        return by_label(table, name, periods, "periods").time, np.arange(1.0, len(periods) + 1)
    if len(np.unique(table.text(name).index)) == 1:
        return np.zeros(len(table), int), np.ones(1)
    try:
        times, season = np.unique(table.numbers(name), return_inverse=True)
    except MrlikError as error:
        raise MrlikError(f"{error} If seasons have names, list them in order in `periods`.") from None
    return season, times


def _sizes(visit: np.ndarray, season: np.ndarray, n_seasons: int) -> np.ndarray:
    sizes = np.ones(n_seasons, int)  # a listed season in which no site was visited is one dot
    np.maximum.at(sizes, season, visit + 1)
    return sizes


def _by_number(
    numbers: np.ndarray, season: np.ndarray, n_seasons: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each row's visit within its season, the seasons' sizes, and a note if the numbers had to change."""
    distinct, visit = np.unique(numbers, return_inverse=True)
    notes = []
    if not np.array_equal(distinct, np.arange(1, len(distinct) + 1)):
        notes.append(f"The visits {listing(f'{number:g}' for number in distinct)} were renumbered from 1.")
    runs_on = len(distinct_rows([season, visit], len(visit))[0]) == len(distinct)
    if runs_on:  # or else the numbers begin again, and mean the same in every season
        visit = pd.Series(visit).groupby(season).rank(method="dense").to_numpy(int) - 1
    return visit, _sizes(visit, season, n_seasons), notes


def _timing(times: np.ndarray, sizes: np.ndarray) -> tuple[dict[str, Any], list[str]]:
    """The options that several seasons imply, and a note unless the intervals are all 1."""
    if len(times) == 1:
        return {}, []
    options, gaps = {"periods": sizes.tolist(), "start": float(times[0])}, np.diff(times)
    if (gaps == 1).all():
        return options, []
    note = (
        f"The seasons are {listing(f'{time:g}' for time in times)}, so the intervals are "
        f"{listing(f'{gap:g}' for gap in gaps)}. Give `intervals` to confirm or change them."
    )
    return options | {"intervals": gaps.tolist()}, [note]


def _check_no_repeats(table: Table, roles: dict[str, str], keys: list[np.ndarray]) -> None:
    which = distinct_rows(keys, len(table))[1]
    first = np.unique(which, return_index=True)[1][which]
    repeats = np.flatnonzero(first != np.arange(len(table)))
    if not repeats.size:
        return
    row = int(repeats[0])
    parts = ("site", "season", "visit" if "visit" in roles else "date")
    cells = listing(f"{roles[part]} {shown(table.text(roles[part])[row])}" for part in parts if part in roles)
    earlier = table.place(int(first[row])).removeprefix(f"{table.source}, ")
    remedy = "Give each visit one row."
    if "visit" not in roles:
        remedy += " For several in a day, add a column visit."
    elif "season" not in roles:
        remedy += (
            f' For several seasons, name their column: columns={{"season": "{roles.get("year", "...")}"}}.'
        )
    raise MrlikError(f"{table.place(row)}: {cells} is on {earlier} too. {remedy}")
