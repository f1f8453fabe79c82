"""Pooling the samples of each primary period into one occasion."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from mrlik.data.series import Series


def pooled_events(events: np.ndarray, periods: Sequence[int]) -> np.ndarray:
    """[record, period]: the last encounter; or else 0, unless every sample has a dot."""
    pooled = np.maximum.reduceat(events, np.cumsum([0, *periods[:-1]]), axis=1)
    for occasion, period in enumerate(np.repeat(np.arange(len(periods)), periods)):
        seen = events[:, occasion] > 0
        pooled[seen, period] = events[seen, occasion]
    return pooled


def without_samples_after_losses(
    columns: pd.DataFrame,
    every_series: Iterable[Series],
    lost: np.ndarray,
    last: np.ndarray,
    period_of: np.ndarray,
) -> pd.DataFrame:
    """The columns, less what follows a loss within its own period. Pooling forgets which that was.

    `lost`, `last` and `period_of` are those of `Data`.
    """
    later_samples = np.flatnonzero(np.diff(period_of) == 0) + 1
    masked = {}
    for series in every_series:
        for occasion in later_samples:
            ended = lost & (last < occasion) & (period_of[last] == period_of[occasion])
            for name in set(series.columns[occasion]) - set(series.columns[occasion - 1]):
                if name in columns:
                    masked[name] = columns[name].mask(ended)
    return columns.assign(**masked)
