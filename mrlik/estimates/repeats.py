"""Printing once a value that a model makes the same at several times."""

from itertools import groupby

import numpy as np
import pandas as pd

from mrlik.text import show

_FIGURES = ("estimate", "se", "lcl", "ucl")
_DIGITS = 9
"""Values that agree in so many are one by the model, and not by chance."""


def without_repeats(table: pd.DataFrame, times: np.ndarray) -> pd.DataFrame:
    """Neighbouring rows that differ only in time become one, as "2001 to 2005". `times` are the study's."""
    for label in ("time", "session"):
        if label in table and table[label].notna().any():
            table = _merged(table, label, times)
    return table


def _merged(table: pd.DataFrame, label: str, times: np.ndarray) -> pd.DataFrame:
    ranged = [name for name in (label, "index") if name in table]
    compared = [
        [f"{value:.{_DIGITS}g}" if name in _FIGURES else show(value) for value in column.tolist()]
        for name, column in table.items()
        if name not in ranged
    ]
    keys = [
        (*row, number if pd.isna(time) else None)
        for number, (time, *row) in enumerate(zip(table[label], *compared, strict=True))
    ]
    runs = [list(rows) for _, rows in groupby(range(len(table)), keys.__getitem__)]
    if len(runs) == len(table):
        return table
    merged = table.iloc[[rows[0] for rows in runs]].astype(dict.fromkeys(ranged, object))
    for name in ranged:
        values = table[name].tolist()
        known = pd.to_numeric(table[name], errors="coerce").dropna()
        every = np.union1d(known, times) if name == label else np.arange(known.min(), known.max() + 1)
        merged[name] = [_span([values[row] for row in rows], every) for rows in runs]
    return merged


def _span(values: list[object], every: np.ndarray) -> object:
    """A range only if it leaves none of `every` out."""
    if len(values) == 1:
        return values[0]
    if len(values) > 2 and not any(isinstance(value, str) for value in values):
        within = every[(every >= values[0]) & (every <= values[-1])]
        if list(map(show, within.astype(float))) == list(map(show, values)):
            return f"{show(values[0])} to {show(values[-1])}"
    return ", ".join(map(show, values))
