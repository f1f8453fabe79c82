"""Inside a kernel: the total of the odds in each multinomial logit's set.

A deck may put any real parameters in a set, so in general the sets are data, and their totals are scattered.
Nearly always they are *the family's own*: the cells of one `Parameter.simplex`. Those are known when a kernel
is compiled, which makes it shorter and faster.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.design.design import Design
from mrlik.design.links import MLOGIT
from mrlik.design.simplex import members
from mrlik.design.study import Parameter

NO_CELL = -1
_NONE = -1
"""In place of a real parameter, or of its logit."""


def own_sets(parameters: Sequence[Parameter]) -> np.ndarray:
    """[set, member]: positions among the cells of all the `parameters`, padded with `NO_CELL`."""
    cells, simplex, first = [np.zeros(0, int)], [np.zeros(0, int)], 0
    for parameter in parameters:
        if parameter.simplex is not None:
            cells.append(first + np.arange(parameter.cells.size))
            simplex.append(np.asarray(parameter.simplex))
        first += parameter.cells.size
    return np.append(np.concatenate(cells), NO_CELL)[members(np.concatenate(simplex))]


def has_own_sets(design: Design, reals: np.ndarray) -> bool:
    """Whether each multinomial logit is the whole of one of `own_sets`, but for cells with other links.

    `reals` is [layout, cell]: the real parameter in each cell, or -1.
    """
    if MLOGIT not in design.link_codes:
        return False
    logit_of = np.append(design.mlogit_set, _NONE)
    by_set = np.pad(reals, ((0, 0), (0, 1)), constant_values=_NONE)[:, own_sets(design.parameters)]
    logit = logit_of[by_set]
    in_a_logit, logit_of_set = logit != _NONE, logit.max(axis=-1)
    sizes = np.append(np.bincount(logit_of[logit_of != _NONE]), 0)
    in_order = np.sort(np.where(in_a_logit, by_set, _NONE), axis=-1)

    some_lie_outside = np.count_nonzero(logit_of[reals] != _NONE) > np.count_nonzero(in_a_logit)
    some_are_mixed = (in_a_logit & (logit != logit_of_set[..., None])).any()
    some_are_partial = (in_a_logit.sum(axis=-1) != sizes[logit_of_set]).any()
    some_repeat = ((np.diff(in_order, axis=-1) == 0) & (in_order[..., 1:] != _NONE)).any()
    return not (some_lie_outside or some_are_mixed or some_are_partial or some_repeat)


def totals_of_any_sets(values: Array, leader: Array) -> Array:
    """[cell, tile, row]. See `Linking.leader`."""
    place = leader[..., 0], jnp.arange(leader.shape[1])
    return jnp.zeros_like(values).at[place].add(values)[place]


def totals_of_known_sets(values: Array, sets: np.ndarray) -> Array:
    """[cell, tile, row]: the total of each cell's set, or 0. `sets` are like `own_sets`."""
    is_member, set_of_cell = sets != NO_CELL, np.full(len(values), -1)
    set_of_cell[sets[is_member]] = np.nonzero(is_member)[0]

    def totals(own: Array) -> Array:
        return _at(_at(own, sets).sum(axis=1), set_of_cell)

    # The map is linear and symmetric, so it is its own transpose. JAX's transpose would scatter.
    symmetric = jax.custom_vjp(totals)
    symmetric.defvjp(lambda own: (totals(own), None), lambda _, cotangent: (totals(cotangent),))
    return symmetric(values)


def _at(values: Array, positions: np.ndarray) -> Array:
    """0 where the position is negative."""
    return jnp.where((positions >= 0)[..., None, None], values[np.maximum(positions, 0)], 0.0)
