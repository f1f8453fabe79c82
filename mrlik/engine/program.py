"""A family's `chain` as the list of operations that JAX traces, from which the engine reads its structure.

No family says which entries of its chain are 0, or which cells each is made of. Most of what a chain does is
to move numbers about: it stacks, pads and indexes them. Running those operations on numbers that name the
values shows where each entry comes from (`sources`), and running the arithmetic at random shows which entries
are always 0 or always equal (`engine.trials`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mrlik.arrays import Array, jax
from mrlik.chains.chain import FullChain, Real

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn

_MOVES = frozenset(
    [
        "broadcast_in_dim",
        "concatenate",
        "convert_element_type",
        "copy",
        "copy_p",
        "dynamic_slice",
        "dynamic_update_slice",
        "gather",
        "pad",
        "reshape",
        "rev",
        "scatter",
        "select_n",
        "slice",
        "split",
        "squeeze",
        "stack",
        "tile",
        "transpose",
        "unstack",
    ]
)
"""Each value that these give is one that they were given, provided that their indices are constants."""
_RATIONAL = frozenset(
    ["add", "add_any", "cumsum", "div", "dot_general", "mul", "neg", "reduce_sum", "scatter-add", "sub"]
)
"""A function made of these that is 0 at a random point is 0 everywhere, but for rounding."""
_CALLS = ("jit", "pjit")


@dataclass(frozen=True, eq=False)
class Operation:
    name: str
    apply: Callable[..., Sequence[Array]]
    operands: tuple[int, ...]
    """Positions in `Program.variables`."""
    results: tuple[int, ...]
    only_moves: bool
    settings: Mapping[str, Any]
    """JAX's own, such as the axes over which a product is summed."""


class Variable(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    varies: bool
    """Whether it depends on the real parameters."""

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


class Sources(NamedTuple):
    """By position in `Program.variables`. A value's name is its place among those of all the variables."""

    names: dict[int, Any]
    """For what was only moved: the names of its values."""
    constants: dict[int, Any]


class Program:
    """`chain` as straight-line code, for real parameters of the given shapes."""

    def __init__(
        self, chain: Callable[[Real], FullChain[Array]], shapes: Mapping[str, tuple[int, ...]]
    ) -> None:
        self.variables: list[Variable] = []
        self.operations: list[Operation] = []
        self._literals: dict[int, Any] = {}
        examples = [jax.ShapeDtypeStruct(shape, float) for shape in shapes.values()]
        traced, parts = jax.make_jaxpr(
            lambda *real: chain(dict(zip(shapes, real, strict=True))), return_shape=True
        )(*examples)
        self.parameters = {
            name: self._new(own, varies=True) for name, own in zip(shapes, examples, strict=True)
        }
        results = self._add(traced, list(self.parameters.values()))
        self.chain: FullChain[Any] = jax.tree.unflatten(jax.tree.structure(parts), results)
        """The variable that holds each part."""
        self.first_names = np.cumsum([0, *(variable.size for variable in self.variables)])

    def _new(self, form: Any, varies: bool) -> int:
        self.variables.append(Variable(tuple(form.shape), form.dtype, varies))
        return len(self.variables) - 1

    def _add(self, traced: ClosedJaxpr, arguments: Sequence[int]) -> list[int]:
        """Append the operations of a function, with those of the functions that it calls."""
        from jax.extend.core import Literal

        def literal(form: Any, value: object) -> int:
            self._literals[variable := self._new(form, varies=False)] = value
            return variable

        def find(atom: Any) -> int:
            return literal(atom.aval, atom.val) if isinstance(atom, Literal) else known[atom]

        jaxpr = traced.jaxpr
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        known |= {
            own: literal(own.aval, value) for own, value in zip(jaxpr.constvars, traced.consts, strict=True)
        }
        for equation in jaxpr.eqns:
            operands = [find(atom) for atom in equation.invars]
            if equation.primitive.name in _CALLS:
                results = self._add(equation.params["jaxpr"], operands)
            else:
                varies = any(self.variables[operand].varies for operand in operands)
                results = [self._new(result.aval, varies) for result in equation.outvars]
                only_moves = self._only_moves(equation, operands, results)
                name, apply = equation.primitive.name, partial(_evaluate, traced, equation)
                self.operations.append(
                    Operation(name, apply, tuple(operands), tuple(results), only_moves, equation.params)
                )
            known |= dict(zip(equation.outvars, results, strict=True))
        return [find(atom) for atom in jaxpr.outvars]

    def _only_moves(self, equation: JaxprEqn, operands: Sequence[int], results: Sequence[int]) -> bool:
        fill = equation.params.get("fill_value")  # a gather can make up a value for an index out of range
        moves_floats = all(self._is_float(result) for result in results) and self._has_fixed_indices(operands)
        return equation.primitive.name in _MOVES and moves_floats and (fill is None or bool(np.isnan(fill)))

    def _is_float(self, variable: int) -> bool:
        return bool(self.variables[variable].dtype == np.float64)

    def _has_fixed_indices(self, operands: Sequence[int]) -> bool:
        return all(self._is_float(operand) or not self.variables[operand].varies for operand in operands)

    def varying(self) -> Iterator[Operation]:
        return (
            one for one in self.operations if any(self.variables[result].varies for result in one.results)
        )

    def constants(self) -> dict[int, Any]:
        values = dict(self._literals)
        for operation in self.operations:
            if all(operand in values for operand in operation.operands):
                results = operation.apply(*(values[operand] for operand in operation.operands))
                values |= dict(zip(operation.results, results, strict=True))
        return values

    def is_rational(self, operation: Operation) -> bool:
        """Not so a comparison or a maximum, which may give 0 at one point and not at another."""
        gives_floats = all(self._is_float(result) for result in operation.results)
        return operation.name in _RATIONAL and gives_floats and self._has_fixed_indices(operation.operands)

    @property
    def depth(self) -> int:
        """The most operations, other than moves, that lie between a parameter and an entry."""
        depths: dict[int, int] = {}
        for operation in self.varying():
            deepest = max(depths.get(operand, 0) for operand in operation.operands)
            depths |= dict.fromkeys(operation.results, deepest + (not operation.only_moves))
        return max(depths.values(), default=0)

    def own_names(self, variable: int) -> np.ndarray:
        shape = self.variables[variable].shape
        return np.arange(*self.first_names[variable : variable + 2]).reshape(shape)

    def sources(self) -> Sources:
        """Where the chain's entries, and the operands of its arithmetic, come from."""
        constants, names = self.constants(), dict[int, Any]()
        read = set(jax.tree.leaves(self.chain))
        moved: set[int] = set()

        def argument(operand: int) -> Any:
            if not self._is_float(operand):
                return constants[operand]
            moved.add(operand)
            return names[operand] if operand in names else self.own_names(operand).astype(float)

        for operation in self.varying():
            if operation.only_moves:
                results = operation.apply(*map(argument, operation.operands))
                names |= dict(zip(operation.results, results, strict=True))
            else:
                read.update(operation.operands)
        return Sources(
            {variable: names[variable] for variable in read & names.keys()},
            {variable: constants[variable] for variable in (read | moved) & constants.keys()},
        )


def _evaluate(traced: ClosedJaxpr, equation: JaxprEqn, *operands: Any) -> Sequence[Array]:
    """One equation of a traced function, as a function by itself."""
    from jax.extend.core import ClosedJaxpr, Var, jaxpr_as_fun

    arguments: list[Any] = [Var(atom.aval) for atom in equation.invars]
    alone = traced.jaxpr.replace(
        constvars=[], invars=arguments, outvars=equation.outvars, eqns=[equation.replace(invars=arguments)]
    )
    return jaxpr_as_fun(ClosedJaxpr(alone, []))(*operands)
