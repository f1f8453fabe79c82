"""A declared parameter, and the kinds of cell that its variables and conditions tell apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design import expressions, reading
from mrlik.design.declarations import Declaration
from mrlik.design.expressions import Tree
from mrlik.design.formulas import parse_formula
from mrlik.design.scope import Scope, Strata
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError, at
from mrlik.limits import check_limit


class Declared(NamedTuple):
    """A parameter, what the user said of it, and the link that follows."""

    parameter: Parameter
    declaration: Declaration
    scope: Scope
    link: int


def trees_of(declared: Declared, formula: str | None) -> Iterator[tuple[Tree, bool]]:
    """Every expression of a declaration, and whether it must be the same for a whole stratum."""
    for term in parse_formula(formula) if formula else ():
        for factor in term:
            yield without_marker(factor.tree), factor.tree[0] == "C" and factor.tree[1] != ("variable", "td")
    for condition, _ in declared.declaration.fixed:
        yield expressions.parse(condition), True


def without_marker(tree: Tree) -> Tree:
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
        self.size, self.cell = len(first), where[2]
        self.tolerances = {name: v.tolerance for name, v in self.variables.items() if v.tolerance}
        self.levels = {
            name: v.order or tuple(np.unique(v.values))
            for name, v in self.variables.items()
            if v.order or not v.reads
        }

    def spread(self, values: np.ndarray, missing: object) -> np.ndarray:
        """Values by combination, laid out over [stratum, cohort, cell]."""
        laid_out = np.full(self.exists.shape, missing, values.dtype)
        laid_out[self.exists] = values[self._which]
        return laid_out

    def fixed(self, declaration: Declaration) -> np.ndarray:
        fixed = np.full(self.size, np.nan)
        for condition, value in declaration.fixed:
            with at(f'fixed "{condition}"'):
                met = self._meets(condition, strict=not declaration.inherits_fixed)
                if (met & ~np.isnan(fixed) & (fixed != value)).any():
                    raise MrlikError("an earlier condition fixes some of these cells at another value.")
                fixed[met] = value
        return fixed

    def _meets(self, condition: str, strict: bool) -> np.ndarray:
        tree = expressions.parse(condition)
        for name in expressions.variables(tree):
            if self.variables[name].reads:
                raise MrlikError(f'"{name}" changes over time for each animal, so it cannot fix a cell.')
        if strict:
            expressions.check_levels(tree, self.levels)
        met = np.broadcast_to(expressions.evaluate(tree, self.known, self.tolerances), self.size)
        # A covariate of time may lack a value just where another condition fixes the cell.
        met = np.nan_to_num(met) if met.dtype == float else met
        if not np.isin(met, (0, 1)).all():
            raise MrlikError('this is not a condition. Write a comparison, such as "time == 3".')
        if strict and self.size and not met.any():
            ranges = (f"{n} runs from {min(v)} to {max(v)}" for n, v in self._mentioned(condition))
            raise MrlikError(f"no cell meets this condition ({'; '.join(ranges)}).")
        return met.astype(bool)

    def check_covariates_of_time(self, declared: Declared, free: np.ndarray) -> None:
        labels = declared.parameter.cells.labels
        for name, values in self.known.items():
            if declared.scope.resolve(name)[0] == "time":
                missing = free & (np.isnan(values) if values.dtype == float else values == reading.NO_LEVEL)
                if missing.any():
                    cell = self.cell[np.argmax(missing)]
                    when = {key: own[cell] for key, own in labels.items() if key in ("session", "time")}
                    raise reading.missing_at(name, when)

    def _mentioned(self, condition: str) -> list[tuple[str, np.ndarray]]:
        return [(name, self.known[name]) for name in expressions.variables(expressions.parse(condition))]
