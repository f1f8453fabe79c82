"""A prior that the user gives as a NumPyro distribution: its checks, its outline and its name."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrlik.arrays import jax
from mrlik.errors import MrlikError

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_DRAWS = 2_000
"""Few distributions have a quantile function, and many have no moments, but all can be drawn from."""
_QUARTILES_APART = 2 * NormalDist().inv_cdf(0.75)
_TAIL = 0.01


class Stated(NamedTuple):
    distribution: Distribution
    """With its parameters as float64 arrays."""
    median: float
    spread: float
    """See `robust_sd`."""
    inner_range: tuple[float, float]
    """All but the far tails."""
    text: str


def robust_sd(draws: np.ndarray) -> np.ndarray:
    """Over the first axis: the SD of a normal with the same quartiles."""
    lower, upper = np.quantile(draws, [0.25, 0.75], axis=0)
    return np.asarray(upper - lower) / _QUARTILES_APART


def stated_prior(given: object) -> Stated:
    from numpyro.distributions import Distribution

    if not isinstance(given, Distribution):
        raise MrlikError(
            f"a prior is a NumPyro distribution, such as numpyro.distributions.Normal(), not {given!r:.40}."
        )
    if given.shape():
        raise MrlikError(
            f"a prior is the distribution of one number, and this has the shape {given.shape()}."
        )
    text = _text(given)
    if given.is_discrete:
        raise MrlikError(f"{text} is discrete, and the sampler needs a continuous prior.")
    distribution = jax.tree.map(lambda leaf: np.asarray(leaf, float), given)
    with jax.enable_x64(True):
        try:
            draws = np.asarray(distribution.sample(jax.random.key(0), (_DRAWS,)), float)
        except NotImplementedError:
            raise MrlikError(
                f"{text} cannot be drawn from. Give a proper prior: without one, a parameter that is "
                "confounded or near a boundary has no posterior."
            ) from None
        low, median, high = np.quantile(draws, [_TAIL, 0.5, 1 - _TAIL])
        if not (robust_sd(draws) > 0 and np.isfinite(distribution.log_prob(median))):
            raise MrlikError(f"{text} has no density. Check its parameters; to hold a value, use fixed.")
    return Stated(distribution, median, float(robust_sd(draws)), (low, high), text)


def prior_of_an_sd(given: object) -> Stated:
    prior = stated_prior(given)
    if not getattr(prior.distribution.support, "lower_bound", -1) >= 0:
        raise MrlikError(f"{prior.text} allows a negative SD. Give one such as HalfNormal(1).")
    return prior


def freed(prior: Stated, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The free coordinates of some unknowns, the unknowns' slopes in those, and whether there is a bound."""
    from numpyro.distributions import biject_to, constraints

    support = prior.distribution.support
    with jax.enable_x64(True):
        within_bounds, is_bounded = biject_to(support), support != constraints.real
        if is_bounded:
            is_inside = np.isfinite(within_bounds.inv(unknowns)) & np.asarray(support(unknowns))
            unknowns = np.where(is_inside, unknowns, unknowns.clip(*prior.inner_range))
        free = within_bounds.inv(unknowns)
        return np.asarray(free), np.exp(within_bounds.log_abs_det_jacobian(free, unknowns)), is_bounded


def _text(distribution: Distribution) -> str:
    names = [name for name in distribution.arg_constraints if hasattr(distribution, name)]
    arguments = [
        f"{name}={float(getattr(distribution, name)):.4g}" for name in names if _is_one(distribution, name)
    ]
    if not arguments or "Truncated" in type(distribution).__name__:
        arguments[:0] = [_text(distribution.base_dist)] if hasattr(distribution, "base_dist") else []
    return f"{type(distribution).__name__}({', '.join(arguments)})"


def _is_one(distribution: Distribution, name: str) -> bool:
    return np.shape(getattr(distribution, name)) == ()
