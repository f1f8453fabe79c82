"""One quantity as the function whose extremes are its profile limits, on a scale u that has no bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mrlik.estimates.traces import Trace

_FAR_IN_LOGITS, _FAR_IN_UNITS = 8.0, 12.0
"""From an ordinary value. Once the likelihood is level so far out, it is taken to stay level."""
_ENDLESS_IN_LOGITS, _ENDLESS_IN_UNITS = 16.0, 1e7
"""The second is for a quantity that may grow exponentially with the logits, and is not on a log scale."""
_LARGEST_EXPONENT = 700


@dataclass(frozen=True)
class Scale:
    """u is the logit of a probability, the log of an excess over `least`, or a number of `unit`s."""

    kind: str
    """See `Derived.scale`."""
    least: float = 0.0
    unit: float = 1.0

    @property
    def bounds(self) -> tuple[float, float]:
        ranges = {"probability": (0.0, 1.0), "positive": (self.least, math.inf)}
        return ranges.get(self.kind, (-math.inf, math.inf))

    def u_of(self, value: float) -> float:
        lower, upper = self.bounds
        if value <= lower or value >= upper:
            return -math.inf if value <= lower else math.inf
        if self.kind == "probability":
            return math.log(value) - math.log1p(-value)
        return math.log(value - lower) if self.kind == "positive" else value / self.unit

    def slope(self, value: float) -> float:
        """Of u."""
        lower, upper = self.bounds
        if not lower < value < upper:
            return math.nan
        if self.kind == "probability":
            return 1 / (value * (1 - value))
        return 1 / (value - lower) if self.kind == "positive" else 1 / self.unit

    def value_at(self, u: float) -> float:
        if self.kind == "probability":
            return 1 / (1 + math.exp(min(-u, _LARGEST_EXPONENT))) if u != -math.inf else 0.0
        if self.kind == "positive":
            return math.inf if u > _LARGEST_EXPONENT else self.least + math.exp(u)
        return u * self.unit


class Target:
    """An `engine.extremes.Function`: `side` times u, of the likelihood's coordinates.

    Args:
        estimate: Its value at the optimum.
        ordinary: A value of the quantity at a point where nothing is extreme.
        to_solution: From those coordinates to the solution's.
    """

    def __init__(
        self,
        trace: Trace,
        row: int,
        scale: Scale,
        side: int,
        estimate: float,
        ordinary: float,
        to_solution: np.ndarray,
    ) -> None:
        self._trace, self._row, self._to_solution = trace, row, to_solution
        self.scale, self.side = scale, side
        self.value_cost, self.gradient_cost = trace.cost, trace.gradient_cost(len(to_solution))
        u = scale.u_of(ordinary)
        self.middle = u if math.isfinite(u) and scale.kind != "probability" else 0.0
        is_plain = scale.bounds[0] == -math.inf
        self.far = side * self.middle + (_FAR_IN_UNITS if is_plain else _FAR_IN_LOGITS)
        if scale.kind == "probability" and side < 0 and estimate > 0:
            # Over a long unit of time an ordinary survival is all but 0, and its likelihood nearly level.
            self.far = max(self.far, _FAR_IN_LOGITS - scale.u_of(estimate))
        self.endless = _ENDLESS_IN_UNITS if is_plain and not trace.is_linear else _ENDLESS_IN_LOGITS
        logit = trace.logit_by_theta(row) if scale.kind == "probability" else None
        self._linear = None if logit is None else side * logit @ to_solution
        self._last: tuple[np.ndarray, float] | None = None

    def quantity(self, theta: np.ndarray) -> float:
        """A gradient is asked for where a value just was, so the last is kept."""
        if self._last is None or not np.array_equal(theta, self._last[0]):
            self._last = theta, self._trace.value(self._to_solution @ theta, self._row)
        return self._last[1]

    def value(self, theta: np.ndarray) -> float:
        if self._linear is not None:
            return float(self._linear @ theta)
        return self.side * self.scale.u_of(self.quantity(theta))

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        if self._linear is not None:
            return self._linear
        return self.from_slopes(theta, self._trace.gradient(self._to_solution @ theta, self._row))

    @np.errstate(all="ignore")
    def from_slopes(self, theta: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The gradient, from that of the quantity in the solution's coordinates."""
        if self._linear is not None:
            return self._linear
        return self.side * self.scale.slope(self.quantity(theta)) * (slopes @ self._to_solution)
