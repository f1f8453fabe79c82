"""The fits of lme4, marked and mgcv."""

import json

import numpy as np
import pytest

import mrlik as mr
from mrlik.families import FAMILIES
from tests.conftest import slow
from tests.mixed.studies import HERE

*RANDOM_EFFECTS, SMOOTH = json.loads((HERE / "expected.json").read_text())


def fitted(case):
    return FAMILIES[case["family"]](**case["formulas"]).fit(mr.read(HERE / case["file"]))


@pytest.mark.parametrize("case", [slow(own) if own["peer"] == "lme4" else own for own in RANDOM_EFFECTS])
def test_random_effects_agree(case):
    fit = fitted(case).with_ci("wald")
    beta, sd = fit.beta.set_index("name"), fit.sd.set_index("name")
    assert (fit.converged, fit.npar, fit.warnings) == (True, case["npar"], [])
    assert fit.neg2loglik == pytest.approx(case["neg2loglik"], abs=0.001)
    assert beta.estimate.to_dict() == pytest.approx(case["beta"], abs=1e-4)
    assert beta.se.to_dict() == pytest.approx(case["se"], rel=0.003)
    assert sd.estimate.to_dict() == pytest.approx(case["sd"], rel=0.001)


@pytest.mark.slow
def test_a_smooth_agrees():
    fit = fitted(SMOOTH)
    curve = fit.predict("S", mass=SMOOTH["mass"])
    assert (np.abs(curve.estimate - SMOOTH["estimate"]) < 0.1 * np.array(SMOOTH["se"])).all()
    np.testing.assert_allclose(curve.se, SMOOTH["se"], rtol=0.1)
    assert fit.edf == pytest.approx(SMOOTH["edf"], abs=0.3)
    assert (fit.npar, fit.sd.name.tolist(), len(fit.effects)) == (3, ["S:s(mass)"], 0)
