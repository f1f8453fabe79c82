"""A result that a release got wrong opens with the right figures, and says that they changed."""

import json
import shutil
import warnings

import numpy as np
import pytest

import mrlik as mr
from tests.promises.misread import CASES, ONE_AMONG_SOUND, POPAN_WITH_LOSSES, YEARLY
from tests.promises.releases import HERE, assert_gives, figures, read_json

FOLDER = HERE / "v0_1_0" / "misread"
TWO_SEARCHES = 1e-4


def released(name):
    return read_json(FOLDER / f"{name}.figures.json")["fits"]


def load_refitted(name):
    with pytest.warns(mr.MrlikWarning, match="refitted"):
        return mr.load(FOLDER / f"{name}.json")


def says_refitted(fit):
    return any("refitted" in warning for warning in fit.warnings)


def assert_corrected(loaded, fresh, before):
    assert says_refitted(loaded)
    assert_gives(loaded, figures(fresh), TWO_SEARCHES)
    assert abs(loaded.neg2loglik - before["neg2loglik"]) > 0.01


@pytest.mark.parametrize("name", CASES)
def test_a_misread_model_is_refitted_on_loading(name):
    case = CASES[name]
    assert_corrected(load_refitted(name), case.model.fit(case.read(FOLDER)), *released(name))


def test_a_fit_to_the_rain_of_the_wrong_years_is_refitted_on_loading():
    loaded = load_refitted("year_column_ignored")
    fresh = YEARLY.model.fit(YEARLY.read(FOLDER, time_covariates=FOLDER / "rain_sorted.csv"))
    assert_corrected(loaded, fresh, *released("year_column_ignored"))


def test_only_the_misread_member_of_a_set_is_refitted():
    loaded, before = load_refitted("one_among_sound"), released("one_among_sound")
    fresh = mr.compare(ONE_AMONG_SOUND, CASES["fractional_age"].read(FOLDER), chat=1.2)
    assert [says_refitted(fit) for fit in loaded] == [False, True, False]
    assert_gives(loaded[0], before[0])
    assert_corrected(loaded[1], fresh[1], before[1])
    assert_gives(loaded[2], before[2])


@pytest.mark.parametrize("name", [*CASES, "year_column_ignored"])
def test_a_refitted_model_once_saved_is_not_refitted_again(name, tmp_path):
    loaded = load_refitted(name)
    loaded.save(tmp_path / "again.json")
    with warnings.catch_warnings(action="error", category=mr.MrlikWarning):
        assert_gives(mr.load(tmp_path / "again.json"), figures(loaded))


@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
def test_popan_with_losses_opens_with_the_captures_less_the_losses_as_its_sample_size():
    loaded, (before,) = mr.load(FOLDER / "popan_with_losses.json"), released("popan_with_losses")
    frame = POPAN_WITH_LOSSES.read(FOLDER).to_frame()
    captures, losses = frame.freq.abs() @ frame.ch.str.count("1"), -frame.freq[frame.freq < 0].sum()
    assert before["n_eff"] == captures
    assert loaded.n_eff == captures - losses
    assert any("sample size" in warning for warning in loaded.warnings)
    assert loaded.neg2loglik == pytest.approx(before["neg2loglik"])


def test_the_checkpoints_of_an_earlier_release_are_not_reused(tmp_path):
    """Each is given a likelihood that no fit would reach, to show if it is used."""
    folder = shutil.copytree(FOLDER / "checkpoints", tmp_path / "checkpoints")
    paths = list(folder.iterdir())
    assert len(paths) == len(ONE_AMONG_SOUND)
    for path in paths:
        path.write_text(json.dumps(read_json(path) | {"loglik": -1.0}))
    data = CASES["fractional_age"].read(FOLDER)
    resumed = mr.compare(ONE_AMONG_SOUND, data, checkpoints=folder)
    fresh = mr.compare(ONE_AMONG_SOUND, data)
    assert [fit.neg2loglik for fit in resumed] == pytest.approx([fit.neg2loglik for fit in fresh])


@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
def test_saved_mixtures_in_opposite_order_are_averaged_class_by_class():
    first, second = (fit["real"]["p"]["estimate"] for fit in released("opposite_mixtures"))
    assert (first[0] < first[-1]) != (second[0] < second[-1])
    models = mr.load(FOLDER / "opposite_mixtures.json")
    own = np.sort([fit.predict("p", time=1).estimate for fit in models])
    average = np.sort(models.average("p", time=1).estimate)
    assert (own.min(axis=0) - 1e-6 <= average).all() and (average <= own.max(axis=0) + 1e-6).all()
