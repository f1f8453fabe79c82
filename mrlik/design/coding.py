"""The columns of a formula's design matrix: treatment contrasts, as in R.

A *factor* is one multiplicand of a term, be it a number or a category. One that is known in each row goes
into the matrix as numbers. One that reads an individual covariate goes in as a *feature*, an expression that
is evaluated for each animal later (see `Entries`).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mrlik.data import expressions
from mrlik.data.expressions import ONE, Tree
from mrlik.data.rows import distinct_rows
from mrlik.design.linear_algebra import independent_columns
from mrlik.design.matrices import Entries, check_matrix_size
from mrlik.errors import MrlikError
from mrlik.text import show

Known = Mapping[str, np.ndarray]
"""For each variable that is known without looking at an animal, its value in each row."""


@dataclass(frozen=True)
class CodedFactor:
    text: str
    tree: Tree
    categorical: bool
    order: tuple[object, ...]
    """Its levels, where they are not simply sorted."""
    varying: Mapping[str, Sequence[Tree]]
    """Variables whose known value is a position in a list of the data columns to read."""
    tolerances: Mapping[str, float]
    """Of the variables that are times or ages."""

    def is_individual(self, known: Known) -> bool:
        return any(name not in known or name in self.varying for name in expressions.variables(self.tree))

    def values(self, known: Known, rows: int) -> np.ndarray:
        return np.broadcast_to(expressions.evaluate(self.tree, known, self.tolerances), rows)

    def trees(self, known: Known, rows: int) -> tuple[list[Tree], np.ndarray]:
        """The distinct functions of individual covariates that the factor is, and which one in each row."""
        names = [name for name in expressions.variables(self.tree) if name in known]
        first, which = distinct_rows([known[name] for name in names], rows)

        def leaf(name: str, row: int) -> Tree:
            value = known[name][row]
            if name in self.varying:
                return self.varying[name][value]
            return expressions.constant(value, self.tolerances.get(name, 0.0))

        return [expressions.substitute(self.tree, {n: leaf(n, row) for n in names}) for row in first], which


class Coding:
    """Turns rows of known variables into design rows. `free` marks the rows that need one.

    Given the coding that was `fitted`, it keeps that one's levels and columns, so that the betas still apply.
    """

    def __init__(
        self,
        terms: Sequence[Sequence[CodedFactor]],
        known: Known,
        free: np.ndarray,
        fitted: Coding | None = None,
    ) -> None:
        self.terms, self.known, self.free = terms, known, free
        self.present: dict[str, list[object]] = {
            factor.text: self._levels_present(factor)
            for term in terms
            for factor in term
            if factor.categorical
        }
        if fitted:
            self._check_levels_were_fitted(fitted)
            self.present = fitted.present
        self.levels = self._levels()
        names = [name for position in range(len(terms)) for name in self._column_names(position)]
        self.kept: np.ndarray = self._needed_columns() if fitted is None else self._fitted_columns(fitted)
        self.names = [names[column] for column in self.kept]

    def _levels_present(self, factor: CodedFactor) -> list[object]:
        if factor.is_individual(self.known):
            return list(factor.order)
        present = list(np.unique(factor.values(self.known, len(self.free))[self.free]))
        return [level for level in factor.order if level in present] if factor.order else present

    def _check_levels_were_fitted(self, fitted: Coding) -> None:
        for text, levels in self.present.items():
            if text not in fitted.present:
                raise MrlikError(f"{text} was fitted as a number, but is now a factor.")
            if new := [level for level in levels if level not in fitted.present[text]]:
                raise MrlikError(f"{text} is a factor, and was not fitted at {show(new[0])}.")
        if lost := fitted.present.keys() - self.present.keys():
            raise MrlikError(f"{min(lost)} was fitted as a factor, but is now a number.")

    def _levels(self) -> list[list[list[object] | None]]:
        """For each factor of each term, the levels that get a column. None for a number.

        By R's rule a category loses its first level if the rest of its term is already in the model.
        """
        in_the_model: set[frozenset[str]] = set()
        levels = []
        for term in self.terms:
            whole = frozenset(factor.text for factor in term)
            levels.append([self._levels_of(factor, whole - {factor.text} in in_the_model) for factor in term])
            in_the_model.add(whole)
            if sum(factor.categorical for factor in term) == 1:  # its levels add up to the rest of the term
                in_the_model.add(frozenset(factor.text for factor in term if not factor.categorical))
        widths = [math.prod(1 if some is None else len(some) for some in term) for term in levels]
        check_matrix_size(len(self.free), sum(widths))
        return levels

    def _levels_of(self, factor: CodedFactor, without_first: bool) -> list[object] | None:
        if not factor.categorical:
            return None
        return self.present[factor.text][1:] if without_first else self.present[factor.text]

    def _column_names(self, position: int) -> list[str]:
        choices = [
            [factor.text] if levels is None else [f"{factor.text}[{show(level)}]" for level in levels]
            for factor, levels in zip(self.terms[position], self.levels[position], strict=True)
        ]
        return [":".join(names) or "Intercept" for names in itertools.product(*choices)]

    def by_feature(self) -> np.ndarray:
        """Every column, with the rows repeated for each function of the animal that they use."""
        coefficient, feature, features = self._every_column({})
        layers = (coefficient * (feature == number) for number in range(len(features)))
        return np.vstack([layer[layer.any(axis=1)] for layer in layers])

    def _needed_columns(self) -> np.ndarray:
        """Leave out the indicators that add nothing. A redundant covariate stays, to be reported."""
        numeric = [
            all(levels is None for levels in self.levels[position]) and bool(self.free.any())
            for position in range(len(self.terms))
            for _ in self._column_names(position)
        ]
        return np.union1d(independent_columns(self.by_feature()), np.flatnonzero(numeric)).astype(int)

    def _fitted_columns(self, fitted: Coding) -> np.ndarray:
        """A column that added nothing to the fit must add nothing now, for it has no beta."""
        needed = independent_columns(np.vstack([fitted.by_feature(), self.by_feature()]))
        if not np.isin(needed, fitted.kept).all():
            raise MrlikError("these cells combine levels in a way that the fitted data did not.")
        return fitted.kept

    def __call__(self, new_values: Mapping[str, float]) -> Entries:
        """The design matrix, with `new_values` in every row for some of the known variables."""
        coefficient, feature, features = self._every_column(new_values)
        return Entries(coefficient[:, self.kept], feature[:, self.kept], features)

    def known_with(self, new_values: Mapping[str, float]) -> Known:
        return {
            name: np.full(len(self.free), new_values[name]) if name in new_values else values
            for name, values in self.known.items()
        }

    def _every_column(self, new_values: Mapping[str, float]) -> Entries:
        rows, known = len(self.free), self.known_with(new_values)
        numbers = {ONE: 0}
        coefficients, features = [np.zeros((rows, 0))], [np.zeros((rows, 0), np.int32)]
        for position in range(len(self.terms)):
            coefficient, by_factor = self._term(position, known, at_new_values=bool(new_values))
            coefficients.append(coefficient)
            features.append(_feature_numbers(by_factor, numbers, rows) * (coefficient != 0))
        return Entries(np.hstack(coefficients), np.hstack(features), tuple(numbers))

    def _term(
        self, position: int, known: Known, at_new_values: bool
    ) -> tuple[np.ndarray, list[list[_ByRow | None]]]:
        """The known factors' products, [row, column]; and what each factor's columns read of an animal."""
        rows = len(self.free)
        products = self.free[:, None].astype(float)
        by_factor: list[list[_ByRow | None]] = []
        for factor, levels in zip(self.terms[position], self.levels[position], strict=True):
            if factor.is_individual(known):
                by_factor.append(_functions_of_the_animal(factor, levels, known, rows))
                columns = np.ones((rows, len(by_factor[-1])))
            else:
                columns = self._columns(factor, levels, factor.values(known, rows), at_new_values)
                by_factor.append([None] * columns.shape[1])
            width = products.shape[1] * columns.shape[1]
            products = (products[:, :, None] * columns[:, None, :]).reshape(rows, width)
        return products, by_factor

    def _columns(
        self, factor: CodedFactor, levels: list[object] | None, values: np.ndarray, at_new_values: bool
    ) -> np.ndarray:
        """[row, column] for a known factor: an indicator for each of its `levels`, or its value."""
        if levels is not None:
            if at_new_values and not np.isin(values[self.free], np.array(self.present[factor.text])).all():
                raise MrlikError(f"{factor.text} is a factor, and was not fitted at the value asked for.")
            return values[:, None] == np.array(levels, str if values.dtype.kind == "U" else values.dtype)
        if values.dtype.kind not in "fiub" or not np.isfinite(values[self.free]).all():
            raise MrlikError(f"{factor.text} is not a finite number in every cell.")
        return np.where(self.free, values, 0)[:, None]


_ByRow = tuple[list[Tree], np.ndarray]
"""Some functions of individual covariates, and which of them each row has."""


def _functions_of_the_animal(
    factor: CodedFactor, levels: list[object] | None, known: Known, rows: int
) -> list[_ByRow | None]:
    """One for each of the factor's columns: its value, or whether it has each level."""
    trees, which = factor.trees(known, rows)
    if levels is None:
        return [(trees, which)]
    return [([("eq", tree, expressions.constant(level)) for tree in trees], which) for level in levels]


def _feature_numbers(
    by_factor: Sequence[Sequence[_ByRow | None]], numbers: dict[Tree, int], rows: int
) -> np.ndarray:
    """[row, column of the term]: the number of each cell's feature. New features are added to `numbers`."""
    done: dict[tuple[int, ...], np.ndarray] = {}
    columns = [np.zeros((rows, 0), np.int32)]
    for choice in itertools.product(*by_factor):
        individual = [own for own in choice if own is not None]
        key = tuple(map(id, individual))  # columns that differ only in known factors have the same features
        if key not in done:
            first, which = distinct_rows([at for _, at in individual], rows)
            trees = [expressions.product([own[at[row]] for own, at in individual]) for row in first]
            done[key] = np.array([numbers.setdefault(tree, len(numbers)) for tree in trees], np.int32)[which]
        columns.append(done[key][:, None])
    return np.hstack(columns)
