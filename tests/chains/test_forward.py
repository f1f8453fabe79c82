"""The shared forward pass against a sum over every hidden path."""

import itertools

import jax
import numpy as np
import pytest

from mrlik.chains.chain import FullChain
from mrlik.chains.forward import log_probability, seen_and_missed

OCCASIONS, STATES, EVENTS = 5, 3, 3


def random_chain(rng, occasions, with_extras):
    def rows(*shape):
        return rng.dirichlet(np.ones(shape[-1]), shape[:-1])

    extras = (rows(occasions, STATES, EVENTS), rows(STATES, STATES)) if with_extras else ()
    return FullChain(
        rows(occasions, STATES), rows(occasions - 1, STATES, STATES), rows(occasions, STATES, EVENTS), *extras
    )


def run(function, chain, events, *limits):
    with jax.enable_x64(True):
        shared = FullChain(*(None if part is None else part[..., None, None] for part in chain))
        return np.asarray(function(shared, events.T[:, None], *(limit[None] for limit in limits)))[..., 0, :]


def over_paths(chain, events, start, end):
    total = 0
    for path in itertools.product(range(STATES), repeat=end + 1 - start):
        chance = chain.initial[start, path[0]]
        for t, state in enumerate(path, start):
            first = t == start and chain.first_emission is not None
            if events[t] >= 0:
                chance *= (chain.first_emission if first else chain.emission)[t, state, events[t]]
            if t < end:
                responds = events[t] > 0 and chain.response is not None
                moves = chain.response @ chain.transition[t] if responds else chain.transition[t]
                chance *= moves[state, path[t + 1 - start]]
        total += chance
    return total


def random_records(rng, rows=40):
    start = rng.integers(0, OCCASIONS, rows)
    return rng.integers(-1, EVENTS, (rows, OCCASIONS)), start, rng.integers(start, OCCASIONS)


@pytest.mark.parametrize("with_extras", [False, True])
@pytest.mark.parametrize("rows", [40, 256])
def test_log_probability(with_extras, rows):
    rng = np.random.default_rng(0)
    chain, records = random_chain(rng, OCCASIONS, with_extras), random_records(rng, rows)
    expected = [over_paths(chain, *record) for record in zip(*records, strict=True)]
    np.testing.assert_allclose(np.exp(run(log_probability, chain, *records)), expected, rtol=1e-12)


def test_the_chances_of_being_seen_and_missed():
    rng = np.random.default_rng(1)
    chain, (events, start, end) = random_chain(rng, OCCASIONS, False), random_records(rng)
    seen, missed = run(seen_and_missed, chain, events, start, end + 1)
    never = [over_paths(chain, *record) for record in zip(np.minimum(events, 0), start, end, strict=True)]
    np.testing.assert_allclose(missed, never, rtol=1e-12)
    np.testing.assert_allclose(seen + missed, 1, rtol=1e-12)


def test_a_history_too_unlikely_for_a_float_keeps_its_log():
    occasions, p = 300, 1e-3
    emission = np.broadcast_to([1 - p, p, 0], (occasions, STATES, EVENTS))
    chain = random_chain(np.random.default_rng(2), occasions, False)._replace(emission=emission)
    always, impossible = np.ones(occasions, int), np.full(occasions, 2)
    found = run(log_probability, chain, np.array([always, impossible]), np.zeros(2, int), np.full(2, 299))
    assert found.tolist() == [pytest.approx(occasions * np.log(p), rel=1e-12), -np.inf]
