"""Merging the histories of animals that are alike."""

from collections.abc import Sequence

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.data.rows import distinct_rows


def animal_keys(data: Data, histories: Histories, columns: Sequence[str]) -> list[np.ndarray]:
    """Each history's values of some columns, as numbers, and its age at marking."""
    keys = []
    for name in columns:
        column = data.columns[name]
        keys.append(column.to_numpy() if column.dtype == float else column.cat.codes.to_numpy())
    if data.age is not None:
        keys.append(data.age)
    return [key[histories.record] for key in keys]


def pooled(histories: Histories, keys: Sequence[np.ndarray]) -> Histories:
    """One row for each distinct combination of the keys."""
    examples, which = distinct_rows(keys, len(histories))
    return histories.take(examples, freq=np.bincount(which, histories.freq))
