"""The probabilities of pooled segments, tails and heads (see `segments` and `lanes`).

Arrays end in [tile, lane]. The lanes of a tile share its chain, and the first holds the tail.
"""

from typing import NamedTuple

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import FullChain
from mrlik.chains.logarithms import log_or_minus_infinity, rescaling
from mrlik.chains.recurrence import Window, every_state
from mrlik.chains.segments import CONTINUES, ENDS, JOINS_TAIL

_STATES_FOR_A_PRODUCT = 5
"""From here a matrix product beats elementwise arithmetic."""


class _Scaled(NamedTuple):
    """Probabilities by state, each `values * exp(log_scale)`."""

    values: Array
    log_scale: Array

    def rescaled(self) -> "_Scaled":
        factor, log_taken_out = rescaling(self.values.sum(axis=0))
        return _Scaled(self.values * factor, self.log_scale + log_taken_out)


class _Step(NamedTuple):
    """What the backward recursion reads at one step."""

    arriving: Array
    """[from, to]: the transition into it."""
    chance: Array
    """[state]: of its event."""
    sequel: Array
    ends_in: Array
    """[state]: 1 for those in which a segment that ends here may end."""
    response: Array | None
    encountered: Array


def _times(matrix: Array, vectors: Array) -> Array:
    """[row, column, tile, 1] by [column, tile, lane]."""
    if len(vectors) >= _STATES_FOR_A_PRODUCT:
        return jnp.einsum("abt,btl->atl", matrix[..., 0], vectors)
    return (matrix * vectors).sum(axis=1)


def _chances(emission: Array, events: Array) -> Array:
    """[step, state]: the probability of each step's event, or 1 where nothing was sampled."""
    happened = events[:, None] == np.arange(emission.shape[2])[:, None, None]
    return jax.vmap(_times)(emission, happened.astype(float)) + (events < 0)[:, None]


def _before_the_event(later: _Scaled, step: _Step) -> _Scaled:
    """By the state at a step, the probability of all that follows its event."""
    continues, joins = step.sequel == CONTINUES, step.sequel == JOINS_TAIL

    def chosen(own: Array, if_it_ends: Array | float) -> Array:
        return jnp.where(continues, own, jnp.where(joins, own[..., :1], if_it_ends))

    later = later.rescaled()
    values = chosen(later.values, step.ends_in)
    if step.response is not None:
        values = jnp.where(step.encountered, _times(step.response, values), values)
    return _Scaled(values, chosen(later.log_scale, 0.0))


def _one_earlier(later: _Scaled, step: _Step) -> _Scaled:
    values, log_scale = _before_the_event(later, step)
    return _Scaled(_times(step.arriving, step.chance * values), log_scale)


def segment_log_probabilities(
    chain: FullChain[Array],
    classes: np.ndarray,
    events: Array,
    sequel: Array,
    wanted: Array,
    first_step: Array,
) -> Array:
    """[step, origin]: the log probability of the rest of the run in each lane, where that is `wanted`.

    An origin is the animal's state after that step. If `wanted` has one more, that is the start of its
    history at that step. `classes` are the `Outline`'s, and nothing before `first_step` is wanted.
    """
    n_steps, n_states = classes.shape
    steps = _Step(
        arriving=jnp.pad(chain.transition, [(1, 0), *[(0, 0)] * 4]),
        chance=_chances(chain.emission, events),
        sequel=sequel,
        ends_in=(sequel[:, None] == ENDS) | (sequel[:, None] == classes[:, :, None, None]),
        response=None if chain.response is None else jnp.stack([chain.response])[np.zeros(n_steps, int)],
        encountered=events > 0,
    )
    nothing = jnp.zeros((n_states, *events.shape[1:]))
    window = Window(first_step, n_steps)
    later = every_state(_one_earlier, _Scaled(nothing, nothing[0]), steps, window, backward=True)

    logs = log_or_minus_infinity(later.values, wanted[:, :n_states]) + later.log_scale[:, None]
    if wanted.shape[1] == n_states:
        return logs

    rest = jax.vmap(_before_the_event)(later, steps)
    first_chance = steps.chance if chain.first_emission is None else _chances(chain.first_emission, events)
    from_start = (chain.initial * first_chance * rest.values).sum(axis=1)
    logs_from_start = log_or_minus_infinity(from_start, wanted[:, n_states]) + rest.log_scale
    return jnp.concatenate([logs, logs_from_start[:, None]], axis=1)


class Heads(NamedTuple):
    log_probability: Array
    """[step, kind of encounter]: that an animal is first encountered so, from the start of that window."""
    seen: Array
    """[window]: the probability of some encounter in it."""
    missed: Array
    """[window]: of none. Each is summed by itself, since 1 minus the other can lose all precision."""


class _UnseenStep(NamedTuple):
    """What the recursion over the animals not yet encountered reads at one step."""

    if_missed: Array
    leaving: Array
    """[to, from]: the transition out of it."""
    closes_window: Array
    next_initial: Array


def _present_next(present: _Scaled, step: _UnseenStep) -> _Scaled:
    """Each is, by state, the probability of being there at a step with no encounter before it."""
    unseen = _Scaled(present.values * step.if_missed, present.log_scale).rescaled()
    return _Scaled(
        jnp.where(step.closes_window, step.next_initial, _times(step.leaving, unseen.values)),
        jnp.where(step.closes_window, 0.0, unseen.log_scale),
    )


def heads(chain: FullChain[Array], edges: np.ndarray, sampled: Array, wanted: Array) -> Heads:
    """One forward recursion over the animals not yet encountered, which begins again at each of `edges`."""
    n_steps, sampled = len(chain.emission), sampled[:, None]
    steps = _UnseenStep(
        if_missed=jnp.where(sampled, chain.emission[:, :, 0], 1.0),
        leaving=jnp.pad(chain.transition, [(0, 1), *[(0, 0)] * 4]).swapaxes(1, 2),
        closes_window=jnp.asarray(np.isin(np.arange(n_steps) + 1, edges)),
        next_initial=jnp.pad(chain.initial[1:], [(0, 1), *[(0, 0)] * 3]),
    )
    at_first = jnp.broadcast_to(chain.initial[0] if edges[0] == 0 else 0.0, steps.if_missed.shape[1:])
    first = _Scaled(at_first, jnp.zeros(at_first.shape[1:]))
    present, log_scale = every_state(_present_next, first, steps, Window(0, n_steps))

    if_seen = jnp.where(sampled[:, None], chain.emission[:, :, 1:], 0.0)
    first_seen = (present[:, :, None] * if_seen).sum(axis=1)
    scale, last = jnp.exp(log_scale), edges[1:] - 1
    return Heads(
        log_or_minus_infinity(first_seen, wanted) + log_scale[:, None],
        seen=_totals_by_window(first_seen.sum(axis=1) * scale, edges),
        missed=((present * steps.if_missed).sum(axis=1) * scale)[last],
    )


def _totals_by_window(by_step: Array, edges: np.ndarray) -> Array:
    lengths, inside = np.diff(edges), by_step[edges[0] : edges[-1]]
    if (lengths == lengths[0]).all():  # this compiles to much less
        return inside.reshape(len(lengths), -1, *inside.shape[1:]).sum(axis=1)
    return jax.ops.segment_sum(inside, np.repeat(np.arange(len(lengths)), lengths), len(lengths))
