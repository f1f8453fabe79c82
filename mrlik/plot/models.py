"""The weights of a set of models, and the structure of one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.data.options import is_count
from mrlik.design.design import Design
from mrlik.design.links import FIXED
from mrlik.errors import MrlikError
from mrlik.plot import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BARS = 15
_PALE = "0.75"
_BAR_HEIGHT = 0.7
"""As a fraction of a row."""


@dataclass(frozen=True)
class _Bar:
    name: str
    weight: float
    colour: str
    remark: str = ""


def weights(models: ModelSet, *, most: int = MOST_BARS, ax: Axes | None = None) -> Axes:
    """The Akaike weights of the best models, and of all the others together.

    Args:
        models: From `mrlik.compare` or `Spec.run`.
        most: How many models have a bar of their own.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Examples:
        >>> import mrlik as mr
        >>> from matplotlib.figure import Figure
        >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
        >>> ax = mr.plot.weights(models, ax=Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['phi(new)', 'phi(1)']
    """
    canvas.check_kind(models, ModelSet)
    if not is_count(most) or most < 1:
        raise MrlikError(f"most is a number of models, not {most!r:.40}.")
    table = models.table.dropna(subset="weight")
    if table.empty:
        raise MrlikError("no model has an AICc, so there are no weights to plot.")
    bars = _bars(table, most)
    widths = [bar.weight for bar in bars]
    ax = canvas.named_rows(ax, [bar.name for bar in bars])
    drawn = ax.barh(range(len(bars)), widths, _BAR_HEIGHT, color=[bar.colour for bar in bars])
    ax.bar_label(drawn, [f"{bar.weight:.3f}{bar.remark}" for bar in bars], padding=3, fontsize="small")
    ax.set_xlim(0, min(1, 1.15 * max(widths)))  # with room for the labels
    ax.set_xlabel(f"{models.record.criterion_name} weight")
    return ax


def _bars(table: pd.DataFrame, most: int) -> list[_Bar]:
    """A single model past the `most` keeps its name, since it takes a bar either way."""
    shown = len(table) if len(table) <= most + 1 else most
    bars = []
    for row in table[:shown].itertuples():
        if row.converged:
            bars.append(_Bar(row.name, row.weight, canvas.COLOURS[0]))
        else:
            bars.append(_Bar(row.name, row.weight, _PALE, " (not converged)"))
    if shown < len(table):
        bars.append(_Bar(f"{len(table) - shown} other models", table["weight"][shown:].sum(), _PALE))
    return bars


def pims(source: Fit | Design, *, ax: Axes | None = None) -> Axes:
    """MARK's PIM chart: the indices that each PIM uses. PIMs that overlap share parameters.

    Args:
        source: A fit, or the design that `Model.design` gives without fitting.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Examples:
        >>> import mrlik as mr
        >>> from matplotlib.figure import Figure
        >>> design = mr.CJS(p="~ time").design(mr.datasets.load("gull"))
        >>> ax = mr.plot.pims(design, ax=Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['phi', 'p']
    """
    canvas.check_kind(source, Fit, Design)
    design = source.design if isinstance(source, Fit) else source
    sheets = design.pims
    fixed = design.link == FIXED
    ax = canvas.named_rows(ax, list(sheets))
    for row, sheet in enumerate(sheets.values()):
        used = np.unique([index for line in sheet for index in line]).astype(int)
        is_fixed = fixed[used - 1]
        _draw_indices(ax, row, used[~is_fixed], canvas.COLOURS[0])
        _draw_indices(ax, row, used[is_fixed], _PALE)
    ax.set_xlim(0.4, 1.01 * len(fixed) + 0.6)
    canvas.whole_ticks(ax)
    ax.set_axisbelow(True)
    ax.grid(color=canvas.GRID_COLOUR)
    ax.set_xlabel("Parameter index")
    if fixed.any():
        swatch = {"marker": "s", "markersize": 9, "linestyle": ""}
        keys = [("estimated", swatch | {"color": canvas.COLOURS[0]}), ("fixed", swatch | {"color": _PALE})]
        canvas.legend(ax, keys)
    return ax


def _draw_indices(ax: Axes, row: int, indices: np.ndarray, colour: str) -> None:
    """A bar over each run of consecutive indices, a little short so that neighbouring bars stay apart."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    spans = [(run[0] - 0.45, len(run) - 0.1) for run in runs if len(run)]
    ax.broken_barh(spans, (row - _BAR_HEIGHT / 2, _BAR_HEIGHT), color=colour, linewidth=0.5)
