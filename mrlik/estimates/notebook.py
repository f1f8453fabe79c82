"""Fits and model sets as fragments of HTML. Every piece of a user's text is escaped."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd

from mrlik.estimates import printout
from mrlik.estimates.cautions import fit_warnings
from mrlik.estimates.ranking import Ranking
from mrlik.estimates.result import Result
from mrlik.text import as_text


def table_html(cells: pd.DataFrame) -> str:
    """A table whose cells are already text."""
    head = "".join(f"<th>{escape(str(column))}</th>" for column in cells)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in cells.to_numpy().tolist())
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def list_html(items: Iterable[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="warnings">{listed}</ul>' if listed else ""


def fit_html(result: Result) -> str:
    tables = (
        f"<h4>{escape(title)}</h4>{table_html(as_text(table))}"
        for title, table in printout.fit_tables(result).items()
    )
    head = f"<p><b>{escape(result.name)}</b><br>{escape(printout.fit_summary(result))}</p>"
    return head + list_html(fit_warnings(result)) + "".join(tables)


def modelset_html(ranking: Ranking) -> str:
    table = table_html(printout.ranking_table(ranking))
    return (
        f"<p>{escape(printout.ranking_title(ranking))}</p>{table}{list_html(printout.ranking_notes(ranking))}"
    )
