"""A cut is used again by the next model only if it would be the same."""

from dataclasses import replace

import numpy as np
import pytest

import mrlik as mr
from mrlik.engine import cuts
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.outlines import outline_of
from mrlik.engine.structure import ChainForm
from tests.engine.passes import untidy
from tests.families.examples import EXAMPLES


def multistate(**formulas):
    return mr.Multistate(**EXAMPLES["multistate"].settings[""], **formulas).design(untidy("multistate"))


def test_models_with_the_same_units_are_cut_once(monkeypatch):
    made = []
    monkeypatch.setattr(cuts, "_last", None)
    monkeypatch.setattr(cuts, "cut", lambda *given, cut=cuts.cut: made.append(given) or cut(*given))
    for survival in ("~ 1", "~ time", "~ state"):
        Likelihood.of(multistate(S=survival))
    assert len(made) == 1
    Likelihood.of(multistate(S="~ sex"))
    assert len(made) == 2


@pytest.mark.parametrize(
    "changed", ["events", "start", "stop", "lost", "unit", "n_units", "outline", "heads"]
)
def test_any_other_argument_gives_a_new_cut(changed):
    design = multistate()
    histories, outline = design.encode(), outline_of(ChainForm.of(design))
    given = {"histories": histories, "unit": np.zeros(len(histories), int), "n_units": 2}
    given |= {"outline": outline, "heads": False}
    others = {
        "events": {"histories": replace(histories, events=np.maximum(histories.events, 0))},
        "start": {"histories": replace(histories, start=0 * histories.start)},
        "stop": {"histories": replace(histories, stop=histories.stop + 1)},
        "lost": {"histories": replace(histories, lost=~histories.lost)},
        "unit": {"unit": np.arange(len(histories)) % 2},
        "n_units": {"n_units": 3},
        "outline": {"outline": replace(outline)},
        "heads": {"heads": True},
    }
    segments, _ = cuts.segments_and_lanes(**given, keep=True)
    assert cuts.segments_and_lanes(**given, keep=True)[0] is segments
    assert cuts.segments_and_lanes(**given | others[changed], keep=True)[0] is not segments
