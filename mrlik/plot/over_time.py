"""Estimates against time, or against another of their labels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.data.options import is_number
from mrlik.design.labels import label_name
from mrlik.errors import check_choice
from mrlik.plot import canvas
from mrlik.plot.quantity import STATUS_KEYS, fits_of, is_drawn, label_columns, quantity_table, vertical_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES = ("time", "session", "age", "cohort")
"""The labels that measure time, in the order in which they are chosen for the horizontal axis."""
_CROWDED = 60
"""With more positions than this along the axis, marks and lines are drawn fine."""
_MOST_LETTERS_ACROSS = 50
"""Names of levels that are longer than this in all would run together, and are turned upright."""


def estimates(
    source: Fit | ModelSet, name: str, /, *, against: str | None = None, ax: Axes | None = None,
    **values: object,
) -> Axes:  # fmt: skip
    """A real parameter or a derived quantity over time, with its intervals.

    An estimate on a boundary is a hollow triangle, a fixed one a hollow square, and a confounded one a cross
    on the axis, without a value.

    Args:
        source: A fit, or a model set for its model average.
        name: A real parameter, such as "phi", or a derived quantity.
        against: The label for the horizontal axis, such as "sex". By default it is time if the estimates
            vary with it. The remaining labels make the series.
        ax: The matplotlib Axes to draw on. By default a new figure is made.
        **values: Labels to pick out and covariates to set, as in `Fit.predict`.

    Examples:
        >>> import mrlik as mr
        >>> from matplotlib.figure import Figure
        >>> fit = mr.CJS(p="~ time").fit(mr.datasets.load("gull"))
        >>> ax = mr.plot.estimates(fit, "p", ax=Figure().subplots())
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Time', 'p (95% CI)')
    """
    table = quantity_table(source, name, values)
    labels = label_columns(table)
    if against is None:
        against = _default_axis(canvas.varying(table, labels))
    else:
        check_choice(f"label of {name}", against, labels)
    return draw_estimates(ax, source, name, table, against, as_levels=_is_a_factor(against, source))


def draw_estimates(
    ax: Axes | None,
    source: Fit | ModelSet,
    name: str,
    table: pd.DataFrame,
    against: str | None,
    *,
    as_levels: bool,
) -> Axes:
    """`as_levels` keeps numbers along the axis from being taken for a scale."""
    ax, labels = canvas.axes(ax), label_columns(table)
    along = table[against] if against else pd.Series(name, table.index)
    is_numbered = against in _TIMES or (_is_a_scale(along) and not as_levels)
    place, step = _numbered_axis(ax, along) if is_numbered else _named_axis(ax, along)
    # "index" is reserved, and so is the one column for the places that cannot be a user's label.
    table = table.assign(index=place, status=table["status"].where(is_drawn(table), "confounded"))
    follow_the_axis = _named_classes_of(table, along, source) if against in _TIMES else []
    parts = canvas.series(table, [label for label in labels if label not in (against, *follow_the_axis)])
    shifts = canvas.side_by_side(len(parts), step)
    changes = _style_changes(along, is_numbered)
    keys = []
    for number, (title, rows) in enumerate(parts):
        style = canvas.series_style(number, len(parts), **changes)
        rows = rows.sort_values("index", kind="stable")
        _draw_series(ax, rows["index"] + shifts[number], rows, along[rows.index].notna(), style)
        keys.append((title, style))
    ax.set_xlabel(_axis_title(against))
    vertical_axis(ax, source, name, table)
    canvas.legend(ax, keys, _status_keys(table))
    return ax


def _named_classes_of(table: pd.DataFrame, along: pd.Series, source: Fit | ModelSet) -> list[str]:
    """Named variables with one value at each time. A series for each would draw its line past the rest."""
    named = {name for fit in fits_of(source) for name in fit.data.variables if name in table}
    return [
        name for name in named if (table[name].groupby(along, dropna=False).nunique(dropna=False) == 1).all()
    ]


def _default_axis(varying: list[str]) -> str | None:
    for label in _TIMES:
        if label in varying:
            return label
    return varying[0] if varying else None


def _is_a_scale(along: pd.Series) -> bool:
    """Two numbers, such as 0 and 1, are more likely the codes of two classes."""
    return along.nunique() > 2 and all(is_number(value) for value in along.dropna())


def _is_a_factor(label: str | None, source: Fit | ModelSet) -> bool:
    """Its levels may be numbers, and yet be no more than names."""
    of_strata = (label_name(name) for fit in fits_of(source) for name in fit.design.strata.table)
    return str(label).startswith(("C(", "factor(")) or label in ("state", "to", "mixture", *of_strata)


def _axis_title(against: str | None) -> str:
    if against is None:
        return ""
    return canvas.literal(against.capitalize() if against in _TIMES else against)


def _numbered_axis(ax: Axes, along: pd.Series) -> tuple[pd.Series, float]:
    """Each row's place, and the usual step. An estimate shared by several times stands apart on the right."""
    place = pd.to_numeric(along)
    has_pooled = place.isna().any()
    known = np.unique(place.dropna())
    span = np.ptp(known)
    step = float(np.median(np.diff(known))) if len(known) > 1 else 1.0
    last = known[-1]
    if has_pooled:
        last = last + max(1.5 * step, span / 7)  # far enough for its tick's label to clear the others
    ax.set_xlim(known[0] - step / 2 - span / 100, last + step / 2 + span / 100)
    if (known % 1 == 0).all():
        canvas.whole_ticks(ax)
    ax.ticklabel_format(axis="x", useOffset=False)
    if has_pooled:
        ticks = [tick for tick in ax.get_xticks() if known[0] <= tick <= known[-1]]
        ax.set_xticks([*ticks, last], [*(f"{tick:.10g}" for tick in ticks), "pooled"])
    return place.fillna(last), step


def _named_axis(ax: Axes, along: pd.Series) -> tuple[pd.Series, float]:
    """Each row's place, and the step, with a tick for each level."""
    codes, levels = pd.factorize(along, use_na_sentinel=False)
    names = ["pooled" if pd.isna(level) else canvas.literal(level, 18) for level in levels]
    letters = sum(len(name) for name in names)
    ax.set_xticks(range(len(names)), names, rotation=90 if letters > _MOST_LETTERS_ACROSS else 0)
    ax.set_xlim(-0.6, len(names) - 0.4)
    return pd.Series(codes, along.index), 1.0


def _style_changes(along: pd.Series, is_numbered: bool) -> canvas.Style:
    changes: canvas.Style = {}
    if not is_numbered:  # levels have no order, so no line joins them
        changes["linestyle"] = ""
    if along.nunique() > _CROWDED:
        changes |= {"markersize": 2, "linewidth": 0.6}
    return changes


def _draw_series(ax: Axes, x: pd.Series, rows: pd.DataFrame, joined: pd.Series, style: canvas.Style) -> None:
    """`joined` marks the rows that a line may pass through: all but those that are pooled."""
    colour = style["color"]
    ok = rows["status"] == "ok"
    line: canvas.Style = style | {"marker": "", "alpha": 0.5}
    dots: canvas.Style = style | {"linestyle": ""}
    if style["linestyle"] and x[joined].is_unique:
        ax.plot(x, rows["estimate"].where(is_drawn(rows) & joined), **line)
    has = rows["lcl"].notna()
    ax.vlines(x[has], rows["lcl"][has], rows["ucl"][has], color=colour, linewidth=style["linewidth"])
    ax.plot(x[ok], rows["estimate"][ok], **dots)
    for status, (_, mark) in STATUS_KEYS.items():
        own = rows["status"] == status
        if not own.any():
            continue
        if status == "confounded":
            canvas.mark_on_axis(ax, x[own].to_numpy(), color=colour, **mark)
        else:
            ax.plot(x[own], rows["estimate"][own], color=colour, **mark)


def _status_keys(table: pd.DataFrame) -> list[canvas.Key]:
    """In grey, since each stands for marks of every series."""
    return [
        (text, mark | {"color": "0.3"})
        for status, (text, mark) in STATUS_KEYS.items()
        if (table["status"] == status).any()
    ]
