"""Reading arithmetic into an `expressions.Tree`.

Python's own parser reads the text, and only the kinds of node listed here are accepted. Nothing is ever run.
"""

import ast
import re
import warnings
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from mrlik.data.expressions import FORMULA_FUNCTIONS, FUNCTIONS, Tree
from mrlik.errors import MrlikError, unknown
from mrlik.limits import check_limit

_DEEPEST = 150
"""Operations in a chain. Deeper trees would overflow Python's stack as they are walked."""
_SPELLINGS = {"factor": "C", "pmin": "min", "pmax": "max"}
_FROM_R = {
    **dict.fromkeys(["as.factor", "as.character", "ordered"], "write C(x) to make a factor of a number"),
    **dict.fromkeys(["as.numeric", "as.integer"], "write Time, Age or Cohort for those factors as numbers"),
    **dict.fromkeys(["ifelse", "cut", "relevel"], "define a named variable, with a condition for each level"),
    "poly": "write x + I(x^2)",
    "c": "write a list as in I(time in [2, 3])",
    "is.na": "leave such rows out on reading, with where = \"x != ''\"",
}
"""What to write for some of R's functions."""
_CALL_OF_R = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, _FROM_R))})\s*\(")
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
_QUOTED_OR_OPERATOR = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\^|&&?|\|\|?|!(?!=)""")
"""Quoted text is matched too, so that an operator inside it is passed over."""


def check_size(text: str) -> None:
    check_limit("characters in a formula", len(text), "the text")
    depth = np.cumsum([0, *((letter in "([{") - (letter in ")]}") for letter in text)])
    check_limit("levels of nesting in a formula", int(depth.max()), "the text")


def check_habits_of_r(text: str) -> None:
    unquoted = _QUOTED_OR_OPERATOR.sub(" ", text)
    if call := _CALL_OF_R.search(unquoted):
        raise MrlikError(f"{call[1]}() is R's. In mrlik, {_FROM_R[call[1]]}.")
    if re.search(r"%in%\s*\d", unquoted):
        raise MrlikError(f"%in% only nests one factor in another. To pick out values, {_FROM_R['c']}.")


def with_python_operators(text: str) -> str:
    """Respell R's operators. Python would take ^ & | for bit operations, and bind them differently."""
    return _QUOTED_OR_OPERATOR.sub(lambda match: _R_OPERATORS.get(match[0], match[0]), text)


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    check_size(text)
    check_habits_of_r(text)
    quoted: dict[str, str] = {}

    def without_backticks(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        placeholder = f"quoted_name_{len(quoted)}"
        quoted[placeholder] = match[0][1:-1]
        return placeholder

    try:
        python = _QUOTED_OR_OPERATOR.sub(without_backticks, with_python_operators(text)).strip()
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(python, mode="eval").body
        return _Reader(quoted).tree(node, depth=0)
    except MrlikError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        hint = " Compare with ==." if re.search(r"[^=<>!]=[^=]", text) else ""
        raise MrlikError(f'cannot read "{text}" as arithmetic or a comparison.{hint}') from None


class _Reader:
    """`quoted` gives the name in backticks for which each placeholder stands."""

    def __init__(self, quoted: Mapping[str, str]) -> None:
        self.quoted = quoted

    def tree(self, node: ast.expr, depth: int) -> Tree:
        if depth > _DEEPEST:
            raise MrlikError(f"an expression may chain at most {_DEEPEST} operations.")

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
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return (function, _joined(function, parts[:half]), _joined(function, parts[half:]))


def _call(name: str, arguments: list[Tree]) -> Tree:
    if name not in FUNCTIONS and name not in FORMULA_FUNCTIONS:
        raise MrlikError(unknown("function", name, [*FORMULA_FUNCTIONS, *FUNCTIONS]))
    wanted = FUNCTIONS[name][0] if name in FUNCTIONS else 1
    if len(arguments) != wanted:
        raise MrlikError(f"{name}() takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}.")
    return arguments[0] if name == "I" else (name, *arguments)
