"""The passes agree on the smallest and the longest studies, and where probabilities are extreme."""

import pickle

import numpy as np
import pytest

import mrlik as mr
from mrlik.engine.abundance import CAPTURE
from mrlik.engine.packing import Pass
from tests.conftest import exhaustive, slow
from tests.engine.passes import (
    CHAIN_PASSES,
    EVERY_CHAIN_PASS,
    Comparison,
    assert_close,
    formulas_with,
    read,
    untidy,
)
from tests.families.examples import EXAMPLES


@pytest.fixture(scope="module")
def robust():
    """The study of test_passes.py, whose kernels these tests share."""
    return Comparison(mr.Robust(**formulas_with("robust", {}, "sex + mass")), untidy("robust"))


def test_one_history(robust):
    for row in range(0, len(robust.histories), 20):
        robust.check(*CHAIN_PASSES, histories=robust.histories.take([row]))


def test_animals_that_are_all_first_seen_on_the_last_occasion(robust):
    late = robust.histories.take(robust.histories.first == robust.histories.events.shape[1] - 1)
    assert len(late)
    robust.check(*CHAIN_PASSES, histories=late)


def test_animals_that_are_all_lost_on_capture(robust):
    robust.check(*CHAIN_PASSES, histories=robust.histories.take(robust.histories.lost))


@pytest.mark.parametrize("method", EVERY_CHAIN_PASS)
def test_a_history_with_no_animals_adds_nothing(robust, method):
    histories = robust.histories
    counts = (histories.start > 0) & (np.arange(len(histories)) % 3 > 0)
    with_zeros = robust.likelihood(method, histories.take(slice(None), freq=histories.freq * counts))
    without = robust.likelihood(Pass.FORWARD, histories.take(counts))
    one, other = with_zeros.value(robust.theta), without.value(robust.theta)
    assert_close(one.objective, other.objective)
    assert_close(one.gradient, other.gradient)
    assert_close(with_zeros.hessian(robust.theta), without.hessian(robust.theta))


@pytest.mark.parametrize("method", EVERY_CHAIN_PASS)
def test_rows_for_the_chance_of_capture_alone(robust, method):
    found = robust.likelihood(method).unpooled(role=CAPTURE).by_history(robust.theta)
    expected = robust.likelihood(Pass.FORWARD).unpooled().by_history(robust.theta).seen
    assert_close(found.seen, expected)
    assert_close(found.loglik, np.log(expected))


def test_more_units_than_a_block_holds(robust):
    """The shape is that of the smaller study."""
    mass = np.random.default_rng(0).normal(size=1500)
    many = Comparison(robust.space.design.model, untidy("robust", 1500, mass=mass), like=robust)
    many.check(*CHAIN_PASSES)


@pytest.mark.parametrize("logit", [-25, 25])
@pytest.mark.parametrize("name", ["S", "gamma", "p"])
def test_a_probability_next_to_0_or_1(robust, name, logit):
    space = robust.space
    beta = space.basis @ robust.theta
    names = space.design.beta_names
    is_cell = np.array([own.startswith(name) and "sex" not in own and "mass" not in own for own in names])
    assert is_cell.any()
    robust.check(*CHAIN_PASSES, theta=space.to_theta @ np.where(is_cell, logit, beta))


@pytest.mark.parametrize("method", EVERY_CHAIN_PASS)
def test_a_pickled_likelihood_gives_the_same_numbers(robust, method):
    likelihood, theta = robust.likelihood(method), robust.theta
    hessian = likelihood.hessian(theta)
    received = pickle.loads(pickle.dumps(likelihood))
    assert received.plan == likelihood.plan
    assert received.value(theta).objective == likelihood.value(theta).objective
    np.testing.assert_array_equal(received.hessian(theta), hessian)


@pytest.mark.parametrize("method", EVERY_CHAIN_PASS)
def test_an_impossible_history_has_minus_infinity_and_spoils_no_other(method):
    formulas = formulas_with("robust", {}, "sex + mass") | {
        "S": {"formula": "~ mass", "fixed": {"time == 3": 0}}
    }
    comparison = Comparison(mr.Robust(**formulas), untidy("robust"))
    histories, likelihood = comparison.histories, comparison.likelihood(method)
    last_period = comparison.space.design.study.edges[-2]
    is_impossible = (histories.first < last_period) & (histories.last >= last_period)
    logliks, value = comparison.logliks(method), likelihood.value(comparison.theta)
    assert set(logliks[is_impossible]) == {-np.inf}
    assert np.isfinite(logliks[~is_impossible]).all()
    assert (value.loglik, value.objective) == (-np.inf, np.inf)

    uncounted = histories.take(slice(None), freq=histories.freq * ~is_impossible)
    expected = comparison.likelihood(Pass.FORWARD, histories.take(~is_impossible)).value(comparison.theta)
    found = comparison.likelihood(method, uncounted).value(comparison.theta)
    assert_close(found.objective, expected.objective)
    assert_close(found.gradient, expected.gradient)


@pytest.mark.exhaustive
def test_a_history_that_the_structure_rules_out_has_minus_infinity():
    """Nobody returns from B."""
    model = mr.Multievent(
        states=["A", "B", "dead"],
        events=["0", "A", "B"],
        transitions=["stay move *", "0 phi *", "0 0 1"],
        observations=["* p 0", "* 0 p", "1 0 0"],
    )
    histories = EXAMPLES["multistate"].histories()
    comparison = Comparison(model, read(histories))
    returns = ["BA" in history.replace("0", "") for history in comparison.space.design.data.histories]
    assert (comparison.logliks(Pass.FORWARD) == -np.inf).tolist() == returns
    comparison.check(*CHAIN_PASSES, also=())


@pytest.mark.slow
def test_a_model_with_no_free_beta():
    comparison = Comparison(mr.CJS(phi=0.5, p=0.8), read(["11", "10", "01"], [2.5, 1, 3]))
    comparison.check(Pass.TALLY, *CHAIN_PASSES)
    value = comparison.likelihood(Pass.SEGMENTS).value(np.zeros(0))
    assert value.loglik == pytest.approx(2.5 * np.log(0.4) + np.log(0.6))


@pytest.mark.parametrize(
    ("model", "histories", "settings"),
    [
        exhaustive(mr.CJS(), ["11", "10", "01", "1."], {}),
        exhaustive(mr.Closed(c="~ 1", likelihood="full"), ["11", "10", "01"], {}),
        exhaustive(mr.POPAN(), ["11", "10", "01"], {}),
        exhaustive(mr.Robust(emigration="none"), ["111", "101", "010", "001"], {"periods": [2, 1]}),
        exhaustive(mr.KnownFate(), ["10", "11"], {}),
        exhaustive(mr.Recovery(), ["10", "11"], {}),
        exhaustive(mr.LiveDead(), ["1010", "1100", "1001", "0010"], {}),
    ],
    ids=lambda value: getattr(value, "family", ""),
)
def test_the_shortest_study(model, histories, settings):
    Comparison(model, read(histories, 3, **settings)).check(*CHAIN_PASSES)


@pytest.mark.exhaustive
def test_a_unit_with_more_lanes_than_a_tile_holds():
    """Hidden classes never reveal themselves, so every history is a run of its own."""
    seen = np.random.default_rng(0).random((1500, 12)) < 0.4
    histories = ["".join(map(str, row)) for row in seen[seen.any(axis=1)].astype(int)]
    model = mr.Closed(p="~ mixture + time + c", mixtures=2)
    Comparison(model, read(histories)).check(*CHAIN_PASSES)


LONG = 2000


def long_histories(p, gone_after):
    """Animals that are there from the start, and are seen with the chance `p` for so many occasions."""
    seen = np.random.default_rng(0).random((len(gone_after), LONG)) < p
    seen &= np.arange(LONG) < np.array(gone_after)[:, None]
    seen[:, 0] = True
    return ["".join(map(str, row)) for row in seen.astype(int)]


@pytest.mark.parametrize(
    "model",
    [slow(mr.CJS()), exhaustive(mr.Transient()), exhaustive(mr.Pradel(lam="~ 1"))],
    ids=lambda model: model.family,
)
def test_an_open_population_over_thousands_of_occasions(model):
    comparison = Comparison(model, read(long_histories(0.5, [1, 30, 1000, LONG])))
    start = comparison.space.start
    assert comparison.logliks(Pass.FORWARD, start).min() < np.log(np.finfo(float).tiny)
    comparison.check(*CHAIN_PASSES, histories=comparison.histories, theta=start, also=["hessian"])


def assert_binomial(model, history, method, chance, successes, trials):
    """For a model of one beta, the logit of `chance`."""
    comparison = Comparison(model, read([history]))
    likelihood, ((beta_by_theta,),) = comparison.likelihood(method), comparison.space.basis
    theta = np.array([np.log(chance / (1 - chance)) / beta_by_theta])
    value = likelihood.value(theta)
    assert value.loglik == pytest.approx(
        successes * np.log(chance) + (trials - successes) * np.log1p(-chance)
    )
    assert value.gradient / beta_by_theta == pytest.approx(trials * chance - successes)
    assert likelihood.hessian(theta) / beta_by_theta**2 == pytest.approx(trials * chance * (1 - chance))


SEEN_ONCE = "1" + "0" * (LONG - 1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", EVERY_CHAIN_PASS)
def test_a_long_tail_where_nobody_dies(method):
    """The tail of the living is so much less likely than that of the dead that its square underflows."""
    assert_binomial(mr.CJS(phi=1), SEEN_ONCE, method, 0.25, 0, LONG - 1)


CAUGHT_AT_ONCE = {"formula": "~ 1", "fixed": {"time == 1": 1, "time > 1": 0.01}}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("method", "c"),
    [*((method, 0.25) for method in EVERY_CHAIN_PASS), (Pass.SEGMENTS, 0.5), (Pass.SPARSE, 0.5)],
)
def test_a_long_tail_after_capture_in_a_closed_population(method, c):
    """Beside the tail of an animal not yet caught, its square underflows, and at c = 0.5 it does itself."""
    assert_binomial(mr.Closed(p=CAUGHT_AT_ONCE, c="~ 1"), SEEN_ONCE, method, c, 0, LONG - 1)


@pytest.mark.exhaustive
def test_the_forward_pass_refuses_a_point_at_which_such_a_tail_leaves_it_no_gradient():
    comparison = Comparison(mr.Closed(p=CAUGHT_AT_ONCE, c="~ 1"), read([SEEN_ONCE]))
    value = comparison.likelihood(Pass.FORWARD).value(np.zeros(1))
    assert value.loglik == pytest.approx((LONG - 1) * np.log(0.5))
    assert value.objective == np.inf


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", [Pass.TALLY, Pass.SEGMENTS])
def test_a_long_gap_before_a_recapture(method):
    """Until then the animal is far more likely to be dead than alive, which is past a forward pass."""
    comparison = Comparison(mr.CJS(phi=0.8, p="~ 1"), read([SEEN_ONCE[:-1] + "1"]))
    assert comparison.logliks(method, np.zeros(1)) == pytest.approx([(LONG - 1) * np.log(0.8 * 0.5)])


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", [Pass.SEGMENTS, Pass.SPARSE])
@pytest.mark.parametrize("dies", [False, True])
def test_a_known_fate_over_thousands_of_intervals(method, dies):
    history = "10" * (LONG - 1) + ("11" if dies else "10")
    assert_binomial(mr.KnownFate(), history, method, 0.5, LONG - dies, LONG)


@pytest.mark.slow
def test_a_closed_population_in_which_nobody_can_have_been_missed():
    """The chance of that is 1e-256, whose square no float holds."""
    fit = mr.Closed(likelihood="full").fit(read(["1" * 80, "1" * 79 + "0"], [19, 1]))
    p = 1 - 1 / 1600
    assert fit.converged
    assert fit.real.estimate[0] == pytest.approx(p, abs=1e-7)
    assert fit.real.se[0] == pytest.approx(np.sqrt(p * (1 - p) / 1600), rel=1e-3)
