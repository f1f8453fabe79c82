"""Reading a formula into terms. formulaic expands the operators; nothing in a formula is ever run."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from mrlik.data.expression_parser import check_habits_of_r, check_size, parse, with_python_operators
from mrlik.data.expressions import Tree
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

_HIGHEST_POWER, _COUNTLESS = 30, 1e30
"""Far past the limit on terms. They keep the count itself from overflowing."""


class Factor(NamedTuple):
    text: str
    tree: Tree


Term = tuple[Factor, ...]
"""A product of factors. The intercept has none."""


@lru_cache(maxsize=4096)
def parse_formula(formula: str) -> tuple[Term, ...]:
    """The terms of a one-sided formula, the simplest first."""
    from formulaic.parser import DefaultFormulaParser

    check_size(formula)
    if not formula.lstrip().startswith("~") or not formula.strip(" ~"):
        raise MrlikError('a formula starts with ~ and has at least one term, as in "~ 1" or "~ time".')
    check_habits_of_r(formula)
    formula = with_python_operators(formula)
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
    try:
        check_limit("terms in a formula", _expansion(parser.get_ast(formula)), "the formula")
        parsed: Any = parser.get_terms(formula)
        terms = [list(term.factors) for term in parsed.root]
    except MrlikError:
        raise
    except Exception as error:  # formulaic lets errors of many classes escape on malformed text
        without_colours = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        reason = without_colours.split("\n")[0][:150]
        raise MrlikError(f"cannot read the formula ({reason.rstrip('.')}).") from None
    read = [tuple(_factor(factor) for factor in term if factor.expr != "1") for term in terms]
    return tuple(sorted(read, key=len))


def _factor(factor: Any) -> Factor:
    if factor.eval_method.value == "lookup":
        return Factor(factor.expr, ("variable", factor.expr))
    return Factor(factor.expr, parse(factor.expr))


def _expansion(node: Any) -> float:
    """An upper bound on the terms of a node of formulaic's syntax tree, found without expanding it."""
    if not hasattr(node, "operator"):
        return 1
    sizes = [_expansion(argument) for argument in node.args]
    symbol = node.operator.symbol
    if len(sizes) == 1 or symbol in ("+", "-", "~"):
        return sum(sizes)
    if symbol == "**":
        terms = float(max(sizes[0], 2)) ** min(_exponent(node), _HIGHEST_POWER)
    elif symbol == ":":
        terms = sizes[0] * sizes[1]
    else:  # a * b and its like keep the terms of both sides too
        terms = sizes[0] * sizes[1] + sum(sizes)
    return min(terms, _COUNTLESS)


def _exponent(power: Any) -> int:
    base, exponent = power.args[0], getattr(power.args[1], "token", "")
    if not exponent.isdecimal():
        raise MrlikError("the power of a term must be a whole number. For arithmetic write I(x^0.5).")
    if not hasattr(base, "operator"):
        raise MrlikError(f"a power of one variable must be written I({base.token}^{exponent}).")
    return int(exponent)
