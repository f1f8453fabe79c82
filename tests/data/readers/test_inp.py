import numpy as np
import pytest

from mrlik.data.readers.inp import records_to_data, statements
from mrlik.data.readers.read import read
from mrlik.errors import MrlikError


def test_statements_know_where_they_begin():
    text = "/* a;\nb */ 0110\n  1 ;;\n\n/* c */\n1010/**/2; 11 3;\n/* end */"
    assert statements(text, "f") == [(2, "0110 1"), (6, "1010 2"), (6, "11 3")]


def test_count_columns_are_every_combination_of_the_factors(saved):
    path = saved("110 1 0 -2 0 5.5;\n011 0 3 0 4 .;\n", "a.inp")
    data = read(path, groups={"sex": ["M", "F"], "site": [2, 1]}, covariates=["mass"])
    assert data.group_labels == ("M.2", "M.1", "F.2", "F.1")
    assert (list(data.group), list(data.to_frame().freq)) == ([0, 2, 1, 3], [1, -2, 3, 4])
    assert list(data.lines) == [1, 1, 2, 2]
    np.testing.assert_array_equal(data.columns["mass"], [5.5, 5.5, np.nan, np.nan])


def test_undeclared_columns_are_groups_only_if_each_record_fills_one(saved):
    assert read(saved("11 1 0;\n10 0 2;\n", "a.txt")).group_labels == ("1", "2")
    path = saved("11 1 0;\n10 1 1;\n", "a.inp")
    with pytest.raises(MrlikError, match="groups=2"):
        read(path)
    assert (read(path, groups=2).n_animals, read(path, covariates=["male"]).n_animals) == (3, 2)


def test_recovery_matrices_become_live_dead_pairs():
    text = "recovery matrix group=2; 1 0; 2; 5 2; Recovery Matrix group = 1; 0 3; 0; 3 0;"
    data = records_to_data(statements(text, "f"), source="f", groups={"age": ["a", "y"]}, intervals=[1, 2])
    expected = [["1000", 4, "y"], ["1100", 1, "y"], ["0011", 2, "y"], ["1001", 3, "a"]]
    assert data.to_frame().to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("11 1;\n/* open\n10 1;\n", {}, "line 2: the comment"),
        ("/* 1 11 1;\n/* 2 */ 10 1;\n", {}, "line 1: the comment"),
        ("11 1;\n10\n", {}, 'line 2: "10" does not end with ";"'),
        ("11 1;\n10 1\n01 1;\n11 2;", {}, 'line 2: .* Is a ";" missing'),
        ("110 1;\n101 1;\n10 0;", {}, 'line 3: history "10" has 2'),
        ("11 1;\n10 1,5;", {}, 'line 2: "1,5" is not a number'),
        ("11 1;\n10 .;", {}, "line 2: a count is missing"),
        ("11;\n10;", {}, "0 numbers follow"),
        ("11 1 0 3;", {"groups": 2}, "3 numbers follow"),
        ("11 1 7 3;", {"covariates": ["mass"]}, "could be counts of groups or covariates"),
        ("11 1 0;", {"groups": ["M", "F"]}, "groups must be a mapping"),
        ("11 1 0;", {"groups": {"sex": ["M", "M"]}}, "occurs twice"),
        ("11 1;", {"decimal": ","}, "does not apply"),
        ("/* nothing */", {}, "no records"),
        ("11 1;", {"occasions": 2}, "does not apply"),
        ("recovery matrix group=1;\n4 3;\n1;\n5 5;", {}, "line 2: cohort 1 has 7 recoveries of only 5"),
        ("recovery matrix group=1;\n1 1;\n1 1;\n5 5;", {}, "line 3: cohort 2 has 2 counts"),
        ("recovery matrix group=1;\n1 1;\n5 5;", {}, "a row of recoveries for each cohort"),
        ("recovery matrix group=3;\n1;\n5;", {"groups": 2}, "from 1 to 2"),
    ],
)
def test_bad_input_is_named(saved, text, options, message):
    with pytest.raises(MrlikError, match=message):
        read(saved(text, "a.inp"), **options)


DECLARED = {
    "age-transients-full.inp": {"groups": 2},
    "blckduck.inp": {"covariates": ["age", "weight", "wing", "condition"]},
    "indcov1.inp": {"covariates": ["mass", "mass2"]},
    "ld1.inp": {"groups": 2},
    "multi_group.inp": {"groups": {"colony": ["poor", "good"], "sex": ["F", "M"]}},
    "pass3mstrata5.inp": {"covariates": ["weight", "length"]},
}


def test_real_files_are_read(shared):
    sizes = {}
    for path in (shared / "inp").iterdir():
        data = read(path, **DECLARED.get(path.name, {}))
        sizes[path.name] = (data.n_animals, data.n_occasions)
    assert sizes["killdeer.inp"] == (18, 40)
    assert sizes["dipper.inp"] == sizes["ed.txt"] == (294, 7)
    assert sizes["edwardsandeberhardt.inp"] == (76, 18)
    assert sizes["geese.txt"] == (21435, 6)
    assert sizes["blckduck.inp"] == (48, 16)


def test_a_recovery_matrix_equals_the_same_data_as_histories(shared):
    both = read(shared / "inp/brownie.inp")
    adults = both.select(both.columns["ReleaseAge"] == "Adult")
    assert read(shared / "inp/brownadt.inp").fingerprint == adults.fingerprint
