"""The weights of a set of models, and the structure of one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.data.options import is_count
from mrlik.design.design import Design
from mrlik.design.links import FIXED
from mrlik.errors import MrlikError
from mrlik.estimates.printout import criterion
from mrlik.plot import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BARS = 15
_PALE = "0.75"


def weights(models: ModelSet, *, most: int = MOST_BARS, ax: Axes | None = None) -> Axes:
    """The Akaike weights of the `most` best models, and of all the others together."""
    canvas.check_kind(models, ModelSet)
    if not is_count(most) or most < 1:
        raise MrlikError(f"most is a number of models, not {most!r:.40}.")
    table = models.table.dropna(subset="weight")
    if table.empty:
        raise MrlikError("no model has an AICc, so there are no weights to plot.")
    shown = len(table) if len(table) <= most + 1 else most
    bars = [
        (row.name, row.weight, canvas.COLOURS[0], "")
        if row.converged
        else (row.name, row.weight, _PALE, " (not converged)")
        for row in table[:shown].itertuples()
    ]
    if shown < len(table):
        bars.append((f"{len(table) - shown} other models", table["weight"][shown:].sum(), _PALE, ""))
    names, shares, colours, remarks = zip(*bars, strict=True)
    ax = canvas.named_rows(ax, names)
    texts = [f"{share:.3f}{remark}" for share, remark in zip(shares, remarks, strict=True)]
    ax.bar_label(ax.barh(range(len(bars)), shares, 0.7, color=colours), texts, padding=3, fontsize="small")
    ax.set_xlim(0, min(1, 1.15 * max(shares)))
    ax.set_xlabel(f"{criterion(models.chat)} weight")
    return ax


def pims(source: Fit | Design, *, ax: Axes | None = None) -> Axes:
    """MARK's PIM chart: the indices that each PIM uses. PIMs that overlap share parameters."""
    canvas.check_kind(source, Fit, Design)
    design = source.design if isinstance(source, Fit) else source
    sheets, fixed = design.pims, design.link == FIXED
    ax = canvas.named_rows(ax, list(sheets))
    for row, sheet in enumerate(sheets.values()):
        used = np.unique([index for line in sheet for index in line]).astype(int)
        for own, colour in ((used[~fixed[used - 1]], canvas.COLOURS[0]), (used[fixed[used - 1]], _PALE)):
            runs = np.split(own, np.flatnonzero(np.diff(own) > 1) + 1)
            spans = [(run[0] - 0.45, len(run) - 0.1) for run in runs if len(run)]
            ax.broken_barh(spans, (row - 0.35, 0.7), color=colour, linewidth=0.5)
    ax.set_xlim(0.4, 1.01 * len(fixed) + 0.6)
    canvas.whole_ticks(ax)
    ax.set_axisbelow(True)
    ax.grid(color="0.92")
    ax.set_xlabel("Parameter index")
    if fixed.any():
        swatch = {"marker": "s", "markersize": 9, "linestyle": ""}
        canvas.legend(
            ax, [("estimated", swatch | {"color": canvas.COLOURS[0]}), ("fixed", swatch | {"color": _PALE})]
        )
    return ax
