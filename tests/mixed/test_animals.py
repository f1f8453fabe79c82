"""Heterogeneity among individuals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mrlik as mr
from mrlik.decks.write import deck_text
from mrlik.engine.filters import filters
from tests.families.evaluate import Evaluated, cells_of, saturated_formulas
from tests.families.examples import EXAMPLES, family_of
from tests.mixed import studies
from tests.mixed.studies import numerical_gradient, numerical_hessian

Z = np.linspace(-8, 8, 81)
WEIGHTS = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()
"""A plain grid, and not the quadrature that is being tested."""
SAMPLES = 6


@pytest.mark.slow
def test_cjs_with_groups_unequal_intervals_losses_dots_and_a_covariate():
    study = studies.study()
    fit = mr.CJS(phi="~ mass", p="~ 1", sd_p="~ sex").fit(studies.data()).with_ci("wald")

    def neg2loglik(beta):
        sd = np.exp(beta[3] + beta[4] * (study.sex == "M").to_numpy())
        phi, p = expit(beta[0] + beta[1] * study.mass.to_numpy()), expit(beta[2] + Z[:, None] * sd)
        return -2 * np.log(WEIGHTS @ studies.chances(phi[:, None], p[..., None])).sum()

    beta = fit.beta.estimate.to_numpy()
    assert fit.neg2loglik == pytest.approx(neg2loglik(beta), abs=1e-6)
    assert np.abs(numerical_gradient(neg2loglik, beta)).max() < 1e-3
    np.testing.assert_allclose(
        fit.covariance, 2 * np.linalg.inv(numerical_hessian(neg2loglik, beta)), atol=1e-5
    )
    assert fit.sd[["name", "sex"]].to_numpy().tolist() == [["p:animal", "F"], ["p:animal", "M"]]
    assert fit.n_eff == sum(history.count("1") for history in study.ch)


@pytest.fixture(scope="module")
def closed():
    rng = np.random.default_rng(1)
    caught = rng.random((2000, SAMPLES)) < expit(rng.normal(-0.7, 1.2, (2000, 1)))
    histories = ["".join(map(str, row)) for row in caught[caught.any(axis=1)] * 1]
    return mr.Closed(p="~ 1 + (1 | animal)").fit(mr.read(pd.DataFrame({"ch": histories})))


def test_huggins_likelihood_is_a_ratio_of_means_and_so_is_n(closed):
    mean, log_sd = closed.beta.estimate
    p, times = expit(mean + np.exp(log_sd) * Z)[:, None], (closed.data.events > 0).sum(axis=1)
    caught = 1 - WEIGHTS @ (1 - p[:, 0]) ** SAMPLES
    chances = WEIGHTS @ (p**times * (1 - p) ** (SAMPLES - times)) / caught
    number = closed.derived.set_index("name").loc["N"]
    assert closed.neg2loglik == pytest.approx(-2 * np.log(chances) @ closed.data.freq, abs=1e-6)
    np.testing.assert_allclose(closed.probabilities().probability, chances, rtol=1e-8)
    assert number.estimate == pytest.approx(closed.data.n_animals / caught)
    assert number.lcl < 2000 < number.ucl
    assert (closed.npar, closed.warnings, closed.sd.name.tolist()) == (2, [], ["p:animal"])


def test_simulated_and_expected_data_are_those_of_the_likelihood(closed):
    plan = mr.plan([40_000] + [0] * (SAMPLES - 1))
    values = {"p": 0.3, "p:animal": 1.5}
    expected, drawn = closed.model.expected(plan, values), closed.model.simulate(plan, values, seed=1)
    by_times = stats.binom.pmf(np.arange(1, SAMPLES + 1), SAMPLES, expit(np.log(3 / 7) + 1.5 * Z)[:, None])
    shares = WEIGHTS @ by_times / (WEIGHTS @ by_times).sum()
    counts = [np.bincount((own.events > 0).sum(axis=1), own.freq)[1:] for own in (expected, drawn)]
    np.testing.assert_allclose(counts[0], 40_000 * shares, rtol=1e-6)
    assert stats.chisquare(counts[1], 40_000 * shares).pvalue > 0.01
    assert closed.pearson().p > 0.01


@pytest.mark.slow
def test_too_few_nodes_are_reported(closed):
    models = mr.compare([mr.Closed(p="~ (1 | animal)", nodes=4), closed], closed.data)
    assert "4 nodes are too few" in models[0].warnings[0]
    assert "nodes = 9" in repr(models)


def test_a_deck_and_a_saved_file_keep_the_model(closed, tmp_path):
    (tmp_path / "deck.inp").write_text(text := deck_text(closed.design))
    assert "etype=HugginsRE Nodes=101" in text
    assert mr.load_spec(tmp_path / "deck.inp").run().best.neg2loglik == pytest.approx(closed.neg2loglik)
    closed.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(mr.load(tmp_path / "fit.json").sd, closed.sd)


def test_the_likelihood_ratio_allows_for_the_boundary(closed):
    test = mr.compare([mr.Closed(), closed], closed.data).lr_test(0, 1)
    assert (test.df, test.p) == (1, pytest.approx(stats.chi2.sf(test.stat, 1) / 2, rel=1e-9, abs=0))


def test_an_sd_fixed_at_zero_is_no_effect(closed):
    assert mr.Closed(sd_p=0).fit(closed.data).neg2loglik == pytest.approx(
        mr.Closed().fit(closed.data).neg2loglik
    )


def test_c_shares_the_effect_of_p_unless_it_has_a_formula(closed):
    def shifted(**declared):
        return [effect.shifted for effect in mr.Closed(**declared).design(closed.data).animal_effects]

    assert shifted(p="~ c + (1 | animal)") == [("p", "c")]
    assert shifted(p="~ (1 | animal)", c="~ 1") == [("p",)]
    assert shifted(p="~ (1 | animal)", c="~ (1 | animal)") == [("p",), ("c",)]


@pytest.mark.slow
def test_a_total_that_takes_animals_to_be_alike_is_left_out():
    fit = mr.CJS(p="~ (1 | animal)", abundance=True).fit(studies.birds()).with_ci("wald")
    assert "N" not in fit.derived.name.tolist()
    assert any("cannot be derived" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_the_median_animal_does_not_pass_for_the_population():
    rng = np.random.default_rng(2)
    lived = (rng.random((600, SAMPLES)) < expit(rng.normal(1, 1.2, (600, 1)))).cumprod(axis=1).sum(axis=1)
    data = mr.read(
        pd.DataFrame({"ch": [("10" * own + "11" + "00" * SAMPLES)[: 2 * SAMPLES] for own in lived]})
    )
    models = mr.compare(mr.KnownFate.grid(S=["~ Time", "~ (1 | animal)"]), data).with_ci("wald")
    assert ("survival" in set(models[0].derived.name), len(models[1].derived)) == (True, 0)
    for call in (
        lambda: models[1].predict("survival"),
        lambda: models[1].covariance_of("survival"),
        lambda: models[1].delta(lambda x: x["survival"]),
        lambda: models.average("survival"),
        lambda: mr.plot.estimates(models[1], "survival"),
    ):
        with pytest.raises(mr.MrlikError, match="take all animals to be alike"):
            call()
    with pytest.warns(mr.MrlikWarning, match="median animal"):
        models.average("S")


def test_the_values_that_a_simulation_lacks_are_named(closed):
    with pytest.raises(mr.MrlikError, match=r"needed for: sd_p\.$"):
        closed.model.simulate(closed.data, {"p": 0.3}, seed=1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", EXAMPLES)
def test_in_every_family_the_histories_sum_to_one_and_match_the_filter(name):
    example = EXAMPLES[name]
    options = next(iter(example.settings.values()))
    first, *_, last = [*(own.name for own in cells_of(name, options) if not own.same_as)] * 2
    formulas = saturated_formulas(name, options)
    formulas |= {own: f"{formulas[own]} + (1 | animal)" for own in (first, last)}
    model = family_of(name)(**options, **formulas, nodes=5)
    evaluated = Evaluated(model, example.read(example.histories()))
    beta = evaluated.random_betas(example.truth | {own.sd: 0.8 for own in evaluated.design.animal_effects})
    condition = [str(example.given(history)) for history in evaluated.design.data.histories]
    np.testing.assert_allclose(pd.Series(evaluated.chances(beta)).groupby(condition).sum(), 1, rtol=1e-10)

    histories, by_filter = evaluated.histories, np.ones(len(evaluated.histories))
    for rows, walk in filters(evaluated.space, histories, evaluated.theta(beta)):
        for step, events in enumerate(walk.histories.events.T):
            chances = walk.chances(step)
            by_filter[rows] *= np.where(chances.any(axis=0), chances[events, np.arange(len(rows))], 1)
            walk.observe(events)
    np.testing.assert_allclose(by_filter, evaluated.chances(beta), rtol=1e-8, atol=1e-14)
