"""What the columns of a table stand for."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.options import as_names, find_name
from mrlik.data.readers.timing import age_column
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing

ROLES = {
    "ch": ("ch", "history"),
    "freq": ("freq", "frequency"),
    "animal": ("animal", "id", "individual", "tag", "ring", "band"),
    "date": ("date",),
    "occasion": ("occasion",),
    "period": ("period", "session"),
    "state": ("state",),
    "fate": ("fate",),
    "released": ("released", "releases"),
    **{name: (name,) for name in ("cohort", "j", "a", "b", "c")},
}
"""The names, best first, by which a column is known without being named in the option `columns`."""

_NUMBERED = re.compile(r"(\D*)(\d{1,9})")


def find_roles(names: Iterable[str], chosen: Mapping[str, str]) -> dict[str, str]:
    """The column that plays each role that some column plays."""
    names = list(names)
    roles = {role: found for role, name in chosen.items() if (found := find_name(name, names))}
    free = {name.casefold(): name for name in reversed(names) if name not in roles.values()}
    for role, usual in ROLES.items():
        if role not in chosen and (found := next((free[name] for name in usual if name in free), None)):
            roles[role] = found
    return roles


def numbered_columns(names: Iterable[str]) -> list[list[str]]:
    """Each set of two or more names that differ only in a final number, such as y1990 and y1991."""
    series: dict[str, list[str]] = {}
    for name in names:
        if parts := _NUMBERED.fullmatch(name):
            series.setdefault(parts[1].casefold(), []).append(name)
    return [members for members in series.values() if len(members) > 1]


def number_steps(names: Sequence[str]) -> np.ndarray:
    """The differences between the numbers in the names of a numbered set; empty for other names."""
    parts = [_NUMBERED.fullmatch(name) for name in names]
    return np.diff([int(part[2]) for part in parts if part] if all(parts) else [])


def spacing_notes(names: Sequence[str]) -> list[str]:
    if len(set(number_steps(names))) < 2:
        return []
    return [
        f"The occasions {listing(names)} are unevenly numbered, but `intervals` was not given: all are 1."
    ]


def covariate_columns(
    table: Table, used: Collection[str], groups: Any, covariates: Any, factors: Any, age: Any
) -> tuple[pd.DataFrame, list[str]]:
    """The columns that describe the animals, and the names of those that are groups."""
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
        for name in set(names) & set(used):
            raise MrlikError(
                f"{table.source}: {name} is part of the histories, so it cannot be in `{option}`."
            )
    wanted = table.names if covariates is None else [*named["groups"], *named["covariates"], *named["age"]]
    as_text = {*named["groups"], *named["factors"]}
    if "animal" in (roles := find_roles(table.names, {})) and roles["animal"] not in named["covariates"]:
        as_text.add(roles["animal"])
    columns = {n: table.values(n, factor=n in as_text) for n in table.names if n in wanted and n not in used}
    return pd.DataFrame(columns, index=range(len(table))), named["groups"]
