"""Histories with no encounter, which are data only where a record is a site."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

LEFT_OUT = "Histories with no encounter were left out"
"""How the note on them begins, in the data of every release."""


@dataclass(frozen=True, eq=False)
class Undetected:
    """The records that `Data` of animals set aside. The fields are as there."""

    events: np.ndarray
    freq: np.ndarray
    """As written, so a negative count is still to be refused."""
    columns: pd.DataFrame
    lines: np.ndarray | None
    position: np.ndarray
    """Where each stood among all the records, from 0."""

    def order_among(self, n_others: int) -> np.ndarray:
        """What puts the other records, followed by these, back as they were written."""
        others = np.setdiff1d(np.arange(n_others + len(self.freq)), self.position)
        return np.argsort(np.concatenate([others, self.position]))
