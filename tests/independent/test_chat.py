"""Every method of c-hat, with groups, unequal intervals and dots; and losses and a covariate where allowed.

The methods that simulate are held against simulations of their own, within three Monte Carlo errors.
"""

import itertools
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import mrlik as mr
from tests.conftest import exhaustive, slow
from tests.independent import plain, tables
from tests.independent.plain import DOT, expit, loglog

GAPS = np.array([1, 0.5, 2, 1.25, 1])
LEAST_VARIANCE = 2
REPLICATES = 64


class Reference:
    """A study and its fit. `whole` leaves out losses and the covariate, which some methods refuse."""

    def __init__(self, states, count, whole, pairs=0.0, own_dots=True):
        self.states, self.whole, self.codes = states, whole, "0" + states
        rng = np.random.default_rng(6)
        animals = plain.some_animals(rng, count)
        self.male, self.mass = (animals.sex == "M").to_numpy(), animals.mass.to_numpy()
        truth = [-1.7, 0.3, 0.0] + [-0.5, -1.0] * (len(states) > 1) + [0.2, 0.3] * (not whole)
        first = rng.choice([0, 0, 2, 3, 4, 5], count)
        dots = np.zeros((count, len(GAPS) + 1), bool)
        dots[self.male, 1] = True
        dots[:, 3] = (rng.random(count) < 0.25) & (first < 3) & own_dots
        events = self.hidden(np.array(truth)).draw(rng, first, dots)
        self.study = plain.as_study(
            animals, *plain.with_losses(rng, events, 0.0 if whole else 0.08), self.codes
        )
        self.study["freq"] *= 1 + (rng.random(count) < pairs)
        self.records = plain.parse(self.study, self.codes)
        self.best = plain.maximise(lambda b: self.hidden(b).loglik(self.records), truth)

    def hidden(self, b, who=slice(None)):
        on_survival, on_capture = np.outer([0, 0] if self.whole else b[-2:], self.mass[who])
        survival = loglog(b[0] + b[1] * self.male[who] + on_survival) ** GAPS[:, None]
        if len(self.states) == 1:
            return plain.cjs(survival, expit(b[2] + on_capture))
        psi = np.where(np.eye(2), expit(-b[4]), expit(b[4]))
        return plain.multistate(survival, psi, expit(np.array([[b[2]], [b[2] + b[3]]]) + on_capture))

    def fit(self, rearranged=True):
        study, mass = self.study, "" if self.whole else " + mass"
        if rearranged:
            study = plain.renamed(plain.rearranged(study), "AB", "BA")
        data = mr.read(study, groups=["sex"], intervals=GAPS * plain.MONTHS)
        survival = {"formula": "~ sex" + mass, "link": "loglog"}
        if len(self.states) == 1:
            return mr.CJS(phi=survival, p="~ 1" + mass).fit(data)
        return mr.Multistate(S=survival, p="~ state" + mass, psi="~ 1").fit(data, starts=1)

    def pearson_cells(self, records, who, beta):
        """A function from betas to [(observed, expected, variance), cell], for the cells pooled at `beta`."""
        events, occasion = records.events, np.arange(records.events.shape[1])
        at_risk = (occasion > records.first[:, None]) & (occasion <= records.end[:, None]) & (events != DOT)
        animal, t = np.nonzero(at_risk)
        event, freq = events[animal, t], records.freq[animal]
        past = (events[animal] > 0) & (occasion < t[:, None])
        last = (past * occasion).max(axis=1)
        commonest = 1 + np.argmax([records.freq @ (events == k).sum(axis=1) for k in (1, 2)])
        keys = [
            self.male[who][animal],
            t,
            events[animal, last] != commonest,
            last,
            past.sum(axis=1).clip(max=2),
        ]
        classes, class_of = np.unique(np.column_stack(keys), axis=0, return_inverse=True)

        def by_class(b):
            """First whether an animal was encountered; then, if it was, whether in the commoner state."""
            joint = self.hidden(b, who).forward(records)[1][animal, t]
            seen = joint[:, 1:].sum(axis=1)
            stages = [(freq, event > 0, seen / joint.sum(axis=1))]
            stages += [(freq * (event > 0), event == commonest, joint[:, commonest] / seen)] * (
                len(self.states) > 1
            )
            return np.hstack(
                [[np.bincount(class_of, n * x) for x in (y, p, p * (1 - p))] for n, y, p in stages]
            )

        variance = by_class(beta)[2]
        blocks = [(stage, sex, t) for stage in range(len(self.states)) for sex, t, *_ in classes]
        cells = []
        for _, members in itertools.groupby(range(len(blocks)), blocks.__getitem__):
            waiting, before = [], len(cells)
            for member in members:
                waiting.append(member)
                if variance[waiting].sum() >= LEAST_VARIANCE:
                    cells.append(waiting)
                    waiting = []
            assert len(cells) > before, "each group and occasion should fill a cell of its own"
            cells[-1] += waiting
        pooling = np.array([np.isin(np.arange(len(blocks)), cell) for cell in cells]).T
        return lambda b: by_class(b) @ pooling

    def blocks(self, records, who):
        """The counts of histories, by sex, first encounter and dots."""
        found = defaultdict(Counter)
        for male, row, first, freq in zip(
            self.male[who], records.events, records.first, records.freq, strict=True
        ):
            found[male, first, row[first], tuple(row == DOT)][tuple(row)] += freq
        return found

    def statistic(self, name, records, who, beta):
        if name == "pearson":
            observed, expected, variance = self.pearson_cells(records, who, beta)(beta)
            return np.mean((observed - expected) ** 2 / variance)
        blocks = self.blocks(records, who).values()
        saturated = sum(n * np.log(n / block.total()) for block in blocks for n in block.values())
        deviance = 2 * (saturated - self.hidden(beta, who).loglik(records))
        df = sum(len(block) - 1 for block in blocks) - len(beta)
        return deviance if name == "deviance" else deviance / df if df > 0 else np.inf

    def observed(self, name):
        return self.statistic(name, self.records, slice(None), self.best.beta)

    def simulated(self, name, clump=1.0):
        """The statistic of refitted studies in which 1 / `clump` as many animals each count `clump` times."""
        rng, own, found = np.random.default_rng(7), self.records, []
        at_last = np.arange(len(GAPS) + 1) == own.last[:, None]
        rates = np.zeros(own.events.shape)
        for male in (False, True):
            freq = own.freq * (self.male == male)
            rates[self.male == male] = (freq * own.lost) @ at_last / np.maximum(freq @ (own.events > 0), 1)
        # Rounding along the sorted animals keeps the size of each block as nearly as a whole number can.
        order = np.lexsort([*(own.events == DOT).T, own.first, self.male])
        for _ in range(REPLICATES):
            counts = np.diff(np.floor(np.cumsum([rng.random(), *own.freq[order] / clump])))
            who = np.repeat(order, counts.astype(int))
            events = self.hidden(self.best.beta, who).draw(
                rng, own.first[who], own.events[who] == DOT, own.events[who, own.first[who]]
            )
            events, lost = plain.with_losses(rng, events, rates[who])
            records = plain.records_of(events, np.full(len(who), clump), lost)
            beta = plain.climb(
                lambda b, who=who, records=records: self.hidden(b, who).loglik(records),
                self.best.beta,
                self.best.covariance,
                tolerance=1e-2,
            )
            found.append(self.statistic(name, records, who, beta))
        return np.array(found)


reference = cache(Reference)


@pytest.mark.parametrize("states", ["1", slow("AB")])
def test_pearson(states):
    own = reference(states, 600, whole=False, pairs=0.4)
    moments = own.pearson_cells(own.records, slice(None), own.best.beta)
    observed, expected, variance = moments(own.best.beta)
    stat = ((observed - expected) ** 2 / variance).sum()
    # Chernoff and Lehmann (1954): a parameter costs the share of its information that the cells hold.
    slopes = plain.slopes(lambda b: moments(b)[1], own.best.beta)
    shares = np.linalg.eigvals(own.best.covariance @ (slopes.T / variance) @ slopes).real
    df = len(variance) - np.minimum(shares, 1).sum()
    result = own.fit().estimate_chat("pearson")
    assert result.chat == pytest.approx(stat / df, rel=1e-5)
    assert result.p == pytest.approx(chi2.sf(stat, df), rel=1e-3)


@pytest.mark.exhaustive
def test_pearson_is_the_same_in_any_order_when_cells_are_pooled_across_groups():
    own = reference("AB", 60, whole=False)
    one, other = own.fit(rearranged=False).pearson(), own.fit().pearson()
    assert (other.stat, other.df) == pytest.approx((one.stat, one.df), rel=1e-5)
    swapped = other.table.replace({"A": "B", "B": "A"}).astype({"sex": str})
    pd.testing.assert_frame_equal(swapped, one.table.astype({"sex": str}), atol=1e-4)


def test_tests():
    own = reference("1", 600, whole=False, own_dots=False)
    stat, df = sum(tables.components(own.study, own.states).values())
    result = own.fit().estimate_chat("tests")
    assert (result.chat, result.p) == pytest.approx((stat / df, chi2.sf(stat, df)), rel=1e-9)


@pytest.mark.parametrize("states", [slow("1"), exhaustive("AB")])
def test_fletcher(states):
    """Fletcher (2012), over a list of every history that each block can have."""
    own = reference(states, 200, whole=True, pairs=0.4)
    pearson = excess = free = 0
    for (male, first, event, dots), counts in own.blocks(own.records, slice(None)).items():
        options = [
            [DOT] if dot else [0] if t < first else [event] if t == first else range(len(own.codes))
            for t, dot in enumerate(dots)
        ]
        histories = list(itertools.product(*options))
        observed = np.array([counts[history] for history in histories])
        listed = plain.records_of(np.array(histories), observed, observed < 0)
        alike = np.full(len(histories), np.argmax(own.male == male))
        expected = counts.total() * own.hidden(own.best.beta, alike).forward(listed)[0]
        pearson += ((observed - expected) ** 2 / expected).sum()
        excess += ((observed - expected) / expected).sum()
        free += len(histories) - 1
    right = pearson / (free - len(own.best.beta)) / (1 + excess / free)
    assert own.fit().estimate_chat("fletcher").chat == pytest.approx(right, rel=1e-5)


def for_simulation(statistic):
    return (
        reference("1", 200, whole=True, pairs=0.4)
        if statistic == "deviance"
        else reference("1", 400, whole=False, pairs=0.4)
    )


@pytest.mark.parametrize("statistic", [exhaustive("pearson"), slow("deviance")])
def test_bootstrap(statistic):
    own = for_simulation(statistic)
    values = own.simulated(statistic)
    right = own.observed(statistic) / values.mean()
    se = right * values.std() / values.mean() / np.sqrt(REPLICATES)
    result = own.fit().estimate_chat("bootstrap", statistic=statistic, replicates=REPLICATES)
    assert result.failed == 0
    assert result.chat == pytest.approx(right, abs=3 * np.hypot(se, result.se))
    assert result.se == pytest.approx(se, rel=0.3)


@pytest.mark.parametrize(
    ("statistic", "compared"), [exhaustive("pearson", "pearson"), slow("deviance", "deviance / df")]
)
def test_median(statistic, compared):
    """At the estimate, the median of the simulated statistics is the observed one."""
    own = for_simulation(statistic)
    result = own.fit().estimate_chat("median", statistic=statistic, replicates=REPLICATES)
    logs = np.log(own.simulated(compared, result.chat))
    se_of_median = np.sqrt(np.pi / 2) * logs.std() / np.sqrt(REPLICATES)
    # Either statistic rises about in proportion to c.
    error = np.hypot(se_of_median, result.se / result.chat)
    assert result.failed == 0
    assert np.median(logs) == pytest.approx(np.log(own.observed(compared)), abs=3 * error)


@pytest.mark.parametrize("method", [slow("bootstrap"), exhaustive("median")])
def test_a_seed_gives_the_same_estimate_in_any_unit_of_time_and_order_of_records(method):
    fit = for_simulation("pearson").fit(rearranged=False)
    shuffled = for_simulation("pearson").study.sample(frac=1, random_state=1)
    other = fit.model.fit(mr.read(shuffled, groups=["sex"], intervals=GAPS))
    one, two = (each.estimate_chat(method, replicates=16, seed=1).chat for each in (fit, other))
    assert one == pytest.approx(two, rel=1e-4)
