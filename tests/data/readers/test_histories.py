import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mrlik.data.readers.read import read
from mrlik.errors import MrlikError
from mrlik.limits import LIMITS

CLEAN = "ch,freq,sex,mass\n0110,2,F,12.5\n1.10,0.5,M,1300.25\n0011,-1,F,9\n"
EXPECTED = {
    "ch": ["0110", "1.10", "0011"],
    "freq": [2, 0.5, -1],
    "sex": ["F", "M", "F"],
    "mass": [12.5, 1300.25, 9],
}
EUROPEAN = "ch;freq;sex;mass\n0110;2;F;12,5\n1.10;0,5;M;1.300,25\n0011;-1;F;9\n"
AS_SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "spaced thousands": EUROPEAN.replace("1.300", "1\u00a0300"),
    "quoted thousands": CLEAN.replace("1300.25", '"1,300.25"'),
    "stated separator": "sep=;\n" + EUROPEAN,
    "title": "Voles, 2020\nBy:,Ann\n\n" + CLEAN,
    "header case": CLEAN.replace("ch,freq,sex", " CH , Freq,sex "),
    "padded cells": CLEAN.replace(",", " , "),
    "blank rows": CLEAN.replace("\n0011", "\n\n  \n,,,\n0011") + ",,,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-1", "\u22121"),
    "protected history": CLEAN.replace("0110", "'0110").replace("0011", '="0011"'),
    "code fence": f"```csv\n{CLEAN}```\n",
}


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("name", AS_SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(saved, name):
    assert read(saved(AS_SAVED[name])).to_frame().to_dict("list") == EXPECTED


def test_a_dataframe_and_a_workbook_read_as_the_file(saved):
    assert read(pd.DataFrame(EXPECTED, index=[7, 7, 3])).to_frame().to_dict("list") == EXPECTED
    rows = [["Voles"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]
    path = saved(workbook(notes=[["Read me"]], voles=rows), "data.xlsx")
    data = read(path, sheet="Voles")
    assert data.to_frame().to_dict("list") == EXPECTED
    assert list(data.lines) == [4, 5, 6]
    assert read(path).to_frame().to_dict("list") == EXPECTED
    with pytest.raises(MrlikError, match="sheets north, south"):
        read(saved(workbook(north=rows, south=rows), "two.xlsx"))


def test_a_workbook_cell_that_has_lost_digits_is_refused(saved):
    with pytest.raises(MrlikError, match="lost digits"):
        read(saved(workbook(voles=[["ch"], [10101010101010100]]), "data.xlsx"))


def test_records_know_their_file_and_line(saved):
    path = saved('Title\nch,note\n\n01,"two\nlines"\n11,x\n')
    data = read(path)
    assert (data.source, data.files, list(data.lines)) == (str(path), (str(path),), [4, 6])


def test_histories_that_look_like_numbers_stay_text(saved):
    data = read(saved("ch\n0010E01\n0000011\n"))
    assert (list(data.histories), data.codes) == (["0010E01", "0000011"], ("1", "E"))


def test_levels_are_in_natural_or_declared_order(saved):
    data = read(saved("ch,Site,plot\n11,r10,10\n10,r2,9.0\n01,R1,9\n"), groups=["site", "PLOT"])
    assert data.group_labels == ("R1.9", "r2.9", "r10.10")
    frame = pd.DataFrame({"ch": ["11", "10"], "size": pd.Categorical(["big", "small"], ["small", "big"])})
    assert read(frame, groups="size").group_labels == ("small", "big")


def test_covariates_factors_and_columns_choose_what_is_read(saved):
    path = saved("Captures,n,plot,mass,note\n11,2,1,NA,a\n10,3,2b,4,b\n")
    data = read(path, columns={"ch": "captures", "freq": "n"}, covariates=["plot", "mass"], factors=["plot"])
    assert list(data.freq) == [2, 3]
    assert list(data.columns) == ["plot", "mass"]
    assert list(data.columns["plot"].cat.categories) == ["1", "2b"]
    np.testing.assert_array_equal(data.columns["mass"], [np.nan, 4])


def test_empty_histories_are_noted_and_zero_counts_hold_nothing(saved):
    data = read(saved("ch,freq\n110,1\n0.0,4\n0A1,0\n"))
    assert (list(data.histories), data.codes) == (["110"], ("1",))
    assert data.notes == ("Histories with no encounter were left out (line 3; 4 in all).",)


def test_stripped_zeros_are_restored_only_on_request(saved):
    for source in (saved("ch\n1010\n11\n"), pd.DataFrame({"ch": [1010, 11]})):
        with pytest.raises(MrlikError, match=r'"11".*leading zeros.*occasions=4'):
            read(source)
        assert list(read(source, occasions=5).histories) == ["01010", "00011"]


def test_decimal_settles_a_doubtful_number(saved):
    path = saved("ch;mass\n11;1.234\n10;12\n")
    with pytest.raises(MrlikError, match=r'line 2: mass is "1.234".*decimal='):
        read(path, covariates=["mass"])
    assert [read(path, decimal=mark).columns["mass"][0] for mark in ".,"] == [1.234, 1234]
    assert read(saved("ch;mass;wing\n11;1,234;7,5\n")).columns["mass"][0] == 1.234
    assert read(saved("ch,mass\n11,1.234\n")).columns["mass"][0] == 1.234


def test_periods_and_zero_intervals_say_the_same(saved):
    by_size = read(saved(CLEAN), periods=[3, 1], intervals=[2.5])
    assert by_size.intervals == read(saved(CLEAN), intervals=[0, 0, 2.5]).intervals == (0, 0, 2.5)
    assert by_size.periods == (3, 1)
    assert read(saved(CLEAN), intervals=[1, 2]).intervals == (1, 2)


@pytest.mark.parametrize(
    ("age", "ages"), [(2, [2, 2, 2]), ("MASS", [12.5, 1300.25, 9]), ({"sex": {"F": 0, "M": 1}}, [0, 1, 0])]
)
def test_age_at_marking(saved, age, ages):
    assert list(read(saved(CLEAN), age=age).age) == ages


def test_time_covariates_come_from_lists_or_a_file(saved):
    side = saved("rain;effort\n1,5;3\n2;4\n;5\n", "weather.csv")
    data = read(saved(CLEAN), time_covariates=side)
    assert data.time_covariates == {"rain": (1.5, 2), "effort": (3, 4, 5)}
    assert str(side) in data.files
    one = saved("rain\n1,5\n2,5\n3,5\n", "rain.csv")
    assert read(saved(CLEAN), time_covariates=one).time_covariates == {"rain": (1.5, 2.5, 3.5)}
    assert read(saved(CLEAN), time_covariates={"rain": np.arange(3)}).time_covariates == {"rain": (0, 1, 2)}
    with pytest.raises(MrlikError, match="line 2: rain is empty"):
        read(saved(CLEAN), time_covariates=saved("rain,effort\n,3\n2,4\n", "gap.csv"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("ch\n0110\n0101\n011\n", {}, 'line 4: history "011" has 3 occasions; 2 other records have 4'),
        ("ch\n0110\n01?1\n", {}, r'line 3: history "01\?1" holds "\?"'),
        ("ch\n1.01E+15\n", {}, "lost digits"),
        ("ch\n110.0\n101.0\n", {}, "took the histories for numbers"),
        ("ch\n10101010101010100\n11\n", {"occasions": 17}, "only 15 digits"),
        ("ch\n0110\n011\n", {"occasions": 4}, "does not have the 4 occasions"),
        ("ch,freq\n11,1\n,2\n", {}, "line 3: ch is empty"),
        ("ch,freq\n11,1\n10,\n", {}, "line 3: freq is empty"),
        ("ch,freq\n11,inf\n", {}, 'line 2: freq is "inf"'),
        ("ch,freq\n11010,1\nTotal,1\n", {}, "line 3: this row holds totals"),
        ("ch,count\n11,5\n", {}, 'is "count" the number of animals'),
        ("ch,sex\n11,F\n10,NA\n", {"groups": ["sex"]}, "line 3: the group sex is missing"),
        ("ch,mass\n11,3\n10,4\n01,4g\n", {"age": "mass"}, 'line 4: mass is "4g", in a column of numbers'),
        ("ch,mass\n11,3\n10\n", {}, "line 3: 1 cell"),
        ("ch mass wing\n11 3 4\n10 4\n", {}, "line 3: 2 cell"),
        ("ch,mass\n11,3,5\n", {}, "line 2: 3 cell"),
        ('ch,note\n11,"a\n10,b\n', {}, "line 2: a quotation mark"),
        ("ch,x,x\n11,1,2\n", {"covariates": ["x"]}, '"x" occurs twice'),
        ("01,1\nch,freq\n11,1\n", {}, "line 1: data stand above the header"),
        ("0110,1\n1010,1\n1100,1\n", {}, "header"),
        ("ch,freq\n", {}, "no rows"),
        ("", {}, "is empty"),
        ("ch\n00\n", {}, "holds no animals"),
        ("proc title x;\nproc chmatrix;", {}, "is a MARK deck"),
        (CLEAN, {"groups": ["sx"]}, 'Did you mean "sex"'),
        (CLEAN, {"groups": {"sex": ["M", "F"]}}, r"groups=\['sex'\]"),
        (CLEAN, {"intervals": [1]}, "4 occasions need 3"),
        (CLEAN, {"intervals": [1, -1, 1]}, "backwards"),
        (CLEAN, {"intervals": [1, "2", 1]}, "value 2 of intervals"),
        (CLEAN, {"periods": [2, 3]}, "add up to 5 occasions"),
        (CLEAN, {"periods": [2, 2], "intervals": [0, 1, 0]}, "gaps between them"),
        (CLEAN, {"age": "sex"}, "not an age"),
        (CLEAN, {"age": {"sex": {"F": 0}}}, 'line 3: sex is "M"'),
        (CLEAN, {"start": "1990"}, "start must be a finite number"),
        (CLEAN, {"time_covariates": {"mass": [1, 2, 3]}}, "both a column and"),
        (CLEAN, {"time_covariates": {"rain": [1, float("nan")]}}, "finite"),
        (CLEAN, {"dayfirst": True}, "`dayfirst` does not apply"),
        (CLEAN, {"sheet": 1}, "`sheet` does not apply"),
        (CLEAN, {"format": "marray"}, "needs a column released"),
        (CLEAN, {"format": "csv"}, "unknown format"),
    ],
)
def test_bad_input_is_named(saved, text, options, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(text), **options)


@pytest.mark.parametrize("what", ["occasions", "records", "records x occasions", "groups"])
def test_limits_hold(saved, monkeypatch, what):
    monkeypatch.setitem(LIMITS, what, 1)
    with pytest.raises(MrlikError, match=f"{what} is past"):
        read(saved(CLEAN), groups=["sex"])


def test_a_wide_table_has_a_column_for_each_occasion(saved):
    data = read(saved("id,y1,y2,y3,w1,w2\n7,1,0,.,10.5,11\n8,0,A,1.0,9.5,12\n"))
    assert list(data.histories) == ["10.", "0A1"]
    assert list(data.columns) == ["id", "w1", "w2"]
    assert list(read(saved("june,may\n1,\n1,1\n"), occasions=["May", "June"]).histories) == ["01", "11"]
    assert "unevenly" in read(saved("1990,1991,1995\n1,0,1\n")).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y1,y2\n1,0\n1,\n", "line 3: y2 is empty"),
        ("y1,y2\n1,0\n1,12\n", 'line 3: y2 is "12"'),
        ("caphist,x1,x2\n011,0,1\n110,1,1\n", 'does "caphist" hold the histories'),
        ("y1,y10,y2\n1,0,1\n", "what order"),
        ("y1,y2,x1,x2\n1,0,1,1\n", "not clear which"),
    ],
)
def test_a_doubtful_wide_table_is_refused(saved, text, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(text))


def test_the_headed_format(saved):
    text = "H:a H: H: S: RC: COV:mass $COV:plot\n/* note */\n1 0 2 3 0 1.5 7\n1 1 0 2 -1 2 8\n"
    data = read(saved(text, "data.txt"), groups=["plot"])
    expected = {"ch": ["102", "110"], "freq": [3, -2], "mass": [1.5, 2], "plot": ["7", "8"]}
    assert data.to_frame().to_dict("list") == expected
    data = read(saved("H: S:male S:female\n011 3 0\n110 1 2\n", "data.txt"))
    expected = {"ch": ["011", "110", "110"], "freq": [3, 1, 2], "group": ["male", "male", "female"]}
    assert data.to_frame().to_dict("list") == expected


def test_reading_text_imports_no_heavy_library(saved):
    code = (
        "import sys, mrlik.data.read as r; r.read(sys.argv[1]);"
        "print(*{'jax', 'scipy', 'openpyxl'} & set(sys.modules))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code, saved(CLEAN)], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == ""
