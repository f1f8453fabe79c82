"""Whatever it is given, a reader returns sound data or raises mrlik's own error."""

import datetime
import inspect
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrlik.data.readers.read import read
from mrlik.errors import MrlikError

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = {
    "histories": ("ch,freq,sex,mass\n0110,2,F,12.5\n1010,-1,M,9\n", {"groups": ["sex"], "age": "mass"}),
    "european": ("Title\nch;mass\n110;12,5\n11;1.009\n", {"occasions": 3}),
    "dated": (
        "id,date,state,fate,mass\na,14/05/2020,A,,3\na,2 May 2021,B,died,4\nb,2021-06-01,A,,5\n",
        {"occasions": "month", "periods": "year"},
    ),
    "numbered": ("id\toccasion\tfate\tsex\na\t1\t\tF\na\t3\trecovered\tF\nb\t2\t\tM\n", {}),
    "wide": ("id y1 y2 y3\na 1 0 1\nb 0 1 1\n", {}),
    "marray": ("year,released,y2,y3,total\n1,10,4,1,5\n2,8,,2,2\n", {}),
    "cohorts": ("cohort,j,a,c,b\n1,1,4,5,10\n1,2,2,3,\n2,2,1,2,3\n", {}),
    "totals": ("n,m,R,r,z\n5,0,5,2,0\n4,2,4,0,0\n", {}),
    "inp": ("/* x */ 0110 1 0 2.5;\n1010 0 -2 3;\n", {"covariates": ["mass"]}),
    "recoveries": ("recovery matrix group=1;\n2 1;\n3;\n9 8;\n", {}),
    "headed": ("H: H: S:m S:f RC: $COV:site\n1 0 2 1 0 a\n1 1 0 3 -1 b\n", {}),
}
WORDS = [
    "",
    "0",
    "-1",
    "0.5",
    "1e308",
    "99999",
    "1,234",
    "NA",
    "inf",
    ".",
    "ch",
    "freq",
    "date",
    "period",
    "²",
]
PIECES = st.sampled_from([*WORDS, *',;\t\n "', "/*", "*/"]) | st.text(max_size=3)
NAMES = st.sampled_from(
    [*WORDS, "sex", "mass", "id", "y1", "year", "day", "long", "wide", "inp", "headed", "lost"]
)
VALUES = st.recursive(
    NAMES
    | st.integers(-1, 4)
    | st.integers()
    | st.floats()
    | st.booleans()
    | st.dates(datetime.date(2019, 1, 1)),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=5,
)
OPTIONS = st.sampled_from(list(inspect.signature(read).parameters)[1:])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "data.txt"


def check(source, options):
    try:
        data = read(source, **options)
    except MrlikError as error:
        assert str(error)
        return
    assert len(data) == len(data.freq) == len(data.columns) > 0
    assert np.isfinite(data.freq).all() and (data.freq > 0).all()
    assert (data.events > 0).any(axis=1).all() and data.events.max() == len(data.codes)
    assert data.intervals is None or np.isfinite(data.intervals).all()
    assert data.source in repr(data)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_are_sound(path, name):
    text, options = SAMPLES[name]
    path.write_text(text)
    assert read(path, **options).n_animals >= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
@given(edits=st.lists(st.tuples(st.integers(0, 200), st.integers(0, 4), PIECES), min_size=1, max_size=3))
def test_damaged_files(path, name, edits):
    text, options = SAMPLES[name]
    tokens = re.findall(r"[\w.]+|\W", text)
    for position, length, piece in edits:
        position %= len(tokens)
        tokens[position : position + length] = [piece]
    path.write_bytes("".join(tokens).encode())
    check(path, options)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
@given(changes=st.dictionaries(OPTIONS, VALUES, min_size=1, max_size=2))
def test_options_of_any_type(path, name, changes):
    text, options = SAMPLES[name]
    path.write_text(text)
    check(path, {**options, **changes})


@given(st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b"ch\n", b"H:"]), st.binary(max_size=60))
def test_any_bytes(path, start, rest):
    path.write_bytes(start + rest)
    check(path, {})


@given(
    st.sampled_from(
        [["ch", "freq", "x"], ["id", "occasion", "state"], ["y1", "y2", 3], ["released", "a", "b"]]
    ),
    st.lists(
        st.lists(st.none() | st.sampled_from(["10", "11", 1, 2]) | VALUES, min_size=3, max_size=3), max_size=3
    ),
)
def test_any_dataframe(names, rows):
    check(pd.DataFrame(rows, columns=names, dtype=object).infer_objects(), {})
