"""Arithmetic on variables, held as a small tree and evaluated without running any code.

A tree is `("number", 2.0)`, `("text", "M")`, `("variable", "mass")` or `(function, argument, ...)`.

Times and ages are known only within a tolerance, which is carried through the arithmetic so that comparisons
and `floor` can allow for it. A number that has one is `("number", value, tolerance)`. A missing value is NaN,
or None among text, and so is everything computed from it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.clock import merge_close
from mrlik.errors import MrlikError, check_choice, listing, unknown
from mrlik.text import show

Tree = tuple[Any, ...]
Values = np.ndarray | float | str
"""A variable or a result: one value, or an array of them."""
ONE: Tree = ("number", 1.0)
FIRST_KNOWN = "first_known"
"""A function that no formula can name: the first of its arguments that is not missing."""
LEVELS = "levels"
"""Nor this: a variable's name, then in turn a condition and a level. It gives the first level met."""
NO_LEVEL = ""
SPLINE = "spline"
"""Nor this: a number, then `("curve", function)`. The function is one column of a smooth."""
_LEAVES = ("number", "text", "variable", "curve")


def _is_text(value: object) -> bool:
    return np.asarray(value).dtype.kind in "USO"


def _as_text(value: Values) -> np.ndarray:
    """A level matches the number that it spells."""
    if _is_text(value):
        return np.asarray(value, object)
    levels, level = np.unique(value, return_inverse=True)
    return np.array([show(one) for one in levels], object)[level.ravel()].reshape(np.shape(value))


def _equal(left: Values, right: Values) -> np.ndarray:
    if _is_text(left) or _is_text(right):
        return np.equal(_as_text(left), _as_text(right))
    return np.equal(left, right)


# The names that MARK has for its design-matrix functions are used for the operators too.
# Each has its number of arguments, then its NumPy function.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "I": (1, np.positive),
    "log": (1, np.log),
    "log10": (1, np.log10),
    "exp": (1, np.exp),
    "sqrt": (1, np.sqrt),
    "abs": (1, np.abs),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "floor": (1, np.floor),
    "not": (1, np.logical_not),
    "add": (2, np.add),
    "subtract": (2, np.subtract),
    "product": (2, np.multiply),
    "divide": (2, np.divide),
    "power": (2, np.power),
    "modulo": (2, np.mod),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "eq": (2, _equal),
    "ne": (2, lambda left, right: np.logical_not(_equal(left, right))),
    "gt": (2, np.greater),
    "ge": (2, np.greater_equal),
    "lt": (2, np.less),
    "le": (2, np.less_equal),
    "and": (2, np.logical_and),
    "or": (2, np.logical_or),
}
COMPARISONS = ("eq", "ne", "gt", "ge", "lt", "le")
CONDITIONS = (*COMPARISONS, "not", "and", "or")
_STEPS = (*COMPARISONS, "floor", "modulo")
"""The functions that jump, so that the last digit of a time could decide their result."""
FORMULA_FUNCTIONS = ("C", "scale", "center")
"""These depend on the data as a whole, and are replaced before a tree is evaluated."""


def variables(tree: Tree) -> list[str]:
    if tree[0] in _LEAVES:
        return [tree[1]] if tree[0] == "variable" else []
    return list(dict.fromkeys(name for argument in tree[1:] for name in variables(argument)))


def nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    for argument in () if tree[0] in _LEAVES else tree[1:]:
        yield from nodes(argument)


def levels_of(tree: Tree) -> tuple[str, ...]:
    """Those of a `LEVELS`, in their order."""
    return tuple(level for _, level in tree[3::2]) if tree[0] == LEVELS else ()


def check_levels(tree: Tree, levels: Mapping[str, Sequence[object]]) -> None:
    """Refuse a comparison of a factor with a value that it never has, which is surely a slip."""
    for node in nodes(tree):
        if node[0] not in ("eq", "ne"):
            continue
        _, left, right = node
        for factor, value in ((left, right), (right, left)):
            if factor[0] == LEVELS and value[0] in ("text", "number"):
                check_choice(f"level of {factor[1][1]}", show(value[1]), levels_of(factor))
            if factor[0] == "variable" and factor[1] in levels and value[0] in ("text", "number"):
                known = [show(level) for level in levels[factor[1]]]
                if (value[0] == "text" or _is_text(levels[factor[1]])) and show(value[1]) not in known:
                    raise MrlikError(unknown("value", show(value[1]), known))


def evaluate(
    tree: Tree, values: Mapping[str, Values], tolerances: Mapping[str, float] | None = None
) -> np.ndarray:
    """The tree's value. Results that differ by no more than the `tolerances` explain are made equal."""
    result, tolerance = _evaluate(tree, values, tolerances or {})
    # The levels of a variable are already merged, and those of a continuous covariate must not be.
    if tolerances and tree[0] not in _LEAVES and np.any(tolerance):
        return merge_close(result, tolerance)
    return np.asarray(result)


def _evaluate(tree: Tree, values: Mapping[str, Values], tolerances: Mapping[str, float]) -> tuple[Any, Any]:
    """The value, and how far it could be out."""
    function = tree[0]
    if function == "variable":
        return values[tree[1]], tolerances.get(tree[1], 0.0)
    if function in _LEAVES:
        return tree[1], tree[2] if len(tree) > 2 else 0.0
    if function in FORMULA_FUNCTIONS:
        raise MrlikError(f"{function}() cannot be used here.")
    arguments, errors = zip(*(_evaluate(argument, values, tolerances) for argument in tree[1:]), strict=True)
    if function == FIRST_KNOWN:
        return reduce(lambda first, other: np.where(pd.isna(first), other, first), arguments), 0.0
    if function == LEVELS:
        return _first_level_met(arguments[0], arguments[1::2], arguments[2::2]), 0.0
    if function == SPLINE:
        return arguments[1](arguments[0]), 0.0
    has_text = any(map(_is_text, arguments))
    if has_text and function not in ("eq", "ne"):
        names = listing(variables(tree)) or "text"
        raise MrlikError(f"arithmetic needs numbers, and {names} includes a category. Compare it with ==.")
    with np.errstate(all="ignore"):
        if has_text or not any(map(np.any, errors)):
            result, tolerance = FUNCTIONS[function][1](*arguments), 0.0
        else:
            result, tolerance = _within_tolerance(function, arguments, errors)
    return np.where(reduce(np.logical_or, map(pd.isna, arguments)), np.nan, result), tolerance


def _first_level_met(name: str, conditions: Sequence[Any], levels: Sequence[str]) -> np.ndarray:
    """`NO_LEVEL` where none is, or where a condition before it is not known."""
    met = np.array(NO_LEVEL)
    for condition, level in zip(reversed(conditions), reversed(levels), strict=True):
        if _is_text(condition) or not (np.isin(condition, (0, 1)) | np.isnan(condition)).all():
            raise MrlikError(f'the level "{level}" of {name} needs a condition, such as "Age < 1".')
        met = np.where(condition == 1, level, np.where(condition == 0, met, NO_LEVEL))
    return met


def _within_tolerance(function: str, arguments: Sequence[Any], errors: Sequence[Any]) -> tuple[Any, Any]:
    """A function of uncertain numbers. One that jumps takes a near miss as a hit."""
    apply, error = FUNCTIONS[function][1], sum(errors)
    if function in COMPARISONS:
        left, right = arguments
        return apply(np.where(np.abs(left - right) <= error, right, left), right), 0.0
    if function == "floor":
        return apply(arguments[0] + error), 0.0
    if function == "modulo":
        rest = apply(*arguments)
        return np.where((np.abs(rest) <= error) | (np.abs(arguments[1] - rest) <= error), 0.0, rest), error
    if function in ("not", "and", "or"):
        return apply(*(np.abs(value) > own for value, own in zip(arguments, errors, strict=True))), 0.0
    result, tolerance = apply(*arguments), 0.0
    for position, own in enumerate(errors):
        before, after = arguments[:position], arguments[position + 1 :]
        above, below = (apply(*before, arguments[position] + step, *after) for step in (own, -own))
        change = np.fmax(np.abs(above - result), np.abs(below - result))
        tolerance = tolerance + np.nan_to_num(change, posinf=0)
    return result, tolerance


def transform(tree: Tree, change: Callable[[Tree], Tree]) -> Tree:
    """Apply `change` to every node, leaves first."""
    if tree[0] not in _LEAVES:
        tree = (tree[0], *(transform(argument, change) for argument in tree[1:]))
    return change(tree)


def substitute(tree: Tree, replacements: Mapping[str, Tree]) -> Tree:
    """Replace variables, and work out whatever becomes constant."""

    def change(node: Tree) -> Tree:
        if node[0] in _LEAVES:
            return replacements.get(node[1], node) if node[0] == "variable" else node
        return node if variables(node) else constant(*_evaluate(node, {}, {}))

    result = transform(tree, change)
    if any(node[0] in _STEPS for node in nodes(result)):
        return result
    # Nothing here jumps, so the tolerances are dropped, and trees that differed only in those become equal.
    return transform(result, lambda node: node[:2] if node[0] == "number" else node)


def constant(value: object, tolerance: float = 0.0) -> Tree:
    if _is_text(value):
        return ("text", str(value))
    number = float(np.asarray(value))
    return ("number", number, float(tolerance)) if tolerance else ("number", number)


def product(trees: list[Tree]) -> Tree:
    factors = [tree for tree in trees if tree != ONE]
    return reduce(lambda left, right: ("product", left, right), factors) if factors else ONE


def render(tree: Tree) -> str:
    """The tree in the notation of MARK's design matrices."""
    if tree[0] == SPLINE:
        return f"{tree[2][1]}({render(tree[1])})"
    if tree[0] in _LEAVES:
        return show(tree[1]) if tree[0] != "number" else repr(tree[1]).removesuffix(".0")
    return f"{tree[0]}({','.join(map(render, tree[1:]))})"
