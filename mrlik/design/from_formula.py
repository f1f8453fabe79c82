"""From a formula to PIMs and design rows: one real parameter for each kind of cell that it tells apart."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design import expressions
from mrlik.design.coding import CodedFactor, Coding
from mrlik.design.declarations import Declaration, at
from mrlik.design.expressions import Tree
from mrlik.design.formulas import Factor, Term, parse_formula
from mrlik.design.parts import Part, compact
from mrlik.design.scope import CATEGORIES_OF, Scope, Strata, Variable
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

_CELL_LABELS = ("state", "to", "event", "session", "mixture", "time")


class Declared(NamedTuple):
    """A parameter, what the user said of it, and the link that follows."""

    parameter: Parameter
    declaration: Declaration
    scope: Scope
    link: int


def default_formula(parameter: Parameter) -> str:
    if not parameter.counts_animals:
        return "~ 1"
    return "~ 0 + group:session" if "session" in parameter.cells.labels else "~ 0 + group"


def trees_of(declared: Declared, formula: str | None) -> Iterator[tuple[Tree, bool]]:
    """Every expression of a declaration, and whether it must be the same for a whole stratum."""
    for term in parse_formula(formula) if formula else ():
        for factor in term:
            yield _without_marker(factor.tree), factor.tree[0] == "C" and factor.tree[1] != ("variable", "td")
    for condition, _ in declared.declaration.fixed:
        yield expressions.parse(condition), True


def _without_marker(tree: Tree) -> Tree:
    return tree[1] if tree[0] == "C" else tree


class Grid:
    """The distinct combinations of some variables over a parameter's cells."""

    def __init__(self, declared: Declared, strata: Strata, names: Sequence[str]) -> None:
        scope, cells = declared.scope, declared.parameter.cells
        self.variables = {name: scope.variable(name, strata) for name in names}
        shape = np.broadcast_shapes((1, 1, cells.size), *(v.values.shape for v in self.variables.values()))
        check_limit("PIM cells", np.prod(shape, dtype=float), declared.parameter.name)
        self.exists = np.broadcast_to(cells.exist(shape[1]), shape)
        codes = [variable.codes for variable in self.variables.values()]
        spread = [np.broadcast_to(code, shape)[self.exists] for code in codes]
        first, self._which = distinct_rows(spread, int(self.exists.sum()))
        where = tuple(axis[first] for axis in np.nonzero(self.exists))
        self.known = {name: np.broadcast_to(v.values, shape)[where] for name, v in self.variables.items()}
        self.size = len(first)

    def spread(self, values: np.ndarray, missing: object) -> np.ndarray:
        """Values by combination, laid out over [stratum, cohort, cell]."""
        laid_out = np.full(self.exists.shape, missing, values.dtype)
        laid_out[self.exists] = values[self._which]
        return laid_out

    def fixed(self, conditions: Sequence[tuple[str, float]]) -> np.ndarray:
        fixed = np.full(self.size, np.nan)
        for condition, value in conditions:
            with at(f'fixed "{condition}"'):
                met = np.broadcast_to(
                    expressions.evaluate(expressions.parse(condition), self.known), self.size
                )
                if not np.isin(met, (0, 1)).all():
                    raise MrlikError('this is not a condition. Write a comparison, such as "time == 3".')
                met = met.astype(bool)
                if self.size and not met.any():
                    ranges = (f"{n} runs from {min(v)} to {max(v)}" for n, v in self._mentioned(condition))
                    raise MrlikError(f"no cell meets this condition ({'; '.join(ranges)}).")
                if (met & ~np.isnan(fixed) & (fixed != value)).any():
                    raise MrlikError("an earlier condition fixes some of these cells at another value.")
                fixed[met] = value
        return fixed

    def _mentioned(self, condition: str) -> list[tuple[str, np.ndarray]]:
        return [(name, self.known[name]) for name in expressions.variables(expressions.parse(condition))]


def label_candidates(
    declared: Declared, strata: Strata, names: Sequence[str] | None
) -> dict[str, np.ndarray]:
    """The labels that go with the variables `names`, or every label that the parameter has."""
    scope = declared.scope
    builtins = [name for name in (*_CELL_LABELS, "new", "age", "cohort") if name in scope.builtins]
    columns = list(strata.table)
    if names is not None:
        meant = {CATEGORIES_OF.get(name, scope.resolve(name)[1]) for name in names}
        builtins = [name for name in builtins if name in meant]
        columns = [
            name for name in columns if name in meant or ("group" in meant and name in scope.data.groups)
        ]
    of_strata = {
        f"{name}_" if name in scope.builtins else name: strata.table[name].to_numpy(object)[:, None, None]
        for name in columns
    }
    return of_strata | {name: scope.builtin(name, strata).values for name in builtins}


def formula_part(sharing: Sequence[Declared], formula: str, strata: Strata) -> Part:
    """The design of one formula, for the parameters that share it."""
    terms = parse_formula(formula)
    keys = [_always_apart(declared, formula) for declared in sharing]
    used = [_known_variables(declared, formula, strata) for declared in sharing]
    grids = [
        Grid(d, strata, sorted({*u, *k}, key=partial(_rank, d.scope)))
        for d, u, k in zip(sharing, used, keys, strict=True)
    ]
    bounds = np.cumsum([0, *(grid.size for grid in grids)])
    owner = np.repeat(np.arange(len(sharing)), np.diff(bounds))
    known = {
        name: np.concatenate([grid.known[name] for grid in grids])
        for name in grids[0].known
        if all(name in grid.known for grid in grids)
    }
    coded = _coded_terms(terms, sharing[0].scope, grids[0].variables)
    factors = list({factor.text: factor for term in coded for factor in term}.values())
    values = {f.text: f.values(known, len(owner)) for f in factors if not f.is_individual(known)}
    fixed = np.concatenate([grid.fixed(d.declaration.fixed) for d, grid in zip(sharing, grids, strict=True)])

    apart = [owner, *values.values()]
    apart += [factor.trees(known, len(owner))[1] for factor in factors if factor.is_individual(known)]
    apart += [np.concatenate([_own_keys(grid, names) for grid, names in zip(grids, keys, strict=True)])]
    first, real = distinct_rows([*apart, np.nan_to_num(fixed, nan=-np.inf)], len(owner))
    order = np.argsort(first)
    first, real = first[order], np.argsort(order)[real]

    coding = Coding(coded, {name: column[first] for name, column in known.items()}, np.isnan(fixed[first]))
    pims, labels = {}, {}
    for position, (declared, grid) in enumerate(zip(sharing, grids, strict=True)):
        name, own = declared.parameter.name, slice(*bounds[position : position + 2])
        pims[name] = compact(grid.spread(real[own].astype(np.int32), -1))
        computed = {
            f.text: values[f.text][own] for f in factors if f.text in values and f.tree[0] != "variable"
        }
        labels[name] = label_candidates(declared, strata, list(grid.known))
        labels[name] |= {text: grid.spread(column, 0) for text, column in computed.items()}
    return Part(
        pims,
        labels,
        coding,
        [f"{sharing[0].parameter.name}:{name}" for name in coding.names],
        link=np.array([declared.link for declared in sharing])[owner[first]],
        fixed=fixed[first],
        mlogit_set=np.full(len(first), -1),
    )


def _own_keys(grid: Grid, names: Sequence[str]) -> np.ndarray:
    return distinct_rows([grid.known[name] for name in names], grid.size)[1]


def _known_variables(declared: Declared, formula: str, strata: Strata) -> list[str]:
    scope, known = declared.scope, []
    for tree, per_stratum in trees_of(declared, formula):
        for name in expressions.variables(tree):
            kind, column = scope.resolve(name)
            if kind == "varying" and per_stratum:
                raise MrlikError(
                    f'"{name}" changes over time for each animal, so it can only be used as a number.'
                )
            if kind != "column" or column in strata.table:
                known.append(name)
    return known


def _rank(scope: Scope, name: str) -> tuple[int, str]:
    """Real parameters are numbered by group first and by time last, as in MARK."""
    kind = scope.resolve(name)[0]
    if CATEGORIES_OF.get(name, name) in _CELL_LABELS:
        return 2 + _CELL_LABELS.index(CATEGORIES_OF.get(name, name)), name
    return (0 if name == "group" or kind == "column" else 1 if kind == "builtin" else 99), name


def _always_apart(declared: Declared, formula: str) -> list[str]:
    """Variables whose levels get real parameters of their own, even where the design rows are equal."""
    parameter, scope = declared.parameter, declared.scope
    names = [name for tree, _ in trees_of(declared, formula) for name in expressions.variables(tree)]
    apart = set()
    if any(scope.resolve(name)[0] in ("time", "varying") for name in names):
        apart |= {"session", "time"}
    if parameter.simplex is not None:
        entry = "time" if parameter.cells.labels.keys().isdisjoint(("state", "mixture")) else "state"
        apart |= {entry, "state", "to", "event", "mixture"}
    if parameter.counts_animals:
        apart |= {"session", *scope.data.groups}
    usable = [*scope.builtins, *scope.data.groups]
    return [name for name in (*scope.data.groups, *_CELL_LABELS) if name in apart and name in usable]


def _coded_terms(
    terms: Sequence[Term], scope: Scope, variables: Mapping[str, Variable]
) -> list[list[CodedFactor]]:
    def resolve(node: Tree) -> Tree:
        if node[0] in ("scale", "center"):
            return _standardised(node, scope)
        if node[0] == "variable" and node[1] not in variables:
            return ("variable", scope.resolve(node[1])[1])
        return node

    def code(factor: Factor) -> CodedFactor:
        tree = expressions.transform(_without_marker(factor.tree), resolve)
        varying = frozenset(
            name for name in expressions.variables(tree) if scope.resolve(name)[0] == "varying"
        )
        plain = variables.get(tree[1]) if tree[0] == "variable" else None
        categorical = not varying and (factor.tree[0] == "C" or bool(plain and plain.categorical))
        return CodedFactor(factor.text, tree, categorical, plain.order if plain else (), varying)

    return [[code(factor) for factor in term] for term in terms]


def _standardised(node: Tree, scope: Scope) -> Tree:
    data = scope.data
    kind, name = scope.resolve(node[1][1]) if node[1][0] == "variable" else ("", "")
    if kind == "time":
        values = np.array(data.time_covariates[name])
        weights = np.ones(len(values))
    elif kind == "column" and data.columns[name].dtype == float:
        values, weights = data.columns[name].to_numpy(), data.freq
    else:
        raise MrlikError(f"{node[0]}() takes the name of one numeric column or covariate of time.")
    values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
    mean = float(np.average(values, weights=weights)) if len(values) else 0.0
    centred = ("add", node[1], ("number", -mean))
    if node[0] == "center":
        return centred
    if not weights.sum() > 1 or np.ptp(values) == 0:
        raise MrlikError(f'"{name}" does not vary, so it cannot be scaled.')
    return (
        "product",
        centred,
        ("number", float(weights @ (values - mean) ** 2 / (weights.sum() - 1)) ** -0.5),
    )
