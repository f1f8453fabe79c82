"""Clobert, Lebreton and Allaine (1987)."""

import json

import numpy as np
import pytest

import mrlik as mr
from tests.conftest import ROOT, slow


def results(command, spec):
    done = command("fit", ROOT / "model_specs" / spec, "--json")
    assert done.returncode == 0
    return json.loads(done.stdout)["models"]


def test_great_tit(command):
    """The paper's covariate models do not follow from its Table 1; these were recomputed from it."""
    models = results(command, "great_tit.toml")
    printed = [2455.99, 2474.80, 2499.32, 2545.24]
    recomputed = [2531.40, 2543.21, 2542.92, 2544.31, 2530.06, 2530.32, 2528.07]
    assert [model["neg2loglik"] for model in models] == pytest.approx(printed + recomputed, abs=0.01)
    assert [model["npar"] for model in models] == [58, 39, 21, 2, 3, 3, 3, 3, 4, 4, 5]
    assert [beta["estimate"] for beta in models[4]["beta"][:2]] == pytest.approx(
        [0.31791, -0.0033885], abs=1e-5
    )
    first = models[2]["real"][0]
    assert (first["time"], first["estimate"], first["se"] ** 2) == pytest.approx(
        (1964, 0.413, 0.0052), abs=6e-4
    )


def test_gull(command):
    models = results(command, "gull.toml")
    assert [model["neg2loglik"] for model in models] == pytest.approx([1416.33, 1423.38, 1436.30], abs=0.01)
    assert [model["npar"] for model in models] == [10, 4, 3]
    later, first = models[0]["real"][:2]
    assert [first["estimate"], first["se"], later["estimate"], later["se"]] == pytest.approx(
        [0.480, 0.063, 0.824, 0.052], abs=1e-3
    )


def triangle(kind, offset):
    numbers = {}
    keys = {
        "a*t": lambda i, j: (i, j),
        "t": lambda i, j: j,
        ".": lambda i, j: 0,
        "a": lambda i, j: j - i,
        "a2": lambda i, j: j > i,
    }
    return [
        [offset + numbers.setdefault(keys[kind](i, j), len(numbers) + 1) for j in range(i, 4)]
        for i in range(4)
    ]


@pytest.mark.parametrize("link", ["logit", slow("sin"), slow("identity")])
@pytest.mark.parametrize(
    ("phi", "p", "count"),
    [
        ("a*t", "a*t", 16),
        ("t", "t", 7),
        (".", ".", 2),
        ("a", "a", 7),
        ("a", ".", 5),
        ("a2", "t", 6),
        ("a2", ".", 3),
    ],
)
def test_the_pims_of_figure_2_count_the_same_under_any_link(phi, p, count, link):
    data = mr.CJS().simulate(mr.plan([40, 40, 40, 40, 0]), {"phi": 0.7, "p": 0.6}, seed=2)
    survival = triangle(phi, 0)
    fit = mr.CJS(phi=mr.PIM(survival), p=mr.PIM(triangle(p, np.concatenate(survival).max())), link=link).fit(
        data
    )
    assert (fit.npar, fit.converged) == (count, True)
