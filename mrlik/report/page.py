"""What goes into the report of a spec: one HTML page with no scripts, which fetches nothing.

The page itself is mrlik/templates/report.html.
"""

from __future__ import annotations

import platform
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import PurePath

import pandas as pd

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.checks.applicable import check_live_and_open
from mrlik.checks.pearson import PearsonTest
from mrlik.checks.ucare import gof
from mrlik.errors import MrlikError
from mrlik.estimates import printout
from mrlik.estimates.cautions import warnings_with_tables
from mrlik.estimates.notebook import modelset_html, render
from mrlik.estimates.printout import Section
from mrlik.report.averages import Average, averages_of
from mrlik.report.figures import Figures, data_as_fitted, report_figures, why_no_figures
from mrlik.report.methods import methods_text
from mrlik.specs.spec import Spec
from mrlik.text import as_text
from mrlik.version import __version__

CAPTURES = "Captures by occasion"
_WIDEST_MARRAY = 60
_MOST_ROWS = 1000
"""Of any one table."""
_FOLDED_ROWS = 4000
"""Shared among the models after the best, for each kind of table."""
_FEWEST_ROWS = 5
"""Of a table, however many models share the rows."""
_MOST_PEARSON_WORK = 2e8
"""Parameters x occasions x (records + `_OCCASION_OVERHEAD`), past which the test would hold up the report."""
_OCCASION_OVERHEAD = 2000
"""The fixed cost of an occasion in the Pearson test, as a number of records."""
_LIBRARIES = ("jax", "numpy", "scipy", "pandas", "formulaic")
"""Those whose versions can change a figure."""


@dataclass
class _TestsOfFit:
    """The two tests of a model. Each has either its outcome or the reason why it was not run."""

    model: str
    contingency_html: str = ""
    why_no_contingency: str = ""
    pearson: PearsonTest | None = None
    pearson_summary: str = ""
    why_no_pearson: str = ""


@dataclass(frozen=True)
class _Table:
    title: str
    cells: pd.DataFrame
    rows_left_out: int
    key: list[str]


@dataclass(frozen=True)
class _Estimates:
    """Of one model."""

    name: str
    summary: str
    warnings: list[str]
    tables: list[_Table]


@dataclass(frozen=True)
class Findings:
    """What takes time to work out, and goes into files beside the page too."""

    averages: list[Average]
    tests: _TestsOfFit
    figures: Figures

    @classmethod
    def of(cls, models: ModelSet) -> Findings:
        averages, tests = averages_of(models), _tests_of_fit(models[models.record.most_general.name])
        return cls(averages, tests, report_figures(models, averages, tests.pearson))


def report_html(
    spec: Spec, models: ModelSet, profile: pd.DataFrame | None, findings: Findings | None = None
) -> str:
    """`profile` holds profile intervals for the best model, if any were asked for."""
    findings = findings or Findings.of(models)
    best, *others = (models[result.name] for result in models.record.best_first)
    return render(
        "report.html",
        spec=spec,
        file_name=PurePath(spec.source).name,
        best=best,
        data_summary=repr(best.data),
        tests=findings.tests,
        model_table_html=modelset_html(models.record),
        warnings=_main_warnings(models, best, others),
        others_have_warnings=any(fit.warnings for fit in others),
        why_no_figures=why_no_figures(),
        figures=findings.figures,
        data_tables=[
            _table(Section(title, table, []), _MOST_ROWS) for title, table in data_tables(best).items()
        ],
        averages=[(_averaged(one, best), one.cautions) for one in findings.averages],
        methods=methods_text(models.record),
        estimates=_all_estimates(best, others, profile),
        version=__version__,
        python_version=platform.python_version(),
        libraries=[f"{name} {version(name)}" for name in _LIBRARIES],
    )


def data_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """Those that its data have, by their titles."""
    data, tables = data_as_fitted(fit), {}
    if not data.summary:
        tables[CAPTURES] = data.captures()
    has_marray = data.kind == "animals" and data.summary in (None, "marray")
    if has_marray and 1 < len(fit.design.study.periods) <= _WIDEST_MARRAY:
        tables["Deaths by cohort" if data.has_pairs else "The m-array"] = data.marray()
    return tables


def _averaged(average: Average, best: Fit) -> _Table | None:
    if average.table is None:
        return None
    title = f"{'Derived ' * average.is_derived}{average.name}"
    return _table(printout.section(title, average.table, best.design), _MOST_ROWS)


def _tests_of_fit(fit: Fit) -> _TestsOfFit:
    tests = _TestsOfFit(fit.name)
    try:
        check_live_and_open(fit.model, fit.data)
        tests.contingency_html = gof(fit.data)._repr_html_()
    except MrlikError as error:
        tests.why_no_contingency = str(error)
    try:
        tests.pearson = _pearson_test(fit)
        tests.pearson_summary = f"{tests.pearson!r}; c-hat {tests.pearson.stat / tests.pearson.df:.2f}"
    except MrlikError as error:
        tests.why_no_pearson = str(error)
    return tests


def _pearson_test(fit: Fit) -> PearsonTest:
    if not fit.converged:
        raise MrlikError("the model did not converge.")
    work = fit.rank * fit.data.n_occasions * (len(fit.data) + _OCCASION_OVERHEAD)
    if work > _MOST_PEARSON_WORK:
        raise MrlikError("it is slow for a model this large. Load models.json and call fit.pearson().")
    return fit.pearson()


def _main_warnings(models: ModelSet, best: Fit, others: list[Fit]) -> list[str]:
    """What bears on the conclusions. The rest stands with each model's estimates."""
    return [
        *(f'"{best.name}": {warning}' for warning in best.warnings),
        *(f'"{fit.name}" did not converge.' for fit in others if not fit.converged),
        *(f'"{name}" could not be fitted.' for name in models.failures),
    ]


def _all_estimates(best: Fit, others: list[Fit], profile: pd.DataFrame | None) -> list[_Estimates]:
    of_best = _estimates(best, _MOST_ROWS)
    if profile is not None and len(profile):
        intervals = _table(Section("Profile intervals", profile.drop(columns="se"), []), len(profile))
        of_best.tables.insert(1, intervals)  # under the real parameters
    share = _FOLDED_ROWS // (1 + len(others))
    most_rows = min(max(share, _FEWEST_ROWS), _MOST_ROWS)
    return [of_best, *(_estimates(fit, most_rows) for fit in others)]


def _estimates(fit: Fit, most_rows: int) -> _Estimates:
    sections = printout.fit_sections(fit.record)
    shown = [_table(section, most_rows) for section in sections]
    warnings = warnings_with_tables(fit.record, [section.table for section in sections])
    return _Estimates(fit.name, printout.fit_summary(fit.record), warnings, shown)


def _table(section: Section, most_rows: int) -> _Table:
    cells = as_text(section.table.iloc[:most_rows])
    return _Table(section.title, cells, len(section.table) - len(cells), section.key)
