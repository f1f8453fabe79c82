"""Inside the sampler: the posterior density, in coordinates that have no bounds and about a unit covariance.

position -> free = origin + scale @ position -> unknowns, within their priors' bounds -> betas

The SDs of any random effects follow those in the position (see `hierarchy`).
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.engine.stacked import Stack, loglik_and_gradient
from mrlik.engine.structure import Structure
from mrlik.posteriors.hierarchy import Hierarchy
from mrlik.posteriors.priors import Priors

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class Target(NamedTuple):
    """All the numbers of a posterior. They are arguments, so other data and priors need no new compiling."""

    stack: Stack
    origin: np.ndarray
    scale: np.ndarray
    to_beta: np.ndarray
    centre: np.ndarray
    precision: np.ndarray
    """Of each default prior. It is 0 where one is stated, and for a random effect."""
    stated: tuple[tuple[np.ndarray, Distribution], ...]
    hierarchy: Hierarchy | None

    @classmethod
    def of(
        cls, stack: Stack, priors: Priors, hierarchy: Hierarchy | None, origin: np.ndarray, scale: np.ndarray
    ) -> Target:
        precision = np.where(priors.is_effect, 0, priors.spread**-2)
        for own, _ in priors.stated:
            precision[own] = 0
        stated = tuple((own, prior.distribution) for own, prior in priors.stated)
        return cls(stack, origin, scale, priors.to_beta, priors.centre, precision, stated, hierarchy)

    @property
    def size(self) -> int:
        return len(self.origin) + (len(self.hierarchy.origin) if self.hierarchy else 0)

    @property
    def distributions(self) -> list[Distribution]:
        """Those of NumPyro."""
        return [*(own for _, own in self.stated), *(self.hierarchy.priors if self.hierarchy else ())]


class Point(NamedTuple):
    unknowns: Array
    beta: Array
    sds: Array
    log_prior: Array
    """Of the position, so with the Jacobian of the bounds. It leaves out constants."""


def point_at(target: Target, position: Array) -> Point:
    from numpyro.distributions import biject_to

    of_unknowns, of_sds = jnp.split(position, [len(target.origin)])
    free = target.origin + jnp.matmul(target.scale, of_unknowns)
    unknowns, log_prior = free, -(target.precision * (free - target.centre) ** 2).sum() / 2
    for own, distribution in target.stated:
        within_bounds = biject_to(distribution.support)
        values = within_bounds(free[own])
        stretch = within_bounds.log_abs_det_jacobian(free[own], values)
        unknowns = unknowns.at[own].set(values)
        log_prior += (distribution.log_prob(values) + stretch).sum()
    sds = jnp.zeros(0)
    if hierarchy := target.hierarchy:
        own = hierarchy.columns
        sds, prior_of_sds = hierarchy.sds_at(of_sds)
        effects, prior_of_effects = hierarchy.effects_at(sds, free[own], target.origin[own])
        unknowns, log_prior = unknowns.at[own].set(effects), log_prior + prior_of_sds + prior_of_effects
    return Point(unknowns, jnp.matmul(target.to_beta, unknowns), sds, log_prior)


def potential(structure: Structure, target: Target, position: Array) -> Array:
    """Minus the log posterior."""

    @jax.custom_jvp
    def loglik(beta: Array) -> Array:
        return loglik_and_gradient(structure, target.stack, beta)[0]

    @loglik.defjvp
    def with_change(at: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = loglik_and_gradient(structure, target.stack, *at)
        return value, jnp.matmul(gradient, *change)

    point = point_at(target, position)
    return -loglik(point.beta) - point.log_prior
