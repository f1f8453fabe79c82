"""A table with a row for each history, and a column for each occasion."""

import re
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.options import as_names, is_list
from mrlik.data.readers.build import check_size, join_letters
from mrlik.data.readers.histories import rows_to_data
from mrlik.data.readers.roles import number_steps, numbered_columns, spacing_notes
from mrlik.data.tables.cell import cell_text
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing

LIKE_A_HISTORY = re.compile(r"[01.]{3,}")
_SHARE_OF_CODES = 0.5
"""Numbered columns are occasions, not a covariate, if more than this share of cells could be codes."""


def read_wide(table: Table, roles: dict[str, str], *, occasions: object = None, **options: Any) -> Data:
    if occasions is None:
        _check_no_column_of_histories(table)
        names = _evident_occasions(table)
    else:
        names = _listed_occasions(table, occasions)
    has_intervals = "intervals" in options or "periods" in options
    notes = [] if has_intervals else spacing_notes(names)
    return rows_to_data(table, join_columns(table, names), names, roles.get("freq"), notes, **options)


def _listed_occasions(table: Table, occasions: object) -> list[str]:
    labels = [cell_text(name) for name in occasions] if is_list(occasions) else occasions
    names = table.match(as_names(labels, "occasions", table.source), "occasions")
    if not names:
        raise MrlikError(
            f'{table.source}: name the column of each occasion, as in occasions=["may", "june"].'
        )
    return names


def _check_no_column_of_histories(table: Table) -> None:
    for name, column in table.columns.items():
        texts = [text for text in column.texts if text] if isinstance(column, TextColumn) else []
        if len(texts) > 1 and all(LIKE_A_HISTORY.fullmatch(text) for text in texts):
            raise MrlikError(
                f'{table.source}: does "{name}" hold the histories? If so, give columns={{"ch": "{name}"}}; '
                "if not, list the column of each occasion in `occasions`."
            )


def _evident_occasions(table: Table) -> list[str]:
    """The only set of numbered columns that holds codes, if its numbers rise or fall throughout."""
    candidates = [names for names in numbered_columns(table.names) if _hold_codes(table, names)]
    if len(candidates) == 1:
        names = candidates[0]
        steps = number_steps(names)
        if (steps > 0).all():
            return names
        if (steps < 0).all():
            return names[::-1]
    raise MrlikError(
        f"{table.source}: it is not clear which of the columns {listing(table.names)} are the occasions, "
        'or in what order. List them, as in occasions=["y1", "y2"], or put the histories in a column ch.'
    )


def _hold_codes(table: Table, names: list[str]) -> bool:
    shares = [(table.text(name).as_labels().lengths <= 1).mean() for name in names]
    return bool(np.mean(shares) > _SHARE_OF_CODES)


def join_columns(table: Table, names: list[str]) -> np.ndarray:
    """Each row's history, from the columns of the occasions."""
    check_size(len(table), len(names), table.source)
    columns = [table.text(name).as_labels() for name in names]
    # Where nobody wrote a 0, an empty cell is how the sheet says "not seen".
    blank = "" if any("0" in column.texts for column in columns) else "0"
    letters = []
    for name, column in zip(names, columns, strict=True):
        codes = [text or blank for text in column.texts]
        complaint = "but must be one letter or digit: 0 if not seen, or a dot if not sampled."
        table.check(column.by_row([len(code) != 1 for code in codes]), name, complaint)
        letters.append(column.by_row(np.array(codes, "U1")))
    return join_letters(np.column_stack(letters))
