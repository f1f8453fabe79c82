"""Inside the sampler: the posterior density, in coordinates that have no bounds and about a unit covariance.

position -> free = origin + scale @ position -> unknowns, within their priors' bounds -> betas
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.engine.stacked import Stack, loglik_and_gradient
from mrlik.engine.structure import Structure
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
    """Of each default prior, and 0 where one is stated."""
    stated: tuple[tuple[np.ndarray, Distribution], ...]

    @classmethod
    def of(cls, stack: Stack, priors: Priors, origin: np.ndarray, scale: np.ndarray) -> Target:
        precision = priors.spread**-2
        for own, _ in priors.stated:
            precision[own] = 0
        stated = tuple((own, prior.distribution) for own, prior in priors.stated)
        return cls(stack, origin, scale, priors.to_beta, priors.centre, precision, stated)


class Point(NamedTuple):
    unknowns: Array
    beta: Array
    log_prior: Array
    """Of the position, so with the Jacobian of the bounds. It leaves out constants."""


def point_at(target: Target, position: Array) -> Point:
    from numpyro.distributions import biject_to

    free = target.origin + jnp.matmul(target.scale, position)
    unknowns, log_prior = free, -(target.precision * (free - target.centre) ** 2).sum() / 2
    for own, distribution in target.stated:
        within_bounds = biject_to(distribution.support)
        values = within_bounds(free[own])
        stretch = within_bounds.log_abs_det_jacobian(free[own], values)
        unknowns = unknowns.at[own].set(values)
        log_prior += (distribution.log_prob(values) + stretch).sum()
    return Point(unknowns, jnp.matmul(target.to_beta, unknowns), log_prior)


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
