"""Checks of one fit: the shape of its likelihood, and its residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mrlik.api.fit import Fit
from mrlik.checks.pearson import PearsonTest
from mrlik.errors import check_choice
from mrlik.estimates.profile import cutoff_for, profile_curve
from mrlik.plot import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROWDED = 500


def profile(fit: Fit, which: int | str, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The profile likelihood of a real parameter (by its index in `fit.real`) or a beta (by name)."""
    canvas.check_kind(fit, Fit)
    if isinstance(which, str):
        row, title = fit.profile(beta=which, level=level).iloc[0], which
    else:
        row = fit.profile([which], level=level).iloc[0]
        labels = canvas.described(fit.design.labels.loc[which - 1].drop("parameter").to_dict())
        title = f"{row['parameter']} ({labels})" if labels else row["parameter"]
    curve, cutoff = profile_curve(fit.record, which, points=31), cutoff_for(level)
    ax = canvas.axes(ax)
    ax.plot(curve["value"], curve["rise"], color=canvas.COLOURS[0])
    ax.axhline(cutoff, linestyle="--", **canvas.GUIDE)
    crossings = [
        limit for limit in (row["lcl"], row["ucl"]) if curve["value"].min() < limit < curve["value"].max()
    ]
    ax.vlines(crossings, 0, cutoff, linestyle="--", **canvas.GUIDE)
    ax.set_ylim(0, 1.25 * max(cutoff, curve["rise"].max()))
    ax.set_xlabel(canvas.literal(title, 60))
    ax.set_ylabel("Rise in \N{MINUS SIGN}2 log likelihood" + ("" if fit.chat == 1 else " / ĉ"))
    interval = f"{100 * level:g}% interval: {row['lcl']:.4g} to {row['ucl']:.4g}"
    ax.text(0.5, 0.98, interval, transform=ax.transAxes, ha="center", va="top", fontsize="small")
    return ax


def residuals(source: Fit | PearsonTest, *, against: str = "occasion", ax: Axes | None = None) -> Axes:
    """The standardised residuals of `fit.pearson()` against "occasion" or the "expected" count.

    Under a model that fits, about 1 in 20 lies beyond the dashed lines.
    """
    canvas.check_kind(source, Fit, PearsonTest)
    check_choice("axis", against, ("occasion", "expected"))
    table = (source.pearson() if isinstance(source, Fit) else source).table
    ax, keys = canvas.axes(ax), []
    parts = canvas.series(table, table.columns[: table.columns.get_loc("occasion")])
    for number, shift in enumerate(canvas.side_by_side(len(parts), against == "occasion")):
        title, rows = parts[number]
        crowded = len(table) > _CROWDED
        look = canvas.look(number, len(parts), linestyle="", alpha=0.75, markersize=2 if crowded else 5)
        ax.plot(rows[against] + shift, rows["residual"], rasterized=crowded, **look)
        keys.append((title, look))
    for height, dashes in ((0, "-"), (-1.96, "--"), (1.96, "--")):
        ax.axhline(height, linestyle=dashes, **canvas.GUIDE)
    reach = 1.1 * max(table["residual"].abs().max(), 2.5)
    ax.set(ylim=(-reach, reach), ylabel="Standardised residual")
    ax.set_xlabel("Occasion" if against == "occasion" else "Expected count")
    canvas.whole_ticks(ax)
    canvas.legend(ax, keys)
    return ax
