"""The figures of the HTML report, as embedded images."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from mrlik import plot
from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.checks.pearson import PearsonTest
from mrlik.errors import MrlikError
from mrlik.estimates.printout import covariate_means
from mrlik.plot.canvas import FIGURE_WIDTH, matplotlib_module, rows_height
from mrlik.plot.models import MOST_BARS

# Past these, figures would make the page slow to write and too crowded to read.
_MOST_RESPONSES = 6
_MOST_POINTS = 2000
_MOST_PIMS = 60
# Text is left to the browser, whose fonts cover more scripts; the salt makes the page reproducible.
_STYLE = ["default", {"svg.fonttype": "none", "svg.hashsalt": "mrlik"}]


@dataclass(frozen=True)
class Image:
    """A figure as the page shows it. It has either an address or the reason why it was not drawn."""

    caption: str
    address: str = ""
    """The SVG as a data URL. In an img, unlike inline SVG, nothing can run and no id can clash."""
    why_not_drawn: str = ""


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


def report_figures(models: ModelSet, best: Fit, pearson: PearsonTest | None) -> list[Image]:
    with matplotlib_module("style").context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return [_drawn(one) for one in _plots(models, best, pearson)]


def _plots(models: ModelSet, best: Fit, pearson: PearsonTest | None) -> Iterator[_Plot]:
    if len(models.fits) > 1:
        bars = min(len(models.fits), MOST_BARS + 1)
        yield _Plot("Model weights.", partial(plot.weights, models), rows_height(bars))
    for name in _quantities_to_plot(best):
        yield _Plot(f"{name} under {best.name}.", partial(plot.estimates, best, name))
    for name, covariate in islice(_responses(best), _MOST_RESPONSES):
        caption = f"{name} against {covariate} under {best.name}."
        yield _Plot(caption, partial(plot.response, best, name, covariate))
    if pearson is not None:
        caption = f"Pearson residuals of {models.record.most_general.name}."
        yield _Plot(caption, partial(plot.residuals, pearson))
    n_pims = len(best.design.pims)
    if n_pims <= _MOST_PIMS:
        yield _Plot(f"PIM chart of {best.name}.", partial(plot.pims, best), rows_height(n_pims))


def _quantities_to_plot(fit: Fit) -> Iterator[str]:
    """The real parameters and derived quantities that have several values, of which some are estimated."""
    status = pd.concat([fit.real.set_index("parameter")["status"], fit.derived.set_index("name")["status"]])
    for name in status.index.unique().drop("unused", errors="ignore"):
        own = status[[name]]
        if 1 < len(own) <= _MOST_POINTS and own.isin(["ok", "boundary"]).any():
            yield name


def _responses(fit: Fit) -> Iterator[tuple[str, str]]:
    """Each parameter and a covariate that it depends on: one that moves its rows of the design matrix."""
    design, data = fit.design, fit.data
    highest = {name: data.columns[name].max() for name in covariate_means(design)}
    highest |= {name: np.nanmax(own.table) for name, own in data.time_covariates.items() if not own.levels}
    for covariate, value in highest.items():
        moved = ~np.isclose(design.matrix_at({covariate: value}), design.matrix_at({})).all(axis=1)
        for name, pim in design.indices.items():
            if moved[pim[pim >= 0]].any():
                yield name, covariate


def _drawn(one: _Plot) -> Image:
    figure = matplotlib_module("figure").Figure((FIGURE_WIDTH, one.height), layout="constrained")
    try:
        one.draw(ax=figure.subplots())
    except MrlikError as error:
        return Image(one.caption, why_not_drawn=str(error))
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return Image(one.caption, f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}")
