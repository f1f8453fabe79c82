"""The two-age closed forms and the JOLLYAGE analysis, with groups, unequal intervals and losses on capture.

The reference counts animals one by one and follows Pollock et al. (1990), Chapters 5 to 7. These methods
ignore a covariate and refuse dots.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlik as mr
from mrlik.analyses.jolly import analyse
from tests.independent import plain
from tests.independent.plain import expit, loglog
from tests.independent.tables import SPARSE, expected

GAPS = np.array([1, 2, 1.5, 1, 3])
K = len(GAPS) + 1
INNER = range(1, K - 1)

pytestmark = pytest.mark.parametrize("unit", [1, 12], ids=["as simulated", "in months and rearranged"])


@cache
def robust_study(count=2500):
    """Two samples in each period. `age0` is 0 for an animal marked in the period of its birth."""
    rng = np.random.default_rng(8)
    animals = plain.some_animals(rng, count)
    male, mass = (animals.sex == "M").to_numpy(), animals.mass.to_numpy()
    enters, born_here = rng.integers(-1, K, count).clip(0), rng.random(count) < 0.5
    alive, events = np.ones(count, bool), np.zeros((count, 2 * K), int)
    for i in range(K):
        present = alive & (enters <= i)
        events[:, 2 * i : 2 * i + 2] = (rng.random((2, count)) < expit(-0.6 + 0.2 * mass) * present).T
        if i < K - 1:
            phi = np.where(born_here & (enters == i), 0.6, 0.85 - 0.07 * male)
            alive &= ~present | (rng.random(count) < phi ** GAPS[i])
    young = born_here & (events.argmax(axis=1) // 2 == enters)
    return plain.as_study(animals.assign(age0=1.0 - young), *plain.with_losses(rng, events, 0.05))


def open_study(count=2500):
    study = robust_study(count)
    return study.assign(ch=["".join(map(max, ch[::2], ch[1::2])) for ch in study.ch])


def read(study, unit, **options):
    study = study if unit == 1 else plain.rearranged(study).assign(age0=lambda d: unit * d.age0)
    return mr.read(study, groups=["sex"], age="age0", intervals=unit * GAPS, start=0, **options)


def times(unit):
    return unit * np.cumsum([0, *GAPS])


class Group:
    """One sex's statistics and bias-adjusted estimates. A trailing y marks the young."""

    def __init__(self, sex, count=2500):
        self.study = open_study(count).query("sex == @sex")
        self.n, self.m, self.R, self.r, self.z, self.ny, self.Ry, self.ry = np.zeros((8, K))
        for ch, freq, age in self.study[["ch", "freq", "age0"]].itertuples(index=False):
            for i in range(K):
                before, after = "1" in ch[:i], "1" in ch[i + 1 :]
                n, R, r = (self.n, self.R, self.r) if before or age else (self.ny, self.Ry, self.ry)
                if ch[i] == "1":
                    n[i] += 1
                    R[i] += after or freq > 0
                    r[i] += after
                    self.m[i] += before
                else:
                    self.z[i] += before and after
        self.T = self.m + self.z

    @np.errstate(all="ignore")
    def estimates(self):
        """{(name, age): (estimate, sampling variance, full variance)}; cov of phi by age, and in time."""
        n, m, R, r, z, T = self.n, self.m, self.R, self.r, self.z, self.T
        M = np.append(m[:-1] + (R[:-1] + 1) * z[:-1] / (r[:-1] + 1), np.nan)
        N, p = np.where(M > 0, (n + 1) * M / (m + 1), np.nan), m / M
        g, W, at_risk = 1 / r - 1 / R, M - m + R, R * z / r + R
        var_M = (M - m) * W * g
        var_N = N * (N - n) * (W * g / M + 1 / m - 1 / n)
        var_p = (p * (1 - p)) ** 2 * (g + 1 / m + 1 / z)

        def ahead(values):
            return np.append(values[1:], np.nan)

        A, H, T1 = ahead(var_M / M**2), ahead(1 - T / M), ahead(T)
        young, adult = ahead(M) * self.ry / T1 / self.Ry, ahead(M) * (r + z) / T1 / at_risk
        var_young = young**2 * (A + H * (1 / self.ry - 1 / T1))
        var_adult = adult**2 * (A + H * (1 / (r + z) - 1 / T1) + (M - m) * g / W)
        survivors = adult * (N - n + R)
        B, census = ahead(N) - survivors, (N - n) * (N - M) / m
        var_B = (
            B**2 * A
            + (M - m) / W * (adult * R * (N - M) / M) ** 2 * g
            + (N - n) * survivors * (N - M) * np.maximum(1 - adult, 0) / (N * W)
            + ahead(census)
            + adult**2 * census
            + survivors**2 * H * (1 / (r + z) - 1 / T1)
        )
        found = {
            ("M", "adult"): (M, var_M, var_M),
            ("N", "adult"): (N, var_N, var_N),
            ("p", "adult"): (p, var_p, var_p),
            ("B", "adult"): (B, var_B, var_B),
            ("phi", "young"): (young, var_young, var_young + young * (1 - young) / self.Ry),
            ("phi", "adult"): (adult, var_adult, var_adult + adult * (1 - adult) / at_risk),
        }
        serial = -adult * ahead(adult) * ahead((M - m) * g / M)
        return found, young * adult * (A - H / T1), serial

    def age_tables(self):
        for i in range(K - 1):
            again, released = np.array([self.ry[i], self.r[i]]), np.array([self.Ry[i], self.R[i]])
            yield "caught again", i, np.array([again, released - again])

    def fit_tables(self):
        for i in INNER:
            one, two = np.zeros((2, 3)), np.zeros((2, 4))
            for ch, freq, age in self.study[["ch", "freq", "age0"]].itertuples(index=False):
                first, after, young = ch.index("1"), "1" in ch[i + 1 :], int(age == 0)
                if ch[i] == "1" and (after or freq > 0) and (first < i or not young):
                    one[int(not after), young if first < i else 2] += 1
                if first < i and "1" in ch[i:]:
                    two[int(ch[i] == "0"), 2 * (first == i - 1) + young] += 1
            yield "component 1", i, one
            yield "component 2", i, two

    def reduced(self, constant_p):
        """The maximum of model B2 or D2, and a function from its betas to phi young, phi adult and p."""

        def rates(b):
            return loglog(b[0]), loglog(b[1]), np.broadcast_to(expit(b[2:]), K - 1)

        def loglik(b):
            size, observed, chance = self.binomials(*rates(b))
            return observed @ np.log(chance) + (size - observed) @ np.log(1 - chance)

        return plain.maximise(loglik, [-0.7, -1.6] + [0.3] * (1 if constant_p else K - 1)), rates

    def binomials(self, young, adult, p):
        """Size, count and chance for r of the young, r of the adults, and m out of T."""
        found = finding(adult, p)
        return (
            np.concatenate([self.Ry[:-1], self.R[:-1], self.T[1:-1]]),
            np.concatenate([self.ry[:-1], self.r[:-1], self.m[1:-1]]),
            np.concatenate([young**GAPS * found, adult**GAPS * found, (p / found)[:-1]]),
        )


group = cache(Group)


def finding(adult, p):
    """From the second period on: the chance that an adult alive then is caught then or later."""
    found = [p[-1]]
    for i in range(K - 3, -1, -1):
        found.insert(0, p[i] + (1 - p[i]) * adult ** GAPS[i + 1] * found[0])
    return np.array(found)


def pearson(table, merge):
    columns = [column for column in table.T if column.any()]
    while len(columns) > 1 and table.any(axis=1).all():
        counts = np.array(columns)
        if expected(counts).min() >= SPARSE:
            return ((counts - expected(counts)) ** 2 / expected(counts)).sum(), len(columns) - 1
        smallest, second, *rest = sorted(columns, key=sum)
        columns = [smallest + second, *rest] if merge else []
    return np.nan, 0


def rows(table, **labels):
    return table[(table[list(labels)] == pd.Series(labels)).all(axis=1)]


def from_analysis(data, table, **labels):
    return rows(analysis(data).tables[table], **labels)


analysis, open_data = cache(analyse), cache(lambda unit: read(open_study(), unit))


@pytest.mark.parametrize(
    "estimator", [mr.classic.age_dependent, partial(from_analysis, table="estimates", model="A2")]
)
def test_age_dependent(estimator, unit):
    table = estimator(open_data(unit))
    for sex in "FM":
        right, between_ages, serial = group(sex).estimates()
        for (name, age), (estimate, sampling, full) in right.items():
            found = rows(table, group=sex, name=name, age=age)
            figures = np.column_stack([times(unit), estimate, np.sqrt(sampling), np.sqrt(full)])
            assert_allclose(
                found[["time", "estimate", "se_sampling", "se"]], figures[: len(found)], rtol=1e-9
            )
            assert len(found) == (K - 1 if name in ("phi", "B") else K)
        assert_allclose(
            rows(table, group=sex, name="phi", age="young").cov_older, between_ages[:-1], rtol=1e-9
        )

        phi, _, variance = (values[: K - 2] for values in right["phi", "adult"])
        gaps = unit * GAPS[:-1]
        rate, slope = phi ** (1 / gaps), phi ** (1 / gaps - 1) / gaps
        found = rows(table, group=sex, name="phi_unit", age="adult")[["estimate", "se"]][:-1]
        assert_allclose(found, np.column_stack([rate, slope * np.sqrt(variance)]), rtol=1e-9)
        covariance = np.diag(variance) + np.diag(serial[: K - 3], 1) + np.diag(serial[: K - 3], -1)
        found = rows(table, group=sex, name="mean_phi", age="adult")[["estimate", "se"]]
        assert_allclose(found, [[rate.mean(), np.sqrt(slope @ covariance @ slope) / len(rate)]], rtol=1e-9)


@pytest.mark.parametrize("count", [250, 2500], ids=["sparse", "well filled"])
@pytest.mark.parametrize(
    ("test", "tables", "merge"),
    [
        (mr.classic.age_test, Group.age_tables, False),
        (partial(mr.classic.goodness_of_fit, model="age_dependent"), Group.fit_tables, True),
    ],
    ids=["age_test", "goodness_of_fit"],
)
def test_contingency_tests(test, tables, merge, count, unit):
    table, all_figures = test(read(open_study(count), unit)), []
    for sex in "FM":
        for name, i, counts in tables(group(sex, count)):
            all_figures.append(pearson(counts, merge))
            found = rows(table, group=sex, name=name, time=times(unit)[i])
            assert_allclose(found[["stat", "df"]], all_figures[-1:], rtol=1e-9)
    assert len(table) == len(all_figures) + 1
    assert_allclose(rows(table, name="total")[["stat", "df"]], [np.nansum(all_figures, axis=0)], rtol=1e-9)


def chapman_by_age(sex, i, young):
    """Animals lost in the first sample are no longer at large, so they are set aside and added back."""
    n1 = n2 = m2 = removed = 0
    for ch, freq, age in robust_study().query("sex == @sex")[["ch", "freq", "age0"]].itertuples(index=False):
        if young == (age == 0 and ch.index("1") // 2 == i):
            one, two = ch[2 * i] == "1", ch[2 * i + 1] == "1"
            gone = freq < 0 and ch.rindex("1") == 2 * i
            n1, n2, m2, removed = n1 + (one and not gone), n2 + two, m2 + (one and two), removed + gone
    variance = (n1 + 1) * (n2 + 1) * (n1 - m2) * (n2 - m2) / ((m2 + 1) ** 2 * (m2 + 2))
    return (n1 + 1) * (n2 + 1) / (m2 + 1) - 1 + removed, variance


def test_recruitment(unit):
    data = read(robust_study(), unit, periods=[2] * K)
    table = mr.classic.recruitment(data, mr.classic.chapman, classes=2)
    for sex in "FM":
        own = group(sex)
        estimates, between_ages, _ = own.estimates()
        survivors, variances, at_large = [], [], []
        for age, caught, released in (("young", own.ny, own.Ry), ("adult", own.n, own.R)):
            N, var_N = np.array([chapman_by_age(sex, i, age == "young") for i in range(K)]).T
            phi, var_phi, _ = estimates["phi", age]
            at_large.append(N - caught + released)
            survivors.append((phi * at_large[-1])[:-1])
            variances.append((phi**2 * var_N + at_large[-1] ** 2 * var_phi + var_N * var_phi)[:-1])
        shared = 2 * (at_large[0] * at_large[1] * between_ages)[:-1]
        right = {
            "local_recruits": (survivors[0], variances[0]),
            "immigrants": (N[1:] - sum(survivors), var_N[1:] + sum(variances) + shared),
        }
        for name, (estimate, variance) in right.items():
            found = rows(table, group=sex, name=name)[["time", "estimate", "se"]]
            assert_allclose(
                found, np.column_stack([times(unit)[:-1], estimate, np.sqrt(variance)]), rtol=1e-9
            )


@pytest.mark.parametrize("sex", "FM")
@pytest.mark.parametrize("model", ["B2", "D2"])
def test_the_estimates_of_the_reduced_models(model, sex, unit):
    own = group(sex)
    best, rates = own.reduced(constant_p=model == "D2")
    summary = from_analysis(open_data(unit), "models", group=sex, name=model)
    assert_allclose(summary[["neg2loglik", "npar"]], [[best.neg2loglik, len(best.beta)]], atol=1e-6, rtol=0)

    table = from_analysis(open_data(unit), "estimates", group=sex, model=model)
    survival = best.estimate_and_se(lambda b: loglog(b[:2]) ** (1 / unit))
    for age, right in zip(("young", "adult"), survival, strict=True):
        assert_allclose(rows(table, name="phi", age=age)[["estimate", "se"]], [right], rtol=1e-4)
    assert_allclose(
        rows(table, name="p")[["estimate", "se"]], best.estimate_and_se(lambda b: expit(b[2:])), rtol=1e-4
    )
    difference = from_analysis(open_data(unit), "age_difference", group=sex, name=model)[["estimate", "se"]]
    assert_allclose(
        difference, best.estimate_and_se(lambda b: np.diff(loglog(b[:2]) ** (1 / unit))), rtol=1e-4
    )

    young, adult, p = rates(best.beta)
    M, new = own.T[1:] / finding(adult, p), (own.n - own.m)[1:]
    U = new / p
    B = U[1:] - adult ** GAPS[1:] * (U - new)[:-1] + young ** GAPS[1:] * own.Ry[1:-1]
    for name, right in (("M", M), ("N", M + U), ("B", B)):
        found = rows(table, name=name)[["time", "estimate"]]
        assert_allclose(found, np.column_stack([times(unit)[1 : len(right) + 1], right]), rtol=1e-5)


@pytest.mark.parametrize("sex", "FM")
def test_the_comparisons_of_the_models(sex, unit):
    own, chances = group(sex), {}
    for model in ("B2", "D2"):
        best, rates = own.reduced(constant_p=model == "D2")
        size, observed, chances[model] = own.binomials(*rates(best.beta))
    chances["A2"], npar = observed / size, {"A2": 3 * K - 4, "B2": K + 1, "D2": 3}
    neg2loglik = -2 * (observed @ np.log(chances["A2"]) + (size - observed) @ np.log(1 - chances["A2"]))
    found = from_analysis(open_data(unit), "models", group=sex, name="A2")
    assert_allclose(found[["neg2loglik", "npar"]], [[neg2loglik, npar["A2"]]], rtol=1e-9)

    fit_of_a2 = np.nansum([pearson(counts, merge=True) for *_, counts in own.fit_tables()], axis=0)
    table = from_analysis(open_data(unit), "comparisons", group=sex)
    for simple, general in (("B2", "A2"), ("D2", "A2"), ("D2", "B2")):
        p = chances[simple]
        right = (size * (chances[general] - p) ** 2 / (p * (1 - p))).sum(), npar[general] - npar[simple]
        assert_allclose(rows(table, name=f"{simple} against {general}")[["stat", "df"]], [right], rtol=1e-5)
        if general == "A2":
            assert_allclose(
                rows(table, name=f"fit of {simple}")[["stat", "df"]], [fit_of_a2 + right], rtol=1e-5
            )


def test_dots_and_young_that_stay_young_are_refused(unit):
    study = open_study(250)
    dotted = study.assign(ch=study.ch.str.replace("^10", "1.", regex=True).where(study.freq > 0, study.ch))
    for function in (
        mr.classic.age_dependent,
        mr.classic.age_test,
        partial(mr.classic.recruitment, classes=2),
        analyse,
    ):
        with pytest.raises(mr.MrlikError, match="at risk on every occasion"):
            function(read(dotted, unit))
        with pytest.raises(mr.MrlikError, match="move up one age class"):
            function(mr.read(study, age="age0", intervals=GAPS / (2 * unit)))
