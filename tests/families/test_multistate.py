"""Multistate models that are large, or that have several optima."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr


def assert_recovered(model, releases, truth):
    fit = model.fit(model.simulate(releases, truth, seed=1), starts=1)
    real = fit.real
    assert (fit.converged, fit.npar) == (True, fit.n_beta)
    assert (abs(real.estimate - real.parameter.map(truth)) < 3.5 * real.se).all()
    return fit


@pytest.mark.exhaustive
def test_ten_states():
    releases = mr.plan({state: [100, 100, 0] for state in "ABCDEFGHIJ"}, by="state")
    fit = assert_recovered(mr.Multistate(psi="~ state"), releases, {"S": 0.8, "p": 0.6, "psi": 0.04})
    assert (fit.npar, len(fit.real.query("parameter == 'psi'"))) == (12, 90)


@pytest.mark.slow
def test_three_hundred_occasions():
    releases = mr.plan({state: [10] + [0] * 149 + [10] + [0] * 149 for state in "AB"}, by="state")
    fit = assert_recovered(mr.Multistate(), releases, {"S": 0.995, "p": 0.5, "psi": 0.3})
    assert np.count_nonzero(fit.data.events, axis=1).max() > 120


@pytest.mark.slow
def test_local_optima_are_reported():
    """Animals seen on alternate occasions either stay put, or leave and come back."""
    records = {
        "ch": ["A0A0", "B0B0", "0A0A", "0B0B", "AA00", "BB00", "AB00", "BA00"],
        "freq": [30] * 4 + [3, 3, 2, 2],
    }
    fit = mr.Multistate().fit(mr.read(pd.DataFrame(records)), starts=12)
    optima = fit.optima
    assert len(optima) == 2
    assert optima.starts.sum() == 12
    assert fit.neg2loglik == pytest.approx(optima.neg2loglik.min())
    assert (fit.real.query("parameter == 'psi'").estimate < 0.5).all()
    assert any("several optima" in warning for warning in fit.warnings)
