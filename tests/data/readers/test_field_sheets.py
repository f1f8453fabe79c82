"""Tables as they come from the field: no header, repeated headings, odd dates, and harmless faults."""

import pandas as pd
import pytest

import mrlik as mr
from mrlik.data.readers.read import read
from mrlik.errors import MrlikError

MATRIX = "0;1;1;12\n1;0;1;7\n1;1;0;9\n"
MOVERS = "ring,date,site\nA1,2021-05-03,lower\nA2,2020-05-02,\nA1,2020-05-01,upper\nA2,2021-05-02,lower\n"


def records(data):
    return data.to_frame().values.tolist()


@pytest.mark.parametrize("options", [{}, {"format": "histories"}, {"header": False}, {"header": ["ch"]}])
def test_a_bare_column_of_histories_loses_no_animal(saved, options):
    data = read(saved("1100\n0110\n1010\n0011\n", "histories.txt"), **options)
    assert data.histories.tolist() == ["1100", "0110", "1010", "0011"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (MATRIX, {"header": ["y1", "y2", "y3", "freq"]}),
        (MATRIX, {"header": False, "columns": {"freq": "column4"}}),
        ("011 12\n101 7\n110 9\n", {"header": ["ch", "freq"]}),
        ("12,011\n7,101\n9,110\n", {"header": False, "columns": {"freq": "column1"}}),
    ],
)
def test_a_table_with_no_header_can_be_named(saved, text, options):
    assert records(read(saved(text), **options)) == [["011", 12], ["101", 7], ["110", 9]]


def test_captures_with_no_header_can_be_named(saved):
    data = read(saved("A,1\nB,1\nA,2\n"), header=False, columns={"animal": "column1", "occasion": "column2"})
    assert data.histories.tolist() == ["11", "10"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (MATRIX, {}, "has no header"),
        ("011,12\n101,7\n", {}, "has no header"),
        (
            "0;1;1;2\n1;0;1;7\n",
            {"header": False},
            'line 1: column4 is "2", so the column may not be an occasion',
        ),
        ("011,2\n101,7\n", {"header": False}, 'is "column2" the number of animals'),
        (MATRIX, {"header": ["ch", "freq"]}, r"4 column\(s\), but `header` names 2"),
        (MATRIX, {"header": "no"}, "header must be true, false, or a list"),
        ("1,2,3,1,2,3\n1,0,0,0,1,0\n", {}, r"periods=\[3, 3\]"),
        ("1,2,3,1,2,3\n1,0,0,0,1,0\n", {"periods": [2, 4]}, r"periods=\[3, 3\]"),
        ("1,2,3\n1,0,1\n0,1,1\n", {"header": ["y1", "y2", "y3"]}, "looks like a header"),
        ("history,sex\n1010101,F\n", {"header": ["ch", "sex"]}, "looks like a header"),
        ("id,date\na,14/04/21\na,15/04/22\nb,31/04/23\n", {"occasions": "year"}, "line 4: .*not a date"),
        ("y1,y2,y2,y3\n1,0,0,1\n", {}, '"y2" occurs twice'),
        ("ch,ch\n11,10\n", {}, '"ch" occurs twice'),
        ("ch,sex,sex\n11,F,M\n", {"groups": ["sex"]}, '"sex" occurs twice'),
        ("ch,sex,sex\n11,F,M\n", {"where": "sex == 'F'"}, '"sex" occurs twice'),
        ("id,date,date\na,2020-01-31,2021-01-31\n", {"occasions": "year"}, '"date" occurs twice'),
        ("released,y2,y2\n10,3,1\n8,,2\n", {}, '"y2" occurs twice'),
        (
            MOVERS,
            {"occasions": "year", "groups": ["site"]},
            'line 4: site is "upper".*"A1" "lower".*groups_at',
        ),
        (MOVERS, {"occasions": "year", "groups": ["site"], "groups_at": "last"}, 'must be "first"'),
        (MOVERS, {"occasions": "year", "groups_at": "first"}, "needs `groups`"),
        (
            "id,year,month,day\na,2021,2,30\n",
            {"occasions": "day"},
            'line 2: year "2021", month "2", day "30" is',
        ),
        ("id,date\na,6/5/2015\na,6/7/2015\n", {"occasions": "month"}, "line 2: .*dayfirst"),
        ("id,date\na,13/05/15\na,14/05/16\n", {"occasions": "year"}, "line 2: .*dayfirst"),
        ("id,date,mass\na,1/2/2015,3\na,2/1/2015,4\n", {"occasions": "year"}, "dayfirst"),
        ("id,date\na,6/5/2015\nb,6/7/2016\n", {"occasions": "year", "where": "month > 5"}, "dayfirst"),
    ],
)
def test_what_could_be_misread_is_refused(saved, text, options, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(text), **options)


@pytest.mark.parametrize("header", ["1,2,3,1,2,3", "s1,s2,s3,s1,s2,s3"])
def test_the_samples_of_each_period_may_be_numbered_from_one(saved, header):
    data = read(saved(f"{header}\n1,0,0,0,1,0\n0,0,0,1,0,1\n0,1,1,0,0,0\n"), periods=[3, 3])
    assert (data.histories.tolist(), data.periods) == (["100010", "000101", "011000"], (3, 3))


@pytest.mark.parametrize("one", ["1.0", "1.00", "1.000000e+00", "0.1E+01", "1E+00"])
def test_a_wide_table_may_hold_floats(saved, one):
    zero = one.replace("1", "0")
    data = read(saved(f"y1,y2,y3,mass\n{one},{zero},{one},1.0\n{zero},{one},{one},2.5\n"))
    assert records(data) == [["101", 1, 1], ["011", 1, 2.5]]


@pytest.mark.parametrize("text", ["ch\n\uff1011\n1\uff11\uff10\n", "y1,y2,y3\n\uff10,1,1\n1,\uff11,0\n"])
def test_a_full_width_zero_is_no_encounter(saved, text):
    assert read(saved(text)).histories.tolist() == ["011", "110"]


def test_a_group_may_be_the_value_at_first_capture(saved):
    data = read(saved(MOVERS), occasions="year", groups=["site"], groups_at="first")
    assert records(data) == [["11", 1, "A1", "upper"], ["11", 1, "A2", "lower"]]
    assert data.notes == ("1 animal(s) change their site, and are grouped by the first.",)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,Year,Month,Day\na,2020,5,1\nb,2020,5,2\na,2021,5,3\n", {}),
        ("Voles\nid;day;month;year\na;1;May;20\nb;2.0;may;20\na;3;05;21\n", {}),
        (
            "id,Y,M,D\na,2020,5,1\nb,2020,5,2\na,2021,5,3\n",
            {"columns": {"year": "Y", "month": "M", "day": "D"}},
        ),
        ("id,year,month,day\na,2020,5,1\nb,2020,5,2\nc,2020,,\na,2021,5,3\n", {"where": "id != 'c'"}),
    ],
)
def test_a_date_may_be_in_three_columns(saved, text, options):
    data = read(saved(text), occasions="day", periods="year", **options)
    assert (records(data), data.periods, data.start) == ([["101", 1, "a"], ["010", 1, "b"]], (2, 1), 2020)


def test_parts_of_a_date_that_set_no_occasion_are_covariates(saved):
    wide = read(saved("id,year,month,day,y1,y2\na,2020,5,1,1,0\n"))
    long = read(saved("id,year,month,day,occasion\na,2020,5,1,1\n"))
    assert list(wide.columns) == list(long.columns) == ["id", "year", "month", "day"]


@pytest.mark.parametrize("options", [{"occasions": "year"}, {"columns": {"occasion": "survey"}}])
def test_the_order_of_day_and_month_is_not_asked_for_where_it_changes_nothing(saved, options):
    path = saved("date,survey,tag\n6/5/2015,1,A\n6/5/2015,1,B\n6/7/2016,2,A\n6/7/2016,2,C\n6/6/2017,3,C\n")
    assert read(path, **options).histories.tolist() == ["110", "100", "011"]


def test_dates_that_set_no_occasion_may_be_unreadable(saved):
    data = read(saved("date,occasion,tag\nspring,1,A\n,1,B\n2016-06-07,2,A\n"))
    assert data.histories.tolist() == ["11", "10"]


def test_one_missing_date_leaves_the_others_in_order(saved):
    path = saved(
        "id,occasion,date,stage\nA,1,2020-05-03,ad\nA,1,2020-05-01,juv\nB,1,,juv\nB,1,2020-05-09,ad\n"
    )
    assert read(path, groups=["stage"], groups_at="first").columns["stage"].tolist() == ["juv", "ad"]


def test_numbered_covariates_are_not_taken_for_occasions(saved):
    wide = read(saved("y1,y2,y3,brood1,brood2\n1,0,1,5.00,6.00\n0,1,1,4.00,5.00\n"))
    long = read(saved("id,year,month,day,obs1,obs2\nA,2020,5,3,1,2\nA,2021,5,1,2,1\n"), occasions="year")
    assert (wide.histories.tolist(), long.histories.tolist()) == (["101", "011"], ["11"])


def test_a_last_record_may_lack_its_semicolon(saved):
    data = read(saved("100 20;\n110 5;\n001 12 /* late */\n", "mussels.inp"))
    assert data.freq.tolist() == [20, 5, 12]
    assert 'line 3: the last record has no ";"' in data.notes[0]


FAULTY = "ch,mass,wing,notes,notes,size1,size2\n110,3,4g,,a,1,2\n101,4,5,b,,x,2\n011,5,6,,,1,3\n"
WEATHER = "time,rain,snow\n1,3,trace\n2,4,5\n3,5,6\n"


@pytest.mark.parametrize(
    ("declaration", "message"),
    [
        ({"phi": "~ wing"}, 'line 2: wing is "4g", in a column of numbers'),
        ({"phi": "~ Wing"}, 'line 2: wing is "4g"'),
        ({"phi": "~ notes"}, '"notes" occurs twice'),
        ({"phi": "~ size"}, 'line 3: size1 is "x"'),
        ({"phi": "~ snow"}, 'weather.csv, line 2: snow is "trace"'),
        ({"p": {"fixed": {"wing == 5": 1}}}, 'wing is "4g"'),
        ({"phi": mr.PIM(1), "design": [["wing"]]}, 'wing is "4g"'),
    ],
)
def test_a_faulty_column_stops_only_the_models_that_use_it(saved, declaration, message):
    data = read(saved(FAULTY), time_covariates=saved(WEATHER, "weather.csv"))
    assert mr.CJS(phi="~ mass + rain").design(data).beta_names[1:3] == ["phi:mass", "phi:rain"]
    assert (data.notes, data.columns["wing"].tolist()) == ((), ["4g", "5", "6"])
    assert "refused by any model that uses them: wing, notes, size1, snow" in repr(data)
    for own in (data, data.select([1, 2])):
        with pytest.raises(MrlikError, match=message):
            mr.CJS(**declaration).design(own)


def test_a_fault_in_the_key_of_a_table_of_time_stops_the_reading(saved):
    with pytest.raises(MrlikError, match='line 3: year is "2OO2"'):
        read(
            saved("ch\n110\n"),
            start=2001,
            time_covariates=saved("year,rain\n2003,1\n2OO2,2\n2001,3\n", "w.csv"),
        )


def test_a_dataframe_may_repeat_a_name_that_is_not_used():
    frame = pd.DataFrame([["11", 1, 2]], columns=["ch", "x", "x"])
    assert list(read(frame).columns) == ["x", "x (2)"]


def test_a_guess_at_the_code_page_is_noted_where_a_name_rests_on_it(saved):
    path = saved("ch,site\n11,Łódź\n10,Plzeň\n".encode("cp1250"))
    (note,) = read(path).notes
    assert all(part in note for part in ("not UTF-8", "Western European", "Plzeò", "`encoding`"))
    stated = read(path, encoding="cp1250")
    assert (stated.columns["site"].tolist(), stated.notes) == (["Łódź", "Plzeň"], ())
    assert read(saved("/* Tromsø */ 11 2;\n10 1;\n".encode("cp1252"), "birds.inp")).notes == ()


def test_a_spec_in_another_code_page_is_told_so(saved):
    saved("ch,site\n11,Łódź\n10,Bern\n")
    spec = 'family = "cjs"  # Łódź\n[data]\nfile = "data.csv"\n[[model]]\nphi = "~ I(site == \'{}\')"\n'
    assert mr.load_spec(saved(spec.format("Bern").encode("cp1250"), "a.toml")).data.notes == ()
    with pytest.raises(MrlikError, match=r"unknown value.*b.toml is not UTF-8.*on line 5. Save it as UTF-8"):
        mr.load_spec(saved(spec.format("Łódź").encode("cp1250"), "b.toml")).run()
    with pytest.raises(MrlikError, match=r"no such file. .*c.toml is not UTF-8"):
        mr.load_spec(saved(spec.replace("data.csv", "Łódź.csv").format("Bern").encode("cp1250"), "c.toml"))
