"""From the rows of a table of captures to each animal's one value of a group or covariate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlik.data.options import find_name, refuse
from mrlik.data.readers.timing import age_column
from mrlik.data.tables.cell import shown
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError


@dataclass(frozen=True)
class Animals:
    """Which rows belong to which animal. Animals are numbered from 0, as they first appear."""

    of_row: np.ndarray
    first_row: np.ndarray
    """[animal]: the row of its earliest encounter."""
    last_row: np.ndarray
    tags: str
    """The column that identifies them."""

    def __len__(self) -> int:
        return len(self.first_row)


def by_animal(
    table: Table,
    by_row: pd.DataFrame,
    animals: Animals,
    groups: Sequence[str],
    groups_at: object,
    age: object,
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The values; and notes, each with its column.

    A value may be written on any of an animal's rows, unless it changes.
    A covariate that changes has its value at first capture, for every animal: a later one is known only of
    those that lived to be caught again. A group may change only if `groups_at` says so.
    """
    _check_groups_at(groups_at, groups, table.source)
    age_at_marking = find_name(age_column(age) or "", by_row.columns)
    columns, notes = {}, {}
    for name, column in by_row.items():
        at_first = column.array[animals.first_row]
        if name == age_at_marking:
            columns[name] = at_first
            continue
        columns[name] = first_written = column.groupby(animals.of_row).first().array
        differs = column.notna().to_numpy() & np.asarray(column.array != first_written[animals.of_row])
        if not differs.any():
            continue
        if name not in groups:
            notes[f"{name} changes between captures; each animal has its value at first capture."] = [name]
            columns[name] = at_first
            continue
        if groups_at is None:
            raise _group_changes(table, name, animals, int(np.argmax(differs)), first_written)
        changing = np.unique(animals.of_row[differs])
        notes[f"{len(changing):,} animal(s) change their {name}, and are grouped by the first."] = [name]
        columns[name] = first_written.copy()
        columns[name][changing] = at_first[changing]
    return pd.DataFrame(columns, index=range(len(animals))), notes


def _check_groups_at(groups_at: object, groups: Sequence[str], source: str) -> None:
    if groups_at is None:
        return
    if not (isinstance(groups_at, str) and groups_at == "first"):
        raise refuse(source, "groups_at", '"first"', groups_at)
    if not groups:
        raise MrlikError(f"{source}: `groups_at` needs `groups`. Name them, or remove it.")


def _group_changes(table: Table, name: str, animals: Animals, row: int, first: pd.Categorical) -> MrlikError:
    tag, here, earlier = table.text(animals.tags)[row], table.text(name)[row], first[animals.of_row[row]]
    return MrlikError(
        f"{table.place(row)}: {name} is {shown(here)}, but an earlier row gives the animal {shown(tag)} "
        f'{shown(earlier)}. A group cannot change. Correct it; or give groups_at="first" to group by the '
        "value at first capture; or make it the `state` of a multistate model."
    )
