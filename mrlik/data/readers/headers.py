"""The option `header`: a table whose first row is data, and the names that its columns then get."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mrlik.data.options import as_names, is_list, refuse
from mrlik.data.readers.roles import ROLES, number_steps, numbered_columns
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing

NO_HEADER = (
    'Name its columns, as in header=["ch", "freq", "sex"] or header=["y1", "y2", "y3", "freq"]; or give '
    "header=false to have them called column1, column2 and so on."
)
_HISTORY = re.compile(r"[01.]{2,}")
_WHOLE_AS_A_FLOAT = re.compile(r"[01][.,]0+")


def check_header(header: object, source: str) -> None:
    if not (header is None or isinstance(header, bool) or (is_list(header) and len(header))):
        raise refuse(source, "header", "true, false, or a list of names for the columns", header)


def is_like_history(text: str) -> bool:
    return bool(_HISTORY.fullmatch(text))


def holds_histories(table: Table, name: str) -> bool:
    """By its look. A column of 1.0 and 0.0 is rather an occasion."""
    texts = [text for text in table.text(name).texts if text]
    return all(map(is_like_history, texts)) and not all(map(_WHOLE_AS_A_FLOAT.fullmatch, texts))


def check_first_row_is_data(table: Table, header: object) -> None:
    """Of a table that was read without a header. A header taken for data would be one more animal."""
    cells = [table.text(name)[0] for name in table.names]
    given = {str(name).casefold() for name in header} if is_list(header) else set()
    names = {
        name for name in (*given, *(name for usual in ROLES.values() for name in usual)) if len(name) > 1
    }
    counts_up = any(len(own) > 2 and (number_steps(own) == 1).all() for own in numbered_columns(cells))
    # Codes of states can count up too, but then they recur below.
    recurs = all(
        cell in table.text(name).take(np.arange(1, len(table))).compacted().texts
        for name, cell in zip(table.names, cells, strict=True)
    )
    if not recurs and (counts_up or not names.isdisjoint(cell.casefold() for cell in cells)):
        raise MrlikError(
            f"{table.place(0)}: this row ({listing(cells)}) looks like a header. If it is, remove "
            "`header`, and point to the columns with `columns` or `occasions`. If not, add one above it."
        )


def with_header(table: Table, header: object) -> Table:
    """`table` was read without one. `header` is the list of its names."""
    names = as_names(header, "header", table.source)
    if len(names) != len(table.names):
        raise MrlikError(
            f"{table.source} has data in {len(table.names)} column(s), but `header` names {len(names)}."
        )
    return replace(table, columns=dict(zip(names, table.columns.values(), strict=True)), has_header=True)


def evident_roles(table: Table, chosen: Mapping[str, str]) -> Mapping[str, str]:
    """Of a table with no names. Unless the user chose others, its one column of histories is `ch`."""
    if chosen.keys() - {"freq"}:
        return chosen
    taken = table.match(chosen.values(), "columns")
    free = [name for name in table.names if name not in taken]
    candidates = free if len(free) == 1 else [name for name in free if holds_histories(table, name)]
    return {**chosen, "ch": candidates[0]} if len(candidates) == 1 else chosen
