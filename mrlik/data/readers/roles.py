"""What the columns of a table stand for."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from mrlik.data.nests import AGE_HEADINGS, HEADINGS, plain
from mrlik.data.options import as_names, find_name
from mrlik.data.readers.timing import age_column
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing

ROLES: dict[str, tuple[str, ...]] = {
    "ch": ("ch", "history"),
    "freq": ("freq", "frequency"),
    "animal": ("animal", "id", "individual", "tag", "ring", "band"),
    "date": ("date",),
    "year": ("year",),
    "month": ("month",),
    "day": ("day",),
    "occasion": ("occasion",),
    "period": ("period", "session"),
    "state": ("state",),
    "fate": ("fate",),
    "released": ("released", "releases"),
    **{name: (name,) for name in ("cohort", "j", "a", "b", "c", "site", "visit", "season")},
    "detected": ("detected", "detection", "det"),
    **{name: (plain(name),) for name in HEADINGS[:3]},
    **dict.fromkeys(AGE_HEADINGS, ()),
}
"""The names, best first, by which a column is known without being named in the option `columns`."""

_OF_NESTS = {plain(name) for name in HEADINGS[:3]}
"""Names of two words, which may have anything between them."""
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")


def find_roles(names: Iterable[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """The column that plays each role that some column plays."""
    names = list(names)
    roles = {}
    for role, name in chosen.items():
        if found := find_name(name, names):
            roles[role] = found
    # Reversed, so that of two names that differ only in case the first is kept.
    free = {name.casefold(): name for name in reversed(names) if name not in roles.values()}
    free |= {plain(name): own for name, own in free.items() if plain(name) in _OF_NESTS}
    for role, usual_names in ROLES.items():
        candidates = [free[name] for name in usual_names if name in free]
        if candidates and role not in chosen:
            roles[role] = candidates[0]
    return roles


def numbered_columns(names: Iterable[str]) -> list[list[str]]:
    """Each set of two or more names that differ only in a final number, such as y1990 and y1991."""
    by_stem: dict[str, list[str]] = {}
    for name in names:
        if parts := _NUMBERED.fullmatch(name):
            by_stem.setdefault(parts[1].casefold(), []).append(name)
    return [members for members in by_stem.values() if len(members) > 1]


def number_steps(names: Sequence[str]) -> np.ndarray:
    """The differences between the numbers in the names of a numbered set; empty for other names."""
    parts = [_NUMBERED.fullmatch(name) for name in names]
    if not all(parts):
        return np.array([])
    return np.diff([int(part[2]) for part in parts if part])


def spacing_notes(names: Sequence[str]) -> list[str]:
    """A note if the names of the occasions suggest uneven intervals, as y1990, y1991 and y1993 do."""
    if len(set(number_steps(names))) < 2:
        return []
    return [
        f"The occasions {listing(names)} are unevenly numbered, but `intervals` was not given: all are 1."
    ]


def covariate_columns(
    table: Table, used: Collection[str], groups: object, covariates: object, factors: object, age: object
) -> tuple[pd.DataFrame, list[str], dict[str, str]]:
    """The columns that describe the animals; the names of those that are groups; and `Data.faults`.

    `used` are the columns that make the histories. The other arguments are the options of `read`.
    """
    if isinstance(groups, Mapping):
        raise MrlikError(
            f"{table.source}: for a table, groups lists the columns that define groups, as in "
            f"groups=[{listing(map(repr, groups))}]. Labels are only for the counts of an .inp file."
        )
    options = {"groups": groups, "covariates": covariates, "factors": factors, "age": age_column(age)}
    named = {
        option: table.match(as_names(names, option, table.source), option)
        for option, names in options.items()
    }
    for option, names in named.items():
        if clashes := [name for name in names if name in used]:
            raise MrlikError(
                f"{table.source}: {clashes[0]} is part of the histories, so it cannot be in `{option}`."
            )
    wanted = table.names if covariates is None else [*named["groups"], *named["covariates"], *named["age"]]
    as_text = {*named["groups"], *named["factors"]}
    tags = find_roles(table.names, {}).get("animal")
    if tags and tags not in named["covariates"]:
        as_text.add(tags)  # they may be numbers, words or both
    kept = [name for name in table.names if name in wanted and name not in used]
    asked_for = {name for names in named.values() for name in names}
    columns, faults = {}, {}
    for name in kept:
        columns[name], fault = table.values_or_fault(name, factor=name in as_text)
        if fault and name in asked_for:
            raise MrlikError(fault)
        if fault:
            faults[name] = fault
    return pd.DataFrame(columns, index=range(len(table))), named["groups"], faults
