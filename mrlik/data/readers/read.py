"""`read`: telling what kind of data a file or DataFrame holds, and handing it to its reader."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_mapping, check_distinct, refuse
from mrlik.data.readers.captures import read_captures
from mrlik.data.readers.histories import is_headed, read_headed, read_histories, read_wide
from mrlik.data.readers.inp import is_inp, records_to_data, statements
from mrlik.data.readers.jolly import is_jolly, read_jolly
from mrlik.data.readers.roles import ROLES, find_roles, numbered_columns
from mrlik.data.readers.summaries import read_cohorts, read_marray
from mrlik.data.readers.totals import is_totals, totals_data
from mrlik.data.tables.table import Table, load, load_table, parse_table, table_of_frame
from mrlik.data.tables.text import PathLike
from mrlik.errors import MrlikError, listing, unknown

_ANY_FORMAT = {"intervals", "periods", "start", "age", "time_covariates"}
_TABLE = {"sheet", "decimal", "columns"}
_ANIMALS = {"groups", "covariates", "factors"}
_OPTIONS = {
    "histories": {*_TABLE, *_ANIMALS, "occasions"},
    "long": {*_TABLE, *_ANIMALS, "occasions", "dayfirst", "fates"},
    "wide": {*_TABLE, *_ANIMALS, "occasions"},
    "marray": _TABLE,
    "cohorts": _TABLE,
    "totals": {"sheet", "decimal", "groups"},
    "inp": {"groups", "covariates"},
    "headed": {*_ANIMALS, "decimal"},
    "jolly": {"groups"},
}
"""The options that each format takes, besides those that all do."""

_NEEDS = {
    "histories": ["ch"],
    "cohorts": ["cohort", "j", "a", "b", "c"],
    "long": ["animal", "date or occasion"],
    "marray": ["released"],
}
"""The columns by which a table is known, in the order in which the formats are tried."""

_MAY_HAVE = {"histories": ["freq"], "wide": ["freq"], "long": ["period", "state", "fate"]}
_TEXT_FORMATS = ("inp", "headed", "jolly")
_TABLE_READERS: dict[str, Callable[..., Data]] = {
    "histories": read_histories,
    "long": read_captures,
    "wide": read_wide,
    "marray": read_marray,
    "cohorts": read_cohorts,
}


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
) -> Data:
    """Read encounter data from a file or a DataFrame. An option that does not apply is refused.

    Args:
        source: A text file, an Excel workbook or a DataFrame.
        format: "histories", "long", "wide", "marray", "cohorts", "totals", "inp", "headed" or "jolly".
            By default it is told from the content.
        groups: For a table, the columns that define groups. For an .inp file, what its count columns
            stand for, as `{"sex": ["M", "F"]}`, or just their number.
        covariates: For a table, the columns to keep (by default, all). For an .inp file, the names of the
            columns after the counts.
        factors: Columns to read as categories although they hold numbers.
        columns: The table's own names for the columns that mrlik looks for, as `{"animal": "Ring no."}`.
        occasions: For histories, their number, which restores stripped leading zeros. For a wide table,
            its occasion columns. For a long table: "day", "week", "month", "year", the dates that divide
            the occasions, or the number or labels of the occasions.
        periods: The number of occasions in each primary period. With dates, also a unit or dividing dates.
        intervals: The times between occasions, 0 within a primary period; with `periods`, between periods.
        start: The time of the first occasion. By default 1, or what the table's times say.
        age: Age at marking: a number, a numeric column, or `{"column": {"young": 0, "adult": 1}}`.
        time_covariates: A list of values for each name, or a file or DataFrame with a column for each. A
            table is joined by its time or year column, and by any column of groups.
        fates: What the words in a fate column mean: each is "released", "lost" or "recovered".
        encoding: The code page of a file that is neither Unicode nor Western European.
        sheet: The name or number (from 1) of a workbook's sheet.
        decimal: "." or ",", where the numbers leave it in doubt.
        dayfirst: Whether 01/02/2024 is in February, where the dates leave it in doubt.
    """
    options = {key: value for key, value in locals().items() if value is not None}
    for key in ("source", "format", "encoding"):
        options.pop(key, None)
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise MrlikError(f"read needs the path of a file or a DataFrame, not {type(source).__name__}.")
    name = "the DataFrame" if isinstance(source, pd.DataFrame) else os.fspath(source)
    if format is not None and not (isinstance(format, str) and format in _OPTIONS):
        raise MrlikError(f"{name}: {unknown('format', format, _OPTIONS)}")
    chosen = _chosen_columns(columns, name)
    files = [] if isinstance(source, pd.DataFrame) else [os.path.abspath(source)]
    for_side_file = set()
    if isinstance(time_covariates, str | os.PathLike):
        options["time_covariates"] = load_table(time_covariates, encoding=encoding, decimal=decimal)
        files.append(os.path.abspath(time_covariates))
        for_side_file = {"decimal"}

    content = source if isinstance(source, pd.DataFrame) else load(source, encoding)
    if isinstance(content, str):
        format = format or _text_format(content, name)
        if format in _TEXT_FORMATS:
            options = {k: v for k, v in options.items() if k not in for_side_file - _OPTIONS[format]}
            _check_options(format, options, name)
            return _read_text(format, content, name, files=files, **options)
    elif format in _TEXT_FORMATS:
        raise MrlikError(f'{name} is a table, but format="{format}" is for text files.')
    elif encoding is not None and not for_side_file:
        raise MrlikError(f"{name} is not a text file, so `encoding` does not apply. Remove it.")

    def is_header(cells: list[str]) -> bool:
        return _table_format(cells, chosen) is not None or _lists_columns(occasions, cells)

    if not isinstance(content, pd.DataFrame):
        table = parse_table(content, name, sheet=sheet, decimal=decimal, recognise=is_header)
    elif sheet is None:
        table = table_of_frame(content, name, decimal)
    else:
        raise MrlikError(f"{name} is not an Excel workbook, so `sheet` does not apply. Remove it.")
    table.match(chosen.values(), "columns")
    if format is None:
        listed = _lists_columns(occasions, table.names)
        format = "wide" if listed else _table_format(table.names, chosen) or _wide_or_unknown(table)
    _check_options(format, options, name)
    return _read_table(
        format, table, chosen, files=files, **{k: v for k, v in options.items() if k not in _TABLE}
    )


def _chosen_columns(columns: Any, source: str) -> Mapping[str, str]:
    chosen = as_mapping(columns, "columns", '{"animal": "Ring no."}', source)
    for role, name in chosen.items():
        if role not in ROLES:
            raise MrlikError(f"{source}: in columns, {unknown('key', role, ROLES)}")
        if not isinstance(name, str):
            raise refuse(source, f'columns["{role}"]', "the name of a column", name)
    check_distinct(chosen.values(), "columns", source)
    return chosen


def _check_options(format: str, options: Mapping[str, Any], source: str) -> None:
    for option in sorted(options.keys() - _ANY_FORMAT - _OPTIONS[format]):
        raise MrlikError(
            f'{source} is in the format "{format}", to which `{option}` does not apply. Remove it.'
        )


def _text_format(text: str, source: str) -> str | None:
    top = text[:100_000]
    if re.search(r"(^|;)[ \t]*proc\s+(title|chmatrix)\b", top, re.IGNORECASE | re.MULTILINE):
        raise MrlikError(
            f"{source} is a MARK deck, not a file of data. Open it with load_spec, or `mrlik fit`."
        )
    if is_jolly(text):
        return "jolly"
    if is_headed(text):
        return "headed"
    named_inp = source.lower().endswith(".inp") and not re.search(
        r"\b(ch|history)\b", top[:1000], re.IGNORECASE
    )
    return "inp" if named_inp or is_inp(text) else None


def _read_text(format: str, text: str, source: str, **options: Any) -> Data:
    if format == "jolly":
        return read_jolly(text, source=source, **options)
    if format == "headed":
        return read_headed(text, source, **options)
    return records_to_data(statements(text, source), source=source, **options)


def _lacking(format: str, roles: Mapping[str, str]) -> list[str]:
    return [need for need in _NEEDS.get(format, ()) if roles.keys().isdisjoint(need.split(" or "))]


def _table_format(names: list[str], chosen: Mapping[str, str]) -> str | None:
    roles = find_roles(names, chosen)
    if "ch" not in roles and is_totals(names):
        return "totals"
    return next((format for format in _NEEDS if not _lacking(format, roles)), None)


def _lists_columns(occasions: Any, names: list[str]) -> bool:
    if isinstance(occasions, list | tuple) and occasions:
        return {str(name).strip().casefold() for name in occasions} <= {name.casefold() for name in names}
    return False


def _wide_or_unknown(table: Table) -> str:
    if re.fullmatch(r"[01.]{3,}", table.names[0]):
        raise MrlikError(
            f"{table.source} has no header. Add a first line that names the columns, such as ch,freq; "
            'or, for MARK\'s format, end each record with ";".'
        )
    if numbered_columns(table.names):
        return "wide"
    raise MrlikError(
        f"{table.source}: its columns ({listing(table.names)}) are not those of any table that mrlik knows. "
        "The header must name ch for histories; animal and date (or occasion) for captures; or released "
        'for an m-array. Give other names as in columns={"ch": "Capture history"}, or list a column for '
        "each occasion in `occasions`."
    )


def _read_table(format: str, table: Table, chosen: Mapping[str, str], **options: Any) -> Data:
    roles = find_roles(table.names, chosen)
    for need in _lacking(format, roles):
        raise MrlikError(
            f'{table.source}: the format "{format}" needs a column {need}, and there are only '
            f"{listing(table.names)}. Rename one, or point to it with `columns`."
        )
    taken = " or ".join([*_NEEDS.get(format, ()), *_MAY_HAVE.get(format, ())]).split(" or ")
    for role in chosen.keys() - taken:
        raise MrlikError(
            f'{table.source}: the format "{format}" has no column "{role}". Remove it from `columns`.'
        )
    table.check_no_totals()
    if format == "totals":
        return totals_data(table.to_frame(), source=table.source, **options)
    return _TABLE_READERS[format](table, roles, **options)
