"""All that the optimiser knows of what it optimises: a function, its derivatives, and how long a step is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True, eq=False)
class Value:
    """A function at one point."""

    objective: float
    """What is minimised: minus the log likelihood, plus the barrier. Infinite where it cannot be used."""
    gradient: np.ndarray
    """Of `objective`."""
    loglik: float
    valid: bool
    """Whether the point meets every constraint."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where one run of the optimiser ended."""

    theta: np.ndarray
    loglik: float
    converged: bool
    hessian: np.ndarray
    """Of the objective, so the observed information plus the barrier's curvature. It may be from just
    before a last, negligible step.
    """


class Coordinates(Protocol):
    """The space of theta, in which steps are measured by what they do to the real parameters."""

    @property
    def start(self) -> np.ndarray:
        """A point at which every parameter has a typical value."""

    @property
    def needs_barrier(self) -> bool:
        """Whether some points break a constraint."""

    def step_length(self, step: np.ndarray) -> float:
        """The most that a step moves any real parameter, in logits."""


class Objective(Protocol):
    """`barrier` is the weight of the logarithmic barrier, which is infinite where a constraint is broken."""

    @property
    def space(self) -> Coordinates: ...

    @property
    def hessian_cost(self) -> float:
        """Roughly the nanoseconds that one Hessian takes, with its decomposition."""

    @property
    def sample(self) -> Objective | None:
        """The same function of a small part of the data, if its Hessian would be much cheaper."""

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value: ...

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray: ...
