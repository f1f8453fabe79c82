"""The passes read a chain's structure for themselves. These chains are written to mislead that reading."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from mrlik.arrays import jax, jnp
from mrlik.design.extras import Extras
from mrlik.design.history_format import HistoryFormat
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.outlines import outline_of, sparse_chain
from mrlik.engine.packing import Pass
from mrlik.engine.structure import ChainForm
from mrlik.families import FAMILIES, Chain, Model, Parameter, matrices, seen_with
from tests.engine.passes import CHAIN_PASSES, EVERY_CHAIN_PASS, Comparison, read, untidy

FORMULAS = {"phi": "~ time + sex + mass", "move": "~ time + mass", "p": "~ time + sex"}


@pytest.fixture(scope="module")
def family():
    """Its subclasses supply the chain. It is unregistered again for the other tests."""

    class Own(Model):
        family = "own"
        names = ("phi", "move", "p")

        def parameters(self, study):
            return [
                Parameter("phi", study.intervals(), interval="power", start=0.7),
                Parameter("move", study.intervals(), start=0.95),
                Parameter("p", study.occasions()),
            ]

    yield Own
    del FAMILIES["own"]


def two_sites(phi, out, back):
    """[interval, from, to], with the dead last."""
    return matrices(
        [[phi * (1 - out), phi * out, 1 - phi], [phi * back, phi * (1 - back), 1 - phi], [0, 0, 1]]
    )


def thresholds(real, study):
    """Unless `move` is near 1, nobody leaves the first site, or else both sites have the same future."""
    move, p = real["move"], real["p"]
    out = jnp.where(np.arange(len(move)) % 2, jnp.maximum(move - 0.92, 0), jnp.where(move > 0.93, move, 0.5))
    back = jnp.minimum(jnp.cumsum(move) / np.arange(1, len(move) + 1), 0.97) - 0.47
    back = back.at[0].set(0.5).at[1].add(p[jnp.argmax(move)] / 4)
    return Chain([1, 0, 0], two_sites(real["phi"], out, back), seen_with(p, p[::-1] ** 2, 0))


def library_calls(real, study):
    """A loop, a sort, a product of matrices, and functions that have derivatives of their own."""
    move, p = real["move"], real["p"]
    _, smoothed = jax.lax.scan(lambda last, now: ((last + now) / 2,) * 2, move[0], move)
    half = two_sites(jnp.sqrt(real["phi"]), jax.nn.relu(smoothed - 0.9), jnp.sort(move) / 2)
    initial = jnp.append(jax.nn.softmax(p[:2]), 0)
    return Chain(initial, half @ half, seen_with(p, jnp.roll(p, 1).clip(0.3, 0.6), 0))


def products(real, study):
    """Matrix products with their axes in every role: batched, summed in pairs, and on one side alone."""
    phi, move, p = real["phi"], real["move"], real["p"]
    survival, movement = two_sites(phi, 0, 0), two_sites(1, 1 - move, 0.25)
    transition = jnp.einsum("tab,cbt->tac", survival, movement.T)
    shares = np.array([[[0.5, 0.25], [0, 0.25]], [[0, 0], [1, 0]], [[0, 0], [0, 0]]])
    by_state = jnp.tensordot(shares, matrices([[p, p**2], [1 - p, 0.5]]), [(1, 2), (2, 1)])
    weights = np.full(len(p), 1 / len(p))
    return Chain([1, 0, 0], transition, seen_with(by_state[0] * (p @ weights), by_state[1], by_state[2]))


def high_power(real, study):
    """At most points its two sites have the same future to the last bit, but not where few animals move."""
    daily = 1 - real["move"]
    movement = jnp.linalg.matrix_power(two_sites(1, daily, daily / 2), 128)
    return Chain([1, 0, 0], movement @ two_sites(real["phi"], 0, 0), seen_with(real["p"], real["p"] / 4, 0))


def long_product(real, study):
    """At most points the chance of being missed on every night is lost beside 1."""
    missed = 1
    for _ in range(100):
        missed = missed * real["move"]
    return Chain([1, 0, 0], two_sites(real["phi"], 0.5, 0.25), seen_with(1 - missed, real["p"][1:], 0))


def chance_response(real, study):
    """An encounter may make an animal shy, and nothing else happens in the second interval."""
    shy, is_closed = real["move"][0], np.arange(len(study.gaps)) == 1
    transition = two_sites(real["phi"], 0, 1 - real["move"])
    return Chain(
        [1, 0, 0],
        jnp.where(is_closed[:, None, None], np.eye(3), transition),
        seen_with(real["p"], real["p"] / 3, 0),
        response=matrices([[1 - shy, shy, 0], [0, 1, 0], [0, 0, 1]]),
    )


def counting_response(real, study):
    """The state is the number of captures so far, so a second encounter changes it again."""
    p = real["p"]
    return Chain(
        [1, 0, 0],
        np.tile(np.eye(3), (len(study.gaps), 1, 1)),
        seen_with(p, p * real["move"][0], p * real["phi"][1]),
        response=[[0, 1, 0], [0, 0, 1], [0, 0, 1]],
    )


def late_start_in_a_closed_run(real, study):
    """Histories start at each step of a run that the sparse pass collapses, with a first emission."""
    p, is_closed = real["p"], np.arange(len(study.gaps)) != 2
    return Chain(
        matrices([[p, 1 - p, 0]])[:, 0],
        jnp.where(is_closed[:, None, None], np.eye(3), two_sites(real["phi"], 0.25, real["move"])),
        seen_with(p, p / 2, 0),
        first_emission=seen_with(1 - p / 2, 0.5, 0),
        response=[[0, 1, 0], [0, 1, 0], [0, 0, 1]],
    )


def with_chain(family, chain, **attributes):
    return type("OwnChain", (family,), {"chain": staticmethod(chain), **attributes})(**FORMULAS)


CONDITIONAL = {"given_first_event": False, "given_capture": True}


@pytest.mark.parametrize(
    ("chain", "attributes"),
    [
        pytest.param(thresholds, {}, marks=pytest.mark.slow),
        pytest.param(products, {}, marks=pytest.mark.slow),
        pytest.param(chance_response, {}, marks=pytest.mark.exhaustive),
        pytest.param(library_calls, {}, marks=pytest.mark.exhaustive),
        pytest.param(counting_response, {}, marks=pytest.mark.exhaustive),
        pytest.param(late_start_in_a_closed_run, {}, marks=pytest.mark.exhaustive),
        pytest.param(late_start_in_a_closed_run, CONDITIONAL, marks=pytest.mark.exhaustive),
        pytest.param(chance_response, CONDITIONAL, marks=pytest.mark.exhaustive),
    ],
)
def test_an_awkward_chain(family, chain, attributes):
    Comparison(with_chain(family, chain, **attributes), untidy("cjs")).check(*CHAIN_PASSES)


@pytest.mark.slow
def test_a_chain_that_leaves_out_its_dead_gives_one_answer_for_a_loss_on_capture(family):
    """Its rows add up to less than 1, which gets a note but is allowed."""

    def leaky(real, study):
        return Chain([1, 0, 0], two_sites(real["phi"], real["move"], 0.5) * 0.9, seen_with(real["p"], 0.5, 0))

    Comparison(with_chain(family, leaky), untidy("cjs")).check(*CHAIN_PASSES, also=())


def more_effort_at_first(real, study):
    phi, p = real["phi"], real["p"]
    first = seen_with(1 - (1 - p) ** 2, real["move"][0] * p, 0)
    return Chain([0.6, 0.4, 0], two_sites(phi, real["move"], 0.5), seen_with(p, 0.5, 0), first)


class WholeStudy(HistoryFormat):
    def windows(self, study):
        return study.edges[[0, -1]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "history_format", [HistoryFormat(), WholeStudy()], ids=["by occasion", "whole study"]
)
def test_histories_given_capture_add_up_to_one_with_a_first_emission(family, history_format):
    every = ["".join(codes) for codes in product("01", repeat=4)][1:]
    data = mr.read(pd.DataFrame({"ch": every, "sex": "F", "mass": 0.3}), groups=["sex"])
    extras = Extras(history_format=history_format)
    comparison = Comparison(with_chain(family, more_effort_at_first, **CONDITIONAL, extras=extras), data)
    start = comparison.histories.start
    for method in EVERY_CHAIN_PASS:
        np.testing.assert_allclose(np.bincount(start, np.exp(comparison.logliks(method))), 1, rtol=1e-12)
    comparison.check(*CHAIN_PASSES, also=["hessian"])


def test_given_capture_with_the_first_event_given_too_gets_a_note(family):
    def notes(**attributes):
        return with_chain(family, chance_response, **attributes).design(untidy("cjs")).notes

    assert any("Set given_first_event = False" in note for note in notes(given_capture=True))
    assert not any("given_first_event" in note for note in notes(**CONDITIONAL))


@pytest.mark.parametrize(
    ("one", "another"),
    [
        ({"simplex": np.arange(2)}, {"simplex": np.zeros(2, int)}),
        ({}, {"interval": "power"}),
        ({}, {"kind": "rate"}),
    ],
)
def test_models_whose_parameters_differ_share_no_kernel(family, one, another):
    """Even if the family makes them from something other than its options."""

    class Changing(family):
        chain = staticmethod(chance_response)

        def __init__(self, settings_of_move):
            self.settings_of_move = settings_of_move
            super().__init__()

        def parameters(self, study):
            phi, _, p = super().parameters(study)
            return [phi, Parameter("move", study.intervals(), **self.settings_of_move), p]

    def form(settings):
        return ChainForm.of(Changing(settings).design(read(["111", "010", "101"])))

    assert form(one) == form(one)
    assert form(one) != form(another)


def test_rounding_is_not_taken_for_structure(family):
    def outline(chain):
        return outline_of(ChainForm.of(with_chain(family, chain).design(untidy("cjs"))))

    assert (outline(high_power).classes[:-1] == [0, 1, 2]).all()
    assert not outline(high_power).constant.transition[:, :2].any()
    assert (outline(high_power).one.transition[:, 2] == [0, 0, 1]).all(), "what does hold is still seen"
    assert outline(long_product).possible.emission[1:, 0].all()
    assert not outline(long_product).constant.emission[1:, 0].any()


def test_multiples_of_a_product_are_not_taken_to_differ_by_a_constant(family):
    def multiples(real, study):
        phi, move = real["phi"], real["move"]
        out, back = (2 * phi) * move - phi * move, phi * move - (-phi) * move
        return Chain(
            [1, 0, 0], matrices([[1 - out, out, 0], [back, 1 - back, 0], [0, 0, 1]]), seen_with(phi, 0, 0)
        )

    outline = outline_of(ChainForm.of(with_chain(family, multiples).design(untidy("cjs"))))
    assert not outline.constant.transition[:, :2, :2].any()


@pytest.mark.slow
@pytest.mark.parametrize("chain", [high_power, long_product])
def test_a_chain_that_rounds_to_a_simpler_one_elsewhere(family, chain):
    Comparison(with_chain(family, chain), untidy("cjs")).check(Pass.SEGMENTS, also=())


def dense_products(real, study):
    movement = matrices(
        [[real["move"] / 7 + (at == to) * (1 - real["move"]) for to in range(7)] for at in range(7)]
    )
    return Chain(np.eye(7)[0], movement @ movement, seen_with(*[real["p"] * real["phi"][0]] * 7))


@pytest.mark.parametrize(
    ("chain", "expected"),
    [(products, Pass.SPARSE), (long_product, Pass.FORWARD), (dense_products, Pass.FORWARD)],
)
def test_a_chain_with_too_much_arithmetic_to_take_apart_is_left_whole(family, chain, expected):
    """It would compile for minutes, or pass Python's limit on recursion."""
    data = untidy("cjs", 30_000, mass=np.random.default_rng(0).normal(size=30_000))
    assert Likelihood.of(with_chain(family, chain).design(data)).method is expected


def test_the_sparse_pass_multiplies_no_whole_matrices(family):
    """Each animal's small matrices, multiplied whole, take ten times as long as all the rest."""
    design = with_chain(family, products).design(untidy("cjs"))
    form = ChainForm.of(design)

    def entries(value):
        chain = sparse_chain(form, lambda name, positions: jnp.full((len(positions), 1, 1), value))
        events, start = jnp.zeros((len(design.study.periods), 1, 1), int), jnp.zeros((1, 1), int)
        return chain.log_probability(events, start, start + len(events) - 1)

    with jax.enable_x64(True):
        assert "dot_general" not in str(jax.make_jaxpr(entries)(0.5))


@pytest.mark.parametrize(("phi", "expected"), [("~ sex + time", Pass.SEGMENTS), ("~ x", Pass.SPARSE)])
def test_a_large_study_gets_a_fast_pass(family, phi, expected):
    class Sites(family):
        def chain(self, real, study):
            return Chain([1, 0, 0], two_sites(real["phi"], real["move"], 0.5), seen_with(real["p"], 0.5, 0))

    data = untidy("cjs", 30_000, x=np.random.default_rng(0).normal(size=30_000))
    assert Likelihood.of(Sites(phi=phi).design(data)).method is expected
