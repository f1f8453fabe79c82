"""The figures of the HTML report, as embedded images and as the pages of a PDF."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrlik import plot
from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.checks.pearson import PearsonTest
from mrlik.data.encounters import Data
from mrlik.design.formulas import parse_formula
from mrlik.design.means import known_values
from mrlik.design.reading import is_paired
from mrlik.design.scope import CATEGORIES_OF
from mrlik.errors import MrlikError, MrlikWarning
from mrlik.estimates.printout import covariate_means
from mrlik.plot.canvas import FIGURE_WIDTH, matplotlib_module, rows_height
from mrlik.plot.covariates import typical_unless_picked
from mrlik.plot.models import MOST_BARS
from mrlik.report.averages import Average

if TYPE_CHECKING:
    from matplotlib.backends.backend_pdf import PdfPages

# Past these, figures would make the page slow to write and too crowded to read.
_MOST_RESPONSES = 6
_MOST_CURVES = 8
_MOST_POINTS = 2000
_MOST_PIMS = 60
# Text is left to the browser, whose fonts cover more scripts; the salt makes the page reproducible.
# Journals refuse the Type 3 fonts of matplotlib's usual PDF.
_STYLE = ["default", {"svg.fonttype": "none", "svg.hashsalt": "mrlik", "pdf.fonttype": 42}]


@dataclass(frozen=True)
class Image:
    """A figure as the page shows it. It has either an address or the reason why it was not drawn."""

    caption: str
    address: str = ""
    """The SVG as a data URL. In an img, unlike inline SVG, nothing can run and no id can clash."""
    why_not_drawn: str = ""


@dataclass(frozen=True)
class Figures:
    """Those of each section of the report."""

    of_data: list[Image] = field(default_factory=list)
    of_averages: list[Image] = field(default_factory=list)
    of_models: list[Image] = field(default_factory=list)
    pdf: bytes = b""
    """All of them, a page each."""


@dataclass(frozen=True)
class _Plot:
    """A figure that is still to be drawn."""

    caption: str
    draw: Callable[..., object]
    """A function of `mrlik.plot` that lacks only its `ax`."""
    height: float = 3.4
    """In inches."""


def why_no_figures() -> str | None:
    """The reason, if matplotlib is not installed."""
    try:
        matplotlib_module("style")
    except MrlikError as error:
        return str(error)
    return None


def data_as_fitted(fit: Fit) -> Data:
    """Only the family may know that the histories are live-dead pairs."""
    return replace(fit.data, paired=True) if is_paired(fit.data, fit.design.study) else fit.data


def report_figures(models: ModelSet, averages: list[Average], pearson: PearsonTest | None) -> Figures:
    if why_no_figures():
        return Figures()
    best, pdf = models[models.record.best_first[0].name], io.BytesIO()
    sections = _plots_of_data(best), _plots_of_averages(models, best, averages), _plots(models, best, pearson)
    pages = matplotlib_module("backends.backend_pdf").PdfPages(pdf, metadata={"CreationDate": None})
    with matplotlib_module("style").context(_STYLE), warnings.catch_warnings(), pages:
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", category=MrlikWarning)  # the tables have given them
        of_data, of_averages, of_models = ([_drawn(one, pages) for one in plots] for plots in sections)
    return Figures(of_data, of_averages, of_models, pdf.getvalue())


def _plots_of_data(fit: Fit) -> Iterator[_Plot]:
    if not fit.data.summary:
        yield _Plot("The encounter histories.", partial(plot.histories, data_as_fitted(fit)))


def _plots_of_averages(models: ModelSet, best: Fit, averages: list[Average]) -> Iterator[_Plot]:
    """A derived series takes the place of a parameter of its name, as it does in `plot.estimates`."""
    tables = {one.name: one.table for one in averages if one.table is not None}
    for name, table in tables.items():
        if _is_worth_a_plot(table["status"]):
            caption = f"Model-averaged {_in_words(best, name, is_derived='name' in table)}"
            yield _Plot(caption, partial(plot.estimates, models, name))
    of_any_model = {own: fit for fit in models for own in _responses(fit) if own[0] in tables}
    legible = (own for own, fit in of_any_model.items() if _n_curves(models, fit, *own) <= _MOST_CURVES)
    for name, covariate in islice(legible, _MOST_RESPONSES):
        yield _Plot(
            f"Model-averaged {name} against {covariate}.", partial(plot.response, models, name, covariate)
        )


def _n_curves(models: ModelSet, fit: Fit, name: str, covariate: str) -> float:
    """Of an averaged response. One model that varies with time gives it a curve for each time."""
    try:
        at = typical_unless_picked(models.fits, name, covariate, {covariate: _highest_values(fit)[covariate]})
        return len(models.with_ci("wald").average(name, **at))
    except MrlikError:
        return np.inf


def _in_words(fit: Fit, name: str, *, is_derived: bool) -> str:
    words = fit.model.extras.wording.of(name, is_derived=is_derived)
    return f"{name} ({words})." if words else f"{name}."


def _is_worth_a_plot(status: pd.Series) -> bool:
    """Whether a quantity has several values, of which some are estimated."""
    return 1 < len(status) <= _MOST_POINTS and bool(status.isin(["ok", "boundary"]).any())


def _plots(models: ModelSet, best: Fit, pearson: PearsonTest | None) -> Iterator[_Plot]:
    if len(models.fits) > 1:
        bars = min(len(models.fits), MOST_BARS + 1)
        yield _Plot("Model weights.", partial(plot.weights, models), rows_height(bars))
    for name in _quantities_to_plot(best):
        yield _Plot(f"{name} under {best.name}.", partial(plot.estimates, best, name))
    for name, covariate in islice([*_responses(best), *_smooth_trends(best)], _MOST_RESPONSES):
        caption = f"{name} against {covariate} under {best.name}."
        yield _Plot(caption, partial(plot.response, best, name, covariate))
    if pearson is not None:
        caption = f"Pearson residuals of {models.record.most_general.name}."
        yield _Plot(caption, partial(plot.residuals, pearson))
    n_pims = len(best.design.pims)
    if n_pims <= _MOST_PIMS:
        yield _Plot(f"PIM chart of {best.name}.", partial(plot.pims, best), rows_height(n_pims))


def _quantities_to_plot(fit: Fit) -> Iterator[str]:
    status = pd.concat([fit.real.set_index("parameter")["status"], fit.derived.set_index("name")["status"]])
    for name in status.index.unique().drop("unused", errors="ignore"):
        if _is_worth_a_plot(status[[name]]):
            yield name


def _highest_values(fit: Fit) -> dict[str, float]:
    """Of the numeric covariates that the fit could respond to."""
    data, design = fit.data, fit.design
    stem_of = {name: stem for stem, columns in design.columns_of.items() for name in columns}
    highest: dict[str, float] = {}
    for name in covariate_means(design):  # the columns of one that changes by occasion share a plot
        known = pd.Series(known_values(data, name, design.columns_of)).max()
        own = stem_of.get(name, name)
        highest[own] = np.fmax(highest.get(own, np.nan), known)
    return highest | {
        name: np.nanmax(own.table) for name, own in data.time_covariates.items() if not own.levels
    }


def _responses(fit: Fit) -> Iterator[tuple[str, str]]:
    """Each parameter and a covariate that it depends on: one that moves its rows of the design matrix."""
    design = fit.design
    for covariate, value in _highest_values(fit).items():
        there = dict.fromkeys(design.columns_of.get(covariate, [covariate]), value)
        moved = ~np.isclose(design.matrix_at(there), design.matrix_at({})).all(axis=1)
        for name, pim in design.indices.items():
            if moved[pim[pim >= 0]].any():
                yield name, covariate


def _smooth_trends(fit: Fit) -> Iterator[tuple[str, str]]:
    """Each parameter and a smooth that it has of Time, Age or Cohort."""
    for name, declaration in fit.model.declaration.parameters.items():
        for random in parse_formula(declaration.formula).random if declaration.formula else ():
            if random.smooth and random.covariate and random.covariate.text in CATEGORIES_OF:
                yield name, random.covariate.text


def _drawn(one: _Plot, pages: PdfPages) -> Image:
    figure = matplotlib_module("figure").Figure((FIGURE_WIDTH, one.height), layout="constrained")
    try:
        one.draw(ax=figure.subplots())
    except MrlikError as error:
        return Image(one.caption, why_not_drawn=str(error))
    pages.savefig(figure, dpi=300)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return Image(one.caption, f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}")
