"""A design matrix that a TOML spec keeps in a file of its own."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mrlik.data.tables.opening import read_table
from mrlik.errors import MrlikError

Cell = float | str
"""A number, or an expression in covariates."""
Rows = list[list[Cell]]
NamedColumns = dict[Cell, tuple[Cell, ...]]


def read_design_matrix(path: Path, name: str) -> Rows | NamedColumns:
    """A first row with no number in it names the betas. `name` is the file's, as the spec wrote it."""
    texts = _without_margins(read_table(path, header=False).fillna("").to_numpy())
    rows = [[_cell(text) for text in row] for row in texts]
    has_header = len(rows) > 1 and not any(isinstance(cell, float) for cell in rows[0])
    return _named_columns(rows[0], rows[1:], name) if has_header else rows


def _without_margins(texts: np.ndarray) -> np.ndarray:
    """The cells [row, column], less any title or note above the matrix, and less empty columns.

    A title leaves most of its row empty. The matrix begins at the first row that is as full as the last, but
    for one cell, since a column of indices may have no heading. One cell alone begins only a single column.
    """
    filled = texts != ""
    counts = filled.sum(axis=1)
    width = counts[-1]
    fewest = width - 1 if width > 2 else width
    top = int(np.argmax(counts >= fewest))
    return texts[top:, filled[top:].any(axis=0)]


def _named_columns(header: list[Cell], rows: Rows, name: str) -> NamedColumns:
    """A first column that is headed "index", or nothing, numbers the rows and is no beta."""
    if len(set(header)) < len(header):
        raise MrlikError(f"{name}: two columns of the design matrix have the same name.")
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    if str(header[0]).lower() in ("index", ""):
        indices = columns.pop(header[0])
        if indices != tuple(range(1, len(rows) + 1)):
            raise MrlikError(f"{name}: the index column must run 1, 2, 3 and so on.")
    return columns


def _cell(text: str) -> Cell:
    try:
        return float(text)
    except ValueError:
        return text
