import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mrlik as mr


@pytest.fixture(scope="module")
def models(birds):
    return mr.compare(mr.CJS.grid(phi=["~ 1", "~ rain", "~ time", "~ sex + mass", "~ mass"], p="~ 1"), birds)


def test_the_table(models):
    table = models.table
    assert table.name.iloc[0] == models.best.name == models[table.index[0]].name
    assert list(table.aicc) == sorted(table.aicc)
    assert list(table.weight) == pytest.approx(
        list(np.exp(-table.delta / 2) / np.exp(-table.delta / 2).sum())
    )
    assert "AICc" in repr(models)
    assert "<table>" in models._repr_html_()


def test_chat_flows_into_qaicc_and_ses_without_refitting(models):
    plain, inflated = models[2], models.with_chat(2)[2]
    assert inflated.aicc == pytest.approx(plain.aicc - plain.neg2loglik / 2)
    assert list(inflated.real.se) == pytest.approx(list(plain.real.se * 2**0.5))
    assert inflated.record.solution is plain.record.solution
    assert "QAICc" in repr(models.with_chat(2))


def test_effective_sample_sizes(models, birds):
    captures = birds.freq @ (birds.events > 0).sum(axis=1)
    sizes = [models.with_n_eff(choice).best.n_eff for choice in (None, "captures", "animals", 99)]
    assert sizes == [captures - birds.freq @ birds.events[:, -1], captures, 500, 99]
    with pytest.raises(mr.MrlikError, match="AICc"):
        _ = models.with_n_eff(2).best


def test_likelihood_ratio_and_analysis_of_deviance(models):
    constant, covariate, time = (models[number].neg2loglik for number in range(3))
    assert dict(models.lr_test(0, 2)) == pytest.approx(
        {"stat": constant - time, "df": 5, "p": stats.chi2.sf(constant - time, 5)}
    )
    assert models.with_chat(2).lr_test("phi(1) p(1)", models[2]).stat == pytest.approx((constant - time) / 2)
    ratio = (constant - covariate) / ((covariate - time) / 4)
    anodev = models.anodev(0, 1, 2)
    assert [anodev.F, anodev.p, anodev.r2] == pytest.approx(
        [ratio, stats.f.sf(ratio, 1, 4), (constant - covariate) / (constant - time)]
    )
    with pytest.raises(mr.MrlikError, match="cannot be nested"):
        models.lr_test(2, 0)


def test_a_failure_stays_visible_and_loses_nothing(birds):
    with pytest.warns(mr.MrlikWarning, match="Failed"):
        models = mr.compare([mr.CJS(p=0), mr.CJS(), mr.CJS(phi="~ wing")], birds)
    assert list(models.table.converged) == [True, False, False]
    assert models.table.weight.iloc[0] == 1
    assert "probability 0" in repr(models)
    assert 'unknown variable "wing"' in models.failures["phi(wing)"]


def test_what_cannot_be_compared_is_refused(models, birds):
    with pytest.raises(mr.MrlikError, match="different data"):
        mr.compare([models[0], mr.CJS().fit(birds.select(np.arange(400)))])
    with pytest.raises(mr.MrlikError, match="cannot be compared"):
        mr.compare([mr.Closed(), mr.Closed(likelihood="full")], birds)
    with pytest.raises(mr.MrlikError, match="cannot be compared"):
        mr.compare([mr.CJS(), mr.Pradel()], birds)
    shuffled = mr.CJS().fit(birds.select(np.arange(len(birds))[::-1]))
    assert mr.compare([models[0], shuffled]).table.delta.max() == pytest.approx(0, abs=1e-8)


def test_predictions_follow_the_betas(models):
    fit = models[3]
    row = fit.predict("phi", mass=[15, 25], sex="M").iloc[1]
    x = np.array([1, 1, 25, 0])
    phi = 1 / (1 + np.exp(-x @ fit.beta.estimate))
    assert (row.sex, row.mass, row.estimate) == ("M", 25, pytest.approx(phi))
    assert row.se == pytest.approx(phi * (1 - phi) * np.sqrt(x @ fit.covariance @ x))
    assert len(fit.predict("phi", pd.DataFrame({"mass": [15, 25], "sex": ["F", "M"]}))) == 2
    wet = models[1].predict("phi", rain=9)
    assert list(wet.estimate) == pytest.approx([models[1].real.estimate[5]])
    for values, message in (
        ({"mas": 1}, "Did you mean"),
        ({"sex": "X"}, "unknown value"),
        ({"mass": "big"}, "number"),
    ):
        with pytest.raises(mr.MrlikError, match=message):
            fit.predict("phi", **values)


def test_averages_have_unconditional_ses(models):
    models = models.with_chat(15)
    weights = models.table.sort_index().weight.to_numpy()
    rows = pd.concat([fit.predict("phi", mass=23, sex="F", time=2) for fit in models])
    mean = weights @ rows.estimate
    average = models.average("phi", mass=23).query("sex == 'F' and time == 2").iloc[0]
    assert (average.estimate, average.se**2) == pytest.approx(
        (mean, weights @ (rows.se**2 + (rows.estimate - mean) ** 2))
    )
    assert len(models.average("phi")) == 12


def test_averages_leave_out_the_models_that_confound_a_parameter(birds):
    models = mr.compare(mr.CJS.grid(phi="~ time", p=["~ time", "~ 1"]), birds).with_chat(3)
    last = models.average("phi").iloc[-1]
    assert (last.estimate, last.weight_covered) == pytest.approx(
        (models[1].real.estimate[5], models.table.weight[1])
    )
    assert mr.compare([models[0]]).average("phi").status.iloc[-1] == "confounded"


def test_derived_quantities_average_across_forms():
    models = mr.compare([mr.CJS(phi="~ new", p="~ time"), mr.Transient(p="~ time")], mr.datasets.load("gull"))
    assert list(models.average("tau").estimate) == pytest.approx([0.41702] * 8, abs=1e-4)


def test_the_delta_method_knows_what_a_ridge_determines(birds):
    fit = mr.CJS(phi="~ time", p="~ time").fit(birds)
    table = fit.delta(
        lambda x: {"product": x["phi"][-1] * x["p"][-1], "last": x["phi"][-1], "first": x["phi"][0]}
    )
    pinned = mr.CJS(phi="~ time", p={"formula": "~ time", "fixed": {"time == 7": 1}}).fit(birds).real.iloc[5]
    assert list(table.status) == ["ok", "confounded", "ok"]
    assert list(table.se[[0, 2]]) == pytest.approx([pinned.se, fit.real.se[0]], rel=1e-4)
    assert np.sqrt(fit.real_covariance.iloc[0, 0]) == pytest.approx(fit.real.se[0])
    for function, message in ((lambda x: x["phi"][9], "not there"), (lambda x: np.log(x["p"]), "jax.numpy")):
        with pytest.raises(mr.MrlikError, match=message):
            fit.delta(function)


def test_a_slice_gives_the_fits_in_the_order_declared(models):
    assert models[:2] == (models[0], models[1])


@pytest.mark.exhaustive
def test_models_whose_usual_sample_sizes_differ_all_get_the_least(birds):
    mixture, plain = mr.CJS(p="~ mixture", mixtures=2).fit(birds), mr.CJS().fit(birds)
    assert mixture.n_eff > plain.n_eff
    models = mr.compare([mixture, mr.CJS()], birds)
    assert [fit.n_eff for fit in models] == [plain.n_eff] * 2
    assert "all have the least" in models[0].warnings[0]
    with pytest.raises(mr.MrlikError, match="differ in effective sample size"):
        mr.compare([mixture.with_n_eff(50), plain])
