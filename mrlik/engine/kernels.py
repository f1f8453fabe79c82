"""The functions that JAX compiles: one set for each structure and block shape, never for each model.

A kernel is a function of a block's `weights` (see `engine.cells`). The chain rule from those to the betas is
linear, and runs outside it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import FullChain
from mrlik.engine.barrier import log_barrier
from mrlik.engine.cells import Cells
from mrlik.engine.inputs import Inputs, Runs
from mrlik.engine.structure import Structure
from mrlik.engine.terms import block_terms, mixed_chains, whole_chains

_TRACES_KEPT = 2
"""A trace is wanted only while its two kernels are made."""

_Changing = tuple[Array, tuple[Array, ...]]
"""The gradient and the tables of terms, or the changes in them."""


class Outcome(NamedTuple):
    """What a block gives beside its gradient."""

    totals: Array
    """The log likelihood and the log barrier."""
    logs: tuple[Array, ...]
    seen: Array | None
    """These two are as in `Terms`."""


def _objective(structure: Structure, weights: Array, inputs: Inputs, barrier: Array) -> tuple[Array, Outcome]:
    cells = Cells(structure, weights, inputs)
    logs, counts, seen = block_terms(structure, cells, inputs)
    loglik = sum(
        jnp.where(count > 0, count * log, 0.0).sum() for log, count in zip(logs, counts, strict=True)
    )
    of_barrier = jnp.zeros(())
    if structure.has_barrier:
        of_barrier = jnp.where(inputs.weight > 0, log_barrier(structure.form, cells, inputs), 0.0).sum()
    return barrier * of_barrier - loglik, Outcome(jnp.stack([loglik, of_barrier]), logs, seen)


@lru_cache(_TRACES_KEPT)
def _traced_slope(structure: Structure) -> Callable[[Array, Inputs, Array], tuple[Array, Outcome]]:
    """So that `slope` and `curvature` share one trace."""
    return jax.jit(jax.grad(partial(_objective, structure), has_aux=True))


def slope(structure: Structure, weights: Array, inputs: Inputs, barrier: Array) -> tuple[Array, Outcome]:
    """The gradient of the objective with respect to `weights`."""
    return _traced_slope(structure)(weights, inputs, barrier)


def curvature(
    structure: Structure, weights: Array, directions: Array, count: Array, inputs: Inputs, barrier: Array
) -> _Changing:
    """The changes along some directions in the gradient and, for pooled runs, in each term.

    `directions` begins with the axes [batch, direction], and so do the results. A batch is taken together,
    and only the first `count` batches are taken.
    """

    def gradient_and_terms(at: Array) -> _Changing:
        gradient, outcome = slope(structure, at, inputs, barrier)
        return gradient, outcome.logs if isinstance(inputs.observed, Runs) else ()

    def change_along(direction: Array) -> _Changing:
        """XLA moves most of what the directions share out of the loop."""
        return jax.jvp(gradient_and_terms, (weights,), (direction,))[1]

    if inputs.is_tallied:  # this moves all of it, but makes a longer program slow to compile
        _, change_along = jax.linearize(gradient_and_terms, weights)

    def with_batch(batch: Array, done: _Changing) -> _Changing:
        if directions.shape[1] == 1:
            changes = jax.tree.map(lambda change: change[None], change_along(directions[batch, 0]))
        else:
            changes = jax.vmap(change_along)(directions[batch])
        return jax.tree.map(
            lambda whole, change: jax.lax.dynamic_update_index_in_dim(whole, change, batch, 0), done, changes
        )

    forms = jax.eval_shape(gradient_and_terms, weights)
    nothing = jax.tree.map(lambda form: jnp.zeros((*directions.shape[:2], *form.shape)), forms)
    return jax.lax.fori_loop(0, count, with_batch, nothing)


def chains(structure: Structure, weights: Array, inputs: Inputs) -> FullChain[Array]:
    cells = Cells(structure, weights, inputs)
    return mixed_chains(structure, cells) if structure.quadrature else whole_chains(structure.form, cells)
