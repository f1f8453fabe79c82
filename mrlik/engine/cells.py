"""Inside a kernel: from a block's weights to its real parameters, cell by cell.

`weights` is [layer, cell, tile]: the linear predictors, and their slopes in each feature. Results end in
[tile, row], with one row where a tile's rows all have the same.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import power
from mrlik.design.links import MLOGIT, Arithmetic, Linking, inverse_link, inverse_of
from mrlik.design.study import Parameter
from mrlik.engine.inputs import Inputs
from mrlik.engine.selection import take
from mrlik.engine.sets import NO_CELL, own_sets, totals_of_any_sets, totals_of_known_sets
from mrlik.engine.structure import Predictors, Structure

_Result = TypeVar("_Result")


class Cells:
    """`shifts` are added to the linear predictors of the parameters that they name."""

    def __init__(
        self, structure: Structure, weights: Array, inputs: Inputs, shifts: Mapping[str, Array] | None = None
    ) -> None:
        self._structure, self._weights, self._inputs, self._shifts = structure, weights, inputs, shifts or {}
        parameters = structure.form.parameters
        self._parameters = {parameter.name: parameter for parameter in parameters}
        edges = np.cumsum([0, *(parameter.cells.size for parameter in parameters)])
        self._cells_of = {name: np.arange(*edges[n : n + 2]) for n, name in enumerate(self._parameters)}
        self._extra_members = np.arange(edges[-1], weights.shape[1])

    def at_each_node(self, function: Callable[[Cells], _Result]) -> _Result:
        """For the animals at each node of the quadrature, which is the first axis of the result."""
        quadrature = self._structure.quadrature
        assert quadrature is not None
        sds = [self.real[effect.sd][0] for effect in quadrature.effects]

        def at_node(node: Array) -> _Result:
            by_effect = zip(quadrature.effects, sds, node, strict=True)
            shifts = {name: sd * z for effect, sd, z in by_effect for name in effect.shifted}
            return function(Cells(self._structure, self._weights, self._inputs, shifts))

        return jax.vmap(at_node)(jnp.asarray(quadrature.grid[0]))

    @cached_property
    def every(self) -> Array:
        """[cell]: per unit time."""
        every_cell = np.arange(self._weights.shape[1])
        return self._linked(every_cell, Predictors(self._structure.links, differ_by_row=True))

    @cached_property
    def real(self) -> dict[str, Array]:
        """Each parameter as the chain takes it."""
        real = {}
        for name, parameter in self._parameters.items():
            values = self._of_whole_parameter(self._cells_of[name])
            values = self._over_intervals(parameter, np.arange(parameter.cells.size), values)
            real[name] = values.reshape(*parameter.cells.shape, *values.shape[1:])
        return real

    def _of_whole_parameter(self, cells: np.ndarray) -> Array:
        """A tally with covariates links each parameter apart. Slicing `every` would slow it by half."""
        links = self._structure.links
        if self._inputs.is_tallied and self._inputs.features is not None and MLOGIT not in links:
            return self._linked(cells, Predictors(links, differ_by_row=True))
        return take(self.every, cells)

    def some(self, name: str, positions: np.ndarray) -> Array:
        """Like `real`, but only the cells at some flat positions, and with no work on any others."""
        cells = self._cells_of[name][positions]
        if self._structure.predictors is None:
            values = take(self.every, cells)
        elif MLOGIT in self._predictors[name].links:
            members, in_sets = self._in_sets
            values = take(in_sets, np.searchsorted(members, cells))
        else:
            values = self._linked(cells, self._predictors[name])
        return self._over_intervals(self._parameters[name], positions, values)

    @cached_property
    def _predictors(self) -> dict[str, Predictors]:
        return dict(zip(self._parameters, self._structure.predictors or (), strict=True))

    @cached_property
    def _in_sets(self) -> tuple[np.ndarray, Array]:
        """The cells that may be in a multinomial logit, and their values. Each needs the rest of its set."""
        own = {
            name: predictors for name, predictors in self._predictors.items() if MLOGIT in predictors.links
        }
        members = np.concatenate([*(self._cells_of[name] for name in own), self._extra_members])
        links = tuple(sorted({link for predictors in own.values() for link in predictors.links}))
        differ_by_row = any(predictors.differ_by_row for predictors in own.values())
        return members, self._linked(members, Predictors(links, differ_by_row))

    def _linked(self, cells: np.ndarray, predictors: Predictors) -> Array:
        inputs = self._inputs
        eta = take(self._weights[0], cells)[..., None]
        for layer in range(1, len(self._weights)) if predictors.differ_by_row else ():
            eta = eta + take(self._weights[layer], cells)[..., None] * self._feature(layer, cells)
        for name, shift in self._shifts.items():
            eta = eta + np.isin(cells, self._cells_of[name])[:, None, None] * shift
        arithmetic = Arithmetic(jnp, jax.nn.sigmoid, partial(self._set_totals, cells))
        if predictors.is_uniform:
            return inverse_of(predictors.links[0], eta, arithmetic)
        linking = Linking(*(take(part, cells)[..., None] for part in inputs.linking))
        return inverse_link(eta, linking, predictors.links, arithmetic)

    def _set_totals(self, cells: np.ndarray, odds: Array, linking: Linking) -> Array:
        """Of the odds of `cells`, which hold whole sets."""
        place_among_these = np.full(self._weights.shape[1] + 1, NO_CELL)  # the last is that of NO_CELL
        place_among_these[cells] = np.arange(len(cells))
        if self._structure.has_own_sets:
            sets = place_among_these[own_sets(self._structure.form.parameters)]
            return totals_of_known_sets(jnp.where(linking.code == MLOGIT, odds, 0.0), sets)
        return totals_of_any_sets(odds * linking.counted, jnp.asarray(place_among_these)[linking.leader])

    def _feature(self, layer: int, cells: np.ndarray) -> Array | np.ndarray:
        features, layer_feature = self._inputs.features, self._inputs.layer_feature
        assert features is not None
        if layer_feature is None:
            return features[layer - 1]
        return features[take(layer_feature[layer - 1], cells), jnp.arange(features.shape[1])]

    def _over_intervals(self, parameter: Parameter, positions: np.ndarray, values: Array) -> Array:
        if not parameter.interval:
            return values
        intervals = parameter.cells.places["interval"][positions]
        gaps = np.array(self._structure.form.study.gaps)[intervals, None, None]
        return power(values, gaps) if parameter.interval == "power" else 1 - power(1 - values, gaps)
