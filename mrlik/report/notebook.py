"""Fits and model sets as fragments of HTML. Every piece of a user's text is escaped."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from mrlik.report import text

if TYPE_CHECKING:
    from mrlik.inference.fit import Fit
    from mrlik.inference.modelset import ModelSet


def table_html(cells: pd.DataFrame) -> str:
    """A table whose cells are already text."""
    head = "".join(f"<th>{escape(str(column))}</th>" for column in cells)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in cells.to_numpy().tolist())
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def list_html(items: Iterable[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="warnings">{listed}</ul>' if listed else ""


def fit_html(fit: Fit) -> str:
    tables = (
        f"<h4>{escape(title)}</h4>{table_html(text.as_text(table))}"
        for title, table in text.fit_tables(fit).items()
    )
    head = f"<p><b>{escape(fit.name)}</b><br>{escape(text.fit_summary(fit))}</p>"
    return head + list_html(fit.warnings) + "".join(tables)


def modelset_html(models: ModelSet) -> str:
    table = table_html(text.ranking_table(models))
    return f"<p>{escape(text.ranking_title(models))}</p>{table}{list_html(text.ranking_notes(models))}"
