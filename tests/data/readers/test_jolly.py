import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrlik import datasets
from mrlik.classic.counts import count
from mrlik.data.readers.jolly import is_jolly, read_jolly
from mrlik.data.readers.read import read
from mrlik.errors import MrlikError
from tests.classic.monograph import check

FILES = Path(__file__).parent / "jolly_files"
TEXTS = [path.read_text() for path in sorted(FILES.iterdir())]


def parse(text, **options):
    return read_jolly(text.replace(";", "\n"), source="in.txt", **options)


def read_file(name):
    return read(FILES / name)


def records(data):
    return data.to_frame().to_numpy().tolist()


def test_the_files_of_the_monograph():
    histories, b_table = read_file("jolly_caphis.txt"), read_file("jolly_btable.txt")
    aged, totals = read_file("jollyage_caphis.txt"), read_file("jollyage_totals.txt")
    pike, counts = datasets.load("pike"), count(histories)
    assert records(aged) == records(pike) and list(aged.age) == list(pike.age)
    assert (b_table.start, b_table.summary, totals.summary) == (1976, "totals", "totals")
    for name in "nmRrz":
        assert list(getattr(count(b_table), name)[0]) == list(datasets.table("alligator")[name])
        assert (getattr(count(totals, 2), name) == getattr(count(pike, 2), name)).all()
    assert records(histories) == [["00011", 5], ["01010", 12], ["10100", -1], ["10100", 1]]
    lines = (FILES / "jolly_caphis.txt").read_text().splitlines()
    found = {
        "records in jollyage_caphis.txt": len(aged),
        "jolly_caphis.txt": {
            "periods": histories.n_occasions,
            "intervals": histories.intervals,
            "records": [[lines[i - 1][:5], n] for i, n in zip(histories.lines, histories.freq, strict=True)],
            "n_counting_codes_1_2_4": counts.n[0],
            "losses": (counts.n - counts.R)[0],
        },
    }
    check(
        "file_formats",
        found,
        met_otherwise=["jolly_btable.txt", "jollyage_caphis.txt", "jollyage_totals.txt"],
    )


def test_resightings_are_left_out_with_a_note():
    (note,) = read_file("jolly_caphis.txt").notes
    assert "line 8" in note and "status codes 3 and 4" in note
    assert not parse("PERIODS=2;1 1").notes


@pytest.mark.parametrize(
    "text",
    [
        "PERIODS=3;1 0 1 12;0 1 2",
        " periods = 3 ;;1,0,1,12;0,1,2,1;",
        "PERIODS=3;101 12;012",
        "PERIODS=3;FORMAT=(3I1,I3);101 12; 12",
        "PERIODS=3;FORMAT=(A3,I3);101 12;012  1",
        "PERIODS=3;FORMAT=(4X,3(I1,1X),T12,F3.0);id7 1 0 1  12. a comment;id8 0 1 2   1.",
    ],
)
def test_layouts_of_the_same_records(text):
    assert is_jolly(text.replace(";", "\n"))
    assert records(parse(text)) == [["101", 12], ["011", -1]]


@pytest.mark.parametrize(
    "text",
    [
        "PERIODS=2;ADULTS=A;YOUNG=J;J 1 1;A 1 0",
        "PERIODS=2;2 1 1 1;1 1 0 1",
        "PERIODS=2;FORMAT=(A1,2I1);211;110",
    ],
)
def test_ages(text):
    data = parse(text)
    assert records(data) == [["11", 1, "young"], ["10", 1, "adult"]] and list(data.age) == [0, 1]


def test_intervals_continue_and_options_override():
    text = "PERIODS=4;FIRST=1990;INTERVALS=1,.5,;INTER(2)=2;1 1 1 1"
    assert (parse(text).start, parse(text).intervals) == (1990, (1, 0.5, 2))
    assert parse(text, start=3).start == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("TITLE=x;1 1", "Add PERIODS="),
        ("PERIODS=2.5;1 1", "line 1: PERIODS must be a whole number"),
        ("PERIODS=1e9;1 1", "limit"),
        ("PERIOD=2;1 1", 'Did you mean "PERIODS"'),
        ("PERIODS=2;PERIODS=3;1 1", "already set on line 1"),
        ("PERIODS=2", "no data"),
        ("PERIODS=2;1 1;FIRST=3", "line 3: FIRST follows line 2"),
        ("PERIODS=3;INTERVALS=1;1 1 1", "need 2 intervals"),
        ("PERIODS=3;INTERVALS=1;INTER(2)=1;1 1 1", "exactly j intervals"),
        ("PERIODS=2;TYPE=TOTAL;1 1", 'Did you mean "TOTALS"'),
        ("PERIODS=3;1 1 1;1 1", "line 3: expected 3 status codes"),
        ("PERIODS=2;1 5", '"5" is not a status code'),
        ("PERIODS=2;2 1", "after code 2"),
        ("PERIODS=2;1 1 -3", '"-3" is not a count'),
        ("PERIODS=2;1 1 0;2 0 1", "add ADULTS=1"),
        ("PERIODS=2;ADULTS=1;3 1 1", 'age "3"'),
        ("PERIODS=2;FORMAT=(2E1);11", 'item "2E1"'),
        ("PERIODS=2;FORMAT=(9999(9999(I1)));11", "too long"),
        ("PERIODS=2;FORMAT=(2I1,I2);11 125", "line 3: the values are not in the columns"),
        ("PERIODS=2;FORMAT=(2I2,I3);1 1   5", "not in the columns"),
        ("PERIODS=2;TYPE=B-TABLE;0 1;1 0;5 5;5 5", "line 4: .* below its diagonal"),
        ("PERIODS=2;TYPE=B-TABLE;0 6;0 0;5 9;5 9", "period 1: r = 6 is part of R = 5"),
        ("PERIODS=2;TYPE=TOTALS;0 1 1 1 1 0 0 0", "need 2"),
    ],
)
def test_bad_files(text, message):
    with pytest.raises(MrlikError, match=message):
        parse(text)


def test_other_formats_are_not_taken_for_jolly():
    assert not any(
        map(is_jolly, ["", "ch,freq\n101,2", "101 1;", "format = 1\n[data]", 'title = "a spec"\nx = 1'])
    )


PIECES = [
    "",
    " ",
    "\n",
    "\t",
    ",",
    ".",
    "-",
    "=",
    "(",
    ")",
    "0",
    "1",
    "2",
    "4",
    "9999",
    "X",
    "A1",
    "nan",
    "\xb2",
]


@settings(max_examples=400)
@given(
    st.sampled_from(TEXTS),
    st.lists(
        st.tuples(st.integers(0, 340), st.integers(0, 3), st.sampled_from(PIECES) | st.text(max_size=3)),
        max_size=4,
    ),
)
def test_a_damaged_file_is_read_or_refused(text, edits):
    for position, length, piece in edits:
        position %= len(text)
        text = text[:position] + piece + text[position + length :]
    with contextlib.suppress(MrlikError):
        data = read_jolly(text, source="in.txt")
        assert np.isfinite(data.freq).all() and (data.freq > 0).all() and data.events.any(axis=1).all()
