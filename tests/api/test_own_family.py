"""A family written outside the package: what it can do, and that its author's mistakes are never quiet."""

import numpy as np
import pytest

import mrlik as mr
from mrlik.families import FAMILIES, Chain, Derived, Model, Parameter, Study, matrices, seen_with

STUDY = Study(periods=(1, 1, 1, 1), gaps=(1.0, 2.0, 1.0), start=1.0, codes=("1",))
PLAN = mr.plan([100, 100, 100, 0], intervals=[1, 2, 1])


@pytest.fixture(scope="module")
def family():
    """Two ways of leaving, which share a multinomial logit. It is unregistered again for the other tests."""

    class Fates(Model):
        family = "fates"
        names = ("fate", "p")

        def parameters(self, study):
            fates = study.intervals().by(to=["dead", "gone"])
            return [
                Parameter("fate", fates, simplex=np.arange(len(study.gaps))),
                Parameter("p", study.recaptures()),
            ]

        def chain(self, real, study):
            leaves = real["fate"].sum(axis=0)
            return Chain([1, 0], matrices([[1 - leaves, leaves], [0, 1]]), seen_with(real["p"], 0))

    yield Fates
    del FAMILIES["fates"]


@pytest.fixture(scope="module")
def data():
    return mr.CJS().simulate(PLAN, {"phi": 0.8, "p": 0.5}, seed=1)


def test_a_simplex_broadcasts_to_its_cells_or_is_refused():
    cells = STUDY.intervals().by(to=["dead", "gone"])
    for simplex in ([0, 1, 2], [[0, 1, 2]] * 2, [0, 1, 2] * 2):
        assert Parameter("fate", cells, simplex=np.array(simplex)).simplex.tolist() == [0, 1, 2, 0, 1, 2]
    with pytest.raises(mr.MrlikError, match=r'"fate": simplex has the shape \(4,\).*\(2, 3\)'):
        Parameter("fate", cells, simplex=np.arange(4))


@pytest.mark.parametrize(
    ("cells", "mistake", "message"),
    [
        (STUDY.intervals(), {"interval": "Power"}, 'Did you mean "power"'),
        (STUDY.intervals(), {"interval": True}, "unknown interval"),
        (STUDY.intervals(), {"kind": "prob"}, "unknown kind"),
        (STUDY.once(), {"interval": "power"}, "not by interval"),
    ],
)
def test_a_mistake_in_a_parameter_is_refused(cells, mistake, message):
    with pytest.raises(mr.MrlikError, match=f'parameter "phi".*{message}'):
        Parameter("phi", cells, **mistake)


def test_a_family_needs_a_name():
    with pytest.raises(mr.MrlikError, match="Nameless needs a name"):
        type("Nameless", (Model,), {})()


def test_only_a_chain_whose_rows_do_not_add_up_gets_a_note(family, data):
    class Leaky(family):
        def chain(self, real, study):
            dead, gone = real["fate"]
            return Chain([1, 0], matrices([[1 - dead, dead + gone], [0, 1]]), seen_with(real["p"], 0))

    assert family().design(data).notes == ()
    (note,) = Leaky().design(data).notes
    assert note.startswith("Row 1 of the family's transition adds up to 1.")


def test_a_chain_whose_shapes_disagree_is_refused(family, data):
    class ThreeInitialStates(family):
        def chain(self, real, study):
            return super().chain(real, study)._replace(initial=[1, 0, 0])

    with pytest.raises(mr.MrlikError, match=r"shapes are \(3,\), \(3, 2, 2\) and \(3, 2, 2\)"):
        ThreeInitialStates().design(data)


def test_mistakes_in_a_derived_quantity_are_named():
    class Careless(mr.CJS):
        mistake = None

        def derive(self, stratum):
            yield Derived("twice", 2 * stratum.real("phi")[0], **self.mistake)

    fit = Careless().fit(mr.datasets.load("gull"))
    Careless.mistake = {"labels": {"time": [1, 2]}}
    with pytest.raises(
        mr.MrlikError, match=r'"twice" has 8 values, but its label "time" has the shape \(2,\)'
    ):
        _ = fit.derived
    Careless.mistake = {"scale": "logit"}
    with pytest.warns(mr.MrlikWarning, match='"twice" gets a plain interval: unknown scale "logit"'):
        assert len(fit.derived) == 8
