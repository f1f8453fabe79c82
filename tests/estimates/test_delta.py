"""Functions and covariances of real, derived, predicted and averaged quantities."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import mrlik as mr
from tests.faults.studies import FILES, read_counts, read_seen

FIGURES = ["estimate", "se", "lcl", "ucl"]


def figures(table):
    return table[FIGURES].to_numpy()


@pytest.fixture(scope="module")
def by_sex(birds):
    return mr.compare(mr.CJS.grid(phi=["~ mass", "~ sex + mass", "~ sex"]), birds).with_chat(1.3)


@pytest.mark.parametrize(("method", "scale"), [("auto", "identity"), ("auto", "logit"), ("wald", "logit")])
def test_a_cumulative_survival_stays_within_its_range(method, scale):
    fit = mr.CJS(phi="~ time", p="~ time").fit(mr.read(FILES / "smolts.csv")).with_ci(method)
    row = fit.delta(lambda x: x["phi"][0] * x["phi"][1], scale=scale).iloc[0]
    assert 0 < row.lcl < row.estimate < row.ucl <= 1
    assert fit.with_ci("wald").delta(lambda x: x["phi"][0] * x["phi"][1]).ucl[0] > 1


def test_each_result_has_its_own_scale(birds):
    fit = mr.CJS().fit(birds).with_ci("wald")
    table = fit.delta(lambda x: {"phi": x["phi"], "beta": x["beta"]}, scale={"phi": "logit"})
    assert figures(table) == pytest.approx(np.vstack([figures(fit.real)[:1], figures(fit.beta)]))
    with pytest.raises(mr.MrlikError, match='unknown result "fi"'):
        fit.delta(lambda x: {"phi": x["phi"]}, scale={"fi": "logit"})
    with pytest.raises(mr.MrlikError, match="logit"):
        fit.delta(lambda x: x["phi"], scale="logistic")


def test_a_function_of_derived_quantities_equals_that_of_their_parameters():
    fit = mr.POPAN(pent="~ time").fit(mr.read(FILES / "fish.csv", groups=["reach"])).with_ci("profile")
    derived = fit.delta(lambda x: {"births": x["B"].sum(), "first": x["derived N"][0]})
    direct = fit.delta(
        lambda x: {"births": x["N"].sum() * x["pent"].sum(), "first": x["N"][0] * (1 - x["pent"].sum())}
    )
    assert figures(derived) == pytest.approx(figures(direct), rel=2e-3)
    se = fit.derived.query("name == 'B'").se
    assert np.sqrt(np.diag(fit.covariance_of("B"))) == pytest.approx(se.to_numpy(), nan_ok=True)


@pytest.mark.parametrize("chat", [1, 2])
def test_abundance_summed_over_groups_is_the_total(five_years, chat):
    fit = mr.Closed(p="~ time").fit(five_years).with_chat(chat).with_ci("profile")
    total = fit.derived.query("name == 'N_total'")
    assert figures(fit.delta(lambda x: x["N"].sum())) == pytest.approx(figures(total), rel=1e-3)
    assert fit.covariance_of("N").to_numpy().sum() == pytest.approx(total.se.item() ** 2)
    with pytest.raises(mr.MrlikError, match="same counts"):
        fit.delta(lambda x: x["N"][0] / x["N_total"])


@pytest.mark.slow
def test_the_covariance_of_jolly_seber_numbers_is_that_of_their_errors():
    rng, errors, covariances = np.random.default_rng(0), [], []
    occasion = np.arange(7)
    for _ in range(600):
        first = rng.integers(-3, 7, 3000).clip(0)[:, None]
        alive = (occasion >= first) & (occasion < first + rng.geometric(0.15, first.shape))
        seen = alive & (rng.random(alive.shape) < 0.25)
        marked, born = alive & (seen.cumsum(axis=1) > seen), alive & (occasion == first)
        fit = mr.CJS(abundance=True).fit(read_seen(seen)).with_ci("wald")
        truth = np.append(marked.sum(axis=0)[1:], born.sum(axis=0)[2:])
        errors.append(fit.derived.query("name != 'N'").estimate.to_numpy() - truth)
        if len(covariances) < 20:
            covariances.append(fit.covariance_of(lambda x: {"M": x["M"], "B": x["B"]}).to_numpy())
    stated, seen = np.mean(covariances, axis=0), np.cov(np.transpose(errors))
    scale, is_known = np.sqrt(np.outer(np.diag(seen), np.diag(seen))), ~np.isnan(stated)
    assert is_known.sum() == 6 * 6 + 5 * 5
    assert np.abs((stated - seen) / scale)[is_known].max() < 0.17  # 3 Monte Carlo SEs of a variance


def test_a_function_of_predictions(by_sex):
    fit = by_sex["phi(sex + mass)"].with_ci("wald")
    at = {"sex": "F", "mass": [18, 23]}
    assert figures(fit.delta("phi", at=at, scale="logit")) == pytest.approx(figures(fit.predict("phi", **at)))
    odds_ratio = fit.delta(
        lambda x: x["phi"][1] / (1 - x["phi"][1]) * (1 - x["phi"][0]) / x["phi"][0], at=pd.DataFrame(at)
    )
    slope = fit.beta.set_index("name").loc["phi:mass"]
    assert odds_ratio.estimate[0] == pytest.approx(np.exp(5 * slope.estimate))
    assert odds_ratio.se[0] == pytest.approx(5 * slope.se * odds_ratio.estimate[0])


def test_a_function_of_averages_has_the_unconditional_variance(by_sex):
    weights = by_sex.table.sort_index().weight.to_numpy()
    own = pd.concat([fit.delta(lambda x: x["phi"][0] - x["phi"][-1]) for fit in by_sex]).fillna(0)
    mean = weights @ own.estimate
    row = by_sex.delta(lambda x: x["phi"][0] - x["phi"][1]).iloc[0]
    assert row.estimate == pytest.approx(mean)
    assert row.se**2 == pytest.approx(weights @ (own.se**2 + (own.estimate - mean) ** 2))
    average = by_sex.average("phi")
    assert np.diag(by_sex.covariance_of("phi")) == pytest.approx(average.se**2)
    assert figures(by_sex.delta("phi", scale="logit")) == pytest.approx(figures(average), abs=2e-3)
    assert by_sex.delta(lambda x: x["phi"].prod()).estimate[0] == pytest.approx(average.estimate.prod())


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_an_average_has_the_tail_area_interval(level):
    plan = mr.plan({sex: [4000, 4000, 0] for sex in "FM"}, by="sex")
    data = mr.CJS(phi="~ sex").expected(plan, {"phi": [0.6, 0.617], "p": 0.6})
    models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ sex"]), data).with_ci(level=level)
    weights, own = models.table.sort_index().weight.to_numpy(), pd.concat([fit.real[:1] for fit in models])
    assert 0.2 < weights[0] < 0.8

    def area_below(value):
        distance = np.log(value / (1 - value) * (1 - own.estimate) / own.estimate)
        return weights @ norm.cdf(distance * own.estimate * (1 - own.estimate) / own.se)

    expected = [
        brentq(lambda x, area=area: area_below(x) - area, 0.1, 0.9)
        for area in (0.5 - level / 2, 0.5 + level / 2)
    ]
    row = models.average("phi").iloc[0]
    assert ([row.lcl, row.ucl], row.ci_method) == (pytest.approx(expected, abs=5e-5), "tail area")


def test_an_average_of_models_on_a_boundary_has_an_interval():
    data = read_counts({"111": 9, "101": 10, "110": 5, "100": 6, "011": 11, "010": 9})
    models = mr.compare(mr.CJS.grid(p=["~ 1", "~ time"]), data)
    row, own = models.average("phi").iloc[0], [fit.real.lcl[0] for fit in models]
    assert min(own) < row.lcl < max(own) and row.ucl == 1


def test_what_is_not_there_is_refused_with_what_is(by_sex):
    with pytest.raises(mr.MrlikError, match=r"not there .*phi.*p\b"):
        by_sex.delta(lambda x: x["beta"])
    with pytest.raises(mr.MrlikError, match='Did you mean "phi"'):
        by_sex.best.covariance_of("phy")
    with pytest.raises(mr.MrlikError, match="at is a DataFrame"):
        by_sex.best.delta("phi", at=20)


def test_an_average_says_when_its_precision_is_that_of_the_simpler_models():
    def averaged(second_year):
        releases = mr.plan([1000] * 12 + [0])
        data = mr.CJS(phi="~ time").expected(releases, {"phi": [0.7, second_year, *[0.7] * 10], "p": 0.6})
        return mr.compare(mr.CJS.grid(phi=["~ 1", "~ time"]), data).average("phi")

    with warnings.catch_warnings(action="error"):
        assert set(averaged(0.7).ci_method) == {"tail area, may be short"}
        assert set(averaged(0.5).ci_method) <= {"wald", "profile"}
    with pytest.warns(mr.MrlikWarning, match=r'1 of 12 rows .*"phi\(time\)"'):
        averaged(0.655)


def test_what_rests_only_on_boundaries_keeps_its_own_value_and_range():
    data = read_counts({"101010": 10, "101011": 1, "001010": 4})
    fit = mr.KnownFate(S={"formula": "~ time", "fixed": {"time == 1": 0.8}}).fit(data)
    lowest = 0.8 * 0.05 ** (1 / 15)
    for table in (fit.derived.query("name == 'survival_to'"), fit.delta("survival_to")):
        assert figures(table)[1, [0, 2, 3]] == pytest.approx([0.8, lowest, 0.8], abs=1e-3)


def test_a_function_that_falls_with_n_keeps_to_its_range():
    fit = mr.Closed().fit(read_counts({"111": 20, "110": 5, "101": 4, "011": 5, "100": 1})).with_ci("profile")
    table = fit.delta(lambda x: {"N": x["N"], "negated": -x["N"], "caught": 35 / x["N"]})
    assert [table.lcl[1], table.ucl[1]] == pytest.approx([-table.ucl[0], -35])
    assert table.ucl[2] == pytest.approx(1)


def test_a_function_with_a_least_value_inside_the_region(birds):
    fit = mr.CJS().fit(birds)
    near, profiled = fit.real.estimate[0] + fit.real.se[0], fit.with_ci("profile").real.lcl[0]
    row = fit.delta(lambda x: (x["phi"] - near) ** 2).iloc[0]
    assert [row.lcl, row.ucl] == pytest.approx([0, (profiled - near) ** 2], abs=1e-5)


@pytest.mark.parametrize("function", [lambda x: None, lambda x: {}, lambda x: x["phi"][:0], lambda x: "phi"])
def test_a_function_must_return_numbers(by_sex, function):
    with pytest.raises(mr.MrlikError, match="must return"):
        by_sex.best.delta(function)


@pytest.mark.parametrize("scale", ["identity", "log"])
def test_the_tail_area_of_an_infinite_estimate_follows_its_profile(scale):
    data = read_counts({"1000": 10, "0100": 9, "0010": 11, "0001": 10})
    models = mr.compare([mr.Closed(), mr.Closed(p="~ 1", c="~ 1", name="trap")], data)
    weights, areas = models.table.sort_index().weight.to_numpy(), np.geomspace(0.002, 0.3, 12)
    limits = [[fit.with_ci(level=1 - 2 * area).derived.lcl[0] for area in areas] for fit in models]

    def area_below(size):
        deviates = [np.interp(np.log(size), np.log(own), norm.ppf(areas), left=-9) for own in limits]
        return weights @ norm.cdf(deviates)

    with warnings.catch_warnings(action="ignore"):
        row = models.delta("N", scale=scale).iloc[0]
    assert (row.lcl, row.ucl) == (
        pytest.approx(brentq(lambda n: area_below(n) - 0.025, 41, 400), rel=0.05),
        np.inf,
    )
