"""The formats of encounter data: how each is recognised, and which options and columns it takes."""

import re
from collections.abc import Collection, Mapping

from mrlik.data.readers.headed import is_headed
from mrlik.data.readers.inp import is_inp
from mrlik.data.readers.jolly import is_jolly
from mrlik.data.readers.roles import find_roles, numbered_columns
from mrlik.data.readers.totals import is_totals
from mrlik.data.readers.wide import LIKE_A_HISTORY
from mrlik.data.tables.table import Table
from mrlik.data.tables.text import OPENING
from mrlik.errors import MrlikError, listing

_COMMON_OPTIONS = {"intervals", "periods", "start", "age", "time_covariates"}
TABLE_OPTIONS = {"sheet", "decimal", "columns"}
_ANIMAL_OPTIONS = {"groups", "covariates", "factors"}
OPTIONS = {
    "histories": {*TABLE_OPTIONS, *_ANIMAL_OPTIONS, "occasions"},
    "long": {*TABLE_OPTIONS, *_ANIMAL_OPTIONS, "occasions", "dayfirst", "fates"},
    "wide": {*TABLE_OPTIONS, *_ANIMAL_OPTIONS, "occasions"},
    "marray": TABLE_OPTIONS,
    "cohorts": TABLE_OPTIONS,
    "totals": {"sheet", "decimal", "groups"},
    "inp": {"groups", "covariates"},
    "headed": {*_ANIMAL_OPTIONS, "decimal"},
    "jolly": {"groups"},
}
"""The options that each format takes, besides those that all do."""

TEXT_FORMATS = ("inp", "headed", "jolly")
"""These have a syntax of their own. The others are tables."""

_NEEDED_ROLES: dict[str, list[tuple[str, ...]]] = {
    "histories": [("ch",)],
    "cohorts": [("cohort",), ("j",), ("a",), ("b",), ("c",)],
    "long": [("animal",), ("date", "occasion")],
    "marray": [("released",)],
}
"""The columns by which a table is known, one from each tuple. The formats are tried in this order."""
_OPTIONAL_ROLES = {"histories": ["freq"], "wide": ["freq"], "long": ["period", "state", "fate"]}

_DECK = re.compile(r"(^|;)[ \t]*proc\s+(title|chmatrix)\b", re.IGNORECASE | re.MULTILINE)
_HISTORY_HEADER = re.compile(r"\b(ch|history)\b", re.IGNORECASE)
_HEADER_CHARACTERS = 1000
"""A file named .inp is still a table if it names a column of histories this near its start."""


def text_format(text: str, source: str) -> str | None:
    """One of `TEXT_FORMATS`, or None for a table."""
    if _DECK.search(text[:OPENING]):
        raise MrlikError(
            f"{source} is a MARK deck, not a file of data. Open it with load_spec, or `mrlik fit`."
        )
    if is_jolly(text):
        return "jolly"
    if is_headed(text):
        return "headed"
    if source.lower().endswith(".inp") and not _HISTORY_HEADER.search(text[:_HEADER_CHARACTERS]):
        return "inp"
    return "inp" if is_inp(text) else None


def header_format(names: list[str], chosen: Mapping[str, str], occasions: object) -> str | None:
    """The format that a row of `names` is the header of, if any. `chosen` is the option `columns`."""
    if _lists_columns(occasions, names):
        return "wide"
    roles = find_roles(names, chosen)
    if "ch" not in roles and is_totals(names):
        return "totals"
    return next((format for format in _NEEDED_ROLES if not _lacking(format, roles)), None)


def table_format(table: Table, chosen: Mapping[str, str], occasions: object) -> str:
    """By its header; or else wide, if it has numbered columns."""
    if format := header_format(table.names, chosen, occasions):
        return format
    if LIKE_A_HISTORY.fullmatch(table.names[0]):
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


def check_options(format: str, options: Collection[str], source: str) -> None:
    if foreign := set(options) - _COMMON_OPTIONS - OPTIONS[format]:
        raise MrlikError(
            f'{source} is in the format "{format}", to which `{min(foreign)}` does not apply. Remove it.'
        )


def check_roles(format: str, table: Table, roles: Mapping[str, str], chosen: Mapping[str, str]) -> None:
    """The table must have the columns that its format needs, and the user may name no others."""
    if lacking := _lacking(format, roles):
        raise MrlikError(
            f'{table.source}: the format "{format}" needs a column {" or ".join(lacking[0])}, and there are '
            f"only {listing(table.names)}. Rename one, or point to it with `columns`."
        )
    needed = [role for choices in _NEEDED_ROLES.get(format, []) for role in choices]
    for role in chosen:
        if role not in needed and role not in _OPTIONAL_ROLES.get(format, []):
            raise MrlikError(
                f'{table.source}: the format "{format}" has no column "{role}". Remove it from `columns`.'
            )


def _lacking(format: str, roles: Mapping[str, str]) -> list[tuple[str, ...]]:
    return [choices for choices in _NEEDED_ROLES.get(format, []) if roles.keys().isdisjoint(choices)]


def _lists_columns(occasions: object, names: list[str]) -> bool:
    if isinstance(occasions, list | tuple) and occasions:
        return {str(name).strip().casefold() for name in occasions} <= {name.casefold() for name in names}
    return False
