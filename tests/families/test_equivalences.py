"""Different ways of writing one model, or one data set, give one fit."""

import numpy as np
import pytest

import mrlik as mr
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.packing import Pass, Plan
from tests.families.evaluate import Evaluated
from tests.families.examples import EXAMPLES

CJS = EXAMPLES["cjs"]


@pytest.fixture(scope="module")
def data():
    return mr.CJS().simulate(mr.plan([150] * 5, **CJS.timing), CJS.truth, seed=3)


@pytest.fixture(scope="module")
def fit(data):
    return mr.CJS(phi="~ time").fit(data)


def assert_same_fit(one, other):
    assert (one.converged, one.npar, one.n_eff) == (True, other.npar, other.n_eff)
    assert one.neg2loglik == pytest.approx(other.neg2loglik, abs=1e-6)
    columns = ["estimate", "se"]
    np.testing.assert_allclose(one.real[columns].astype(float), other.real[columns].astype(float), atol=2e-5)


def test_one_shuffled_row_an_animal_equals_pooled_rows(data, fit):
    animals = np.random.default_rng(0).permutation(np.repeat(data.histories, data.freq.astype(int)))
    unpooled = fit.model.fit(CJS.read(animals))
    assert_same_fit(unpooled, fit)
    assert unpooled.deviance == pytest.approx(fit.deviance)


def test_a_formula_equals_its_pims(data, fit):
    phi = mr.PIM([[1, 2, 3, 4], [2, 3, 4], [3, 4], [4]])
    assert_same_fit(mr.CJS(phi=phi, p=mr.PIM(5), link="logit").fit(data), fit)


@pytest.mark.slow
def test_the_sin_link_equals_the_logit(data, fit):
    assert_same_fit(mr.CJS(phi="~ time", link="sin").fit(data), fit)


@pytest.mark.slow
def test_multistate_with_one_state_is_cjs(data, fit):
    assert_same_fit(mr.Multistate(S="~ time").fit(data), fit)


def test_the_tally_of_cjs_equals_the_forward_pass():
    rng, histories = np.random.default_rng(0), CJS.histories() * 3
    data = CJS.read(histories, rng.choice([-2, 1, 3], len(histories)), mass=rng.normal(size=len(histories)))
    fast = Evaluated(mr.CJS(phi="~ time + new + mass", p="~ Age + td"), data).pooled()
    slow = Likelihood(fast.space, fast.histories, Plan(Pass.FORWARD))
    theta = rng.normal(size=fast.space.size)
    one, other = fast.value(theta), slow.value(theta)
    assert (fast.method, slow.method) == (Pass.TALLY, Pass.FORWARD)
    assert one.loglik == pytest.approx(other.loglik, rel=1e-12)
    np.testing.assert_allclose(one.gradient, other.gradient, rtol=1e-9)


@pytest.mark.slow
def test_states_can_be_relabelled(run_spec):
    fit = run_spec("multistate")[0]
    frame = fit.data.to_frame()
    swapped = fit.model.fit(mr.read(frame.assign(ch=frame.ch.str.translate(str.maketrans("AB", "BA")))))
    assert swapped.neg2loglik == pytest.approx(fit.neg2loglik, abs=1e-6)
    for name in ("S", "psi"):
        one, other = (own.real[own.real.parameter == name].estimate.to_numpy() for own in (fit, swapped))
        np.testing.assert_allclose(one, other[::-1], atol=1e-5)


@pytest.mark.exhaustive
def test_the_move_got_by_subtraction_is_a_matter_of_choice(run_spec):
    fit = run_spec("multistate")[0]
    other = mr.Multistate(S="~ state", psi="~ state", subtract={"A": "B"}).fit(fit.data)
    declared = fit.real.query("parameter == 'psi' and state == 'A'").iloc[0]
    derived = other.derived.query("state == 'A'").iloc[0]
    assert other.neg2loglik == pytest.approx(fit.neg2loglik, abs=1e-6)
    assert (derived.to, derived.estimate, derived.se) == (
        "B", pytest.approx(declared.estimate, abs=1e-5), pytest.approx(declared.se, abs=1e-5),
    )  # fmt: skip
