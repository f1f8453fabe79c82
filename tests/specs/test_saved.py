import contextlib
import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrlik as mr
from mrlik.api import fitting

FORMAT_1 = Path(__file__).parent / "format_1.json"


def test_a_loaded_set_predicts_averages_and_takes_a_new_chat(birds, tmp_path):
    declared = [
        mr.CJS(phi="~ sex + scale(mass)"),
        mr.CJS(phi=mr.PIM(1), p="~ time", npar=9),
        mr.Transient(tau="~ rain"),
        mr.CJS(p=0),
    ]
    with pytest.warns(mr.MrlikWarning):
        models = mr.compare(declared, birds, chat=1.2)
    models.save(tmp_path / "models.json")
    loaded = mr.load(tmp_path / "models.json")
    assert repr(loaded) == repr(models)
    for before, after in zip(models, loaded, strict=True):
        assert repr(after) == repr(before)
    with pytest.warns(mr.MrlikWarning):
        pd.testing.assert_frame_equal(*(own.with_chat(2).average("phi", mass=18) for own in (loaded, models)))
    assert loaded[0].pearson().stat == pytest.approx(models[0].pearson().stat)
    models[0].save(tmp_path / "fit.json")
    assert mr.load(tmp_path / "fit.json").aicc == models[0].aicc


def test_a_file_of_format_1_still_opens_whole():
    models = mr.load(FORMAT_1)
    assert [fit.model.family for fit in models] == ["cjs", "cjs", "transient", "multievent"]
    assert models.chat == 1.25
    for fit in models:
        again = fit.model.fit(fit.data).with_chat(1.25)
        assert (fit.aicc, fit.npar) == pytest.approx((again.aicc, again.npar))
        pd.testing.assert_series_equal(fit.real.se, again.real.se, rtol=1e-3)


def test_a_later_format_is_refused_by_number(tmp_path):
    (tmp_path / "new.json").write_text(json.dumps(json.loads(FORMAT_1.read_text()) | {"format": 2}))
    with pytest.raises(mr.MrlikError, match="format is 2"):
        mr.load(tmp_path / "new.json")


@settings(max_examples=150)
@given(
    choices=st.lists(st.integers(0, 99), min_size=1, max_size=5),
    value=st.sampled_from([None, [], {}, "x", -1, [[1]], True]),
)
def test_a_damaged_file_is_read_or_raises_our_own_error(tmp_path_factory, choices, value):
    document = parent = json.loads(FORMAT_1.read_text())
    for choice in choices:
        keys = list(parent) if isinstance(parent, dict) else range(len(parent))
        holder, key = parent, keys[choice % len(keys)]
        if not isinstance(parent := parent[key], dict | list) or not parent:
            break
    holder[key] = value
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(document))
    with contextlib.suppress(mr.MrlikError):
        assert isinstance(mr.load(path), mr.ModelSet)


def test_saving_never_replaces_an_input(birds, tmp_path):
    birds.write(path := tmp_path / "birds.csv")
    before = path.read_bytes()
    with pytest.raises(mr.MrlikError, match="input"):
        mr.CJS().fit(mr.read(path)).save(path)
    assert path.read_bytes() == before


def test_an_interrupted_set_resumes_and_refits_only_what_changed(birds, tmp_path, monkeypatch):
    solved, solve = [], fitting.solve_design

    def interrupted(design, *options):
        solved.append(design.model.name)
        if len(solved) == 3:
            raise KeyboardInterrupt
        return solve(design, *options)

    def run(formulas, data=birds):
        before = len(solved)
        return mr.compare(mr.CJS.grid(phi=formulas), data, checkpoints=tmp_path), solved[before:]

    monkeypatch.setattr(fitting, "solve_design", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(["~ 1", "~ sex", "~ mass"])
    models, fitted = run(["~ 1", "~ sex", "~ mass"])
    assert fitted == ["phi(mass)"]
    assert models[1].neg2loglik == mr.CJS(phi="~ sex").fit(birds).neg2loglik
    assert run(["~ time", "~ sex"])[1] == ["phi(time)"]
    assert run(["~ mass"], replace(birds, columns=birds.columns.assign(mass=birds.columns.mass + 1)))[1] == [
        "phi(mass)"
    ]
    for path in tmp_path.iterdir():
        path.write_text("{")
    assert run(["~ 1"])[1] == ["phi(1)"]
