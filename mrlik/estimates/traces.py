"""Quantities as functions of a solution's coordinates, by which to follow them away from the estimate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mrlik.design.design import Design
from mrlik.design.links import LINKS, NUMPY, Linking, inverse_link
from mrlik.design.totals import caught_in

COMPLEX_STEP = 1e-20
_STEP = 1e-5
"""Of forward differences, in logits. Their error only tilts the direction in which a limit is sought."""
_COST_OF_A_LINK = 5e4
"""Nanoseconds."""


class Trace:
    """Any function from theta to a vector, which takes about `cost` nanoseconds."""

    is_linear = False
    is_smooth = True
    """Whether it is known to have no kinks or branches, as a minimum has."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], cost: float) -> None:
        self.values, self.cost = function, cost

    def value(self, theta: np.ndarray, row: int) -> float:
        return float(self.values(theta)[row])

    @np.errstate(all="ignore")
    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        here = self.values(theta)
        slopes = [(self.values(theta + step) - here) / _STEP for step in _STEP * np.eye(len(theta))]
        return np.array(slopes).reshape(len(theta), len(here)).T

    def gradient(self, theta: np.ndarray, row: int) -> np.ndarray:
        return self.jacobian(theta)[row]

    def gradient_cost(self, size: int) -> float:
        return (size + 1) * self.cost

    def logit_by_theta(self, row: int) -> np.ndarray | None:
        """If its logit is linear. That keeps its digits where the value has rounded to 1."""
        return None

    def count_covariance(self, rows: np.ndarray) -> np.ndarray:
        """What counts of animals add to the covariance of the delta method. NaN where that is not known."""
        return np.zeros((len(rows), len(rows)))


class BetaTrace(Trace):
    is_linear = True

    def __init__(self, basis: np.ndarray) -> None:
        super().__init__(lambda theta: basis @ theta, 0.0)
        self._basis = basis

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        return self._basis


class RealTrace(Trace):
    """Every real parameter, from its linear predictor `by_theta`. A complex step gives exact derivatives.

    Its `values` can also be asked at [coordinate, point].
    """

    def __init__(self, design: Design, by_theta: np.ndarray) -> None:
        self._design, self._by_theta, self._caught = design, by_theta, caught_in(design)
        super().__init__(lambda theta: (design.reals(by_theta @ theta).T + self._caught).T, _COST_OF_A_LINK)
        self._sets: dict[int, tuple[np.ndarray, Linking]] = {}

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        eta = (self._by_theta @ theta)[:, None] + 1j * COMPLEX_STEP * self._by_theta
        return self._design.reals(eta).imag / COMPLEX_STEP

    def logit_by_theta(self, row: int) -> np.ndarray | None:
        return self._by_theta[row] if self._design.link[row] == LINKS.index("logit") else None

    def _set_of(self, row: int) -> tuple[np.ndarray, Linking]:
        """The predictors and links of a real parameter and then of the rest of its multinomial logit."""
        if row not in self._sets:
            sets = self._design.mlogit_set
            rivals = np.flatnonzero((sets == sets[row]) & (sets >= 0))
            members = np.append(row, rivals[rivals != row])
            linking = Linking(*(field[:, None] for field in self._design.linking_of(members)))
            self._sets[row] = self._by_theta[members], linking
        return self._sets[row]

    @np.errstate(all="ignore")
    def _linked(self, eta: np.ndarray, row: int) -> np.ndarray:
        return inverse_link(eta, self._set_of(row)[1], {self._design.link[row]}, NUMPY)[0]

    def value(self, theta: np.ndarray, row: int) -> float:
        by_theta, _ = self._set_of(row)
        return float(self._linked((by_theta @ theta)[:, None], row)[0] + self._caught[row])

    def gradient(self, theta: np.ndarray, row: int) -> np.ndarray:
        by_theta, _ = self._set_of(row)
        return (
            self._linked((by_theta @ theta)[:, None] + 1j * COMPLEX_STEP * by_theta, row).imag / COMPLEX_STEP
        )

    def gradient_cost(self, size: int) -> float:
        return self.cost


class Gathered(Trace):
    """Rows of several traces, as one."""

    def __init__(self, traces: np.ndarray, rows: np.ndarray) -> None:
        self._rows = rows
        self._places = {trace: np.flatnonzero(traces == trace) for trace in dict.fromkeys(traces)}
        super().__init__(
            lambda theta: self._gathered(lambda trace: trace.values(theta), theta.shape[1:]),
            sum(trace.cost for trace in self._places),
        )

    def _gathered(self, of_trace: Callable[[Trace], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        gathered = np.zeros((len(self._rows), *shape))
        for trace, places in self._places.items():
            gathered[places] = of_trace(trace)[self._rows[places]]
        return gathered

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        return self._gathered(lambda trace: trace.jacobian(theta), (len(theta),))

    def count_covariance(self, rows: np.ndarray) -> np.ndarray:
        """Nothing is known of how the counts of different traces vary together."""
        covariance, source = np.zeros((len(self._rows),) * 2), np.zeros(len(self._rows))
        for number, (trace, places) in enumerate(self._places.items()):
            covariance[np.ix_(places, places)] = trace.count_covariance(self._rows[places])
            source[places] = number
        has_counts = covariance.diagonal() != 0
        covariance[np.outer(has_counts, has_counts) & (source[:, None] != source)] = np.nan
        return covariance[np.ix_(rows, rows)]
