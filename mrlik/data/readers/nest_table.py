"""A table with a row for each nest: when it was found, last present and last checked, and its fate."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.nests import AGE_HEADINGS, HEADINGS, Checks
from mrlik.data.options import as_count, as_mapping, as_names, find_name
from mrlik.data.readers.build import with_notes
from mrlik.data.readers.capture_dates import holds_dates, with_dates
from mrlik.data.readers.histories import check_none_is_like_freq
from mrlik.data.readers.nest_records import Written, id_column, nests_to_data
from mrlik.data.readers.nest_seasons import Seasons
from mrlik.data.readers.nest_weather import SEASON, Calendar
from mrlik.data.readers.roles import covariate_columns
from mrlik.data.readers.where import Dates, rows_where
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, check_choice

_DAYS = HEADINGS[:3]
_FATES = {"failed": 1.0, "successful": 0.0}
_USUAL_WORDS = _FATES | {"true": 1.0, "false": 0.0}
_STACKED = "a date"
"""What messages call the three columns of days, which are read as one."""


def read_nests(table: Table, roles: dict[str, str], *, dayfirst: object = None, **options: Any) -> Data:
    stacked = _stacked(table, [roles[role] for role in _DAYS])
    if holds_dates(stacked.text(_STACKED)):
        read = partial(_of_chosen_rows, table, roles, dayfirst, **options)
        return with_dates(stacked, {"date": _STACKED}, dayfirst, read)
    if dayfirst is not None:
        raise MrlikError(f"{table.source} has day numbers, so `dayfirst` does not apply. Remove it.")
    return _of_chosen_rows(table, roles, None, None, **options)


def _stacked(table: Table, names: list[str]) -> Table:
    """One column after another, so that a date in any of them shows the order of day and month in all."""
    columns = [table.text(name) for name in names]
    cells = np.concatenate([column.by_row(np.array(column.texts, object)) for column in columns])
    lines = np.arange(1, len(table) + 1) if table.lines is None else table.lines
    return Table({_STACKED: TextColumn.of_text(cells)}, table.source, np.tile(lines, len(names)))


def _of_chosen_rows(
    table: Table,
    roles: dict[str, str],
    dayfirst: object,
    stacked: Dates | None,
    where: object = None,
    **options: Any,
) -> Data:
    dates, notes = None if stacked is None else stacked.days.reshape(len(_DAYS), -1), list[str]()
    if where is not None:
        kept, notes = rows_where(table, where, None if dates is None else Dates(roles[_DAYS[0]], dates[0]))
        table, dates = table.only(kept), None if dates is None else dates[:, kept]
    table.check_no_totals()
    return with_notes(_of_every_row(table, roles, dates, dayfirst, **options), notes)


def _of_every_row(
    table: Table,
    roles: dict[str, str],
    dates: np.ndarray | None,
    dayfirst: object,
    *,
    occasions: object = None,
    fates: object = None,
    groups: object = None,
    covariates: object = None,
    factors: object = None,
    **build_options: Any,
) -> Data:
    """`dates` is [column of days, nest], or None if those hold day numbers."""
    written = Written(table, [*(roles[role] for role in _DAYS), roles["fate"]])
    used = [*written.names, *([roles["freq"]] if "freq" in roles else [])]
    calendar, notes = None, []
    if dates is None:
        days = [table.any_numbers(roles[role]) - 1 for role in _DAYS]
    else:
        seasons = _seasons(dates, written)
        days, notes = [seasons.days(own) for own in dates], [seasons.note]
        table, calendar = _with_seasons(table, seasons, dayfirst)
        if len(seasons.first_days) > 1 and covariates is not None:
            covariates = _with_name(covariates, "covariates", find_name(SEASON, table.names), table)
    factors = _with_name(factors, "factors", id_column(table.names), table)
    columns, group_names, faults = covariate_columns(table, used, groups, covariates, factors, None)
    if "freq" not in roles and covariates is None:
        check_none_is_like_freq([name for name in columns if name not in group_names], table, "nests")
    ages = {roles[role]: role for role in AGE_HEADINGS if role in roles}
    data = nests_to_data(
        Checks(days[0], days[1], days[2], _fates(written, fates)),
        None if occasions is None else as_count(occasions, "occasions", table.source),
        table.numbers(roles["freq"]) if "freq" in roles else None,
        _with_ages_named(columns, ages, table.source),
        source=table.source,
        written=written,
        calendar=calendar,
        groups=[ages.get(name, name) for name in group_names],
        faults={ages.get(name, name): fault for name, fault in faults.items()},
        lines=table.lines,
        **build_options,
    )
    return with_notes(data, notes)


def _with_name(names: object, option: str, name: str | None, table: Table) -> list[str]:
    given = table.match(as_names(names, option, table.source), option)
    return given if name is None or name in given else [*given, name]


def _with_ages_named(columns: pd.DataFrame, ages: dict[str, str], source: str) -> pd.DataFrame:
    """`ages` are the columns that the option `columns` gave as ages, with RMark's name for each."""
    for name, heading in ages.items():
        if name != heading and heading in columns:
            raise MrlikError(f"{source}: {name} was given as {heading}, which is a column too. Rename that.")
    return columns.rename(columns=ages)


def _seasons(dates: np.ndarray, written: Written) -> Seasons:
    for field, own in enumerate(dates):
        written.check(np.isnat(own), field, "which is not a date like the others. Write it as 2024-01-31.")
    written.check_order(list(dates))
    return Seasons.of(dates[0], dates[2])


def _with_seasons(table: Table, seasons: Seasons, dayfirst: object) -> tuple[Table, Calendar]:
    """With the factor `season`, if there are several. A column of that name stays, as a factor."""
    labels: list[str] | None = seasons.labels
    name = find_name(SEASON, table.names)
    if len(seasons.first_days) > 1:
        column = table.text(name) if name else TextColumn(seasons.of_nest, seasons.labels)
        levels = column.categories()
        pairs = np.unique(np.column_stack([seasons.of_nest, levels.codes]), axis=0)
        is_one_each = len(pairs) == len(seasons.first_days) == len(set(pairs[:, 1]) - {-1})
        labels = list(levels.categories[pairs[:, 1]]) if is_one_each else None
        as_factor = TextColumn.of_values(pd.Series(levels))
        table = replace(table, columns={**table.columns, name or SEASON: as_factor})
    return table, Calendar(seasons.first_days, labels, dayfirst)


def _fates(written: Written, given: object) -> np.ndarray:
    """[nest]: 0 if it did not fail. `given` is the option `fates`."""
    table, name = written.table, written.names[3]
    meaning = dict(_USUAL_WORDS)
    for word, fate in as_mapping(given, "fates", '{"hatched": "successful"}', table.source).items():
        check_choice("fate", fate, _FATES)
        meaning[word.strip().casefold()] = _FATES[fate]
    column = table.text(name).as_labels()
    by_word = column.by_row([meaning.get(text.casefold(), np.nan) for text in column.texts])
    fates = np.where(np.isnan(by_word), table.any_numbers(name), by_word)
    is_unknown = np.isnan(fates) & ~column.missing
    complaint = (
        'which could mean "failed" or "successful" (not known to have failed). Say which, as in '
        f'fates={{"{column[int(np.argmax(is_unknown))]}": "failed"}}; or leave such nests out with `where`.'
    )
    written.check(is_unknown, 3, complaint)
    return fates
