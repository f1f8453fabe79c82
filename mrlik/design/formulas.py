"""Reading a formula into terms. formulaic expands the operators; nothing in a formula is ever run."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from mrlik.data.expression_parser import check_habits_of_r, check_size, parse, with_python_operators
from mrlik.data.expressions import Tree, substitute
from mrlik.design.formula_pieces import Bar, SmoothCall, taken_apart
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

_HIGHEST_POWER, _COUNTLESS = 30, 1e30
"""Far past the limit on terms. They keep the count itself from overflowing."""
FEWEST_SPLINES, _MOST_SPLINES = 4, 50
"""A cubic needs four. The penalty sets the smoothness, so more than a few dozen only cost time."""


class Factor(NamedTuple):
    text: str
    tree: Tree


Term = tuple[Factor, ...]
"""A product of factors. The intercept has none."""


class Smooth(NamedTuple):
    size: int | None
    """The number of B-splines, if it was stated."""
    period: float | bool
    """True if it is the range of the covariate, and False for a curve that is not cyclic."""


class Random(NamedTuple):
    """A random effect or a smooth: coefficients for each level of the `groups`, with one variance."""

    groups: Term
    covariate: Factor | None = None
    """That of a random slope, or of a smooth."""
    smooth: Smooth | None = None

    @property
    def factors(self) -> Term:
        return (self.covariate, *self.groups) if self.covariate else self.groups

    @property
    def name(self) -> str:
        return ":".join(factor.text for factor in self.factors)


class Formula(NamedTuple):
    terms: tuple[Term, ...]
    """The fixed ones, the simplest first. They include the straight line from which each smooth departs."""
    random: tuple[Random, ...]

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in (*self.terms, *(own.factors for own in self.random)) for factor in term]


@lru_cache(maxsize=4096)
def parse_formula(formula: str) -> Formula:
    """It is one-sided."""
    check_size(formula)
    if not formula.lstrip().startswith("~") or not formula.strip(" ~"):
        raise MrlikError('a formula starts with ~ and has at least one term, as in "~ 1" or "~ time".')
    check_habits_of_r(formula)
    rest, pieces = taken_apart(formula)
    terms = list(_terms(rest))
    random = [
        own for piece in pieces for own in (_grouped(piece) if isinstance(piece, Bar) else [_smooth(piece)])
    ]
    for term in (term for own in random for term in _unpenalised(own)):
        if set(term) not in map(set, terms):
            terms.append(term)
    distinct = {(frozenset(own.groups), own.covariate, bool(own.smooth)) for own in random}
    if len(distinct) < len(random):
        raise MrlikError("it has the same random effect or smooth twice.")
    return Formula(tuple(sorted(terms, key=len)), tuple(random))


def _grouped(bar: Bar) -> list[Random]:
    """As in R, site/plot stands for site and for site:plot."""
    slope = _one_factor(bar.slope, "a random slope") if bar.slope else None
    terms = _terms(f"~ 0 + {bar.groups}")
    if not terms or () in terms:
        raise MrlikError(f'"{bar.groups}" is no factor to have a random effect. Write one as in (1 | time).')
    return [Random(tuple(map(_as_a_category, term)), slope) for term in terms]


def _as_a_category(factor: Factor) -> Factor:
    return factor if factor.tree[0] == "C" else Factor(factor.text, ("C", factor.tree))


def _smooth(call: SmoothCall) -> Random:
    if call.k is not None and not (call.k.isdecimal() and FEWEST_SPLINES <= float(call.k) <= _MOST_SPLINES):
        raise MrlikError(f"k must be a whole number from {FEWEST_SPLINES} to {_MOST_SPLINES}, not {call.k}.")
    by = () if call.by is None else (_one_factor(call.by, "by"),)
    smooth = Smooth(None if call.k is None else int(call.k), _period(call.cyclic or "False"))
    return Random(by, _one_factor(call.covariate, "s()"), smooth)


def _period(text: str) -> float | bool:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    tree = substitute(parse(text), {})
    if tree[0] != "number" or not 0 < tree[1] < math.inf:
        raise MrlikError(f"cyclic is the length of the cycle, as in cyclic=365, or True; not {text}.")
    return float(tree[1])


def _one_factor(text: str, place: str) -> Factor:
    terms = _terms(f"~ 0 + {text}") if text else ()
    if len(terms) != 1 or len(terms[0]) != 1:
        raise MrlikError(f'{place} takes one variable, not "{text}". For arithmetic write I(x / 10).')
    return terms[0][0]


def _unpenalised(random: Random) -> list[Term]:
    """What a smooth still has when it is as smooth as can be: a level for each group, and a slope."""
    if not (random.smooth and random.covariate):
        return []
    line = [] if random.smooth.period else [(random.covariate,), random.factors]
    return [*([random.groups] if random.groups else []), *line]


def _terms(formula: str) -> tuple[Term, ...]:
    from formulaic.parser import DefaultFormulaParser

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
        reason = without_colours.split("\n")[0].partition(" (<unknown>")[0][:150]
        raise MrlikError(f"cannot read the formula ({reason.rstrip('.')}).") from None
    return tuple(tuple(_factor(factor) for factor in term if factor.expr != "1") for term in terms)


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
