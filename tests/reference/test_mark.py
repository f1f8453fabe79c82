"""Real runs of Program MARK, held to the judge that comes with them."""

import importlib
import json
import sys

import numpy as np
import pytest

import mrlik as mr
from tests.conftest import SHARED

CASES = sorted(path.name for path in (SHARED / "mark" / "cases").glob("*")) or ["absent"]
STOPPED_SHORT = "Multistrata-portal5g-1"


@pytest.fixture(scope="module")
def judge(shared):
    sys.path.insert(0, str(shared / "mark"))
    yield importlib.import_module("judge")
    sys.path.pop(0)


def case(name):
    folder = SHARED / "mark" / "cases" / name
    return folder / "deck.inp", json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_deck_matches_or_beats_mark(name, judge, command, monkeypatch):
    runs = []

    def run(deck, *flags):
        runs.append(command("fit", deck, "--json", *flags))
        return runs[-1]

    monkeypatch.setattr(judge, "run", run)
    deck, want = case(name)
    assert list(judge.faults(deck, want)) == []
    # MARK's saturated model also holds the impossible animals, which mrlik leaves out.
    if "refuse" not in want and not want["impossible_animals"]:
        got = json.loads(runs[-1].stdout)["models"][0]
        saturated = pytest.approx(want["neg2loglik_saturated"], abs=2e-3, rel=1e-7)
        assert got["neg2loglik"] - got["deviance"] == saturated


def test_a_run_on_which_mark_stopped_short_of_a_boundary(judge):
    """By the judge's own likelihood, MARK's betas are not even a local optimum."""
    deck, want = case(STOPPED_SHORT)
    fit = mr.load_spec(deck).run().best
    parsed = judge.reference.parse(deck.read_text(encoding="latin1"))
    marks, ours = np.array([beta["estimate"] for beta in want["beta"]]), fit.beta.estimate.to_numpy()
    path = [
        judge.reference.evaluate(parsed, marks + share * (ours - marks))[0] for share in (0, 0.001, 0.01, 1)
    ]
    assert path[0] == pytest.approx(want["neg2loglik"], abs=1e-3)
    assert path == sorted(path, reverse=True)
    assert path[-1] == pytest.approx(fit.neg2loglik, abs=1e-6)
    assert fit.neg2loglik < want["neg2loglik"] - 0.07
    assert list(fit.real.status[:4]) == ["ok", "ok", "boundary", "ok"]


REGULAR_LIVE = [name for name in CASES if name.startswith("Live") and case(name)[1]["regular"]]


@pytest.mark.parametrize("name", REGULAR_LIVE or ["absent"])
def test_deviance_and_fletchers_chat(name, shared):
    deck, want = case(name)
    fit = mr.load_spec(deck).run().best
    assert fit.deviance == pytest.approx(want["deviance"], abs=2e-3)
    plain = len(fit.data.columns.columns) == len(fit.data.groups) and not fit.data.lost.any()
    if plain and "fixed" not in set(fit.real.status) and float(want["mark_version"].split()[0]) >= 9:
        assert fit.estimate_chat("fletcher").chat == pytest.approx(want["fletcher_chat"], rel=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "Brownie-goose6-1",
        "Closed-stat534n38-1",
        "Known-binomial-1",
        "POPAN-dipper-1",
        "RDHuggins-rdsimple1-1",
        "Robust-popdyn-1",
    ],
)
def test_other_families_have_marks_deviance_and_export_as_they_were_read(name, judge, command, tmp_path):
    deck, want = case(name)
    fit = mr.load_spec(deck).run().best
    assert fit.deviance == pytest.approx(want["deviance"], abs=0.02)
    written = judge.reference.parse(command("export", deck).stdout)
    assert judge.reference.evaluate(written, fit.beta.estimate)[0] == pytest.approx(fit.neg2loglik, abs=1e-6)
