"""Saved results, specs and decks that were edited by hand."""

import json
import re
from functools import reduce
from operator import getitem

import pandas as pd
import pytest

import mrlik as mr
from tests.conftest import ROOT

GULL = ROOT / "model_specs" / "gull.toml"


@pytest.fixture(scope="module")
def saved(birds, tmp_path_factory):
    """A file with groups, an individual covariate, ages, intervals and both kinds of covariate of time."""
    floods = pd.DataFrame({"time": range(1, 8), "flood": list("abababa")})
    frame = birds.to_frame()
    data = mr.read(frame, groups=["sex"], age=1, intervals=[1] * 6, time_covariates=floods)
    path = tmp_path_factory.mktemp("saved") / "fit.json"
    mr.CJS(phi="~ sex + mass").fit(data).save(path)
    document = json.loads(path.read_text())
    document["data"][0]["time_covariates"] = {"rain": [3, 1, 4, 1, 5, 9]}
    return json.dumps(document)


def load_edited(saved, keys, value, folder):
    document = json.loads(saved)
    reduce(getitem, keys[:-1], document)[keys[-1]] = value
    (folder / "edited.json").write_text(json.dumps(document))
    return mr.load(folder / "edited.json")


@pytest.mark.parametrize(
    ("place", "value", "problem"),
    [
        ("models[0].npar", "x", "should be a number"),
        ("models[0].chat", -1, "should be a positive number, but is -1"),
        ("models[0].chat", float("nan"), "should be a positive number, but is NaN"),
        ("models[0].n_eff", 10**400, "should be a positive number"),
        ("models[0].data", -1, "should be a whole number from 0 to 0"),
        ("models[0].solution.covariance", [[1, 0, 0, 0]], "should have 4 entries, but has 1"),
        ("models[0].solution.covariance", [[-1] * 4] * 4, "should be symmetric, with no negative variance"),
        ("models[0].solution.generic", [0], "should have 4 entries, but has 1"),
        ("models[0].solution.basis[1]", [0], "should have 4 entries"),
        ("models[0].solution.theta[2]", None, "should be a number, but is null"),
        ("models[0].solution.rank", 5, "should be a whole number from 0 to 4"),
        ("models[0].solution.converged", "false", "should be true or false"),
        ("data[0].freq[3]", -1, "should be a positive number"),
        ("data[0].histories[1]", "0120000", 'should be 7 characters out of "01."'),
        ("data[0].intervals", [1, 1], "should have 6 entries"),
        ("data[0].age[0]", -2, "should be a number from 0"),
        ("data[0].columns.sex.codes[0]", 2, "should be a whole number from -1 to 1"),
        ("data[0].groups[0]", "mass", 'should be one of ["sex"]'),
        ("data[0].placed_covariates.flood.table[0][0]", 2, "should be a number from 0 to 1"),
    ],
)
def test_an_edited_value_is_refused_by_its_place(saved, tmp_path, place, value, problem):
    keys = [int(key) if key.isdecimal() else key for key in re.findall(r"\w+", place)]
    with pytest.raises(mr.MrlikError, match=re.escape(f"edited.json: {place} {problem}")):
        load_edited(saved, keys, value, tmp_path)


def places_in(value, keys=()):
    """Of every value, but only the first of each list."""
    members = value.items() if isinstance(value, dict) else []
    for key, member in enumerate(value[:1]) if isinstance(value, list) else members:
        yield (*keys, key)
        yield from places_in(member, (*keys, key))


def test_no_value_goes_unchecked(saved, tmp_path):
    assert load_edited(saved, ["notes"], [], tmp_path).npar == 4
    for keys in places_in(json.loads(saved)):
        with pytest.raises(mr.MrlikError, match=r"edited\.json: "):
            load_edited(saved, keys, [[{"wrong": None}]], tmp_path)
            pytest.fail(f"{keys} may be anything")


def test_an_edited_checkpoint_is_fitted_again(birds, tmp_path):
    first = mr.compare([mr.CJS()], birds, checkpoints=tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_text(json.dumps(json.loads(path.read_text()) | {"generic": [0], "rank": -3}))
    assert repr(mr.compare([mr.CJS()], birds, checkpoints=tmp_path)) == repr(first)


@pytest.mark.parametrize("ending", ["", "\n"])
@pytest.mark.parametrize(
    "table",
    [
        '[data]\nfile = "{}"',
        '[data]\nfile = "birds.csv"\ntime_covariates = "{}"',
        '[data]\ndataset = "gull"\n[[model]]\ndesign = "{}"',
    ],
)
def test_a_backslash_in_a_path_is_explained(tmp_path, table, ending):
    for path in [*(f"field\\{letter}ile.csv" for letter in "btnfrUud"), "field\\"]:
        (tmp_path / "spec.toml").write_text(f'family = "cjs"\n{table.format(path)}{ending}')
        with pytest.raises(mr.MrlikError, match=r"spec\.toml.*forward slashes.*single quotes") as caught:
            mr.load_spec(tmp_path / "spec.toml")
        assert str(caught.value).isprintable()


def test_other_syntax_errors_get_no_advice_on_paths(tmp_path):
    (tmp_path / "spec.toml").write_text("family = cjs\n[data]\nfile = 'field\\birds.csv'")
    with pytest.raises(mr.MrlikError, match=r"line 1, column 10\)\.$"):
        mr.load_spec(tmp_path / "spec.toml")


@pytest.mark.parametrize("stray", ["Gulls, run 3", "Gulls, run 3;"])
def test_a_stray_line_above_a_deck_is_named(command, tmp_path, stray):
    deck = command("export", GULL, "--model", "1").stdout
    (tmp_path / "deck.inp").write_text(f"/* a comment */\n{stray}\n{deck}")
    with pytest.raises(mr.MrlikError, match=r'deck\.inp, line 2: "Gulls, run 3" is no statement'):
        mr.load_spec(tmp_path / "deck.inp")
