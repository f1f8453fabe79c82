"""Random terms near a boundary, on few animals, and with covariates that suit them badly."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats
from scipy.special import expit, logit

import mrlik as mr
from mrlik.engine.bordered import Factored, Pattern
from mrlik.engine.determinant import determinant
from mrlik.engine.laplace import Laplace
from tests.mixed import studies
from tests.mixed.studies import numerical_gradient

YEARS = 8


def recaptures(seed, released, mean, sd, p):
    rng = np.random.default_rng(seed)
    since = np.arange(YEARS + 1) - np.repeat(np.arange(YEARS), released)[:, None]
    lives = rng.random(since.shape) < expit(mean + sd * rng.normal(size=YEARS + 1))
    alive = np.cumprod(lives | (since <= 0), axis=1) * (since > 0)
    events = (since == 0) | (rng.random(since.shape) < alive * p)
    return mr.read(pd.DataFrame({"ch": ["".join(map(str, row)) for row in events * 1]}))


def test_the_determinant_is_exact_until_it_nears_0_and_then_stays_bounded():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]

    def at(least):
        matrix = (axes * [least, 1, 7]) @ axes.T
        return determinant(Factored(Pattern(np.arange(9), np.zeros(3, int)), (matrix - np.eye(3)).ravel(), 1))

    assert (at(0.51).log, at(0.51).is_replaced) == (pytest.approx(np.log(0.51 * 7)), False)
    assert at(1e-9).log == pytest.approx(np.log(7), abs=1e-6)
    for least in (0.1, 0.45, 0.7):
        along = np.outer(axes[:, 0], axes[:, 0]).ravel()
        slope = sum(times * part @ along for times, part in at(least).slope_parts)
        assert slope == pytest.approx((at(least + 1e-6).log - at(least - 1e-6).log) / 2e-6, abs=1e-6)


def test_a_shoulder_makes_no_false_peak_in_the_profile_of_an_sd():
    fit = mr.CJS(phi="~ (1 | time)", p="~ (1 | time)").fit(mr.datasets.load("gull"))
    knots = fit.record.integration._profiles(1.0)[0].knots
    assert (np.diff([knot.marginal for knot in knots]) < 0).all()

    laplace = Laplace(fit.record.likelihood)
    point = laplace.at(np.array([-4.6, 2.15, 3.2, 0.01]))
    assert point.is_on_a_shoulder
    slopes = numerical_gradient(lambda outer: laplace.at(outer, point).objective, point.outer, 1e-6)
    np.testing.assert_allclose(point.gradient, slopes, atol=0.003)


def sparse_sites(seed, sites, each):
    """Survival varies greatly by site, so an effect of the site on p can have two modes."""
    rng, size = np.random.default_rng(seed), sites * each
    site, since = np.arange(size) // each, np.arange(6) - rng.integers(5, size=(size, 1))
    lives = rng.random(since.shape) < expit(rng.normal(0.5, 2.5, sites))[site, None]
    alive = np.cumprod(lives | (since <= 0), axis=1) * (since > 0)
    events = (since == 0) | (rng.random(since.shape) < alive * 0.88)
    columns = {"ch": ["".join(map(str, row)) for row in events * 1], "site": [f"s{own}" for own in site]}
    return mr.read(pd.DataFrame(columns))


@pytest.mark.slow
def test_a_climb_that_stops_on_a_shoulder_is_followed_by_others():
    model, data = mr.CJS(p="~ (1 | site)"), sparse_sites(0, 60, 4)
    one, usual, many = (model.fit(data, starts=starts).with_ci("wald") for starts in (1, None, 6))
    assert "far from a normal curve" in one.warnings[0]
    assert usual.neg2loglik < one.neg2loglik - 10
    assert usual.neg2loglik == pytest.approx(many.neg2loglik, abs=1e-4)
    assert "several optima" in usual.warnings[0]
    assert not any("far from a normal curve" in warning for warning in usual.warnings)


def test_an_estimate_on_a_boundary_has_the_interval_of_a_zero_count():
    data = recaptures(1, 25, 1, 0.7, p=1)
    fits = [mr.CJS(phi=formula).fit(data) for formula in ("~ time", "~ (1 | time)", "~ 1")]
    free, row, constant = (fit.real.iloc[-1] for fit in fits)
    assert (row.status, row.ci_method, row.ucl) == ("boundary", "zero count", 1)
    assert free.lcl < row.lcl < constant.lcl < free.lcl + 0.003
    assert np.diff([fit.profile().query("parameter == 'p'").lcl.item() for fit in fits]).min() > 0


def test_near_a_boundary_the_limits_are_those_of_the_marginal_profile():
    fit = mr.CJS(phi="~ (1 | time)").fit(recaptures(2, 25, 1, 0.7, p=0.985))
    row, space, laplace = fit.real.iloc[-1], fit.record.space, Laplace(fit.record.likelihood)
    assert (row.status, row.ci_method) == ("ok", "profile")
    sd = fit.sd.estimate * space.units

    def rise(p):
        def neg2loglik(mean):
            fixed = space.to_theta[:2, ~fit.design.is_effect] @ [mean, logit(p)]
            return 2 * laplace.at(np.append(fixed, sd)).objective

        return optimize.minimize_scalar(neg2loglik, bounds=(0, 3)).fun - fit.neg2loglik

    assert [rise(row.lcl), rise(row.ucl)] == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, abs=0.1)


@pytest.mark.slow
def test_years_without_deaths_have_about_the_limits_of_their_own_binomials():
    deaths, size = [0, 1, 0], 30
    histories = [
        "00" * year + ("11" if animal < dead else "10") + "00" * (len(deaths) - year - 1)
        for year, dead in enumerate(deaths)
        for animal in range(size)
    ]
    fit = mr.KnownFate(S="~ (1 | time)").fit(mr.read(pd.DataFrame({"ch": histories})))
    narrow, wide = (fit.with_ci(level=level).real for level in (0.8, 0.95))
    assert ((wide.lcl < narrow.lcl) & (narrow.lcl < narrow.estimate)).all()
    assert wide.lcl[0] == pytest.approx(np.exp(-stats.chi2.ppf(0.95, 1) / 2 / size), abs=0.01)
    assert wide.lcl[1] == pytest.approx(0.861, abs=0.01)  # the profile limit of 29 in 30


def test_huggins_n_reaches_down_to_the_number_caught():
    rng = np.random.default_rng(1)
    caught = rng.random((40, 6)) < expit(0.4 + 0.6 * rng.normal(size=6))
    data = mr.read(pd.DataFrame({"ch": ["".join(map(str, row)) for row in caught[caught.any(axis=1)] * 1]}))
    random, fixed = (mr.Closed(p=own).fit(data).derived.iloc[0] for own in ("~ (1 | time)", "~ time"))
    assert (random.lcl, random.ucl) == (data.n_animals, pytest.approx(fixed.ucl, abs=0.3))


@pytest.mark.exhaustive
def test_the_sd_of_the_animal_may_be_0_beside_a_random_year():
    fit = mr.CJS(phi="~ (1 | time)", p="~ (1 | animal)", nodes=9).fit(studies.birds())
    assert fit.sd.set_index("name").loc["p:animal", ["lcl", "ci_method"]].tolist() == [0, "profile"]


@pytest.mark.slow
def test_a_smooth_with_an_outlier_reaches_the_better_optimum_and_warns():
    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, 900)
    lived = rng.random((len(x), YEARS)) < expit(1.3 + np.sin(1.6 * x))[:, None]
    histories = [("10" * int(own.sum()) + "11" + "00" * YEARS)[: 2 * YEARS] for own in lived.cumprod(axis=1)]
    data = mr.read(pd.DataFrame({"ch": histories, "x": np.append(60, x[1:])}))
    fit = mr.KnownFate(S="~ s(x)").fit(data)
    assert fit.neg2loglik < mr.KnownFate(S="~ s(x)").fit(data, starts=1).neg2loglik - 50
    assert any("can hardly bend" in warning for warning in fit.warnings)
    assert fit.sd.lcl[0] < fit.sd.estimate[0] < fit.sd.ucl[0] < np.inf
    assert mr.KnownFate(S="~ s(x)").fit(data, starts=7).optima.starts.sum() > 5


@pytest.mark.parametrize(
    ("formula", "caution"),
    [("~ (1 | mass)", "For a curve write s(mass)"), ("~ s(Time, cyclic=True)", "write cyclic=6")],
)
def test_a_term_that_is_probably_not_meant(formula, caution):
    data = mr.read(studies.study().assign(mass=studies.study().mass.round(1)).query("abs(mass) < 1"))
    (term,) = mr.CJS(p=formula).design(data).random_terms
    assert caution in term.cautions[0]


def test_a_smooth_trend_beside_random_years_is_drawn_as_a_curve():
    fit = mr.CJS(phi="~ s(Time, k=5) + (1 | time)").fit(studies.birds()).with_ci("wald")
    ax = mr.plot.response(fit, "phi", "Time", ax=Figure().subplots())
    typical = fit.predict("phi", typical=True).estimate
    assert len(ax.lines[0].get_xdata()) > len(typical)
    assert ax.lines[0].get_ydata()[[0, -1]] == pytest.approx(typical.iloc[[0, -1]], abs=1e-6)
    assert ax.get_ylabel() == "phi, typical time (95% CI)"


def test_more_variances_do_not_stand_for_a_fixed_term():
    grid = mr.CJS.grid(phi=["~ Time", "~ (1 | time) + (1 | site)"])
    with pytest.raises(mr.MrlikError, match="fewer fixed parameters"):
        mr.compare(grid, studies.data()).lr_test(0, 1)
