"""A table of covariates of time is joined by its keys, and whatever is taken by position is said."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mrlik as mr

ANIMALS = pd.DataFrame({"ch": ["110100", "011011"], "site": ["north", "south"]})


def read(table, **options):
    given = pd.DataFrame(table) if isinstance(table, dict) else table
    return mr.read(ANIMALS, time_covariates=given, **{"start": 2001} | options)


def column(model, data, beta):
    """The covariate in each cell of the first cohort, by PIM."""
    design = model.design(data)
    values = design.matrix[beta]
    return {
        title: [values[index] for index in rows[0]]
        for title, rows in design.pims.items()
        if title.split()[0] == beta.split(":")[0]
    }


def test_each_parameter_reads_the_row_of_its_own_year():
    years = np.array([2007, 2003, 2000, 2001, 2006, 2002, 2005, 2004])
    data = read({"Year": years, "rain": years - 2000})
    model = mr.CJS(phi="~ rain", p="~ rain")
    assert column(model, data, "phi:rain") == {"phi": [1, 2, 3, 4, 5]}
    assert column(model, data, "p:rain") == {"p": [2, 3, 4, 5, 6]}
    assert "Year 2007, Year 2000" in data.notes[0]


def test_years_that_were_not_sampled_are_passed_over():
    data = read({"year": range(2001, 2010), "rain": range(1, 10)}, intervals=[1, 2, 1, 3, 1])
    assert data.time_covariates["rain"] == (1, 2, 4, 5, 8, 9)


def test_a_missing_year_is_refused_only_where_it_is_read():
    data = read({"year": [2002, 2003, 2005, 2006], "effort": [3, 1, 4, 1]})
    with pytest.raises(mr.MrlikError, match='"effort" has no value for time 2001'):
        mr.CJS(phi="~ effort").design(data)
    with pytest.raises(mr.MrlikError, match="no value for time 2004"):
        mr.CJS(p="~ effort").design(data)
    unsampled = mr.CJS(p={"formula": "~ effort", "fixed": {"time == 2004": 0}})
    assert column(unsampled, data, "p:effort") == {"p": [3, 1, 0, 4, 1]}


@pytest.mark.parametrize("key", ["site", "group"])
def test_each_group_reads_its_own_rows(key):
    table = pd.DataFrame(
        [
            (site, year, sign * year % 7)
            for site, sign in (("south", -1), ("north", 1))
            for year in range(2001, 2006)
        ],
        columns=[key, "year", "rain"],
    )
    data = read(table.sample(frac=1, random_state=0), groups=["site"])
    assert column(mr.CJS(phi="~ rain"), data, "phi:rain") == {
        "phi site=north": [year % 7 for year in range(2001, 2006)],
        "phi site=south": [-year % 7 for year in range(2001, 2006)],
    }
    with pytest.raises(mr.MrlikError, match=f'no row for {key} "north"'):
        read(table[:5], groups=["site"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"year": [2001, 2002, 2002, 2003, 2004], "rain": range(5)}, "year 2002 has 2 row"),
        ({"year": range(1991, 1996), "rain": range(5)}, "year runs from 1991 to 1995"),
        ({"year": [2001, 2002, None, 2004, 2005], "rain": range(5)}, "year is empty"),
        ({"winter": [*"abcde", "Total"], "rain": range(6)}, "holds totals"),
        ({"rain": [1, None, 3, 4, 5]}, "needs a value for every time"),
    ],
)
def test_a_table_that_cannot_be_placed_is_refused(table, message):
    with pytest.raises(mr.MrlikError, match=message):
        read(table)


def test_undated_data_take_the_years_in_order_and_say_so():
    data = read({"year": [2005, 2004, 2003, 2002, 2001], "rain": [5, 4, 3, 2, 1]}, start=None)
    assert data.time_covariates["rain"] == (1, 2, 3, 4, 5)
    assert "by position, beginning with year 2001" in data.notes[0]


def test_a_column_of_remarks_stops_nothing():
    data = read({"rain": range(5), "remarks": [None, "flood", None, "gauge moved", None]})
    assert column(mr.CJS(phi="~ rain"), data, "phi:rain") == {"phi": [0, 1, 2, 3, 4]}


def test_a_period_of_before_and_after_is_a_covariate_and_no_key():
    data = mr.read(ANIMALS, time_covariates={"period": [1, 1, 2, 2, 2], "rain": [5, 4, 3, 2, 1]})
    assert data.time_covariates == {"period": (1, 1, 2, 2, 2), "rain": (5, 4, 3, 2, 1)}


def test_samples_are_placed_within_their_period():
    table = pd.DataFrame({"year": [2001] * 3 + [2003] * 3, "sample": [1, 2, 3] * 2, "effort": range(6)})
    data = read(table[::-1], periods=[3, 3], intervals=[2])
    assert data.time_covariates["effort"] == (0, 1, 2, 3, 4, 5)
    assert not data.notes
    with pytest.raises(mr.MrlikError, match="from sample to sample"):
        mr.Robust(S="~ effort", emigration="none").design(data)
    assert "left out: sample, effort" in data.pool_periods().notes[0]


def test_months_match_rounded_times_and_read_their_year():
    monthly = {"start": 2001.75, "intervals": [1 / 12] * 5}
    times = (2001.75 + np.arange(6) / 12).round(6)
    assert read({"time": times[::-1], "rain": range(6)}, **monthly).time_covariates["rain"] == (
        5,
        4,
        3,
        2,
        1,
        0,
    )
    yearly = read({"year": [2002, 2001], "mast": [8, 3]}, **monthly)
    assert yearly.time_covariates["mast"] == (3, 3, 3, 8, 8, 8)


def test_live_dead_pairs_are_dated_by_pair():
    frame = pd.DataFrame({"ch": ["101011", "001010"]})
    table = pd.DataFrame({"year": [2003, 2002, 2001, 2000], "snow": [3, 2, 1, 0]})
    for intervals in (None, [1, 1, 1]):
        data = mr.read(frame, start=2001, intervals=intervals, time_covariates=table)
        assert column(mr.KnownFate(S="~ snow"), data, "S:snow") == {"S": [1, 2, 3]}


def test_a_category_of_time_is_a_factor_that_picks_cells(birds, tmp_path):
    phases = {"phase": ["pre", "pre", "post", "post", "post", "pre"]}
    data = mr.read(birds.to_frame(), groups=["sex"], time_covariates=phases)
    fit, by_hand = (mr.CJS(phi=phi).fit(data) for phi in ("~ phase", "~ I(time in [3, 4, 5])"))
    assert fit.neg2loglik == pytest.approx(by_hand.neg2loglik)
    assert list(fit.real.phase[:2]) == ["post", "pre"]
    assert list(mr.CJS(phi="~ time").fit(data).predict("phi", phase="post").time) == [3, 4, 5]
    fit.save(tmp_path / "fit.json")
    assert repr(mr.load(tmp_path / "fit.json")) == repr(fit)


def test_covariates_keep_their_axes_on_the_way_to_a_worker():
    table = {"year": [2001, 2002] * 2, "site": ["north"] * 2 + ["south"] * 2, "rain": range(4)}
    rain = pickle.loads(pickle.dumps(read(table))).time_covariates["rain"]
    assert (rain, rain.by, rain.keyed) == (((0, 1), (2, 3)), ("site",), True)


EFFORT = [10, 20, 30, 40, 50, 60]
THREE_PERIODS = {"periods": [2, 2, 2], "start": None}


@pytest.mark.parametrize(
    ("keys", "options", "noted"),
    [
        ({"session": [1, 1, 1, 2, 2, 2], "day": [30, 31, 1, 29, 30, 1]}, {"periods": [3, 3]}, True),
        ({"year": [2001] * 3 + [2002] * 3, "month": [12, 1, 2] * 2}, {"periods": [3, 3]}, True),
        ({"session": [1, 1, 1, 2, 2, 2], "time": [90, 60, 75, 30, 45, 20]}, {"periods": [3, 3]}, True),
        ({"year": [2001] * 6, "day": [29, 30, 31, 1, 2, 3]}, {}, True),
        ({"occasion": range(6)}, {"start": None}, True),
        ({"year": [2001] * 2 + [2002] * 2 + [2003] * 2, "time": [1, 2] * 3}, THREE_PERIODS, True),
        ({"Time": range(6)}, {}, True),
        ({"time": range(1, 7)}, THREE_PERIODS, True),
        ({"year": [2001, 2001, 2002, 2002, 2003, 2003], "occasion": [1, 2] * 3}, THREE_PERIODS, True),
        (
            {"year": [2001, 2001, 2002, 2002, 2003, 2003], "session": [1, 2] * 3},
            {"periods": [2, 2, 2]},
            False,
        ),
    ],
)
def test_rows_that_are_in_order_stay_so_whatever_their_columns_are_called(keys, options, noted):
    data = read(keys | {"effort": EFFORT}, **options)
    assert data.time_covariates["effort"] == tuple(EFFORT)
    assert bool(data.notes) == noted


@pytest.mark.parametrize(
    "given",
    [
        {"effort": pd.Series(EFFORT, pd.Index(range(2001, 2007), name="year"))[::-1]},
        {"effort": pd.Series(EFFORT, range(2001, 2007))[::-1]},
        pd.DataFrame({"effort": EFFORT}, range(2001, 2007))[::-1],
        pd.DataFrame({"year": pd.Categorical(range(2001, 2007)), "effort": EFFORT})[::-1],
        pd.DataFrame({"sample": range(1, 7), "effort": EFFORT})[::-1],
        pd.DataFrame({"year": 2001, "month": range(4, 10), "effort": EFFORT})[::-1],
        {"year": [str(year) for year in range(2006, 2000, -1)], "effort": EFFORT[::-1]},
    ],
)
def test_rows_in_reverse_are_put_right_by_any_kind_of_key(given):
    assert mr.read(ANIMALS, start=2001, time_covariates=given).time_covariates["effort"] == tuple(EFFORT)


def test_monthly_pairs_read_a_table_by_year_and_month():
    table = pd.DataFrame(
        {"year": [2001, 2001, 2002, 2002, 2002], "month": [11, 12, 1, 2, 3], "snow": range(5)}
    )
    frame = pd.DataFrame({"ch": ["1010101011"]})
    data = mr.read(frame, start=2001 + 10 / 12, intervals=[1 / 12] * 5, time_covariates=table[::-1])
    assert column(mr.KnownFate(S="~ snow"), data, "S:snow") == {"S": [0, 1, 2, 3, 4]}


def test_a_year_picks_the_cells_of_that_year(birds):
    table = {"year": range(2001, 2007), "rain": [3, 1, 4, 1, 5, 9]}
    data = mr.read(birds.to_frame(), start=2001, time_covariates=table)
    by_time, trend = (mr.CJS(phi=phi).fit(data) for phi in ("~ time", "~ year"))
    assert list(by_time.predict("phi", year=2002).estimate) == [by_time.real.estimate[1]]
    assert len(trend.predict("phi", year=2010)) == 1
    with pytest.raises(mr.MrlikError, match="no cell has year = 2010"):
        by_time.predict("phi", year=2010)


@pytest.mark.parametrize("count", ["session", "occasion"])
def test_a_year_outranks_a_count_that_disagrees_with_it(count):
    table = {count: range(1, 7), "year": range(2000, 2006), "rain": range(6)}
    assert read(table).time_covariates["rain"] == (1, 2, 3, 4, 5)
    with pytest.raises(mr.MrlikError, match="year runs from 1990"):
        read(table | {"year": range(1990, 1996)})


def test_lists_that_only_resemble_a_table_are_taken_as_they_stand():
    beside = mr.read(ANIMALS, start=2001, time_covariates={"year": range(2001, 2007), "effort": EFFORT[:5]})
    assert column(mr.CJS(p="~ effort"), beside, "p:effort") == {"p": EFFORT[:5]}
    uneven = read({"period": [1, 1, 2, 3, 4, 5], "effort": EFFORT})
    assert uneven.time_covariates["effort"] == tuple(EFFORT)
