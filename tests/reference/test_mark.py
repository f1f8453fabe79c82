"""Real runs of Program MARK, held to the judge that comes with them."""

import importlib
import json
import sys

import numpy as np
import pytest

import mrlik as mr
from tests.conftest import SHARED, exhaustive

CASES = sorted(path.name for path in (SHARED / "mark" / "cases").glob("*")) or ["absent"]
MORE_CASES = sorted(path.name for path in (SHARED / "mark" / "more_cases").glob("*"))
MORE_IN_CI = (
    *(
        "Barker-buzzard-1",
        "CJSMixture-abund191-1",
        "HCRDMS-rdsimple1-1",
        "LinkBarker-chase-1",
        "Pradel-capsid-1",
    ),
    *("Nest-eider-1", "Nest-eider-2", "Occupancy-power-1", "Occupancy-trout-3", "OccupRNPoisson-bullfrog-1"),
    *("RDOccupEG-salamander-3", "RDOccupPE-power-1", "CJSRandom-abund195-1", "HugginsRE-mixedclosed1-1"),
)
"""Nearly every run compiles kernels of its own, so the others are exhaustive."""
STOPPED_SHORT = "Multistrata-portal5g-1"


@pytest.fixture(scope="module")
def judge(shared):
    sys.path.insert(0, str(shared / "mark"))
    yield importlib.import_module("judge")
    sys.path.pop(0)


def case(name):
    folder = SHARED / "mark" / ("more_cases" if name in MORE_CASES else "cases") / name
    return folder / "deck.inp", json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize(
    "name", [*CASES, *(own if own in MORE_IN_CI else exhaustive(own) for own in MORE_CASES)]
)
def test_deck_matches_or_beats_mark(name, judge, command, monkeypatch):
    runs = []

    def run(deck, *flags):
        runs.append(command("fit", deck, "--json", *flags))
        return runs[-1]

    monkeypatch.setattr(judge, "run", run)
    deck, want = case(name)
    assert list(judge.faults(deck, want)) == []
    # MARK's saturated model also holds the impossible animals, which mrlik leaves out.
    # Its version 6 gave dynamic occupancy none.
    is_known = want.get("neg2loglik_saturated") is not None and not (
        want["etype"].startswith("RDOccup") and str(want["mark_version"]).startswith("6")
    )
    if "refuse" not in want and not want["impossible_animals"] and is_known:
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


DERIVED_AS = {
    "Survival": "survival",
    "Occupancy": "psi",
    "E(p-hat)": "p",
    "Psi": "psi",
    "Epsilon": "epsilon",
    "Gamma": "gamma",
    "Lambda": "lam",
    "Lambda'": "lam_odds",
}


@pytest.mark.parametrize(
    "name",
    [
        "Nest-eider-2",
        "OccupRNPoisson-bullfrog-1",
        "RDOccupEG-salamander-3",
        exhaustive("RDOccupEG-sunfish-1"),
        exhaustive("RDOccupPG-owl-1"),
    ],
)
def test_derived_quantities_of_nests_and_sites_are_marks(name, shared):
    deck, want = case(name)
    derived = mr.load_spec(deck).run().best.with_ci("wald").derived
    # Version 6 printed some other quantity as Lambda'.
    rows = [row for row in want["derived"] if row["label"] != "Lambda'" or want["mark_version"][0] != "6"]
    assert rows
    for row in rows:
        ours = derived[derived.name == DERIVED_AS[row["label"]]].iloc[row["key"][-1] - 1]
        assert ours.estimate == pytest.approx(row["estimate"], rel=1e-3)
        # MARK prints an SE of 0 for what is fixed, where mrlik gives none.
        assert (0 if ours.status == "fixed" else ours.se) == pytest.approx(row["se"], rel=0.01)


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
