"""What the plots share: the Axes, the look of a series, legends and literal text."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.errors import MrlikError
from mrlik.text import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito, which colour-blind readers can tell apart, less its yellow.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
_MARKERS = ("o", "D", "P", "h", "*")
_DASHES = ("-", "--", "-.", ":")
_MOST_KEYS = 12

Key = tuple[str, dict[str, Any]]
"""A legend entry: its text, and the style of its line."""


def matplotlib_module(name: str) -> Any:
    try:
        import_module("matplotlib")
    except ImportError:
        raise MrlikError(
            'plots need matplotlib. Install the plot extra: pip install "mrlik[plot]".'
        ) from None
    return import_module(f"matplotlib.{name}")


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        ax = matplotlib_module("pyplot").subplots(figsize=(6.4, 4), layout="constrained")[1]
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
    return min(1.0 + 0.3 * rows, 40)


def check_kind(argument: object, *kinds: type) -> None:
    if not isinstance(argument, kinds):
        wanted = " or a ".join(kind.__name__ for kind in kinds)
        raise MrlikError(f"this plot is of a {wanted}, not of a {type(argument).__name__}.")


def literal(text: object, width: int = 40) -> str:
    """A user's text on at most two lines, safe from mathtext and from characters that SVG forbids."""
    printable = "".join(letter if letter.isprintable() else " " for letter in show(text))
    return textwrap.fill(printable, width, max_lines=2, placeholder="…").replace("$", r"\$")


def described(labels: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name} = {show(value)}" for name, value in labels.items() if not pd.isna(value))


def series(table: pd.DataFrame, columns: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows that share their values of those `columns` that vary, and a name for each such set."""
    varying = [column for column in columns if table[column].nunique(dropna=False) > 1]
    if not varying:
        return [("", table)]
    parts = (rows for _, rows in table.groupby(varying, sort=False, dropna=False, observed=True))
    return [(described(rows[varying].iloc[0].to_dict()) or "others", rows) for rows in parts]


def look(number: int, count: int, **changes: Any) -> dict[str, Any]:
    """A few series differ in more than colour, to survive printing in grey. Many run from dark to light."""
    many = count > _MOST_KEYS
    ramp = matplotlib_module("cm").viridis
    return {
        "color": ramp(0.9 * number / count) if many else COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[0 if many else number % len(_MARKERS)],
        "linestyle": _DASHES[0 if many else number % len(_DASHES)],
        "markersize": 5,
        "linewidth": 1.2,
        **changes,
    }


def side_by_side(count: int, step: float) -> np.ndarray:
    """Shifts that keep `count` series from hiding each other at positions `step` apart."""
    return (np.arange(count) - (count - 1) / 2) * step * min(0.14, 0.6 / count)


def whole_ticks(ax: Axes) -> None:
    ticker = matplotlib_module("ticker")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def legend(ax: Axes, of_series: Sequence[Key], others: Sequence[Key] = ()) -> None:
    """Beside the Axes where the figure will make room for it, and otherwise within them."""
    keys = [key for key in of_series if key[0]]
    if len(keys) > _MOST_KEYS:
        sample = np.linspace(0, len(keys) - 1, 6).round().astype(int)
        keys = [*(keys[number] for number in sample), (f"({len(keys)} in all)", {"linestyle": ""})]
    keys += others
    if not keys:
        return
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    has_room = ax.figure.figure.get_layout_engine() is not None
    handles = [matplotlib_module("lines").Line2D([], [], **style) for _, style in keys]
    box = ax.legend(handles, ["key"] * len(keys), fontsize="small", **(beside if has_room else {}))
    # Set afterwards, since some versions of matplotlib drop a label that begins with an underscore.
    for text, (name, _) in zip(box.get_texts(), keys, strict=True):
        text.set_text(literal(name, 32))
