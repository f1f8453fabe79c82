"""Leaving rows out on reading."""

import pandas as pd
import pytest

from mrlik.data.readers.read import read
from mrlik.errors import MrlikError

CAPTURES = """ring,date,fate,site,mass
A,2004-05-01,,north,20
A,2005-05-02,,north,21
B,2005-05-03,escaped,south,
C,2005-07-03,,south,18
A,2006-05-02,died,north,22
B,2006-05-04,,south,25
"""
KEPT = "fate != 'escaped'"


def by_ring(data):
    return dict(zip(data.columns["ring"], data.histories, strict=True))


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (KEPT, {"A": "111", "C": "010", "B": "001"}),
        (f"year >= 2005 and {KEPT}", {"A": "11", "C": "10", "B": "01"}),
        (f"Month == 5 & {KEPT}", {"A": "111", "B": "001"}),
        ("date > '2005-05-03'", {"C": "10", "A": "01", "B": "01"}),
        (
            "'2005-05-02' <= date < '2005-05-03' or site == 'south' and fate == ''",
            {"A": "10", "C": "10", "B": "01"},
        ),
        ("mass != '' and mass > 20", {"A": "11", "B": "01"}),
        (f"not (fate == 'escaped' or mass <= 20) and {KEPT}", {"A": "11", "B": "01"}),
        ("ring in ['A', 'C']", {"A": "111", "C": "010"}),
    ],
)
def test_the_rows_that_meet_a_condition_are_kept(saved, where, expected):
    assert by_ring(read(saved(CAPTURES), occasions="year", where=where)) == expected


def test_it_is_the_same_as_deleting_the_rows(saved):
    options = {
        "occasions": "year",
        "groups": ["site"],
        "time_covariates": {"year": [2004, 2005, 2006], "t": [1, 2, 3]},
    }
    chosen = read(saved(CAPTURES), where=f"year > 2004 and {KEPT}", **options)
    lines = [line for line in CAPTURES.splitlines() if "2004" not in line and "escaped" not in line]
    edited = read(saved("\n".join(lines), "edited.csv"), **options)
    pd.testing.assert_frame_equal(chosen.to_frame(), edited.to_frame())
    assert (chosen.start, chosen.time_covariates["t"]) == (2005, edited.time_covariates["t"])
    assert chosen.notes[0] == f"Only the rows where year > 2004 and {KEPT} were read: 4 of 6."
    assert chosen.lines.tolist() == [3, 5, 7]


@pytest.mark.parametrize(
    "text",
    [
        "ch,freq,site,mass\n110,2,a,1\n1x,many,b,heavy\n011,3,a,2\nTotal,5,,\n",
        "y1,y2,y3,freq,site,mass\n1,1,0,2,a,1\n1,?,,many,b,heavy\n0,1,1,3,a,2\n",
        "H: S: $COV:site COV:mass\n110 2 a 1\n1 many b heavy\n011 3 a 2\n",
    ],
)
def test_faults_in_the_other_rows_stop_nothing(saved, text):
    data = read(saved(text), where="site == 'a'")
    assert (data.histories.tolist(), data.freq.tolist()) == (["110", "011"], [2, 3])
    assert (data.columns["mass"].tolist(), data.faults) == ([1, 2], {})


def test_an_inp_file_is_cut_by_its_groups_and_covariates(saved):
    path = saved("110 2 1 20;\n011 0 -3 25;\n101 4 0 30;\n", "birds.inp")
    data = read(path, groups={"sex": ["M", "F"]}, covariates=["mass"], where="sex == 'F' or mass > 26")
    assert data.to_frame().values.tolist() == [["110", 1, "F", 20], ["011", -3, "F", 25], ["101", 4, "M", 30]]


def test_a_fault_keeps_its_place_in_a_dataframe():
    frame = pd.DataFrame({"ch": ["11", "10", "1?"], "keep": [False, True, True]})
    with pytest.raises(MrlikError, match=r'the DataFrame, line 3: history "1\?"'):
        read(frame, where="keep")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("mass > 20", "line 4: mass is not known, so `where` cannot tell.*mass != '' and"),
        ("site > 2", 'line 2: site is "north"'),
        ("fate != 'escapd'", 'unknown value "escapd". Did you mean "escaped"'),
        ("yaer > 2004", 'unknown column "yaer". Did you mean "year"'),
        ("year = 2005", "Compare with =="),
        ("year > 2010", "no row meets it"),
        ("year", "must be true or false"),
        ("'north'", "must be true or false"),
        ("date > '1/2/2005'", "written as '2024-01-31'"),
        ("date > 2005", "written as '2024-01-31'"),
        ("__import__('os').getcwd()", "not allowed"),
        (3, "where must be a condition"),
    ],
)
def test_bad_conditions_are_named(saved, where, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(CAPTURES), occasions="year", where=where)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ch,site\n110,A\n101,A\n1010,B\n1100,B\n", "stripped leading zeros"),
        ("y1,y2,y3,site\n1,,1,A\n1,1,,A\n1,0,0,B\n", "line 2: y2 is empty"),
        ("id,date,site\na,14/04/21,A\na,15/04/22,A\nb,31/04/23,B\n", "dayfirst"),
    ],
)
def test_the_other_rows_still_show_how_the_file_is_written(saved, text, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(text), where="site == 'A'", **({"occasions": "year"} if "date" in text else {}))


def test_the_other_rows_still_show_the_decimal_mark(saved):
    path = saved("ch\tfreq\tmass\n110\t1.234\t1.500\n011\t7\t980,5\n")
    assert read(path, where="mass > 1000").to_frame().values.tolist() == [["110", 1234, 1500]]


def test_dates_may_be_missing_and_months_named(saved):
    undated = saved("id,date\na,2020-05-01\nb,\na,2021-05-01\n")
    assert len(read(undated, occasions="year", where="date != '' and date >= '2020-01-01'")) == 1
    named = saved("id,year,month,day\na,2020,May,1\nb,2020,July,1\na,2021,May,1\n")
    assert [len(read(named, occasions="year", where=f"month {test}")) for test in ("<= 6", "== 5")] == [1, 1]


def test_tags_that_are_one_number_must_be_quoted(saved):
    path = saved("id,occasion,mass\n7,1,20\n007,1,\n8,2,?\n")
    with pytest.raises(MrlikError, match="id has 007, 7"):
        read(path, where="id != 7")
    assert read(path, where="id != '7'").columns["id"].tolist() == ["007", "8"]
    with pytest.raises(MrlikError, match="line 3: mass is not known"):
        read(path, where="mass != 20")


def test_a_value_with_two_spellings_is_refused(saved):
    with pytest.raises(MrlikError, match="Dead, dead, which differ only in case"):
        read(saved("ch,status\n11,dead\n10,Dead\n01,\n"), where="status != 'dead'")
