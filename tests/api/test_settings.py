"""Starting values, criteria, stated counts, the probabilities of histories, and age in known fates."""

import json

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.decks.write import deck_text
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.starts import Start
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def gulls():
    return mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"], p=["~ 1", "~ time"]), mr.datasets.load("gull"))


def starting_betas(model, data):
    likelihood = Likelihood.of(model.design(data))
    return likelihood.space.basis @ Start.of(likelihood).stated


def test_the_search_begins_at_the_stated_values(birds):
    logit = np.log([0.9 / 0.1, 0.2 / 0.8, 0.3 / 0.7])
    by_value = starting_betas(mr.CJS(phi="~ sex + mass", start={"phi": [0.9, 0.2], "p": 0.3}), birds)
    assert by_value == pytest.approx([logit[0], logit[1] - logit[0], 0, logit[2]], abs=1e-9)
    by_beta = starting_betas(mr.CJS(phi="~ sex + mass", start={"phi:mass": 0.1, "p": 0.3}), birds)
    assert by_beta == pytest.approx([0, 0, 0.1, logit[2]], abs=1e-9)


def test_a_stated_start_adds_to_the_usual_ones(birds, tmp_path):
    usual = mr.CJS(phi="~ sex").fit(birds)
    model = mr.CJS(phi="~ sex", start=dict(zip(usual.beta.name, usual.beta.estimate, strict=True)))
    fits = [model.fit(birds, starts=starts) for starts in (None, 1, 2, 7)]
    assert [fit.optima.starts.sum() for fit in fits] == [2, 1, 2, 7]
    assert [fit.neg2loglik for fit in fits] == pytest.approx([usual.neg2loglik] * 4)
    fits[0].save(tmp_path / "fit.json")
    assert mr.load(tmp_path / "fit.json").model == model


def test_a_hopeless_start_does_no_harm(birds):
    stuck = mr.CJS(start={"phi:Intercept": 60})
    assert stuck.fit(birds).neg2loglik == pytest.approx(mr.CJS().fit(birds).neg2loglik)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"Phi": 0.5}, 'Did you mean "phi"'),
        ({"phi": 1}, "phi cannot start at 1"),
        ({"phi": [0.5, 0.6]}, "needs one number"),
        ({"phi": "high"}, "needs a number"),
        ([0.5, 0.5], "start is a table"),
    ],
)
def test_bad_starts_are_refused_before_the_fit(birds, start, message):
    with pytest.raises(mr.MrlikError, match=message):
        mr.CJS(start=start).design(birds)


@pytest.mark.parametrize(("criterion", "chat"), [("BIC", 1), ("AIC", 1), ("qbic", 2)])
def test_another_criterion_ranks_weighs_and_averages(gulls, criterion, chat, tmp_path):
    models = gulls.with_criterion(criterion).with_chat(chat).with_ci("wald")
    penalty = 2 if criterion == "AIC" else np.log(gulls.best.n_eff)
    scores = np.array([fit.neg2loglik / chat + penalty * fit.npar for fit in models])
    weights = np.exp(-(scores - scores.min()) / 2) / np.exp(-(scores - scores.min()) / 2).sum()
    table = models.table.sort_index()
    assert table[criterion.lower().lstrip("q")].tolist() == pytest.approx(scores)
    assert table.weight.tolist() == pytest.approx(weights)
    assert table.aicc.tolist() == [fit.aicc for fit in models]
    assert models.best is models[int(scores.argmin())]
    of_new = [fit.predict("phi", new=1).estimate[0] for fit in models]
    assert models.average("phi", new=1).estimate[0] == pytest.approx(weights @ of_new)
    assert criterion.upper() in repr(models)
    models.save(tmp_path / "models.json")
    pd.testing.assert_frame_equal(mr.load(tmp_path / "models.json").table, models.table)


def test_the_command_takes_a_criterion(command):
    document = json.loads(
        command("fit", ROOT / "model_specs/gull.toml", "--criterion", "BIC", "--json").stdout
    )
    lowest = min(model["bic"] for model in document["models"])
    assert [model["delta"] for model in document["models"]] == [
        own["bic"] - lowest for own in document["models"]
    ]
    assert command("fit", ROOT / "model_specs/gull.toml", "--criterion", "DIC").returncode == 2


def test_a_parameter_count_may_be_a_fraction(gulls, tmp_path):
    fit = gulls[3].with_npar(6.5)
    assert fit.aicc == pytest.approx(fit.neg2loglik + 13 + 13 * 7.5 / (fit.n_eff - 7.5))
    models = mr.compare([gulls[0], fit])
    models.save(tmp_path / "models.json")
    assert mr.load(tmp_path / "models.json").table.sort_index().npar.tolist() == [2, 6.5]
    assert models.lr_test(0, 1).df == 4.5
    assert "6.5 parameters" in repr(fit)
    assert gulls.table.npar.dtype == int


def test_each_history_has_its_probability():
    frame = pd.DataFrame({"ch": ["1.1", "110", "100", "011", "110", "101"], "freq": [4, -2, 30, 9, 11, 5]})
    fit = mr.CJS().fit(mr.read(frame, intervals=[1, 2]))
    phi, p = fit.with_ci("wald").real.estimate
    never_again = 1 - phi**2 * p
    expected = [phi**3 * p, phi * p, 1 - phi + phi * (1 - p) * never_again, phi**2 * p, phi * p * never_again]
    table = fit.probabilities()
    assert table.probability[:5].tolist() == pytest.approx(expected)
    assert -2 * table.freq.abs() @ table.log_probability == pytest.approx(fit.neg2loglik)


def test_recovery_takes_its_form_from_its_parameters():
    assert (mr.Recovery(f="~ time").form, mr.Recovery(r="~ time").form, mr.Recovery().form) == (
        "brownie",
        "seber",
        "seber",
    )
    assert mr.Recovery(f="~ time") == mr.Recovery(f="~ time", form="brownie")
    with pytest.raises(mr.MrlikError, match="only one of r"):
        mr.Recovery(f="~ 1", r="~ 1")


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: mr.CJS(phi="~ as.factor(site)"), r"write C\(x\)"),
        (lambda: mr.CJS(phi="~ as.numeric(time)"), "write Time"),
        (lambda: mr.CJS(phi="~ poly(mass, 2)"), r"x \+ I\(x\^2\)"),
        (lambda: mr.CJS(phi="~ ifelse(Age < 1, 1, 0)"), "named variable"),
        (lambda: mr.CJS(p={"fixed": {"time %in% c(2, 3)": 0}}), r"time in \[2, 3\]"),
        (lambda: mr.CJS(Phi="~ 1"), 'Did you mean "phi"'),
        (lambda: mr.Robust(GammaDoublePrime="~ 1"), 'Did you mean "gamma_pp"'),
        (
            lambda: mr.Multistate(S="~ stratum").design(mr.plan({"A": [1, 0], "B": [1, 0]}, by="state")),
            'mean "state"',
        ),
    ],
)
def test_habits_of_r_get_mrliks_spelling(declare, message):
    with pytest.raises(mr.MrlikError, match=message):
        declare()


COLLARS = pd.DataFrame(
    {
        "ch": ["101010", "101011", "110000", "001010", "001100", "100011", "101100", "001011", "000010"],
        "stage": ["young"] * 5 + ["adult"] * 4,
        "freq": [9, 2, 7, 6, 4, 1, 2, 3, 12],
    }
)


def test_known_fates_can_vary_with_age():
    """The young lived through 17 of their 28 first intervals. All others lived through 44 of 52."""
    stage = {"first": "Age < 1", "later": True}
    data = mr.read(COLLARS, age={"stage": {"young": 0, "adult": 1}}, variables={"year": stage})
    fit = mr.KnownFate(S="~ year").fit(data).with_ci("wald")
    first, later = fit.predict("S", year=list(stage)).estimate
    assert (first, later) == pytest.approx((17 / 28, 44 / 52))
    whole = fit.derived.query("name == 'survival'").set_index("age_at_marking").estimate
    assert whole.to_dict() == pytest.approx({0: first * later**2, 1: later**3})
    models = mr.compare([fit, mr.KnownFate(S="~ time"), mr.KnownFate(S="~ new")], data).with_ci("wald")
    values = [own.predict("S", year="first", time=2).estimate[0] for own in models]
    average = models.average("S", year="first", time=2).estimate
    assert average.tolist() == pytest.approx([models.table.sort_index().weight @ values])
    assert fit.simulate(seed=1).n_animals == data.n_animals
    with pytest.raises(mr.MrlikError, match="has no cohorts"):
        deck_text(fit.design)


def test_known_fates_keep_one_row_and_a_column_called_age():
    data = mr.read(COLLARS.rename(columns={"stage": "age"}))
    assert mr.KnownFate(S="~ time").design(data).pims == {"S": [[1, 2, 3]]}
    assert mr.KnownFate(S="~ age").design(data).beta_names == ["S:Intercept", "S:age[young]"]
    assert "does not change with time" in mr.KnownFate(S="~ Age").design(data).notes[0]
