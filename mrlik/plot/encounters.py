"""The histories themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mrlik.data.encounters import DOT, Data
from mrlik.data.nests import Checks
from mrlik.data.overview import deaths_and_sightings
from mrlik.plot import canvas
from mrlik.text import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 600
"""More would be thinner than a pixel. So many are picked at even steps."""
_MOST_TICKS, _MOST_GROUPS = 8, 12
_KNOWN_ALIVE, _NOT_SAMPLED = "#d9e6ef", "#e8dfc8"
_DEAD, _SIGHTED = "#000000", "#8c8c8c"

Layer = tuple[str, str, np.ndarray]
"""A name for the legend, a colour, and the [row, occasion] cells that have it. Later ones cover earlier."""


def histories(data: Data, /, *, ax: Axes | None = None) -> Axes:
    """A row for each animal, by group and by first and last encounter, and a column for each occasion.

    Encounters have the colour of their state. Between them the animal is shaded, as known to be alive.
    Sites show their detections and missed visits, and nests the days on which they were known to be active.

    Args:
        data: From `mrlik.read`.
        ax: The matplotlib Axes to draw on. By default a new figure is made.

    Examples:
        >>> import mrlik as mr
        >>> from matplotlib.figure import Figure
        >>> data = mr.CJS().simulate(mr.plan([20] * 5), {"phi": 0.8, "p": 0.5}, seed=1)
        >>> mr.plot.histories(data, ax=Figure().subplots()).get_xlabel()
        'Time'
    """
    canvas.check_kind(data, Data)
    data.check_has_histories()
    records = _record_of_each_row(data)
    layers = {"animals": _layers_of_animals, "sites": _layers_of_sites, "nests": _layers_of_nests}
    picture, keys = np.ones((len(records), data.n_occasions, 3)), []
    for name, colour, cells in layers[data.kind](data, records):
        picture[cells] = canvas.matplotlib_module("colors").to_rgb(colour)
        keys += [(name, {"color": colour, "marker": "s", "linestyle": ""})] if cells.any() else []
    ax = canvas.axes(ax)
    ax.imshow(
        picture, aspect="auto", interpolation="nearest", extent=(0, data.n_occasions, data.n_animals, 0)
    )
    _label_times(ax, data)
    _label_animals(ax, data)
    canvas.legend(ax, [], keys)
    return ax


def _layers_of_animals(data: Data, records: np.ndarray) -> list[Layer]:
    events, occasion = data.events[records], np.arange(data.n_occasions)
    is_between = (data.first[records, None] < occasion) & (occasion < data.last[records, None])
    layers = [
        ("missed, but alive", _KNOWN_ALIVE, is_between & (events == 0)),
        ("not sampled", _NOT_SAMPLED, events == DOT),
    ]
    is_second = (occasion % 2 == 1) & data.has_pairs
    captures = np.where(is_second, 0, events)
    n_states = np.count_nonzero(np.unique(data.events[:, ~is_second]) > 0)
    for number, code in enumerate(data.codes):
        name = "seen" if n_states == 1 else data.state_names.get(code, code)
        layers.append((name, canvas.COLOURS[number % len(canvas.COLOURS)], captures == number + 1))
    if data.has_pairs:
        dead, sighted = (np.repeat(own[records], 2, axis=1) & is_second for own in deaths_and_sightings(data))
        layers += [("sighted", _SIGHTED, sighted), ("dead", _DEAD, dead)]
    return layers


def _layers_of_sites(data: Data, records: np.ndarray) -> list[Layer]:
    events = data.events[records]
    return [
        ("detected", canvas.COLOURS[0], events > 0),
        ("not detected", _KNOWN_ALIVE, events == 0),
        ("not visited", _NOT_SAMPLED, events == DOT),
    ]


def _layers_of_nests(data: Data, records: np.ndarray) -> list[Layer]:
    found, last_active, last_checked, failed = (own[:, None] for own in Checks.of(data.events[records]))
    day = np.arange(data.n_occasions)
    return [
        ("known to be active", canvas.COLOURS[0], (found <= day) & (day <= last_active)),
        ("not known", _NOT_SAMPLED, (last_active < day) & (day < last_checked)),
        ("found failed", _DEAD, failed & (day == last_checked)),
    ]


def _record_of_each_row(data: Data) -> np.ndarray:
    if data.kind == "nests":
        checks = Checks.of(data.events)
        order = np.lexsort((checks.last_checked, checks.found, data.group))
    else:
        order = np.lexsort((data.last, data.first, ~(data.events > 0).any(axis=1), data.group))
    rows = int(np.clip(round(data.n_animals), 1, _MOST_ROWS))
    middles = (np.arange(rows) + 0.5) * data.n_animals / rows
    return order[np.searchsorted(np.cumsum(data.freq[order]), middles)]


def _label_times(ax: Axes, data: Data) -> None:
    widths = np.full(data.n_occasions // 2, 2) if data.has_pairs else np.array(data.periods)
    ends, every = np.cumsum(widths), len(widths) // _MOST_TICKS + 1
    times = data.clock.times[: len(widths)]
    ax.set_xticks((ends - widths / 2)[::every], [show(round(time, 2)) for time in times[::every]])
    if widths.max() > 1:
        ax.vlines(ends[:-1], 0, data.n_animals, **canvas.GUIDE)
    ax.set_xlabel("Day" if data.kind == "nests" else "Time")


def _label_animals(ax: Axes, data: Data) -> None:
    ax.set_ylabel(data.kind.capitalize())
    sizes = np.bincount(data.group, data.freq)
    if 1 < len(sizes) <= _MOST_GROUPS:
        ends = np.cumsum(sizes)
        names = (f"{label} ({size:,.0f})" for label, size in zip(data.group_labels, sizes, strict=True))
        ax.set_yticks(ends - sizes / 2, [canvas.literal(name, 18) for name in names])
        ax.hlines(ends[:-1], 0, data.n_occasions, **canvas.GUIDE)
