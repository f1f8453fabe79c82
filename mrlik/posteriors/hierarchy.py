"""Random effects in the sampler: their SDs, and coordinates in which the two are nearly independent.

The posterior of an effect narrows with its SD, which makes a funnel. Dividing by the SD removes that where
the data say little of each effect, and makes a curved ridge where they say much (Papaspiliopoulos, Roberts
and Sköld 2007). So each is divided by the SD that it would have by itself, given its information h:

    w = sd / sqrt(1 + h sd^2),

and its mean, which is in proportion to w^2, is taken off. This changes the speed, and not the posterior.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.estimates.solved import Solved
from mrlik.posteriors.priors import Priors
from mrlik.posteriors.stated import freed

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_NO_INFORMATION = 1e-12


class Hierarchy(NamedTuple):
    columns: np.ndarray
    """[effect]: its place among the unknowns."""
    term: np.ndarray
    information: np.ndarray
    usual_sds: np.ndarray
    """[term]: those at which the coordinates of the effects are the effects themselves."""
    origin: np.ndarray
    scale: np.ndarray
    """These two are of the free coordinate of each SD."""
    priors: tuple[Distribution, ...]

    @classmethod
    def of(cls, solved: Solved, priors: Priors) -> Hierarchy | None:
        space, spread = solved.space, solved.solution.spread
        if spread is None:
            return None
        term = space.term_of_effect
        curvatures = solved.likelihood.hessian(solved.theta).diagonal()[space.n_fixed :]
        information = np.nan_to_num(curvatures, posinf=0).clip(_NO_INFORMATION) * space.units[term] ** 2
        # An estimate of 0 is no place to start, so the least variance that the data could detect is added.
        wanted = np.sqrt(spread.sd**2 + np.bincount(term, information**2) ** -0.5)
        sds = np.array([np.clip(sd, *own.inner_range) for sd, own in zip(wanted, priors.of_sds, strict=True)])
        shares = 1 - 1 / (1 + information * sds[term] ** 2)
        se = sds / np.sqrt(1 + 2 * np.bincount(term, shares**2))
        origin, slope = np.array([freed(own, sd)[:2] for own, sd in zip(priors.of_sds, sds, strict=True)]).T
        columns = np.concatenate([own.columns for own in solved.design.random_terms])
        distributions = tuple(own.distribution for own in priors.of_sds)
        return cls(columns, term, information, sds, origin, np.minimum(se / slope, 1), distributions)

    def sds_at(self, position: Array) -> tuple[Array, Array]:
        """With their log prior."""
        from numpyro.distributions import biject_to

        sds, log_prior = [], jnp.zeros(())
        for free, prior in zip(self.origin + self.scale * position, self.priors, strict=True):
            within_bounds = biject_to(prior.support)
            sds.append(sd := within_bounds(free))
            log_prior += prior.log_prob(sd) + within_bounds.log_abs_det_jacobian(free, sd)
        return jnp.stack(sds), log_prior

    def effects_at(self, sds: Array, free: Array, means: Array) -> tuple[Array, Array]:
        """With their log prior. `means` are theirs at the usual SDs."""
        own, usual = sds[self.term], self.usual_sds[self.term]
        widening = (
            own / usual * jax.lax.rsqrt((1 + self.information * own**2) / (1 + self.information * usual**2))
        )
        effects = widening**2 * means + widening * (free - means)
        return effects, (jnp.log(widening / own) - (effects / own) ** 2 / 2).sum()
