import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import mrlik as mr
from mrlik.checks import multinomial, simulated_chat
from tests.conftest import exhaustive, slow


def doubled(data, **options):
    frame = data.to_frame()
    return mr.read(frame.assign(freq=2 * frame.freq), **options)


@pytest.fixture(scope="module")
def clean():
    return mr.CJS().simulate(mr.plan([300] * 7), {"phi": 0.8, "p": 0.5}, seed=3)


@pytest.mark.parametrize(
    ("method", "statistic"),
    [
        ("pearson", "pearson"),
        ("tests", "pearson"),
        ("fletcher", "pearson"),
        ("bootstrap", "pearson"),
        exhaustive("bootstrap", "deviance"),
        slow("median", "pearson"),
        exhaustive("median", "deviance"),
    ],
)
def test_duplicating_every_animal_doubles_chat(clean, method, statistic):
    single, double = (
        mr.CJS().fit(data).estimate_chat(method, statistic=statistic, replicates=64)
        for data in (clean, doubled(clean))
    )
    assert 0.6 < single.chat < 1.5
    assert double.chat / single.chat == pytest.approx(2, rel=0.2)
    assert single.failed == 0
    assert single.lcl < single.chat < single.ucl


@pytest.mark.parametrize("method", ["pearson", "tests", "fletcher"])
def test_the_interval_is_that_of_a_chi_square(clean, method):
    fit = mr.CJS().fit(clean)
    histories_seen = len(np.unique(clean.events, axis=0))
    df = {"pearson": fit.pearson().df, "tests": mr.gof(clean).overall.df, "fletcher": histories_seen - 7 - 2}
    with warnings.catch_warnings(action="error", category=mr.MrlikWarning):
        found = fit.estimate_chat(method)
    assert found.df == df[method]
    assert chi2.cdf(found.chat * found.df / np.array([found.ucl, found.lcl]), found.df) == pytest.approx(
        [0.025, 0.975]
    )
    assert f"df (95% interval {found.lcl:.2f} to {found.ucl:.2f})." in repr(found)


@pytest.mark.parametrize("method", ["bootstrap", slow("median")])
def test_simulating_the_pearson_statistic_finds_about_its_df(clean, method):
    fit = mr.CJS().fit(clean)
    assert fit.estimate_chat(method).df == pytest.approx(fit.pearson().df, rel=0.35)


def test_a_chat_on_few_df_says_how_uncertain_it_is():
    data = mr.CJS().simulate(mr.plan([200] * 4), {"phi": 0.8, "p": 0.5}, seed=1)

    def uncertainty(stat, df):
        lower, upper = stat / chi2.ppf([0.975, 0.025], df)
        return f"rests on only {df:g} df, so it is very uncertain (95% interval {lower:.2f} to {upper:.2f})"

    tests = mr.gof(data)
    remaining = tests.tests.drop("2.CT")  # which fails here by chance, so that the advice leaves it out
    assert uncertainty(remaining.stat.sum(), remaining.df.sum()) in tests.advice
    words = uncertainty(tests.overall.stat, tests.overall.df)
    fit = mr.CJS().fit(data)
    with pytest.warns(mr.MrlikWarning, match=re.escape(words)):
        assert words in repr(fit.estimate_chat("tests"))
    with pytest.warns(mr.MrlikWarning, match="pearson method .* very uncertain") as caught:
        fit.with_chat("pearson")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.slow
def test_the_pearson_test_holds_its_level_with_covariates(birds):
    fit = mr.CJS(phi="~ sex + mass").fit(birds)
    tests = [fit.model.fit(fit.simulate(seed=seed)).pearson() for seed in range(40)]
    assert np.mean([test.stat / test.df for test in tests]) == pytest.approx(1, abs=0.15)
    assert sum(test.p < 0.05 for test in tests) <= 6
    assert tests[0].table.residual.pow(2).sum() == pytest.approx(tests[0].stat)


def test_the_pearson_test_finds_transients_until_they_are_modelled():
    data = mr.Transient().simulate(mr.plan([300] * 7), {"tau": 0.4, "phi": 0.8, "p": 0.5}, seed=3)
    assert mr.CJS().fit(data).pearson().p < 1e-4
    assert mr.CJS(phi="~ new").fit(data).pearson().p > 0.01


@pytest.mark.slow
def test_methods_that_need_whole_histories_refuse_covariates_and_losses(birds):
    frame = birds.to_frame()
    with_losses = mr.read(frame.assign(freq=np.where(np.arange(len(frame)) % 9, frame.freq, -frame.freq)))
    for fit, cause in (
        (mr.CJS(phi="~ mass").fit(birds), "covariates"),
        (mr.CJS().fit(with_losses), "losses"),
    ):
        for method, statistic in (("fletcher", "pearson"), ("median", "deviance")):
            with pytest.raises(mr.MrlikError, match=cause):
                fit.estimate_chat(method, statistic=statistic)
        assert 0.4 < fit.estimate_chat("median", replicates=48).chat < 2.2


def test_the_median_chat_of_the_male_dippers_is_marks(shared):
    """MARK compares deviance / df, here 36.40 / 7, and gives 1.39. The deviance alone would give about 2."""
    frame = pd.read_csv(shared / "peers/dipper/data.csv", dtype={"ch": str})
    fit = mr.CJS(phi="~ time", p="~ time").fit(mr.read(frame[frame.sex == "Male"][["ch", "freq"]]))
    assert multinomial.deviance_df(fit.record.likelihood, fit.npar) == 7
    for seed in range(3):
        result = fit.estimate_chat("median", statistic="deviance", seed=seed)
        assert result.se < 0.05
        assert result.chat == pytest.approx(1.39, abs=3 * result.se)


@pytest.mark.slow
@pytest.mark.parametrize(("likelihood", "npar"), [("huggins", 1), ("full", 3)])
def test_the_df_of_the_deviance_pay_once_for_the_size_of_a_group(likelihood, npar):
    histories = ["10000", "01000", "00100", "00010", "00001", "11000", "00101"]
    frame = pd.DataFrame(
        {"ch": histories * 2, "freq": [9, 7, 8, 6, 7, 3, 2] * 2, "sex": ["F"] * 7 + ["M"] * 7}
    )
    fit = mr.Closed(likelihood=likelihood).fit(mr.read(frame, groups=["sex"]))
    assert fit.npar == npar
    assert multinomial.deviance_df(fit.record.likelihood, fit.npar) == 14 - 2 - 1


def test_a_deviance_without_df_is_refused_if_observed_and_exceeds_any_if_simulated():
    frame = pd.DataFrame({"ch": ["1000", "1100", "1010", "0100", "0110"], "freq": [9, 5, 2, 8, 4]})
    fit = mr.CJS().fit(mr.read(frame))
    with pytest.raises(mr.MrlikError, match="has 0 degrees of freedom"):
        fit.with_npar(3).estimate_chat("median", statistic="deviance")
    statistic = simulated_chat.DEVIANCE_PER_DF
    values = simulated_chat.simulated_statistics(fit.record, statistic, np.array([4.0]), 20, 0, None)
    assert np.isposinf(values).any() and (values > 0).all()


def test_summaries_give_no_chat():
    with pytest.raises(mr.MrlikError, match="real histories"):
        mr.CJS().fit(mr.datasets.load("gull")).estimate_chat()


def test_a_set_takes_chat_from_its_most_general_model_and_says_so(clean):
    models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ time"]), doubled(clean), chat="pearson")
    assert models.chat == models[1].estimate_chat().chat > 1
    assert 'pearson method on "phi(time)"' in repr(models)


def test_replicates_that_fail_are_counted(clean, monkeypatch):
    from mrlik.simulation import replicates

    fit, real, calls = mr.CJS().fit(clean), replicates.maximise, iter(range(99))
    monkeypatch.setattr(
        replicates, "maximise", lambda *a, **k: replace(real(*a, **k), converged=next(calls) % 4 > 0)
    )
    assert "5 of 20 replicates failed" in repr(fit.estimate_chat("bootstrap", replicates=20))
