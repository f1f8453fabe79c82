"""What is derived for states, stopovers, sites and nests, against its definition at the fit's estimates."""

from functools import partial
from math import prod

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mrlik as mr
from tests.conftest import exhaustive, slow
from tests.families import oracles, oracles_of_animals, oracles_of_sites
from tests.families.evaluate import real_lookup
from tests.families.examples import FULL, MOVING, ROBUST
from tests.families.oracles_of_animals import in_periods, missed

PERIODS, SESSION_GAPS = ROBUST["periods"], ROBUST["intervals"]
SESSIONS = oracles.times_of(SESSION_GAPS)


def reals_of(fit):
    assert fit.converged
    return real_lookup(fit.design, dict(zip(fit.real["index"] - 1, fit.real.estimate, strict=True)))


def derived(fit, name, **labels):
    """The one row that the labels leave, among those that have them."""
    rows = fit.derived[fit.derived.name == name]
    for label, value in labels.items():
        if label in rows and rows[label].notna().any():
            rows = rows[rows[label] == value]
    return rows.estimate.item()


def with_two_sexes(model, truth, states=("A", "B")):
    """Each sex is drawn by itself. No male is sought in the second sample, and some females are lost."""
    plan, frames = mr.plan(dict.fromkeys(states, (700,) * 4), by="state", **ROBUST), []
    for seed, sex in enumerate("FM"):
        frames.append(model.simulate(plan, truth, seed=seed).to_frame().assign(sex=sex))
    females, males = frames
    males["ch"] = males.ch.str.slice_replace(1, 2, ".")
    lost = females[females.freq > 40].assign(freq=-3)
    return mr.read(
        pd.concat([females, lost, males[males.ch.str.strip("0.") != ""]]), groups=["sex"], **ROBUST
    )


def check_numbers(fit, states, chance_of):
    """`chance_of(part, real, period)` is for an animal in the state and of the sex that `real` is for."""
    real, data = reals_of(fit), fit.data
    has_f0 = "f0" in set(fit.real.parameter)
    for code, state in states.items():
        for period, session in enumerate(SESSIONS):
            parts, total = [in_periods(history, PERIODS)[period] for history in data.histories], 0
            for sex in "FM":
                own = partial(real, sex=sex, **state)
                (members,) = np.nonzero(
                    [code in part for part in parts] & (data.columns.sex == sex).to_numpy()
                )
                caught, p_star = (
                    data.freq[members].sum(),
                    1 - chance_of(missed(parts[members[0]]), own, period),
                )
                number = caught + own("f0", session=session) if has_f0 else caught / p_star
                labels, total = {"sex": sex, "session": session, **state}, total + number
                assert derived(fit, "p_star", **labels) == pytest.approx(p_star, rel=1e-9), labels
                assert derived(fit, "N", **labels) == pytest.approx(number, rel=1e-9), labels
            assert derived(fit, "N_total", session=session, **state) == pytest.approx(total, rel=1e-9)


def closed(part, real, period):
    return oracles.closed(part, real, 1, SESSIONS[period])


BY_STATE = {state: {"state": state} for state in "AB"}


@pytest.mark.exhaustive
@pytest.mark.parametrize("options", [{}, FULL], ids=["huggins", "full"])
def test_the_numbers_in_each_state_of_a_robust_design(options):
    data = with_two_sexes(mr.Robust(**MOVING, p="~ state"), {"S": 0.8, "psi": 0.2, "p": [0.35, 0.6]})
    fit = mr.Robust(**MOVING, **options, p="~ state + sex + Time + c").fit(data, starts=1)
    check_numbers(fit, BY_STATE, closed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("options", [{}, FULL], ids=["huggins", "full"])
def test_the_numbers_of_robust_pradel(options):
    data = with_two_sexes(mr.Pradel(robust=True), {"phi": 0.8, "f": 0.3, "p": 0.5}, states=["1"])
    fit = mr.Pradel(robust=True, **options, p="~ sex + Time + c").fit(data)
    check_numbers(fit, {"1": {}}, closed)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("has_states", "phi", "remainder"),
    [
        (True, "~ state + Tsa + sex", "last"),
        (True, "~ state + Time", "first"),
        (False, "~ Tsa + Time", "first"),
    ],
)
def test_the_numbers_and_the_timing_of_stopovers(has_states, phi, remainder):
    options, states = (MOVING, BY_STATE) if has_states else ({}, {"1": {}})
    between = {"psi": 0.2} if has_states else {"gamma_pp": 0.25, "gamma_p": 0.5}
    truth = {"S": 0.8, "pent": 0.25, "phi": 0.7, "p": 0.6} | between
    data = with_two_sexes(mr.OpenRobust(**options, pent="~ session"), truth, states=list(states))
    pent = "~ session + Time" + " + state" * has_states
    fit = mr.OpenRobust(**options, pent=pent, phi=phi, p="~ sex", remainder=remainder).fit(data, starts=1)

    def stopover(part, real, period):
        return oracles_of_animals.stopover(part, real, SESSIONS[period], PERIODS[period], remainder)

    check_numbers(fit, states, stopover)
    real = reals_of(fit)
    for labels in ({"sex": sex, **state} for sex in "FM" for state in states.values()):
        for session, samples in zip(SESSIONS, PERIODS, strict=True):
            stays = oracles_of_animals.stays(partial(real, **labels), session, samples, remainder)
            arrival, departure = np.array(list(stays.values())) @ np.array(list(stays))
            expected = {
                "mean_arrival": arrival,
                "mean_departure": departure,
                "residence_time": departure - arrival + 1,
            }
            for name, value in expected.items():
                assert derived(fit, name, session=session, **labels) == pytest.approx(value), (name, labels)


def sites(model, truth, **timing):
    """Of two sexes, as the oracles call their groups, with a tenth of the visits missed."""
    count = len(timing.get("periods", range(5)))
    plan = mr.plan({sex: [400] + [0] * (count - 1) for sex in "FM"}, by="sex", **timing)
    frame = model.simulate(plan, truth, seed=1).to_frame()
    frame = frame.loc[frame.index.repeat(frame.freq.astype(int))].assign(freq=1)
    codes = np.array([list(history) for history in frame.ch])
    codes[np.random.default_rng(0).random(codes.shape) < 0.1] = "."
    frame["ch"] = ["".join(history) for history in codes]
    return mr.read(
        frame.groupby(["ch", "sex"], as_index=False, observed=True).freq.sum(), groups=["sex"], **timing
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("form", "mixtures"), [("epsilon_gamma", 1), ("psi_epsilon", 1), ("psi_gamma", 1), ("epsilon_gamma", 2)]
)
def test_turnover_and_each_sites_chance_of_being_occupied(form, mixtures):
    truth = {"psi": 0.7, "epsilon": 0.3, "gamma": 0.2, "p": 0.6}
    classes = {"pi": 0.3, "p": {"formula": "~ 1", "fixed": {"mixture == 1": 0.3}}} if mixtures > 1 else {}
    formulas = dict.fromkeys(form.split("_"), "~ sex + time")
    fit = mr.Occupancy(form=form, mixtures=mixtures, **formulas, **classes).fit(
        sites(mr.Occupancy(), truth, **ROBUST)
    )
    real = reals_of(fit)
    for sex in "FM":
        psi, epsilon, gamma = map(
            np.array, oracles_of_sites.turnover(partial(real, sex=sex), SESSION_GAPS, form)
        )
        odds = psi / (1 - psi)
        implied = {
            name: own
            for name, own in zip(("psi", "epsilon", "gamma"), (psi, epsilon, gamma), strict=True)
            if name not in formulas
        }
        for name, values in (implied | {"lam": psi[1:] / psi[:-1], "lam_odds": odds[1:] / odds[:-1]}).items():
            found = [derived(fit, name, sex=sex, time=time) for time in SESSIONS[: len(values)]]
            assert found == pytest.approx(values, rel=1e-9), name

    table = fit.given_history()
    assert len(table) == len(fit.data) * len(PERIODS)
    for (history, sex), rows in table.groupby(["ch", "sex"]):
        paths = oracles_of_sites.occupancy_paths(
            history, partial(real, sex=sex), PERIODS, SESSION_GAPS, form, mixtures
        )
        joint = np.array(list(paths.values()))
        assert rows.time.tolist() == SESSIONS
        assert rows.estimate.tolist() == pytest.approx(joint @ np.array(list(paths)) / joint.sum(), rel=1e-9)
        assert (rows.status == "fixed").tolist() == ["1" in part for part in in_periods(history, PERIODS)]


def test_the_chance_that_a_site_with_no_detection_is_occupied_and_its_se():
    fit = mr.Occupancy().fit(sites(mr.Occupancy(), {"psi": 0.6, "p": 0.3}))
    (psi, p), table = fit.real.estimate, fit.given_history()
    is_undetected, unseen = ~table.ch.str.contains("1"), table[~table.ch.str.contains("1")]
    visits = unseen.ch.str.count("0").to_numpy()
    assert len(set(visits)) > 2
    assert set(table.estimate[~is_undetected]) == {1}

    occupied = psi * (1 - p) ** visits / (psi * (1 - p) ** visits + 1 - psi)
    slopes = (
        occupied * (1 - occupied) * np.array([np.full(len(visits), 1 / psi / (1 - psi)), -visits / (1 - p)])
    )
    variance = np.einsum("in,ij,jn->n", slopes, fit.real_covariance.to_numpy(), slopes)
    np.testing.assert_allclose(unseen.estimate, occupied, rtol=1e-9)
    np.testing.assert_allclose(unseen.se, np.sqrt(variance), rtol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("abundance", ["poisson", "negative_binomial"])
def test_what_follows_from_the_numbers_at_a_site(abundance):
    """The oracle is cut off only at 400, so the usual limit must be of no consequence."""
    truth = {"r": 0.35, "lam": 1.3, "extra_variance": 1.0}
    data = sites(mr.Occupancy(abundance="negative_binomial"), truth)
    fit, number = mr.Occupancy(abundance=abundance, r="~ Time", lam="~ sex").fit(data), np.arange(401)
    real = reals_of(fit)
    for sex in "FM":
        chances = oracles_of_sites.numbers_at_a_site(partial(real, sex=sex), abundance, number[-1])
        assert derived(fit, "psi", sex=sex) == pytest.approx(1 - chances[0], rel=1e-9)
        for visit in range(1, 6):
            p = chances @ (1 - (1 - real("r", time=visit)) ** number) / (1 - chances[0])
            assert derived(fit, "p", sex=sex, time=visit) == pytest.approx(p, rel=1e-9)
    for (history, sex), rows in fit.given_history().groupby(["ch", "sex"]):
        joint = oracles_of_sites.royle_nichols(history, partial(real, sex=sex), abundance, number[-1])
        expected = {"occupied": 1 - joint[0] / joint.sum(), "N": number @ joint / joint.sum()}
        assert dict(zip(rows.name, rows.estimate, strict=True)) == pytest.approx(expected, rel=1e-6)


DAYS, ATTEMPT = 24, 9


@pytest.fixture(scope="module")
def nests():
    """Found at any age, checked at uneven intervals, and safer when older and early in the season."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(400):
        found, age, cover = rng.integers(1, DAYS - 4), rng.integers(0, 5), rng.choice(["open", "dense"])
        active, checked, failed = found, found, False
        while not failed and checked < min(DAYS, found - age + ATTEMPT):
            active, checked = checked, min(checked + rng.integers(1, 4), DAYS)
            days = np.arange(active, checked)
            failed = (rng.random(len(days)) > expit(2.4 + 0.15 * (age + days - found) - 0.05 * days)).any()
        rows.append((found, active if failed else checked, checked, int(failed), age, cover))
    return pd.DataFrame(
        rows, columns=["FirstFound", "LastPresent", "LastChecked", "Fate", "AgeFound", "cover"]
    )


@pytest.mark.parametrize(
    "terms",
    [slow(["NestAge", "Time"]), exhaustive(["NestAge"]), exhaustive(["Time"]), exhaustive([])],
    ids=str,
)
def test_the_likelihood_and_the_success_of_nests(nests, terms):
    data = mr.read(nests, groups=["cover"], occasions=DAYS)
    fit = mr.Nest(S=" + ".join(["~ 0 + cover", *terms]), attempt=ATTEMPT).fit(data)
    beta, covariance = fit.beta, fit.covariance.to_numpy()

    def row(cover, day, age):
        values = {"NestAge": age, "Time": day - 1}
        return np.array([values.get(name.partition(":")[2], cover in name) for name in beta.name], float)

    def survival(cover, begun, day):
        return expit(row(cover, day, day - begun) @ beta.estimate)

    chances = [
        oracles_of_sites.nest(*own[:4], partial(survival, own.cover, own.FirstFound - own.AgeFound))
        for own in nests.itertuples(index=False)
    ]
    assert fit.neg2loglik == pytest.approx(-2 * np.log(chances).sum(), rel=1e-10)
    assert fit.n_eff == (nests.LastPresent - nests.FirstFound + nests.Fate).sum()

    success = fit.derived.query("name == 'success'")
    first_days = list(range(1, DAYS - ATTEMPT + 1)) if "Time" in terms else [1]
    for cover in ("open", "dense"):
        rows = success[success.cover == cover]
        assert list(rows.get("time", [1])) == first_days
        for begun, found in zip(first_days, rows.itertuples(), strict=True):
            days = range(begun, begun + ATTEMPT)
            chance = prod(survival(cover, begun, day) for day in days)
            slope = chance * sum(
                (1 - survival(cover, begun, day)) * row(cover, day, day - begun) for day in days
            )
            assert (found.estimate, found.se) == pytest.approx((chance, np.sqrt(slope @ covariance @ slope)))
