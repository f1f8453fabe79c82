"""Closed and robust models with two mixture classes, groups, losses on capture, dots and a trap response.

Huggins' likelihood also gets a covariate and dots of the animal's own; the robust design, unequal intervals
and Markovian emigration. Nothing compared depends on the order of the classes.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln

import mrlik as mr
from tests.conftest import exhaustive, slow
from tests.independent import plain
from tests.independent.plain import DOT, expit

GAPS = np.array([0.5, 2, 1.25])
TRUTH = {"pi": -0.3, "low": -1.4, "high": 0.9, "c": 0.3, "male": -0.3}
OPEN_TRUTH = {"S": 1.6, "S male": -0.4, "leaves": -1.4, "stays": -0.3}


class Case(NamedTuple):
    periods: tuple
    likelihood: str

    @property
    def robust(self):
        return len(self.periods) > 1

    @property
    def full(self):
        return self.likelihood == "full"

    @property
    def windows(self):
        return [slice(*edges) for edges in pairwise(np.cumsum([0, *self.periods]))]

    @property
    def truth(self):
        unseen = {(male, j): 4.0 for male in (0, 1) for j in range(len(self.periods))}
        return TRUTH | (OPEN_TRUTH if self.robust else {}) | (unseen if self.full else {"mass": 0.3})

    def named(self, beta):
        return dict(zip(self.truth, beta, strict=True))


CASES = [
    slow(Case((8,), "huggins")),
    exhaustive(Case((8,), "full")),
    exhaustive(Case((5, 4, 5, 4), "huggins")),
    exhaustive(Case((5, 4, 5, 4), "full")),
]


def capture(b, male, mass, again):
    """[class, animal]"""
    shift = b["male"] * male + b.get("mass", 0) * mass + b["c"] * again
    return expit(np.array([b["low"] + shift, b["high"] + shift]))


def between(b, male, gap):
    """Survival, leaving and staying away over one interval."""
    return expit(b["S"] + b["S male"] * male) ** gap, 1 - expit(-b["leaves"]) ** gap, expit(b["stays"]) ** gap


def simulate(case):
    rng, b = np.random.default_rng(2), case.truth
    animals = plain.some_animals(rng, 900)
    male, mass, count = (animals.sex == "M").to_numpy(), animals.mass.to_numpy(), len(animals)
    dots = (rng.random((count, sum(case.periods))) < 0.05) & (not case.full)
    dots[male, 1] = True
    dots[~male, 5 if case.robust else 2] = True
    born = rng.integers(-2, len(case.periods), count).clip(0)
    alive, away, events = np.ones(count, bool), np.zeros(count, bool), np.zeros(dots.shape, int)
    for j, window in enumerate(case.windows):
        if j:
            survives, leaves, stays = between(b, male, GAPS[j - 1])
            alive &= (rng.random(count) < survives) | (born >= j)
            away = (rng.random(count) < np.where(away, stays, leaves)) & (born < j)
        is_low, again = rng.random(count) < expit(b["pi"]), np.zeros(count, bool)
        for t in range(window.start, window.stop):
            p = np.where(is_low, *capture(b, male, mass, again))
            caught = (rng.random(count) < p) & alive & ~away & (born <= j) & ~dots[:, t]
            events[:, t], again = np.where(dots[:, t], DOT, caught), again | caught
    study = plain.as_study(animals, *plain.with_losses(rng, events, 0.03))
    return study.drop(columns="mass") if case.full else study


class Reference:
    def __init__(self, case):
        self.case, self.study = case, simulate(case)
        self.male = (self.study.sex == "M").to_numpy()
        self.mass = 0.0 if case.full else self.study.mass.to_numpy()
        self.records = plain.parse(self.study)
        self.counts = self.tallies(self.records)
        self.caught = self.counts[1] > 0
        self.best = plain.maximise(self.loglik, list(case.truth.values()))

    def tallies(self, records):
        """[count, period, animal]: samples, captures, and misses before and after the first capture."""
        found = []
        for window in self.case.windows:
            events = records.events[:, window]
            missed = (events == 0) & (np.arange(window.start, window.stop) <= records.end[:, None])
            marked = (events > 0).cumsum(axis=1) > 0
            found.append(np.sum([events != DOT, events > 0, missed & ~marked, missed & marked], axis=2))
        return np.stack(found, axis=1)

    def within(self, b, tallies):
        """[period, animal]: the probability of the period's captures if available, and p*."""
        samples, captures, before, after = tallies[:, :, None]
        weights = expit(np.array([b["pi"], -b["pi"]]))
        p, c = (capture(b, self.male, self.mass, again) for again in (0, 1))
        by_class = (1 - p) ** before * np.where(captures > 0, p * (1 - c) ** after * c ** (captures - 1), 1)
        return weights @ by_class, 1 - weights @ (1 - p) ** samples

    def given_capture(self, b, tallies):
        """The probability of each history, given a capture in its first period; and p*."""
        chances, p_star = self.within(b, tallies)
        caught = tallies[1] > 0
        first = caught.argmax(axis=0)
        here = away = dead = np.zeros(len(self.male))
        for j, missed in enumerate(~caught):
            if j:
                s, leaves, stays = between(b, self.male, GAPS[j - 1])
                here, away, dead = (
                    s * (here * (1 - leaves) + away * (1 - stays)),
                    s * (here * leaves + away * stays),
                    dead + (1 - s) * (here + away),
                )
            here = chances[j] * np.divide(1, p_star[j], out=here.copy(), where=first == j)
            away, dead = away * missed, dead * missed
        return here + away + dead, p_star

    def loglik(self, beta):
        """The full likelihood adds a binomial catch for each group and period, less its constant n!."""
        b = self.case.named(beta)
        chances, p_star = self.given_capture(b, self.counts)
        total = np.log(chances).sum()
        for male, j in self.cells() if self.case.full else ():
            own = self.caught[j] & (self.male == male)
            n, f0, p = own.sum(), np.exp(b[male, j]), p_star[j, own].min()
            total += gammaln(n + f0 + 1) - gammaln(f0 + 1) + n * np.log(p) + f0 * np.log(1 - p)
        return total

    def cells(self):
        return [(male, j) for male in (0, 1) for j in range(len(self.case.periods))]

    def abundance(self, beta):
        """N for each cell, and its variance were the parameters known."""
        b = self.case.named(beta)
        p_star, found = self.within(b, self.counts)[1], []
        for male, j in self.cells():
            p = p_star[j, self.caught[j] & (self.male == male)]
            horvitz_thompson = (1 / p).sum(), ((1 - p) / p**2).sum()
            found.append((len(p) + np.exp(b[male, j]), 0) if self.case.full else horvitz_thompson)
        return np.array(found).T

    def next_capture(self):
        """[animal, occasion]: the chance of a capture given the history so far; 0 if not at risk."""
        b, own = self.case.named(self.best.beta), self.records
        so_far, chances = np.ones(len(self.male)), np.zeros(own.events.shape)
        start = np.repeat([w.start for w in self.case.windows], self.case.periods)[own.first]
        for t, event in enumerate(own.events.T):
            events = own.events.copy()
            events[:, t], events[:, t + 1 :] = 1, np.minimum(events[:, t + 1 :], 0)
            lost_now = plain.records_of(events, own.freq, np.ones(len(events), bool))
            with_capture = self.given_capture(b, self.tallies(lost_now))[0]
            at_risk = (start <= t) & (t <= own.end) & (event != DOT)
            chances[:, t] = np.where(at_risk, with_capture / so_far, 0)
            so_far = np.where(at_risk, np.where(event > 0, with_capture, so_far - with_capture), so_far)
        return chances


reference = cache(Reference)


@cache
def fitted(case):
    study = plain.rearranged(reference(case).study)
    options = {"p": "~ mixture + c + sex" + ("" if case.full else " + mass"), "likelihood": case.likelihood}
    if not case.robust:
        # Time plays no part in a closed population, whatever intervals the data were read with.
        data = mr.read(study, groups=["sex"], intervals=[1, 3, 1, 2, 1, 1, 5])
        return mr.Closed(mixtures=2, **options).fit(data, starts=1)
    data = mr.read(study, groups=["sex"], periods=case.periods, intervals=GAPS * plain.MONTHS)
    return mr.Robust(S="~ sex", mixtures=2, **options).fit(data, starts=1)


def case_name(case):
    return f"{'robust' if case.robust else 'closed'} {case.likelihood}"


@pytest.mark.parametrize("case", CASES, ids=case_name)
def test_the_likelihood_and_abundance(case):
    own, fit = reference(case), fitted(case)
    assert fit.neg2loglik == pytest.approx(own.best.neg2loglik, abs=1e-6)
    assert fit.npar == len(own.best.beta)

    N, covariance = own.best.delta(lambda beta: own.abundance(beta)[0])
    covariance += np.diag(own.abundance(own.best.beta)[1])
    derived = fit.with_ci("wald").derived
    found = derived[derived.name == "N"].astype({"sex": str}).sort_values("sex", kind="stable")
    se = np.sqrt(np.diag(covariance))
    assert_allclose(found.estimate, N, rtol=1e-5)
    assert_allclose(found.se, se, rtol=1e-4)

    caught = np.array([(own.caught[j] & (own.male == male)).sum() for male, j in own.cells()])
    factor = np.exp(1.959964 * np.sqrt(np.log(1 + (se / (N - caught)) ** 2)))
    assert_allclose(found.lcl, caught + (N - caught) / factor, rtol=1e-4)
    assert_allclose(found.ucl, caught + (N - caught) * factor, rtol=1e-4)

    both, total = np.tile(np.eye(len(case.periods)), 2), derived[derived.name == "N_total"]
    assert_allclose(total.estimate, both @ N, rtol=1e-5)
    assert_allclose(total.se, np.sqrt(np.diag(both @ covariance @ both.T)), rtol=1e-4)


@pytest.mark.parametrize("case", CASES, ids=case_name)
def test_the_captures_that_the_pearson_test_expects(case):
    own, test = reference(case), fitted(case).pearson()
    chances = own.next_capture()
    for (sex, occasion), cells in test.table.groupby(["sex", "occasion"], observed=True):
        among = (chances[:, occasion - 1] > 0) & (own.study.sex == sex).to_numpy()
        surplus = (own.records.events[among, occasion - 1] - chances[among, occasion - 1]).sum()
        assert (cells.observed - cells.expected).sum() == pytest.approx(surplus, abs=1e-3)
