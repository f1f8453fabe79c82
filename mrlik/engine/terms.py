"""Inside a kernel: the terms of a block's log likelihood, by whichever pass its data were packed for."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.chains import backward, census, forward
from mrlik.chains.chain import FullChain, starting_at
from mrlik.chains.logarithms import logarithm, reciprocal_of_tiny, with_slope
from mrlik.engine.abundance import ABUNDANCE, CAPTURE, HISTORY
from mrlik.engine.cells import Cells
from mrlik.engine.factorials import log_rising
from mrlik.engine.inputs import Conditions, Inputs, Runs, Steps, Unseen
from mrlik.engine.outlines import outline_of, sparse_chain
from mrlik.engine.structure import ChainForm, Structure

_LOG_OF_NEARLY_NOTHING = -700.0
"""Where capture is certain nobody can have been missed, which this steep slope in f0 brings about."""


class Terms(NamedTuple):
    """The log likelihood is the sum of `logs` times `counts`, table by table."""

    logs: tuple[Array, ...]
    counts: tuple[Array | np.ndarray, ...]
    seen: Array | None = None
    """The probability of the capture on which a history is conditional, in the shape of the last table."""


def block_terms(structure: Structure, cells: Cells, inputs: Inputs) -> Terms:
    observed, form = inputs.observed, structure.form
    if isinstance(observed, Runs):
        return _of_runs(form, cells, observed)
    if isinstance(observed, Steps):
        return _of_steps(structure, cells, observed, inputs.weight)
    shortcut = form.model.extras.shortcut
    assert shortcut is not None and observed is not None
    return Terms((shortcut.loglik(cells.real, jnp.asarray(observed, float)),), (inputs.weight,))


def whole_chains(form: ChainForm, cells: Cells) -> FullChain[Array]:
    return jax.vmap(jax.vmap(form.chain, -1, -1), -1, -1)(cells.real)


def mixed_chains(structure: Structure, cells: Cells) -> FullChain[Array]:
    """Those of the quadrature's nodes as one, in the form that `chains.filtering` describes."""
    assert structure.quadrature is not None
    chains = cells.at_each_node(partial(whole_chains, structure.form))
    weights = structure.quadrature.grid[1].reshape(-1, *[1] * (chains.initial.ndim - 1))
    over_time = (chains.initial * weights, chains.transition, chains.emission, chains.first_emission)
    stacked = jax.tree.map(lambda part: jax.lax.collapse(part.swapaxes(0, 1), 1, 3), over_time)
    initial, transition, emission, first_emission = stacked
    response = None if chains.response is None else jax.lax.collapse(chains.response, 0, 2)
    return FullChain(initial, transition, emission, first_emission, response)


class _Chances(NamedTuple):
    log_probability: Array
    seen_and_missed: tuple[Array, Array] | None
    """Of the capture on which a history is conditional, if it is."""


def _chances(structure: Structure, steps: Steps, cells: Cells) -> _Chances:
    form, conditions = structure.form, steps.conditions
    events, start, stop, end = map(jnp.asarray, (steps.events, steps.start, steps.stop, steps.end))
    allowed = None if conditions is None else _allowed(form, conditions.given_kind)
    if structure.predictors is None:
        chain = whole_chains(form, cells)
        log_probability = partial(forward.log_probability, chain, is_closed=outline_of(form).never_moves)
        unseen = _starting_in(starting_at(chain, form.capture_windows, jnp), allowed)
        seen_and_missed = partial(forward.seen_and_missed, unseen)
    else:
        sparse = sparse_chain(form, cells.some)
        log_probability = partial(sparse.log_probability)
        seen_and_missed = partial(sparse.seen_and_missed, allowed=allowed)
    logs = jnp.zeros(()) if structure.captures_only else log_probability(events, start, end)
    return _Chances(logs, None if conditions is None else seen_and_missed(events, start, stop))


def _mean_over_nodes(by_node: _Chances, weights: np.ndarray) -> _Chances:
    """So a probability that is conditional on capture is a ratio of means, and not the mean of a ratio."""
    mean, logs = partial(jnp.tensordot, weights, axes=1), by_node.log_probability
    highest = jax.lax.stop_gradient(logs.max(axis=0))
    is_possible = highest > -jnp.inf
    highest = jnp.where(is_possible, highest, 0.0)
    log_mean = highest + jnp.log(jnp.where(is_possible, mean(jnp.exp(logs - highest)), 1.0))
    return _Chances(jnp.where(is_possible, log_mean, -jnp.inf), jax.tree.map(mean, by_node.seen_and_missed))


def _of_steps(structure: Structure, cells: Cells, steps: Steps, weight: np.ndarray) -> Terms:
    form, conditions, start = structure.form, steps.conditions, jnp.asarray(steps.start)
    chances = partial(_chances, structure, steps)
    if structure.quadrature:
        logs, of_capture = _mean_over_nodes(cells.at_each_node(chances), structure.quadrature.grid[1])
    else:
        logs, of_capture = chances(cells)
    if conditions is None or of_capture is None:
        return Terms((logs,), (weight,))
    seen, missed = of_capture
    never_caught = _never_caught(form, cells, conditions.given_kind)
    if never_caught is not None:
        never_caught = jnp.where(form.census.edges[:-1, None, None] == start, never_caught, 0.0).sum(axis=0)
    logs = jnp.where(conditions.role == HISTORY, logs, 0.0)
    return Terms((logs + _conditioning(conditions, seen, missed, never_caught),), (weight,), seen)


def _of_runs(form: ChainForm, cells: Cells, runs: Runs) -> Terms:
    chain, unseen = whole_chains(form, cells), runs.unseen
    events, sequel, counts, first_step = map(
        jnp.asarray, (runs.events, runs.sequel, runs.counts, runs.first_step)
    )
    classes = outline_of(form).classes
    logs = backward.segment_log_probabilities(chain, classes, events, sequel, counts > 0, first_step)
    if unseen is None:
        return Terms((logs,), (counts,))
    heads, conditions = _heads(form, chain, unseen), unseen.conditions
    n_counted = len(form.census.edges) - 1
    never_caught = _never_caught(form, cells, conditions.given_kind[-n_counted:])
    if never_caught is not None and len(heads.seen) > n_counted:
        never_caught = jnp.pad(never_caught, [(len(heads.seen) - n_counted, 0), (0, 0), (0, 0)], mode="edge")
    conditioning = _conditioning(conditions, heads.seen, heads.missed, never_caught)
    return Terms(
        (logs, heads.log_probability, conditioning), (counts, unseen.first_seen, unseen.weight), heads.seen
    )


def _heads(form: ChainForm, chain: FullChain[Array], unseen: Unseen) -> backward.Heads:
    """With the windows of each set in turn. Only those of the first have histories."""
    wanted, first_window, by_set = jnp.asarray(unseen.first_seen > 0), 0, []
    for edges, sampled in zip(form.window_sets, jnp.asarray(unseen.sampled), strict=True):
        window_of_step = first_window + np.searchsorted(edges[1:-1], np.arange(len(sampled)), side="right")
        allowed = _allowed(form, unseen.conditions.given_kind[window_of_step])
        own = _starting_in(
            starting_at(chain, edges, jnp), None if allowed is None else allowed.swapaxes(0, 1)
        )
        by_set.append(backward.heads(own, edges, sampled, wanted))
        first_window += len(edges) - 1
    return backward.Heads(
        by_set[0].log_probability,
        seen=jnp.concatenate([own.seen for own in by_set]),
        missed=jnp.concatenate([own.missed for own in by_set]),
    )


def _allowed(form: ChainForm, given_kind: np.ndarray) -> Array | None:
    """[state, ...]: where each row can start, if the family's census goes by state."""
    allowed = form.census.allowed
    return None if allowed is None else jnp.asarray(allowed)[:, given_kind]


def _starting_in(chain: FullChain[Array], allowed: Array | None) -> FullChain[Array]:
    if allowed is None:
        return chain
    return FullChain(census.given(chain.initial, allowed, axis=1), *chain[1:])


def _never_caught(form: ChainForm, cells: Cells, given_kind: np.ndarray) -> Array | None:
    """[window of the census]: f0 of each row's kind, if the model has it."""
    for parameter in form.parameters:
        if parameter.counts_animals:
            every, kinds = cells.some(parameter.name, np.arange(parameter.cells.size)), form.census.kinds
            chosen, *others = jnp.split(every, len(kinds))
            for kind, own in zip(kinds[1:], others, strict=True):
                chosen = jnp.where(given_kind == kind, own, chosen)
            return chosen
    return None


def _conditioning(conditions: Conditions, seen: Array, missed: Array, never_caught: Array | None) -> Array:
    """What the chance of capture adds to a row in each role; see `engine.abundance`."""
    role, caught = jnp.asarray(conditions.role), jnp.asarray(conditions.caught)
    log_seen = logarithm(jnp.where(seen > 0, seen, 1.0))
    terms = jnp.where(role == HISTORY, -log_seen, log_seen)
    if never_caught is None:
        return terms
    binomial = log_rising(never_caught, caught) + caught * log_seen + never_caught * _log_missed(seen, missed)
    # Where nothing can be caught, no catch tells how many there are.
    expected_catch = jnp.where(seen > 0, logarithm(caught + never_caught + (caught == 0)) + log_seen, 0.0)
    of_abundance = jnp.where(role == ABUNDANCE, binomial, expected_catch)
    return jnp.where((role == HISTORY) | (role == CAPTURE), terms, of_abundance)


def _log_missed(seen: Array, missed: Array) -> Array:
    """From whichever of the two is the smaller, and so has the more digits."""
    is_rare, is_possible = seen < missed, missed > 0
    chance = jnp.where(is_possible, jnp.where(is_rare, 1 - seen, missed), 1.0)

    def precisely(chance: Array, seen: Array, is_rare: Array) -> Array:
        return jnp.where(is_rare, jnp.log1p(-seen), jnp.log(chance))

    # The rounding of 1 - seen spoils only its logarithm, and not the derivatives of that.
    log_missed = with_slope(precisely, lambda chance, *_: reciprocal_of_tiny(chance))(chance, seen, is_rare)
    return jnp.where(is_possible, log_missed, _LOG_OF_NEARLY_NOTHING)
