"""From a formula to PIMs and design rows: one real parameter for each kind of cell that it tells apart."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design import expressions, reading
from mrlik.design.coding import CodedFactor, Coding
from mrlik.design.expressions import Tree
from mrlik.design.formulas import Factor, Term, parse_formula
from mrlik.design.grid import Declared, Grid, trees_of, without_marker
from mrlik.design.parts import Part, compact
from mrlik.design.scope import CATEGORIES_OF, CELL_LABELS, Scope, Strata, Variable
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError


def default_formula(parameter: Parameter) -> str:
    if not parameter.counts_animals:
        return "~ 1"
    return "~ 0 + group:session" if "session" in parameter.cells.labels else "~ 0 + group"


def formula_part(sharing: Sequence[Declared], formula: str, strata: Strata, fitted: Part | None) -> Part:
    """The design of one formula, for the parameters that share it. It keeps the coding of a `fitted` part."""
    terms = parse_formula(formula)
    keys = [_always_apart(declared, formula) for declared in sharing]
    used = [_known_variables(declared, formula, strata) for declared in sharing]
    grids = [
        Grid(d, strata, sorted({*u, *k}, key=partial(_rank, d.scope)))
        for d, u, k in zip(sharing, used, keys, strict=True)
    ]
    bounds = np.cumsum([0, *(grid.size for grid in grids)])
    owner = np.repeat(np.arange(len(sharing)), np.diff(bounds))
    known, variables = _joined_variables(grids)
    standardised = fitted.standardised if fitted else _standardisations(terms, sharing[0].scope)
    coded = _coded_terms(terms, sharing[0].scope, variables, standardised)
    factors = list({factor.text: factor for term in coded for factor in term}.values())
    levels = {name: [level for grid in grids for level in grid.levels.get(name, ())] for name in known}
    for factor in factors:
        expressions.check_levels(factor.tree, {name: own for name, own in levels.items() if own})
    values = {f.text: f.values(known, len(owner)) for f in factors if not f.is_individual(known)}
    fixed_by_grid = [grid.fixed(declared.declaration) for declared, grid in zip(sharing, grids, strict=True)]
    for declared, grid, own_fixed in zip(sharing, grids, fixed_by_grid, strict=True):
        grid.check_covariates_of_time(declared, np.isnan(own_fixed))
    fixed = np.concatenate(fixed_by_grid)

    apart = [owner, *values.values()]
    apart += [factor.trees(known, len(owner))[1] for factor in factors if factor.is_individual(known)]
    apart += [np.concatenate([_own_keys(grid, names) for grid, names in zip(grids, keys, strict=True)])]
    first, real = distinct_rows([*apart, np.nan_to_num(fixed, nan=-np.inf)], len(owner))
    order = np.argsort(first)
    first, real = first[order], np.argsort(order)[real]

    coding = Coding(
        coded,
        {name: column[first] for name, column in known.items()},
        np.isnan(fixed[first]),
        fitted.entries if fitted and isinstance(fitted.entries, Coding) else None,
    )
    pims, labels = {}, {}
    for position, (declared, grid) in enumerate(zip(sharing, grids, strict=True)):
        name, own = declared.parameter.name, slice(*bounds[position : position + 2])
        pims[name] = compact(grid.spread(real[own].astype(np.int32), -1))
        computed = {
            f.text: values[f.text][own] for f in factors if f.text in values and f.tree[0] != "variable"
        }
        labels[name] = declared.scope.labels(strata, grid.known)
        labels[name] |= {text: grid.spread(column, 0) for text, column in computed.items()}
    return Part(
        pims,
        labels,
        coding,
        [f"{sharing[0].parameter.name}:{name}" for name in coding.names],
        link=np.array([declared.link for declared in sharing])[owner[first]],
        fixed=fixed[first],
        mlogit_set=np.full(len(first), -1),
        standardised=standardised,
    )


def _joined_variables(grids: Sequence[Grid]) -> tuple[dict[str, np.ndarray], dict[str, Variable]]:
    """The variables that all the grids have: their values end to end, and what they are."""
    known, variables = {}, {}
    for name in (name for name in grids[0].known if all(name in grid.known for grid in grids)):
        own = [grid.variables[name] for grid in grids]
        reads = tuple(dict.fromkeys(tree for variable in own for tree in variable.reads))
        position = {tree: number for number, tree in enumerate(reads)}
        known[name] = np.concatenate(
            [
                np.array([position[tree] for tree in variable.reads])[grid.known[name]]
                if reads
                else grid.known[name]
                for grid, variable in zip(grids, own, strict=True)
            ]
        )
        variables[name] = replace(own[0], reads=reads)
    return known, variables


def _own_keys(grid: Grid, names: Sequence[str]) -> np.ndarray:
    return distinct_rows([grid.known[name] for name in names], grid.size)[1]


def _known_variables(declared: Declared, formula: str, strata: Strata) -> list[str]:
    scope, known = declared.scope, []
    for tree, _ in trees_of(declared, formula):
        for name in expressions.variables(tree):
            kind, column = scope.resolve(name)
            if kind != "column" or column in strata.table:
                known.append(name)
    return known


def _rank(scope: Scope, name: str) -> tuple[int, str]:
    """Real parameters are numbered by group first and by time last, as in MARK."""
    kind = scope.resolve(name)[0]
    if CATEGORIES_OF.get(name, name) in CELL_LABELS:
        return 2 + CELL_LABELS.index(CATEGORIES_OF.get(name, name)), name
    return (0 if name == "group" or kind == "column" else 1 if kind == "builtin" else 99), name


def _always_apart(declared: Declared, formula: str) -> list[str]:
    """Variables whose levels get real parameters of their own, even where the design rows are equal."""
    parameter, scope = declared.parameter, declared.scope
    names = [name for tree, _ in trees_of(declared, formula) for name in expressions.variables(tree)]
    apart, by = set[str](), list[str]()
    for kind, name in map(scope.resolve, names):
        covariate = scope.data.time_covariates[name] if kind == "time" else None
        # A category of time that the groups share is a factor like any other.
        if kind == "varying" or (covariate is not None and (covariate.by or not covariate.levels)):
            apart |= {"session", "time"}
        by += covariate.by if covariate is not None else ()
    if parameter.simplex is not None:
        entry = "time" if parameter.cells.labels.keys().isdisjoint(("state", "mixture")) else "state"
        apart |= {entry, "state", "to", "event", "mixture"}
    if parameter.counts_animals:
        apart |= {"session", *scope.data.groups}
    usable = [*scope.builtins, *scope.data.groups]
    return [*by, *(name for name in (*scope.data.groups, *CELL_LABELS) if name in apart and name in usable)]


def _coded_terms(
    terms: Sequence[Term], scope: Scope, variables: Mapping[str, Variable], standardised: Mapping[Tree, Tree]
) -> list[list[CodedFactor]]:
    def spelled(node: Tree) -> Tree:
        if node[0] == "variable" and node[1] not in variables:
            return ("variable", scope.resolve(node[1])[1])
        return node

    def code(factor: Factor) -> CodedFactor:
        tree = expressions.transform(without_marker(factor.tree), lambda node: standardised.get(node, node))
        tree = expressions.transform(tree, spelled)
        own = {name: variables[name] for name in expressions.variables(tree) if name in variables}
        varying = {name: variable.reads for name, variable in own.items() if variable.reads}
        plain = own.get(tree[1]) if tree[0] == "variable" else None
        categorical = bool(plain and plain.categorical) or (factor.tree[0] == "C" and not varying)
        if varying and factor.tree[0] == "C" and not categorical and tree != ("variable", "td"):
            raise MrlikError(
                f'"{min(varying)}" changes over time for each animal, so C() cannot make a factor of it. '
                "Read its columns as `factors`, or put a comparison in I()."
            )
        tolerances = {name: variable.tolerance for name, variable in own.items() if variable.tolerance}
        return CodedFactor(factor.text, tree, categorical, plain.order if plain else (), varying, tolerances)

    return [[code(factor) for factor in term] for term in terms]


def _standardisations(terms: Sequence[Term], scope: Scope) -> dict[Tree, Tree]:
    nodes = (node for term in terms for factor in term for node in expressions.nodes(factor.tree))
    return {node: _standardised(node, scope) for node in nodes if node[0] in ("scale", "center")}


def _standardised(node: Tree, scope: Scope) -> Tree:
    data = scope.data
    kind, name = scope.resolve(node[1][1]) if node[1][0] == "variable" else ("", "")
    if kind == "time" and not data.time_covariates[name].levels:
        values = reading.values_in_study(name, data, scope.study)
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
