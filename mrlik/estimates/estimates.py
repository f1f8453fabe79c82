"""Estimates of any quantities: their values, derivatives, standard errors and status."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mrlik.estimates.traces import Gathered, Trace


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays with an entry for each quantity, be it real, derived, predicted, averaged or a user's."""

    value: np.ndarray
    jacobian: np.ndarray
    """[quantity, coordinate of the solution], less any `Derived.refitted`. An average has no columns."""
    se: np.ndarray
    """Before c-hat, and taking the boundaries as known. It is kept whatever the status."""
    status: np.ndarray
    scale: np.ndarray
    """See `Derived.scale`."""
    least: np.ndarray
    bound: np.ndarray
    """For a quantity on a boundary of its own, the value there: 0, 1 or `least`. Otherwise NaN."""
    infinite: np.ndarray
    """Whether it grows without limit as the likelihood rises. Its status is then confounded."""
    on_a_ridge: np.ndarray
    """Whether no data could determine it. Its status is then confounded."""
    trace: np.ndarray
    """Its `Trace`. An average has None."""
    row: np.ndarray
    """Its row in that."""
    count_variance: np.ndarray
    """The part of its variance that comes from counts of animals, as in Huggins' N. It can be negative."""
    counted: np.ndarray
    """See `Derived.counted`. NaN for what is no such number, and a ceiling for one that falls with it."""
    surplus: np.ndarray
    """Its value less its `Derived.mean_given_data`, which is what its trace follows. 0 for nearly all."""
    variance_given_data: np.ndarray
    """See `Derived.variance_given_data`. The `count_variance` falls below it only by chance."""

    def __len__(self) -> int:
        return len(self.value)

    @property
    def se_of_parameters(self) -> np.ndarray:
        """Without the `count_variance`."""
        with np.errstate(all="ignore"):
            return np.where(
                self.count_variance == 0, self.se, np.sqrt((self.se**2 - self.count_variance).clip(0))
            )

    def given_data(self) -> Estimates:
        """With the values that the traces follow."""
        return replace(self, value=self.value - self.surplus, surplus=np.zeros(len(self)))

    def take(self, rows: np.ndarray) -> Estimates:
        return Estimates(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Estimates]) -> Estimates:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def traced(self) -> Trace:
        """One whose rows are these."""
        return Gathered(self.trace, self.row)


def untraced(size: int) -> dict[str, np.ndarray]:
    """The last fields of estimates that have no trace and no counts."""
    return {
        "trace": np.full(size, None),
        "row": np.arange(size),
        "count_variance": np.zeros(size),
        "counted": np.full(size, np.nan),
        "surplus": np.zeros(size),
        "variance_given_data": np.zeros(size),
    }
