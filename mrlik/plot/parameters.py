"""Estimates against time, and against a covariate."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.data.options import find_name, is_number
from mrlik.design.labels import label_name
from mrlik.design.scope import CATEGORIES_OF
from mrlik.errors import MrlikError, check_choice, unknown
from mrlik.plot import canvas
from mrlik.plot.quantity import fits_of, is_drawn, label_columns, predicted, quantity_table, vertical_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mrlik.api.fit import Fit
    from mrlik.api.modelset import ModelSet

_TIMES = ("time", "session", "age", "cohort")
_HOLLOW = {"linestyle": "", "markerfacecolor": "white", "markersize": 6}
_UNUSUAL: dict[str, canvas.Key] = {
    "boundary": ("on a boundary", {**_HOLLOW, "marker": "^"}),
    "fixed": ("fixed", {**_HOLLOW, "marker": "s"}),
    "confounded": ("not estimable", {**_HOLLOW, "marker": "x"}),
}
_CROWDED = 60
_CURVE_POINTS = 41
_MOST_RUG_MARKS = 300


def estimates(
    source: Fit | ModelSet, name: str, /, *, against: str | None = None, ax: Axes | None = None, **values: Any
) -> Axes:
    """A real parameter or a derived quantity over time, with 95% intervals. A set is averaged.

    `against` puts another label on the horizontal axis. The remaining labels make the series. `values` pick
    out labels and set covariates, as in `Fit.predict`. An estimate on a boundary is a hollow triangle, a
    fixed one a hollow square, and a confounded one a cross on the axis, without a value.
    """
    table = quantity_table(source, name, values)
    labels = label_columns(table)
    if against is None:
        varying = [label for label in labels if table[label].nunique(dropna=False) > 1]
        against = next((label for label in (*_TIMES, *varying) if label in varying), None)
    else:
        check_choice(f"label of {name}", against, labels)
    ax = canvas.axes(ax)
    along = table[against] if against else pd.Series(name, table.index)
    ordered = against in _TIMES or (along.nunique() > 2 and all(map(is_number, along.dropna())))
    place, step = _numbered_axis(ax, along) if ordered else _named_axis(ax, along)
    table = table.assign(index=place, status=table["status"].where(is_drawn(table), "confounded"))
    parts = canvas.series(table, [label for label in labels if label != against])
    keys = []
    for number, shift in enumerate(canvas.side_by_side(len(parts), step)):
        title, rows = parts[number]
        look = canvas.look(number, len(parts)) | ({} if ordered else {"linestyle": ""})
        look |= {"markersize": 2, "linewidth": 0.6} if along.nunique() > _CROWDED else {}
        rows = rows.sort_values("index", kind="stable")
        _draw_series(ax, rows["index"] + shift, rows, along[rows.index].notna(), look)
        keys.append((title, look))
    ax.set_xlabel(canvas.literal(against.capitalize() if against in _TIMES else against or ""))
    vertical_axis(ax, source, name, table)
    present = [key for status, key in _UNUSUAL.items() if (table["status"] == status).any()]
    canvas.legend(ax, keys, [(text, style | {"color": "0.3"}) for text, style in present])
    return ax


def _numbered_axis(ax: Axes, along: pd.Series) -> tuple[pd.Series, float]:
    """Each row's place, and the usual step. An estimate shared by several times stands apart on the right."""
    place = pd.to_numeric(along)
    known = np.unique(place.dropna())
    step = float(np.median(np.diff(known))) if len(known) > 1 else 1.0
    last = known[-1] + max(1.5 * step, np.ptp(known) / 7) if place.isna().any() else known[-1]
    ax.set_xlim(known[0] - step / 2 - np.ptp(known) / 100, last + step / 2 + np.ptp(known) / 100)
    if (known % 1 == 0).all():
        canvas.whole_ticks(ax)
    ax.ticklabel_format(axis="x", useOffset=False)
    if place.isna().any():
        ticks = [tick for tick in ax.get_xticks() if known[0] <= tick <= known[-1]]
        ax.set_xticks([*ticks, last], [*(f"{tick:.10g}" for tick in ticks), "pooled"])
    return place.fillna(last), step


def _named_axis(ax: Axes, along: pd.Series) -> tuple[pd.Series, float]:
    codes, levels = pd.factorize(along, use_na_sentinel=False)
    names = ["pooled" if pd.isna(level) else canvas.literal(level, 18) for level in levels]
    ax.set_xticks(range(len(names)), names, rotation=90 if sum(map(len, names)) > 50 else 0)
    ax.set_xlim(-0.6, len(names) - 0.4)
    return pd.Series(codes, along.index), 1.0


def _draw_series(ax: Axes, x: pd.Series, rows: pd.DataFrame, joined: pd.Series, look: dict[str, Any]) -> None:
    colour, ok = look["color"], rows["status"] == "ok"
    line: dict[str, Any] = look | {"marker": "", "alpha": 0.5}
    dots: dict[str, Any] = look | {"linestyle": ""}
    if look["linestyle"] and x[joined].is_unique:
        ax.plot(x, rows["estimate"].where(is_drawn(rows) & joined), **line)
    ax.vlines(x[ok], rows["lcl"][ok], rows["ucl"][ok], color=colour, linewidth=look["linewidth"])
    ax.plot(x[ok], rows["estimate"][ok], **dots)
    for status, (_, style) in _UNUSUAL.items():
        own = rows["status"] == status
        if own.any() and status == "confounded":
            _on_the_axis(ax, x[own].to_numpy(), color=colour, **style)
        elif own.any():
            ax.plot(x[own], rows["estimate"][own], color=colour, **style)


def _on_the_axis(ax: Axes, x: np.ndarray, **style: Any) -> None:
    ax.plot(x, np.zeros(len(x)), transform=ax.get_xaxis_transform(), clip_on=False, zorder=3, **style)


def response(
    source: Fit | ModelSet, parameter: str, covariate: str, /, *, over: Sequence[float] | None = None,
    ax: Axes | None = None, **values: Any,
) -> Axes:  # fmt: skip
    """A real parameter against a covariate of animals or of time, with a 95% band. A set is averaged.

    The curve spans the observed values, which are marked on the axis, or the range `over` = (low, high).
    Other individual covariates stay at their means unless `values` set them, as in `Fit.predict`.
    """
    fits = fits_of(source)
    check_choice("parameter", parameter, fits[0].design.indices)
    observed = _observed(fits[0], parameter, covariate)
    low, high = (observed[0], observed[-1]) if over is None else _checked_range(over)
    grid = np.linspace(low, high, _CURVE_POINTS)
    # At exactly 0 the series of an interaction coincide, and a prediction would merge them.
    grid[grid == 0] = 1e-9 * (high - low)
    table = predicted(source, parameter, values | {covariate: grid})
    column = label_name(covariate)
    ax, keys = canvas.axes(ax), []
    parts = canvas.series(table, [label for label in label_columns(table) if label != column])
    for number, (title, rows) in enumerate(parts):
        look, x = canvas.look(number, len(parts), marker=""), rows[column].to_numpy(float)
        unusual = [text for status, (text, _) in _UNUSUAL.items() if (rows["status"] == status).all()]
        ax.plot(x, rows["estimate"].where(is_drawn(rows)), **look)
        shade: dict[str, Any] = {"color": look["color"], "alpha": min(0.2, 0.5 / len(parts)), "linewidth": 0}
        ax.fill_between(x, rows["lcl"], rows["ucl"], **shade)
        keys.append((": ".join(filter(None, [title, *unusual])), look))
    marks = observed[(low <= observed) & (observed <= high)]
    _on_the_axis(
        ax, marks[:: len(marks) // _MOST_RUG_MARKS + 1], linestyle="", marker=2, color="0.4", mew=0.6
    )
    if high - low >= 2 and (observed % 1 == 0).all():
        canvas.whole_ticks(ax)
    ax.set_xlabel(canvas.literal(covariate))
    vertical_axis(ax, source, parameter, table)
    canvas.legend(ax, keys)
    return ax


def _checked_range(over: Any) -> tuple[float, float]:
    ends = np.ravel(np.asarray(over, object)).tolist()
    if len(ends) != 2 or not all(map(is_number, ends)) or ends[0] >= ends[1]:
        raise MrlikError(f"over is a range such as (10, 25), not {over!r:.40}.")
    return ends[0], ends[1]


def _observed(fit: Fit, parameter: str, covariate: str) -> np.ndarray:
    """The distinct values of a covariate in the data, in order."""
    data, design = fit.data, fit.design
    numeric = {name: column for name, column in data.columns.items() if column.dtype == float}
    known = numeric | {name: own.table for name, own in data.time_covariates.items() if not own.levels}
    dated = [
        name for name in numeric if re.fullmatch(rf"{re.escape(str(covariate))}\d.*", name, re.IGNORECASE)
    ]
    if found := find_name(str(covariate), known):
        values = np.asarray(known[found], float)
    elif covariate in CATEGORIES_OF:
        cells = design.parameter(parameter).cells
        trend = design.scope_of(cells).variable(covariate, design.strata).values
        shape = np.broadcast_shapes(trend.shape, (1, 1, cells.size))
        values = np.broadcast_to(trend, shape)[:, cells.exist(shape[1])]
    elif dated and covariate not in design.classes:
        values = data.columns[dated].to_numpy()
    elif covariate in (*data.columns, *data.time_covariates, *design.classes):
        raise MrlikError(f'"{covariate}" is not a number. Plot estimates against="{covariate}" instead.')
    else:
        raise MrlikError(unknown("covariate", covariate, [*known, *CATEGORIES_OF]))
    values = np.unique(values[np.isfinite(values)])
    if len(values) < 2:
        raise MrlikError(f'"{covariate}" does not vary, so {parameter} has no response to it.')
    return values
