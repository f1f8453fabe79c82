"""The figures of the HTML report, as embedded images."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik import plot
from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.checks.pearson import PearsonTest
from mrlik.errors import MrlikError
from mrlik.plot.canvas import matplotlib_module, rows_height
from mrlik.plot.models import MOST_BARS

_MOST_RESPONSES = 6
_MOST_POINTS = 2000
_MOST_PIMS = 60
# Text is left to the browser, whose fonts cover more scripts; the salt makes the page reproducible.
_STYLE = ["default", {"svg.fonttype": "none", "svg.hashsalt": "mrlik"}]


class Figure(NamedTuple):
    caption: str
    draw: Callable[..., object]
    height: float = 3.4


def figures_html(models: ModelSet, best: Fit, pearson: PearsonTest | None) -> str:
    try:
        style = matplotlib_module("style")
    except MrlikError as error:
        return f'<p class="note">Left out: {escape(str(error))}</p>'
    with style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return f'<div class="figures">{"".join(map(_embedded, _figures(models, best, pearson)))}</div>'


def _figures(models: ModelSet, best: Fit, pearson: PearsonTest | None) -> Iterator[Figure]:
    if len(models.fits) > 1:
        height = rows_height(min(len(models.fits), MOST_BARS + 1))
        yield Figure("Model weights.", partial(plot.weights, models), height)
    status = pd.concat([best.real.set_index("parameter")["status"], best.derived.set_index("name")["status"]])
    for name in status.index.unique().drop("unused", errors="ignore"):
        if 1 < len(own := status[[name]]) <= _MOST_POINTS and own.isin(["ok", "boundary"]).any():
            yield Figure(f"{name} under {best.name}.", partial(plot.estimates, best, name))
    for name, covariate in islice(_responses(best), _MOST_RESPONSES):
        yield Figure(
            f"{name} against {covariate} under {best.name}.", partial(plot.response, best, name, covariate)
        )
    if pearson is not None:
        yield Figure(
            f"Pearson residuals of {models.record.most_general.name}.", partial(plot.residuals, pearson)
        )
    if (count := len(best.design.pims)) <= _MOST_PIMS:
        yield Figure(f"PIM chart of {best.name}.", partial(plot.pims, best), rows_height(count))


def _responses(fit: Fit) -> Iterator[tuple[str, str]]:
    """Each parameter and a covariate that it depends on."""
    design, data = fit.design, fit.data
    highest = {
        name: data.columns[name].max()
        for name, mean in design.means.items()
        if name in data.columns and not isinstance(mean, str)
    }
    highest |= {name: np.nanmax(own.table) for name, own in data.time_covariates.items() if not own.levels}
    for covariate, value in highest.items():
        moved = ~np.isclose(design.matrix_at({covariate: value}), design.matrix_at({})).all(axis=1)
        yield from ((name, covariate) for name, pim in design.indices.items() if moved[pim[pim >= 0]].any())


def _embedded(figure: Figure) -> str:
    """In an img, unlike inline SVG, nothing can run and no id can clash."""
    sheet = matplotlib_module("figure").Figure((6.4, figure.height), layout="constrained")
    caption, stream = escape(figure.caption), io.BytesIO()
    try:
        figure.draw(ax=sheet.subplots())
    except MrlikError as error:
        return f'<p class="note">{caption} Not drawn: {escape(str(error))}</p>'
    sheet.savefig(stream, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
