"""A covariate or an age acts on the occasion to which it belongs."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mrlik as mr
from tests.faults.studies import FILES, assert_same_fit, derived, numbered, read_seen, recaptures

RAIN = {2001: 10, 2002: 40, 2003: 20, 2004: 50, 2005: 30}


@pytest.fixture(scope="module")
def monthly():
    """One study, with time in months and in years."""
    seen = recaptures(np.random.default_rng(9), 500, 7, 0.8, 0.6)
    return read_seen(seen), read_seen(seen, intervals=[1 / 12] * 6)


def test_the_unit_of_time_does_not_change_the_age_classes(monthly):
    in_months, in_years = (mr.CJS(phi="~ age").fit(data) for data in monthly)
    assert in_months.npar == 7
    assert_same_fit(in_years, in_months)


def test_the_unit_of_time_does_not_change_who_is_older_than_one_interval(monthly):
    months, years = monthly
    right = mr.CJS(phi="~ I(age > 1)").design(months).pims["phi"]
    assert mr.CJS(phi="~ I(age > 1/12)").design(years).pims["phi"] == right


def test_columns_numbered_from_zero_start_on_the_first_occasion():
    rng = np.random.default_rng(1)
    w = rng.normal(size=(1500, 5))
    seen = recaptures(rng, 1500, 5, expit(0.8 + 1.2 * w[:, :-1]), 0.6)
    found, right = (mr.CJS(phi="~ w").fit(read_seen(seen, numbered("w", w, first))) for first in (0, 1))
    assert right.beta.estimate[1] == pytest.approx(1.2, abs=0.2)
    assert found.beta.estimate[1] == pytest.approx(right.beta.estimate[1], abs=1e-3)


@pytest.mark.slow
def test_survival_reads_a_covariate_by_sample_in_the_period_that_opens_the_interval():
    rng, n = np.random.default_rng(2), 900
    mass, first, alive = rng.normal(size=(n, 4)), rng.integers(0, 3, n), np.ones(n, bool)
    seen = np.zeros((n, 12), bool)
    for t in range(4):
        seen[:, 3 * t : 3 * t + 3] = (alive & (first <= t))[:, None] & (rng.random((n, 3)) < 0.5)
        alive &= (first > t) | (rng.random(n) < expit(0.8 + 1.5 * mass[:, t]))

    def slope(values):
        data = read_seen(seen, numbered("mass", values), periods=[3] * 4)
        return mr.Robust(S="~ mass", emigration="none").fit(data).beta.set_index("name").estimate["S:mass"]

    right = slope(mass)
    assert right == pytest.approx(1.5, abs=0.2)
    assert slope(np.repeat(mass, 3, axis=1)) == pytest.approx(right, abs=1e-3)


def test_tying_the_last_gamma_leaves_alone_a_model_that_is_constant_in_time():
    plan = mr.plan([50] * 5, periods=[2] * 5)
    right = mr.Robust(gamma_pp="~ new").design(plan).pims["gamma_pp"]
    assert mr.Robust(gamma_pp="~ new", last_gamma="previous").design(plan).pims["gamma_pp"] == right


@pytest.mark.parametrize(
    "rain", [dict(reversed(RAIN.items())), {2000: 45} | RAIN], ids=["newest first", "starts earlier"]
)
def test_covariates_of_time_are_matched_by_their_year_column(rain, tmp_path):
    pd.DataFrame(rain.items(), columns=["year", "rain"]).to_csv(tmp_path / "rain.csv", index=False)
    found, right = (
        mr.CJS(phi="~ rain").fit(mr.read(FILES / "birds.csv", start=2001, time_covariates=given))
        for given in (tmp_path / "rain.csv", {"rain": list(RAIN.values())})
    )
    assert_same_fit(found, right)
    assert found.beta.estimate[1] == pytest.approx(right.beta.estimate[1], abs=1e-5)


def test_a_sample_with_no_captures_leaves_a_note():
    (note,) = mr.read(FILES / "empty_sample.csv").notes
    assert "missing from primary period 2." in note


@pytest.mark.slow
def test_a_sample_with_no_captures_counts_once_the_samples_are_stated():
    """Nothing was caught on the second of the three samples of period 2."""
    data = mr.read(FILES / "empty_sample.csv", occasions=3)
    fit = mr.Robust(p="~ session", emigration="none").fit(data)
    assert derived(fit, "N").estimate.iloc[1] == pytest.approx(33.6, abs=0.05)
    assert not data.notes


@pytest.mark.parametrize("file", ["collars.csv", "collars_gaps_before_entry_only.csv"])
def test_a_covariate_may_be_missing_while_an_animal_is_not_followed(file):
    """The known temperatures have means near 8."""
    model = mr.KnownFate(S="~ temp")
    filled = model.fit(mr.read(pd.read_csv(FILES / file, dtype={"ch": str}).fillna(0)))
    fit = model.fit(mr.read(FILES / file))
    assert_same_fit(fit, filled)
    near_the_mean = filled.predict("S", temp=[7.7, 8.3]).estimate
    assert fit.real.estimate.between(near_the_mean.min(), near_the_mean.max()).all()


@pytest.mark.parametrize("formula", ["~ scale(rain)", "~ center(rain)"])
@pytest.mark.parametrize("method", ["expected", "simulate"])
def test_a_scenario_keeps_the_scaling_of_the_data_that_were_fitted(formula, method):
    rain = np.array([10, 30, 20, 50, 40])
    plan, wetter = (
        mr.plan([200] * 5 + [0], time_covariates={"rain": (rain + more).tolist()}) for more in (0, 40)
    )
    data = mr.CJS(phi="~ rain").simulate(plan, [-1, 0.04, 0.5], seed=1)

    def count(scenario):
        return scenario.freq @ (np.char.count(scenario.histories, "1") - 1)

    right, fit = count(mr.CJS(phi="~ rain").fit(data).expected(wetter)), mr.CJS(phi=formula).fit(data)
    assert right == pytest.approx(1125, abs=1)
    if method == "expected":
        assert count(fit.expected(wetter)) == pytest.approx(right, abs=0.1)
    else:
        assert count(fit.simulate(wetter, seed=1)) == pytest.approx(right, rel=0.1)
