import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrlik.data.readers.build import build_data
from mrlik.data.readers.read import read
from mrlik.data.summaries import cohort_data, marray_data
from mrlik.errors import MrlikError

MARRAY = [["100", 5], ["110", -4], ["101", -1], ["010", 6], ["011", -2]]


def statistics(data):
    """b, a and c, counted from the histories."""
    n = data.n_occasions - 1
    marked = (data.first == np.arange(n)[:, None]) * data.freq
    return (
        marked.sum(axis=1),
        np.triu(marked @ data.events[:, 1:]),
        marked @ (data.last[:, None] == np.arange(n)),
    )


@pytest.mark.parametrize(
    "text",
    [
        "year,released,y2,y3\n1,10,4,1\n2,8,0,2\n",
        "year,released,y2,y3,never seen again\n1,10,4,1,5\n2,8,0,2,6\n",
        "Released,may,june\n10,4,1\n8,,2\n",
        "year,released,1990,1991,1992,total\n1990,10,,4,1,5\n1991,8,,,2,2\n1992,0,,,,0\n",
    ],
)
def test_an_marray_is_releases_that_end_at_recapture(saved, text):
    data = read(saved(text))
    assert (data.summary, data.to_frame().to_numpy().tolist()) == ("marray", MARRAY)
    assert list(data.lines) == [2, 2, 2, 3, 3]


@pytest.mark.parametrize("recaptures", [[[4, 1], [2]], np.array([[4, 1], [0, 2]])])
def test_an_marray_from_arrays(recaptures):
    assert marray_data([10, 8], recaptures).to_frame().to_numpy().tolist() == MARRAY


@given(st.lists(st.tuples(st.integers(1, 31), st.sampled_from([1, 2, 7, 0.1, 2.25])), max_size=12))
def test_cohort_histories_have_the_given_statistics(records):
    records = [(r, n) for r, n in [(16, 1), *records] if r > 1]
    wanted = statistics(build_data([f"{r:05b}" for r, _ in records], [n for _, n in records]))
    built = cohort_data(*wanted)
    assert built.summary == "cohorts"
    for got, want in zip(statistics(built), wanted, strict=True):
        np.testing.assert_allclose(got, want, atol=1e-8)


@pytest.mark.parametrize("b", ["10", ""])
def test_a_table_of_cohort_statistics(saved, b):
    data = read(saved(f"cohort,j,a,c,b\n1,1,4,5,10\n1,2,2,3,{b}\n2,2,1,2,3\n"))
    assert [x.tolist() for x in statistics(data)] == [[10, 3], [[4, 2], [0, 1]], [[5, 3], [0, 2]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("released,y2,y3\n10,4,7\n8,0,2\n", "release 1 has 11 first recaptures of only 10"),
        ("released,y2,y3\n10,4,1\n8,1,2\n", "release 2 has 1 in column 1"),
        ("released,y2,y3\n10,4,1\n8,2,\n", "line 3: y3 is empty"),
        ("released,y2,y3,total\n10,4,1,6\n8,0,2,2\n", "line 2: total .* not the sum"),
        ("released,y1,y2,y3\n10,0,4,1\n8,0,0,2\n", "Begin the columns at the second occasion"),
        ("cohort,j,a,c,b\n1,1,6,5,10\n1,2,2,3,10\n", "cohort 1, occasion j = 1: a = 6"),
        ("cohort,j,a,c,b\n1,1,2,5,10\n1,2,2,3,10\n", "cohort 1, occasion j = 1: .* next c has 3"),
        ("cohort,j,a,c,b\n1,1,4,5,11\n1,2,2,3,11\n", "cohort 1, occasion j = 2: b = 11 must equal"),
        ("cohort,j,a,c,b\n1,1,4,5,10\n1,2,2,3,11\n", "line 3: b .* began with 10"),
        ("cohort,j,a,c,b\n1,2,2,3,10\n", "cohort 1 needs one row for j = 1"),
    ],
)
def test_contradictions_are_named(saved, text, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(text))


@pytest.mark.parametrize("case", ["clobert_great_tit", "clobert_gull"])
def test_published_statistics_match_their_histories(shared, case):
    folder = shared / "papers" / case
    data = read(pd.read_csv(folder / "a_c.csv").merge(pd.read_csv(folder / "cohorts.csv")))
    for got, want in zip(statistics(data), statistics(read(folder / "histories.csv")), strict=True):
        np.testing.assert_array_equal(got, want)
