"""The plain record behind a `Posterior`, and the way from a fit to it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mrlik import progress
from mrlik.engine.threads import one_blas_thread
from mrlik.estimates.result import Result
from mrlik.posteriors.approximation import origin_and_scale
from mrlik.posteriors.density import Target
from mrlik.posteriors.draws import Draws, derived_draws, effect_draws, real_draws, sd_draws
from mrlik.posteriors.hierarchy import Hierarchy
from mrlik.posteriors.nuts import Chains, run_chains
from mrlik.posteriors.priors import Priors
from mrlik.posteriors.settings import Sampling
from mrlik.posteriors.summaries import summary


@dataclass(frozen=True, eq=False, repr=False)
class Sampled:
    result: Result
    """The fit from which the chains began."""
    priors: Priors
    settings: Sampling
    chains: Chains
    draws: dict[str, Draws]
    """By the name of their table."""

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: summary(own, self.settings.level) for name, own in self.draws.items()}


@one_blas_thread()
def sample_from(result: Result, priors: Priors, settings: Sampling) -> Sampled:
    design, likelihood = result.design, result.likelihood
    for_chains, for_counts = np.random.default_rng(settings.seed).spawn(2)
    progress.stage("finding the posterior mode")
    if hierarchy := Hierarchy.of(result, priors):
        priors = priors.with_effects_of(hierarchy.usual_sds[hierarchy.term])
    target = Target.of(likelihood.stacked(), priors, hierarchy, *origin_and_scale(result, priors))
    chains = run_chains(likelihood.structure, target, settings, for_chains)
    reals = real_draws(design, chains.beta)
    draws = {
        "beta": Draws.named(design.fixed_beta_names, chains.beta[..., ~design.is_effect]),
        "real": reals,
        "sd": sd_draws(design, chains.sds, reals),
        "effects": effect_draws(design, chains.beta),
        "derived": derived_draws(result, chains.beta, for_counts),
    }
    return Sampled(result, priors, settings, chains, draws)
