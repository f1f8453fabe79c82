"""No status, count or optimum is trusted further than the data allow."""

import numpy as np
import pytest

import mrlik as mr
from tests.conftest import exhaustive, slow
from tests.faults.studies import assert_same_fit, read_seen, recaptures, two_optima


def test_slopes_on_both_survival_and_capture_reach_the_better_optimum():
    data, better = two_optima()
    assert mr.CJS(phi="~ x", p="~ x").fit(data).neg2loglik < better + 0.01


def test_a_profile_warns_of_a_second_optimum_within_its_cut_off():
    fit = mr.CJS(phi="~ x", p="~ x").fit(two_optima()[0], starts=20)
    assert 0.1 < fit.optima.neg2loglik[1] - fit.optima.neg2loglik[0] < 3.84
    with pytest.warns(mr.MrlikWarning, match="optim"):
        fit.profile(beta="p:x")


def test_a_predicted_probability_above_one_is_invalid():
    rng = np.random.default_rng(1)
    mass = rng.normal(20, 2, 1500)
    seen = recaptures(rng, 1500, 5, np.exp(-1.3 + 0.045 * mass)[:, None], 0.6)
    fit = mr.CJS(phi={"formula": "~ mass", "link": "log"}).fit(read_seen(seen, {"mass": mass}))
    assert fit.beta.estimate[:2] @ [1, 40] > 0
    with pytest.warns(mr.MrlikWarning):
        table = fit.predict("phi", mass=[20, 40])
    assert table.status.tolist() == ["ok", "invalid"]
    assert table.se.isna().tolist() == [False, True]


def test_daily_samples_with_time_in_years_put_no_survival_on_a_boundary():
    data = mr.CJS().simulate(mr.plan([100] * 5 + [0]), {"phi": 0.7, "p": 0.5}, seed=1)
    in_days, in_years = mr.CJS().fit(data), mr.CJS().fit(mr.read(data.to_frame(), intervals=[1 / 365] * 5))
    assert_same_fit(in_years, in_days)
    daily, yearly = in_days.real.iloc[0], in_years.real.iloc[0]
    assert yearly.status == "ok"
    assert yearly.estimate ** (1 / 365) == pytest.approx(daily.estimate, rel=1e-4)
    assert yearly.se / yearly.estimate == pytest.approx(365 * daily.se / daily.estimate, rel=1e-2)


def test_the_parameter_count_does_not_depend_on_the_size_of_the_counts():
    wrong = []
    for seed in range(4):
        frame = mr.CJS().simulate(mr.plan([200] * 4 + [0]), {"phi": 0.7, "p": 0.5}, seed=seed).to_frame()
        for times in (1e3, 3e3, 1e4, 2e4, 5e4, 1e5, 3e5, 1e6, 1e7):
            fit = mr.CJS(phi="~ time", p="~ time").fit(mr.read(frame.assign(freq=frame.freq * times)))
            if (fit.npar, (fit.real.status == "confounded").sum()) != (7, 2):
                wrong.append((seed, times, fit.npar))
    assert wrong == []


@pytest.mark.slow
def test_growth_held_at_survival_is_on_a_boundary():
    """No animal is first caught after the second occasion, which is fewer than no recruitment explains."""
    seen = recaptures(np.random.default_rng(1), 400, 5, 0.8, 0.6)
    data = read_seen(seen[seen[:, 0] | (seen[:, 1] & (np.arange(400) % 4 == 0))])
    by_f, by_lam = mr.Pradel(f="~ 1").fit(data), mr.Pradel(lam="~ 1").fit(data)
    assert by_f.predict("f").status[0] == "boundary"
    real = by_lam.real.set_index("parameter")
    assert real.estimate["lam"] == pytest.approx(real.estimate["phi"], abs=1e-5)
    assert real.status["lam"] == "boundary"
    assert any("boundary" in warning and "lam" in warning for warning in by_lam.warnings)


def test_a_beta_that_a_constraint_holds_has_no_standard_error():
    """Two survivals are at 1, so their difference is 0 to within the barrier, and not significantly more."""
    fit = mr.CJS(phi="~ time", p="~ time", link="identity").fit(mr.datasets.load("gull"))
    beta, real = fit.beta.set_index("name"), fit.real.query("parameter == 'phi'").set_index("time")
    assert real.status[[1978, 1983]].tolist() == ["boundary", "boundary"]
    assert beta.se[["phi:Intercept", "phi:time[1983]"]].isna().all()
    assert beta.se["phi:time[1979]"] == pytest.approx(real.se[1979])


@pytest.mark.parametrize("gamma", [slow(0), exhaustive(1)])
def test_a_start_that_is_on_a_constraint_by_chance_is_moved_inside(gamma):
    """With one psi for all seasons, as at the usual start, the implied epsilon is exactly 0 or 1."""
    truth = {"psi": 0.6, "epsilon": 0.3, "gamma": gamma, "p": 0.6}
    data = mr.Occupancy().simulate(mr.plan([1000, 0, 0, 0], periods=[3] * 4), truth, seed=1)
    direct = mr.Occupancy(epsilon="~ time", gamma=gamma).fit(data)
    implied = mr.Occupancy(form="psi_gamma", psi="~ time", gamma=gamma).fit(data)
    assert (implied.neg2loglik, implied.npar) == (pytest.approx(direct.neg2loglik, abs=1e-4), direct.npar)
