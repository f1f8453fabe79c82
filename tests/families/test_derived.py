"""Derived quantities against their definitions, and their SEs against simulation."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.families import oracles
from tests.families.evaluate import real_lookup
from tests.families.examples import EXAMPLES, GAPS, ROBUST

PERIODS, SESSION_GAPS = ROBUST["periods"], np.array(ROBUST["intervals"])
SESSIONS = oracles.times_of(SESSION_GAPS)


def fitted(model, truth):
    fit = model.fit(model.simulate(EXAMPLES[model.family].plan(), truth, seed=1))
    real = fit.real
    return fit, real_lookup(fit.design, dict(zip(real["index"] - 1, real.estimate, strict=True)))


def estimates(fit, name):
    derived = fit.derived
    return derived[derived.name == name].estimate.to_numpy(float)


def caught_by_period(data):
    pooled = data.pool_periods()
    return pooled.freq @ pooled.events


@pytest.mark.slow
def test_open_robust():
    model = mr.OpenRobust(pent="~ session + Time", phi="~ Time", p="~ session")
    fit, real = fitted(model, EXAMPLES["open_robust"].truth)
    seasons = list(zip(SESSIONS, PERIODS, strict=True))
    p_star = np.array([1 - oracles.season("0" * size, real, session, size) for session, size in seasons])
    np.testing.assert_allclose(estimates(fit, "p_star"), p_star)
    np.testing.assert_allclose(estimates(fit, "N"), caught_by_period(fit.data) / p_star)
    residence = [oracles.residence_time(real, *season) for season in seasons]
    np.testing.assert_allclose(estimates(fit, "residence_time"), residence)
    availability = fit.derived.query("name == 'availability'")
    for before, gamma, skipped in (("available", "gamma_pp", 1), ("unavailable", "gamma_p", 2)):
        rows, declared = (
            availability[availability.before == before],
            fit.real.set_index("parameter").loc[gamma],
        )
        assert rows.session.tolist() == SESSIONS[skipped:]
        np.testing.assert_allclose(
            rows[["estimate", "se"]].astype(float),
            [[1 - declared.estimate, declared.se]] * len(rows),
            rtol=1e-6,
        )


@pytest.mark.slow
def test_robust():
    fit, real = fitted(mr.Robust(), {"S": 0.8, "gamma_pp": 0.25, "gamma_p": 0.5, "p": 0.5})
    p, se = fit.real.set_index("parameter").loc["p", ["estimate", "se"]]
    samples, caught = np.array(PERIODS), caught_by_period(fit.data)
    p_star = 1 - (1 - p) ** samples
    slope = caught / p_star**2 * samples * (1 - p) ** (samples - 1)
    np.testing.assert_allclose(estimates(fit, "N"), caught / p_star)
    huggins_variance = caught * (1 - p_star) / p_star**2 + (slope * se) ** 2
    np.testing.assert_allclose(fit.derived.query("name == 'N'").se ** 2, huggins_variance, rtol=1e-6)
    expected = [*(1 - real("gamma_pp")) ** SESSION_GAPS, *(1 - real("gamma_p") ** SESSION_GAPS[1:])]
    np.testing.assert_allclose(estimates(fit, "availability"), expected)


@pytest.mark.exhaustive
def test_availability_covers_the_whole_interval_when_there_are_only_two_periods():
    model = mr.Robust(S=0.9)
    releases = mr.plan([500, 0], periods=[2, 2], intervals=[2])
    fit = model.fit(model.expected(releases, {"gamma_pp": 0.2, "p": 0.5}))
    assert estimates(fit, "availability") == pytest.approx([0.8**2], abs=1e-5)


@pytest.mark.slow
def test_popan():
    fit, real = fitted(mr.POPAN(phi="~ time", pent="~ time"), EXAMPLES["popan"].truth)
    times, total = oracles.times_of(GAPS), real("N")
    phi = np.array([real("phi", time=time) for time in times[:-1]]) ** GAPS
    births = total * np.array([real("pent", time=time) for time in times[1:]])
    entrants = [total - births.sum(), *births]
    present = [sum(entrants[j] * phi[j:t].prod() for j in range(t + 1)) for t in range(len(times))]
    gross = births * np.log(phi) / (phi - 1)
    expected = {
        "N": present,
        "B": births,
        "B_gross": gross,
        "N_total": total,
        "N_gross": entrants[0] + gross.sum(),
    }
    assert set(fit.derived.name) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(estimates(fit, name), values, err_msg=name)


@pytest.mark.exhaustive
def test_pradels_three_forms_agree(run_spec):
    def rates(fit):
        rows = (
            pd.concat([fit.real.rename(columns={"parameter": "name"}), fit.derived]).groupby("name").first()
        )
        return rows.loc[["phi", "f", "lam", "gamma"], ["estimate", "se"]].astype(float)

    first, *others = run_spec("pradel")
    for fit in others:
        assert (fit.neg2loglik, fit.npar) == (pytest.approx(first.neg2loglik, abs=1e-5), first.npar)
        np.testing.assert_allclose(rates(fit), rates(first), atol=1e-5)


@pytest.mark.slow
def test_known_fate_gives_kaplan_meier_and_greenwood(run_spec):
    fit = run_spec("known_fate")[1]
    at_risk, died = (fit.data.freq @ fit.data.events[:, side::2] for side in (0, 1))
    survival = np.cumprod(1 - died / at_risk)
    greenwood = survival * np.sqrt(np.cumsum(died / at_risk / (at_risk - died)))
    derived = fit.derived.query("name == 'survival_to'")
    np.testing.assert_allclose([derived.estimate, derived.se], [survival, greenwood], rtol=1e-4)


def open_population(rng, size=500, births=100, phi=0.8, p=0.4):
    """The data, and the realised M, N and B that they estimate."""
    occasion = np.arange(len(GAPS) + 1)
    born = np.repeat(occasion, [size, *[births] * len(GAPS)])[:, None]
    survives = (rng.random((len(born), len(occasion))) < phi ** np.array([0, *GAPS])) | (occasion <= born)
    alive = np.logical_and.accumulate(survives, axis=1) & (occasion >= born)
    caught = alive & (rng.random(alive.shape) < p)
    marked = alive & (np.cumsum(caught, axis=1) > caught)
    histories, freq = np.unique(caught[caught.any(axis=1)], axis=0, return_counts=True)
    data = EXAMPLES["cjs"].read(["".join("01"[int(seen)] for seen in row) for row in histories], freq)
    return data, [*marked.sum(axis=0)[1:], *alive.sum(axis=0)[1:], *[births] * (len(GAPS) - 1)]


@pytest.mark.exhaustive
def test_the_ses_of_jolly_seber_abundances_match_their_errors():
    rng, model, replicates = np.random.default_rng(0), mr.CJS(abundance=True), 300
    errors, variances = [], []
    for _ in range(replicates):
        data, realised = open_population(rng)
        derived = model.fit(data).derived
        errors.append(derived.estimate - realised)
        variances.append(derived.se**2)
    assert derived.name.tolist() == [*"MMMM", *"NNNN", *"BBB"]
    se = np.sqrt(np.mean(variances, axis=0))
    # The relative error of a standard deviation from n replicates is 1 / sqrt(2 n).
    np.testing.assert_allclose(np.std(errors, axis=0), se, rtol=3.5 / np.sqrt(2 * replicates))
    assert (np.abs(np.mean(errors, axis=0)) < 3.5 * se / np.sqrt(replicates)).all()


def test_by_time_the_ses_of_the_numbers_marked_are_jollys():
    data, _ = open_population(np.random.default_rng(1))
    derived = mr.CJS(phi="~ time", p="~ time", abundance=True).fit(data).derived.query("name == 'M'")[:-1]
    occasion, first, last = np.arange(1, len(GAPS)), data.first[:, None], data.last[:, None]
    caught = data.events[:, occasion] > 0
    R, r, m, z = data.freq @ np.array(
        [
            caught,
            caught & (last > occasion),
            caught & (first < occasion),
            ~caught & (first < occasion) & (last > occasion),
        ]
    )
    M = m + R * z / r
    np.testing.assert_allclose(derived.estimate, M, rtol=1e-4)
    np.testing.assert_allclose(derived.se**2, (M - m) * (M - m + R) * (1 / r - 1 / R), rtol=1e-3)
