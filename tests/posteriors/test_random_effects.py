"""The posterior of a model with random terms, against one that can be integrated and against fits."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special, stats

import mrlik as mr
from mrlik.posteriors.priors import Priors
from tests.mixed import studies

SURVIVORS, RELEASED = np.array([2, 9, 5, 150, 7, 1]), np.array([10, 12, 10, 300, 8, 3])
"""By site. Some say much of their effect, and some little."""


def sites():
    frame = pd.DataFrame(
        {
            "ch": np.repeat(["11", "10"], 6),
            "site": [*"abcdef"] * 2,
            "freq": [*SURVIVORS, *(RELEASED - SURVIVORS)],
        }
    )
    return mr.read(frame)


def assert_moments(row, values, weight):
    mean = (values * weight).sum()
    sd = np.sqrt(((values - mean) ** 2 * weight).sum())
    assert (row.estimate, row.se) == (pytest.approx(mean, abs=0.08 * sd), pytest.approx(sd, rel=0.06))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
@pytest.mark.parametrize(
    ("stated", "prior"),
    [
        ({}, stats.halfnorm(0, 1.75)),
        pytest.param(
            {"phi:site": dist.Uniform(0.2, 0.6)}, stats.uniform(0.2, 0.4), marks=pytest.mark.exhaustive
        ),
    ],
)
def test_a_small_study_has_its_exact_posterior(stated, prior):
    posterior = mr.CJS(phi="~ (1 | site)", p=1).sample(sites(), seed=1, priors=stated, draws=2000)
    mean, sd = np.linspace(-4, 4, 121)[:, None], np.arange(0.025, 6, 0.05)
    eta = np.linspace(-12, 12, 961)
    given_both = stats.norm.pdf(eta, mean[..., None], sd[:, None])
    of_sites = stats.binom.pmf(SURVIVORS, RELEASED, special.expit(eta)[:, None])
    by_site = given_both @ of_sites
    weight = by_site.prod(axis=-1) * stats.norm.pdf(mean, special.logit(0.6), 1.75) * prior.pdf(sd)
    weight /= weight.sum()
    assert_moments(posterior.beta.iloc[0], mean, weight)
    assert_moments(posterior.sd.iloc[0], sd, weight)
    assert_moments(posterior.predict("phi", typical=True).iloc[0], special.expit(mean), weight)
    of_first = np.tensordot(np.nan_to_num(weight / by_site[..., 0]), given_both) * of_sites[:, 0]
    assert_moments(posterior.real.iloc[0], special.expit(eta), of_first)
    assert posterior.effects.site.tolist() == [*"abcdef"]
    assert posterior.priors.name.tolist() == ["phi:Intercept", "phi:site"]
    assert "Standard deviations of the random effects" in repr(posterior)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "model",
    [
        mr.CJS(phi="~ s(mass, k=6) + (1 | time) + (1 | site)", p="~ sex"),
        mr.CJS(phi="~ mass + (1 | site)", p="~ sex + (1 | animal)", nodes=21),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
def test_groups_unequal_intervals_losses_dots_and_a_covariate(model):
    fit = model.fit(studies.data()).with_ci("wald")
    posterior = model.sample(studies.data(), seed=1, chains=2, draws=400, warmup=200)
    at = {"mass": [-1, 1], "site": "b"}
    for found, expected in [
        (posterior.real, fit.real),
        (posterior.effects, fit.effects),
        (posterior.predict("phi", **at), fit.predict("phi", **at)),
    ]:
        labels = expected.loc[:, :"estimate"].columns[:-1]
        pd.testing.assert_frame_equal(found[labels], expected[labels])
        assert (abs(found.estimate - expected.estimate) < 0.6 * found.se).all()
    assert posterior.sd.name.tolist() == fit.sd.name.tolist()
    assert posterior.real.rhat.max() < 1.02


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
def test_what_a_fit_leaves_out_takes_the_place_of_no_other_row():
    values = {"phi": 0.7, "p": 0.6, "pent": 0.1, "N": 400}
    data = mr.POPAN().simulate(mr.plan([0] * 5 + [1]), values, seed=1)
    model = mr.POPAN(phi="~ (1 | animal)", nodes=5)
    posterior, fit = model.sample(data, seed=1, chains=1, draws=150, warmup=150), model.fit(data)
    assert "N" not in set(posterior.derived.name)
    np.testing.assert_allclose(posterior.derived.estimate, fit.with_ci("wald").derived.estimate, rtol=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
def test_the_start_is_found_far_from_a_smooth_that_has_run_off():
    ends = [("00" * year + "10").ljust(12, "0") for year in range(6)]
    data = mr.read(pd.DataFrame({"ch": [*ends, "00" * 5 + "11"], "freq": [30] * 5 + [22, 8]}))
    posterior = mr.KnownFate(S="~ s(Time)").sample(data, seed=1, chains=1, draws=300, warmup=200)
    assert posterior.real.estimate.iloc[-1] == pytest.approx(22 / 30, abs=0.07)


def test_the_default_prior_of_a_slope_follows_its_unit():
    def scale(unit):
        data = mr.read(studies.study().assign(mass=unit * studies.study().mass))
        return Priors.of(mr.CJS(phi="~ (0 + mass | site)").design(data), None).of_sds[0].median

    assert scale(1) == pytest.approx(1000 * scale(1000))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"phi:site": dist.Normal(5, 0.1)}, "allows a negative SD"),
        ({"phi:site": dist.Uniform(-1, 1)}, "allows a negative SD"),
        ({"phi:site[a]": dist.Normal()}, "is a random effect"),
    ],
)
def test_a_bad_prior_is_refused(priors, message):
    with pytest.raises(mr.MrlikError, match=message):
        mr.CJS(phi="~ (1 | site)").sample(sites(), seed=1, priors=priors)


def test_an_sd_and_a_slope_of_the_same_name_are_told_apart():
    model, plan = mr.CJS(phi="~ Time + (1 | Time)", p=1), mr.plan([2000] * 6)
    table = Priors.of(
        model.design(plan), {"phi:Time": dist.Normal(), "sd(phi:Time)": dist.Exponential()}
    ).table
    assert table.prior.tolist()[1:] == ["Normal(loc=0, scale=1)", "Exponential(rate=1)"]
    data = model.simulate(plan, {"phi:Time": 0.5, "sd(phi:Time)": 0}, seed=1)
    assert mr.CJS(phi="~ Time", p=1).fit(data).beta.estimate[1] == pytest.approx(0.5, abs=0.05)


def test_the_log_likelihood_is_given_the_effects():
    log_likelihood = mr.CJS(phi="~ (1 | site)", p=1).log_likelihood(sites())
    beta = np.random.default_rng(0).normal(size=7)
    phi = special.expit(beta[0] + beta[1:])
    assert log_likelihood.beta_names[:2] == ["phi:Intercept", "phi:site[a]"]
    assert log_likelihood(beta) == pytest.approx(
        SURVIVORS @ np.log(phi) + (RELEASED - SURVIVORS) @ np.log1p(-phi)
    )
