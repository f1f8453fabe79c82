"""What a reader of a posterior must be told."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlik.design.classes import class_ranks, classed_parameters
from mrlik.errors import listing
from mrlik.estimates.cautions import warnings_about_the_likelihood
from mrlik.estimates.random_cautions import about_heterogeneity
from mrlik.posteriors.nuts import MOST_DOUBLINGS
from mrlik.posteriors.sampled import Sampled
from mrlik.posteriors.stated import robust_sd

_MOST_RHAT, _LEAST_ESS = 1.01, 400
"""As Vehtari et al. (2021) advise."""
_SHARE_TO_MENTION = 0.01
"""Of the draws."""
_HARDLY_NARROWER, _HARDLY_MOVED = 0.85, 0.3
"""The spread of a posterior and the shift in its median, over the spread of its prior."""
_RIVAL_OPTIMUM = 5.0
"""One that is lower by more than this in log likelihood holds little of the posterior."""
_DRAWS_FOR_CLASSES = 200


def posterior_warnings(sampled: Sampled) -> list[str]:
    return [
        *about_the_sampler(sampled),
        *_about_the_priors(sampled),
        *_about_other_modes(sampled),
        *about_heterogeneity(sampled.result),
        *warnings_about_the_likelihood(sampled.result),
    ]


def about_the_sampler(sampled: Sampled) -> Iterator[str]:
    """Why the draws may not be from the posterior."""
    diverging = sampled.chains.diverging
    if diverging.any():
        advice = (
            "The sampler may have missed part of the posterior. Raise target_accept, or narrow the priors."
        )
        if sampled.result.space.needs_barrier:
            advice += (
                " A step past a constraint counts too, which costs only speed; the default links avoid most."
            )
        yield f"{diverging.sum()} of {diverging.size} transitions diverged. {advice}"

    names = np.concatenate([draws.row_names for draws in sampled.draws.values()])
    rhat, ess = (np.concatenate([own[key] for own in sampled.tables.values()]) for key in ("rhat", "ess"))
    if is_stuck := (np.ptp(sampled.chains.beta, axis=1) == 0).all(axis=1).sum():
        yield f"{is_stuck} of the chains never moved, so no figure can be relied on. Give a longer warmup."
    if (rhat > _MOST_RHAT).any():
        yield (
            f"The chains disagree (R-hat up to {np.nanmax(rhat):.3f}, where {_MOST_RHAT} is the limit): "
            f"{listing(names[rhat > _MOST_RHAT], 8)}. Take more draws and a longer warmup."
        )
    if (ess < _LEAST_ESS).any():
        yield (
            f"Too few effective draws for precise limits (down to {np.nanmin(ess):.0f}, where {_LEAST_ESS} "
            f"are wanted): {listing(names[ess < _LEAST_ESS], 8)}. Take more draws."
        )
    if (share := np.mean(sampled.chains.n_steps >= 2**MOST_DOUBLINGS - 1)) > _SHARE_TO_MENTION:
        yield (
            f"{share:.0%} of the trajectories were cut short at their greatest length, as happens along a "
            "ridge or beside a constraint. The sampler is then slow, though not wrong."
        )


def _about_the_priors(sampled: Sampled) -> Iterator[str]:
    result, priors = sampled.result, sampled.priors
    names = np.concatenate([sampled.draws[table].row_names for table in ("real", "derived")])
    status = np.concatenate([result.listed_reals[1].status, result.listed_derived[1].status])
    varies = np.concatenate([sampled.tables[table]["se"] != 0 for table in ("real", "derived")])
    names, status = names[varies], status[varies]
    if (status == "confounded").any():
        yield (
            "The data do not determine these, so their posteriors rest on the priors: "
            f"{listing(names[status == 'confounded'], 20)}."
        )
    if (status == "boundary").any():
        yield (
            "The likelihood is highest on a boundary for these, so the priors decide how near it they lie: "
            f"{listing(names[status == 'boundary'], 20)}."
        )
    unknowns = sampled.chains.unknowns.reshape(-1, len(priors.centre))
    is_as_wide = robust_sd(unknowns) > _HARDLY_NARROWER * priors.spread
    has_stayed = np.abs(np.median(unknowns, axis=0) - priors.centre) < _HARDLY_MOVED * priors.spread
    is_aliased = ~result.solution.basis.any(axis=1)
    if (unlearnt := ((is_as_wide & has_stayed) | is_aliased) & ~priors.is_effect).any():
        listed = listing(np.array(priors.names)[unlearnt], 20)
        yield f"The data add little or nothing to the priors of: {listed}."


def _about_other_modes(sampled: Sampled) -> Iterator[str]:
    design, optima = sampled.result.design, sampled.result.solution.optima
    if len(optima) > 1 and (gap := optima[0][0] - optima[1][0]) < _RIVAL_OPTIMUM:
        yield (
            f"The likelihood has a second optimum (-2logL higher by {2 * gap:.2f}). Every chain began near "
            "the best, so R-hat cannot show whether they have missed the other."
        )
    if classed_parameters(design):
        betas, matrix = sampled.chains.beta.reshape(-1, len(design.beta_names)), design.matrix_at({})
        some = betas[:: max(len(betas) // _DRAWS_FOR_CLASSES, 1)]
        orders = np.array([class_ranks(design, design.reals(matrix @ beta), (0, 1))[0, 0] for beta in some])
        share = 1 - np.unique(orders, axis=0, return_counts=True)[1].max() / len(some)
        if share > _SHARE_TO_MENTION:
            yield (
                f"The mixture classes change places in {share:.0%} of the draws, so a row for one class "
                "blends them. Quantities of the whole population, such as N, are not affected."
            )
