"""What a family works with to derive quantities from its real parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from mrlik.chains.census import Census
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.strata import Strata
from mrlik.design.study import Cells, Parameter, Study

Numbers = float | np.ndarray | Sequence[float]


@dataclass(frozen=True, eq=False)
class Derived:
    """A quantity that a family derives, or a run of them. Its SE comes from the delta method.

    Args:
        name: Its name in `Fit.derived`.
        value: A number, or an array.
        labels: Each has one value for all, or one for each. Across models it is matched by these, with
            `time`, `session` and `cohort` as occasions.
        scale: The scale of its interval: logit for "probability", log for "positive", or "plain".
        least: A known lower bound of a positive quantity, such as the number caught.
        variance: The sampling variance of any counts in `value`, were the parameters known.
        refitted: The part of `value` whose counts also enter the likelihood, which lowers its variance.
        places: The `period` and the cohort (`marked`) of each value, from 0. By default its labels say.
        per_time: Whether it is a rate per unit time.
        pooled: Whether it is a total or a share of the stratum's animals, and not a rate that holds for each.
        floor: A lower bound that is itself an estimate.
        covariance: A matrix of the covariances between the counts of its values, if they are not independent.
        counted: If `value` is a number of animals with a `variance`, those known to be there, or -inf if it
            is a net number. By default the `least` of a positive quantity.
        mean_given_data: If `value` has a `refitted` part, the mean of the true number given all the data. Its
            profile interval lies about this.
        variance_given_data: The variance of the true number about that mean, were the parameters known.

    Examples:
        >>> from mrlik.families import Derived
        >>> Derived("mortality", [0.2, 0.3], labels={"time": [2001, 2002]}, scale="probability").name
        'mortality'
    """

    name: str
    value: Numbers
    labels: Mapping[str, Any] = field(default_factory=dict)
    scale: Literal["probability", "positive", "plain"] = "plain"
    least: Numbers = 0.0
    variance: Numbers = 0.0
    refitted: Numbers = 0.0
    places: Mapping[str, np.ndarray] = field(default_factory=dict)
    per_time: bool = False
    pooled: bool = False
    floor: Numbers = np.nan
    covariance: np.ndarray | None = None
    counted: Numbers = np.nan
    mean_given_data: Numbers = np.nan
    variance_given_data: Numbers = 0.0


Labelled = tuple[dict[str, Any], Derived]
"""A derived quantity, after the labels of the animals that it belongs to."""


class Conversion(NamedTuple):
    """A parameter in the form in which other models have it."""

    cells: Cells
    value: np.ndarray
    """[cohort, cell], with one cohort if they are alike, and NaN where there is no cell."""


def dated(study: Study, period: np.ndarray, label: str = "time") -> dict[str, Any]:
    """The `labels` and `places` of a `Derived` that has a value for each of some periods."""
    return {"labels": {label: study.times[period]}, "places": {"period": period}}


class DesignView(Protocol):
    """What a family may read of a `Design`, which describes each of these."""

    @property
    def data(self) -> Data: ...
    @property
    def study(self) -> Study: ...
    @property
    def parameters(self) -> tuple[Parameter, ...]: ...
    @property
    def strata(self) -> Strata: ...
    @property
    def indices(self) -> dict[str, np.ndarray]: ...
    @property
    def row_numbers(self) -> np.ndarray: ...
    @property
    def covariates(self) -> list[str]: ...
    @property
    def reads_history(self) -> bool: ...
    @property
    def census(self) -> Census: ...
    @property
    def columns_of(self) -> dict[str, dict[str, int]]: ...
    def parameter(self, name: str) -> Parameter: ...


class Reals(Protocol):
    """Every real parameter, at some betas and covariate values."""

    @property
    def values(self) -> np.ndarray: ...
    @property
    def row_numbers(self) -> np.ndarray: ...
    def at(self, stem: str, value: float) -> Reals: ...


@dataclass(frozen=True, eq=False)
class Stratum:
    """The animals that share their PIMs, under one set of betas. A family's `derive` is given one.

    Examples:
        >>> import mrlik as mr
        >>> class Mortal(mr.CJS):
        ...     def derive(self, stratum):
        ...         yield mr.families.Derived("mortality", 1 - stratum.real("phi")[0, 0], scale="probability")
        >>> fit = Mortal().fit(mr.datasets.load("gull"))
        >>> round(float(fit.derived.estimate[0] + fit.real.estimate[0]), 6)
        1.0
    """

    design: DesignView
    _number: int
    _reals: Reals
    _histories: Callable[[int], Histories]
    _seen: Callable[[int, int, int], tuple[np.ndarray, np.ndarray]]

    @property
    def study(self) -> Study:
        """When the samples were taken."""
        return self.design.study

    @property
    def labels(self) -> dict[str, object]:
        """The stratum's group, and whatever else sets it apart."""
        return self.design.strata.labels(self._number)

    @property
    def histories(self) -> Histories:
        """The records of its animals."""
        return self._histories(self._number)

    def _indices(self, name: str) -> np.ndarray:
        cells, pim = self.design.parameter(name).cells, self.design.indices[name]
        own = pim[min(self._number, len(pim) - 1)].reshape(-1, *cells.shape)
        return own if cells.triangular else own[0]

    def has(self, name: str) -> bool:
        """Whether the model, with its options and on these data, has the parameter."""
        return name in self.design.indices

    def real(self, name: str) -> np.ndarray:
        """A parameter per unit time, at the mean covariates, in the shape of its cells.

        A triangular one has its cohorts in front: one if they are alike, otherwise all, with NaN for no cell.

        Args:
            name: The parameter.
        """
        return np.append(self._reals.values, np.nan)[self._indices(name)]

    def row_numbers(self, name: str) -> np.ndarray:
        """Like `real`, but numbers that are equal where the model makes cells equal, and -1 for no cell."""
        return self._reals.row_numbers[self._indices(name)]

    def at(self, stem: str, value: float) -> Stratum:
        """Internal: the same animals, if a covariate that changes by occasion had one value throughout."""
        return replace(self, _reals=self._reals.at(stem, value))

    def seen(self, period: int, kind: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The counts of the records caught in a primary period, and each one's chance of that.

        `kind` is one of `design.census.kinds`.
        """
        return self._seen(self._number, period, kind)
