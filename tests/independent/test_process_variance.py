"""Variance components of survival from a fit with groups, unequal intervals, losses, dots and a covariate.

The reference follows Burnham and White (2002) with explicit inverses.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.optimize import brentq
from scipy.stats import chi2

import mrlik as mr
from tests.independent import plain
from tests.independent.plain import MONTHS, expit, loglog

GAPS = np.array([1, 0.5, 2, 1.25, 1, 0.75])
TIMES = np.cumsum(GAPS) - GAPS
HAZARDS = np.array([[-1.9, -0.6, -1.5, -0.8, -1.7, -1.0], [-0.7, -1.2, -1.8, -0.5, -1.4, -0.9]])


def hidden(b, male, mass):
    hazard = b[: HAZARDS.size].reshape(HAZARDS.shape)[male.astype(int)].T + b[-3] * mass
    return plain.cjs(loglog(hazard) ** GAPS[:, None], expit(b[-2] + b[-1] * mass))


@cache
def study_and_maximum():
    rng, truth = np.random.default_rng(5), np.array([*HAZARDS.ravel(), 0.2, 1.0, 0.3])
    animals = plain.some_animals(rng, 700)
    male, mass = (animals.sex == "M").to_numpy(), animals.mass.to_numpy()
    dots = rng.random((len(animals), len(GAPS) + 1)) < 0.05
    events = hidden(truth, male, mass).draw(rng, rng.integers(-1, 6, len(animals)).clip(0), dots)
    study = plain.as_study(animals, *plain.with_losses(rng, events, 0.05))
    records = plain.parse(study)
    return study, plain.maximise(lambda b: hidden(b, male, mass).loglik(records), truth)


def moment_method(S, W, X):
    identity, df = np.eye(len(S)), len(S) - X.shape[1]

    def regression(variance):
        precision = np.linalg.inv(variance * identity + W)
        covariance = np.linalg.inv(X.T @ precision @ X)
        return precision, covariance, covariance @ X.T @ precision

    def root(target):
        def excess(variance):
            precision, _, to_beta = regression(variance)
            residuals = S - X @ to_beta @ S
            return residuals @ precision @ residuals - target

        return brentq(excess, 0, 10, xtol=1e-18) if excess(0) > 0 else 0.0

    variance, lower, upper = (root(target) for target in (df, *chi2.isf([0.025, 0.975], df)))
    precision, covariance, to_beta = regression(variance)
    H = sqrtm(variance * precision).real
    G = H + (identity - H) @ X @ to_beta
    shrunk_se = np.sqrt(np.diag(G @ W @ G.T))
    return {
        "variance": [variance, lower, upper, np.trace(G)],
        "beta": np.column_stack([to_beta @ S, np.sqrt(np.diag(covariance))]),
        "table": np.column_stack([X @ to_beta @ S, G @ S, shrunk_se, np.hypot(shrunk_se, G @ S - S)]),
    }


def assert_same(result, right, rtol):
    assert_allclose([result.variance, *result.interval, result.effective_npar], right["variance"], rtol=rtol)
    assert_allclose(result.beta[["estimate", "se"]], right["beta"], rtol=rtol)
    assert_allclose(result.table[["fitted", "shrunk", "shrunk_se", "rmse"]], right["table"], rtol=rtol)


@cache
def fitted():
    study = study_and_maximum()[0]
    data = mr.read(plain.rearranged(study), groups=["sex"], intervals=MONTHS * GAPS)
    return mr.CJS(phi={"formula": "~ sex * time + mass", "link": "loglog"}, p="~ mass").fit(data)


def survival_rows(fit):
    real = fit.real
    return real[real.parameter == "phi"].astype({"sex": str, "time": float}).sort_values(["sex", "time"])


@pytest.mark.parametrize("chat", [1, 1.5])
def test_from_histories_to_shrunk_estimates(chat):
    study, best = study_and_maximum()
    S, W = best.delta(lambda b: loglog(b[: HAZARDS.size] + b[-3] * study.mass.mean()) ** (1 / MONTHS))
    X = np.column_stack([np.ones(len(S)), np.repeat([0, 1], len(GAPS)), np.tile(TIMES, 2) * MONTHS])
    fit = fitted().with_chat(chat)
    rows = survival_rows(fit)
    design = pd.DataFrame({"mean": 1.0, "male": rows.sex == "M", "trend": rows.time - 1})
    assert_same(
        mr.variance_components(rows, fit.real_covariance, design), moment_method(S, chat * W, X), 1e-4
    )

    males = slice(len(GAPS), None)
    right = moment_method(S[males], chat * W[males, males], X[males, :1])
    assert_same(mr.variance_components(rows.estimate[rows.sex == "M"], fit.real_covariance), right, 1e-4)


@pytest.mark.parametrize("unit", [1, 30 * 86_400])
def test_rows_are_matched_by_label_and_a_trend_may_have_any_unit(unit):
    fit = fitted()
    rows = survival_rows(fit).sample(frac=1, random_state=1)
    design = pd.DataFrame({"mean": 1.0, "trend": rows.time})
    covariance = fit.real_covariance
    W = covariance.loc[rows.index, rows.index].to_numpy()
    right = moment_method(rows.estimate.to_numpy(), W, design.to_numpy())
    right["beta"][1] /= unit
    result = mr.variance_components(rows, covariance.iloc[::-1], (design * [1, unit]).sort_index())
    assert_same(result, right, 1e-9)
    assert result.table.index.equals(rows.index)
