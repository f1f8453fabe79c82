"""Tests between nested models."""

import math

import numpy as np
import pandas as pd

from mrlik.errors import MrlikError, listing
from mrlik.estimates.result import Result

_ROUNDING = 1e-3
"""In -2logL. A general model can fit worse than this only if the other is not nested in it."""


def _difference(simpler: Result, general: Result) -> tuple[float, float]:
    """The fall in -2logL, and its degrees of freedom."""
    for result in (simpler, general):
        if not result.converged:
            raise MrlikError(f'"{result.name}" did not converge, so it cannot be tested.')
    gain, df = simpler.neg2loglik - general.neg2loglik, general.npar - simpler.npar
    if df <= 0 or gain < -_ROUNDING:
        raise MrlikError(
            f'"{simpler.name}" ({simpler.npar} parameters, '
            f"-2logL {simpler.neg2loglik:.2f}) cannot be nested in "
            f'"{general.name}" ({general.npar}, {general.neg2loglik:.2f}). Name the simpler model first.'
        )
    return max(gain, 0.0), df


def _variances(result: Result) -> dict[str, int]:
    """The number of SDs that each random term or effect of the animal has."""
    design = result.design
    counts = {term.name: 1 for term in design.random_terms}
    for effect in design.heterogeneity:
        reals = np.unique(design.indices[effect.sd])
        counts[effect.name] = int(design.entries.coefficient[reals].any(axis=0).sum())
    return counts


def _variances_added(simpler: Result, general: Result) -> int:
    """Those that the simpler model has at 0, which is their boundary."""
    own, others = _variances(simpler), _variances(general)
    if lost := [name for name in own if name not in others]:
        raise MrlikError(
            f'"{simpler.name}" is not nested in "{general.name}", which lacks {listing(lost)}. '
            "A random effect or a smooth is no special case of a fixed factor. Compare them by AICc."
        )
    return sum(count for name, count in others.items() if name not in own)


def likelihood_ratio(simpler: Result, general: Result) -> pd.Series:
    """Each added variance is estimated at 0 half of the time, and then adds no degree of freedom.

    That gives the mixture of chi-squares of Self and Liang (1987), with several taken as independent.
    """
    from scipy.special import chdtrc

    added = _variances_added(simpler, general)
    gain, df = _difference(simpler, general)
    if added > df:
        raise MrlikError(
            f'"{simpler.name}" is not nested in "{general.name}", which has fewer fixed parameters. '
            "Compare them by AICc."
        )
    stat = gain / general.chat
    if added and gain < _ROUNDING:
        stat = 0.0
    tails = (chdtrc(df - at_zero, stat) if df > at_zero else float(stat == 0) for at_zero in range(added + 1))
    p = sum(math.comb(added, at_zero) * tail for at_zero, tail in enumerate(tails)) / 2**added
    return pd.Series({"stat": stat, "df": df, "p": p})


def analysis_of_deviance(constant: Result, covariate: Result, time: Result) -> pd.Series:
    from scipy.special import fdtrc

    for result in (constant, covariate, time):
        if _variances(result) != _variances(constant):
            raise MrlikError(
                f'anodev is for fixed effects, and "{result.name}" differs in its random ones. '
                "To test a covariate, put (1 | time) in the models with it and without it, and use lr_test."
            )
    (explained, df), (left, residual_df) = _difference(constant, covariate), _difference(covariate, time)
    ratio = (explained / df) / (left / residual_df) if left else math.inf
    r2 = explained / (explained + left) if explained else 0.0
    return pd.Series(
        {"F": ratio, "df": df, "residual_df": residual_df, "p": fdtrc(df, residual_df, ratio), "r2": r2}
    )
