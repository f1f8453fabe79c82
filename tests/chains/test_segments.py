"""Segments and lanes, for chains of random structure, against the forward recursion written out in NumPy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mrlik.chains.chain import FullChain
from mrlik.chains.histories import Histories
from mrlik.chains.lanes import into_lanes
from mrlik.chains.outline import UNKNOWN, Outline
from mrlik.chains.segments import ENDS, FROM_START, JOINS_TAIL, are_starts_cut_off, cut

EVENTS, UNITS, RECORDS = 3, 3, 30
SEEDS = st.integers(0, 2**32)


def random_chain(rng):
    """With zeros, equal rows and closed intervals, and sometimes a first emission or a response."""
    steps, states = rng.integers(1, 8), rng.integers(1, 5)

    def rows(*shape):
        weights = rng.uniform(0.1, 1, shape)
        weights *= (rng.random(shape) < 0.45) | (weights == weights.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    transition = rows(steps - 1, states, states)
    tied = rng.random(steps - 1) < 0.4
    transition[tied, -1] = transition[tied, 0]
    transition[rng.random(steps - 1) < 0.25] = np.eye(states)
    first = rows(steps, states, EVENTS) if rng.random() < 0.4 else None
    response = rows(states, states) if rng.random() < 0.4 else None
    initial = rows(steps, states)
    if rng.random() < 0.3:  # the first event is given, and picks the state
        initial, first = np.ones((steps, states)), np.tile(np.eye(states, EVENTS, 1), (steps, 1, 1))
    return FullChain(initial, transition, rows(steps, states, EVENTS), first, response)


def random_histories(rng, steps):
    events = rng.choice([-1, 0, 1, 2], (RECORDS, steps), p=[0.15, 0.55, 0.15, 0.15]).astype(np.int8)
    start = rng.integers(0, steps, RECORDS)
    events[np.arange(steps) < start[:, None]] = 0
    lost = (events > 0).any(axis=1) & (rng.random(RECORDS) < 0.2)
    return Histories(
        events, start, np.full(RECORDS, steps), start, np.ones(RECORDS), lost, np.arange(RECORDS)
    )


def walk(chain, origin, first_step, events):
    """[state]: the probability of `events`, which follow the state `origin` or start the history."""
    alpha = None if origin == FROM_START else np.eye(chain.initial.shape[1])[origin]
    for step, event in enumerate(events, first_step):
        emission = (
            chain.first_emission if alpha is None and chain.first_emission is not None else chain.emission
        )
        alpha = chain.initial[step] if alpha is None else alpha @ chain.transition[step - 1]
        alpha = alpha * (emission[step, :, event] if event >= 0 else 1)
        if event > 0 and chain.response is not None:
            alpha = alpha @ chain.response
    return alpha


def random_study(seed):
    rng = np.random.default_rng(seed)
    chain = random_chain(rng)
    histories, unit = random_histories(rng, len(chain.emission)), rng.integers(0, UNITS, RECORDS)
    outline = Outline(chain, chain)
    heads = chain.first_emission is None and rng.random() < 0.5
    return outline, histories, unit, cut(histories, unit, UNITS, outline, heads)


@settings(max_examples=150)
@given(SEEDS)
def test_a_history_is_the_product_of_its_head_segments_and_tail(seed):
    outline, histories, unit, segments = random_study(seed)
    chain, product = outline.one, np.ones(RECORDS)

    def tail(history, state, after):
        return walk(chain, state, after + 1, segments.tail_events[unit[history], after + 1 :]).sum()

    def from_start(history, last):
        start = histories.start[history]
        return walk(chain, FROM_START, start, histories.events[history, start : last + 1]).sum()

    for first, last, origin in zip(segments.first, segments.last, segments.origin, strict=True):
        history, step, sequel = segments.history[last], segments.step[last], segments.sequel[last]
        alpha = walk(chain, origin, segments.step[first], segments.event[first : last + 1])
        if sequel == JOINS_TAIL:
            alpha = alpha * [tail(history, state, step) for state in range(len(alpha))]
        elif sequel != ENDS:
            alpha = alpha * (outline.classes[step] == sequel)
        product[history] *= alpha.sum()
    for history in np.flatnonzero(segments.tail_class != UNKNOWN):
        product[history] *= tail(history, segments.tail_class[history], segments.tail_after[history])
    for history in np.flatnonzero(segments.has_head):
        product[history] *= from_start(history, histories.first[history])

    expected = [from_start(history, end) for history, end in enumerate(histories.end)]
    np.testing.assert_allclose(product, expected, rtol=1e-12)


@settings(max_examples=150)
@given(SEEDS)
def test_no_segment_sets_out_from_the_start_where_the_chain_promises_so(seed):
    outline, histories, unit, _ = random_study(seed)
    heads, records = outline.one.first_emission is None, np.arange(RECORDS)
    is_possible = [
        walk(outline.one, FROM_START, start, events[start : end + 1]).sum() > 0
        for events, start, end in zip(histories.events, histories.start, histories.end, strict=True)
    ]
    has_encounter = histories.events[records, histories.first if heads else histories.start] > 0
    usual = records[has_encounter & is_possible]
    segments = cut(histories.take(usual), unit[usual], UNITS, outline, heads)
    assert not (are_starts_cut_off(outline, heads) and (segments.origin == FROM_START).any())


def test_a_first_event_is_not_given_if_its_probability_only_happens_to_be_1():
    def chain(share):
        initial, shows_state = np.array([[share, 1 - share]]), np.eye(2, EVENTS, 1)[None]
        return FullChain(initial, np.zeros((0, 2, 2)), shows_state, shows_state)

    assert Outline(chain(1.0), chain(1.0)).is_given.tolist() == [[False, True, False]]
    assert not Outline(chain(1.0), chain(0.5)).is_given.any()


@settings(max_examples=150)
@given(SEEDS)
def test_each_segment_lies_in_its_lane_and_no_lane_is_spare(seed):
    outline, _, unit, segments = random_study(seed)
    lanes = into_lanes(segments, unit, UNITS)
    own_unit = unit[segments.history]
    held = {
        (own_unit[position], lane, segments.step[position]): (
            segments.event[position],
            segments.sequel[position],
        )
        for position, lane in zip(lanes.positions, lanes.of_position, strict=True)
    }
    assert len(held) == len(lanes.positions), "two runs overlap"
    for first, last, lane in zip(segments.first, segments.last, lanes.of_segment, strict=True):
        assert 0 <= lane < lanes.needed[own_unit[first]]
        for position in range(first, last + 1):
            place = own_unit[position], lane, segments.step[position]
            assert held[place] == (segments.event[position], segments.sequel[position])

    busy = np.zeros((UNITS, len(outline.classes)), int)
    np.add.at(busy, (own_unit[lanes.positions], segments.step[lanes.positions]), 1)
    assert lanes.needed.tolist() == busy.max(axis=1).tolist()
