"""Each family against its paper, with a value for every cell, unequal intervals, dots and losses."""

import numpy as np
import pytest

import mrlik as mr
from mrlik.engine.packing import Pass
from tests.conftest import slow
from tests.families import oracles
from tests.families.evaluate import Evaluated, saturated, saturated_formulas
from tests.families.examples import EXAMPLES, GAPS, ROBUST

PERIODS, SESSION_GAPS = ROBUST["periods"], ROBUST["intervals"]
SESSIONS = oracles.times_of(SESSION_GAPS)


def untidy(name, dots=True, losses=True):
    """150 random histories of the family's example, some with a dot and some lost on capture."""
    rng, example = np.random.default_rng(2), EXAMPLES[name]
    histories = []
    for history in rng.choice(example.histories(), 150):
        place = rng.integers(len(history))
        dotted = dots and history[place] == "0" and rng.random() < 0.7
        histories.append(history[:place] + "." + history[place + 1 :] if dotted else str(history))
    return example.read(histories, np.where(losses & (rng.random(150) < 0.25), -1, 1))


def check(model, oracle):
    """`oracle(history cut short at a loss, whole history, real)` must give every history's probability."""
    data = model.design.data
    beta = model.random_betas(EXAMPLES[model.design.model.family].truth)
    real = model.reals(beta)
    expected = [
        oracle(whole.rstrip("0.") if lost else whole, whole, real)
        for whole, lost in zip(map(str, data.histories), data.lost, strict=True)
    ]
    assert np.count_nonzero(expected) > len(expected) / 4
    np.testing.assert_allclose(model.chances(beta), expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("dots", [False, True], ids=["tally", "chain"])
def test_cjs(dots):
    model = saturated("cjs", untidy("cjs", dots))
    assert (model.likelihood.method is Pass.TALLY) != dots
    check(model, lambda history, _, real: oracles.cjs(history, real, GAPS))


@pytest.mark.parametrize("form", ["transition", slow("state")])
def test_transient(form):
    model = saturated("transient", untidy("transient"), form=form)
    check(model, lambda history, _, real: oracles.transient(history, real, GAPS))


@pytest.mark.parametrize("mixtures", [1, slow(2), slow(3)])
def test_closed_with_time_behaviour_and_mixtures(mixtures):
    def oracle(history, whole, real):
        never = oracles.closed(whole.replace("1", "0"), real, mixtures)
        return oracles.closed(history, real, mixtures) / (1 - never)

    check(saturated("closed", untidy("closed"), mixtures=mixtures), oracle)


def survival_of(real):
    return lambda period: real("S", time=SESSIONS[period]) ** SESSION_GAPS[period]


def availability_of(real, options, per_unit_time):
    emigration = options.get("emigration", "markovian")

    def available(period, was_available):
        if emigration == "none":
            return 1
        tied = options.get("last_gamma") == "previous" and period == len(PERIODS) - 1
        time = SESSIONS[period - 1 - tied]
        gap = SESSION_GAPS[period - 1] if per_unit_time and emigration == "markovian" else 1
        if was_available or emigration == "random":
            return (1 - real("gamma_pp", time=time)) ** gap
        return 1 - real("gamma_p", time=time) ** gap

    return available


EMIGRATION = [
    {},
    slow({"emigration": "random"}),
    slow({"emigration": "none"}),
    slow({"last_gamma": "previous"}),
]


@pytest.mark.parametrize("options", [*EMIGRATION, slow({"mixtures": 2})], ids=str)
def test_robust(options):
    def oracle(history, whole, real):
        def within(part, period):
            return oracles.closed(part, real, options.get("mixtures", 1), SESSIONS[period])

        available = availability_of(real, options, per_unit_time=True)
        return oracles.robust(history, whole, PERIODS, within, survival_of(real), available)

    check(saturated("robust", untidy("robust"), **options), oracle)


@pytest.mark.parametrize("options", [*EMIGRATION, slow({"arrival": "uniform"})], ids=str)
def test_open_robust(options):
    def oracle(history, whole, real):
        def within(part, period):
            return oracles.season(part, real, SESSIONS[period], PERIODS[period])

        def available(period, was_available):
            alpha = oracles.catchable(real("phi", session=SESSIONS[period])) if "arrival" in options else 1
            return alpha * availability_of(real, options, per_unit_time=False)(period, was_available)

        return oracles.robust(history, whole, PERIODS, within, survival_of(real), available)

    check(saturated("open_robust", untidy("open_robust"), **options), oracle)


@pytest.mark.parametrize(
    "fixed",
    [
        {},
        {"psi": {"(state == 'A') & (to == 'U')": 0, "(state == 'U') & (to == 'B') & (time == 2)": 0.4}},
        {"psi": {"(state == 'B') & (to == 'A') & (time == 2)": 1}, "S": {"state == 'U'": 1}},
        {"p": {"(state == 'A') & (time == 2)": 0, "(state == 'B') & (time == 4.5)": 1}},
    ],
    ids=["free", "shares", "certain", "detection"],
)
def test_multistate_with_subtraction_an_unobservable_state_and_fixed_cells(fixed):
    options = EXAMPLES["multistate"].settings[""]
    declared = {
        name: {"formula": formula, "fixed": fixed.get(name, {})}
        for name, formula in saturated_formulas("multistate", options).items()
    }
    model = Evaluated(mr.Multistate(**options, **declared), untidy("multistate"))
    beta = np.random.default_rng(0).normal(size=len(model.design.beta_names))
    data, real = model.design.data, model.reals(beta)
    expected = [
        oracles.multistate(whole.rstrip("0.") if lost else whole, real, GAPS, "ABU", ("A", "B"), {"A": "B"})
        for whole, lost in zip(map(str, data.histories), data.lost, strict=True)
    ]
    np.testing.assert_allclose(model.chances(beta), expected, rtol=1e-9, atol=1e-15)


def test_popan():
    def oracle(history, whole, real):
        later = [real("pent", time=time) for time in oracles.times_of(GAPS)[1:]]
        return oracles.superpopulation(history, whole, [1 - sum(later), *later], real, GAPS)

    check(saturated("popan", untidy("popan", dots=False)), oracle)


@pytest.mark.parametrize("form", ["f", slow("lam"), slow("gamma")])
def test_pradel(form):
    times = oracles.times_of(GAPS)

    def oracle(history, _, real):
        def growth(j):
            phi, own = real("phi", time=times[j]), real(form, time=times[j + (form == "gamma")])
            return {"f": phi + own, "lam": own, "gamma": phi / own}[form]

        return oracles.pradel(history, real, GAPS, growth)

    check(saturated("pradel", untidy("pradel", dots=False), form=form), oracle)


@pytest.mark.parametrize("form", ["seber", slow("brownie")])
def test_recovery(form):
    model = saturated("recovery", untidy("recovery", dots=False, losses=False), form=form)
    check(model, lambda history, _, real: oracles.recovery(history, real, GAPS, form))


def test_known_fate_with_censoring():
    example = EXAMPLES["known_fate"]
    data = example.read([*example.histories(), "10000000", "10001011", "00101000", "10000010"])
    check(saturated("known_fate", data), lambda history, _, real: oracles.known_fate(history, real, GAPS))


def test_live_dead():
    model = saturated("live_dead", untidy("live_dead", losses=False))
    check(model, lambda history, _, real: oracles.live_dead(history, real, GAPS))
