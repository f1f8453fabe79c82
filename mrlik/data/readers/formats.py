"""The formats of encounter data: how each is recognised, and which options and columns it takes."""

import re
from collections.abc import Collection, Mapping

from mrlik.data.nests import AGE_HEADINGS, HEADINGS
from mrlik.data.readers.capture_dates import DATE_PARTS
from mrlik.data.readers.headed import is_headed
from mrlik.data.readers.headers import NO_HEADER, is_like_history
from mrlik.data.readers.inp import is_inp
from mrlik.data.readers.jolly import is_jolly
from mrlik.data.readers.roles import find_roles, numbered_columns
from mrlik.data.readers.totals import is_totals
from mrlik.data.readers.wide import LEAST_HISTORY, has_occasion_columns
from mrlik.data.tables.table import Table
from mrlik.data.tables.text import OPENING
from mrlik.errors import MrlikError, listing

_COMMON_OPTIONS = {"intervals", "periods", "start", "age", "time_covariates"}
TABLE_OPTIONS = {"sheet", "decimal", "columns", "header"}
_ANIMAL_OPTIONS = {"groups", "covariates", "factors", "where"}
OPTIONS = {
    "histories": {*TABLE_OPTIONS, *_ANIMAL_OPTIONS, "occasions"},
    "long": {*TABLE_OPTIONS, *_ANIMAL_OPTIONS, "occasions", "dayfirst", "fates", "groups_at"},
    "wide": {*TABLE_OPTIONS, *_ANIMAL_OPTIONS, "occasions"},
    "nests": {*TABLE_OPTIONS, *_ANIMAL_OPTIONS, "occasions", "dayfirst", "fates"},
    "visits": {*TABLE_OPTIONS, *_ANIMAL_OPTIONS, "occasions", "dayfirst"},
    "marray": TABLE_OPTIONS,
    "cohorts": TABLE_OPTIONS,
    "totals": {"sheet", "decimal", "header", "groups"},
    "inp": {"groups", "covariates", "where", "occasions"},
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
    "nests": [*((name,) for name in HEADINGS[:3]), ("fate",)],
    "visits": [("site",), ("visit", "occasion", "date"), ("detected",)],
}
"""The columns by which a table is known, one from each tuple. The formats are tried in this order."""
_OPTIONAL_ROLES = {
    "histories": ["freq"],
    "wide": ["freq", "site"],
    "long": ["period", "state", "fate", *DATE_PARTS],
    "nests": ["freq", *AGE_HEADINGS],
    "visits": ["season", "period"],
}
_MAY_BE_COVARIATES = (*DATE_PARTS, "site")
"""A reader that uses one of these checks for itself that no other column has its heading."""
_ONLY_OF_VISITS = ("visit", "detected", "season")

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
    if _points_to_visits(chosen):
        return None if _lacking("visits", roles) else "visits"
    if "ch" not in roles and is_totals(names):
        return "totals"
    return next((format for format in _NEEDED_ROLES if not _lacking(format, roles)), None)


def _points_to_visits(chosen: Mapping[str, str]) -> bool:
    return not chosen.keys().isdisjoint(_ONLY_OF_VISITS)


def notes_on_format(format: str, table: Table, roles: Mapping[str, str]) -> list[str]:
    """Where the format was told from a table that has the columns of another too."""
    if format not in ("long", "wide"):
        return []
    others = [other for other in ("nests", "visits") if not _lacking(other, roles)]
    return [
        f'{table.source} was read in the format "{format}". If its rows are {other}, give format="{other}".'
        for other in others
    ]


def is_header(names: list[str], chosen: Mapping[str, str], occasions: object) -> bool:
    return bool(header_format(names, chosen, occasions)) or _has_date_in_parts(find_roles(names, chosen))


def _has_date_in_parts(roles: Mapping[str, str]) -> bool:
    return roles.keys() >= {"animal", *DATE_PARTS}


def table_format(table: Table, chosen: Mapping[str, str], occasions: object) -> str:
    """By its header; or else wide, if it has numbered columns. There a date in parts is that of marking."""
    format = header_format(table.names, chosen, occasions)
    if format and (format != "visits" or _points_to_visits(chosen)):
        return format
    if _has_date_in_parts(find_roles(table.names, chosen)) and (
        isinstance(occasions, str) or not has_occasion_columns(table)
    ):
        return "long"
    if format and not has_occasion_columns(table):  # a wide table, too, may have a site and a date
        return format
    if nearly := _nearly(table, chosen):
        return nearly  # so that `check_roles` names the column that it lacks
    if is_like_history(table.names[0]) and len(table.names[0]) >= LEAST_HISTORY:
        raise MrlikError(
            f'{table.source} has no header. {NO_HEADER} In MARK\'s format, each record ends with ";".'
        )
    if numbered_columns(table.repeated.get(name, name) for name in table.names):
        return "wide"
    raise MrlikError(
        f"{table.source}: its columns ({listing(table.names)}) are not those of any table that mrlik knows. "
        "The header must name ch for histories; animal and date (or occasion, or year, month and day) for "
        "captures; site, visit and detected for visits; FirstFound, LastPresent, LastChecked and Fate for "
        'nests; or released for an m-array. Give other names as in columns={"ch": "Capture history"}, or '
        "list a column for each occasion in `occasions`. If the first row is data, give names in `header`."
    )


def _nearly(table: Table, chosen: Mapping[str, str]) -> str | None:
    """The format of nests or of visits, if the table lacks just one of its columns and is not wide."""
    roles = find_roles(table.names, chosen)
    if len(_lacking("nests", roles)) == 1 and not has_occasion_columns(table):
        return "nests"
    is_of_visits = "visit" in roles or "detected" in roles
    if is_of_visits and len(_lacking("visits", roles)) == 1 and not has_occasion_columns(table):
        return "visits"
    return None


def check_options(format: str, options: Collection[str], source: str) -> None:
    if foreign := set(options) - _COMMON_OPTIONS - OPTIONS[format]:
        raise MrlikError(
            f'{source} is in the format "{format}", to which `{min(foreign)}` does not apply. Remove it.'
        )


def check_roles(format: str, table: Table, roles: Mapping[str, str], chosen: Mapping[str, str]) -> None:
    """The table must have the columns that its format needs, and the user may name no others."""
    lacking = _lacking(format, roles)
    if lacking and not (format == "long" and _has_date_in_parts(roles)):
        raise MrlikError(
            f'{table.source}: the format "{format}" needs a column {" or ".join(lacking[0])}, and there are '
            f"only {listing(table.names)}. Rename one, or point to it with `columns`."
        )
    needed = [role for choices in _NEEDED_ROLES.get(format, []) for role in choices]
    allowed = [*needed, *_OPTIONAL_ROLES.get(format, [])]
    table.check_unique(
        name for role, name in roles.items() if role in allowed and role not in _MAY_BE_COVARIATES
    )
    if "where" not in OPTIONS[format]:  # in a summary any column may be an occasion
        table.check_unique(table.names)
    for role in chosen:
        if role not in allowed:
            raise MrlikError(
                f'{table.source}: the format "{format}" has no column "{role}". Remove it from `columns`.'
            )


def _lacking(format: str, roles: Mapping[str, str]) -> list[tuple[str, ...]]:
    return [choices for choices in _NEEDED_ROLES.get(format, []) if roles.keys().isdisjoint(choices)]


def _lists_columns(occasions: object, names: list[str]) -> bool:
    if isinstance(occasions, list | tuple) and occasions:
        return {str(name).strip().casefold() for name in occasions} <= {name.casefold() for name in names}
    return False
