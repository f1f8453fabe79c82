"""The marginal likelihood, its derivatives and its intervals, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit

import mrlik as mr
from mrlik.engine import higher_derivatives
from mrlik.engine.laplace import Laplace
from mrlik.engine.laplace_hessians import Hessians
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.starts import Start
from tests.families.evaluate import cells_of, varying_labels
from tests.families.examples import EXAMPLES, family_of
from tests.mixed import studies
from tests.mixed.studies import GAPS, SITES, numerical_gradient, numerical_hessian


def by_definition(outer):
    """Minus the log of the marginal likelihood, the effects at their mode, and their covariance there."""
    study, sds = studies.study(), np.repeat(outer[4:], [len(GAPS), len(SITES)])
    site, p = (
        pd.Categorical(study.site, SITES).codes,
        expit(outer[2] + outer[3] * (study.sex == "M").to_numpy()),
    )

    def penalised(effects):
        years, sites = np.split(effects, [len(GAPS)])
        phi = expit((outer[0] + outer[1] * study.mass.to_numpy() + sites[site])[:, None] + years)
        return -np.log(studies.chances(phi, p[:, None])).sum() + ((effects / sds) ** 2).sum() / 2

    mode = minimize(penalised, np.zeros(len(sds)), jac="3-point").x
    hessian = numerical_hessian(penalised, mode)
    return (
        penalised(mode) + np.linalg.slogdet(hessian)[1] / 2 + np.log(sds).sum(),
        mode,
        np.linalg.inv(hessian),
    )


@pytest.mark.slow
def test_crossed_effects_with_groups_unequal_intervals_losses_dots_and_a_covariate():
    fit = studies.years_and_sites().with_ci("wald")
    outer = np.append(fit.beta.estimate, fit.sd.estimate)
    value, mode, given_the_rest = by_definition(outer)
    assert fit.neg2loglik == pytest.approx(2 * value, abs=1e-4)
    np.testing.assert_allclose(fit.effects.estimate, mode, atol=1e-4)
    assert np.abs(numerical_gradient(lambda point: by_definition(point)[0], outer, 0.003)).max() < 0.02
    assert (fit.effects.se > np.sqrt(given_the_rest.diagonal())).all()
    assert (fit.npar, fit.n_beta, list(fit.covariance)) == (6, 4, fit.beta.name.tolist())


def check_derivatives(design):
    likelihood = Likelihood.of(design)
    laplace, sds = Laplace(likelihood), np.linspace(0.1, 0.3, len(design.random_terms))
    outer = np.append(Start.of(likelihood).generic, sds)
    point = laplace.at(outer)
    by_differences = numerical_gradient(lambda there: laplace.at(there).objective, outer)
    np.testing.assert_allclose(point.gradient, by_differences, rtol=1e-4, atol=2e-3)
    whole = Hessians(laplace).whole(point)
    # The determinant's part is checked by itself too, since the rest can dwarf it.
    parts = {"gradient": whole.marginal, "determinant_slopes": whole.marginal - whole.penalised}
    for slopes, hessian in parts.items():
        expected = numerical_gradient(lambda there, name=slopes: getattr(laplace.at(there), name), outer)
        np.testing.assert_allclose(hessian, expected, atol=5e-4 * np.abs(expected).max())
    np.testing.assert_allclose(
        laplace.derivatives.hessian(point.theta), likelihood.hessian(point.theta), rtol=1e-8, atol=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("p", ["~ s(Time) + (1 | site)", "~ sex + (1 | site)"])
def test_the_derivatives_are_those_of_the_value(p, monkeypatch):
    monkeypatch.setattr(higher_derivatives, "_DIRECTIONS_AT_ONCE", 4)
    model = mr.CJS(phi="~ mass + (0 + mass | site) + (1 | sex:time)", p=p)
    check_derivatives(model.design(studies.data()))


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_parameter_of_every_family_takes_a_random_effect(name):
    example = EXAMPLES[name]
    options = next(iter(example.settings.values()))
    histories = example.histories()
    histories = list(np.random.default_rng(0).choice(histories, min(len(histories), 200), replace=False))
    data = example.read(histories * 2, groups=["site"], site=np.repeat(["a", "b"], len(histories)))
    formulas = {
        own.name: f"~ (1 | {':'.join(['site', *varying_labels(own)[-1:]])})"
        for own in cells_of(name, options)
        if not own.same_as
    }
    check_derivatives(family_of(name)(**options, **formulas).design(data))


@pytest.fixture(scope="module")
def normal_sample():
    """Survival is known so well in each of 8 groups that their logits are a normal sample."""
    logits = np.random.default_rng(2).normal(0.5, 0.4, 8)
    lived = np.round(1e6 * expit(logits))
    frame = pd.DataFrame(
        {"ch": np.repeat(["11", "10"], 8), "freq": [*lived, *(1e6 - lived)], "site": [*"abcdefgh"] * 2}
    )
    return logit(lived / 1e6), mr.CJS(phi="~ (1 | site)", p=1).fit(mr.read(frame))


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_mean_of_a_normal_sample_gets_students_interval(normal_sample, level):
    logits, fit = normal_sample
    (mean,) = fit.with_ci(level=level).beta.itertuples()
    student = stats.t.interval(level, len(logits) - 1, logits.mean(), stats.sem(logits))
    assert (mean.lcl, mean.ucl) == pytest.approx(student, abs=0.003)
    assert mean.se == pytest.approx(logits.std() / np.sqrt(len(logits)), rel=0.001)


def test_the_sd_of_a_normal_sample_gets_the_interval_of_reml(normal_sample):
    logits, fit = normal_sample
    (sd,), df, reml = fit.sd.itertuples(), len(logits) - 1, logits.std(ddof=1)

    def excess(value):
        return df * (np.log((value / reml) ** 2) + (reml / value) ** 2 - 1) - stats.chi2.ppf(0.95, 1)

    assert sd.estimate == pytest.approx(logits.std(), rel=0.001)
    assert (sd.lcl, sd.ucl) == pytest.approx((brentq(excess, 0.01, reml), brentq(excess, reml, 9)), rel=0.005)
    assert (sd.ci_method, fit.edf) == ("restricted profile", pytest.approx(8, abs=0.01))


def test_a_variance_of_zero_is_a_boundary():
    frame = pd.DataFrame(
        {"ch": np.repeat(["11", "10"], 6), "freq": np.repeat([60, 40], 6), "site": [*"abcdef"] * 2}
    )
    models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ (1 | site)"], p=1), mr.read(frame))
    plain, fit = models.fits
    (sd,) = fit.sd.itertuples()
    assert (fit.converged, sd.estimate, sd.status, sd.lcl, fit.npar, fit.edf) == (
        True,
        0,
        "boundary",
        0,
        2,
        1,
    )
    assert 0.1 < sd.ucl < 0.3
    assert fit.neg2loglik == pytest.approx(plain.neg2loglik, abs=1e-8)
    assert "boundary" in fit.warnings[0]
    assert set(fit.effects.status) == {"boundary"}
    # A site could still differ from the mean.
    assert (fit.real.ucl - fit.real.lcl > 1.1 * (plain.real.ucl - plain.real.lcl)[0])[:6].all()
    assert models.lr_test(0, 1).p == 1


def test_a_slope_in_any_unit_gives_the_same_fit():
    frame = pd.read_csv(studies.HERE / "birds.csv", dtype=str)
    rain = np.random.default_rng(0).normal(size=14)
    model = mr.CJS(phi="~ s(rain) + (0 + rain | time)")
    one, other = (model.fit(mr.read(frame, time_covariates={"rain": rain * unit})) for unit in (1, 1e4))
    assert one.neg2loglik == pytest.approx(other.neg2loglik, abs=1e-5)
    np.testing.assert_allclose(
        one.sd[["estimate", "ucl"]], other.sd[["estimate", "ucl"]] * np.array([[1], [1e4]]), rtol=0.002
    )


@pytest.mark.slow
def test_a_ridge_and_a_boundary_among_the_fixed_betas_are_still_seen():
    frame = pd.read_csv(studies.HERE / "birds.csv", dtype=str)
    frame["site"] = np.random.default_rng(0).choice(list("abcdefgh"), len(frame))
    plain, fit = (
        mr.CJS(phi=f"~ time{more}", p="~ time").fit(mr.read(frame)) for more in ("", " + (1 | site)")
    )
    assert (fit.converged, fit.npar) == (True, plain.npar + 1)
    statuses = [
        own.with_ci("wald").real.groupby(["parameter", "time"]).status.agg(set) for own in (plain, fit)
    ]
    assert statuses[0].tolist() == statuses[1].tolist()
    assert {"confounded"} in statuses[1].tolist()
