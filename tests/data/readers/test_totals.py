import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from mrlik import datasets
from mrlik.classic.counts import count, new_releases
from mrlik.data.readers.read import read
from mrlik.data.readers.totals import is_totals, totals_data
from mrlik.errors import MrlikError
from tests.classic.studies import studies


def as_frame(counts):
    if counts.classes == 1:
        return pd.DataFrame({name: getattr(counts, name)[0] for name in "nmRrz"})
    by_age = {
        f"{name}_{age}": getattr(counts, name)[i]
        for name in "nRr"
        for i, age in enumerate(["young", "adult"])
    }
    return pd.DataFrame({"m": counts.m[1], "z": counts.z[1], **by_age})


@given(studies())
def test_any_histories_totals_are_held_exactly(data):
    for classes in (1, 2):
        frame = as_frame(count(data, classes))
        held = totals_data(frame, source="totals")
        assert held.summary == "totals"
        pd.testing.assert_frame_equal(as_frame(count(held, classes)), frame)


def test_totals_by_mark_keep_their_split():
    table, data = datasets.table("sandpiper"), pickle.loads(pickle.dumps(datasets.load("sandpiper")))
    np.testing.assert_array_equal(new_releases(data), [table.u, table.r_new])
    np.testing.assert_array_equal(count(data).r[0], table.r_new + table.r_old)


def test_a_file_with_blanks_where_nothing_is_defined(tmp_path):
    path = tmp_path / "totals.csv"
    path.write_text("Year,n,m,R,r,z\n1990,9,,9,5,-\n1991,8,3,7,2,2\n1993,6,4,,,\n")
    data = read(path)
    assert (data.start, data.intervals) == (1990, (1, 2))
    assert as_frame(count(data)).to_numpy().tolist() == [[9, 0, 9, 5, 0], [8, 3, 7, 2, 2], [6, 4, 0, 0, 0]]


@pytest.mark.parametrize(
    ("name", "period", "column", "value", "message"),
    [
        ("tern", 3, "z", 44, r"period 3: m \+ z is 67, but .* 64"),
        ("vole", 1, "r", 87, r"period 2: m \+ z is 89, but .* 87"),
        ("tern", 1, "m", 1, "period 1"),
        ("tern", 2, "R", 144, "period 2: R = 144 is part of n = 143"),
        ("tern", 7, "n", 50, "period 7: m = 54"),
        ("tern", 7, "r", 1, "after the last period"),
        ("tern", 4, "n", "", 'period 4: n is ""'),
        ("tern", 4, "n", -1, "whole number"),
        ("tern", 4, "n", "1.000", "plain digits"),
        ("tern", 4, "year", 1980, "period 4: year 1980 follows 1980"),
        ("vole_ages", 2, "r_young", 5, "period 2: r_young = 5"),
        ("sandpiper", 2, "r_old", 5, "period 2: r_old = 5 is part of m = 4"),
    ],
)
def test_contradictions_name_the_period(name, period, column, value, message):
    frame = datasets.table(name).astype(object)
    frame.loc[period - 1, column] = value
    with pytest.raises(MrlikError, match=message):
        totals_data(frame, source=name)


def test_layouts_are_told_by_their_columns():
    assert is_totals(["period", " n", "m", "R", "r", "z"])
    assert not is_totals(["n", "m", "r", "z"])
    with pytest.raises(MrlikError, match="n, m, R, r, z"):
        totals_data(pd.DataFrame({"n": [1, 2]}), source="totals")
