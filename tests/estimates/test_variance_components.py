import doctest
import importlib

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from mrlik.errors import MrlikError
from mrlik.estimates.variance_components import variance_components

SURVIVAL = np.array([0.62, 0.48, 0.71, 0.55, 0.66, 0.41, 0.59, 0.74])
N = len(SURVIVAL)
TREND = np.column_stack([np.ones(N), np.arange(N)])


def neighbours_covariance(n):
    """Unequal SEs and a negative correlation between neighbours, as in a CJS fit."""
    se = np.linspace(0.03, 0.06, n)
    return np.outer(se, se) * (np.eye(n) - 0.3 * (np.eye(n, k=1) + np.eye(n, k=-1)))


def test_equal_independent_errors_have_a_closed_form():
    error, spread, mean = 0.002, SURVIVAL.var(ddof=1), SURVIVAL.mean()
    result = variance_components(SURVIVAL, error * np.eye(N), level=0.9)
    assert result.variance == pytest.approx(spread - error)
    assert result.sd == pytest.approx(np.sqrt(spread - error))
    assert result.interval == pytest.approx((N - 1) * spread / stats.chi2.ppf([0.95, 0.05], N - 1) - error)
    se = np.sqrt(spread / N)
    assert result.beta.loc["mean"].tolist() == pytest.approx([mean, se, *stats.norm.interval(0.9, mean, se)])
    kept = np.sqrt(1 - error / spread)
    assert result.table.shrunk.to_numpy() == pytest.approx(mean + kept * (SURVIVAL - mean))
    assert result.table.shrunk.var() == pytest.approx(result.variance)
    assert result.effective_npar == pytest.approx(1 + kept * (N - 1))
    assert not result.truncated


def test_correlated_errors_and_a_trend_follow_the_matrix_formulas():
    sampling = neighbours_covariance(N)
    result = variance_components(SURVIVAL, sampling, TREND)
    precision = np.linalg.inv(result.variance * np.eye(N) + sampling)
    beta_covariance = np.linalg.inv(TREND.T @ precision @ TREND)
    hat = TREND @ beta_covariance @ TREND.T @ precision
    residual = SURVIVAL - hat @ SURVIVAL
    assert residual @ precision @ residual == pytest.approx(N - 2)
    assert TREND @ result.beta.estimate.to_numpy() == pytest.approx(hat @ SURVIVAL)
    assert result.beta.se.to_numpy() ** 2 == pytest.approx(np.diag(beta_covariance))
    kept = result.sd * linalg.sqrtm(precision)
    shrink = kept + (np.eye(N) - kept) @ hat
    shrunk, variance = shrink @ SURVIVAL, np.diag(shrink @ sampling @ shrink.T)
    assert result.table.shrunk.to_numpy() == pytest.approx(shrunk)
    assert result.table.shrunk_se.to_numpy() ** 2 == pytest.approx(variance)
    assert result.table.rmse.to_numpy() ** 2 == pytest.approx(variance + (shrunk - SURVIVAL) ** 2)


def test_without_sampling_error_it_is_least_squares():
    result = variance_components(SURVIVAL, np.zeros((N, N)), TREND)
    line = stats.linregress(np.arange(N), SURVIVAL)
    assert result.beta.estimate.tolist() == pytest.approx([line.intercept, line.slope])
    assert result.beta.se.tolist() == pytest.approx([line.intercept_stderr, line.stderr])
    assert result.table.shrunk.to_numpy() == pytest.approx(SURVIVAL)


def test_a_negative_estimate_is_truncated_and_shrinks_to_the_weighted_mean():
    errors = np.linspace(0.02, 0.05, N)
    result = variance_components(SURVIVAL, np.diag(errors))
    assert (result.variance, result.interval[0], result.truncated) == (0, 0, True)
    assert result.interval[1] > 0
    assert result.table.shrunk.to_numpy() == pytest.approx(np.average(SURVIVAL, weights=1 / errors))
    assert "Truncated at 0" in repr(result)


def test_an_exact_estimate_fixes_the_mean_when_there_is_no_process_variance():
    result = variance_components(SURVIVAL, np.diag([0] + [0.1] * (N - 1)))
    assert result.truncated
    assert result.table.shrunk.to_numpy() == pytest.approx(SURVIVAL[0])


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_do_not_matter(unit):
    plain = variance_components(SURVIVAL, neighbours_covariance(N))
    scaled = variance_components(SURVIVAL * unit, neighbours_covariance(N) * unit**2)
    assert scaled.sd / unit == pytest.approx(plain.sd)
    pd.testing.assert_frame_equal(scaled.table / unit, plain.table)


def test_simulation_recovers_the_variance_and_shrinkage_helps():
    rng, n, replicates, variance = np.random.default_rng(1), 20, 400, 0.05**2
    sampling = neighbours_covariance(n)
    truth = rng.normal(0.6, np.sqrt(variance), (replicates, n))
    estimates = truth + rng.multivariate_normal(np.zeros(n), sampling, replicates, method="cholesky")
    results = [variance_components(row, sampling) for row in estimates]
    found = [result.variance for result in results]
    assert np.mean(found) == pytest.approx(variance, abs=3 * stats.sem(found))
    least, most = stats.binom.interval(0.99, replicates, 0.95)
    assert least <= sum(result.interval[0] <= variance <= result.interval[1] for result in results) <= most
    shrunk = np.array([result.table.shrunk for result in results])
    assert np.mean((shrunk - truth) ** 2) < 0.8 * np.mean((estimates - truth) ** 2)


def test_labels_pick_the_rows_and_are_escaped():
    years = [f"<{year}>" for year in range(2001, 2001 + N)]
    covariance = pd.DataFrame(neighbours_covariance(N), years, years).iloc[::-1]
    design = pd.DataFrame(TREND, years, ["intercept", "year"]).iloc[::-1]
    result = variance_components(
        pd.DataFrame({"estimate": SURVIVAL, "se": 0}, years)[:-1], covariance, design
    )
    plain = variance_components(SURVIVAL[:-1], neighbours_covariance(N)[:-1, :-1], TREND[:-1])
    assert result.table.to_numpy() == pytest.approx(plain.table.to_numpy())
    assert (list(result.table.index), list(result.beta.index)) == (years[:-1], ["intercept", "year"])
    assert "<2001>" in repr(result)
    assert "<2001>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimates": pd.Series([0.5, np.nan, 0.6], list("abc"))}, "estimates, row b: a value is missing"),
        ({"estimates": ["a", "b", "c"]}, "estimates cannot be read as numbers"),
        ({"estimates": np.eye(3)}, r"estimates has shape \(3, 3\)"),
        ({"estimates": [0.5], "covariance": [[1]]}, "At least 2"),
        ({"covariance": [0.1, 0.1, 0.1]}, r"np.diag\(se\*\*2\)"),
        ({"covariance": np.diag([1, 1, np.inf])}, "covariance, row c"),
        ({"covariance": np.tri(3)}, "not symmetric"),
        ({"covariance": 2 - np.eye(3)}, "not positive semi-definite"),
        ({"covariance": pd.DataFrame(np.eye(3), list("abd"), list("abd"))}, "nothing labelled c"),
        ({"design": np.ones((2, 1))}, "design has shape"),
        ({"design": np.ones((3, 2))}, "collinear"),
        ({"design": np.eye(3)}, "At least 4"),
        ({"level": 95}, "not between 0 and 1"),
    ],
)
def test_bad_input_is_refused(changes, message):
    arguments = {"estimates": pd.Series([0.4, 0.5, 0.6], list("abc")), "covariance": np.eye(3)}
    with pytest.raises(MrlikError, match=message):
        variance_components(**arguments | changes)


def test_the_example_runs():
    outcome = doctest.testmod(importlib.import_module(variance_components.__module__))
    assert outcome.attempted
    assert not outcome.failed
