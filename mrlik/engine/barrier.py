"""Inside a kernel: the logarithmic barrier that keeps the constraints which the links do not."""

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.design.links import IDENTITY, LOG
from mrlik.design.simplex import members
from mrlik.engine.cells import Cells
from mrlik.engine.inputs import Inputs
from mrlik.engine.structure import ChainForm

_ON_THE_CONSTRAINT = 1e-15
"""Fixed values may sit exactly on a constraint, so a slack this near 0 is left out."""


def log_barrier(form: ChainForm, cells: Cells, inputs: Inputs) -> Array:
    """[tile, row]: minus the logs of all that must not be negative, or infinity if something is."""
    slacks = _within_range(form, cells, inputs)
    animals = cells.every.shape[1:]
    if summing := [own for own in form.parameters if own.simplex is not None]:
        padding = jnp.zeros((1, *animals))
        shares = jnp.concatenate([*(cells.real[own.name].reshape(-1, *animals) for own in summing), padding])
        sets = members(np.concatenate([np.asarray(own.simplex) for own in summing]))
        slacks.append(1 - shares[sets].sum(axis=1))
    if constraint := form.model.extras.constraint:
        of_each_animal = jax.vmap(jax.vmap(constraint.slack, -1, -1), -1, -1)
        slacks.append(of_each_animal(cells.real).reshape(-1, *animals))
    slack = jnp.concatenate(slacks)
    slack = jnp.where(jnp.abs(slack) < _ON_THE_CONSTRAINT, 1.0, slack)
    return jnp.where(slack > 0, -jnp.log(jnp.where(slack > 0, slack, 1.0)), jnp.inf).sum(axis=0)


def _within_range(form: ChainForm, cells: Cells, inputs: Inputs) -> list[Array]:
    """How far each cell is above 0 and below 1, where its link could take it past those; or else 1."""
    is_probability = np.concatenate([np.full(p.cells.size, p.kind == "probability") for p in form.parameters])
    values, link = cells.every[: len(is_probability)], inputs.linking.code[: len(is_probability), :, None]
    can_pass_one = ((link == IDENTITY) | (link == LOG)) & is_probability[:, None, None]
    return [jnp.where(link == IDENTITY, values, 1.0), jnp.where(can_pass_one, 1 - values, 1.0)]
