"""The intervals of one fit, against likelihoods that are written out here."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import gammaln, xlogy
from scipy.stats import chi2, norm

import mrlik as mr
from mrlik.engine import extremes
from mrlik.estimates import intervals
from tests.conftest import ROOT, exhaustive, slow
from tests.families.examples import EXAMPLES, IN_PACKAGE
from tests.faults.studies import read_counts

CUTOFF = chi2.ppf(0.95, 1)
AT_ONE = {"111": 9, "101": 10, "110": 5, "100": 6, "011": 11, "010": 9}
"""More were seen again than any survival below 1 would explain."""
NEARLY_ALL = {"111": 44, "110": 5, "101": 4, "011": 5, "100": 1, "010": 1}


def limits(table):
    return table[["lcl", "ucl"]].to_numpy()


def crossings(rise, estimate, lowest, highest, cutoff=CUTOFF):
    return [
        end if rise(end) < cutoff else brentq(lambda x: rise(x) - cutoff, estimate, end)
        for end in (lowest, highest)
    ]


def least(function, low, high):
    inner = minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10}).fun
    return min(inner, function(low), function(high))


def cjs_deviance(phi, p, counts=AT_ONE):
    once = 1 - phi * p
    chances = {"111": (phi * p) ** 2, "101": phi**2 * (1 - p) * p, "110": phi * p * once, "011": phi * p}
    chances |= {"100": 1 - phi + phi * (1 - p) * once, "010": once}
    return -2 * sum(count * np.log(chances[history]) for history, count in counts.items())


@pytest.mark.parametrize("link", ["logit", "sin", slow("cloglog"), slow("identity"), slow("log")])
@pytest.mark.parametrize("chat", [1, 1.7])
def test_a_boundary_gets_its_interval_and_the_others_allow_for_it(link, chat):
    fit = mr.CJS(link=link).fit(read_counts(AT_ONE)).with_chat(chat)
    real, best = fit.with_ci("profile").real, fit.neg2loglik
    assert real.status.tolist() == ["boundary", "ok"]
    phi = crossings(
        lambda x: least(lambda p: cjs_deviance(x, p), 0.01, 0.99) - best, 1, 0.5, 1, chat * CUTOFF
    )
    p = crossings(
        lambda x: least(lambda phi: cjs_deviance(phi, x), 0.01, 1) - best,
        real.estimate[1],
        0.1,
        0.9,
        chat * CUTOFF,
    )
    assert limits(real) == pytest.approx(np.array([phi, p]), abs=5e-4)
    assert limits(fit.real) == pytest.approx(limits(real), abs=5e-4)
    assert fit.real.ucl[1] > fit.with_ci("wald").real.ucl[1] + 0.01
    assert fit.real.se.equals(fit.with_ci("wald").real.se)
    assert fit.with_ci("wald").real.ci_method.tolist() == ["", "wald"]


@pytest.mark.parametrize(("level", "chat"), [(0.95, 1), (0.8, 1), (0.99, 2)])
def test_a_count_of_zero_gets_the_exact_limit_and_other_small_counts_a_profile(level, chat):
    data = read_counts({"1010": 39, "1011": 1})
    fit = mr.KnownFate(S="~ time").fit(data).with_ci(level=level).with_chat(chat)
    assert fit.real.ci_method[0] == "zero count"
    assert limits(fit.real)[0] == pytest.approx([(1 - level) ** (chat / 40), 1], abs=2e-4)

    def rise(s):
        return 2 * (39 * np.log(39 / 40 / s) + np.log(1 / 40 / (1 - s)))

    cutoff, profiled = chat * chi2.ppf(level, 1), fit.with_ci("profile")
    expected = [[np.exp(-cutoff / 80), 1], crossings(rise, 39 / 40, 0.01, 1 - 1e-12, cutoff)]
    assert limits(profiled.real) == pytest.approx(np.array(expected), abs=2e-4)
    assert profiled.beta.ucl[0] == np.inf


def test_a_regular_fit_keeps_wald_and_never_evaluates_its_likelihood():
    data = mr.CJS().expected(mr.plan([3000, 3000, 0]), {"phi": 0.6, "p": 0.6})
    fit = mr.CJS().fit(data)
    for name in ("real", "beta"):
        assert getattr(fit, name).equals(getattr(fit.with_ci("wald"), name))
        assert getattr(fit, name).columns[-1] == "ci_method"
    assert "likelihood" not in vars(fit.record)
    beta = fit.with_ci(level=0.8).beta
    assert (beta.ucl - beta.estimate).tolist() == pytest.approx(norm.ppf(0.9) * beta.se)


def test_nothing_but_a_table_computes_an_interval():
    fit = mr.CJS().fit(read_counts(AT_ONE))
    assert fit.warnings and fit.covariance.shape == (2, 2) and repr(mr.compare([fit]))
    assert not fit.record.region.found
    assert len(fit.real) and fit.record.region.found


def test_a_derived_quantity_has_its_profile():
    alive, died = np.array([30, 29, 29]), np.array([1, 0, 3])
    fit = mr.KnownFate(S="~ time").fit(read_counts({"110000": 1, "101011": 3, "101010": 26}))

    def deviance(survival):
        return -2 * (xlogy(alive - died, survival) + xlogy(died, 1 - survival)).sum()

    def rise(product):
        """The maximum under a fixed product has a closed form in its Lagrange multiplier."""

        def survival(t):
            return 1 - died / (alive + t)

        t = brentq(lambda t: survival(t).prod() - product, -25.9, 1e6)
        return deviance(survival(t)) - deviance(1 - died / alive)

    row = fit.with_ci("profile").derived.iloc[0]
    assert [row.lcl, row.ucl] == pytest.approx(crossings(rise, row.estimate, 0.4, 0.999), abs=5e-4)


def closed_deviance(unseen, p, with_unseen):
    caught = sum(NEARLY_ALL.values())
    captures = sum(count * history.count("1") for history, count in NEARLY_ALL.items())
    of_histories = captures * np.log(p) + (3 * caught - captures) * np.log1p(-p)
    if not with_unseen:
        return -2 * (of_histories - caught * np.log1p(-((1 - p) ** 3)))
    return -2 * (
        of_histories + gammaln(caught + unseen + 1) - gammaln(unseen + 1) + 3 * unseen * np.log1p(-p)
    )


@pytest.mark.parametrize("likelihood", ["huggins", "full"])
def test_the_interval_of_n_reaches_the_catch_when_nearly_all_are_caught(likelihood):
    """Both are near the profile of the full likelihood, which Huggins' does not have."""
    row = mr.Closed(likelihood=likelihood).fit(read_counts(NEARLY_ALL)).with_ci("profile").derived.iloc[0]

    def profile(unseen):
        return least(lambda p: closed_deviance(unseen, p, True), 0.5, 0.99)

    upper = brentq(lambda unseen: profile(unseen) - profile(0) - CUTOFF, 0, 20)
    assert (row["name"], row.lcl) == ("N", 60)
    assert row.ucl - 60 == pytest.approx(upper, rel=0.003 if likelihood == "full" else 0.05)


def test_huggins_n_at_low_detection_has_the_limits_of_the_full_likelihood_in_any_unit():
    """A small group borrows its p from a large one, so nearly all its doubt is in the count."""
    counts = {"100": 4, "010": 3, "001": 4, "110": 1, "011": 1}
    rows = [(ch, times * count, g) for g, times in (("A", 1), ("B", 20)) for ch, count in counts.items()]
    data = mr.read(pd.DataFrame(rows, columns=["ch", "freq", "g"]), groups=["g"])
    huggins, full = (mr.Closed(likelihood=own).fit(data).with_ci("profile") for own in ("huggins", "full"))
    assert limits(huggins.derived)[0] == pytest.approx(limits(full.derived)[0], rel=0.02)
    density = huggins.delta(lambda x: x["N"][0] / 40)
    assert 40 * limits(density)[0] == pytest.approx(limits(huggins.derived)[0], rel=0.005)


def test_an_infinite_abundance_has_a_lower_limit():
    with np.errstate(all="ignore"):
        row = mr.Closed().fit(read_counts({"100": 12, "010": 9, "001": 11})).derived.iloc[0]
    assert (row.status, row.ucl) == ("confounded", np.inf)

    def rise(p):
        return -2 * 32 * np.log(3 * p * (1 - p) ** 2 / (1 - (1 - p) ** 3))

    p = brentq(lambda p: rise(p) - CUTOFF, 1e-6, 0.9)
    assert 0.6 < row.lcl / (32 / (1 - (1 - p) ** 3)) <= 1.01


def test_a_count_of_no_animals_is_not_given_as_certain():
    data = read_counts({"100": 5, "011": 12, "010": 14, "001": 9})
    marked = mr.CJS(abundance=True).fit(data).derived.query("name == 'M'")
    assert list(marked.estimate) == list(marked.lcl) == [0, 12]
    # None of the first five was seen again, which is likely enough even if all of them lived.
    assert 5 <= marked.ucl.iloc[0] < 6


def test_marked_animals_that_rest_on_few_recaptures_may_be_only_those_known_alive():
    counts = {"1100": 1, "1000": 9, "0101": 2, "0110": 1, "0100": 10, "0011": 2, "0010": 12, "0001": 14}
    fit = mr.CJS(abundance=True).fit(read_counts(counts))
    marked = limits(fit.derived.query("name == 'M'"))
    known_alive, marked_before = [1, 3, 4], np.array([10, 23, 37])
    assert marked[:, 0] == pytest.approx(known_alive, abs=0.3)
    # Survival may be 1, and then every marked animal is alive.
    assert marked[:, 1] == pytest.approx(marked_before, rel=0.15)
    assert limits(fit.delta("M")) == pytest.approx(marked, rel=1e-3)


def test_what_no_data_could_determine_has_no_interval(birds):
    real = mr.CJS(phi="~ time", p="~ time").fit(birds).real
    assert (real.lcl.isna() == (real.status == "confounded")).all() and real.lcl.isna().sum() == 2
    assert set(real.ci_method[real.lcl.isna()]) == {""}


def test_a_prediction_has_the_profile_of_the_same_model_centred_there(birds):
    predicted = mr.CJS(phi="~ mass").fit(birds).with_ci("profile").predict("phi", mass=27)
    beta = mr.CJS(phi="~ I(mass - 27)").fit(birds).profile(beta="phi:Intercept")
    assert limits(predicted) == pytest.approx(1 / (1 + np.exp(-limits(beta))), abs=2e-4)


def test_births_have_the_limits_of_a_constrained_fit(five_years):
    fit = mr.POPAN(pent="~ time").fit(five_years).with_ci("profile")
    record, row = fit.record, fit.derived.query("name == 'B'").iloc[1]
    labels, estimates = record.listed_derived
    births = estimates.take(np.array([row.name])).traced()
    for limit in (row.lcl, row.ucl):
        held = minimize(
            lambda theta: record.likelihood.value(theta).objective,
            record.theta,
            jac=lambda theta: record.likelihood.value(theta).gradient,
            constraints={"type": "eq", "fun": lambda theta, limit=limit: births.values(theta)[0] / limit - 1},
            tol=1e-9,
        )
        assert 2 * (held.fun + record.solution.loglik) == pytest.approx(CUTOFF, abs=0.02)
    assert len(labels) == len(fit.derived)


def small_study(name, seed):
    """With unequal intervals, and so few animals that estimates run to their boundaries."""
    example = EXAMPLES[name]
    model, plan = IN_PACKAGE[name](**example.settings[""], **example.formulas), example.plan()
    if name == "multistate":
        model = mr.Multistate(states=["A", "B"])
    names = model.design(plan).indices
    few = example.read(plan.histories, np.round(plan.freq * 50 / plan.freq.sum()))
    values = {key: value for key, value in example.truth.items() if key in names}
    return model.fit(model.simulate(few, values, seed=seed))


@pytest.mark.parametrize("seed", [slow(1), exhaustive(2), exhaustive(3)])
@pytest.mark.parametrize("family", IN_PACKAGE)
def test_the_one_run_ends_where_the_walk_along_the_profile_does(family, seed):
    fit = small_study(family, seed)
    real = fit.with_ci("profile").real.query("status in ['ok', 'boundary']").drop_duplicates("parameter")
    walked = limits(fit.profile(real["index"].tolist()))
    width = np.diff(np.where(np.isfinite(walked), walked, 1e3), axis=1)
    assert (np.abs(np.nan_to_num(limits(real) - walked)) <= 0.01 * width).all()


def test_the_walk_takes_over_where_the_one_run_fails(monkeypatch):
    def table():
        fit = mr.CJS().fit(read_counts(AT_ONE)).with_ci("profile")
        return fit.delta(lambda x: x["phi"] * x["p"], scale="logit")

    expected = limits(table())
    monkeypatch.setattr(extremes, "_MOST_STEPS", 0)
    walked = table()
    assert (limits(walked), walked.ci_method[0]) == (pytest.approx(expected, abs=5e-4), "profile")


@pytest.mark.parametrize("unit", [1 / 100, 1e4])
def test_the_unit_of_time_changes_no_profile(unit):
    def over_an_interval(gap):
        fit = mr.CJS().fit(read_counts(AT_ONE | {"100": 16}, intervals=[gap, gap])).with_ci("profile")
        return np.vstack([limits(fit.real)[0], limits(fit.profile(1))]) ** gap

    assert over_an_interval(unit) == pytest.approx(over_an_interval(1), abs=1e-3)


def test_a_prediction_that_rounds_to_one_has_the_mirror_of_the_interval_at_zero():
    frame = pd.DataFrame({"ch": ["11"] * 6 + ["10"] * 6, "mass": np.arange(12.0)})
    at_0, at_1 = limits(mr.KnownFate(S="~ mass").fit(mr.read(frame)).predict("S", mass=[0, 11]))
    assert at_1 == pytest.approx(1 - at_0[::-1], abs=1e-3) and 0.5 < at_1[0] < 1


def test_a_better_point_than_the_fit_is_reported():
    record = mr.CJS().fit(read_counts(AT_ONE)).record
    short = replace(record, solution=replace(record.solution, loglik=record.solution.loglik - 0.5))
    with pytest.warns(mr.MrlikWarning, match=r"1\.00 below.*more starts"):
        assert len(short.real) == 2


def test_rows_that_would_take_too_long_are_named(monkeypatch):
    monkeypatch.setattr(intervals, "_MOST_WORK", 1)
    fit = mr.CJS().fit(read_counts(AT_ONE))
    with pytest.warns(mr.MrlikWarning, match="unchecked"):
        first, text, again = fit.real, repr(fit), fit.real
    assert first.ci_method.tolist() == ["profile", "unchecked"] and again.equals(first)
    assert 'marked "unchecked"' in text
    assert fit.with_ci("profile").real.ci_method.tolist() == ["profile"] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("walt",), 'Did you mean "wald"'), ((None, 95), "between 0 and 1"), ((0.9,), "interval method")],
)
def test_a_wrong_method_or_level_is_refused(birds, arguments, message):
    with pytest.raises(mr.MrlikError, match=message):
        mr.CJS().fit(birds).with_ci(*arguments)


def test_the_choice_is_kept_by_a_set_and_by_saving(tmp_path):
    fit = mr.CJS().fit(read_counts(AT_ONE)).with_ci("profile", level=0.9)
    mr.compare([fit, mr.CJS(p="~ time")], fit.data).with_chat(1.0).save(tmp_path / "set.json")
    loaded = mr.load(tmp_path / "set.json")
    assert limits(loaded[0].real) == pytest.approx(limits(fit.real))
    assert "90% intervals" in repr(loaded[1])


def test_a_spec_sets_the_intervals_and_flags_override_it(command, tmp_path):
    spec = tmp_path / "gull.toml"
    spec.write_text('ci = "profile"\nlevel = 0.9\n' + (ROOT / "model_specs" / "gull.toml").read_text())

    def first_row(*flags):
        document = json.loads(command("fit", spec, "--json", "--model", 1, *flags).stdout)
        return document["level"], document["models"][0]["real"][0]["ci_method"]

    assert first_row() == (0.9, "profile")
    assert first_row("--ci", "wald") == (0.9, "wald")
    assert first_row("--level", "0.5") == (0.5, "profile")
    refused = command("fit", spec, "--level", "95")
    assert (refused.returncode, "between 0 and 1" in refused.stderr) == (2, True)
