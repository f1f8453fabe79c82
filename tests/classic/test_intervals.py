"""Limits that respect the catch, SEs of 0 that say why, and the profile intervals."""

import itertools
import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import classic_intervals as study
from mrlik import classic, datasets
from mrlik.classic.intervals import log_falling_factorial
from mrlik.data.readers.build import build_data
from mrlik.errors import MrlikError
from tests.classic.monograph import column, one

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ZERO_SE = "an SE of 0 is no measure of precision: "


def limits(table, name="N", **labels):
    return one(table, name, "lcl", **labels), one(table, name, "ucl", **labels)


@pytest.mark.parametrize(
    ("estimate", "caught"),
    [
        (partial(classic.chapman, 30, 20, 1), 49),
        (partial(classic.lincoln_petersen, build_data(["10", "01", "11", "10"], [9, 8, 2, -4])), 23),
        (partial(classic.model_m0, animals=20, captures=22, occasions=3, losses=2), 22),
        (partial(classic.model_mt, animals=20, caught=[5, 9, 8], losses=2), 22),
        (partial(classic.jackknife, [2, 9, 9], losses=3), 23),
        (partial(classic.removal, [20, 15, 12]), 47),
        (partial(classic.removal, [20, 11, 14], method="regression"), 45),
        (partial(classic.removal, [90, 10, 8, 6], method="generalised"), 114),
        (partial(classic.removal, [20, 9, 1], method="jackknife"), 30),
    ],
)
def test_a_lower_limit_is_raised_to_the_catch(estimate, caught):
    N = estimate().iloc[0]
    assert N.estimate - 1.96 * N.se < caught == N.lcl
    assert N.ucl == pytest.approx(N.estimate + stats.norm.ppf(0.975) * N.se)
    assert N.reason == ""


def test_open_limits_are_raised_to_the_animals_known_alive():
    n = [10, 10, 10]
    totals = pd.DataFrame({"n": n, "m": [0, 2, 5], "R": n, "r": [4, 3, 0], "z": [0, 2, 0]})
    table = classic.jolly_seber(totals)
    assert (one(table, "M", "lcl", time=2), one(table, "N", "lcl", time=2)) == (2 + 2, 10 + 2)
    assert one(table, "p", "lcl", time=2) == 0
    assert one(classic.births_only(totals), "N", "lcl", time=2) == 10 + 8
    assert one(classic.tag_loss((0.1, 0.2), 0.1), "phi", "lcl") == 0


def test_an_estimate_out_of_range_keeps_its_interval_and_says_so():
    births = classic.jolly_seber(datasets.load("squirrel")).query("name == 'B' and estimate < 0")
    assert len(births) and births.reason.str.contains("estimate below 0").all()
    assert list(births.lcl) == pytest.approx(list(births.estimate - 1.959964 * births.se), nan_ok=True)
    low = classic.removal([30, 1, 1, 1, 1], method="regression").iloc[0]
    assert low.lcl < low.estimate < 34
    assert low.reason == "the formula gives an estimate below the 34 known to be there"


@pytest.mark.parametrize(
    ("estimate", "cause"),
    [
        (partial(classic.chapman, 30, 20, 20), "every animal of one sample was also in the other"),
        (partial(classic.model_mt, animals=9, caught=[9, 4]), "the estimate is that no animal was missed"),
        (partial(classic.jackknife, [0, 4, 9], order=1), "the estimate is that no animal was missed"),
        (partial(classic.removal, [9, 0, 0]), "the estimate is that no animal was missed"),
        (
            partial(classic.removal, [9, 0, 0], method="generalised"),
            "the estimate is that no animal was missed",
        ),
        (partial(classic.removal, [27, 9, 3], method="regression"), "the catches lie exactly on a line"),
        (partial(classic.removal, [9, 3, 0], method="jackknife"), "no new animal was caught on the last"),
        (partial(classic.tag_loss, (0.6, 0), 0.1), "the survival to be corrected has an SE of 0"),
    ],
)
def test_an_se_of_0_says_why(estimate, cause):
    row = estimate().iloc[0]
    assert row.se == pytest.approx(0, abs=1e-9) and row.reason.startswith(ZERO_SE + cause)


def test_jolly_seber_names_the_count_that_leaves_no_variance():
    none_missed = classic.jolly_seber(build_data(["110", "111", "011", "010", "100"]))
    assert (
        one(none_missed, "M", "reason", time=2)
        == ZERO_SE + "no animal is known to have been missed at time 2"
    )
    all_back = classic.jolly_seber(build_data(["101", "111", "011", "100"]))
    assert (
        one(all_back, "M", "reason", time=2) == ZERO_SE + "every animal released at time 2 was caught again"
    )


def within(values, log_likelihood, drop):
    kept = values[log_likelihood >= log_likelihood.max() - drop]
    return kept.min(), kept.max()


@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("counts", [(87, 14, 7), (30, 20, 2), (55, 52, 49), (900, 700, 40)])
def test_the_two_sample_profile_against_a_list_of_every_size(counts, level):
    n1, n2, m2 = counts
    sizes = np.arange(n1 + n2 - m2, 30_000)
    drop = stats.chi2.ppf(level, 1) / 2 * (1 + 1 / (6 * m2))
    right = within(sizes, stats.hypergeom.logpmf(m2, sizes, n1, n2), drop)
    for estimator in (classic.lincoln_petersen, classic.chapman):
        table = estimator(*counts, ci="profile", ci_level=level)
        assert limits(table) == right
        pd.testing.assert_frame_equal(table[["estimate", "se"]], estimator(*counts)[["estimate", "se"]])


def test_two_samples_with_the_fewest_or_most_recaptures_get_the_exact_limit():
    table = classic.lincoln_petersen(30, 20, 0, ci="profile")
    lower, upper = limits(table)
    assert stats.hypergeom.pmf(0, lower - 1, 30, 20) < 0.025 <= stats.hypergeom.pmf(0, lower, 30, 20)
    assert upper == math.inf and np.isnan(one(table, "N"))
    assert one(table, "N", "reason") == "no animal was caught twice"
    lower, upper = limits(classic.chapman(30, 5, 5, ci="profile"))
    assert lower == 30
    assert stats.hypergeom.pmf(5, upper + 1, 30, 5) < 0.025 <= stats.hypergeom.pmf(5, upper, 30, 5)
    assert limits(classic.chapman(0, 20, 0, ci="profile")) == (20, math.inf)


def test_losses_are_added_to_profile_limits():
    data = build_data(["10", "01", "11", "10"], [80, 7, 7, -4])
    lower, upper = limits(classic.chapman(87, 14, 7, ci="profile"))
    assert limits(classic.chapman(data, ci="profile")) == (lower + 4, upper + 4)


@pytest.mark.parametrize("level", [0.9, 0.95])
@pytest.mark.parametrize("u", [[60, 35, 20, 10], [40, 9, 1], [50, 20]])
def test_the_removal_profile_against_a_grid_of_binomial_catches(u, level):
    sizes, p = np.arange(sum(u), 250), np.linspace(0.001, 0.999, 999)
    grid = sum(stats.binom.logpmf(catch, sizes[:, None] - sum(u[:i]), p) for i, catch in enumerate(u))
    drop = stats.f.ppf(level, 1, sum(u)) / 2
    table = classic.removal(u, ci="profile", ci_level=level)
    assert limits(table) == within(sizes, grid.max(axis=1), drop)
    assert limits(table, "p") == pytest.approx(within(p, grid.max(axis=0), drop), abs=0.001)
    assert limits(classic.removal(u, method="regression", ci="profile", ci_level=level)) == limits(table)


@pytest.mark.parametrize("method", ["likelihood", "regression", "generalised"])
def test_catches_that_do_not_decline_set_only_a_lower_limit(method):
    table = classic.removal([10, 12, 14], method=method, ci="profile")
    lower, upper = limits(table)
    assert table.estimate.isna().all() and table.reason.str.contains("do not decline").all()
    assert 36 < lower < upper == math.inf
    assert one(table, "p", "lcl") == 0 < one(table, "p", "ucl") < 1
    assert limits(classic.removal([0, 0, 0], method=method, ci="profile")) == (0, math.inf)


def test_the_generalised_profile_spans_each_choice_up_to_its_own():
    u = [200, 40, 24, 14, 9]
    table = classic.removal(u, method="generalised", ci="profile")
    assert one(table, "N", "set_aside") == 1
    assert one(table, "N", "lcl") == one(classic.removal(u, ci="profile"), "N", "lcl")
    assert one(table, "N", "ucl") == 200 + one(classic.removal(u[1:], ci="profile"), "N", "ucl")


def test_the_profile_of_the_recapture_rate():
    table = classic.removal(build_data(["10", "11", "01"], [14, 6, 5]), ci="profile")
    fall = stats.binom.logpmf(6, 20, 0.3) - stats.binom.logpmf(6, 20, limits(table, "c"))
    assert 2 * fall == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2)
    never = classic.removal(build_data(["10", "01"], [20, 5]), ci="profile")
    assert limits(never, "c") == pytest.approx((0, 1 - 0.025 ** (1 / 20)))


@pytest.mark.parametrize("method", ["likelihood", "regression", "generalised", "jackknife"])
def test_a_wald_interval_at_another_level(method):
    table = classic.removal([600, 370, 200, 130], method=method, ci_level=0.8)
    assert column(table, "N", "ucl") == pytest.approx(one(table, "N") + 1.2815516 * one(table, "N", "se"))


def test_every_interval_holds_its_estimate_even_at_a_low_level():
    tables = [classic.chapman(9, 7, m2, ci="profile", ci_level=0.1) for m2 in range(8)]
    for u in itertools.product([0, 1.5, 30], repeat=3):
        for method in ("likelihood", "regression", "generalised"):
            tables.append(classic.removal(u, method=method, ci="profile", ci_level=0.1))
    rows = pd.concat(tables)
    assert (rows.lcl <= rows.ucl).all()
    assert not ((rows.estimate < rows.lcl) | (rows.estimate > rows.ucl)).any()


@pytest.mark.parametrize("rest", [0, 9_999, 10_000, 2**50])
def test_the_falling_factorial_of_any_size(rest):
    assert log_falling_factorial(rest, 40) == pytest.approx(math.log(math.perm(rest + 40, 40)), abs=1e-9)


@pytest.mark.parametrize("design", [(60, 0.1, 0.1), (80, 0.95, 0.95), (10000, 0.021, 0.021)])
def test_two_sample_coverage(design):
    outcomes = study.two_sample_outcomes(*design)
    assert sum(outcomes.values()) == pytest.approx(1, abs=0.002)
    assert study.coverage("chapman", "profile", outcomes, "N", design[0]) > 92


@pytest.mark.parametrize("design", [(60, 0.05, 3), (60, 0.15, 2), (100, 0.7, 3)])
def test_removal_coverage(design):
    outcomes = study.removal_outcomes(*design)
    assert sum(outcomes.values()) == pytest.approx(1, abs=0.002)
    assert study.coverage("likelihood", "profile", outcomes, "N", design[0]) > 92
    assert study.coverage("likelihood", "profile", outcomes, "p", design[1]) > 92


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classic.chapman(9, 9, 3, ci="profil"), 'Did you mean "profile"'),
        (lambda: classic.chapman(9, 9, 3, ci_level=95), "ci_level is 95"),
        (lambda: classic.lincoln_petersen(9, 9, 3, ci_level="0.9"), "between 0 and 1"),
        (lambda: classic.removal([9, 3], ci_level=math.nan), "between 0 and 1"),
        (lambda: classic.removal([9, 3], method="jackknife", ci="profile"), "has no likelihood"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(MrlikError, match=message):
        call()
