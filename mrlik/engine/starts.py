"""Points that meet every constraint: one to start from, and a generic one to count parameters at."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mrlik.design.values import stated_start
from mrlik.engine.clearance import clear_of_the_constraint
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.space import Space
from mrlik.errors import MrlikError

_SHARES_OF_THE_TYPICAL = (0.3, 0.03, 0.001)
"""Most constraints say that some probabilities add up to at most 1, which small values meet."""
_RANDOM_SPREADS = np.linspace(0.3, 4, 200)
"""Logits by which further tries scatter about the usual start."""
_GENERIC_SPREAD = 0.4
"""Logits: enough that no two parameters are nearly equal, and too few to bring one near a boundary."""
_SHORTENING, _MOST_SHORTENINGS = 0.7, 50
"""Gentle, so that a step stays nearly as long as is allowed. After them all, 1e-8 of it is left."""


@dataclass(frozen=True, eq=False)
class Start:
    theta: np.ndarray
    generic: np.ndarray
    """A valid point at which no two parameters agree by accident."""
    stated: np.ndarray | None
    """The point that the model's `start` gives."""

    @classmethod
    def of(cls, likelihood: Likelihood) -> Start:
        """It is that of the fixed betas. Any random effects are 0."""
        likelihood = likelihood.without_effects
        theta = valid_start(likelihood)
        step = likelihood.space.random_step(np.random.default_rng(3), _GENERIC_SPREAD)
        return cls(theta, valid_near(likelihood, theta, step), _stated(likelihood, theta))

    def generic_with_effects(self, likelihood: Likelihood) -> np.ndarray:
        space = likelihood.space
        effects = np.random.default_rng(4).normal(0, _GENERIC_SPREAD, space.size - space.n_fixed)
        without = np.append(self.generic, np.zeros(len(effects)))
        return valid_near(likelihood, without, np.append(np.zeros(space.n_fixed), effects))


def _stated(likelihood: Likelihood, usual: np.ndarray) -> np.ndarray | None:
    """As near as the design allows to what was stated, and otherwise as `usual`."""
    space = likelihood.space
    stated = stated_start(space.design)
    if stated is None:
        return None
    theta = space.to_theta @ np.where(np.isnan(stated.beta), space.basis @ usual, stated.beta)
    given = ~np.isnan(stated.eta)
    by_theta = space.design.matrix_at({})[given] @ space.basis
    theta = theta + np.linalg.lstsq(by_theta, stated.eta[given] - by_theta @ theta)[0]
    is_usable = np.isfinite([likelihood.value(point).objective for point in (theta, usual)])
    if is_usable[1] and not is_usable[0]:
        raise MrlikError("start: these values break a constraint, or make the data all but impossible.")
    return theta


def valid_start(likelihood: Likelihood) -> np.ndarray:
    for theta in _candidates(likelihood.space):
        if _is_valid(likelihood, theta):
            return theta
    has_constraint = likelihood.space.design.model.extras.constraint is not None
    other_form = " This form of the model has a constraint, and its default form has none." * has_constraint
    raise MrlikError(
        "no betas were found that give valid parameters. Check the fixed values, and that probabilities "
        f"which must add up to at most 1 can do so; or use the default links.{other_form}"
    )


def _candidates(space: Space) -> Iterator[np.ndarray]:
    """The usual start, moved if need be; then smaller values; then anywhere."""
    if (moved := clear_of_the_constraint(space)) is not None:
        yield moved
    yield space.start
    for share in _SHARES_OF_THE_TYPICAL:
        yield space.at_share_of_typical(share)
    rng = np.random.default_rng(0)
    for spread in _RANDOM_SPREADS:
        yield space.start + space.random_step(rng, spread)


def _is_valid(likelihood: Likelihood, theta: np.ndarray) -> bool:
    return not likelihood.space.needs_barrier or likelihood.value(theta).valid


def valid_near(likelihood: Likelihood, inside: np.ndarray, step: np.ndarray) -> np.ndarray:
    """`inside + step`, with the step shortened until the parameters are valid."""
    return backtrack(inside, step, lambda theta: _is_valid(likelihood, theta))


def backtrack(origin: np.ndarray, step: np.ndarray, accept: Callable[[np.ndarray], bool]) -> np.ndarray:
    """`origin + step`, with the step shortened until the point is accepted or is all but the origin."""
    for _ in range(_MOST_SHORTENINGS):
        if accept(origin + step):
            break
        step = _SHORTENING * step
    return origin + step
