"""The three forms of Genovart and Pradel (2019), and the identities between them."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mrlik as mr
from mrlik.estimates.criteria import aicc, akaike_weights
from tests.families.evaluate import Evaluated

GULLS = mr.datasets.load("gull")
FORMS = ("state", "transition")


@pytest.fixture(scope="module")
def paper(shared):
    return json.loads((shared / "papers" / "genovart_transience" / "expected.json").read_text())


@pytest.mark.slow
def test_all_five_models_of_the_spec_are_one(run_spec):
    models = run_spec("transience")
    assert len(models) == 5
    for fit in models:
        rows = pd.concat([fit.real.rename(columns={"parameter": "name"}), fit.derived])
        tau = rows.query("name == 'tau'").iloc[0]
        assert (round(fit.neg2loglik, 2), fit.npar, round(tau.estimate, 3)) == (1416.33, 10, 0.417), fit.name
        assert tau.se == pytest.approx(models[1].real.se.iloc[0], rel=1e-3)
    np.testing.assert_allclose(models.table.weight, 0.2, atol=1e-4)
    assert sorted(models[0].real.query("parameter == 'phi'").estimate) == pytest.approx(
        [0.48049, 0.8242], abs=1e-3
    )


@pytest.mark.slow
def test_the_share_of_transients_is_tau_times_the_share_of_new_animals(run_spec):
    share_new = (np.bincount(GULLS.first, GULLS.freq, GULLS.n_occasions) / (GULLS.freq @ GULLS.events))[:-1]
    models = run_spec("transience")
    for fit in models.fits[:3]:
        found = fit.derived.query("name == 'T'").estimate
        np.testing.assert_allclose(found, models[1].real.estimate.iloc[0] * share_new, atol=1e-4)


@pytest.fixture(scope="module")
def by_time():
    """From tau, phi and p by time, the probabilities of the gulls' histories under A, B and C."""
    formulas = {"tau": "~ time", "phi": "~ time", "p": "~ time"}
    direct = [Evaluated(mr.Transient(form=form, **formulas), GULLS) for form in FORMS]
    age = Evaluated(mr.CJS(phi="~ new * time", p="~ time"), GULLS)
    cells = age.design.labels.query("parameter == 'phi'")
    step, new = (cells.time - GULLS.start).to_numpy(int), cells.new.to_numpy(float)

    def chances(tau, phi, p):
        first = age.chances(age.betas({"phi": phi[step] * (1 - new * tau[step]), "p": p}))
        return [first, *(model.chances(model.betas({"tau": tau, "phi": phi, "p": p})) for model in direct)]

    return chances


@pytest.mark.slow
@settings(max_examples=25)
@given(rates=arrays(float, (3, 8), elements=st.floats(0.01, 0.99), fill=st.nothing()))
def test_the_forms_agree_when_first_survival_is_phi_times_one_minus_tau(by_time, rates):
    age, state, transition = by_time(*rates)
    np.testing.assert_allclose([age, state], [transition] * 2, rtol=1e-9)


def test_the_reference_deviance_at_fixed_values(by_time, paper):
    case = paper["reference"]["gull histories at fixed parameters (8 values each)"]
    chances = by_time(*(np.array(case["value"][name]) for name in ("Tr", "phi", "p")))
    expected = [case["value"]["deviance"][form] for form in "ABC"]
    assert -2 * np.log(chances) @ GULLS.freq == pytest.approx(expected, abs=case["tolerance"])


@pytest.fixture(scope="module")
def with_covariates():
    frame, rng = GULLS.to_frame(), np.random.default_rng(0)
    frame = frame.assign(mass=rng.normal(size=len(frame)), sex=rng.choice(["F", "M"], len(frame)))
    data = mr.read(frame, groups=["sex"], start=GULLS.start, time_covariates=GULLS.time_covariates)
    formulas = {"tau": "~ sex + mass + RP", "phi": "~ mass + Age", "p": "~ td + sex"}
    return [Evaluated(mr.Transient(form=form, **formulas), data) for form in FORMS]


@pytest.mark.slow
@settings(max_examples=25)
@given(theta=arrays(float, 10, elements=st.floats(-3, 3), fill=st.nothing()))
def test_state_and_transition_agree_under_any_covariates(with_covariates, theta):
    state, transition = (model.chances(model.space.basis @ theta) for model in with_covariates)
    np.testing.assert_allclose(state, transition, rtol=1e-9)


def _age_and_transient(data, phi_of_a, **transient):
    fits = mr.CJS(phi=phi_of_a, p="~ time").fit(data), mr.Transient(p="~ time", **transient).fit(data)
    assert fits[0].npar == fits[1].npar
    return fits


def _gull_like(first, later=0.7):
    model = mr.CJS(phi="~ new:time")
    cells = model.design(GULLS).labels.query("parameter == 'phi'")
    phi = [first[int(cell.time - GULLS.start)] if cell.new else later for cell in cells.itertuples()]
    return model, {"phi": phi, "p": 0.5}


@pytest.mark.exhaustive
@settings(max_examples=5)
@given(first=arrays(float, 8, elements=st.floats(0.3, 0.9), fill=st.nothing()), seed=st.integers(0, 99))
def test_the_age_form_fits_better_exactly_when_a_first_survival_exceeds_the_later(first, seed):
    model, truth = _gull_like(first)
    age, transient = _age_and_transient(model.simulate(GULLS, truth, seed=seed), "~ new:time", tau="~ time")
    assert age.neg2loglik <= transient.neg2loglik + 1e-4
    excess = -age.derived.query("name == 'tau' and status != 'confounded'").estimate.min()
    if excess > 0.05:
        assert age.neg2loglik < transient.neg2loglik - 1e-3
    elif excess < 0:
        assert age.neg2loglik == pytest.approx(transient.neg2loglik, abs=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("phi_of_a", "transient"),
    [("~ new + new:Time", {"tau": "~ Time"}), ("~ new + I((1 - new) * Time)", {"phi": "~ Time"})],
    ids=["on transience", "on survival"],
)
def test_a_covariate_makes_the_forms_different_models(phi_of_a, transient):
    age, direct = _age_and_transient(GULLS, phi_of_a, **transient)
    assert age.npar == 11
    assert abs(age.neg2loglik - direct.neg2loglik) > 1e-3


def test_table_1(shared, paper):
    table = pd.read_csv(shared / "papers" / "genovart_transience" / "table1.csv")
    n_eff = paper["reference"]["n_eff used"]["value"]
    found = np.array([aicc(row.deviance, row.np, n_eff, 1) for row in table.itertuples()])
    delta, weight = akaike_weights(found)
    # Each printed figure is rounded to 0.005, and so are the deviances that it comes from.
    np.testing.assert_allclose(found, table.qaicc, atol=0.011)
    np.testing.assert_allclose(delta, table.delta, atol=0.016)
    np.testing.assert_allclose(weight, table.weight, atol=0.006)


@pytest.mark.exhaustive
def test_the_parameter_counts_of_table_1():
    data = mr.Transient().simulate(mr.plan([25] * 20), {"tau": 0.3, "phi": 0.9, "p": 0.6}, seed=0)
    models = mr.Transient.grid(tau=["~ 1", "~ Time", "~ time"], p="~ time")
    assert [model.fit(data, starts=1).npar for model in models] == [21, 22, 39]
