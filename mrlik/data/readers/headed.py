"""U-CARE's headed format, in which the heading of each column begins with its kind.

The kinds are H: (history), S: (count), RC: (lost on capture), COV: (number) and $COV: (category).
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_names
from mrlik.data.readers.histories import rows_to_data
from mrlik.data.readers.inp import strip_comments
from mrlik.data.readers.where import table_where
from mrlik.data.readers.wide import join_columns
from mrlik.data.tables.cell import shown
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.grids import grid_of_rows
from mrlik.data.tables.opening import table_of_grid
from mrlik.data.tables.table import Table
from mrlik.data.tables.text import OPENING
from mrlik.errors import MrlikError

_HEADED = re.compile(r"\s*(/\*.*?\*/\s*)*+(\$?COV:\S*\s+)*H:", re.IGNORECASE | re.DOTALL)
_KINDS = ("H", "S", "RC", "COV", "$COV")
_FREQ = "S:"
"""Names the one column into which the counts are gathered."""


def is_headed(text: str) -> bool:
    return bool(_HEADED.match(text[:OPENING]))


def read_headed(
    text: str, source: str, *, decimal: str | None = None, where: object = None, **options: Any
) -> Data:
    """Several columns of counts are groups, and each row gives a record for each."""
    rows = [(i, line.split()) for i, line in enumerate(strip_comments(text, source).split("\n"), 1)]
    grid = grid_of_rows(rows, header=True, source=source)
    names, of_kind = _column_names(grid.names or [], source)
    table = table_of_grid(replace(grid, names=names), source, decimal)
    table.check_unique(table.names)
    table, notes = table_where(table, where)
    histories = _histories(table, of_kind["H"])
    counts = _counts(table, of_kind["S"], of_kind["RC"])

    row, group = np.indices(counts.shape).reshape(2, -1)
    table = table.take(row)
    table.columns[_FREQ] = counts.ravel()
    options["factors"] = _distinct(of_kind["$COV"], as_names(options.get("factors"), "factors", source))
    if len(of_kind["S"]) > 1:
        labels = [name[len("S:") :] for name in of_kind["S"]]
        table.columns["group"] = TextColumn.of_values(pd.Categorical(labels, _distinct(labels))[group])
        options["groups"] = _distinct(["group"], as_names(options.get("groups"), "groups", source))
    used = [*of_kind["H"], *of_kind["S"], *of_kind["RC"]]
    return rows_to_data(table, histories.take(row), used, _FREQ, notes, **options)


def _column_names(headings: list[str], source: str) -> tuple[list[str], dict[str, list[str]]]:
    """A name for each column, and the names of each kind."""
    names = []
    of_kind: dict[str, list[str]] = {kind: [] for kind in _KINDS}
    for position, heading in enumerate(headings, 1):
        kind, colon, label = heading.partition(":")
        kind = kind.upper()
        if not colon or kind not in _KINDS:
            raise MrlikError(
                f"{source}: the heading {shown(heading)} must begin with H:, S:, RC:, COV: or $COV:."
            )
        if not label:
            name = f"{heading}{position}"
        elif kind in ("COV", "$COV"):
            name = label
        else:
            name = heading
        names.append(name)
        of_kind[kind].append(name)
    if not of_kind["H"]:
        raise MrlikError(f"{source}: no column is headed H:, so there are no histories.")
    return names, of_kind


def _histories(table: Table, names: list[str]) -> TextColumn:
    if len(names) == 1:
        return table.text(names[0])
    return TextColumn.of_text(join_columns(table, names))


def _counts(table: Table, count_columns: list[str], loss_columns: list[str]) -> np.ndarray:
    """[row, group]: negative for losses on capture."""
    if count_columns:
        counts = np.column_stack([table.numbers(name) for name in count_columns])
    else:
        counts = np.ones((len(table), 1))
    for name in loss_columns:
        counts = np.where(table.numbers(name)[:, None] != 0, -np.abs(counts), counts)
    return counts


def _distinct(*lists: list[str]) -> list[str]:
    """In order, and each name once."""
    return list(dict.fromkeys(name for names in lists for name in names))
