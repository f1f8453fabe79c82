"""Predicting, ranking, simulating, saving and reporting a fit with random terms."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit, logit

import mrlik as mr
from mrlik.decks.write import deck_text
from tests.mixed import studies


@pytest.fixture(scope="module")
def fit():
    return studies.random_years()


@pytest.fixture(scope="module")
def models(fit):
    others = mr.CJS.grid(phi=["~ sex", "~ sex + time", "~ sex + s(Time, k=5)", "~ sex + Time + (1 | time)"])
    return mr.compare([fit, *others], fit.data)


def test_a_given_year_and_a_typical_one(fit):
    beta, effects = fit.beta.set_index("name"), fit.effects
    (typical,) = fit.predict("phi", sex="F", typical="time").itertuples()
    assert (typical.typical, logit(typical.estimate)) == ("time", pytest.approx(beta.estimate.iloc[0]))
    assert logit([typical.lcl, typical.ucl]) == pytest.approx([beta.lcl.iloc[0], beta.ucl.iloc[0]])
    years = fit.predict("phi", sex="F")
    assert years.time.tolist() == effects.time.tolist()
    np.testing.assert_allclose(years.estimate, expit(beta.estimate.iloc[0] + effects.estimate))
    with pytest.raises(mr.MrlikError, match='unknown random factor "site"'):
        fit.predict("phi", typical="site")


def test_a_typical_year_keeps_the_trend(models):
    fit = models[4]
    line = fit.predict("phi", sex="F", typical=True)
    np.testing.assert_allclose(np.diff(logit(line.estimate)), fit.beta.estimate[2])
    (curve,) = mr.plot.response(fit, "phi", "Time", sex="F", ax=Figure().subplots()).lines[:1]
    assert curve.get_ydata()[[0, -1]] == pytest.approx(line.estimate.iloc[[0, -1]], abs=1e-6)


def test_averages(models):
    random = mr.compare([models[0], models[4]])
    average, weights = random.average("phi", sex="M", time=3), random.table.sort_index().weight
    own = pd.concat([fit.predict("phi", sex="M", time=3) for fit in random])
    assert average.estimate[0] == pytest.approx(weights.to_numpy() @ own.estimate)
    assert own.lcl.min() <= average.lcl[0] <= own.lcl.max()
    assert len(random.average("phi", typical=True)) == 2 * 14
    with pytest.raises(mr.MrlikError, match="time is a fixed factor"):
        models.average("phi", typical=True)


def test_likelihood_ratios(models):
    alone, with_a_line, of_the_trend = models.lr_test(1, 0), models.lr_test(1, 4), models.lr_test(0, 4)
    assert alone.p == pytest.approx(stats.chi2.sf(alone.stat, 1) / 2, abs=0)
    assert with_a_line.p == pytest.approx(stats.chi2.sf(with_a_line.stat, [1, 2]).mean(), abs=0)
    assert of_the_trend.p == pytest.approx(stats.chi2.sf(of_the_trend.stat, 1), abs=0)
    with pytest.raises(mr.MrlikError, match="lacks phi:time"):
        models.lr_test(0, 2)
    assert models.table.sort_index().npar.tolist() == [4, 3, 16, 5, 5]
    assert "-2logL is marginal" in repr(models)


def test_chat_comes_from_a_fixed_model_and_widens_everything(models, fit):
    assert "phi(sex + time)" in models.with_chat("pearson").record.notes[0]
    wider = fit.with_chat(2)
    np.testing.assert_allclose(wider.beta.se, np.sqrt(2) * fit.beta.se)
    assert (wider.sd.lcl < fit.sd.lcl).all() and (wider.real.ucl > fit.real.ucl).all()


def test_what_is_refused(models, fit):
    for call, reason in [
        (fit.pearson, "shrunk"),
        (lambda: fit.estimate_chat("bootstrap"), "shrunk"),
        (lambda: fit.profile(1), "no profile"),
        (lambda: deck_text(fit.design), "no deck"),
        (lambda: models.anodev(1, 0, 2), "use lr_test"),
        (lambda: fit.simulate(seed=1, effects="old"), "value of effects"),
        (lambda: fit.model.simulate(fit.data, {"phi": 0.5, "p": 0.5}, seed=1), '{"phi:time": 0.5}'),
        (lambda: fit.model.expected(fit.data, {"phi": 0.5, "p": 0.5, "phi:time": 1}), "not their SD"),
    ]:
        with pytest.raises(mr.MrlikError, match=re.escape(reason)):
            call()


def logits_of_survival(data, p):
    """From a plan with many releases on each occasion."""
    first, seen = data.first, data.events > 0
    shares = [
        np.average(seen[first == t, t + 1], weights=data.freq[first == t]) for t in range(first.max() + 1)
    ]
    return logit(np.array(shares) / p)


def test_simulation_keeps_the_effects_or_draws_new_ones():
    fit = mr.CJS(phi="~ (1 | time)").fit(studies.birds()).with_ci("wald")
    plan, real = mr.plan([8000] * 14 + [0]), fit.real.estimate.to_numpy()
    kept, new = (
        logits_of_survival(fit.simulate(plan, seed=1, effects=own), real[-1]) for own in ("keep", "new")
    )
    assert np.median(np.abs(kept - logit(real[:-1]))) < 0.06
    assert np.median(np.abs(new - logit(real[:-1]))) > 0.3
    longer = mr.plan([10] * 16)
    assert fit.simulate(longer, seed=1, effects="new").n_occasions == 16
    with pytest.raises(mr.MrlikError, match=re.escape("no phi:time[15]")):
        fit.simulate(longer, seed=1)


def test_a_model_is_simulated_with_the_sd_that_it_is_given():
    sites = {f"s{number}": [400, 0] for number in range(150)}
    model = mr.CJS(phi="~ (1 | site)", p=1)
    fit = model.fit(model.simulate(mr.plan(sites, by="site"), {"phi": 0.6, "phi:site": 0.8}, seed=1))
    assert fit.sd.lcl[0] < 0.8 < fit.sd.ucl[0] < 1
    assert fit.beta.lcl[0] < logit(0.6) < fit.beta.ucl[0]


def test_a_smooth_keeps_its_knots_on_other_releases(models):
    fit = models[3]
    frame = pd.DataFrame({"ch": ["1" + "0" * 5, "01" + "0" * 4], "sex": ["F", "M"]})
    expected = fit.expected(mr.read(frame)).to_frame().query("sex == 'F'")
    real = fit.with_ci("wald").real.estimate.to_numpy()
    assert expected.freq[expected.ch == "111111"].item() == pytest.approx((real[:5] * real[-1]).prod())


def test_saving_and_an_edited_file(models, tmp_path, monkeypatch):
    models.save(path := tmp_path / "models.json")
    monkeypatch.setattr("mrlik.specs.saved.__version__", "9.9")  # a later release checks what it opens
    again = mr.load(path)
    for table in ("sd", "effects", "real", "beta"):
        pd.testing.assert_frame_equal(getattr(again[0], table), getattr(models[0], table), atol=1e-5)
    assert (again[3].edf, again[3].warnings) == (models[3].edf, models[3].warnings)
    monkeypatch.undo()
    document = json.loads(path.read_text())
    document["models"][0]["solution"]["spread"]["sd"] = [-1]
    path.write_text(json.dumps(document))
    with pytest.raises(mr.MrlikError, match=re.escape("spread.sd[0]")):
        mr.load(path)
    del document["models"][0]["solution"]["spread"]
    path.write_text(json.dumps(document))
    with pytest.raises(mr.MrlikError, match="random effects saved"):
        mr.load(path)


@pytest.mark.slow
def test_a_spec_gives_json_and_a_report(fit, command, tmp_path):
    shutil.copy(studies.HERE / "birds.csv", tmp_path)
    grid = '[[grid]]\nphi = ["~ sex", "~ sex + (1 | time)", "~ sex + s(Time, k=5)"]'
    (spec := tmp_path / "birds.toml").write_text(f'family = "cjs"\n[data]\nfile = "birds.csv"\n{grid}')
    for _ in ("fitted", "from the checkpoints"):
        done = command("fit", spec, "--json", "--out", tmp_path / "out")
        plain, random, _ = json.loads(done.stdout)["models"]
        assert (done.returncode, plain["sd"], plain["effects"], plain["edf"]) == (0, [], [], 3)
        assert random["sd"][0]["ucl"] == pytest.approx(fit.sd.ucl[0], rel=1e-4)
        assert (len(random["effects"]), len(random["beta"])) == (14, 3)
    assert pd.read_csv(tmp_path / "out" / "report_sd.csv").name.tolist() == ["phi:time", "phi:s(Time)"]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Standard deviations of the random effects" in page and "Laplace" in page
