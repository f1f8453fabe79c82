import numpy as np
import pytest

import mrlik as mr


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
        ("bootstrap", "deviance"),
        ("median", "pearson"),
        ("median", "deviance"),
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


def test_summaries_give_no_chat():
    with pytest.raises(mr.MrlikError, match="real histories"):
        mr.CJS().fit(mr.datasets.load("gull")).estimate_chat()


def test_a_set_takes_chat_from_its_most_general_model_and_says_so(clean):
    models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ time"]), doubled(clean), chat="pearson")
    assert models.chat == models[1].estimate_chat().chat > 1
    assert 'pearson method on "phi(time)"' in repr(models)


def test_replicates_that_fail_are_counted(clean, monkeypatch):
    from mrlik.inference import replicates

    fit, real, calls = mr.CJS().fit(clean), replicates.maximise, iter(range(99))
    monkeypatch.setattr(
        replicates, "maximise", lambda *a, **k: real(*a, **k)._replace(converged=next(calls) % 4 > 0)
    )
    assert "5 of 20 replicates failed" in repr(fit.estimate_chat("bootstrap", replicates=20))
