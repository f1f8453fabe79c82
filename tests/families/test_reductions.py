"""A model with states, classes, seasons or sightings becomes a simpler one when they are taken away."""

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.families.evaluate import Evaluated
from tests.families.examples import EXAMPLES, GAPS, ROBUST
from tests.families.oracles_of_animals import in_periods
from tests.families.test_more_oracles import untidy

pytestmark = pytest.mark.exhaustive

PERIODS = ROBUST["periods"]
GAMMAS = {"S": 0.8, "gamma_pp": 0.25, "gamma_p": 0.5}


def simulated(model, truth, releases, *, layout="live", losses=True, **timing):
    """Two groups. A tenth of the records that end with an animal in the hand are lost on capture."""
    plan = mr.plan({"F": releases, "M": releases}, by="sex", layout=layout, **timing)
    frame = model.simulate(plan, truth, seed=1).to_frame()
    if losses:
        in_hand = (frame.ch.str.rstrip("0").str.len() % 2 == 1) | (layout == "live")
        lost = frame.assign(freq=-(frame.freq // 10))[in_hand & (frame.freq >= 10)]
        frame = pd.concat([frame, lost])
    return mr.read(frame, groups=["sex"], **timing)


def rewritten(data, change, **timing):
    frame = data.to_frame()
    return mr.read(frame.assign(ch=frame.ch.map(change)), groups=["sex"], **timing)


def numbers(fit, name):
    """The estimates and SEs of a parameter or a derived quantity."""
    real, derived = fit.real, fit.derived
    rows = real[real.parameter == name] if name in set(real.parameter) else derived[derived.name == name]
    assert len(rows), name
    return rows[["estimate", "se"]].to_numpy(float)


def assert_same(one, other, *names):
    """Each name is that of a quantity, or a pair of its names in the two fits."""
    assert (one.converged, other.converged, one.npar) == (True, True, other.npar)
    assert one.neg2loglik == pytest.approx(other.neg2loglik, abs=1e-5)
    for name in names:
        own, others = (name, name) if isinstance(name, str) else name
        np.testing.assert_allclose(numbers(one, own), numbers(other, others), rtol=2e-4, err_msg=own)


def assert_psi_is_the_gammas(with_states, plain):
    psi = with_states.real.query("parameter == 'psi'").set_index("state").estimate
    assert psi["1"] == pytest.approx(numbers(plain, "gamma_pp")[0, 0], abs=1e-4)
    assert 1 - psi["U"] == pytest.approx(numbers(plain, "gamma_p")[0, 0], abs=1e-4)


def test_open_robust_is_one_observable_and_one_unobservable_state():
    within = {"pent": "~ session", "phi": "~ sex", "p": "~ sex"}
    truth = GAMMAS | {"pent": 0.25, "phi": 0.7, "p": 0.6}
    data = simulated(mr.OpenRobust(**within), truth, [1500] * 4, **ROBUST)
    plain = mr.OpenRobust(S="~ sex", **within).fit(data)
    with_states = mr.OpenRobust(S="~ sex", psi="~ state", unobservable=["U"], **within).fit(data)
    assert_same(with_states, plain, "S", "N", "N_total", "p_star", "residence_time")
    assert_psi_is_the_gammas(with_states, plain)


@pytest.mark.parametrize("likelihood", ["huggins", "full"])
def test_robust_is_one_observable_and_one_unobservable_state(likelihood):
    """The intervals are 1, since only the gammas are scaled by them."""
    data = simulated(mr.Robust(), GAMMAS | {"p": 0.5}, [1500] * 4, periods=PERIODS)
    shared = {"S": "~ sex", "p": "~ sex + c", "likelihood": likelihood}
    plain = mr.Robust(**shared).fit(data)
    with_states = mr.Robust(**shared, psi="~ state", unobservable=["U"]).fit(data)
    assert_same(with_states, plain, "S", "N", "N_total", "p_star")
    assert_psi_is_the_gammas(with_states, plain)
    assert with_states.n_eff == plain.n_eff


@pytest.mark.parametrize("options", [{"since_arrival": True}, {"remainder": "last"}], ids=str)
def test_a_stopover_can_be_written_by_arrival_or_from_its_other_end(options):
    within = {"pent": "~ 0 + session:time", "phi": "~ Time", "p": "~ sex"}
    truth = GAMMAS | {"pent": 0.25, "phi": 0.7, "p": 0.6}
    data = simulated(mr.OpenRobust(**within), truth, [1500] * 4, **ROBUST)
    fits = (mr.OpenRobust(**within, **own).fit(data) for own in (options, {}))
    assert_same(*fits, "S", "p", "N", "residence_time")


@pytest.mark.parametrize("remainder", ["first", "last"])
def test_an_open_period_that_all_enter_first_and_none_leave_is_closed(remainder):
    truth = {"S": 0.8, "psi": 0.2, "p": 0.5}
    closed = mr.Robust(S="~ state", psi="~ state", p="~ state + Time")
    data = closed.simulate(mr.plan({"A": [500] * 4, "B": [500] * 4}, by="state", **ROBUST), truth, seed=1)
    pent = 0 if remainder == "first" else {"fixed": {"time == 1": 1, "time > 1": 0}}
    shared = {"S": "~ state", "psi": "~ state", "p": "~ state + Time"}
    opened = mr.OpenRobust(**shared, pent=pent, phi=1, remainder=remainder)
    assert_same(opened.fit(data), closed.fit(data), "S", "psi", "N", "p_star")


def live_and_dead(**timing):
    truth = {"S": 0.7, "p": 0.5, "r": 0.3, "F": 0.8}
    return simulated(mr.LiveDead(), truth, [1000] * 4, layout="paired", **timing)


def test_barker_without_sightings_or_returns_is_live_dead():
    """Barker's F is per unit time and Burnham's is not, so each interval has its own."""
    data, shared = live_and_dead(intervals=GAPS), {"S": "~ sex", "r": "~ sex", "F": "~ time"}
    barker, burnham = mr.Barker(**shared, R=0, R_p=0, F_p=0).fit(data), mr.LiveDead(**shared).fit(data)
    assert_same(barker, burnham, "S", "p", "r")
    assert numbers(barker, "F")[:, 0] ** GAPS[:3] == pytest.approx(numbers(burnham, "F")[:, 0], abs=1e-4)
    assert (barker.n_eff, barker.deviance) == (burnham.n_eff, pytest.approx(burnham.deviance, abs=1e-5))


def test_live_dead_with_an_absorbing_unobservable_state_is_burnhams():
    data, shared = live_and_dead(intervals=GAPS), {"S": "~ sex", "r": "~ sex"}
    lettered = rewritten(
        data,
        lambda ch: "".join("A" if own == "1" and j % 2 == 0 else own for j, own in enumerate(ch)),
        intervals=GAPS,
    )
    psi = {"formula": "~ 1", "fixed": {"state == 'U'": 0}}
    with_states = mr.LiveDead(**shared, psi=psi, unobservable=["U"]).fit(lettered)
    burnham = mr.LiveDead(**shared).fit(data)
    assert_same(with_states, burnham, "S", "p", "r")
    leaving = with_states.real.query("parameter == 'psi' and status == 'ok'").estimate.item()
    assert 1 - leaving == pytest.approx(numbers(burnham, "F").item(0), abs=1e-4)


def test_live_dead_with_states_and_no_reports_is_multistate():
    example, shared = EXAMPLES["multistate"], {"S": "~ state", "p": "~ state", "psi": "~ state"}
    data = mr.Multistate().simulate(example.plan(), example.truth, seed=1)
    paired = EXAMPLES["live_dead"].read(["0".join(history) + "0" for history in data.histories], data.freq)
    fits = mr.LiveDead(**shared, r=0).fit(paired), mr.Multistate(**shared).fit(data)
    assert_same(*fits, "S", "p", "psi")


def chances(model, data, values):
    evaluated = Evaluated(model, data)
    return evaluated.chances(evaluated.betas(values))


@pytest.mark.parametrize(
    ("name", "family", "values"),
    [
        ("cjs", mr.CJS, {"phi": 0.8, "p": 0.4}),
        ("occupancy", mr.Occupancy, {"psi": 0.6, "p": 0.4}),
        ("occupancy/seasons", mr.Occupancy, {"psi": 0.6, "epsilon": 0.3, "gamma": 0.1, "p": 0.4}),
    ],
    ids=["cjs", "occupancy", "seasons"],
)
def test_equal_classes_are_one(name, family, values):
    data = untidy(name)
    mixed = chances(family(mixtures=2, p="~ mixture"), data, values | {"pi": 0.3})
    np.testing.assert_allclose(mixed, chances(family(), data, values), rtol=1e-10)


def test_seasons_without_turnover_are_one_season():
    data = simulated(mr.Occupancy(), {"psi": 0.6, "p": 0.2}, [300] + [0] * 7, losses=False)
    shared = {"psi": "~ sex", "p": "~ sex"}
    seasons = mr.Occupancy(**shared, epsilon=0, gamma=0).fit(rewritten(data.as_sites(), str, **ROBUST))
    assert_same(seasons, mr.Occupancy(**shared).fit(data), "psi", "p")


def test_the_three_forms_of_turnover_agree_when_saturated():
    truth = {"psi": 0.7, "epsilon": 0.3, "gamma": 0.2, "p": 0.6}
    data = mr.Occupancy().simulate(mr.plan([1500, 0, 0, 0], **ROBUST), truth, seed=1)
    first, *others = (
        mr.Occupancy(form=form, **dict.fromkeys(form.split("_"), "~ time")).fit(data)
        for form in ("psi_epsilon", "psi_gamma", "epsilon_gamma")
    )
    for fit in others:
        assert_same(fit, first, "epsilon", "gamma", "p", "lam", "lam_odds")
    by_season = others[1].derived.query("name == 'psi'")[["estimate", "se"]].to_numpy(float)
    np.testing.assert_allclose(by_season, numbers(first, "psi"), rtol=2e-4)


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize(("fixed", "free"), [("gamma", "epsilon"), ("epsilon", "gamma")])
def test_the_forms_of_turnover_agree_with_a_rate_fixed(fixed, free, value):
    """If psi started at one value throughout, the implied rate would start at 0 or 1 as well."""
    truth = {"psi": 0.6, fixed: value, free: 0.3, "p": 0.6}
    data = mr.Occupancy().simulate(mr.plan([1000, 0, 0, 0], **ROBUST), truth, seed=1)
    with_psi = mr.Occupancy(form=f"psi_{fixed}", psi="~ time", **{fixed: value}).fit(data)
    assert_same(with_psi, mr.Occupancy(**{fixed: value, free: "~ time"}).fit(data), free, "p")


def test_a_negative_binomial_without_extra_variance_is_poisson():
    poisson = mr.Occupancy(abundance="poisson", lam="~ sex")
    data = simulated(poisson, {"r": 0.3, "lam": 1.5}, [400, 0, 0, 0, 0], losses=False)
    binomial = mr.Occupancy(abundance="negative_binomial", lam="~ sex", extra_variance=0)
    assert_same(binomial.fit(data), poisson.fit(data), "r", "lam", "psi", "p")


GROWTH = {"phi": 0.8, "p": 0.5, "f": 0.3}


def test_link_and_barker_at_unit_intervals_is_pradel():
    data, shared = simulated(mr.Pradel(), GROWTH, [500] * 5), {"phi": "~ sex", "f": "~ Time"}
    fits = (mr.Pradel(form=form, **shared).fit(data) for form in ("link_barker", "f"))
    assert_same(*fits, "phi", "p", "f", "lam", "gamma")


def test_seniority_is_cjs_on_reversed_histories():
    data = simulated(mr.Pradel(), GROWTH, [500] * 5, intervals=GAPS)
    frame = data.to_frame()
    backwards = mr.read(frame.assign(ch=frame.ch.str[::-1], freq=frame.freq.abs()), intervals=GAPS[::-1])
    seniority, cjs = (
        mr.Pradel(form="seniority", gamma="~ time").fit(data),
        mr.CJS(phi="~ time").fit(backwards),
    )
    assert_same(seniority, cjs, "p")
    np.testing.assert_allclose(numbers(seniority, "gamma"), numbers(cjs, "phi")[::-1], rtol=2e-4)


@pytest.mark.parametrize("form", ["f", "lam", "gamma", "link_barker"])
def test_robust_pradel_is_pradel_of_the_pooled_periods_times_each_period_given_capture(form):
    example, p = EXAMPLES["pradel/robust"], 0.35
    data, rates = example.read(example.histories()), {"phi": 0.8, "f": 0.3, "lam": 1.1, "gamma": 0.7}
    p_star = 1 - (1 - p) ** np.array(PERIODS)
    caught = np.array([[part.count("1") for part in in_periods(own, PERIODS)] for own in data.histories])
    pooled = mr.read(
        pd.DataFrame({"ch": ["".join(np.where(row, "1", "0")) for row in caught]}),
        intervals=ROBUST["intervals"],
    )
    within = np.where(caught, p**caught * (1 - p) ** (PERIODS - caught) / p_star, 1).prod(axis=1)
    between = chances(mr.Pradel(form=form, p="~ time"), pooled, rates | {"p": list(p_star)})
    found = chances(mr.Pradel(form=form, robust=True), data, rates | {"p": p})
    np.testing.assert_allclose(found, between * within, rtol=1e-9)


def test_nests_that_are_checked_daily_are_known_fates():
    plan = mr.plan({"F": [60, 30, 30, 20, 0], "M": [50, 40, 0, 20, 0]}, by="sex", layout="nests")
    nests = mr.Nest().simulate(plan, {"S": 0.85}, seed=1)
    table = nests.to_frame()
    histories = [
        ("00" * (own.FirstFound - 1) + "10" * (own.LastPresent - own.FirstFound) + "11" * own.Fate).ljust(
            8, "0"
        )
        for own in table.itertuples()
    ]
    fates = mr.read(table[["freq", "sex"]].assign(ch=histories), groups=["sex"])
    by_nest, by_fate = mr.Nest(S="~ sex + time").fit(nests), mr.KnownFate(S="~ sex + time").fit(fates)
    assert_same(by_nest, by_fate, "S")
    assert by_nest.n_eff == by_fate.n_eff
