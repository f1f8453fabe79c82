"""What any release saved opens whole."""

import numpy as np
import pytest

import mrlik as mr
from tests.promises.releases import RELEASES, assert_gives, in_every_release, read_json

pytestmark = pytest.mark.filterwarnings("error::mrlik.MrlikWarning")
every_saved_result = in_every_release("given", "saved/*.figures.json")


def load(given):
    return mr.load(given.with_name(given.name.replace(".figures", "")))


def members(result):
    return list(result) if isinstance(result, mr.ModelSet) else [result]


def assert_whole(result, given):
    released = read_json(given)
    assert getattr(result, "failures", None) == released["failures"]
    for fit, expected in zip(members(result), released["fits"], strict=True):
        assert_gives(fit, expected)
        assert not any("refitted" in warning for warning in fit.warnings)


@pytest.mark.slow
@every_saved_result
def test_it_opens_without_a_warning_and_gives_the_released_figures(given):
    assert_whole(load(given), given)


@pytest.mark.slow
@every_saved_result
def test_it_can_be_saved_and_opened_again(given, tmp_path):
    load(given).save(tmp_path / "again.json")
    assert_whole(mr.load(tmp_path / "again.json"), given)


@pytest.mark.slow
@every_saved_result
def test_it_prints_and_predicts_the_released_estimates(given):
    for fit, expected in zip(members(load(given)), read_json(given)["fits"], strict=True):
        assert fit.name in repr(fit)
        for parameter, released in expected["real"].items():
            predicted = fit.predict(parameter).estimate.to_numpy()
            assert np.isclose(predicted[:, None], released["estimate"]).any(axis=0).all(), parameter


@in_every_release("path", "saved/cjs.json")
def test_a_prediction_keeps_the_scaling_of_the_fitted_covariate(path):
    fit = mr.load(path)
    frame, beta = fit.data.to_frame(), fit.beta.set_index("name").estimate
    sd = np.repeat(frame.mass, frame.freq.abs().astype(int)).std()
    low, high = fit.predict("phi", sex="F", time=2001, mass=[20, 25]).estimate
    assert np.log(high / (1 - high) * (1 - low) / low) == pytest.approx(
        5 * beta["phi:scale(mass)"] / sd, 1e-2
    )


@in_every_release("path", "saved/model_set.json")
def test_a_set_keeps_its_chat_and_its_failure_and_still_averages(path):
    models = mr.load(path)
    assert (len(models), len(models.failures), models.chat) == (4, 1, 1.3)
    with pytest.warns(mr.MrlikWarning, match="lacks a sound fit"):
        average = models.average("p", time=2002).estimate
    own = [fit.predict("p", time=2002).estimate[0] for fit in models]
    assert average.to_numpy() == pytest.approx(models.table.weight.dropna().sort_index() @ own)


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_family_of_a_release_has_a_saved_fit(release):
    saved = {
        f"family={model['family']}"
        for path in release.glob("saved/*.json")
        for model in read_json(path).get("models", [])
    }
    surface = read_json(release / "surface.json")
    assert saved == {words[0] for heading, words in surface.items() if heading.startswith("declarations")}
