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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CASES, "year_column_ignored"])
def test_a_refitted_model_once_saved_is_not_refitted_again(name, tmp_path):
    loaded = load_refitted(name)
    loaded.save(tmp_path / "again.json")
    with warnings.catch_warnings(action="error", category=mr.MrlikWarning):
        assert_gives(mr.load(tmp_path / "again.json"), figures(loaded))


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrlik.MrlikWarning")
def test_saved_mixtures_in_opposite_order_are_averaged_class_by_class():
    first, second = (fit["real"]["p"]["estimate"] for fit in released("opposite_mixtures"))
    assert (first[0] < first[-1]) != (second[0] < second[-1])
    models = mr.load(FOLDER / "opposite_mixtures.json")
    own = np.sort([fit.predict("p", time=1).estimate for fit in models])
    average = np.sort(models.average("p", time=1).estimate)
    assert (own.min(axis=0) - 1e-6 <= average).all() and (average <= own.max(axis=0) + 1e-6).all()


def as_first_released(result, path, change):
    """Save a result, and alter its data to what the first release would have stored for the same betas."""
    result.save(path)
    document = read_json(path) | {"version": "0.1.0"}
    change(document)
    path.write_text(json.dumps(document))
    return path


def forget_a_light_birds_mass(document):
    """The first release took a missing mass to be below any threshold."""
    masses = document["data"][0]["columns"]["mass"]["values"]
    masses[masses.index(min(masses))] = None


def test_a_lone_fit_that_used_a_missing_covariate_is_refitted_without_that_animal(birds, tmp_path):
    model = mr.CJS(phi="~ I(mass > 20)")
    path = as_first_released(model.fit(birds), tmp_path / "fit.json", forget_a_light_birds_mass)
    with pytest.warns(mr.MrlikWarning, match="refitted.*1 animals are now left out"):
        loaded = mr.load(path)
    rest = birds.select(np.arange(len(birds)) != birds.columns.mass.argmin())
    assert loaded.aicc == pytest.approx(model.fit(rest).aicc)


def test_in_a_set_such_a_fit_becomes_a_failure_and_the_rest_open(birds, tmp_path):
    models = mr.compare(mr.CJS.grid(phi=["~ sex", "~ I(mass > 20)"]), birds)
    with pytest.warns(mr.MrlikWarning, match='"mass" is missing'):
        loaded = mr.load(as_first_released(models, tmp_path / "set.json", forget_a_light_birds_mass))
    assert list(loaded.failures) == [models[1].name]
    assert loaded[0].aicc == models[0].aicc


def test_a_table_that_lacks_a_year_stays_by_position_and_says_so(birds, tmp_path):
    def date_the_rain(document):
        document["data"][0]["time_covariates"]["year"] = list(range(2001, 2007))
        document["data"][0]["start"] = 2001

    fit = mr.CJS(p="~ rain").fit(birds)
    loaded = mr.load(as_first_released(fit, tmp_path / "fit.json", date_the_rain))
    assert loaded.aicc == fit.aicc
    assert any("still taken by position" in warning for warning in loaded.warnings)


def test_a_false_full_rank_is_counted_again(birds, tmp_path):
    def claim_full_rank(document):
        solution = document["models"][0]["solution"]
        solution |= {"rank": 12, "ridges": [[] for _ in range(12)]}

    fit = mr.CJS(phi="~ time", p="~ time").fit(birds)
    with pytest.warns(mr.MrlikWarning, match="count from 12 to 11"):
        assert mr.load(as_first_released(fit, tmp_path / "fit.json", claim_full_rank)).npar == 11
