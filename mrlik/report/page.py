"""The report of a spec: one HTML page with no scripts, which fetches nothing."""

from __future__ import annotations

import platform
from html import escape
from importlib.metadata import version
from pathlib import PurePath

import pandas as pd

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.checks.pearson import PearsonTest
from mrlik.checks.ucare import gof
from mrlik.errors import MrlikError
from mrlik.estimates import printout
from mrlik.estimates.criteria import check_live_and_open
from mrlik.estimates.notebook import list_html, modelset_html, table_html
from mrlik.report.figures import figures_html
from mrlik.specs.spec import Spec
from mrlik.text import as_text
from mrlik.version import __version__

_MOST_ROWS = 1000
_FOLDED_ROWS = 4000
"""Shared among the models after the best, for each kind of table."""
_MOST_PEARSON_WORK = 2e8
"""Parameters x occasions x (records + the overhead of an occasion, counted as 2000 records)."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 68rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem }
h4 { margin: 1rem 0 .3rem }
nav a { margin-right: .8rem; color: #005a8e; display: inline-block }
table { border-collapse: collapse; display: block; overflow-x: auto; border: 0;
  font-variant-numeric: tabular-nums }
th, td { padding: .1rem .7rem; text-align: right; border: 0 }
th:first-child, td:first-child { text-align: left }
thead th { border-bottom: 1px solid #555 }
tbody tr:nth-child(even) { background: #f4f4f4 }
pre { background: #f4f4f4; padding: .7rem; white-space: pre-wrap }
details { border-top: 1px solid #ddd; padding: .4rem 0 }
summary { cursor: pointer }
.warnings { border-left: 4px solid #e69f00; background: #fff8e8; padding: .4rem .6rem .4rem 1.8rem }
.note, figcaption { color: #555; font-size: .9rem }
.figures { display: grid; gap: 1.5rem;
  grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
"""


def report_html(spec: Spec, models: ModelSet, profile: pd.DataFrame | None) -> str:
    """`profile` holds profile intervals for the best model, if any were asked for."""
    ranked = sorted(models, key=lambda fit: fit.aicc)
    best, general = ranked[0], models[models.record.most_general.name]
    pearson, verdict = _pearson(general)
    subtitle = f"<h3>Pearson test of {escape(general.name)}</h3>"
    sections = {
        "Data": f"<pre>{escape(repr(best.data))}</pre>",
        "Tests of fit": _contingency_tests(general) + subtitle + verdict,
        "Models": modelset_html(models.record),
        "Warnings": _warnings(models, ranked),
        "Plots": figures_html(models, best, pearson),
        "Estimates": _estimates(ranked, profile),
        "Provenance": _provenance(spec, best),
    }
    anchors = {heading: heading.lower().replace(" ", "-") for heading in sections}
    links = "".join(f'<a href="#{anchor}">{heading}</a>' for heading, anchor in anchors.items())
    body = "\n".join(
        f'<section id="{anchors[heading]}"><h2>{heading}</h2>\n{content}</section>'
        for heading, content in sections.items()
    )
    title = escape(f"mrlik report: {PurePath(spec.source).name}")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title><style>{_CSS}</style></head>\n"
        f"<body><h1>{title}</h1><nav>{links}</nav>\n{body}\n</body></html>\n"
    )


def _note(words: str) -> str:
    return f'<p class="note">{escape(words)}</p>'


def _contingency_tests(fit: Fit) -> str:
    try:
        check_live_and_open(fit.model, fit.data)
        outcome = gof(fit.data)._repr_html_()
    except MrlikError as error:
        outcome = _note(f"Not run: {error}")
    return f"<h3>Contingency-table tests</h3>{outcome}"


def _pearson(fit: Fit) -> tuple[PearsonTest | None, str]:
    if not fit.converged:
        return None, _note("Not run: the model did not converge.")
    if fit.rank * fit.data.n_occasions * (len(fit.data) + 2000) > _MOST_PEARSON_WORK:
        return None, _note(
            "Not run: it is slow for a model this large. Load models.json and call fit.pearson()."
        )
    try:
        test = fit.pearson()
    except MrlikError as error:
        return None, _note(f"Not run: {error}")
    return test, f"<p>The most general model: {escape(repr(test))}; c-hat {test.stat / test.df:.2f}.</p>"


def _warnings(models: ModelSet, ranked: list[Fit]) -> str:
    """What bears on the conclusions. The rest stands with each model's estimates."""
    best, others = ranked[0], ranked[1:]
    found = [f'"{best.name}": {warning}' for warning in best.warnings]
    found += [f'"{fit.name}" did not converge.' for fit in others if not fit.converged]
    found += [f'"{name}" could not be fitted.' for name in models.failures]
    more = _note("Other models have warnings, which stand with their estimates.")
    return (list_html(found) or "<p>None for the best model.</p>") + more * any(
        fit.warnings for fit in others
    )


def _table(title: str, table: pd.DataFrame, most: int) -> str:
    rest = (
        _note(f"And {len(table) - most} more rows, which are in the CSV tables.") if len(table) > most else ""
    )
    return f"<h4>{escape(title)}</h4>{table_html(as_text(table.iloc[:most]))}{rest}"


def _estimates(ranked: list[Fit], profile: pd.DataFrame | None) -> str:
    parts = []
    for fit in ranked:
        is_best = fit is ranked[0]
        most = _MOST_ROWS if is_best else min(max(_FOLDED_ROWS // len(ranked), 5), _MOST_ROWS)
        tables = [_table(title, table, most) for title, table in printout.fit_tables(fit.record).items()]
        if is_best and profile is not None and len(profile):
            tables.insert(1, _table("Profile intervals", profile.drop(columns="se"), len(profile)))
        parts.append(
            f"<details{' open' * is_best}><summary><b>{escape(fit.name)}</b> "
            f'<span class="note">{escape(printout.fit_summary(fit.record))}</span></summary>'
            f"{list_html(fit.warnings)}{''.join(tables)}</details>"
        )
    return "\n".join(parts)


def _provenance(spec: Spec, best: Fit) -> str:
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("jax", "numpy", "scipy", "pandas", "formulaic")
    )
    return (
        f"<p>mrlik {__version__} on Python {platform.python_version()}, with {libraries}.</p>"
        f"<p>Effective sample size {best.n_eff:.10g} and c-hat {best.chat:.4g}. "
        "Options on the command line override those of the spec.</p>"
        f"<h3>{escape(spec.source)}</h3><pre>\n{escape(spec.text)}</pre>"
    )
