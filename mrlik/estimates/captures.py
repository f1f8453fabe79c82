"""Each animal's chance of capture in each window, from which an abundance is derived."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik.chains.histories import Histories
from mrlik.engine.abundance import CAPTURE
from mrlik.engine.likelihood import Likelihood
from mrlik.estimates.solved import Solved

_WORTH_LINEARISING = 3e7
"""The cost of a Hessian, and so of a pass for each beta, past which one more kernel is the cheaper way."""
_COST_OF_A_CALL = 4e5

Chances = Callable[[], np.ndarray]
"""[row]. They cost a pass over the data, so they are worked out only if they are asked for."""


class _Rows(NamedTuple):
    histories: Histories
    places: dict[tuple[int, int, int], np.ndarray]
    """The rows of each stratum, window and given kind."""


class Captures:
    """There is a row for each animal and count that it was caught in, and at least one for each stratum.

    Args:
        stratum: That of each history of the fit.
    """

    def __init__(self, solved: Solved, stratum: np.ndarray) -> None:
        self._solved, self._stratum = solved, stratum

    @cached_property
    def _rows(self) -> _Rows:
        one_of_each_stratum = np.unique(self._stratum, return_index=True)[1]
        rows, source, window = self._solved.design.census.catches(self._solved.histories, one_of_each_stratum)
        places = pd.DataFrame({"stratum": self._stratum[source], "window": window, "kind": rows.given_kind})
        return _Rows(rows, places.groupby(list(places)).indices)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self._solved.likelihood.of_captures(self._rows.histories)

    @property
    def cost(self) -> float:
        """Of the chances at one point, in nanoseconds. Nothing if they have never been asked for."""
        return _COST_OF_A_CALL + self._likelihood.gradient_cost if "_likelihood" in vars(self) else 0.0

    def _own_coordinates(self, theta: np.ndarray) -> np.ndarray:
        """A saved solution may have other coordinates than its likelihood has now."""
        return self._likelihood.space.to_theta @ (self._solved.solution.basis @ theta)

    def at(self, theta: np.ndarray) -> Chances:
        return cache(lambda: self._likelihood.by_history(self._own_coordinates(theta)).seen)

    def around(self, theta: np.ndarray) -> Callable[[np.ndarray], Chances]:
        """Like `at`, for many points so near `theta` that only the first derivatives matter."""
        here = self.at(theta)

        @cache
        def slopes_of_logs() -> np.ndarray:
            scores = self._likelihood.scores(self._rows.histories, self._own_coordinates(theta), CAPTURE)
            return np.vstack(list(scores))

        def near(point: np.ndarray) -> np.ndarray:
            if self._solved.likelihood.hessian_cost < _WORTH_LINEARISING:
                return self.at(point)()
            return here() * np.exp(slopes_of_logs() @ self._own_coordinates(point - theta))

        return lambda point: cache(partial(near, point))

    def seen(self, chances: Chances, stratum: int, window: int, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """See `Stratum.seen`."""
        rows = self._rows.places[stratum, window, kind]
        return self._rows.histories.freq[rows], chances()[rows]
