"""The default priors are weak in any units, and stated ones are checked."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import expit, logit

import mrlik as mr
from mrlik.posteriors.priors import Priors


def covariance_of_predictors(model, data, masses):
    """Under the priors, between all the linear predictors of animals of some masses."""
    design = model.design(data)
    priors = Priors.of(design, None)
    rows = np.vstack([design.matrix_at({"mass": mass}) for mass in masses]) @ priors.to_beta
    return rows @ priors.centre, (rows * priors.spread**2) @ rows.T


@pytest.mark.parametrize(
    "formula", ["~ mass", "~ sex * mass", "~ 0 + sex + mass", "~ time + mass + I(mass^2)"]
)
def test_the_unit_and_origin_of_a_covariate_change_nothing(birds, formula):
    frame, masses = birds.to_frame(), np.array([17.0, 20.0, 24.0])
    changed = mr.read(frame.assign(mass=1000 * frame.mass + 50_000), groups=["sex"])
    before = covariance_of_predictors(mr.CJS(phi=formula), birds, masses)
    after = covariance_of_predictors(mr.CJS(phi=formula), changed, 1000 * masses + 50_000)
    for one, other in zip(before, after, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-6)


def test_the_table_says_what_each_prior_applies_to(birds):
    frame = birds.to_frame()
    mean, sd = (
        np.average(frame.mass, weights=frame.freq),
        np.sqrt(np.cov(frame.mass, fweights=frame.freq, ddof=0)),
    )
    table = Priors.of(mr.CJS(phi="~ mass").design(birds), {"p:Intercept": dist.Uniform(-1, 2)}).table
    assert table.to_numpy().tolist() == [
        ["phi:Intercept", "Normal(0.4055, 1.75)", "default", f"phi:Intercept + {mean:.4g} phi:mass"],
        ["phi:mass", f"Normal(0, {0.6 * 1.75 / sd:.3g})", "default", "phi:mass"],
        ["p:Intercept", "Uniform(low=-1, high=2)", "stated", "p:Intercept"],
    ]


def test_a_stated_prior_applies_to_the_beta_itself(birds):
    priors = Priors.of(mr.CJS(phi="~ mass").design(birds), {"phi:Intercept": dist.Normal(0, 10)})
    assert priors.table.applies_to[0] == "phi:Intercept"


@pytest.mark.parametrize("link", ["logit", "sin", "loglog", "cloglog", "identity", "log"])
@pytest.mark.parametrize("gap", [1, 365])
def test_survival_over_an_interval_is_spread_widely_under_every_link_and_unit_of_time(link, gap):
    design = mr.CJS(link=link).design(mr.plan([10, 10, 0], intervals=[gap, gap]))
    priors = Priors.of(design, None)
    betas = np.random.default_rng(0).normal(priors.centre, priors.spread, (4000, 2))
    survival = design.reals(design.matrix_at({}) @ betas.T)[0] ** gap
    quarters = np.histogram(survival, np.linspace(0, 1, 5))[0]
    assert (quarters / quarters.sum() > 0.05).all()


def test_an_abundance_is_centred_by_the_catch():
    data = mr.read(pd.DataFrame({"ch": ["101", "010", "110"], "freq": [4000, 5000, 1000]}))
    priors = Priors.of(mr.Closed(likelihood="full").design(data), None)
    assert (np.exp(priors.centre[-1]), priors.spread[-1]) == pytest.approx((5000, 3))


def test_a_covariate_that_repeats_a_factor_still_has_a_proper_prior(birds):
    priors = Priors.of(mr.CJS(phi="~ time + rain").design(birds), None)
    assert np.isfinite(priors.to_beta).all() and (priors.spread < 2).all()
    assert expit(priors.centre[0]) == pytest.approx(0.6) and priors.centre[-1] == pytest.approx(logit(0.4))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"phi:intercept": dist.Normal()}, 'unknown beta "phi:intercept". Did you mean "phi:Intercept"'),
        ([dist.Normal()], "priors is a dict"),
        ({"p:Intercept": (0, 1)}, 'the prior of "p:Intercept": a prior is a NumPyro distribution'),
        ({"p:Intercept": dist.Normal}, "a prior is a NumPyro distribution"),
        ({"p:Intercept": dist.Normal(np.zeros(2))}, r"has the shape \(2,\)"),
        ({"p:Intercept": dist.Poisson(2.0)}, "is discrete"),
        ({"p:Intercept": dist.ImproperUniform(dist.constraints.real, (), ())}, "Give a proper prior"),
        ({"p:Intercept": dist.Delta(1.0)}, "has no density"),
        ({"p:Intercept": dist.Normal(0, -1, validate_args=False)}, "has no density"),
    ],
)
def test_a_bad_prior_is_refused(birds, priors, message):
    with pytest.raises(mr.MrlikError, match=message):
        mr.CJS().sample(birds, seed=1, priors=priors)
