"""Steps that follow a curved valley, for an objective whose every value is costly.

Random effects turn a ridge, such as that of the last survival and recapture, into a valley with a slight
slope. A straight step soon climbs its side, so only short ones succeed. Here the end of each is first brought
back to the floor, by Newton steps across the valley alone: a second-order correction (Nocedal and Wright
2006, section 15.6).
"""

import numpy as np

from mrlik.engine.objective import Value
from mrlik.engine.quadratic import Quadratic
from mrlik.engine.trust_region import TrustRegion

STEEP = 1.0
"""A curvature below this, an SE above 1 in theta, is along a valley."""
_MOST_CORRECTIONS = 3
_WORTH_CORRECTING = 0.05
"""The share of the step's whole gain or loss that a correction must promise."""


class ValleyRegion(TrustRegion):
    """Where the Hessian shows no valley it is a plain `TrustRegion`."""

    _across: np.ndarray | None = None
    """The inverse of the Hessian in its steep directions, while a descent is under way."""

    def descend(self, quadratic: Quadratic, is_updated: bool = False) -> bool:
        is_steep = quadratic.eigenvalues > STEEP
        if not is_steep.all():
            axes = quadratic.axes[:, is_steep]
            self._across = (axes / quadratic.eigenvalues[is_steep]) @ axes.T
        moved = super().descend(quadratic, is_updated)
        self._across = None
        return moved

    def end_of(self, step: np.ndarray) -> tuple[np.ndarray, Value]:
        theta, there = super().end_of(step)
        for _ in range(_MOST_CORRECTIONS):
            if self._across is None or not np.isfinite(there.objective):
                break
            correction = -self._across @ there.gradient
            gain = -correction @ there.gradient / 2
            if gain < max(
                _WORTH_CORRECTING * abs(self.here.objective - there.objective + gain), self.tolerance
            ):
                break
            corrected = self.objective.value(theta + correction, self.barrier)
            if not corrected.objective < there.objective:
                break
            theta, there = theta + correction, corrected
        return theta, there
