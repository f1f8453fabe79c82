"""What the plots share: the Axes, the style of a series, legends and literal text."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.errors import MrlikError
from mrlik.text import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito, which colour-blind readers can tell apart, less its yellow.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
FIGURE_WIDTH = 6.4
"""In inches, as are all sizes of figures."""

Style = dict[str, Any]
"""Keyword arguments for a line of matplotlib's."""
Key = tuple[str, Style]
"""A legend entry: its text, and the style of its line."""

GUIDE: Style = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
"""For a line of reference, behind the data."""
GRID_COLOUR = "0.92"

_FIGURE_HEIGHT = 4
_MARGINS_HEIGHT = 1.0
_ROW_HEIGHT = 0.3
_TALLEST_FIGURE = 40
_MARKERS = ("o", "D", "P", "h", "*")
_DASHES = ("-", "--", "-.", ":")
_MOST_KEYS = 12
"""More series than this cannot be told apart by their styles, nor all be named in a legend."""
_SAMPLED_KEYS = 6
"""How many of those the legend names."""
_DARK_PART_OF_RAMP = 0.9
"""The rest of viridis is too pale on white."""
# Series that stand side by side, as fractions of the step between positions.
_WIDEST_GAP = 0.14
_WIDEST_SPREAD = 0.6


def matplotlib_module(name: str) -> ModuleType:
    """Matplotlib is optional, so it is imported only here, when something is drawn."""
    try:
        import_module("matplotlib")
    except ImportError:
        raise MrlikError("plots need matplotlib. Install it with: pip install matplotlib") from None
    return import_module(f"matplotlib.{name}")


def axes(ax: Axes | None) -> Axes:
    """The user's Axes, or those of a new figure."""
    if ax is None:
        size = (FIGURE_WIDTH, _FIGURE_HEIGHT)
        ax = matplotlib_module("pyplot").subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, matplotlib_module("axes").Axes):
        raise MrlikError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def named_rows(ax: Axes | None, names: Sequence[str]) -> Axes:
    """Axes with a row for each name, the first at the top. A figure made here is as tall as they need."""
    own = axes(ax)
    if ax is None:
        matplotlib_module("pyplot").gcf().set_figheight(rows_height(len(names)))
    own.set_yticks(range(len(names)), [literal(name, 48) for name in names], fontsize="small")
    own.set_ylim(len(names) - 0.4, -0.6)
    own.tick_params(axis="y", length=0)
    return own


def rows_height(rows: int) -> float:
    return min(_MARGINS_HEIGHT + _ROW_HEIGHT * rows, _TALLEST_FIGURE)


def check_kind(argument: object, *kinds: type) -> None:
    if not isinstance(argument, kinds):
        wanted = " or a ".join(kind.__name__ for kind in kinds)
        raise MrlikError(f"this plot is of a {wanted}, not of a {type(argument).__name__}.")


def literal(text: object, width: int = 40) -> str:
    """A user's text on at most two lines, safe from mathtext and from characters that SVG forbids."""
    printable = "".join(letter if letter.isprintable() else " " for letter in show(text))
    return textwrap.fill(printable, width, max_lines=2, placeholder="…").replace("$", r"\$")


def described(labels: Mapping[str, object]) -> str:
    """Such as "sex = F, age = 1". A label that does not apply is left out."""
    return ", ".join(f"{name} = {show(value)}" for name, value in labels.items() if not pd.isna(value))


def varying(table: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Those `columns` that have more than one value."""
    return [column for column in columns if table[column].nunique(dropna=False) > 1]


def series(table: pd.DataFrame, columns: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows that share their values of those `columns` that vary, and a name for each such set."""
    labels = varying(table, columns)
    if not labels:
        return [("", table)]
    parts = (rows for _, rows in table.groupby(labels, sort=False, dropna=False, observed=True))
    return [(described(rows[labels].iloc[0].to_dict()) or "others", rows) for rows in parts]


def series_style(number: int, count: int, **changes: object) -> Style:
    """A few series differ in more than colour, to survive printing in grey. Many run from dark to light."""
    if count > _MOST_KEYS:
        colour = matplotlib_module("cm").viridis(_DARK_PART_OF_RAMP * number / count)
        marker = _MARKERS[0]
        dashes = _DASHES[0]
    else:
        colour = COLOURS[number % len(COLOURS)]
        marker = _MARKERS[number % len(_MARKERS)]
        dashes = _DASHES[number % len(_DASHES)]
    style = {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 5, "linewidth": 1.2}
    return style | changes


def side_by_side(count: int, step: float) -> np.ndarray:
    """Shifts that keep `count` series from hiding each other at positions `step` apart."""
    return (np.arange(count) - (count - 1) / 2) * step * min(_WIDEST_GAP, _WIDEST_SPREAD / count)


def mark_on_axis(ax: Axes, x: np.ndarray, **style: Any) -> None:
    """Marks on the horizontal axis itself, whatever the vertical scale."""
    ax.plot(x, np.zeros(len(x)), transform=ax.get_xaxis_transform(), clip_on=False, zorder=3, **style)


def whole_ticks(ax: Axes) -> None:
    """Put the ticks of the horizontal axis at whole numbers."""
    ticker = matplotlib_module("ticker")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def legend(ax: Axes, of_series: Sequence[Key], others: Sequence[Key] = ()) -> None:
    """Beside the Axes where the figure will make room for it, and otherwise within them."""
    keys = [*_series_keys(of_series), *others]
    if not keys:
        return
    beside: Style = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    has_room = ax.figure.figure.get_layout_engine() is not None
    handles = [matplotlib_module("lines").Line2D([], [], **style) for _, style in keys]
    box = ax.legend(handles, ["key"] * len(keys), fontsize="small", **(beside if has_room else {}))
    # Set afterwards, since some versions of matplotlib drop a label that begins with an underscore.
    for text, (name, _) in zip(box.get_texts(), keys, strict=True):
        text.set_text(literal(name, 32))


def _series_keys(of_series: Sequence[Key]) -> list[Key]:
    """Those that have a name. Of too many, an even sample and their number."""
    named = [(name, style) for name, style in of_series if name]
    if len(named) <= _MOST_KEYS:
        return named
    sample = np.linspace(0, len(named) - 1, _SAMPLED_KEYS).round().astype(int)
    return [*(named[number] for number in sample), (f"({len(named)} in all)", {"linestyle": ""})]
