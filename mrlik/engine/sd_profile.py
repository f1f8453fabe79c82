"""The restricted likelihood of one random term's SD, at knots from which intervals are interpolated.

Maximum likelihood takes the fixed betas as known, and so makes an SD too small where the levels are few. The
adjustment of Cox and Reid (1987) integrates those out too, and in a normal model is REML. Here it is added to
the profile of the marginal likelihood, and is worked out from the information at the estimate.

The knots are evenly spaced in the arc length of the SD's own information, on which its SE is about 1 wherever
it lies. The profile is then nearly a parabola, and Jeffreys' prior is flat.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from mrlik import progress
from mrlik.engine.laplace import Laplace, Point
from mrlik.engine.laplace_hessians import Hessians
from mrlik.engine.marginal import climb

_TOLERANCE = 1e-4
_SDS = np.append(0, np.geomspace(1e-4, 30, 400))
"""Logits, at which the arc length is tabled. Past the last a probability is 0 or 1 for every level."""
_ROOM_ABOVE_THE_ESTIMATE = 10
"""The table is stretched to reach so many times it. A smooth of a lopsided covariate can have a huge SD."""
_FEWEST_STEPS, _MOST_STEPS = 6, 30
"""Over the whole range of the SD; and to one side of the estimate."""
_LONGEST_LAST_STEP = 1.25
"""Times the usual one, so that no two knots all but coincide."""
_LEAST_INFORMATION = 1e-3
"""Added for each fixed coordinate, so that a ridge or a boundary adds only a constant."""
_NO_INFORMATION = 1e-12


class Knot(NamedTuple):
    place: float
    """On the arc."""
    sds: np.ndarray
    """Of every term, in the units of the space. The others are at their best."""
    theta: np.ndarray
    marginal: float
    restricted: float
    """Log likelihoods, the second up to a constant."""


@dataclass(frozen=True, eq=False)
class SdProfile:
    knots: list[Knot]
    """In order."""
    centre: Knot
    """The one at the estimate."""
    sds: np.ndarray
    arc: np.ndarray
    """The place of each of the `sds`."""

    def sd_at(self, place: float) -> float:
        return float(np.interp(place, self.arc, self.sds))


class SdProfiler:
    """It keeps the profiles that it has found."""

    def __init__(self, laplace: Laplace, estimate: Point) -> None:
        self._laplace, self.estimate = laplace, estimate
        self._found: dict[tuple[int, float, float], SdProfile] = {}

    @cached_property
    def _information(self) -> np.ndarray:
        """In all of theta. Where the likelihood is not concave it is taken to be flat."""
        curvatures, axes = np.linalg.eigh(
            np.nan_to_num(self._laplace.derivatives.hessian(self.estimate.theta))
        )
        return (axes * curvatures.clip(0)) @ axes.T

    def _penalised(self, sds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scale of each coordinate, and the Cholesky factor of the information in units of those.

        Both are reversed, so that the fixed coordinates come last, and their factor is that of what the
        effects leave.
        """
        space = self._laplace.space
        scale = np.append(np.ones(space.n_fixed), sds[space.term_of_effect])
        prior = np.where(np.arange(space.size) < space.n_fixed, _LEAST_INFORMATION, 1.0)
        matrix = scale[:, None] * self._information * scale + np.diag(prior)
        return scale[::-1], np.linalg.cholesky(matrix[::-1, ::-1])

    def variances(self, jacobian: np.ndarray, sds: np.ndarray) -> np.ndarray:
        """Of some quantities, were these the SDs."""
        scale, factor = self._penalised(sds)
        return (solve_triangular(factor, (jacobian[:, ::-1] * scale).T, lower=True) ** 2).sum(axis=0)

    def _knot(self, place: float, point: Point) -> Knot:
        sds = np.abs(point.outer[self._laplace.n_fixed :])
        of_fixed = self._penalised(sds)[1].diagonal()[len(point.scale) :]
        return Knot(place, sds, point.theta, -point.objective, -point.objective - np.log(of_fixed).sum())

    def _arc(self, term: int, sds: np.ndarray) -> np.ndarray:
        space = self._laplace.space
        own = space.n_fixed + np.flatnonzero(space.term_of_effect == term)
        curvatures = np.linalg.eigvalsh(self._information[np.ix_(own, own)]).clip(_NO_INFORMATION)
        variances = sds**2
        middles = (variances[1:] + variances[:-1])[:, None] / 2
        information = ((curvatures / (1 + middles * curvatures)) ** 2).sum(axis=1) / 2
        return np.append(0, np.cumsum(np.sqrt(information) * np.diff(variances)))

    def profile(self, term: int, chat: float, depth: float) -> SdProfile:
        """As far to each side as it takes the log likelihood, over c-hat, to fall by `depth`."""
        if (term, chat, depth) not in self._found:
            self._found[term, chat, depth] = self._walk(term, chat, depth)
        return self._found[term, chat, depth]

    def _walk(self, term: int, chat: float, depth: float) -> SdProfile:
        laplace, position = self._laplace, self._laplace.n_fixed + term
        estimate = abs(self.estimate.outer[position])
        sds = _SDS * max(_ROOM_ABOVE_THE_ESTIMATE * estimate / _SDS[-1], 1)
        arc = self._arc(term, sds)
        centre = self._knot(float(np.interp(estimate, sds, arc)), self.estimate)
        knots, step = [centre], min(math.sqrt(chat), arc[-1] / _FEWEST_STEPS)
        for side, end in ((1, arc[-1]), (-1, 0.0)):
            last, outer = centre, self.estimate.outer.copy()
            for _ in range(_MOST_STEPS):
                if last.place == end or max(own.restricted for own in knots) - last.restricted > chat * depth:
                    break
                progress.stage(f"the profile of {laplace.space.design.random_terms[term].name}")
                place = end if abs(end - last.place) < _LONGEST_LAST_STEP * step else last.place + side * step
                outer[position] = np.interp(place, arc, sds)
                if (found := climb(Hessians(laplace), outer, _TOLERANCE, held=term)) is None:
                    break
                last, outer = self._knot(place, found.point), found.point.outer.copy()
                knots.append(last)
        return SdProfile(sorted(knots, key=lambda knot: knot.place), centre, sds, arc)
