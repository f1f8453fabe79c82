"""Missing covariates, which are allowed wherever the likelihood does not use them.

No family need say which cells a history uses. The likelihood is asked instead: a value is used if putting
another in its place changes the probability of the history.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlik.chains.histories import Histories
from mrlik.data import expressions
from mrlik.design.covariates import column_values, doubtful_features, feature_values
from mrlik.design.design import Design
from mrlik.design.strata import check_complete
from mrlik.engine.abundance import HISTORY
from mrlik.engine.likelihood import ByHistory, Likelihood
from mrlik.engine.space import Space
from mrlik.engine.starts import Start
from mrlik.errors import MrlikError

_ROUNDING = 1e-10
"""A smaller change in a log probability is no change."""
_MOST_SHIFT = 0.3
"""In SDs of the covariate. Larger shifts could take a parameter out of its range."""


def check_missing(design: Design, histories: Histories) -> tuple[str, ...]:
    """Refuse a missing value that the likelihood uses. Returns a note on those that only N uses."""
    likelihood = Likelihood.of(design, histories)
    theta = Start.of(likelihood).generic_with_effects(likelihood)
    refuse_those_used(likelihood, theta)
    if not design.model.given_capture:
        return ()
    rows = design.census.catches(histories).histories
    before, after = _shifting(likelihood, rows, theta, np.ones(len(design.features) - 1, bool))
    affected = _differ(before.seen, after.seen)
    if not affected.any():
        return ()
    return (
        f"{design.data.place_of(rows.record[affected])}: a covariate is missing on some sample of a period "
        "in which the animal was caught. The fit does not need it, but N and p_star do, and take its mean.",
    )


def refuse_those_used(likelihood: Likelihood, theta: np.ndarray) -> None:
    """Name the records and the covariate, if at `theta` any probability depends on a missing value."""
    design, histories = likelihood.space.design, likelihood.histories
    doubtful = doubtful_features(design, histories)
    suspects = histories.take(np.flatnonzero(doubtful.any(axis=0)))

    def using(features: np.ndarray) -> np.ndarray:
        before, after = _shifting(likelihood, suspects, theta, features)
        return _differ(before.loglik, after.loglik)

    if not len(suspects) or not using(np.ones(len(doubtful), bool)).any():
        return
    columns = column_values(design, suspects)
    for number in np.flatnonzero(doubtful.any(axis=1)):
        used, tree = using(np.arange(len(doubtful)) == number), design.features[number + 1]
        for name in expressions.variables(tree):
            if name in columns:
                missing = suspects.record[used & pd.isna(columns[name])]
                check_complete(design.data, name, np.isin(np.arange(len(design.data)), missing))
        if used.any():  # nothing is missing, so it is a log of 0 or the like
            place = design.data.place_of(suspects.record[used])
            raise MrlikError(f"{place}: {expressions.render(tree)} is not a finite number.")


def _shifting(
    likelihood: Likelihood, rows: Histories, theta: np.ndarray, features: np.ndarray
) -> tuple[ByHistory, ByHistory]:
    """Some rows before and after what is missing of the marked `features` is shifted."""
    space = likelihood.space
    values = np.ma.masked_invalid(feature_values(space.design, likelihood.histories))
    spread = np.ma.filled(values.std(axis=1), 0)
    # Each by another amount, so that two shifts cannot cancel.
    shares = np.random.default_rng(0).uniform(_MOST_SHIFT / 2, _MOST_SHIFT, len(spread))
    shifted = space.with_missing_shifted(features * shares * np.where(spread > 0, spread, 1))

    def probabilities(own: Space) -> ByHistory:
        return Likelihood(own, rows, likelihood.plan, pooled=False, role=HISTORY).by_history(theta)

    return probabilities(space), probabilities(shifted)


def _differ(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return ~np.isclose(before, after, rtol=0, atol=_ROUNDING, equal_nan=True)
