"""Checks of one fit: the shape of its likelihood, and its residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from mrlik.api.fit import Fit
from mrlik.checks.pearson import PearsonTest
from mrlik.errors import check_choice
from mrlik.estimates.profile import cutoff_for, profile_curve
from mrlik.plot import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROFILE_POINTS = 31
_CROWDED = 500
"""More residuals than this are drawn small, and as a bitmap so that the file stays small."""
_NORMAL_LIMIT = 1.96
"""One standard normal value in 20 lies beyond it."""
_LEAST_REACH = 2.5
"""The axis of residuals shows those limits even if no residual comes near them."""


def profile(fit: Fit, which: int | str, *, level: float | None = None, ax: Axes | None = None) -> Axes:
    """The profile likelihood of a real parameter or a beta, with its interval.

    Args:
        fit: A fitted model.
        which: A real parameter, by its `index` in `fit.real`; or a beta, by its name.
        level: The confidence level of the interval, by default that of the fit's tables.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Examples:
        >>> import mrlik as mr
        >>> from matplotlib.figure import Figure
        >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
        >>> mr.plot.profile(fit, 3, ax=Figure().subplots()).get_xlabel()
        'p'
    """
    canvas.check_kind(fit, Fit)
    level = fit.record.confidence.level if level is None else level
    interval, title = _interval_and_title(fit, which, level)
    curve = profile_curve(fit.record, which, points=_PROFILE_POINTS)
    cutoff = cutoff_for(level)
    lcl, ucl = interval["lcl"], interval["ucl"]
    crossings = [limit for limit in (lcl, ucl) if curve["value"].min() < limit < curve["value"].max()]

    ax = canvas.axes(ax)
    ax.plot(curve["value"], curve["rise"], color=canvas.COLOURS[0])
    ax.axhline(cutoff, linestyle="--", **canvas.GUIDE)
    ax.vlines(crossings, 0, cutoff, linestyle="--", **canvas.GUIDE)
    ax.set_ylim(0, 1.25 * max(cutoff, curve["rise"].max()))  # with room for the caption
    ax.set_xlabel(canvas.literal(title, 60))
    ax.set_ylabel("Rise in \N{MINUS SIGN}2 log likelihood" + ("" if fit.chat == 1 else " / ĉ"))
    caption = f"{100 * level:g}% interval: {lcl:.4g} to {ucl:.4g}"
    ax.text(0.5, 0.98, caption, transform=ax.transAxes, ha="center", va="top", fontsize="small")
    return ax


def _interval_and_title(fit: Fit, which: int | str, level: float) -> tuple[pd.Series, str]:
    if isinstance(which, str):
        return fit.profile(beta=which, level=level).iloc[0], which
    interval = fit.profile([which], level=level).iloc[0]
    labels = canvas.described(fit.design.labels.loc[which - 1].drop("parameter").to_dict())
    title = f"{interval['parameter']} ({labels})" if labels else interval["parameter"]
    return interval, title


def residuals(source: Fit | PearsonTest, *, against: str = "occasion", ax: Axes | None = None) -> Axes:
    """The standardised residuals of the Pearson test.

    Under a model that fits, about 1 in 20 lies beyond the dashed lines.

    Args:
        source: A fit, or what its `pearson()` returned.
        against: The horizontal axis: "occasion", or the "expected" count.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Examples:
        >>> import mrlik as mr
        >>> from matplotlib.figure import Figure
        >>> data = mr.CJS().simulate(mr.plan([200] * 4 + [0]), {"phi": 0.8, "p": 0.5}, seed=1)
        >>> fit = mr.CJS().fit(data)
        >>> mr.plot.residuals(fit, against="expected", ax=Figure().subplots()).get_xlabel()
        'Expected count'
    """
    canvas.check_kind(source, Fit, PearsonTest)
    check_choice("axis", against, ("occasion", "expected"))
    test = source.pearson() if isinstance(source, Fit) else source
    table = test.table
    crowded = len(table) > _CROWDED

    ax = canvas.axes(ax)
    labels = table.columns[: table.columns.get_loc("occasion")]
    parts = canvas.series(table, labels)
    shifts = canvas.side_by_side(len(parts), step=1 if against == "occasion" else 0)
    size = 2 if crowded else 5
    keys = []
    for number, (title, rows) in enumerate(parts):
        style = canvas.series_style(number, len(parts), linestyle="", alpha=0.75, markersize=size)
        ax.plot(rows[against] + shifts[number], rows["residual"], rasterized=crowded, **style)
        keys.append((title, style))
    ax.axhline(0, linestyle="-", **canvas.GUIDE)
    for limit in (-_NORMAL_LIMIT, _NORMAL_LIMIT):
        ax.axhline(limit, linestyle="--", **canvas.GUIDE)
    reach = 1.1 * max(table["residual"].abs().max(), _LEAST_REACH)
    ax.set(ylim=(-reach, reach), ylabel="Standardised residual")
    ax.set_xlabel("Occasion" if against == "occasion" else "Expected count")
    canvas.whole_ticks(ax)
    canvas.legend(ax, keys)
    return ax
