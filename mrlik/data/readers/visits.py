"""A long table, with a row for each visit to a site, turned into the histories of the sites."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_names
from mrlik.data.readers.build import build_data, check_size, join_letters, with_notes
from mrlik.data.readers.by_site import by_site, check_placed
from mrlik.data.readers.capture_dates import check_dates, holds_dates, with_dates
from mrlik.data.readers.roles import covariate_columns
from mrlik.data.readers.visit_schedule import Visits, place_visits
from mrlik.data.readers.where import Dates, rows_where
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError

_WORDS = dict.fromkeys(("true", "t", "yes", "y"), 1.0) | dict.fromkeys(("false", "f", "no", "n"), 0.0)
_STAND_INS = {"visit": "occasion", "season": "period"}
_NEW_SEASON = 365
"""Days. Visits to a site this far apart are seldom meant for one season."""


def read_visits(table: Table, roles: dict[str, str], *, dayfirst: object = None, **options: Any) -> Data:
    roles = {role: roles[other] for role, other in _STAND_INS.items() if other in roles} | roles
    if "age" in options:
        raise MrlikError(f"{table.source} holds sites, to which `age` does not apply. Remove it.")
    if "visit" not in roles and holds_dates(table.text(roles["date"])):
        return with_dates(table, roles, dayfirst, partial(_of_chosen_rows, table, roles, **options))
    if dayfirst is not None:
        raise MrlikError(
            f"{table.source}: no dates order its visits, so `dayfirst` does not apply. Remove it."
        )
    return _of_chosen_rows(table, roles, None, **options)


def _of_chosen_rows(
    table: Table, roles: dict[str, str], dates: Dates | None, where: object = None, **options: Any
) -> Data:
    days, notes = None if dates is None else dates.days, list[str]()
    if where is not None:
        kept, notes = rows_where(table, where, dates)
        table, days = table.only(kept), None if days is None else days[kept]
    table.check_no_totals()
    if days is not None:
        check_dates(table, roles, days)
    return with_notes(_of_every_row(table, roles, days, **options), notes)


def _of_every_row(
    table: Table,
    roles: dict[str, str],
    days: np.ndarray | None,
    *,
    occasions: object = None,
    periods: object = None,
    groups: object = None,
    covariates: object = None,
    factors: object = None,
    **build_options: Any,
) -> Data:
    used = [roles[role] for role in ("visit", "season", "detected", "freq") if role in roles]
    used += [] if days is None else [roles["date"]]  # a day number is a covariate as well
    table.check_unique([*used, roles["site"]])
    if "freq" in roles:
        name = roles["freq"]
        table.check(table.numbers(name) != 1, name, "but each row must be one visit to one site.")
    visits = place_visits(table, roles, days, occasions, periods)
    check_size(visits.n_sites, visits.n_occasions, table.source)
    letters = np.full((visits.n_sites, visits.n_occasions), ".")
    letters[visits.site, visits.occasion] = codes = _codes(table, roles["detected"])

    factors = list(dict.fromkeys([*as_names(factors, "factors", table.source), roles["site"]]))
    by_row, group_names, faults = covariate_columns(table, used, groups, covariates, factors, None)
    spread = by_site(table, by_row, visits, codes != ".", group_names)
    data = build_data(
        join_letters(letters),
        None,
        spread.columns,
        groups=group_names,
        faults={own: fault for name, fault in faults.items() for own in spread.names_of(name)},
        kind="sites",
        source=table.source,
        lines=None if table.lines is None else table.lines[visits.first_row],
        **(visits.options | build_options),
    )
    check_placed(data, spread)
    notes = [*visits.notes, *([] if "intervals" in build_options else visits.notes_on_intervals)]
    if "season" not in roles and periods is None and "intervals" not in build_options:
        notes += _notes_on_years(table, roles, days, visits)
    data = replace(data, subjects_of_notes={**data.subjects_of_notes, **spread.subjects_of_notes})
    return with_notes(data, [*notes, *spread.notes])


def _codes(table: Table, name: str) -> np.ndarray:
    """[row]: its character in the history."""
    column = table.text(name)
    by_word = column.by_row([_WORDS.get(text.casefold(), np.nan) for text in column.texts])
    counts = np.where(np.isnan(by_word), table.any_numbers(name), by_word)
    is_count = (counts >= 0) & (counts % 1 == 0)
    complaint = "but must be 1 or a count for a detection, 0 for none, or empty for a visit that was missed."
    table.check(~is_count & ~column.missing, name, complaint)
    return np.where(column.missing, ".", np.where(counts > 0, "1", "0"))


def _notes_on_years(
    table: Table, roles: dict[str, str], days: np.ndarray | None, visits: Visits
) -> list[str]:
    """For a table with no seasons that seems to have some."""
    if (
        "year" in roles
        and pd.Series(table.text(roles["year"]).index).groupby(visits.site).nunique().max() > 1
    ):
        remedy = f'give columns={{"season": "{roles["year"]}"}}'
    elif days is not None and _longest_span(days, visits.site) >= _NEW_SEASON:
        remedy = "add a column season"
    else:
        return []
    return [f"The visits to a site span more than one year, and were read as one season. If not, {remedy}."]


def _longest_span(days: np.ndarray, site: np.ndarray) -> int:
    of_site = pd.Series(days.astype(int)).groupby(site)
    return int((of_site.max() - of_site.min()).max())
