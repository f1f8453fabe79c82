"""Estimates of any quantities: their values, derivatives, standard errors, status and intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

Z = 1.959963984540054
"""The normal quantile of a 95% interval."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays with an entry for each quantity, be it real, derived, predicted, averaged or a user's."""

    value: np.ndarray
    jacobian: np.ndarray
    """[quantity, coordinate of the solution]. An average belongs to no one solution, and has no columns."""
    se: np.ndarray
    """Before c-hat, and taking the boundaries as known. It is kept whatever the status."""
    status: np.ndarray
    scale: np.ndarray
    """See `Derived.scale`."""
    least: np.ndarray
    bound: np.ndarray
    """For a real parameter on a boundary of its own, the value there: 0, 1 or `least`. Otherwise NaN."""
    infinite: np.ndarray
    """Whether it grows without limit as the likelihood rises. Its status is then confounded."""

    def take(self, rows: np.ndarray) -> Estimates:
        return Estimates(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Estimates]) -> Estimates:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def table(self, labels: pd.DataFrame, chat: float = 1.0) -> pd.DataFrame:
        """`labels`, then estimate, se, lcl, ucl and status. Only an `ok` estimate has an SE."""
        with np.errstate(all="ignore"):
            se = np.where(self.status == "ok", np.sqrt(chat) * self.se, np.nan)
            lcl, ucl = self._wald_limits(se)
        numbers = {"estimate": self.value, "se": se, "lcl": lcl, "ucl": ucl, "status": self.status}
        return pd.concat([labels.reset_index(drop=True), pd.DataFrame(numbers)], axis=1)

    def _wald_limits(self, se: np.ndarray) -> np.ndarray:
        """[side, quantity]: on the logit scale, lognormal above `least`, or symmetric."""
        value, excess, z = self.value, self.value - self.least, np.array([[-Z], [Z]])
        odds = value / (1 - value) * np.exp(z * se / (value * (1 - value)))
        lognormal = self.least + excess * np.exp(z * np.sqrt(np.log1p((se / excess) ** 2)))
        scales = [self.scale == "probability", (self.scale == "positive") & (excess > 0)]
        return np.select(scales, [1 / (1 + 1 / odds), lognormal], value + z * se)
