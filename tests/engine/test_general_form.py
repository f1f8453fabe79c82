"""In a small study the kinds of emigration share kernels, and lose nothing by it."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.engine import general_form
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.structure import ChainForm
from tests.conftest import slow

KINDS = [
    {},
    {"emigration": "random"},
    {"emigration": "none"},
    {"emigration": "random", "last_gamma": "previous"},
]


def study(intervals):
    """With groups, a covariate, losses and dots."""
    rng = np.random.default_rng(0)
    events = np.where(rng.random((60, 8)) < 0.35, "1", "0")
    events[::7, 5] = "."
    frame = pd.DataFrame({"ch": list(map("".join, events)), "freq": rng.choice([1, 2, -1], 60)})
    frame = frame.assign(sex=rng.choice(["F", "M"], 60), mass=rng.normal(size=60))
    return mr.read(frame, groups=["sex"], periods=[2] * 4, intervals=intervals)


@pytest.mark.parametrize(
    ("family", "intervals", "forms"),
    [(mr.Robust, [1, 1, 1], 1), (mr.Robust, [1, 2, 0.5], 3), (mr.OpenRobust, [1, 2, 0.5], 1)],
)
def test_they_share_a_chain_where_the_intervals_allow(family, intervals, forms):
    assert len({ChainForm.of(family(**kind).design(study(intervals))) for kind in KINDS}) == forms


@pytest.mark.parametrize(
    ("family", "intervals", "kind"),
    [
        slow(
            mr.Robust,
            [1, 1, 1],
            {"emigration": "random", "gamma_pp": "~ sex + age + time", "last_gamma": "previous"},
        ),
        slow(mr.Robust, [1, 2, 0.5], {"emigration": "none"}),
        slow(mr.OpenRobust, [1, 2, 0.5], {"emigration": "random", "gamma_pp": "~ cohort + mass"}),
    ],
)
def test_the_shared_chain_gives_the_likelihood_of_their_own(family, intervals, kind, monkeypatch):
    def at_a_point():
        likelihood = Likelihood.of(family(S="~ new + mass", p="~ sex", **kind).design(study(intervals)))
        theta = likelihood.space.start + np.random.default_rng(1).normal(size=likelihood.space.size) / 3
        value = likelihood.value(theta)
        return np.concatenate([[value.loglik], value.gradient, likelihood.hessian(theta).ravel()])

    shared = at_a_point()
    monkeypatch.setattr(general_form, "_MOST_RECORDS", 0)
    assert np.isfinite(shared).all()
    assert shared == pytest.approx(at_a_point(), abs=1e-9)
