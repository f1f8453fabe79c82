"""What holds for every estimator: no infinities, reasons for gaps, groups, and refusals."""

import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from mrlik import classic, datasets
from mrlik.classic.heterogeneity import coefficients, jackknife_estimate
from mrlik.data.readers.build import build_data
from mrlik.errors import MrlikError
from tests.classic.monograph import column, one
from tests.classic.studies import studies

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CLOSED = [classic.jackknife, classic.model_m0, classic.model_mt, classic.removal]
CLOSED += [partial(classic.removal, method=name) for name in ("regression", "generalised", "jackknife")]
OPEN = [classic.jolly_seber, classic.age_dependent, classic.deaths_only, classic.births_only, classic.model_2]
OPEN += [classic.cohort_model, classic.minimum_alive, partial(classic.jolly_seber, adjust="none")]
TESTS = [classic.heterogeneity_test, classic.age_test, classic.model_2_test, classic.goodness_of_fit]
TESTS += [partial(classic.goodness_of_fit, model=name) for name in ("age_dependent", "deaths_only")]


def pike(**options):
    table = datasets.table("pike")
    ages = {"marked_as": {"young": 0, "adult": 1}}
    return build_data(table.ch.tolist(), table.freq.tolist(), table[["marked_as"]], age=ages, **options)


def assert_explained(table):
    figures = table[["stat", "p"] if "stat" in table else ["estimate", "se", "lcl", "ucl"]]
    assert not np.isinf(table.select_dtypes("number").to_numpy(float)).any()
    cautioned = table["reason"].str.startswith("caution: ")
    needs_reason = figures.isna().any(axis=1) | cautioned
    if "estimate" in table:
        flat = table.se < 1e-6 * np.maximum(table.estimate.abs(), 1)
        below = table.reason.str.contains("estimate below")
        assert list(flat) == list(table.reason.str.contains("SE of 0 is no measure"))
        assert below[(table.lcl < 0) | (table.estimate < 0)].all()
        assert not ((table.estimate < table.lcl) | (table.estimate > table.ucl)).any()
        needs_reason |= flat | below
    assert list(needs_reason) == list(table["reason"] != "")
    assert figures[cautioned].iloc[:, 0].notna().all()


@pytest.mark.slow
@settings(max_examples=50)
@given(studies())
def test_sparse_data_give_an_estimate_or_a_reason(data):
    for function in CLOSED + OPEN + TESTS:
        assert_explained(function(data))


@settings(max_examples=25)
@given(studies())
def test_no_limit_is_below_the_animals_known_to_be_there_without_a_reason(data):
    known_alive = column(classic.minimum_alive(data), "minimum_alive")
    cases = [(function, data.freq.sum()) for function in CLOSED]
    for function, known in [*cases, (classic.jolly_seber, known_alive)]:
        N = function(data).query("name == 'N'")
        assert list(N.lcl < known) == list(N.reason.str.contains("known to be there") & N.lcl.notna())


@settings(max_examples=25)
@given(studies(4, 6))
def test_sparse_data_under_the_robust_design_or_three_ages(data):
    assert_explained(classic.age_dependent(data, classes=3))
    assert_explained(classic.age_test(data, classes=3))
    robust = replace(data, intervals=(0, 1, 0, 1, 0)[: data.n_occasions - 1])
    for classes in (1, 2):
        assert_explained(classic.recruitment(robust, classes=classes))
    assert_explained(classic.chapman(robust))


@pytest.mark.parametrize("function", CLOSED + OPEN)
def test_groups_are_estimated_apart(function):
    data = pike()
    both = function(pike(groups=["marked_as"]))
    for group, age in (("young", 0), ("adult", 1)):
        alone = function(data.select(data.age == age))
        pd.testing.assert_frame_equal(
            both[both.group == group].reset_index(drop=True)[alone.columns], alone, check_dtype=False
        )


@pytest.mark.parametrize("function", CLOSED + OPEN + TESTS)
def test_dots_are_refused(function):
    with pytest.raises(MrlikError, match=r'record 2: .*"\."'):
        function(build_data(["111", "1.1"]))


@pytest.mark.parametrize(
    "function",
    [*CLOSED, classic.goodness_of_fit, classic.cohort_model, classic.model_2, classic.model_2_test],
)
def test_totals_are_refused_where_histories_are_needed(function):
    with pytest.raises(MrlikError, match="holds only Jolly-Seber totals"):
        function(datasets.load("tern"))


def test_the_ends_of_a_study_and_a_period_without_recaptures():
    fit = classic.jolly_seber(build_data(["1100", "1010", "0110", "0001", "1000"]))
    assert list(column(fit, "N", "reason")) == [
        "no marked animals were at large yet",
        "",
        "no animal released at time 3 was caught again",
        "needs a sample after the last period",
    ]


def test_a_table_of_totals_can_stand_for_data():
    pd.testing.assert_frame_equal(
        classic.jolly_seber(datasets.table("tern")), classic.jolly_seber(datasets.load("tern"))
    )


def test_an_m_array_gives_survival_but_not_abundance():
    fit = classic.jolly_seber(datasets.load("hawksbill"), adjust="none")
    assert one(fit, "M", time=1989) == pytest.approx(17 + 30 * 35 / 26)
    assert "m-array" in one(fit, "N", "reason", time=1989)


def test_unequal_intervals():
    fit = classic.jolly_seber(datasets.table("tern").assign(year=[0, 2, 4, 6, 8, 10, 12]))
    phi, se = column(fit, "phi"), column(fit, "phi", "se")
    assert_allclose(column(fit, "phi", "time"), [0, 2, 4, 6, 8, 10])
    assert_allclose(column(fit, "phi_unit"), phi**0.5)
    assert_allclose(column(fit, "phi_unit", "se"), se / (2 * phi**0.5))
    assert one(fit, "mean_phi") == pytest.approx(np.nanmean(phi**0.5))


def test_ages_must_keep_step_with_the_samples():
    with pytest.raises(MrlikError, match="move up one age class"):
        classic.age_dependent(pike(intervals=[0.5] * 7))
    with pytest.raises(MrlikError, match="has no ages"):
        classic.age_dependent(datasets.load("tern"))


def test_three_ages_add_the_test_of_when_animals_are_caught():
    tests = classic.age_test(datasets.load("geese"), classes=3, least_expected=0)
    yearlings, older = np.array([83, 6]), np.array([96, 8])
    expected = np.outer([89, 104], yearlings + older) / 193
    pearson = ((np.array([yearlings, older]) - expected) ** 2 / expected).sum()
    assert one(tests, "caught now", "stat", time=1970) == pytest.approx(pearson)


def test_losses_are_added_to_a_closed_estimate():
    histories, freq = ["100", "010", "001", "110", "011", "111"], [9, 8, 7, 4, 3, 2]
    with_losses = build_data([*histories, "110"], [*freq, -3])
    for function in (classic.jackknife, classic.model_m0, classic.model_mt):
        assert one(function(with_losses), "N") == pytest.approx(
            one(function(build_data(histories, freq)), "N") + 3
        )
    two = build_data(["10", "01", "11", "10", "11"], [80, 7, 5, -4, -2])
    assert one(classic.chapman(two), "N") == one(classic.chapman(87, 14, 7), "N") + 4
    assert one(classic.lincoln_petersen(two), "N") == 87 * 14 / 7 + 4


def test_removal_of_an_exactly_geometric_series():
    catches = [5120, 2560, 1280, 640, 320]
    assert one(classic.removal(catches, method="regression"), "N") == pytest.approx(10240)
    assert one(classic.removal(catches), "N") == pytest.approx(10240, abs=1)
    generalised = classic.removal([20000, *catches], method="generalised")
    assert one(generalised, "N") == pytest.approx(30240, abs=1) and one(generalised, "N", "set_aside") == 1
    assert one(classic.removal(catches, method="jackknife"), "N") == 9600 + 5 * 320
    assert "do not decline" in one(classic.removal([5, 6, 7]), "N", "reason")


@pytest.mark.parametrize("t", [2, 3, 7, 400])
def test_the_jackknife_of_low_order_in_closed_form(t):
    assert_allclose(coefficients(t)[1, :2], [1 + (t - 1) / t, 1])
    assert_allclose(coefficients(t)[2, :2], [1 + (2 * t - 3) / t, 1 - (t - 2) ** 2 / (t * (t - 1))])


def test_the_jackknife_at_the_ends_of_order_selection():
    steep, flat = [5000, 900, 90, 9, 1, 0, 0, 0], [1.5, 3, 30, 20]
    assert jackknife_estimate(steep) == jackknife_estimate(steep, 5)
    assert jackknife_estimate(flat) == jackknife_estimate(flat, 1)
    assert np.isfinite([jackknife_estimate(f) for f in ([0, 0, 0], [0.4, 0, 0], [9, 0, 0], [0, 0, 9])]).all()


def test_the_jackknife_never_chooses_fewer_animals_than_were_caught():
    f = [1, 9, 14, 22, 24, 18, 9, 3]
    assert "fewer animals" in one(classic.jackknife(f, order=3), "N", "reason")
    assert jackknife_estimate(f) == jackknife_estimate(f, 1)
    rng = np.random.default_rng(1)
    samples = [np.bincount(rng.binomial(8, rng.beta(9, 6, 100)), minlength=9)[1:] for _ in range(200)]
    assert all(jackknife_estimate(f)[0] >= f.sum() for f in samples)


def test_recruitment_from_histories_uses_each_age_in_each_period():
    data = pike(periods=[2, 2, 2, 2])
    period = np.arange(8) // 2
    tables = []
    for number in range(4):
        young = (data.age == 0) & (period[data.first] == number)
        for age, chosen in (("young", young), ("adult", ~young)):
            sample = data.select(chosen).period(number + 1)
            tables.append(classic.model_mt(sample).assign(time=number + 1, age=age))
    found = classic.recruitment(data, classic.model_mt, classes=2)
    pd.testing.assert_frame_equal(found, classic.recruitment(data, pd.concat(tables), classes=2))
    assert found.estimate.notna().sum() >= 2


def test_tag_loss_corrects_the_survival_rows_of_a_table():
    fit = classic.age_dependent(datasets.load("geese"))
    corrected = classic.tag_loss(fit, 0.25)
    assert set(corrected["name"]) == {"phi", "mean_phi"}
    assert_allclose(column(corrected, "phi", "se", age="young"), column(fit, "phi", "se", age="young") / 0.75)


def test_a_study_design_reaches_its_target_or_says_why_not():
    needed = classic.required_p(0.05, 100, 0.75, 6)
    p = one(needed, "N", "p", time=3)
    assert one(classic.expected_cv(100, 0.75, 6, p), "N", "cv", time=3) == pytest.approx(0.05)
    assert "even if every animal is caught" in one(needed, "phi", "reason", time=3)
    assert (np.diff(column(classic.expected_cv(100, 0.75, 6), "B", "cv", time=3)) < 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classic.chapman(10, 5, 6), "m2.* from 0 to 5"),
        (lambda: classic.chapman(10), "n2 is None"),
        (lambda: classic.chapman(pike()), "needs 2 occasions"),
        (lambda: classic.jackknife([3, -1]), "count of 0 or more"),
        (lambda: classic.jackknife("voles"), "count of 0 or more"),
        (lambda: classic.jackknife([3, 1], order=9), "order is 9"),
        (lambda: classic.jackknife(pike(), losses=2), "worked out from the data"),
        (lambda: classic.model_m0(animals=9, captures=5, occasions=3), "captures is 5"),
        (lambda: classic.model_mt([3, 4]), "statistics by name"),
        (lambda: classic.heterogeneity_test([3, 1], [3, 3]), "same animals"),
        (lambda: classic.removal([3, 1], method="zippin"), "unknown removal method"),
        (lambda: classic.jolly_seber("tern"), "not a str"),
        (lambda: classic.jolly_seber(build_data(["1"])), "at least 2"),
        (lambda: classic.deaths_only(datasets.load("hawksbill")), "m-array"),
        (lambda: classic.age_dependent(datasets.load("vole_ages"), classes=3), "3 ages"),
        (lambda: classic.recruitment(pike()), "one sample per period"),
        (lambda: classic.recruitment(pike(), pd.DataFrame({"time": [1]})), "no column estimate, se"),
        (lambda: classic.tag_loss((0.5, 0.1), 1), "below 1"),
        (lambda: classic.tag_loss(classic.chapman(9, 9, 3), 0.1), "no survival"),
        (lambda: classic.expected_cv(100, 1.5, 5), "phi is 1.5"),
        (lambda: classic.expected_cv(100, 0.5, 5, 0), "p is 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(MrlikError, match=message):
        call()


def test_jax_is_not_imported():
    code = "import sys, mrlik.classic, mrlik.datasets; print({'jax', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
