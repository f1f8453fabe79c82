"""A real parameter against a covariate."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.data.options import find_name, is_number
from mrlik.data.variables import expanded
from mrlik.design.design import Design
from mrlik.design.formulas import parse_formula
from mrlik.design.labels import label_name
from mrlik.design.means import known_values
from mrlik.design.scope import CATEGORIES_OF
from mrlik.errors import MrlikError, check_choice, unknown
from mrlik.estimates.named_points import covariate_named
from mrlik.estimates.typical import TYPICAL, fixed_factors, is_keyword, random_factors
from mrlik.plot import canvas
from mrlik.plot.over_time import draw_estimates
from mrlik.plot.quantity import STATUS_KEYS, fits_of, is_drawn, label_columns, predicted, vertical_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 41
_NEARLY_ZERO = 1e-9
"""As a fraction of the range. At 0 the series of an interaction coincide, and a prediction merges them."""
_MOST_RUG_MARKS = 300
_RUG: canvas.Style = {"linestyle": "", "marker": 2, "color": "0.4", "mew": 0.6}
"""Matplotlib's marker 2 is an upward tick."""
# The opacity of one band, and of all together where they overlap.
_DARKEST_BAND = 0.2
_DARKEST_OVERLAP = 0.5


def response(
    source: Fit | ModelSet, parameter: str, covariate: str, /, *, over: Sequence[float] | None = None,
    ax: Axes | None = None, **values: object,
) -> Axes:  # fmt: skip
    """A real parameter against a covariate, with a band. The observed values are marked on the axis.

    A covariate that has only two values, or of which a model makes a factor, gets a point for each.

    Args:
        source: A fit, or a model set for its model average.
        parameter: A real parameter, such as "phi".
        covariate: A numeric covariate of animals or of time, or "Time", "Age" or "Cohort".
        over: The range of the curve, as (low, high). By default it spans the observed values.
        ax: The matplotlib Axes to draw on. By default a new figure is made.
        **values: Labels to pick out and other covariates to set, as in `Fit.predict`. An individual
            covariate that is not set stays at its mean, and a random factor at its typical level.

    Examples:
        >>> import mrlik as mr
        >>> from matplotlib.figure import Figure
        >>> fit = mr.CJS(p="~ RP").fit(mr.datasets.load("gull"))
        >>> mr.plot.response(fit, "p", "RP", ax=Figure().subplots()).get_xlabel()
        'RP'
    """
    fits = fits_of(source)
    check_choice("parameter", parameter, fits[0].design.indices)
    title, covariate = covariate, _as_the_data_have_it(str(covariate), fits)
    values = typical_unless_picked(fits, parameter, covariate, values)
    observed = _observed(fits[0].design, parameter, covariate)
    low, high = (observed[0], observed[-1]) if over is None else _checked_range(over)
    if over is None and (len(observed) == 2 or any(_is_made_a_factor(covariate, fit) for fit in fits)):
        table = predicted(source, parameter, values | {covariate: observed})
        return draw_estimates(ax, source, parameter, table, label_name(covariate), as_levels=True)
    grid = np.linspace(low, high, _CURVE_POINTS)
    grid[grid == 0] = _NEARLY_ZERO * (high - low)
    table = predicted(source, parameter, values | {covariate: grid})

    ax = canvas.axes(ax)
    keys = _draw_curves(ax, table, label_name(covariate))
    _draw_rug(ax, observed[(low <= observed) & (observed <= high)])
    spans_whole_numbers = high - low >= 2 and (observed % 1 == 0).all()
    if spans_whole_numbers:
        canvas.whole_ticks(ax)
    ax.set_xlabel(canvas.literal(title))
    vertical_axis(ax, source, parameter, table)
    canvas.legend(ax, keys)
    return ax


def typical_unless_picked(
    fits: Sequence[Fit], parameter: str, covariate: str, values: dict[str, Any]
) -> dict[str, Any]:
    """Otherwise each year or site of a random effect would have a curve."""
    designs = [fit.design for fit in fits]
    picked = [*values, covariate, *fixed_factors(designs, parameter)]
    names = [name for name in random_factors(designs) if not _is_among(name, picked)]
    return {TYPICAL: names} | values if names and is_keyword(designs) else values


def _is_among(name: str, names: Sequence[str]) -> bool:
    """The trend Time is not the factor time, although other names may be in either case."""
    others = [own for own in names if own not in CATEGORIES_OF]
    return name in names or (name not in CATEGORIES_OF and bool(find_name(name, others)))


def _as_the_data_have_it(covariate: str, fits: Sequence[Fit]) -> str:
    name, data = covariate_named([fit.design for fit in fits], covariate), fits[0].data
    return name if name in CATEGORIES_OF else find_name(name, [*data.columns, *data.time_covariates]) or name


def _is_made_a_factor(covariate: str, fit: Fit) -> bool:
    formulas = (own.formula for own in fit.model.declaration.parameters.values() if own.formula)
    factors = (factor for formula in formulas for factor in parse_formula(formula).factors)
    trees = (expanded(factor.tree, fit.data.variables) for factor in factors)
    return any(
        tree[0] == "C" and tree[1][0] == "variable" and _is_among(tree[1][1], [covariate]) for tree in trees
    )


def _draw_curves(ax: Axes, table: pd.DataFrame, column: str) -> list[canvas.Key]:
    """A curve and its band for each series. Its key says so if it is fixed, or the like, all along."""
    parts = canvas.series(table, [label for label in label_columns(table) if label != column])
    opacity = min(_DARKEST_BAND, _DARKEST_OVERLAP / len(parts))
    keys = []
    for number, (title, rows) in enumerate(parts):
        style = canvas.series_style(number, len(parts), marker="")
        x = rows[column].to_numpy(float)
        ax.plot(x, rows["estimate"].where(is_drawn(rows)), **style)
        ax.fill_between(x, rows["lcl"], rows["ucl"], color=style["color"], alpha=opacity, linewidth=0)
        words = [title] if title else []
        words += [text for status, (text, _) in STATUS_KEYS.items() if (rows["status"] == status).all()]
        keys.append((": ".join(words), style))
    return keys


def _draw_rug(ax: Axes, values: np.ndarray) -> None:
    every = len(values) // _MOST_RUG_MARKS + 1
    canvas.mark_on_axis(ax, values[::every], **_RUG)


def _checked_range(over: object) -> tuple[float, float]:
    ends = np.ravel(np.asarray(over, object)).tolist()
    if len(ends) != 2 or not all(is_number(end) for end in ends) or ends[0] >= ends[1]:
        raise MrlikError(f"over is a range such as (10, 25), not {over!r:.40}.")
    return ends[0], ends[1]


def _observed(design: Design, parameter: str, covariate: str) -> np.ndarray:
    """The distinct values of a covariate in the data, in order."""
    values = _all_values(design, parameter, covariate)
    values = np.unique(values[np.isfinite(values)])
    if len(values) < 2:
        raise MrlikError(f'"{covariate}" does not vary, so {parameter} has no response to it.')
    return values


def _all_values(design: Design, parameter: str, covariate: str) -> np.ndarray:
    """Of a column, a covariate of time, a trend, or a series of columns such as mass1, mass2, mass3."""
    data = design.data
    numeric = {name: column for name, column in data.columns.items() if column.dtype == float}
    known = numeric | {name: own.table for name, own in data.time_covariates.items() if not own.levels}
    if found := find_name(str(covariate), known):
        return np.asarray(known[found], float)
    if covariate in CATEGORIES_OF:
        return _trend_values(design, parameter, covariate)
    numbered = re.compile(rf"{re.escape(str(covariate))}\d.*", re.IGNORECASE)
    series = [name for name in numeric if numbered.fullmatch(name)]
    if series and covariate not in design.classes:
        return np.array([known_values(data, name, design.columns_of) for name in series])
    if covariate in (*data.columns, *data.time_covariates, *design.classes):
        raise MrlikError(f'"{covariate}" is not a number. Plot estimates against="{covariate}" instead.')
    raise MrlikError(unknown("covariate", covariate, [*known, *CATEGORIES_OF]))


def _trend_values(design: Design, parameter: str, trend: str) -> np.ndarray:
    """Time, Age or Cohort in each cell that the parameter has, from an array [stratum, cohort, cell]."""
    cells = design.parameter(parameter).cells
    values = design.scope_of(cells).variable(trend, design.strata).values
    shape = np.broadcast_shapes(values.shape, (1, 1, cells.size))
    return np.broadcast_to(values, shape)[:, cells.exist(shape[1])]
