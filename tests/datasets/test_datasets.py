import numpy as np
import pandas as pd
import pytest

from mrlik import datasets
from mrlik.classic.counts import count
from mrlik.data.readers.build import build_data
from mrlik.errors import MrlikError


@pytest.mark.parametrize("name", datasets.names())
def test_each_data_set_loads_with_its_credit(name):
    data, credit = datasets.load(name), datasets.describe(name)
    assert data.source == name and not data.notes and not data.groups
    assert any(year in credit for year in ("(1987)", "(1990)", "(2001)"))
    assert ("RECONSTRUCTED" in credit) == (data.summary is not None or name == "pike")


@pytest.mark.parametrize("name", datasets.table_names())
def test_each_table_loads_with_its_credit(name):
    assert len(datasets.table(name)) and "Pollock" in datasets.describe(name)
    with pytest.raises(MrlikError, match=r"datasets\.table"):
        datasets.load(name)


@pytest.mark.parametrize(
    ("name", "start", "occasions", "animals", "covariates"),
    [
        ("great_tit", 1964, 21, 1128, ["GTD", "BTD", "BC", "WT"]),
        ("gull", 1978, 9, 644, ["RP"]),
        ("hawksbill", 1987, 10, 272, []),
        ("geese", 1968, 4, 660, []),
        ("tern", 1978, 7, 636, []),
    ],
)
def test_shapes(name, start, occasions, animals, covariates):
    data = datasets.load(name)
    assert (data.start, data.n_occasions, data.n_animals) == (start, occasions, animals)
    assert list(data.time_covariates) == covariates


@pytest.mark.parametrize("name", ["pike", "geese"])
def test_ages_follow_the_column(name):
    data = datasets.load(name)
    np.testing.assert_array_equal(data.age, data.columns["marked_as"] == "adult")


@pytest.mark.parametrize("name", ["great_tit", "gull"])
def test_each_cohort_has_the_published_statistics(shared, name):
    table = pd.read_csv(shared / "papers" / f"clobert_{name}" / "histories.csv", dtype={"ch": str})
    ours, theirs = datasets.load(name), build_data(table.ch.tolist(), table.freq.tolist())
    for first in np.unique(theirs.first):
        a, b = (count(data.select(data.first == first)) for data in (ours, theirs))
        np.testing.assert_array_equal([a.n, a.r, a.z], [b.n, b.r, b.z])


def test_a_misspelt_name():
    for function in (datasets.load, datasets.table, datasets.describe):
        with pytest.raises(MrlikError, match='Did you mean "gull"'):
            function("gulls")
