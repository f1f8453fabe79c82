"""Numbers and tables as text for a terminal."""

import math
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

MOST_ROWS = 120
"""A longer table is cut short when it is printed."""
_DECIMALS_IN_A_RANKING = {
    "neg2loglik": 2,
    "deviance": 2,
    "aicc": 2,
    "aic": 2,
    "bic": 2,
    "delta": 2,
    "weight": 3,
}
_FIGURES = ("estimate", "se", "lcl", "ucl", "weight_covered", "expected", "residual")
_WORDS = ("name", "parameter", "status", "ci_method", "prior", "prior_source", "applies_to")
_WIDTH = 100


def show(value: object) -> str:
    """A level or a number as people write it."""
    return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)


def _figure_text(value: float) -> str:
    size = abs(value)
    if size >= 1e7 or 0 < size < 1e-3:
        return f"{value:.3g}"
    return f"{value:.4f}" if size < 100 else f"{value:.1f}"


def cell_text(column: str, value: object, *, ranking: bool = False) -> str:
    """One cell of a table of results, or of a `ranking` of models."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if ranking and column in _DECIMALS_IN_A_RANKING:
        return f"{value:.{_DECIMALS_IN_A_RANKING[column]}f}"
    if column in _FIGURES and isinstance(value, float):
        return _figure_text(value)
    if column == "edf" and isinstance(value, float):
        return f"{value:.2f}"
    if isinstance(value, bool):
        return "yes" if value else "NO"
    return show(value)


def as_text(table: pd.DataFrame, *, ranking: bool = False) -> pd.DataFrame:
    """The same table with every cell as text."""
    if "status" in table and "estimate" in table:
        # How near to a boundary the search stopped is of no interest: 1e-9 is shown as 0.
        rounded = table["estimate"].where(table["status"] == "ok", table["estimate"].round(4))
        table = table.assign(estimate=rounded)
    cells = {
        column: [cell_text(column, value, ranking=ranking) for value in table[column].tolist()]
        for column in table
    }
    return pd.DataFrame(cells, dtype=object)


def aligned(rows: Sequence[Sequence[str]], flush_left: Sequence[bool]) -> str:
    """Rows of cells in columns, each set to the right unless `flush_left` says otherwise."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if left else str.rjust for left in flush_left]
    lines = (
        "  ".join(pad(cell, width) for cell, width, pad in zip(row, widths, pads, strict=True))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def table_text(table: pd.DataFrame, *, most: int | None = MOST_ROWS) -> str:
    cells = as_text(table.iloc[:most])
    flush_left = [column in _WORDS for column in table]
    hidden = f"\n... and {len(table) - len(cells)} more rows" if len(cells) < len(table) else ""
    return aligned([list(table.columns), *cells.to_numpy().tolist()], flush_left) + hidden


def bulleted(texts: Iterable[str]) -> list[str]:
    return [textwrap.fill(text, _WIDTH, initial_indent="- ", subsequent_indent="  ") for text in texts]
