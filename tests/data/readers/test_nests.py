import json

import numpy as np
import pandas as pd
import pytest

from mrlik import MrlikError, read
from mrlik.storage.stored import data_from_json, data_to_json

HEADER = "nest,FirstFound,LastPresent,LastChecked,Fate"
INP = "/* a */ Nest Survival Group=1;\n1 4 4 0 2 3;\n2 3 6 1 1 -1;\nNestSurvivalGroup = 2 ;\n3 3 5 1 1 0;\n"
DATED = (
    f"{HEADER},AgeFound\nA,2021-05-03,2021-05-06,2021-05-06,0,4\nB,2022-05-01,2022-05-02,2022-05-05,1,0\n"
    "C,2021-05-02,2021-05-02,2021-05-04,1,7\n"
)


def days(data):
    return data.to_frame().iloc[:, :4].to_numpy().tolist()


def ages(data):
    return data.columns[[own[0] for own in data.series("NestAge").columns[:-1]]].to_numpy().tolist()


def test_mark_records(saved):
    data = read(saved(INP, "n.txt"), groups={"wood": ["oak", "ash"]}, covariates=["x"], occasions=7)
    assert data.kind == "nests" and data.histories.tolist() == ["0..0...", ".00..1.", "..0.1.."]
    assert data.freq.tolist() == [2, 1, 1] and data.lines.tolist() == [2, 3, 5]
    assert data.columns.to_dict("list") == {"wood": ["oak", "oak", "ash"], "x": [3, -1, 0]}
    chosen = read(saved(INP, "n.inp"), covariates=["x"], where="x >= 0")
    assert chosen.group_labels == ("1", "2") and days(chosen) == [[1, 4, 4, 0], [3, 3, 5, 1]]


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        ("1 2 2 0 1 5;", {}, "line 2: .* has 6 values, but a nest has 5"),
        ("1 2 2 0 -1;", {}, "line 2: the count is -1"),
        ("1 2 2 . 1;", {}, "line 2: Fate is empty"),
        ("1 2 x 0 1;", {}, 'line 2: "x" is not a number'),
        ("1 2 9 1 1;", {"occasions": 8}, 'LastChecked is "9", after the 8 days'),
        ("1 2 2 0 1;\nnest survival group=1;", {}, "line 3: group 1 has a heading already"),
        ("nest survival group=3;\n1 2 2 0 1;", {"groups": 2}, "line 2: this is group 3"),
        ("1 2 2 0 1;", {"intervals": [2]}, "`intervals` does not apply"),
        ("", {}, "no records"),
    ],
)
def test_faulty_records(saved, records, options, message):
    with pytest.raises(MrlikError, match=message):
        read(saved("nest survival group=1;\n" + records, "n.inp"), **options)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("5,5,4,1", 'LastChecked is "4", but FirstFound is "5". A nest cannot be checked before'),
        ("5,4,6,1", 'LastPresent is "4", but FirstFound is "5"'),
        ("2,7,6,0", 'LastChecked is "6", but LastPresent is "7"'),
        ("0,4,4,0", 'FirstFound is "0", but must be a whole day'),
        ("1,4.5,5,0", 'LastPresent is "4.5"'),
        ("1,,5,0", "LastPresent is empty"),
        ("1,4,4,-1", 'Fate is "-1"'),
        ("1,4,4,", "Fate is empty"),
        ("1,4,4,hatched", 'Fate is "hatched", which could mean'),
        ("1,4,9000,1", 'LastChecked is "9000", past'),
    ],
)
def test_a_faulty_nest_is_named(saved, row, message):
    with pytest.raises(MrlikError, match=rf'line 3 \(nest "B7"\): {message}'):
        read(saved(f"{HEADER}\nA,1,3,3,0\nB7,{row}\n"))


def test_fates(saved):
    rows = "A,1,3,3,1\nB,1,2,5,FALSE\nC,2,2,4,true\nD,1,4,4,Hatched\nE,1,2,3,2\n"
    data = read(saved(f"{HEADER}\n{rows}"), fates={"hatched": "successful"})
    assert data.histories.tolist() == ["0.X..", "00...", ".0.1.", "0..0.", "001.."]
    assert "A fate of 2 was taken as a failure" in data.notes[0]
    assert 'line 3 (nest "B")' in data.notes[1]


def test_other_headings(saved):
    text = "Nest survival in 2020\nfirst_found,Last Present,LAST.CHECKED,lost,Freq,age\n2,3,4,1,3,5\n"
    data = read(saved(text), columns={"Fate": "lost", "AgeFound": "age"})
    assert days(data) == [[2, 3, 4, 1]] and data.n_animals == 3 and ages(data) == [[4, 5, 6]]
    with pytest.raises(MrlikError, match="needs a column fate"):
        read(saved(text.partition("\n")[2]))


@pytest.mark.parametrize("start", [1, 0, 2, 120])
def test_age_on_each_day(saved, start):
    data = read(saved(INP, "n.inp"), covariates=["AgeDay1"], start=start)
    assert ages(data) == [[3, 4, 5, 6, 7], [-1, 0, 1, 2, 3], [0, 1, 2, 3, 4]]
    assert not data.series("NestAge").refusal and not data.series("NestAge").notes


def test_ages_that_are_given_stay():
    nest = {"FirstFound": 2, "LastPresent": 3, "LastChecked": 3, "Fate": 0, "AgeDay1": 4}
    data = read(pd.DataFrame([nest | {"NestAge1": 8, "NestAge2": 9}]))
    assert ages(data) == [[8, 9]] and "NestAge2" in data.to_frame()
    assert "NestAge follows AgeDay1" in read(pd.DataFrame([nest | {"AgeFound": 4}])).notes[0]
    assert not read(pd.DataFrame([nest | {"AgeFound": 5}])).notes
    with pytest.raises(MrlikError, match="there is a column NestAge too"):
        read(pd.DataFrame([nest | {"NestAge": 4}]))


def test_years_are_aligned_by_day_of_the_season(saved):
    data = read(saved(DATED))
    assert days(data) == [[3, 6, 6, 0], [1, 2, 5, 1], [2, 2, 4, 1]]
    assert data.columns["season"].tolist() == ["2021", "2022", "2021"]
    assert [row[0] for row in ages(data)] == [2, 0, 6] and "Day 1 is 2021-05-01" in data.notes[0]
    one = read(saved(DATED), where="year == 2021")
    assert days(one) == [[2, 5, 5, 0], [1, 1, 3, 1]] and "season" not in one.columns


def test_a_season_may_span_new_year_and_a_leap_day(saved):
    rows = "A,2019-12-30,2020-01-02,2020-01-02,0\nB,2020-02-28,2020-03-01,2020-03-01,0\n"
    data = read(saved(f"{HEADER}\n{rows}C,2021-01-01,2021-01-01,2021-03-01,1\n"), groups=["season"])
    assert days(data) == [[1, 4, 4, 0], [61, 63, 63, 0], [3, 3, 62, 1]]
    assert data.columns["season"].tolist() == ["2019", "2019", "2020"]


def test_a_study_with_no_break_is_one_season(saved):
    data = read(saved(f"{HEADER}\nA,2021-05-01,2022-05-03,2022-05-03,0\n"))
    assert data.n_occasions == 368 and "wrong year" in data.notes[0]


def test_day_and_month_are_told_from_all_three_columns(saved):
    assert days(read(saved(f"{HEADER}\nA,01/05/2021,03/05/2021,13/05/2021,1\n"))) == [[1, 3, 13, 1]]
    doubtful = saved(f"{HEADER}\nA,01/05/2021,03/05/2021,04/05/2021,1\n")
    with pytest.raises(MrlikError, match=r"line 2: .* dayfirst"):
        read(doubtful)
    assert days(read(doubtful, dayfirst=False)) == [[1, 60, 91, 1]]
    with pytest.raises(MrlikError, match=r'nest "B"\): LastPresent is "7", which is not a date'):
        read(saved(DATED.replace("2022-05-02", "7")))


def weather():
    dates = pd.date_range("2021-04-20", "2022-06-01")
    return pd.DataFrame({"date": dates, "rain": dates.day + 100 * (dates.year - 2021)}).sample(
        frac=1, random_state=1
    )


@pytest.mark.parametrize("start", [1, 121])
@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table.assign(year=table.date.dt.year),
        lambda table: table.set_index("date").rename_axis(None),
        lambda table: {"rain": table.set_index("date").rain},
        lambda table: table.to_dict("list"),
        lambda table: table[["rain"]].assign(
            year=table.date.dt.year, month=table.date.dt.month, day=table.date.dt.day
        ),
    ],
)
def test_weather_is_joined_by_date(saved, form, start):
    covariates = read(saved(DATED), time_covariates=form(weather()), start=start).time_covariates
    assert list(covariates) == ["rain"] and covariates["rain"].rows == (("2021",), ("2022",))
    assert covariates["rain"] == ((1, 2, 3, 4, 5, 6), (101, 102, 103, 104, 105, 106))


def test_weather_is_joined_by_day_and_year(saved):
    path = saved(f"{HEADER},year\nA,1,3,3,0,2020\nB,1,2,3,1,2021\n")
    table = pd.DataFrame({"day": [2, 1, 9, 1, 2], "year": [2020] * 3 + [2021] * 2, "rain": [1, 2, 3, 4, 5]})
    data = read(path, time_covariates=table, factors=["year"], start=50)
    assert data.time_covariates["rain"] == ((2, 1), (4, 5))
    with pytest.raises(MrlikError, match=r'give factors=\["year"\]'):
        read(path, time_covariates=table)
    assert read(path, time_covariates={"rain": [7, 8]}).time_covariates["rain"] == (7, 8)


@pytest.mark.parametrize(
    ("nests", "table", "message"),
    [
        (DATED, pd.DataFrame({"day": [1, 2, 3], "rain": 1}), "give it a column date"),
        (DATED, pd.concat([weather(), weather()]), "Give each date one row"),
        (DATED, pd.DataFrame({"date": ["2010-05-01"], "rain": 1}), "no row is for a day of the season"),
        (f"{HEADER}\nA,1,3,3,0\n", weather(), "give it a column day"),
        (f"{HEADER}\nA,1,3,3,0\n", pd.DataFrame({"jday": [5, 6], "rain": 1}), "give it a column day"),
        (f"{HEADER}\nA,1,3,3,0\n", {"day": [121, 122], "rain": [1, 2]}, "no row is for a day"),
    ],
)
def test_weather_is_never_taken_by_position(saved, nests, table, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(nests), time_covariates=table)


@pytest.mark.parametrize("name", ["out.csv", "out.inp"])
def test_made_ages_are_neither_shown_nor_written(saved, tmp_path, name):
    data = read(saved(DATED), groups=["season"], covariates=["AgeFound"]).select([0, 2, 1])
    loaded = data_from_json(json.loads(json.dumps(data_to_json(data))))
    loaded.write(tmp_path / name)
    assert "NestAge1" not in repr(loaded) + (tmp_path / name).read_text()
    groups = {"season": ["2021", "2022"]} if name == "out.inp" else ["season"]
    again = read(tmp_path / name, groups=groups, covariates=["AgeFound"])
    pd.testing.assert_frame_equal(again.to_frame(), data.to_frame(), check_like=True)
    assert np.array_equal(ages(again), ages(data))


def test_a_look_at_nests(saved):
    data = read(saved(f"{HEADER},freq\nA,1,6,6,0,2\nB,2,3,6,1,1\n"))
    assert data.captures().to_dict("list") == {
        "time": [1, 2, 4, 6],
        "found": [2, 1, 0, 0],
        "active": [2, 3, 2, 2],
        "failed": [0, 0, 0, 1],
    }
    with pytest.raises(MrlikError, match="nests, which have no m-array"):
        data.marray()
