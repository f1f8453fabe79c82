"""Closed samples: the captures of one group in one primary period."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from mrlik.classic.inputs import by_group, period_times, require_histories
from mrlik.classic.results import Row, as_table, labelled, missing_rows
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError

NEVER_RECAUGHT = "no animal was caught twice"
NONE_MISSED = "the estimate is that no animal was missed"
UNBOUNDED = f"{NEVER_RECAUGHT}, so the data set no upper limit on N"


@dataclass(frozen=True)
class Sample:
    seen: np.ndarray
    """[record, occasion]"""
    freq: np.ndarray
    lost: np.ndarray

    @property
    def survivors(self) -> np.ndarray:
        """Each record's animals, leaving out losses on capture. Those are added to an estimate afterwards."""
        return self.freq * ~self.lost

    @property
    def losses(self) -> float:
        return float(self.freq @ self.lost)

    @property
    def caught(self) -> np.ndarray:
        """Survivors caught on each occasion."""
        return self.survivors @ self.seen

    @property
    def frequencies(self) -> np.ndarray:
        """Survivors caught exactly once, twice, and so on."""
        return np.bincount(self.seen.sum(axis=1), self.survivors, self.seen.shape[1] + 1)[1:]

    @property
    def first_captures(self) -> np.ndarray:
        """Animals first caught on each occasion, released or not."""
        return np.bincount(self.seen.argmax(axis=1), self.freq, self.seen.shape[1])


def closed_table(data: Data, rows_of: Callable[[Sample], list[Row]]) -> pd.DataFrame:
    """Apply an estimator to each group and, under the robust design, to each primary period."""
    require_histories(data, "a closed-population estimate")
    if data.n_occasions < 2:
        raise MrlikError(f"{data.source} has 1 occasion. A closed-population estimate needs at least 2.")
    robust = max(data.periods) > 1 and len(data.periods) > 1
    edges = np.cumsum([0, *data.periods]) if robust else np.array([0, data.n_occasions])
    times = period_times(data)
    rows = []
    for labels, part in by_group(data):
        for session, (begin, end) in enumerate(pairwise(edges)):
            seen = part.events[:, begin:end] > 0
            here = seen.any(axis=1)
            if end - begin < 2:
                found = missing_rows(["N"], "this period has only one sample")
            else:
                lost_by_now = part.lost & (part.last < end)
                found = rows_of(Sample(seen[here], part.freq[here], lost_by_now[here]))
            when = {"session": session + 1, "time": times[session]} if robust else {}
            rows += labelled(found, labels | when)
    return as_table(rows)
