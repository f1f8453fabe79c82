import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrlik.data.readers.read import read
from mrlik.data.rows import distinct_rows
from mrlik.errors import MrlikError

FRAME = pd.DataFrame({"ch": ["AB00A", "0.B00", "B0000"], "freq": [2, -1, -3], "sex": ["M", "F", "<b>"]})


@pytest.fixture
def data():
    covariates = {"effort": [1, 2, 3, 4, 5], "rain": [7, 8]}
    return read(FRAME, groups=["sex"], periods=[2, 3], intervals=[2], age=1, time_covariates=covariates)


def test_what_the_histories_say(data):
    assert (len(data), data.n_occasions, data.n_animals) == (3, 5, 6)
    assert (list(data.first), list(data.last)) == ([0, 2, 0], [4, 2, 0])
    assert data.events[1].tolist() == [0, -1, 2, 0, 0]
    assert [data.group_labels[g] for g in data.group] == list(FRAME.sex)


def test_arrays_cannot_be_changed(data):
    with pytest.raises(ValueError, match="read-only"):
        data.freq[0] = 9


def test_select(data):
    chosen = data.select([True, False, True])
    assert (list(chosen.histories), chosen.group_labels, len(chosen.age)) == (
        ["AB00A", "B0000"],
        ("<b>", "M"),
        2,
    )
    with pytest.raises(MrlikError, match="no records are left"):
        data.select([False] * 3)


def test_pooling(data):
    assert list(data.pool_states().histories) == ["11001", "0.100", "10000"]
    pooled = data.pool_periods()
    assert (list(pooled.histories), pooled.intervals) == (["BA", "0B", "B0"], (2,))
    assert pooled.time_covariates == {"rain": (7, 8)}


def test_one_period(data):
    first = data.period(1)
    assert (list(first.histories), list(first.lost)) == (["AB", "B0"], [False, True])
    assert data.period(2).time_covariates == {"effort": (3, 4, 5), "rain": (8, 8, 8)}
    with pytest.raises(MrlikError, match="periods 1 to 2"):
        data.period(3)


def test_the_fingerprint_ignores_order_and_merging():
    merged = read(pd.DataFrame({"ch": ["10", "11"], "freq": [1, 2]}))
    assert read(pd.DataFrame({"ch": ["11", "10", "11"]})).fingerprint == merged.fingerprint
    assert read(pd.DataFrame({"ch": ["11", "10", "10"]})).fingerprint != merged.fingerprint


def test_printing(data):
    assert "6 animals, 3 records, 5 occasions" in repr(data)
    assert "primary periods of: 2, 3" in repr(data)
    assert "<b>" not in data._repr_html_()


@given(st.lists(st.tuples(st.integers(-2, 2), st.sampled_from([0.5, -1.0, 1e12])), min_size=1))
def test_distinct_rows_agrees_with_numpy(rows):
    first, place = distinct_rows([np.array(column) for column in zip(*rows, strict=True)], len(rows))
    _, index, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    assert (first.tolist(), place.tolist()) == (index.tolist(), inverse.ravel().tolist())


def test_sightings_are_not_pooled_into_deaths():
    data = read(pd.DataFrame({"ch": ["120000", "101001"]}), intervals=[1, 1, 1])
    with pytest.raises(MrlikError, match="pooling would turn into deaths"):
        data.pool_states()
