"""Functions of real parameters of which some are on a boundary.

Each link stops a different hair's breadth from a bound, and a root or a logarithm would magnify that hair.
So such parameters are held on the bound itself, and a function is given its limit there.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrlik.estimates.estimates import Estimates

_ABOVE_0, _BELOW_1 = 1e-100, 1 - 1e-15
"""Where slopes are taken, since on the bound itself they can be 0 times infinity."""


class Held(NamedTuple):
    """Which real parameters are on a bound of their own, and which bound."""

    rows: np.ndarray
    bound: np.ndarray

    @classmethod
    def of(cls, reals: Estimates, offset: np.ndarray | float = 0.0) -> Held:
        """`offset` is taken off the bounds: the animals caught, for a total that is held as those unseen."""
        return cls(~np.isnan(reals.bound), reals.bound - offset)

    def exactly(self, reals: np.ndarray) -> np.ndarray:
        return np.where(self.rows, self.bound, reals)

    def nearly(self, reals: np.ndarray) -> np.ndarray:
        inside = np.where(self.bound == 0, _ABOVE_0, np.where(self.bound == 1, _BELOW_1, self.bound))
        return np.where(self.rows, inside, reals)


def with_limits(estimates: Estimates, limit: np.ndarray, where_stopped: np.ndarray) -> Estimates:
    """Mark what has no finite `limit` on the bounds. Its value is the one where the search stopped."""
    lacking = ~np.isfinite(limit)
    return replace(
        estimates,
        value=np.where(lacking, where_stopped, limit),
        status=np.where(lacking, "confounded", estimates.status).astype(object),
        infinite=estimates.infinite | np.isinf(limit),
    )
