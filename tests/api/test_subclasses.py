"""A family that builds on one of the package's, or on what mrlik 0.1 kept internal."""

import pickle

import numpy as np
import pytest

import mrlik as mr
from mrlik.decks.write import deck_text


class HalfAsCatchable(mr.CJS):
    def chain(self, real, study):
        return super().chain({"phi": real["phi"], "p": real["p"] / 2}, study)


class WithMortality(mr.CJS):
    def derive(self, stratum):
        yield mr.families.Derived("mortality", 1 - stratum.real("phi")[0, 0], scale="probability")


@pytest.fixture(scope="module")
def gulls():
    return mr.datasets.load("gull")


def test_a_subclass_of_cjs_is_fitted_with_its_own_chain_and_not_the_shortcut(gulls):
    plain, halved = mr.CJS().fit(gulls), HalfAsCatchable().fit(gulls)
    assert halved.neg2loglik == pytest.approx(plain.neg2loglik)
    np.testing.assert_allclose(halved.real.estimate, plain.real.estimate * [1, 2], rtol=1e-5)


def test_only_a_subclass_with_the_same_likelihood_has_a_deck(gulls):
    assert "etype=Live" in deck_text(WithMortality().design(gulls))
    with pytest.raises(mr.MrlikError, match="MARK has no type with the likelihood"):
        deck_text(HalfAsCatchable().design(gulls))


@pytest.mark.parametrize(
    ("method", "extra"),
    [("sample_size", "conventions"), ("slack", "constraint"), ("encode", "history_format")],
)
def test_an_override_that_would_be_ignored_is_refused(method, extra):
    with pytest.raises(mr.MrlikError, match=rf"Mine\.{method} would never be called.*Extras\({extra}="):
        type("Mine", (mr.families.Model,), {method: lambda self, *arguments: None})


def test_a_warning_points_at_the_callers_own_line(gulls):
    with pytest.warns(mr.MrlikWarning, match="Failed|lacks a sound fit") as caught:
        mr.compare([mr.CJS(), mr.CJS(phi="~ nothing")], gulls).average("p")
    assert {warning.filename for warning in caught} == {__file__}


def test_a_subclass_of_cjs_adds_its_derived_quantities_to_those_of_cjs(gulls):
    assert set(WithMortality(phi="~ new").fit(gulls).derived.name) == {"tau", "T", "mortality"}


def test_an_override_in_a_mixin_is_refused_too():
    mixin = type("Mixin", (), {"sample_size": lambda self, histories, study: 50.0})
    with pytest.raises(mr.MrlikError, match="sample_size would never be called"):
        type("Mine", (mixin, mr.CJS), {})


def test_a_check_that_a_subclass_adds_to_design_is_always_made(gulls):
    class Choosy(mr.CJS):
        def design(self, data):
            raise mr.MrlikError("not these data")

    for use in (
        Choosy().fit,
        lambda data: Choosy().expected(data, [0, 0]),
        lambda data: mr.compare(Choosy(), data),
    ):
        with pytest.raises(mr.MrlikError, match="not these data"):
            use(gulls)


def test_a_model_survives_pickling_but_a_pickle_of_the_first_release_is_refused():
    model = mr.CJS(phi="~ new")
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(mr.MrlikError, match=r"pickled by mrlik 0\.1"):
        mr.CJS.__new__(mr.CJS).__setstate__({"_declared": {}, "name": "cjs"})


def test_a_subclass_is_never_stored_as_the_parent_whose_likelihood_it_changed(gulls, tmp_path):
    plain = mr.compare(mr.CJS(), gulls, checkpoints=tmp_path).best
    halved = mr.compare(HalfAsCatchable(), gulls, checkpoints=tmp_path).best
    assert halved.real.estimate[1] == pytest.approx(2 * plain.real.estimate[1], rel=1e-5)
    assert mr.compare(mr.CJS(), gulls, checkpoints=tmp_path).best.real.equals(plain.real)
    with pytest.raises(mr.MrlikError, match="Give HalfAsCatchable a name of its own"):
        halved.save(tmp_path / "halved.json")
    WithMortality().fit(gulls).save(tmp_path / "same.json")
    assert mr.load(tmp_path / "same.json").neg2loglik == plain.neg2loglik
