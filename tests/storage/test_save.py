import pandas as pd
import pytest

import mrlik as mr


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


def test_saving_never_replaces_an_input(birds, tmp_path):
    birds.write(path := tmp_path / "birds.csv")
    before = path.read_bytes()
    with pytest.raises(mr.MrlikError, match="input"):
        mr.CJS().fit(mr.read(path)).save(path)
    assert path.read_bytes() == before
