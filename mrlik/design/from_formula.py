"""From a formula to PIMs and design rows: one real parameter for each sort of cell that it tells apart.

The cells of each parameter that shares the formula are reduced to the `Combinations` of the variables that
are known without looking at an animal. Put end to end, those are the *rows* of this module. Rows on which
every factor of the formula agrees are then one real parameter, and `Coding` gives it its design row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mrlik.data import expressions
from mrlik.data.expressions import Tree
from mrlik.data.rows import distinct_rows
from mrlik.data.variables import check_covered, hidden_levels
from mrlik.design.coding import CodedFactor, Coding, Known
from mrlik.design.combinations import Combinations
from mrlik.design.effects import CodedRandom, MixedCoding
from mrlik.design.formulas import Factor
from mrlik.design.named import names_of_classes
from mrlik.design.parts import Part, compact
from mrlik.design.scope import CATEGORIES_OF, CELL_LABELS, Scope, Variable
from mrlik.design.sharing import Declared, uses_of
from mrlik.design.standardise import standardisations
from mrlik.design.strata import Strata
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError


def default_formula(parameter: Parameter) -> str:
    if not parameter.counts_animals:
        return "~ 1"
    return "~ 0 + " + ":".join(
        ["group", *(name for name in ("state", "session") if name in parameter.cells.labels)]
    )


def formula_part(sharing: Sequence[Declared], formula: str, strata: Strata, fitted: Part | None) -> Part:
    """The design of one formula, for the parameters that share it. It keeps the coding of a `fitted` part."""
    leader, parsed = sharing[0], sharing[0].scope.parsed(formula)
    rows = _Rows(sharing, formula, strata)
    standardised = fitted.standardised if fitted else standardisations(parsed.factors, leader.scope)
    coded = {factor: _coded(factor, leader.scope, rows.variables, standardised) for factor in parsed.factors}
    factors = list({factor.text: factor for factor in coded.values()}.values())
    for factor in factors:
        expressions.check_levels(factor.tree, rows.levels)
    values = {f.text: f.values(rows.known, rows.size) for f in factors if not f.is_individual(rows.known)}
    fixed = rows.fixed()
    for factor in factors:
        check_covered(factor.tree, rows.known, np.isnan(fixed), factor.tolerances)

    columns_read = [f.trees(rows.known, rows.size)[1] for f in factors if f.is_individual(rows.known)]
    keys = [  # rows are one real parameter only if they agree in:
        rows.owner,  # the parameter that they belong to,
        *values.values(),  # the factors that are known,
        *columns_read,  # the columns that the other factors read of an animal,
        rows.kept_apart,  # the variables that always tell real parameters apart,
        np.nan_to_num(fixed, nan=-np.inf),  # and any fixed value
    ]
    examples, real = _numbered_in_order(keys, rows.size)
    earlier = fitted.entries if fitted and isinstance(fitted.entries, MixedCoding) else None
    of_fixed = Coding(
        [[coded[factor] for factor in term] for term in parsed.terms],
        known={name: column[examples] for name, column in rows.known.items()},
        free=np.isnan(fixed[examples]),
        fitted=earlier.fixed if earlier else None,
    )
    random = [
        CodedRandom(
            own, tuple(coded[factor] for factor in own.groups), own.covariate and coded[own.covariate]
        )
        for own in parsed.random
    ]
    coding = MixedCoding(of_fixed, random, leader.scope, earlier)
    random_terms = coding.terms(leader.parameter.name)
    # A factor such as I(Age > 1) labels the real parameters by its own value.
    named = leader.scope.data.variables
    computed = [f.text for f in factors if f.text in values and (f.tree[0] != "variable" or f.text in named)]
    own_words = names_of_classes(leader.scope.data)
    pims, labels = {}, {}
    for position, own in enumerate(rows.combinations):
        name, of_own = own.declared.parameter.name, rows.owner == position
        pims[name] = compact(own.spread(real[of_own].astype(np.int32), -1))
        by_value = {text: own.spread(values[text][of_own], 0) for text in computed}
        # Of labels that do equally well the first is taken, and the user's own words are the best.
        labels[name] = {text: by_value[text] for text in computed if text in own_words}
        labels[name] |= own.declared.scope.labels(strata, own.known) | by_value
    return Part(
        pims=pims,
        labels=labels,
        entries=coding,
        beta_names=[
            *(f"{leader.parameter.name}:{name}" for name in of_fixed.names),
            *(name for term in random_terms for name in term.column_names),
        ],
        link=np.array([declared.link for declared in sharing])[rows.owner[examples]],
        fixed=fixed[examples],
        mlogit_set=np.full(len(examples), -1),
        standardised=standardised,
        notes=tuple(note for f in factors for note in hidden_levels(f.tree, rows.known, f.tolerances)),
        random_terms=random_terms,
    )


def _numbered_in_order(keys: Sequence[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct key, and each row's number among those, in the order that they occur."""
    examples, which = distinct_rows(keys, size)
    order = np.argsort(examples)
    return examples[order], np.argsort(order)[which]


class _Rows:
    """The `Combinations` of all the parameters that share a formula, end to end."""

    def __init__(self, sharing: Sequence[Declared], formula: str, strata: Strata) -> None:
        self.combinations: list[Combinations] = []
        kept_apart = []
        for declared in sharing:
            apart = _always_apart(declared, formula)
            names = {*_known_variables(declared, formula, strata), *apart}
            own = Combinations(declared, strata, _in_numbering_order(names, declared.scope))
            self.combinations.append(own)
            kept_apart.append(distinct_rows([own.known[name] for name in apart], own.size)[1])
        self.kept_apart = np.concatenate(kept_apart)
        """Differs between the rows of one parameter that may never be one real parameter."""
        self.owner = np.repeat(np.arange(len(sharing)), [own.size for own in self.combinations])
        self.size = len(self.owner)
        self.known, self.variables = _joined_variables(self.combinations)

    @property
    def levels(self) -> dict[str, list[object]]:
        levels = {
            name: [level for own in self.combinations for level in own.levels.get(name, ())]
            for name in self.known
        }
        return {name: own for name, own in levels.items() if own}

    def fixed(self) -> np.ndarray:
        """The value at which each row is fixed, or NaN."""
        by_parameter = [own.fixed() for own in self.combinations]
        for own, fixed in zip(self.combinations, by_parameter, strict=True):
            own.check_covariates_of_time(free=np.isnan(fixed))
        return np.concatenate(by_parameter)


def _joined_variables(combinations: Sequence[Combinations]) -> tuple[Known, dict[str, Variable]]:
    """The variables that all the parameters have: their values end to end, and what they are."""
    known, variables = {}, {}
    for name, variable in combinations[0].variables.items():
        if not all(name in own.known for own in combinations):
            continue
        reads = tuple(dict.fromkeys(tree for own in combinations for tree in own.variables[name].reads))
        known[name] = np.concatenate([_values_among(reads, own, name) for own in combinations])
        variables[name] = replace(variable, reads=reads)
    return known, variables


def _values_among(reads: tuple[Tree, ...], combinations: Combinations, name: str) -> np.ndarray:
    """A variable's values. Those that are positions in its own `reads` become positions in these."""
    if not reads:
        return combinations.known[name]
    position = {tree: number for number, tree in enumerate(reads)}
    return np.array([position[tree] for tree in combinations.variables[name].reads])[combinations.known[name]]


def _known_variables(declared: Declared, formula: str, strata: Strata) -> list[str]:
    """All but the individual covariates."""
    return [
        use.written for use in uses_of(declared, formula) if use.kind != "column" or use.name in strata.table
    ]


def _in_numbering_order(names: set[str], scope: Scope) -> list[str]:
    """Real parameters are numbered by group first and by time last, as in MARK."""

    def precedence(name: str) -> tuple[int, int, str]:
        label, kind = CATEGORIES_OF.get(name, name), scope.resolve(name).kind
        if label in CELL_LABELS:
            return 2, CELL_LABELS.index(label), name
        if name == "group" or kind == "column":
            return 0, 0, name
        if kind == "builtin":  # cohort and age
            return 1, 0, name
        return 3, 0, name  # covariates that follow the time

    return sorted(names, key=precedence)


def _always_apart(declared: Declared, formula: str) -> list[str]:
    """Variables whose levels get real parameters of their own, even where the design rows are equal.

    Two years with the same rainfall are still two years, and would differ in a prediction or an average.
    """
    parameter, data = declared.parameter, declared.scope.data
    apart: set[str] = set()
    keys_of_covariates: list[str] = []
    for use in uses_of(declared, formula):
        if use.kind == "varying":
            apart |= {"session", "time"}
        elif use.kind == "time":
            covariate = data.time_covariates[use.name]
            keys_of_covariates += covariate.by
            # A category of time that the groups share is a factor like any other.
            if covariate.by or not covariate.levels:
                apart |= {"session", "time"}
    if parameter.simplex is not None:  # the members of a set that adds up to 1
        apart |= {"state", "to", "event", "mixture"}
        if "occasion" in parameter.cells.places or parameter.cells.labels.keys().isdisjoint(
            ("state", "mixture")
        ):
            apart.add("time")
    if parameter.counts_animals:
        apart |= {"state", "session", *data.groups}
    apart |= set(parameter.always_shown)
    apart &= {*declared.scope.builtins, *data.groups}
    return [*keys_of_covariates, *(name for name in (*data.groups, *CELL_LABELS) if name in apart)]


def _coded(
    factor: Factor, scope: Scope, variables: Mapping[str, Variable], standardised: Mapping[Tree, Tree]
) -> CodedFactor:
    """Whether a factor is a number or a category, with its individual covariates spelled as in the data."""

    def spelled(node: Tree) -> Tree:
        if node[0] == "variable" and node[1] not in variables:
            return ("variable", scope.resolve(node[1]).name)
        return node

    is_in_c = factor.tree[0] == "C"
    tree = factor.tree[1] if is_in_c else factor.tree
    tree = expressions.transform(tree, lambda node: standardised.get(node, node))
    tree = expressions.transform(tree, spelled)
    known = {name: variables[name] for name in expressions.variables(tree) if name in variables}
    varying = {name: variable.reads for name, variable in known.items() if variable.reads}
    tolerances = {name: variable.tolerance for name, variable in known.items() if variable.tolerance}

    alone = known.get(tree[1]) if tree[0] == "variable" else None
    order = alone.order if alone else expressions.levels_of(tree)
    categorical = (alone.categorical if alone else bool(order)) or (is_in_c and not varying)
    if is_in_c and not categorical and tree != ("variable", "td"):
        raise MrlikError(
            f'"{min(varying)}" changes over time for each animal, so C() cannot make a factor of it. '
            "Read its columns as `factors`, or put a comparison in I()."
        )
    return CodedFactor(factor.text, tree, categorical, order, varying, tolerances)
