"""The table behind a plot of a real parameter or a derived quantity, its marks and its vertical axis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.api.fit import Fit
from mrlik.api.modelset import ModelSet
from mrlik.design.labels import RESERVED, label_name
from mrlik.errors import MrlikError, check_choice
from mrlik.estimates.typical import TYPICAL, is_keyword
from mrlik.plot.canvas import Key, Style, check_kind, literal
from mrlik.text import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HOLLOW: Style = {"linestyle": "", "markerfacecolor": "white", "markersize": 6}
STATUS_KEYS: dict[str, Key] = {
    "boundary": ("on a boundary", {**_HOLLOW, "marker": "^"}),
    "fixed": ("fixed", {**_HOLLOW, "marker": "s"}),
    "confounded": ("not estimable", {**_HOLLOW, "marker": "x"}),
}
"""The words and the mark for an estimate whose status is not "ok"."""

_SMALL_PROBABILITY = 0.4
"""An axis of probabilities that all stay below this stops short of 1."""
_ZERO_PROBABILITY = 1e-6
"""But not if they are all at 0, which would leave it no length."""
_TALLEST_INTERVAL = 4
"""In multiples of the largest estimate. One wild limit would otherwise flatten everything else."""


def fits_of(source: Fit | ModelSet) -> list[Fit]:
    check_kind(source, Fit, ModelSet)
    return [source] if isinstance(source, Fit) else source.fits


def label_columns(table: pd.DataFrame) -> list[str]:
    return [column for column in table if column not in RESERVED and table[column].notna().any()]


def predicted(source: Fit | ModelSet, parameter: str, values: Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(source, Fit):
        return _with_limits_to_draw(source.predict(parameter, **values))
    return _with_limits_to_draw(source.average(parameter, **values))


def _with_limits_to_draw(table: pd.DataFrame) -> pd.DataFrame:
    """An estimate that is not drawn has none, and an infinite one lies well past all else."""
    figures = table[["estimate", "lcl", "ucl"]][is_drawn(table)].abs()
    far = 2 * _TALLEST_INTERVAL * figures[np.isfinite(figures)].max(axis=None)
    return table.assign(
        **{side: table[side].where(is_drawn(table)).clip(-far, far) for side in ("lcl", "ucl")}
    )


def quantity_table(source: Fit | ModelSet, name: str, values: Mapping[str, Any]) -> pd.DataFrame:
    """Where a real parameter and a derived series over time share a name, as POPAN's N do, the series."""
    fits = fits_of(source)
    for fit in fits:
        if fit.design.heterogeneity:
            fit.record.derivation.check_not_left_out(name, fit.name)
    is_real = all(name in fit.design.indices for fit in fits)
    has_series = all(_derives_over_time(fit, name) for fit in fits) or any(
        own.name == name and own.begins_a_series for fit in fits for own in fit.design.parameters
    )
    if is_real and not has_series:
        return predicted(source, name, values)
    return _with_limits_to_draw(_rows_with_labels(_derived_table(source, name), name, values))


def _derived_table(source: Fit | ModelSet, name: str) -> pd.DataFrame:
    if isinstance(source, ModelSet):
        return source.average_derived(name)
    derived = source.derived
    check_choice("parameter or derived quantity", name, [*source.design.indices, *derived["name"].unique()])
    return derived[derived["name"] == name]


def _rows_with_labels(table: pd.DataFrame, name: str, values: Mapping[str, object]) -> pd.DataFrame:
    """Each of `values` is one level of a label, or several."""
    labels = label_columns(table)
    for key, wanted in values.items():
        check_choice(f"label of {name}", label_name(key), labels)
        shown = [show(value) for value in np.atleast_1d(np.asarray(wanted, object))]
        table = table[table[label_name(key)].map(show).isin(shown)]
    if table.empty:
        raise MrlikError(f"no {name} has the labels that were asked for.")
    return table


def _derives_over_time(fit: Fit, name: str) -> bool:
    if not any(own.name == name and own.counts_animals for own in fit.design.parameters):
        return False
    labels, _ = fit.record.listed_derived
    return "time" in label_columns(labels[labels["name"] == name])


def is_drawn(table: pd.DataFrame) -> pd.Series:
    """A confounded estimate is wherever the search happened to stop, and an invalid one is no value."""
    return ~table["status"].isin(["confounded", "invalid"]) & np.isfinite(table["estimate"])


def vertical_axis(ax: Axes, source: Fit | ModelSet, name: str, table: pd.DataFrame) -> None:
    """Label the axis, and choose its range where matplotlib's own would mislead."""
    averaged = "Model-averaged " if isinstance(source, ModelSet) else ""
    fits = fits_of(source)
    if TYPICAL in table and is_keyword([fit.design for fit in fits]):
        shown = f"{name}, typical {table[TYPICAL].iloc[0]}"
    elif any(name in effect.shifted for fit in fits for effect in fit.design.heterogeneity):
        shown = f"{name}, median animal"
    else:
        shown = name
    ax.set_ylabel(f"{averaged}{literal(shown)} ({fits[0].record.confidence} CI)")
    largest = table["estimate"][is_drawn(table)].max()
    if _is_probability(fits[0], name):
        highest = table[["estimate", "ucl"]][is_drawn(table)].max(axis=None)
        top = 1.2 * highest if _ZERO_PROBABILITY < highest < _SMALL_PROBABILITY else 1
        ax.set_ylim(-0.04 * top, 1.04 * top)
    elif np.isnan(largest):
        ax.set_yticks([])
    elif _has_wild_limit(table, largest):
        ax.set_ylim(0, _TALLEST_INTERVAL * largest)


def _has_wild_limit(table: pd.DataFrame, largest: float) -> bool:
    """Whether a positive quantity has an upper limit far above its `largest` estimate."""
    can_be_negative = largest <= 0 or table["lcl"].min() < 0
    return not can_be_negative and table["ucl"].max() > _TALLEST_INTERVAL * largest


def _is_probability(fit: Fit, name: str) -> bool:
    for parameter in fit.design.parameters:
        if parameter.name == name:
            return parameter.kind == "probability"
    labels, estimates = fit.record.listed_derived
    return bool((estimates.scale[(labels["name"] == name).to_numpy()] == "probability").all())
