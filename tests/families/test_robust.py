"""What a robust design can and cannot identify, and the meadow voles."""

import json

import pytest

import mrlik as mr
from tests.families.examples import EXAMPLES, ROBUST

BY_TIME = {"S": "~ time", "gamma_pp": "~ time", "gamma_p": "~ time", "p": "~ session"}
TRUTH = {"S": 0.8, "gamma_pp": 0.25, "gamma_p": 0.5, "p": 0.5}
TIMING = {"periods": [2, 2, 2, 2], "intervals": ROBUST["intervals"]}


@pytest.fixture(scope="module")
def data():
    return mr.Robust().expected(mr.plan([2000] * 4, **TIMING), TRUTH)


@pytest.mark.slow
def test_with_everything_by_time_the_last_survival_and_gammas_are_confounded(data):
    fit = mr.Robust(**BY_TIME).fit(data)
    # The m-array of 4 periods has 6 cells, for 3 S, 3 gamma_pp and 2 gamma_p. Each p has its own data.
    assert (fit.converged, fit.n_beta, fit.npar) == (True, 8 + 4, 6 + 4)
    confounded = fit.real.query("status == 'confounded'")
    assert {("S", 3), ("gamma_pp", 3), ("gamma_p", 3)} <= set(
        zip(confounded.parameter, confounded.time, strict=True)
    )
    assert "p" not in set(confounded.parameter)
    assert confounded.se.isna().all()
    (warning,) = (text for text in fit.warnings if text.startswith("Confounded"))
    assert all(f"{name}[time=3]" in warning for name in ("S", "gamma_pp", "gamma_p"))


@pytest.mark.exhaustive
def test_tying_the_last_gammas_to_the_previous_ones_cures_it(data):
    fit = mr.Robust(**BY_TIME, last_gamma="previous").fit(data)
    assert (fit.converged, fit.n_beta, fit.npar) == (True, 6 + 4, 6 + 4)
    assert set(fit.real.status) == {"ok"}
    assert fit.real.estimate.tolist() == pytest.approx(
        fit.real.parameter.replace("c", "p").map(TRUTH).tolist(), abs=1e-3
    )


def test_histories_that_do_not_fit_the_periods_are_refused():
    with pytest.raises(mr.MrlikError, match=r"(?s)(?=.*\b8\b)(?=.*\b7\b).*"):
        EXAMPLES["robust"].read(["1010101"])


def test_the_meadow_voles_fit_under_each_kind_of_emigration(shared):
    folder = shared / "peers" / "microtus_rd"
    data = mr.read(folder / "data.csv", periods=[5] * 6)
    none, random, markovian = mr.compare(mr.Robust.grid(emigration=["none", "random", "markovian"]), data)
    assert [(fit.converged, fit.npar) for fit in (none, random, markovian)] == [
        (True, 2),
        (True, 3),
        (True, 4),
    ]
    assert markovian.neg2loglik <= random.neg2loglik <= none.neg2loglik
    assert data.freq @ data.lost == json.loads((folder / "expected.json").read_text())["n_lost_on_capture"]
    caught = data.pool_periods().freq @ data.pool_periods().events
    assert (markovian.derived.query("name == 'N'").estimate.to_numpy() > caught).all()
