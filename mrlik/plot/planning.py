"""The precision to expect from a planned study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mrlik.classic.planning import expected_cv
from mrlik.errors import MrlikError, check_choice
from mrlik.plot import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAPTURE_PROBABILITIES = np.geomspace(0.05, 0.95, 40).tolist()
"""Closest together at the low end, where the CV changes fastest."""


def precision(
    N: float | Sequence[float], phi: float, periods: int, *, name: str = "N", model: str = "jolly_seber",
    ax: Axes | None = None,
) -> Axes:  # fmt: skip
    """The coefficient of variation (CV) to expect of an estimate, against capture probability.

    The line is the median over the periods and the band their range. See `mrlik.classic.expected_cv`.

    Args:
        N: The size of the population, or several sizes for a curve each.
        phi: Survival from one period to the next.
        periods: The number of sampling periods.
        name: The estimate: "N", "phi" or "B".
        model: The estimator, as in `mrlik.classic.expected_cv`.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Examples:
        >>> import mrlik as mr
        >>> from matplotlib.figure import Figure
        >>> ax = mr.plot.precision([200, 1000], phi=0.7, periods=5, ax=Figure().subplots())
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['N = 200', 'N = 1,000']
    """
    sizes = np.ravel(np.asarray(N, object)).tolist()
    if not sizes:
        raise MrlikError("N is empty. Give at least one population size.")
    tables = [expected_cv(size, phi, periods, _CAPTURE_PROBABILITIES, model=model) for size in sizes]
    check_choice("estimate", name, tables[0]["name"].unique())
    ax = canvas.axes(ax)
    keys = []
    for number, (size, table) in enumerate(zip(sizes, tables, strict=True)):
        style = canvas.series_style(number, len(sizes), marker="")
        cv = table[table["name"] == name].groupby("p")["cv"].agg(["min", "median", "max"])
        ax.plot(cv.index, cv["median"], **style)
        ax.fill_between(cv.index, cv["min"], cv["max"], color=style["color"], alpha=0.15, linewidth=0)
        keys.append((f"N = {size:,.10g}", style))
    ax.set(xlim=(0, 1), ylim=(0, min(1, ax.get_ylim()[1])))
    ax.set(xlabel="Capture probability", ylabel=f"Expected CV of {name}")
    ax.grid(color=canvas.GRID_COLOUR)
    ax.set_axisbelow(True)
    canvas.legend(ax, keys)
    return ax
