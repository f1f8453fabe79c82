"""Fits and model sets as HTML, from the templates in mrlik/templates."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from mrlik.estimates import printout
from mrlik.estimates.cautions import warnings_with_tables
from mrlik.estimates.ranking import Ranking
from mrlik.estimates.result import Result
from mrlik.text import as_text

if TYPE_CHECKING:
    from jinja2 import Environment


def fit_html(result: Result) -> str:
    sections = printout.fit_sections(result)
    return render(
        "fit.html",
        name=result.name,
        summary=printout.fit_summary(result),
        warnings=warnings_with_tables(result, [one.table for one in sections]),
        sections=[printout.Section(title, as_text(table), key) for title, table, key in sections],
    )


def modelset_html(ranking: Ranking) -> str:
    return render(
        "model_set.html",
        title=printout.ranking_title(ranking),
        cells=printout.ranking_table(ranking),
        notes=printout.ranking_notes(ranking),
    )


def render(template: str, **values: object) -> str:
    """Fill in a template. Every value is escaped, so a user's names can never become markup."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("mrlik"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
