"""Tests between nested models."""

import math

import pandas as pd

from mrlik.errors import MrlikError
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


def likelihood_ratio(simpler: Result, general: Result) -> pd.Series:
    from scipy.special import chdtrc

    gain, df = _difference(simpler, general)
    return pd.Series({"stat": gain / general.chat, "df": df, "p": chdtrc(df, gain / general.chat)})


def analysis_of_deviance(constant: Result, covariate: Result, time: Result) -> pd.Series:
    from scipy.special import fdtrc

    (explained, df), (left, residual_df) = _difference(constant, covariate), _difference(covariate, time)
    ratio = (explained / df) / (left / residual_df) if left else math.inf
    r2 = explained / (explained + left) if explained else 0.0
    return pd.Series(
        {"F": ratio, "df": df, "residual_df": residual_df, "p": fdtrc(df, residual_df, ratio), "r2": r2}
    )
