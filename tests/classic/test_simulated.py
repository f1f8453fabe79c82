"""A quick run of benchmarks/classic_formulas.py, held to four Monte Carlo standard errors."""

import numpy as np
import pytest

from benchmarks import classic_formulas as formulas

REPLICATES = 120
NOISE = 4 / np.sqrt(REPLICATES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        formulas.time_model,
        formulas.behaviour_model,
        formulas.one_age,
        formulas.no_deaths,
        formulas.marking_effect,
        formulas.two_ages,
        formulas.four_ages,
    ],
)
def test_estimates_and_their_errors_agree_with_simulation(scenario):
    results = formulas.summarise(scenario, REPLICATES, seed=1)
    assert (results["bias %"].abs() < NOISE * results["CV %"]).all()
    assert ((results["SE / SD"].dropna() - 1).abs() < NOISE / np.sqrt(2)).all()
    paired = results.dropna(subset="formula r")
    assert ((paired["formula r"] - paired["simulated r"]).abs() < NOISE).all()


def test_the_removal_estimators_under_heterogeneity():
    bias = formulas.summarise(formulas.uneven_removal, REPLICATES, seed=1)["bias %"].to_numpy()
    first_differs, generalised, jackknife = bias
    assert abs(first_differs) < 2
    assert generalised < -5 < jackknife < 5
