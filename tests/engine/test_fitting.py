from math import lgamma

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.engine import newton
from tests.conftest import slow


@pytest.fixture(scope="module")
def all_recaught():
    """Every animal released on the second occasion is seen again, so that survival lies at 1."""
    records = {"111": 30, "110": 0, "101": 12, "100": 25, "011": 20}
    return mr.read(pd.DataFrame({"ch": list(records), "freq": list(records.values())}))


@pytest.mark.parametrize(
    "link", ["logit", slow("log"), slow("identity"), "sin", slow("loglog"), slow("cloglog")]
)
def test_the_link_changes_neither_the_fit_nor_the_count(birds, link):
    logit, other = (mr.CJS(phi="~ time", p="~ time", link=own).fit(birds) for own in ("logit", link))
    assert other.converged
    assert (other.npar, other.neg2loglik) == (11, pytest.approx(logit.neg2loglik, abs=1e-5))
    assert list(other.real.status) == (["ok"] * 5 + ["confounded"]) * 2
    assert list(other.real.se.dropna()) == pytest.approx(list(logit.real.se.dropna()), rel=1e-3)


@pytest.mark.parametrize("link", ["logit", slow("log"), "identity", slow("sin"), slow("cloglog")])
def test_an_estimate_on_a_boundary_is_counted_and_marked(all_recaught, link):
    fit = mr.CJS(phi="~ time", link=link).fit(all_recaught)
    held = mr.CJS(phi={"formula": "~ 1", "fixed": {"time == 2": 1}}).fit(all_recaught)
    assert (fit.converged, fit.npar, list(fit.real.status)) == (True, 3, ["ok", "boundary", "ok"])
    assert np.isfinite(fit.beta.estimate).all()
    assert fit.neg2loglik == pytest.approx(held.neg2loglik, abs=1e-5)
    np.testing.assert_allclose(fit.real.se, held.real.se, rtol=1e-3)
    assert "phi[time=2]" in " ".join(fit.warnings)


def test_lack_of_data_confounds_without_changing_the_count():
    records = {"11000": 9, "10100": 4, "11100": 6, "10000": 20, "01100": 7, "01000": 11}
    fit = mr.CJS(phi="~ time").fit(
        mr.read(pd.DataFrame({"ch": list(records), "freq": list(records.values())}))
    )
    assert (fit.npar, list(fit.real.status)) == (5, ["ok", "ok", "boundary", "confounded", "ok"])


@pytest.mark.parametrize("seed", range(6))
def test_the_count_of_a_single_cohort_does_not_depend_on_the_histories_seen(seed):
    data = mr.CJS().simulate(mr.plan([5 + 10 * seed] + [0] * 24), {"phi": 0.8, "p": 0.5}, seed=seed)
    assert mr.CJS(phi="~ time", p="~ time").fit(data, starts=1).npar == 2 * 25 - 3


def test_unscaled_and_collinear_columns_do_no_harm(birds):
    plain = mr.CJS(phi="~ Time + I(Time^2) + mass").fit(birds)
    awkward = mr.CJS(phi="~ I(Time + 2000) + I((Time + 2000)^2) + I(1e6 * mass) + I(3 * mass + 1)").fit(birds)
    assert (awkward.npar, awkward.n_beta) == (5, 6)
    assert awkward.neg2loglik == pytest.approx(plain.neg2loglik, abs=1e-6)
    assert list(awkward.real.se) == pytest.approx(list(plain.real.se), rel=1e-4)
    assert awkward.beta.estimate[4] == 0
    assert "Set to 0" in awkward.warnings[0]


def test_intervals_in_days_give_the_daily_root_of_yearly_survival(birds):
    frame = birds.to_frame()
    yearly, daily = (mr.CJS().fit(mr.read(frame, intervals=[length] * 6)) for length in (1, 365))
    assert daily.real.estimate[0] ** 365 == pytest.approx(yearly.real.estimate[0])
    assert list(daily.real.status) == ["ok", "ok"]


def test_impossible_histories_are_refused_or_dropped_openly(birds):
    model = mr.CJS(p={"formula": "~ 1", "fixed": {"time == 3": 0}})
    with pytest.raises(mr.MrlikError, match=r"records \d+, .*probability 0.*--drop-impossible"):
        model.fit(birds)
    fit = model.fit(birds, drop_impossible=True)
    dropped = birds.freq @ ((birds.events[:, 2] > 0) & (birds.first < 2))
    assert fit.data.n_animals == birds.n_animals - dropped
    assert f"Left out {dropped:g} animals" in " ".join(fit.warnings)


def test_stopping_short_is_reported(birds, monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    with pytest.warns(mr.MrlikWarning, match="did not converge"):
        fit = mr.CJS(phi="~ time * mass").fit(birds, starts=1)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_a_model_with_everything_fixed_has_a_likelihood():
    fit = mr.CJS(phi=0.5, p=0.8).fit(mr.read(pd.DataFrame({"ch": ["11", "10"], "freq": [2.5, 1]})))
    assert (fit.npar, fit.neg2loglik) == (0, pytest.approx(-2 * (2.5 * np.log(0.4) + np.log(0.6))))
    assert "fixed" in repr(fit)


def test_the_count_can_be_overridden_on_the_record(birds):
    for fit in (mr.CJS(npar=5).fit(birds), mr.CJS().fit(birds).with_npar(5)):
        assert (fit.npar, fit.rank) == (5, 2)
        assert fit.aicc == pytest.approx(fit.neg2loglik + 10 + 60 / (fit.n_eff - 6))
        assert "overridden" in fit.warnings[0]


def test_many_animals_with_covariates_give_the_plain_likelihood_and_its_hessian():
    """Large data take the wide blocks, the threads and the quasi-Newton steps."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "ch": rng.choice(["1000", "0100"], 12_000),
            **{name: rng.normal(size=12_000) for name in ("x", "w1", "w2", "w3")},
        }
    )
    model = mr.CJS(phi="~ x + w", p="~ time + td")
    data = model.simulate(mr.read(frame), [0.8, 0.5, -0.3, 0, 0.2, -0.2, 0.6], seed=0)
    fit = model.fit(data)

    def loglik(b):
        alive, dead = np.ones(len(data)), np.zeros(len(data))
        for t in range(3):
            marked, seen = data.first <= t, data.events[:, t + 1] > 0
            phi = 1 / (1 + np.exp(-(b[0] + b[1] * data.columns.x + b[2] * data.columns[f"w{t + 1}"])))
            p = 1 / (1 + np.exp(-(b[3] + [0, b[4], b[5]][t] + b[6] * data.events[:, t])))
            dead = np.where(marked & ~seen, dead + alive * (1 - phi), 0)
            alive = np.where(marked, alive * phi * np.where(seen, p, 1 - p), 1)
        return data.freq @ np.log(alive + dead)

    beta = fit.beta.estimate.to_numpy()
    assert fit.record.likelihood.shape.is_large
    assert fit.record.likelihood.sample is not None
    assert fit.neg2loglik == pytest.approx(-2 * loglik(beta), abs=1e-6)
    for direction in rng.normal(size=(3, 7)) * 1e-3:
        bend = 2 * loglik(beta) - loglik(beta + direction) - loglik(beta - direction)
        assert bend == pytest.approx(direction @ np.linalg.solve(fit.covariance, direction), rel=1e-3)
    assert np.abs((beta - [0.8, 0.5, -0.3, 0, 0.2, -0.2, 0.6]) / fit.beta.se).max() < 3.5


def test_groups_that_share_every_parameter_keep_their_own_numbers_caught():
    frame = pd.DataFrame(
        {"ch": ["11", "10", "01"] * 2, "freq": [20, 30, 20, 2, 5, 3], "site": list("aaabbb")}
    )
    fit = mr.Closed(likelihood="full", p=0.4, f0=mr.PIM(1), fixed={1: 12}).fit(
        mr.read(frame, groups=["site"])
    )
    captures, trials = 102, 2 * (80 + 2 * 12)
    unseen = sum(lgamma(caught + 13) - lgamma(13) for caught in (70, 10))
    assert fit.neg2loglik == pytest.approx(
        -2 * (captures * np.log(0.4) + (trials - captures) * np.log(0.6) + unseen)
    )
