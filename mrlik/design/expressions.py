"""Arithmetic on variables, parsed into a small tree and evaluated without running any code.

A tree is `("number", 2.0)`, `("text", "M")`, `("variable", "mass")` or `(function, argument, ...)`.

Times and ages are known only within a tolerance, which is carried through the arithmetic so that comparisons
and `floor` can allow for it. A number that has one is `("number", value, tolerance)`. A missing value is NaN,
or None among text, and so is everything computed from it.
"""

import ast
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.clock import merge_close
from mrlik.errors import MrlikError, listing, unknown
from mrlik.limits import check_limit
from mrlik.text import show

Tree = tuple[Any, ...]
ONE: Tree = ("number", 1.0)
FIRST_KNOWN = "first_known"
"""A function that no formula can name: the first of its arguments that is not missing."""
_LEAVES = ("number", "text", "variable")


def _is_text(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "USO"


def _as_text(value: Any) -> np.ndarray:
    """A level matches the number that it spells."""
    if _is_text(value):
        return np.asarray(value, object)
    levels, level = np.unique(value, return_inverse=True)
    return np.array([show(one) for one in levels], object)[level.ravel()].reshape(np.shape(value))


def _equal(left: Any, right: Any) -> Any:
    if _is_text(left) or _is_text(right):
        return np.equal(_as_text(left), _as_text(right))
    return np.equal(left, right)


# The names that MARK has for its design-matrix functions are used for the operators too.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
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
_COMPARISONS = ("eq", "ne", "gt", "ge", "lt", "le")
_STEPS = (*_COMPARISONS, "floor", "modulo")
"""The functions that jump, so that the last digit of a time could decide their result."""
_FORMULA_FUNCTIONS = ("C", "scale", "center")
_SPELLINGS = {"factor": "C", "pmin": "min", "pmax": "max"}
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "product",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "modulo",
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.And: "and",
    ast.Or: "or",
}
_R_OPERATORS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "}
_REWRITTEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\^|&&?|\|\|?|!(?!=)""")


def check_size(text: str) -> None:
    check_limit("characters in a formula", len(text), "the text")
    depth = np.cumsum([0, *((letter in "([{") - (letter in ")]}") for letter in text)])
    check_limit("levels of nesting in a formula", int(depth.max()), "the text")


def with_python_operators(text: str) -> str:
    """Respell R's operators. Python would take ^ & | for bit operations, and bind them differently."""
    return _REWRITTEN.sub(lambda match: _R_OPERATORS.get(match[0], match[0]), text)


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    check_size(text)
    quoted: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        quoted[name := f"quoted_name_{len(quoted)}"] = match[0][1:-1]
        return name

    try:
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(_REWRITTEN.sub(rewrite, with_python_operators(text)).strip(), mode="eval").body
        return _Reader(quoted).tree(node, depth=0)
    except MrlikError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        hint = " Compare with ==." if re.search(r"[^=<>!]=[^=]", text) else ""
        raise MrlikError(f'cannot read "{text}" as arithmetic or a comparison.{hint}') from None


class _Reader:
    DEEPEST = 150

    def __init__(self, quoted: Mapping[str, str]) -> None:
        self.quoted = quoted

    def tree(self, node: ast.expr, depth: int) -> Tree:
        if depth > self.DEEPEST:
            raise MrlikError(f"an expression may chain at most {self.DEEPEST} operations.")

        def inner(child: ast.expr) -> Tree:
            return self.tree(child, depth + 1)

        match node:
            case ast.Constant(value=str(text)):
                return ("text", text)
            case ast.Constant(value=int(number) | float(number)):
                return ("number", float(number))
            case ast.Name(id=name):
                return ("variable", self.quoted.get(name, name))
            case ast.Attribute(value=ast.Name() | ast.Attribute() as head, attr=tail):
                return ("variable", f"{inner(head)[1]}.{tail}")
            case ast.UnaryOp(op=ast.USub()):
                return ("product", ("number", -1.0), inner(node.operand))
            case ast.UnaryOp(op=ast.UAdd() | ast.Not()):
                return ("not" if isinstance(node.op, ast.Not) else "I", inner(node.operand))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return (_OPERATORS[type(node.op)], inner(node.left), inner(node.right))
            case ast.BoolOp():
                return _joined(_OPERATORS[type(node.op)], [inner(value) for value in node.values])
            case ast.Compare(
                ops=[ast.In() | ast.NotIn() as op], comparators=[ast.List(items) | ast.Tuple(items)]
            ):
                found = _joined("or", [("eq", inner(node.left), inner(item)) for item in items])
                return found if isinstance(op, ast.In) else ("not", found)
            case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
                sides = [inner(side) for side in (node.left, *node.comparators)]
                return _joined(
                    "and", [(_OPERATORS[type(op)], *sides[i : i + 2]) for i, op in enumerate(node.ops)]
                )
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return _call(_SPELLINGS.get(name, name), [inner(argument) for argument in node.args])
        raise MrlikError(
            f'"{ast.unparse(node)[:60]}" is not allowed. Use variables, numbers, arithmetic, comparisons '
            "and the functions I, C, log, exp, sqrt, min, max, scale and the like."
        )


def _joined(function: str, parts: list[Tree]) -> Tree:
    """A balanced tree, so that a long list stays shallow."""
    if not parts:
        raise MrlikError("the list of values is empty.")
    half = len(parts) // 2
    return (function, _joined(function, parts[:half]), _joined(function, parts[half:])) if half else parts[0]


def _call(name: str, arguments: list[Tree]) -> Tree:
    if name not in _FUNCTIONS and name not in _FORMULA_FUNCTIONS:
        raise MrlikError(unknown("function", name, [*_FORMULA_FUNCTIONS, *_FUNCTIONS]))
    wanted = _FUNCTIONS[name][0] if name in _FUNCTIONS else 1
    if len(arguments) != wanted:
        raise MrlikError(f"{name}() takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}.")
    return arguments[0] if name == "I" else (name, *arguments)


def variables(tree: Tree) -> list[str]:
    if tree[0] in _LEAVES:
        return [tree[1]] if tree[0] == "variable" else []
    return list(dict.fromkeys(name for argument in tree[1:] for name in variables(argument)))


def nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    for argument in () if tree[0] in _LEAVES else tree[1:]:
        yield from nodes(argument)


def check_levels(tree: Tree, levels: Mapping[str, Sequence[object]]) -> None:
    """Refuse a comparison of a factor with a value that it never has, which is surely a slip."""
    for node in (node for node in nodes(tree) if node[0] in ("eq", "ne")):
        for factor, value in (node[1:], node[:0:-1]):
            if factor[0] == "variable" and factor[1] in levels and value[0] in ("text", "number"):
                known = [show(level) for level in levels[factor[1]]]
                if (value[0] == "text" or _is_text(levels[factor[1]])) and show(value[1]) not in known:
                    raise MrlikError(unknown("value", show(value[1]), known))


def evaluate(tree: Tree, values: Mapping[str, Any], tolerances: Mapping[str, float] | None = None) -> Any:
    """The tree's value. Results that differ by no more than the `tolerances` explain are made equal."""
    result, tolerance = _evaluate(tree, values, tolerances or {})
    # The levels of a variable are already merged, and those of a continuous covariate must not be.
    if tolerances and tree[0] not in _LEAVES and np.any(tolerance):
        return merge_close(result, tolerance)
    return result


def _evaluate(tree: Tree, values: Mapping[str, Any], tolerances: Mapping[str, float]) -> tuple[Any, Any]:
    """The value, and how far it could be out."""
    function = tree[0]
    if function == "variable":
        return values[tree[1]], tolerances.get(tree[1], 0.0)
    if function in _LEAVES:
        return tree[1], tree[2] if len(tree) > 2 else 0.0
    if function in _FORMULA_FUNCTIONS:
        raise MrlikError(f"{function}() cannot be used here.")
    arguments, errors = zip(*(_evaluate(argument, values, tolerances) for argument in tree[1:]), strict=True)
    if function == FIRST_KNOWN:
        return reduce(lambda first, other: np.where(pd.isna(first), other, first), arguments), 0.0
    has_text = any(map(_is_text, arguments))
    if has_text and function not in ("eq", "ne"):
        names = listing(variables(tree)) or "text"
        raise MrlikError(f"arithmetic needs numbers, and {names} includes a category. Compare it with ==.")
    with np.errstate(all="ignore"):
        if has_text or not any(map(np.any, errors)):
            result, tolerance = _FUNCTIONS[function][1](*arguments), 0.0
        else:
            result, tolerance = _within_tolerance(function, arguments, errors)
    return np.where(reduce(np.logical_or, map(pd.isna, arguments)), np.nan, result), tolerance


def _within_tolerance(function: str, arguments: Sequence[Any], errors: Sequence[Any]) -> tuple[Any, Any]:
    """A function of uncertain numbers. One that jumps takes a near miss as a hit."""
    apply, error = _FUNCTIONS[function][1], sum(errors)
    if function in _COMPARISONS:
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
    return transform(result, lambda node: node[:2] if node[0] == "number" else node)


def constant(value: Any, tolerance: float = 0.0) -> Tree:
    if _is_text(value):
        return ("text", str(value))
    return ("number", float(value), float(tolerance)) if tolerance else ("number", float(value))


def product(trees: list[Tree]) -> Tree:
    factors = [tree for tree in trees if tree != ONE]
    return reduce(lambda left, right: ("product", left, right), factors) if factors else ONE


def render(tree: Tree) -> str:
    """The tree in the notation of MARK's design matrices."""
    if tree[0] in _LEAVES:
        return show(tree[1]) if tree[0] != "number" else repr(tree[1]).removesuffix(".0")
    return f"{tree[0]}({','.join(map(render, tree[1:]))})"
