"""Untidy studies, and the comparison of each faster pass with the forward pass that defines it."""

from functools import cached_property

import numpy as np
import pandas as pd

import mrlik as mr
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.packing import Pass, Plan
from mrlik.engine.space import Space
from tests.families.evaluate import saturated_formulas
from tests.families.examples import EXAMPLES, family_of

CHAIN_PASSES = (Pass.SEGMENTS, Pass.SPARSE)
"""The faster passes that can take any family and any data."""
EVERY_CHAIN_PASS = (*CHAIN_PASSES, Pass.FORWARD)


def read(histories, freq=1, **settings):
    return mr.read(pd.DataFrame({"ch": histories, "freq": freq}), **settings)


def untidy(name, size=200, *, dots="scattered", seed=0, **columns):
    """Random histories on the timetable of a family's example, with losses, `sex` and three values of `mass`.

    `dots` are "scattered", None, or "by group", which is all that an abundance allows.
    """
    rng, example = np.random.default_rng(seed), EXAMPLES[name]
    # Mostly zeros, or few animals would have a gap or a tail.
    every = example.histories()
    weight = np.array([2.0 ** history.count("0") for history in every])
    codes = np.array([list(history) for history in rng.choice(every, size, p=weight / weight.sum())])
    sex = rng.choice(["F", "M"], size)
    if dots == "scattered" and example.layout != "nests":
        codes[(codes == "0") & (rng.random(codes.shape) < 0.15)] = "."
    if dots == "by group":
        sex[codes[:, -2] != "0"] = "F"
        codes[sex == "M", -2] = "."
    is_lost = (rng.random(size) < 0.2) & (example.layout == "live" and example.losses)
    freq = rng.integers(1, 4, size) * np.where(is_lost, -1, 1)
    columns = {"sex": sex, "mass": rng.choice([-1.0, 0.3, 1.2], size)} | columns
    return example.read(["".join(history) for history in codes], freq, groups=["sex"], **columns)


def formulas_with(name, options, terms):
    """A value for every cell of each parameter, and further `terms`."""
    return {own: f"{formula} + {terms}" for own, formula in saturated_formulas(name, options).items()}


def with_every_feature(name, options):
    """A model, and untidy data for it."""
    abundance = "N" if name == "popan" else "f0" if options.get("likelihood") == "full" else None
    if abundance:  # it allows no individual covariate
        formulas, dots = formulas_with(name, options, "sex") | {abundance: "~ sex"}, "by group"
    else:
        formulas, dots = formulas_with(name, options, "sex + mass"), "scattered"
    return family_of(name)(**options, **formulas), untidy(name, dots=dots)


class Comparison:
    """One model of some data, by any pass. It can take its shapes from one that it is `like`."""

    def __init__(self, model, data, like=None):
        design = model.design(data)
        self.histories = design.encode()
        self.space = Space(design, self.histories)
        self._plans = {method: like.likelihood(method).plan for method in EVERY_CHAIN_PASS} if like else {}

    def likelihood(self, method, histories=None):
        """Those of one pass share a plan, and so their kernels.

        The forward pass has narrow tiles, which its scores would otherwise have to compile as well.
        """
        if method not in self._plans:
            plan = Plan(method, narrow=method is Pass.FORWARD)
            self._plans[method] = Likelihood(self.space, self.histories, plan).plan
        histories = self.histories if histories is None else histories
        likelihood = Likelihood(self.space, histories, self._plans[method])
        assert likelihood.method is method
        return likelihood

    @cached_property
    def theta(self):
        """A random point in the valid region."""
        step = self.space.random_step(np.random.default_rng(0), 0.7)
        forward = self.likelihood(Pass.FORWARD)
        for halvings in range(8):
            if forward.value(theta := self.space.start + step / 2**halvings).valid:
                return theta
        raise AssertionError("the start is not inside the valid region")

    def logliks(self, method, theta=None):
        """Of each history."""
        return self.likelihood(method).unpooled().by_history(self.theta if theta is None else theta).loglik

    def results(self, method, histories, theta, wanted):
        likelihood = self.likelihood(method, histories)
        value, by_history = likelihood.value(theta), likelihood.unpooled().by_history(theta)
        found = {"value": value.objective, "gradient": value.gradient, **by_history._asdict()}
        if "hessian" in wanted:
            found["hessian"] = likelihood.hessian(theta)
        if "scores" in wanted:
            found["scores"] = np.vstack(list(likelihood.scores(histories, theta)))
        return found

    def check(self, *methods, histories=None, theta=None, also=("hessian", "scores")):
        """Each pass must find the same histories impossible, and give the same results for the others."""
        theta = self.theta if theta is None else theta
        if histories is None:
            logliks = self.logliks(Pass.FORWARD, theta)
            histories = self.histories.take(logliks != -np.inf)
            assert len(histories) > len(self.histories) / 5
            for method in methods:
                np.testing.assert_array_equal(self.logliks(method, theta) == -np.inf, logliks == -np.inf)
        expected = self.results(Pass.FORWARD, histories, theta, also)
        for method in methods:
            for name, found in self.results(method, histories, theta, also).items():
                assert_close(found, expected[name], f"{name} by the {method.value} pass")


def assert_close(found, expected, what=""):
    """To nine digits, or to rounding beside the largest entry. Both must be finite."""
    assert np.isfinite(expected).all(), f"what was expected of {what}"
    rounding = 1e-11 * np.abs(expected).max(initial=1)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=rounding, err_msg=what, strict=True)
