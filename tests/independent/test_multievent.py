"""Multievent fits with groups, unequal intervals, losses on capture, dots and a covariate, all at once."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mrlik as mr
from tests.conftest import exhaustive, slow
from tests.independent import plain
from tests.independent.plain import expit, loglog, matrices

GAPS = np.array([1, 0.5, 2, 1.25])
SURVIVAL = {"formula": "~ sex + mass", "link": "loglog"}


class UncertainState:
    """Breeders and non-breeders, some seen without being classified. The first event is left to chance."""

    codes = "0BNU"
    truth = (-1.7, 0.3, 0.2, 0.4, -0.5, -1.2, -0.4, 0.9, 0.0, 0.3, 1.4, 0.5)

    @staticmethod
    def hidden(b, male, mass):
        phi, pi, count = loglog(b[0] + b[1] * male + b[2] * mass), expit(b[3] + b[4] * male), len(male)
        (quits, starts), (known_b, known_n) = expit(b[5:7]), expit(b[10:12])
        p_b, p_n = expit(b[7:9, None] + b[9] * mass)
        moves = [
            matrices(
                [[s * (1 - quits), s * quits, 1 - s], [s * starts, s * (1 - starts), 1 - s], [0, 0, 1]], count
            )
            for s in phi ** GAPS[:, None]
        ]

        def sights(breeder, other):
            rows = [
                [1 - breeder, breeder * known_b, 0, breeder * (1 - known_b)],
                [1 - other, 0, other * known_n, other * (1 - known_n)],
                [1, 0, 0, 0],
            ]
            return matrices(rows, count)

        entry = sights(pi, 1 - pi)
        entry[:, :, 0] = 0
        return plain.Hidden(entry, moves, sights(p_b, p_n))

    @staticmethod
    def model():
        """With the states in the other order."""
        written = ["1 0 0 0", "0 0 delta *", "0 delta 0 *"]
        return mr.Multievent(
            states=["other", "breeder", "dead"],
            events=["0", "B", "N", "U"],
            initial="* pi 0",
            transitions=[["phi 0 *", "0 phi *", "0 0 1"], ["* psi 0", "psi * 0", "0 0 1"]],
            observations=[["* p 0", "* 0 p", "1 0 0"], written],
            first_observations=[["0 1 0", "0 0 1", "1 0 0"], written],
            per_time=["phi"],
            phi=SURVIVAL,
            pi="~ sex",
            psi="~ state",
            p="~ state + mass",
            delta="~ state",
        )

    @staticmethod
    def rates(b):
        yield "pi", {"sex": "M"}, expit(b[3] + b[4])
        yield "psi", {"state": "other"}, expit(b[6])
        yield "p", {"state": "breeder", "mass": 1.5}, expit(b[7] + 1.5 * b[9])
        yield "delta", {"state": "other"}, expit(b[11])


class ThreeSites:
    """Conditional on the first event. The moves out of a site share a multinomial logit."""

    codes = "0ABC"
    truth = (-1.7, 0.3, 0.2, -1.5, 0.5, -1.0, 0.6, 0.3)

    @staticmethod
    def hidden(b, male, mass):
        phi, count = loglog(b[0] + b[1] * male + b[2] * mass), len(male)
        odds = np.array([np.ones(count), np.exp(b[3] + b[4] * male), np.full(count, np.exp(b[5]))])
        stay, on, back = odds / odds.sum(axis=0)
        ring = [[stay, on, back], [back, stay, on], [on, back, stay]]
        moves = [
            matrices([*([*(s * move for move in row), 1 - s] for row in ring), [0, 0, 0, 1]], count)
            for s in phi ** GAPS[:, None]
        ]
        p = expit(b[6] + b[7] * mass)
        sights = matrices([[1 - p, p, 0, 0], [1 - p, 0, p, 0], [1 - p, 0, 0, p], [1, 0, 0, 0]], count)
        return plain.Hidden(matrices(np.eye(4, k=1), count), moves, sights)

    @staticmethod
    def model():
        """With the events in the other order."""
        return mr.Multievent(
            states=["A", "B", "C", "dead"],
            events=["0", "C", "B", "A"],
            transitions=[
                ["phi 0 0 *", "0 phi 0 *", "0 0 phi *", "0 0 0 1"],
                ["* on back 0", "back * on 0", "on back * 0", "0 0 0 1"],
            ],
            observations=["* 0 0 p", "* 0 p 0", "* p 0 0", "1 0 0 0"],
            per_time=["phi"],
            phi=SURVIVAL,
            on="~ sex",
            p="~ mass",
        )

    @staticmethod
    def rates(b):
        yield "p", {"mass": 1.5}, expit(b[6] + 1.5 * b[7])
        yield "on", {"sex": "M"}, np.exp(b[3] + b[4]) / (1 + np.exp(b[3] + b[4]) + np.exp(b[5]))


@cache
def study_and_maximum(case):
    rng = np.random.default_rng(1)
    animals = plain.some_animals(rng, 500)
    male, mass = (animals.sex == "M").to_numpy(), animals.mass.to_numpy()
    dots = rng.random((len(animals), len(GAPS) + 1)) < 0.08
    events = case.hidden(np.array(case.truth), male, mass).draw(rng, rng.integers(0, 5, len(animals)), dots)
    study = plain.as_study(animals, *plain.with_losses(rng, events, 0.1), case.codes)
    study["freq"] *= rng.integers(1, 4, len(study))
    records = plain.parse(study, case.codes)
    return study, plain.maximise(lambda b: case.hidden(b, male, mass).loglik(records), case.truth)


@pytest.mark.parametrize("case", [slow(UncertainState), exhaustive(ThreeSites)])
def test_the_likelihood_estimates_and_errors(case):
    study, best = study_and_maximum(case)
    data = mr.read(plain.rearranged(study), groups=["sex"], intervals=GAPS * plain.MONTHS)
    fit = case.model().fit(data, starts=1)
    assert fit.neg2loglik == pytest.approx(best.neg2loglik, abs=1e-6)
    assert fit.npar == len(best.beta)

    def rates(b):
        yield "phi", {"sex": "M", "mass": -1.0}, loglog(b[0] + b[1] - b[2]) ** (1 / plain.MONTHS)
        yield from case.rates(b)

    expected = best.estimate_and_se(lambda b: [value for *_, value in rates(b)])
    for (name, labels, _), right in zip(rates(best.beta), expected, strict=True):
        for found in fit.predict(name, **labels)[["estimate", "se"]].to_numpy():
            assert_allclose(found, right, rtol=1e-4, err_msg=name)
