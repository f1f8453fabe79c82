"""What a profile moves, and its unbounded scale u, which is about logits."""

from typing import Protocol

import numpy as np

from mrlik.design.links import MLOGIT, SIN, link_scale
from mrlik.design.totals import caught_in
from mrlik.errors import MrlikError
from mrlik.estimates.solved import Solved
from mrlik.estimates.targets import Target

_TINY = 1e-300
"""Keeps the log of a value on its bound finite."""
_SHARE_ALONG_THE_FLAT = 1e-3
"""A beta with less than this share of its length in directions that have no information is determined."""


class Profiled(Protocol):
    """Its *predictor* is what the optimiser can hold at a target: the beta, or the linear predictor."""

    bounds: tuple[float, float]
    middle: float
    """The u of an ordinary value."""
    is_determined: bool
    """Whether the estimate is an ordinary one, however far from the middle it lies."""
    can_be_held_back: bool
    """Whether the model may keep it short of its `bounds`."""

    def predictor(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""

    def value(self, theta: np.ndarray) -> float: ...

    def u_of(self, value: float) -> float: ...

    def predictor_at(self, u: float) -> float: ...


class ProfiledBeta:
    """u is the beta in units of the optimiser's coordinates, so whatever the scale of its covariate."""

    can_be_held_back = False

    def __init__(self, solved: Solved, name: str) -> None:
        space, solution = solved.likelihood.space, solved.solution
        self._row = space.basis[solved.design.beta_names.index(name)]
        self._unit = float(np.linalg.norm(self._row))
        self.bounds = (-np.inf, np.inf)
        self.middle = self.u_of(self.value(space.start))
        along_the_flat = np.linalg.norm(self._row @ space.to_theta @ solution.basis @ solution.flat)
        self.is_determined = bool(along_the_flat < _SHARE_ALONG_THE_FLAT * self._unit)

    def predictor(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        return self.value(theta), self._row

    def value(self, theta: np.ndarray) -> float:
        return float(self._row @ theta)

    def u_of(self, value: float) -> float:
        return value / self._unit

    def predictor_at(self, u: float) -> float:
        return u * self._unit


class ProfiledReal:
    """u is the logit of a probability and the log of anything else, whatever link the model uses."""

    can_be_held_back = True

    def __init__(self, solved: Solved, real: int) -> None:
        design, space = solved.design, solved.likelihood.space
        self._design, self._real, self._link = design, real, design.link[real]
        self._by_theta = design.matrix_at({}) @ space.basis
        self._is_probability = design.of_owner(lambda parameter: parameter.kind == "probability", True)[real]
        # Under a multinomial logit the predictor is the log odds against all the rest of its set.
        in_its_set = (design.mlogit_set == design.mlogit_set[real]) & (self._link == MLOGIT)
        self._rivals = self._by_theta[np.setdiff1d(np.flatnonzero(in_its_set), real)]
        # The sine repeats itself, and the profile must stay on the half wave where the estimate is.
        self._half_waves = round(self._by_theta[real] @ solved.theta / np.pi) if self._link == SIN else 0

        # Over a long unit of time an ordinary survival is all but 0, so u is that of its interval.
        is_complement = design.of_owner(lambda parameter: parameter.interval == "complement", False)[real]
        self._gap = min(design.typical_gaps[real], 1.0) if not is_complement else 1.0

        self.bounds = (caught_in(design)[real], design.value[real] if self._is_probability else np.inf)
        self.middle = 0.0 if self._is_probability else self.u_of(self.value(space.start))
        self.is_determined = solved.reals.status[real] == "ok"

    def predictor(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        row, of_rivals = self._by_theta[self._real], self._rivals @ theta
        log_total = np.logaddexp.reduce(np.append(of_rivals, 0))
        return row @ theta - log_total, row - np.exp(of_rivals - log_total) @ self._rivals

    def value(self, theta: np.ndarray) -> float:
        return float(self._design.reals(self._by_theta @ theta)[self._real] + self.bounds[0])

    def u_of(self, value: float) -> float:
        least, most = self.bounds
        excess = max(value - least, _TINY) ** self._gap
        if self._is_probability:
            return float(np.log(excess) - np.log(max(most - excess, _TINY)))
        return float(np.log(excess))

    def predictor_at(self, u: float) -> float:
        real = 1 / (1 + np.exp(-u)) if self._is_probability else np.exp(u)
        eta = float(link_scale(np.array(max(real ** (1 / self._gap), _TINY)), np.array(self._link)))
        return self._half_waves * np.pi + (-1) ** self._half_waves * eta


class ProfiledTarget:
    """Any quantity. Its predictor is u itself, and may be taken only `most_calls` times."""

    is_determined = can_be_held_back = True

    def __init__(self, target: Target, most_calls: float) -> None:
        self._target, self._most_calls, self.calls = target, most_calls, 0
        self.bounds, self.middle = target.scale.bounds, target.middle

    def predictor(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        target, self.calls = self._target, self.calls + 1
        if self.calls > self._most_calls:
            raise MrlikError("the search along the profile takes too long")
        return target.side * target.value(theta), target.side * target.gradient(theta)

    def value(self, theta: np.ndarray) -> float:
        return self._target.quantity(theta)

    def u_of(self, value: float) -> float:
        return self._target.scale.u_of(value)

    def predictor_at(self, u: float) -> float:
        return u
