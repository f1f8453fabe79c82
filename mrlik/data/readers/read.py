"""`read`: opening a file or DataFrame, and handing it to the reader of its format."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.nests import plain
from mrlik.data.options import as_mapping, check_distinct, refuse
from mrlik.data.readers.build import with_notes
from mrlik.data.readers.captures import read_captures
from mrlik.data.readers.code_pages import notes_on_guesses
from mrlik.data.readers.formats import (
    OPTIONS,
    TABLE_OPTIONS,
    TEXT_FORMATS,
    check_options,
    check_roles,
    is_header,
    notes_on_format,
    table_format,
    text_format,
)
from mrlik.data.readers.headed import read_headed
from mrlik.data.readers.headers import (
    check_first_row_is_data,
    check_header,
    evident_roles,
    is_like_history,
    with_header,
)
from mrlik.data.readers.histories import read_histories
from mrlik.data.readers.inp import read_inp
from mrlik.data.readers.jolly import read_jolly
from mrlik.data.readers.nest_table import read_nests
from mrlik.data.readers.roles import ROLES, find_roles
from mrlik.data.readers.summaries import read_cohorts, read_marray
from mrlik.data.readers.totals import totals_data
from mrlik.data.readers.visits import read_visits
from mrlik.data.readers.where import table_where
from mrlik.data.readers.wide import read_wide
from mrlik.data.tables.opening import Opened
from mrlik.data.tables.table import Table
from mrlik.data.tables.text import PathLike
from mrlik.errors import MrlikError, unknown

_TEXT_READERS: dict[str, Callable[..., Data]] = {"jolly": read_jolly, "headed": read_headed, "inp": read_inp}
_TABLE_READERS: dict[str, Callable[..., Data]] = {
    "histories": read_histories,
    "wide": read_wide,
    "marray": read_marray,
    "cohorts": read_cohorts,
}
_DATED_READERS: dict[str, Callable[..., Data]] = {
    "long": read_captures,
    "nests": read_nests,
    "visits": read_visits,
}
"""These choose their own rows, since `where` may speak of their dates."""


def read(
    source: PathLike | pd.DataFrame,
    *,
    format: str | None = None,
    groups: Sequence[str] | Mapping[str, Sequence[str]] | int | None = None,
    covariates: Sequence[str] | None = None,
    factors: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    occasions: int | str | Sequence[Any] | None = None,
    periods: str | Sequence[Any] | None = None,
    intervals: Sequence[float] | None = None,
    start: float | None = None,
    age: str | float | Mapping[str, Mapping[str, float]] | None = None,
    time_covariates: Mapping[str, Sequence[Any]] | pd.DataFrame | PathLike | None = None,
    fates: Mapping[str, str] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    header: bool | Sequence[str] | None = None,
    where: str | None = None,
    groups_at: str | None = None,
    variables: Mapping[str, str | Mapping[str, str | bool]] | None = None,
) -> Data:
    """Read encounter data from a file or a DataFrame. An option that does not apply is refused.

    Args:
        source: A text file, a workbook (.xlsx, .xls, .ods), one of R's .rds or .rda files, or a DataFrame.
        format: "histories", "long", "wide", "nests", "visits", "marray", "cohorts", "totals", "inp",
            "headed" or "jolly". By default it is told from the content.
        groups: For a table, the columns that define groups. For an .inp file, what its count columns
            stand for, as `{"sex": ["M", "F"]}`, or just their number.
        covariates: For a table, the columns to keep (by default, all). For an .inp file, the names of the
            columns after the counts.
        factors: Columns to read as categories although they hold numbers.
        columns: The table's own names for the columns that mrlik looks for, as `{"animal": "Ring no."}`.
        occasions: For histories, their number, which restores stripped leading zeros. For a wide table,
            its occasion columns. For a long table: "day", "week", "month", "year", the dates that divide
            the occasions, or the number or labels of the occasions. For nests, the days in the season.
            For visits, their number or labels.
        periods: The number of occasions in each primary period. With dates, also a unit or dividing dates.
            For visits whose seasons have names, those names in order.
        intervals: The times between occasions, 0 within a primary period; with `periods`, between periods.
        start: The time of the first occasion. By default 1, or what the table's times say.
        age: Age at marking: a number, a numeric column, or `{"column": {"young": 0, "adult": 1}}`.
        time_covariates: A list of values for each name, or a file or DataFrame with a column for each. A
            table is joined by its time or year column, and by any column of groups; for nests, by its
            date or day.
        fates: What the words in a fate column mean: each is "released", "lost", "recovered" or "sighted"
            (alive, between occasions); for nests, "failed" or "successful".
        encoding: The code page of a file that is neither Unicode nor Western European.
        sheet: The name or number (from 1) of a workbook's sheet; or the name of a data frame in an .rda file.
        decimal: "." or ",", where the numbers leave it in doubt.
        dayfirst: Whether 01/02/2024 is in February, where the dates leave it in doubt and it matters.
        header: False for a table whose first row is data, or the names to give its columns.
        where: A condition that the rows to keep must meet, as in `"year >= 2005 and fate != 'escaped'"`.
        groups_at: "first", to group the animals of a long table by their values at first capture.
        variables: Named variables, as for `Data.with_variables`.

    Raises:
        MrlikError: If the data are faulty or ambiguous. The message names the line and the remedy.

    Examples:
        A row for each history. A file is read in the same way, as in `mr.read("voles.csv")`.

        >>> import mrlik as mr
        >>> import pandas as pd
        >>> voles = pd.DataFrame({"ch": ["0110", "1010"], "sex": ["F", "M"], "mass": [21.5, 25]})
        >>> mr.read(voles, groups=["sex"], intervals=[1, 1, 0.5])
        the DataFrame: 2 animals, 2 records, 4 occasions
          intervals: 1, 1, 0.5
          groups by sex: F (1), M (1)
          covariates: mass

        A row for each capture:

        >>> dates = ["2021-05-14", "2021-05-16", "2022-05-20"]
        >>> captures = pd.DataFrame({"animal": ["A1", "A2", "A2"], "date": dates})
        >>> mr.read(captures, occasions="year").histories.tolist()
        ['10', '11']

        A row for each visit to a site, or for each nest:

        >>> visits = pd.DataFrame({"site": ["A", "A", "B"], "visit": [1, 2, 2], "detected": [0, 3, 0]})
        >>> mr.read(visits).histories.tolist()
        ['01', '.0']
        >>> days = {"FirstFound": [1, 4], "LastPresent": [20, 9], "LastChecked": [20, 13]}
        >>> mr.read(pd.DataFrame(days | {"Fate": [0, 1]}))
        the DataFrame: 2 nests, 2 records, 20 days
    """
    arguments = {
        "groups": groups,
        "covariates": covariates,
        "factors": factors,
        "columns": columns,
        "occasions": occasions,
        "periods": periods,
        "intervals": intervals,
        "start": start,
        "age": age,
        "time_covariates": time_covariates,
        "fates": fates,
        "sheet": sheet,
        "decimal": decimal,
        "dayfirst": dayfirst,
        "header": header,
        "where": where,
        "groups_at": groups_at,
    }
    options: dict[str, object] = {key: value for key, value in arguments.items() if value is not None}
    name = _name_of(source)
    if format is not None and not (isinstance(format, str) and format in OPTIONS):
        raise MrlikError(f"{name}: {unknown('format', format, OPTIONS)}")
    chosen = _chosen_columns(columns, name)
    check_header(header, name)
    opened = Opened(source, name) if isinstance(source, pd.DataFrame) else Opened.file(source, encoding)
    files = [os.path.abspath(one) for one in (source, time_covariates) if isinstance(one, str | os.PathLike)]
    # `encoding` and `decimal` also serve a file of covariates, and then need not apply to the source.
    time_files = []
    if isinstance(time_covariates, str | os.PathLike):
        time_files.append(Opened.file(time_covariates, encoding))
        options["time_covariates"] = time_files[0].table(decimal=decimal)
    elif encoding is not None and not opened.has_encoding:
        raise MrlikError(f"{name} is not a text file, so `encoding` does not apply. Remove it.")

    if isinstance(opened.content, str):
        format = format or text_format(opened.content, name)
    if format is not None and format in TEXT_FORMATS:
        if time_files and "decimal" not in OPTIONS[format]:
            options.pop("decimal", None)
        data = _read_text(format, opened, options, files)
    else:
        data = _read_table(format, opened, chosen, options, files)
    return with_notes(data, notes_on_guesses([opened, *time_files], data)).with_variables(variables)


def _name_of(source: object) -> str:
    if isinstance(source, pd.DataFrame):
        return "the DataFrame"
    if not isinstance(source, str | os.PathLike):
        raise MrlikError(f"read needs the path of a file or a DataFrame, not {type(source).__name__}.")
    return os.fspath(source)


def _chosen_columns(columns: object, source: str) -> Mapping[str, str]:
    given = as_mapping(columns, "columns", '{"animal": "Ring no."}', source)
    spelling = {plain(role): role for role in ROLES}
    keys = [spelling.get(plain(key), key) for key in given]
    check_distinct(keys, "columns", source)
    chosen = dict(zip(keys, given.values(), strict=True))
    for role, name in chosen.items():
        if role not in ROLES:
            raise MrlikError(f"{source}: in columns, {unknown('key', role, ROLES)}")
        if not isinstance(name, str):
            raise refuse(source, f'columns["{role}"]', "the name of a column", name)
    check_distinct(chosen.values(), "columns", source)
    return chosen


def _read_text(format: str, opened: Opened, options: Mapping[str, Any], files: list[str]) -> Data:
    text, source = opened.content, opened.source
    if not isinstance(text, str):
        raise MrlikError(f'{source} is a table, but format="{format}" is for text files.')
    check_options(format, options, source)
    return _TEXT_READERS[format](text, source=source, files=files, **options)


def _table(opened: Opened, chosen: Mapping[str, str], options: Mapping[str, Any]) -> Table:
    header = options.get("header")
    split = partial(opened.table, sheet=options.get("sheet"), decimal=options.get("decimal"))
    if header is not None and header is not True:
        table = split(header=False)
        check_first_row_is_data(table, header)
        return table if header is False else with_header(table, header)
    table = split(recognise=partial(is_header, chosen=chosen, occasions=options.get("occasions")))
    is_bare_histories = len(table.names) == 1 and is_like_history(table.names[0]) and table.lines is not None
    return split(header=False) if is_bare_histories and header is None and not chosen else table


def _read_table(
    format: str | None,
    opened: Opened,
    chosen: Mapping[str, str],
    options: Mapping[str, Any],
    files: list[str],
) -> Data:
    table = _table(opened, chosen, options)
    table.match(chosen.values(), "columns")  # refuses a name that the table lacks
    if not table.has_header and format in (None, "histories"):
        chosen = evident_roles(table, chosen)
    if format is not None:
        return _read_as(format, table, chosen, options, files)
    format = table_format(table, chosen, options.get("occasions"))
    doubts = notes_on_format(format, table, find_roles(table.names, chosen))
    try:
        return with_notes(_read_as(format, table, chosen, options, files), doubts)
    except MrlikError as error:
        error.args = (" ".join([str(error), *doubts]),)
        raise


def _read_as(
    format: str, table: Table, chosen: Mapping[str, str], options: Mapping[str, Any], files: list[str]
) -> Data:
    check_options(format, options, table.source)
    options = {key: value for key, value in options.items() if key not in TABLE_OPTIONS} | {"files": files}
    roles = find_roles(table.names, chosen)
    check_roles(format, table, roles, chosen)
    if format in _DATED_READERS:
        return _DATED_READERS[format](table, roles, **options)
    table, notes = table_where(table, options.pop("where", None))
    table.check_no_totals()
    if format == "totals":
        return totals_data(table.to_frame(), source=table.source, **options)
    return with_notes(_TABLE_READERS[format](table, roles, **options), notes)
