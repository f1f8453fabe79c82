"""Single entries of a chain, computed from the cells that they are made of, and from no others.

Building a whole chain for every animal is mostly moving zeros about. This follows the `Program` backwards
from the entries that are asked for. Moves cost nothing, sums and products are taken only of the values
needed, and what does not vary between animals is computed once. Arrays are [value, tile, row], or have length
1 on an axis along which they do not vary. They are NumPy's for as long as they are constant.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import FullChain
from mrlik.engine.program import Operation, Program, Sources
from mrlik.engine.selection import take

Values: TypeAlias = Array | np.ndarray
_ARITHMETIC = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}
_MOST_TERMS = 32
"""In an entry of a matrix product. Each is traced by itself, so a longer sum is left whole."""


class Entries:
    """`cells` gives some of a parameter's cells, by their flat positions."""

    def __init__(self, program: Program, sources: Sources, cells: Callable[[str, np.ndarray], Array]) -> None:
        self._program, self._sources, self._cells = program, sources, cells
        self._parameter_of = {variable: name for name, variable in program.parameters.items()}
        self._made_by = {result: one for one in program.operations for result in one.results}
        self._known: dict[bytes, Values] = {}
        self._computed_whole: dict[int, Array] = {}
        self.names: FullChain[np.ndarray] = jax.tree.map(self._names_in, program.chain)

    def read(self, names: np.ndarray) -> Values | float:
        """The named values, or a plain number if they are all that constant."""
        values = self._values(names)
        if isinstance(values, np.ndarray) and (values == values[0]).all():
            return float(values[0, 0, 0])
        return values

    def _names_in(self, variable: int) -> np.ndarray:
        moved = self._sources.names.get(variable)
        return self._program.own_names(variable) if moved is None else moved

    def _values(self, names: np.ndarray) -> Values:
        key = names.tobytes()
        if key not in self._known:
            self._known[key] = self._from_their_variables(names)
        return self._known[key]

    def _from_their_variables(self, names: np.ndarray) -> Values:
        if np.isnan(names).any():  # the chain indexed out of range
            return np.full((len(names), 1, 1), np.nan)
        first_names = self._program.first_names
        variable = np.searchsorted(first_names, names, side="right") - 1
        positions = (names - first_names[variable]).astype(int)
        distinct = list(dict.fromkeys(variable.tolist()))
        parts = [self._some_of(own, positions[variable == own]) for own in distinct]
        if len(parts) == 1:
            return parts[0]
        xp: Any = np if all(isinstance(part, np.ndarray) for part in parts) else jnp
        animals = np.broadcast_shapes(*(part.shape[1:] for part in parts))
        joined = xp.concatenate([xp.broadcast_to(part, (len(part), *animals)) for part in parts])
        order = np.concatenate([np.flatnonzero(variable == own) for own in distinct])
        return take(joined, np.argsort(order))

    def _some_of(self, variable: int, positions: np.ndarray) -> Values:
        """The values at some flat positions of a variable that was not merely moved."""
        if variable in self._sources.constants:
            return self._sources.constants[variable].ravel()[positions, None, None]
        if variable in self._parameter_of:
            return self._cells(self._parameter_of[variable], positions)
        operation, form = self._made_by[variable], self._program.variables[variable]
        if self._is_small_matrix_product(operation):
            return self._some_of_product(operation, positions)
        if operation.name not in _ARITHMETIC or form.dtype != np.float64:
            return take(self._whole_result(variable), positions)
        left, right = (
            self._values(np.broadcast_to(self._names_in(operand), form.shape).ravel()[positions])
            for operand in operation.operands
        )
        return _arithmetic(operation.name, left, right)

    def _is_small_matrix_product(self, operation: Operation) -> bool:
        forms = [self._program.variables[own] for own in (*operation.operands, *operation.results)]
        if operation.name != "dot_general" or any(form.dtype != np.float64 for form in forms):
            return False
        (summed, _), _ = operation.settings["dimension_numbers"]
        return 0 < math.prod(forms[0].shape[axis] for axis in summed) <= _MOST_TERMS

    def _some_of_product(self, operation: Operation, positions: np.ndarray) -> Values:
        """Term by term, so that the zeros of both matrices cost nothing."""
        summed, batched = operation.settings["dimension_numbers"]
        left, right = map(_as_matrices, map(self._names_in, operation.operands), batched, summed)
        batch, row, column = np.unravel_index(positions, (*left.shape[:2], right.shape[1]))
        terms = (
            _arithmetic("mul", self._values(one), self._values(other))
            for one, other in zip(left[batch, row].T, right[batch, column].T, strict=True)
        )
        return reduce(partial(_arithmetic, "add"), terms)

    def _whole_result(self, variable: int) -> Array:
        """Of an operation that cannot be taken apart, such as a cumulative sum."""
        if variable not in self._computed_whole:
            operation = self._made_by[variable]
            self._computed_whole |= dict(
                zip(operation.results, self._for_each_animal(operation), strict=True)
            )
        return self._computed_whole[variable]

    def _for_each_animal(self, operation: Operation) -> list[Array]:
        constants, forms = self._sources.constants, self._program.variables
        varying = {
            operand: self._values(self._names_in(operand).ravel())
            for operand in operation.operands
            if operand not in constants
        }
        animals = np.broadcast_shapes(*(values.shape[1:] for values in varying.values()))

        def of_one(own: dict[int, Array]) -> list[Array]:
            operands = [
                own[operand].reshape(forms[operand].shape) if operand in own else constants[operand]
                for operand in operation.operands
            ]
            return [result.ravel() for result in operation.apply(*operands)]

        alike = {operand: jnp.broadcast_to(own, (len(own), *animals)) for operand, own in varying.items()}
        return jax.vmap(jax.vmap(of_one, -1, -1), -1, -1)(alike)


def _as_matrices(names: np.ndarray, batched: Sequence[int], summed: Sequence[int]) -> np.ndarray:
    """An operand of a matrix product, as [batch, the axes that it alone has, term]."""
    own = [axis for axis in range(names.ndim) if axis not in (*batched, *summed)]
    sizes = [math.prod(names.shape[axis] for axis in axes) for axes in (batched, own, summed)]
    return names.transpose(*batched, *own, *summed).reshape(sizes)


def _arithmetic(name: str, left: Values, right: Values) -> Values:
    """With nothing computed for a product with 0 or 1, or a sum with 0."""

    def is_all(values: Values, number: float) -> bool:
        return isinstance(values, np.ndarray) and bool((values == number).all())

    if name == "mul" and (is_all(left, 0) or is_all(right, 1)):
        return left
    if name == "mul" and (is_all(right, 0) or is_all(left, 1)):
        return right
    if name in ("add", "sub") and is_all(right, 0):
        return left
    if name == "add" and is_all(left, 0):
        return right
    with np.errstate(all="ignore"):
        return _ARITHMETIC[name](left, right)
