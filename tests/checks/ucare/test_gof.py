"""Tests of fit from the user's side, on constructed and simulated data."""

import itertools
import json
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mrlik.checks.ucare import gof
from mrlik.data.readers.build import build_data
from mrlik.errors import MrlikError


def simulate(seed, n=1500, occasions=6, codes="1", transients=0.0, trap=0.0, memory=0.0):
    rng = np.random.default_rng(seed)
    first = rng.integers(0, occasions - 1, n)
    state = before = rng.integers(0, len(codes), n)
    alive = rng.random(n) >= transients
    events = np.zeros((n, occasions), int)
    events[np.arange(n), first] = state + 1
    for t in range(1, occasions):
        marked = first < t
        alive &= ~marked | (rng.random(n) < 0.85)
        moved = np.where(rng.random(n) < 0.5, rng.integers(0, len(codes), n), state)
        moved = np.where(rng.random(n) < memory, before, moved)
        before, state = state, np.where(marked, moved, state)
        caught = marked & alive & (rng.random(n) < 0.5 + trap * (events[:, t - 1] > 0))
        events[caught, t] = state[caught] + 1
    return ["".join(row) for row in np.array(["0", *codes])[events]]


def from_counts(counts, **options):
    return build_data(list(counts), list(counts.values()), **options)


def as_marray(histories):
    """Each release becomes a record that ends, as a loss, at the next capture."""
    counts = Counter()
    for history in histories:
        seen = [t for t, code in enumerate(history) if code != "0"]
        for now, then in itertools.zip_longest(seen, seen[1:]):
            record = "".join(code if t in (now, then) else "0" for t, code in enumerate(history))
            counts[record] += 1 if then is None else -1
    return from_counts(counts, summary="marray")


def assert_same_tests(one, other):
    pd.testing.assert_frame_equal(one.tests, other.tests)


def test_three_occasions_give_one_table_without_the_lost_animals():
    data = build_data(["111", "110", "011", "010", "110", "100"], [30, 20, 10, 40, -7, 55])
    result = gof(data)
    table = stats.chi2_contingency([[30, 20], [10, 40]], correction=False)
    expected = [table.statistic, 1, table.pvalue]
    assert result.tests.loc["3.SR"].tolist() == pytest.approx([*expected, math.sqrt(table.statistic)])
    assert list(result.overall) == pytest.approx(expected)
    assert result.chat == pytest.approx(table.statistic)
    assert result.remaining_chat is None
    assert result.tests.df.to_dict() == {"3.SR": 1, "3.SM": 0, "2.CT": 0, "2.CL": 0}
    assert result.tests.p[1:].isna().all()


@pytest.mark.parametrize("histories", [["11111", "10000"], ["AAAAA", "B0000"], ["00001"]])
def test_without_df_there_is_no_p_and_no_chat(histories):
    result = gof(build_data(histories))
    assert result.chat is None
    assert "no c-hat" in result.advice
    assert "nan" not in repr(result).lower()
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert document["overall"] == {"stat": 0, "df": 0, "p": None}


@pytest.mark.parametrize(("codes", "replicates"), [("1", 150), ("AB", 25)])
def test_a_true_model_is_seldom_rejected(codes, replicates):
    results = [gof(build_data(simulate(seed, occasions=5, codes=codes))) for seed in range(replicates)]
    assert sum(result.overall.p < 0.05 for result in results) <= stats.binom.ppf(0.99, replicates, 0.05)
    chats = [result.chat for result in results]
    assert np.mean(chats) == pytest.approx(1, abs=3 * stats.sem(chats))


@pytest.mark.parametrize(
    ("effect", "test", "words"),
    [
        ({"transients": 0.4}, "3.SR", ["transience", 'phi = "~ new"', "transient family"]),
        ({"trap": 0.3}, "2.CT", ["trap-happiness", 'p = "~ td"']),
        ({"trap": -0.3}, "2.CT", ["trap-shyness"]),
        ({"codes": "AB", "transients": 0.4}, "3G.SR", ["transience", 'S = "~ new"']),
        ({"codes": "AB", "trap": 0.3}, "M.ITEC", ["trap dependence"]),
        ({"codes": "AB", "memory": 0.6}, "WBWA", ["memory", "multievent"]),
    ],
)
def test_advice_names_the_effect_and_the_chat_that_remains(effect, test, words):
    result = gof(build_data(simulate(1, n=4000, **effect)))
    assert result.tests.p.idxmin() == test
    rest = result.tests.drop(test)
    assert result.chat_without(test) == pytest.approx(rest.stat.sum() / rest.df.sum())
    assert result.remaining_chat < result.chat
    for phrase in [*words, f"c-hat is {result.chat_without(test):.2f}"]:
        assert phrase in result.advice


@pytest.mark.parametrize("codes", ["1", "ABC"])
def test_merging_records_changes_nothing(codes):
    histories = simulate(2, codes=codes)
    assert gof(build_data(histories)).to_dict() == gof(from_counts(Counter(histories))).to_dict()


def test_groups_are_tested_apart_each_on_its_own_states():
    groups = {"near": simulate(3, codes="AC"), "far": simulate(4, codes="ABC")}
    table = pd.DataFrame([(site, ch) for site in groups for ch in groups[site]], columns=["site", "ch"])
    result = gof(build_data(table.ch, None, table[["site"]], groups=["site"]))
    apart = sum(gof(build_data(histories)).tests[["stat", "df"]] for histories in groups.values())
    pd.testing.assert_frame_equal(result.tests[["stat", "df"]], apart)
    assert set(result.components.query("group == 'near'").state.dropna()) == {"A", "C"}


def test_an_empty_basis_spoils_only_its_own_occasion():
    histories = [h[0] + h[1].replace("B", "A") + h[2:] for h in simulate(5, codes="AB")]
    parts = gof(build_data(histories)).components.query("test == 'M.ITEC'")
    assert parts[["occasion", "df"]].to_numpy().tolist() == [[2, 0], [3, 4], [4, 4]]


def test_robust_design_is_pooled_to_periods_with_a_note():
    histories = simulate(6)
    split = ["".join(code + "0" if i % 2 else "0" + code for code in h) for i, h in enumerate(histories)]
    result = gof(build_data(split, periods=[2] * 6))
    assert_same_tests(result, gof(build_data(histories)))
    assert "6 primary periods" in repr(result)


@pytest.mark.parametrize(("codes", "kept"), [("1", ["2.CT", "2.CL"]), ("AB", ["M.ITEC", "M.LTEC"])])
def test_an_marray_gives_the_tests_that_it_can(codes, kept):
    histories = simulate(7, codes=codes)
    result = gof(as_marray(histories))
    pd.testing.assert_frame_equal(result.tests, gof(build_data(histories)).tests.loc[kept])
    assert "m-array does not record" in result.notes[0]


def test_an_unsampled_occasion_is_skipped_and_the_rest_keep_their_numbers():
    histories = simulate(8)
    result = gof(build_data([h[:2] + "." + h[2:] for h in histories]))
    assert_same_tests(result, gof(build_data(histories)))
    assert result.components.query("test == '3.SR'").occasion.tolist() == [2, 4, 5, 6]


def test_dots_before_marking_are_harmless():
    histories = simulate(9)
    dotted = [h.lstrip("0").rjust(len(h), ".") for h in histories]
    assert_same_tests(gof(build_data(dotted)), gof(build_data(histories)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: build_data(["1101", "1.11"]), "record 2: .* not sampled on occasion 2"),
        (lambda: build_data(["1101", "1011"], [2, 1.5]), "record 2: a frequency of 1.5"),
        (lambda: build_data(["11", "10"]), "at least 3 occasions"),
        (lambda: build_data(["1101", "1000"], periods=[2, 2]), "at least 3 primary periods"),
        (lambda: as_marray(["111", "101"]), "at least 4 occasions"),
        (lambda: build_data(["1101"], summary="cohorts"), "cohort statistics.*need the encounter histories"),
        (lambda: build_data(["1101"], summary="totals"), "Jolly-Seber totals"),
        (lambda: "dipper.inp", "not a str"),
    ],
)
def test_refusals_give_the_reason(make, message):
    data = make()
    with pytest.raises(MrlikError, match=message):
        gof(data)


def test_an_unknown_test_is_refused():
    with pytest.raises(MrlikError, match=r'Did you mean "3\.SR"'):
        gof(build_data(simulate(0))).chat_without("3.sr")


def test_html_escapes_the_source():
    page = gof(build_data(simulate(0), source="<script>.csv"))._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "<table" in page
