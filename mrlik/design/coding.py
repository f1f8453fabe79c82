"""The columns of a formula's design matrix: treatment contrasts, as in R."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design import expressions
from mrlik.design.expressions import ONE, Tree, show
from mrlik.design.parts import Entries, check_matrix_size, independent_columns
from mrlik.errors import MrlikError

Known = Mapping[str, np.ndarray]
"""For each variable that is known without looking at an animal, its value in each row."""


@dataclass(frozen=True)
class CodedFactor:
    text: str
    tree: Tree
    categorical: bool
    order: tuple[object, ...]
    varying: frozenset[str]
    """Variables whose known value is the name of the data column to read."""

    def is_individual(self, known: Known) -> bool:
        return any(name not in known or name in self.varying for name in expressions.variables(self.tree))

    def values(self, known: Known, rows: int) -> np.ndarray:
        return np.broadcast_to(expressions.evaluate(self.tree, known), rows)

    def trees(self, known: Known, rows: int) -> tuple[list[Tree], np.ndarray]:
        """The distinct functions of individual covariates that the factor is, and which one in each row."""
        names = [name for name in expressions.variables(self.tree) if name in known]
        first, which = distinct_rows([known[name] for name in names], rows)

        def leaf(name: str, row: int) -> Tree:
            value = known[name][row]
            return ("variable", str(value)) if name in self.varying else expressions.constant(value)

        return [expressions.substitute(self.tree, {n: leaf(n, row) for n in names}) for row in first], which


class Coding:
    """Turns rows of known variables into design rows. `free` marks the rows that need one."""

    def __init__(self, terms: Sequence[Sequence[CodedFactor]], known: Known, free: np.ndarray) -> None:
        self.terms, self.known, self.free = terms, known, free
        self.levels = self._levels()
        names = [name for position in range(len(terms)) for name in self._column_names(position)]
        self.kept = np.arange(len(names))
        self.kept = self._needed_columns()
        self.names = [names[column] for column in self.kept]

    def _levels(self) -> list[list[list[object] | None]]:
        """For each factor of each term, the levels that get a column. None for a number."""
        spanned: set[frozenset[str]] = set()
        levels = []
        for term in self.terms:
            texts = frozenset(factor.text for factor in term)
            levels.append([self._factor_levels(factor, texts - {factor.text} in spanned) for factor in term])
            spanned.add(texts)
            if sum(factor.categorical for factor in term) == 1:
                spanned.add(frozenset(factor.text for factor in term if not factor.categorical))
        widths = [math.prod(1 if some is None else len(some) for some in term) for term in levels]
        check_matrix_size(len(self.free), sum(widths))
        return levels

    def _factor_levels(self, factor: CodedFactor, has_reference: bool) -> list[object] | None:
        if not factor.categorical:
            return None
        present = list(np.unique(factor.values(self.known, len(self.free))[self.free]))
        ordered = [level for level in factor.order if level in present] if factor.order else present
        return ordered[has_reference:]

    def _column_names(self, position: int) -> list[str]:
        choices = [
            [factor.text] if levels is None else [f"{factor.text}[{show(level)}]" for level in levels]
            for factor, levels in zip(self.terms[position], self.levels[position], strict=True)
        ]
        return [":".join(names) or "Intercept" for names in itertools.product(*choices)]

    def _needed_columns(self) -> np.ndarray:
        """Leave out the indicators that add nothing. A redundant covariate stays, to be reported."""
        coefficient, feature, features = self({})
        layers = (coefficient * (feature == number) for number in range(len(features)))
        stacked = np.vstack([layer[layer.any(axis=1)] for layer in layers])
        numeric = [
            all(levels is None for levels in self.levels[position]) and bool(self.free.any())
            for position in range(len(self.terms))
            for _ in self._column_names(position)
        ]
        return np.union1d(independent_columns(stacked), np.flatnonzero(numeric)).astype(int)

    def __call__(self, new_values: Mapping[str, float]) -> Entries:
        rows = len(self.free)
        known = {
            name: np.full(rows, new_values[name]) if name in new_values else v
            for name, v in self.known.items()
        }
        numbers = {ONE: 0}
        coefficients, features = [np.zeros((rows, 0))], [np.zeros((rows, 0), np.int32)]
        for term, term_levels in zip(self.terms, self.levels, strict=True):
            block, individual = self.free[:, None].astype(float), []
            for factor, levels in zip(term, term_levels, strict=True):
                if factor.is_individual(known):
                    individual.append(factor.trees(known, rows))
                    continue
                values = factor.values(known, rows)
                if (
                    levels is not None
                    and new_values
                    and not np.isin(values, factor.values(self.known, rows)).all()
                ):
                    raise MrlikError(f"{factor.text} is a factor, and was not fitted at the value asked for.")
                columns = self._columns(factor, levels, values)
                block = (block[:, :, None] * columns[:, None, :]).reshape(
                    rows, block.shape[1] * columns.shape[1]
                )
            first, which = distinct_rows([which for _, which in individual], rows)
            trees = [expressions.product([trees[at[row]] for trees, at in individual]) for row in first]
            feature = np.array([numbers.setdefault(tree, len(numbers)) for tree in trees], np.int32)[which]
            coefficients.append(block)
            features.append(feature[:, None] * (block != 0))
        return Entries(
            np.hstack(coefficients)[:, self.kept], np.hstack(features)[:, self.kept], tuple(numbers)
        )

    def _columns(self, factor: CodedFactor, levels: list[object] | None, values: np.ndarray) -> np.ndarray:
        if levels is not None:
            return values[:, None] == np.array(levels, values.dtype)
        if values.dtype.kind not in "fiub" or not np.isfinite(values[self.free]).all():
            raise MrlikError(f"{factor.text} is not a finite number in every cell.")
        return np.where(self.free, values, 0)[:, None]
