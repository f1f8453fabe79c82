"""Fits of the R packages marked and openCR."""

import json
import re
from math import lgamma

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.conftest import SHARED

pytestmark = pytest.mark.reference

FOLDERS = sorted(path.parent.name for path in (SHARED / "peers").glob("*/expected.json"))
NAMES = {"Phi": "phi", "Psi": "psi", "lambda": "lam"}
SPELLINGS = {
    "a2": "I(1 - new)",
    "juv": "I(new * (marked_as == 'young'))",
    "tostratum": "to",
    "stratum": "state",
}
PRADEL = ("Pradel_lambda", "Pradel_gamma", "PLB_f", "PLB_lambda")


def cases(*families):
    found = [
        pytest.param(folder, model, id=f"{folder} {model['id']}")
        for folder in FOLDERS
        for model in json.loads((SHARED / "peers" / folder / "expected.json").read_text())["models"]
        if model["family"] in families and model["fits"][model["reference_peer"]]["usable_as_reference"]
    ]
    return found or [pytest.param(None, None, marks=pytest.mark.skip("../shared is absent"))]


def fitted(family, folder, model, **options):
    frame = pd.read_csv(SHARED / "peers" / folder / "data.csv", dtype={"ch": str})
    intervals = model["time_intervals"]
    flood = [float(step in (1, 2)) for step in range(len(intervals))]
    groups = np.atleast_1d(model.get("groups", [])).tolist() or None
    data = mr.read(frame, intervals=intervals, groups=groups, time_covariates={"flood": flood})
    formulas = {
        NAMES.get(name, name): re.sub(r"\w+", lambda word: SPELLINGS.get(word[0], word[0]), formula)
        for name, formula in model["formulas"].items()
    }
    fit = family(**formulas, **options).fit(data)
    assert fit.converged
    return fit, model["fits"][model["reference_peer"]]


def check(fit, peer, constant=0.0):
    assert fit.neg2loglik + constant < peer["neg2logL"] + 1e-3
    if fit.neg2loglik + constant < peer["neg2logL"] - 1e-3:
        assert not peer["regular"] or len(fit.optima) > 1
        return
    for name, rows in peer["reals"].items():
        ours = fit.real[fit.real.parameter == NAMES.get(name, name)]
        if fit.design.covariates or ours.empty:
            continue
        ours = (
            pd.concat([ours, fit.derived[fit.derived.name == NAMES.get(name, name)]])
            if name == "Psi"
            else ours
        )
        for row in (row for row in rows if row["status"] == "ok" and (peer["regular"] or row["se"] < 1)):
            gaps = np.abs(ours.estimate - row["estimate"]) / max(1, row["estimate"])
            if name == "pent" and row.get("occasion") == 1:
                continue
            assert gaps.min() < 1e-3, (name, row)
            if peer["regular"]:
                assert np.isclose(ours.se[gaps < 1e-3], row["se"], rtol=0.01).any(), (name, row)


@pytest.mark.parametrize(("folder", "model"), cases("CJS"))
def test_cjs(folder, model):
    fit, peer = fitted(mr.CJS, folder, model)
    check(fit, peer)
    if peer["regular"] and fit.neg2loglik > peer["neg2logL"] - 1e-3:
        assert sorted(fit.beta.se) == pytest.approx(sorted(beta["se"] for beta in peer["betas"]), rel=0.01)
        assert fit.npar == peer["n_beta"]


@pytest.mark.parametrize(("folder", "model"), cases("multistate"))
def test_multistate(folder, model):
    check(*fitted(mr.Multistate, folder, model))


@pytest.mark.exhaustive
@pytest.mark.parametrize(("folder", "model"), cases("POPAN"))
def test_popan(folder, model):
    fit, peer = fitted(mr.POPAN, folder, model)
    constant = 0.0
    if peer["peer"] == "openCR":
        new = np.bincount(fit.data.first, fit.data.freq)
        constant = 2 * lgamma(new.sum() + 1) - 2 * sum(lgamma(count + 1) for count in new)
    check(fit, peer, constant)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("folder", "model"), cases(*PRADEL))
def test_pradel(folder, model):
    if model["family"].startswith("Pradel") and "-" in (SHARED / "peers" / folder / "data.csv").read_text():
        pytest.skip("with losses on capture the peer's likelihood has a term for release")
    check(*fitted(mr.Pradel, folder, model))
