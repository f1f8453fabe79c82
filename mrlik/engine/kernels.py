"""The functions that JAX compiles: one set for each family, study and block shape, never for each model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import FullChain, Real, power, written_out
from mrlik.chains.forward import log_probability, seen_and_missed
from mrlik.design.design import Design
from mrlik.design.family import Family
from mrlik.design.links import IDENTITY, LOG, Arithmetic, Linking, inverse_link
from mrlik.design.simplex import members
from mrlik.design.study import Parameter, Study
from mrlik.engine.abundance import ABUNDANCE, HISTORY
from mrlik.engine.blocks import LARGE_BLOCK, Inputs, Steps

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Structure:
    """All that a kernel depends on, beside the shapes of its arguments."""

    family: type
    options: str
    study: Study
    names: tuple[str, ...]
    links: tuple[int, ...]
    has_barrier: bool
    model: Family = field(compare=False, repr=False)
    parameters: tuple[Parameter, ...] = field(compare=False, repr=False)

    @classmethod
    def of(cls, design: Design, has_barrier: bool) -> Structure:
        model, parameters = design.model, design.parameters
        options = repr(model.declaration.options)
        names = tuple(parameter.name for parameter in parameters)
        return cls(
            type(model), options, design.study, names, design.link_codes, has_barrier, model, parameters
        )


class Terms(NamedTuple):
    """What a block gives beside its gradient."""

    loglik: Array
    log_barrier: Array | float
    loglik_by_row: Array
    seen_by_row: Array
    """The probability of the capture on which the row is conditional."""


def _set_totals(values: Array, leader: np.ndarray) -> Array:
    place = leader[..., 0], jnp.arange(leader.shape[1])
    return jnp.zeros_like(values).at[place].add(values)[place]


def _cells(structure: Structure, weights: Array, inputs: Inputs) -> Array:
    """[cell, tile, row]: the real parameters, with one row where a tile's rows all have the same."""
    eta = weights[0, :, :, None]
    for layer in range(1, len(weights)):
        assert inputs.features is not None
        if inputs.layer_feature is None:
            feature = inputs.features[layer - 1]
        else:
            feature = inputs.features[inputs.layer_feature[layer - 1], jnp.arange(weights.shape[2])]
        eta = eta + weights[layer, :, :, None] * feature
    return inverse_link(
        eta,
        Linking(*(part[..., None] for part in inputs.linking)),
        structure.links,
        Arithmetic(jnp, jax.nn.sigmoid, _set_totals),
    )


def _by_parameter(structure: Structure, cells: Array) -> dict[str, Array]:
    real, offset = {}, 0
    for parameter in structure.parameters:
        values = cells[offset : offset + parameter.cells.size]
        offset += parameter.cells.size
        if parameter.interval:
            gaps = np.array(structure.study.gaps)[parameter.cells.places["interval"], None, None]
            values = power(values, gaps) if parameter.interval == "power" else 1 - power(1 - values, gaps)
        real[parameter.name] = values.reshape(*parameter.cells.shape, *cells.shape[1:])
    return real


def _each_animal(function: Callable[[Real], _Result], real: Real) -> _Result:
    return jax.vmap(jax.vmap(function, -1, -1), -1, -1)(real)


def _chain(structure: Structure, real: dict[str, Array]) -> FullChain[Array]:
    model = structure.model

    def of_one_animal(own: Real) -> FullChain[Array]:
        return written_out(model.chain(own, structure.study), given_first_event=model.given_first_event)

    return _each_animal(of_one_animal, real)


def _log_rising(base: Array, count: Array) -> Array:
    """ln [(base + count)! / base!], by Stirling's series where the two factorials would cancel."""
    large = base > 1e5
    x, small = jnp.where(large, base, 1e5), jnp.where(large, 1.0, base)
    series = (
        (x + 0.5) * jnp.log1p(count / x) + count * (jnp.log(x + count) - 1) - count / (12 * x * (x + count))
    )
    return jnp.where(large, series, jax.lax.lgamma(small + count + 1) - jax.lax.lgamma(small + 1))


def _rows(structure: Structure, real: dict[str, Array], inputs: Inputs) -> tuple[Array, Array]:
    """Each row's log likelihood, and its probability of the capture on which that is conditional."""
    extras, steps = structure.model.extras, inputs.observed
    if not isinstance(steps, Steps):
        assert extras.shortcut is not None and steps is not None
        return extras.shortcut.loglik(real, jnp.asarray(steps)), jnp.asarray(inputs.weight)
    events, start, stop, end, role, caught = map(jnp.asarray, steps)
    chain = _chain(structure, real)
    values = log_probability(chain, events, start, end)
    if not structure.model.given_capture:
        return values, jnp.asarray(inputs.weight)
    seen, missed = seen_and_missed(chain, events, start, stop)
    log_seen = jnp.log(jnp.where(seen > 0, seen, 1.0))
    values -= log_seen
    for parameter in (parameter for parameter in structure.parameters if parameter.counts_animals):
        here = extras.history_format.windows(structure.study)[:-1, None, None] == start
        unseen = jnp.where(here, real[parameter.name], 0.0).sum(axis=0)
        rare = seen < 0.5
        log_missed = jnp.where(
            rare, jnp.log1p(-seen * rare), jnp.log(jnp.where(rare | (missed <= 0), 1.0, missed))
        )
        # Where capture is certain nobody can have been missed, which a steep slope in f0 brings about.
        log_missed = jnp.where(missed > 0, log_missed, -700.0)
        term = _log_rising(unseen, caught) + caught * log_seen + unseen * log_missed
        expected_catch = jnp.log(caught + unseen + (caught == 0)) + log_seen
        values = jnp.where(role == HISTORY, values, jnp.where(role == ABUNDANCE, term, expected_catch))
    return values, seen


def _barrier(structure: Structure, cells: Array, real: dict[str, Array], inputs: Inputs) -> Array:
    """[tile, row]: minus the logs of all that must not be negative, or infinity if something is."""
    parameters = structure.parameters
    bounded = np.concatenate([np.full(p.cells.size, p.kind == "probability") for p in parameters])
    cells, code = cells[: len(bounded)], inputs.linking.code[: len(bounded), :, None]
    slacks = [
        jnp.where(code == IDENTITY, cells, 1.0),
        jnp.where(((code == IDENTITY) | (code == LOG)) & bounded[:, None, None], 1 - cells, 1.0),
    ]
    if summing := [p for p in parameters if p.simplex is not None and p.cells.size]:
        shares = jnp.concatenate(
            [*(real[p.name].reshape(-1, *cells.shape[1:]) for p in summing), 0 * cells[:1]]
        )
        slacks.append(
            1 - shares[members(np.concatenate([np.asarray(p.simplex) for p in summing]))].sum(axis=1)
        )
    if constraint := structure.model.extras.constraint:
        slacks.append(_each_animal(constraint.slack, real).reshape(-1, *cells.shape[1:]))
    slack = jnp.concatenate(slacks)
    # Fixed values may sit exactly on a constraint.
    slack = jnp.where(jnp.abs(slack) < 1e-15, 1.0, slack)
    return jnp.where(slack > 0, -jnp.log(jnp.where(slack > 0, slack, 1.0)), jnp.inf).sum(axis=0)


def _objective(weights: Array, structure: Structure, inputs: Inputs, barrier: Array) -> tuple[Array, Terms]:
    cells = _cells(structure, weights, inputs)
    real = _by_parameter(structure, cells)
    values, seen = _rows(structure, real, inputs)
    present = inputs.weight > 0
    loglik = jnp.where(present, inputs.weight * values, 0.0).sum()
    log_barrier = (
        jnp.where(present, _barrier(structure, cells, real, inputs), 0.0).sum()
        if structure.has_barrier
        else 0.0
    )
    return barrier * log_barrier - loglik, Terms(loglik, log_barrier, values, seen)


def slope(structure: Structure, weights: Array, inputs: Inputs, barrier: Array) -> tuple[Array, Terms]:
    """The gradient of the objective with respect to `weights`."""
    return jax.grad(_objective, has_aux=True)(weights, structure, inputs, barrier)


def curvature(
    structure: Structure, weights: Array, directions: Array, count: Array, inputs: Inputs, barrier: Array
) -> Array:
    """The change in the gradient along the first `count` directions (the last axis)."""
    _, linear = jax.linearize(lambda at: slope(structure, at, inputs, barrier)[0], weights)
    if inputs.weight.size < LARGE_BLOCK:
        return jax.vmap(linear, -1, -1)(directions)
    # A large block fills the vector units by itself, and one direction at a time stays in the cache.
    stacked = jnp.moveaxis(directions, -1, 0)
    return jnp.moveaxis(
        jax.lax.fori_loop(0, count, lambda d, done: done.at[d].set(linear(stacked[d])), 0 * stacked), 0, -1
    )


def chains(structure: Structure, weights: Array, inputs: Inputs) -> FullChain[Array]:
    return _chain(structure, _by_parameter(structure, _cells(structure, weights, inputs)))
