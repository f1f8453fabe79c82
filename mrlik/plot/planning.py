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


def precision(
    N: float | Sequence[float], phi: float, periods: int, *, name: str = "N", model: str = "jolly_seber",
    ax: Axes | None = None,
) -> Axes:  # fmt: skip
    """The expected CV of `name` ("N", "phi" or "B") against capture probability, a curve for each `N`.

    The line is the median over the periods and the band their range. See `mrlik.classic.expected_cv`.
    """
    sizes = np.ravel(np.asarray(N, object)).tolist()
    if not sizes:
        raise MrlikError("N is empty. Give at least one population size.")
    rates = np.geomspace(0.05, 0.95, 40).tolist()
    tables = [expected_cv(size, phi, periods, rates, model=model) for size in sizes]
    check_choice("estimate", name, tables[0]["name"].unique())
    ax, keys = canvas.axes(ax), []
    for number, (size, table) in enumerate(zip(sizes, tables, strict=True)):
        look = canvas.look(number, len(sizes), marker="")
        cv = table[table["name"] == name].groupby("p")["cv"].agg(["min", "median", "max"])
        ax.plot(cv.index, cv["median"], **look)
        ax.fill_between(cv.index, cv["min"], cv["max"], color=look["color"], alpha=0.15, linewidth=0)
        keys.append((f"N = {size:,.10g}", look))
    ax.set(xlim=(0, 1), ylim=(0, min(1, ax.get_ylim()[1])))
    ax.set(xlabel="Capture probability", ylabel=f"Expected CV of {name}")
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    canvas.legend(ax, keys)
    return ax
