"""The columns that a formula's random effects and smooths add to its design matrix, after the fixed ones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrlik.data import expressions
from mrlik.data.expressions import ONE, SPLINE
from mrlik.data.rows import distinct_rows
from mrlik.design import reading
from mrlik.design.coding import CodedFactor, Coding, Known
from mrlik.design.formulas import Random
from mrlik.design.labels import plain
from mrlik.design.matrices import Entries, SparseEntries, check_matrix_size, side_by_side
from mrlik.design.means import known_values
from mrlik.design.parts import RandomTerm
from mrlik.design.scope import Scope
from mrlik.design.splines import Curve, cautions_about, curves_for
from mrlik.errors import MrlikError
from mrlik.limits import check_limit
from mrlik.text import show

_NOTHING_NEW = 1e-8
"""The share of a random term's columns that is left, once the fixed ones have explained what they can."""
_ANIMALS_TRIED = 4
"""Enough that a slope for each level cannot pass for an effect of each."""
_MOST_FRACTIONS = 10
"""A factor with more levels that are not whole numbers is probably a measurement."""


@dataclass(frozen=True)
class CodedRandom:
    written: Random
    groups: tuple[CodedFactor, ...]
    covariate: CodedFactor | None


class Effects:
    """The columns of one random term: for each level of its groups, one for each of its `multipliers`."""

    def __init__(self, coded: CodedRandom, coding: Coding, scope: Scope, fitted: Effects | None) -> None:
        self._coded, self._free, self.is_smooth = coded, coding.free, coded.written.smooth is not None
        _check_kinds(coded, coding.known)
        values = [own[self._free] for own in self._group_values(coding.known)]
        codes = [_codes(factor, own) for factor, own in zip(coded.groups, values, strict=True)]
        examples, _ = distinct_rows(codes, int(self._free.sum()))
        self.levels = _levels_in(values, examples)
        self._cautions = list(self._about_the_levels())
        self.curves: tuple[Curve, ...] = fitted.curves if fitted else self._curves(coding.known, scope)
        check_limit("random effects", self.width, coded.written.name)
        if not fitted and coded.groups and len(self.levels) == 1:
            groups = ":".join(factor.text for factor in coded.groups)
            purpose = "by=" if self.is_smooth else "a random effect"
            raise MrlikError(f"{groups} has only one level here, and {purpose} needs two or more.")

    @property
    def width(self) -> int:
        return len(self.levels) * len(self._multipliers)

    @property
    def _multipliers(self) -> list[CodedFactor | None]:
        covariate = self._coded.covariate
        if covariate is None or not self.is_smooth:
            return [covariate]
        return [replace(covariate, tree=(SPLINE, covariate.tree, ("curve", one))) for one in self.curves]

    def _group_values(self, known: Known) -> list[np.ndarray]:
        return [factor.values(known, len(self._free)) for factor in self._coded.groups]

    def _curves(self, known: Known, scope: Scope) -> tuple[Curve, ...]:
        smooth, covariate = self._coded.written.smooth, self._coded.covariate
        if not (smooth and covariate and self._free.any()):
            return ()
        free = {name: values[self._free] for name, values in known.items()}
        observed = _observed(covariate, free, int(self._free.sum()), scope)
        curves = curves_for(smooth, covariate.text, *observed)
        self._cautions += cautions_about(smooth, covariate.text, curves[0], *observed)
        return curves

    def _about_the_levels(self) -> Iterator[str]:
        for factor, values in zip(self._coded.groups, zip(*self.levels, strict=True), strict=False):
            fractions = {value for value in values if isinstance(value, float) and value % 1}
            is_of_time = not factor.tolerances.keys().isdisjoint(expressions.variables(factor.tree))
            if len(fractions) > _MOST_FRACTIONS and not is_of_time:
                yield (
                    f"each of the {len(set(values))} values of {factor.text} is a level of its own. For a "
                    f"curve write s({factor.text})."
                )

    def terms(self, parameter: str, first: int) -> Iterator[RandomTerm]:
        """A smooth has a variance for each of its groups. `first` is the number of its first column."""
        written, columns = self._coded.written, first + np.arange(self.width)
        groups, cautions = [factor.text for factor in written.groups], tuple(self._cautions)
        if not (self.is_smooth and written.covariate):
            labels = tuple(dict(zip(groups, level, strict=True)) for level in self.levels)
            yield RandomTerm(f"{parameter}:{written.name}", columns, False, tuple(groups), labels, cautions)
            return
        for level, own in zip(self.levels, columns.reshape(len(self.levels), -1), strict=True):
            by = "".join(f":{name}[{show(value)}]" for name, value in zip(groups, level, strict=True))
            yield RandomTerm(f"{parameter}:s({written.covariate.text}){by}", own, True, cautions=cautions)

    def entries(self, known: Known) -> SparseEntries:
        rows, multipliers = len(self._free), self._multipliers
        free, level = np.flatnonzero(self._free), self._level_of_free_rows(known)
        coefficient = np.ones((len(free), len(multipliers)))
        feature, numbers = np.zeros(coefficient.shape, int), {ONE: 0}
        for position, factor in enumerate(multipliers):
            if factor is not None and factor.is_individual(known):
                trees, which = factor.trees(known, rows)
                numbered = np.array([numbers.setdefault(tree, len(numbers)) for tree in trees])
                feature[:, position] = numbered[which[free]]
            elif factor is not None:
                coefficient[:, position] = _finite(factor, factor.values(known, rows)[free])
        within_level = SparseEntries.of(Entries(coefficient, feature, tuple(numbers)))
        column = level[within_level.row] * len(multipliers) + within_level.column
        return replace(within_level, shape=(rows, self.width), row=free[within_level.row], column=column)

    def _level_of_free_rows(self, known: Known) -> np.ndarray:
        values = [own[self._free] for own in self._group_values(known)]
        examples, which = distinct_rows(values, int(self._free.sum()))
        number_of = {level: number for number, level in enumerate(self.levels)}
        found = [number_of.get(level) for level in _levels_in(values, examples)]
        if None in found:
            raise MrlikError(
                f"{self._coded.written.name} is a factor, and was not fitted at the value asked for."
            )
        return np.array(found, int)[which]


def _levels_in(values: Sequence[np.ndarray], rows: np.ndarray) -> list[tuple[object, ...]]:
    """Those of some factors together. With no factors every row has the same, empty one."""
    by_factor = [map(plain, own[rows].tolist()) for own in values]
    return list(zip(*by_factor, strict=True)) if values else [()] * len(rows)


def _codes(factor: CodedFactor, values: np.ndarray) -> np.ndarray:
    """Numbers that sort as its levels do."""
    if not factor.order:
        return values
    levels, which = np.unique(values, return_inverse=True)
    place = {level: number for number, level in enumerate(factor.order)}
    return np.array([place[level] for level in levels], int)[which]


def _finite(factor: CodedFactor, values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise MrlikError(f"{factor.text} is not a finite number in every cell.")
    return values


def _check_kinds(coded: CodedRandom, known: Known) -> None:
    for factor in coded.groups:
        if not factor.categorical and coded.written.smooth:
            raise MrlikError(f"by= takes a factor, and {factor.text} is a number. Write by=C({factor.text}).")
        if factor.is_individual(known):
            raise MrlikError(
                f"{factor.text} changes over time for each animal, so it cannot be the groups here."
            )
    if coded.covariate and coded.covariate.categorical:
        text = coded.covariate.text
        instead = f" Write {text.title()} for the number." if text in ("time", "age", "cohort") else ""
        what = "a smooth" if coded.written.smooth else "a random slope"
        raise MrlikError(f"{what} needs a number, and {text} is a factor.{instead}")


def _observed(covariate: CodedFactor, known: Known, rows: int, scope: Scope) -> tuple[np.ndarray, np.ndarray]:
    """Its values and their weights: each animal counts once for each column, or each distinct value does."""
    if not covariate.is_individual(known):
        values = np.unique(covariate.values(known, rows)).astype(float)
        return values, np.ones(len(values))
    data, trees = scope.data, covariate.trees(known, rows)[0]
    names = {name for tree in trees for name in expressions.variables(tree)}
    if not names <= set(data.columns):
        raise MrlikError(f"{covariate.text} reads td, which has too few values for a smooth.")
    columns_of = {stem: reading.occasion_of_columns(stem, data, scope.study) for stem in covariate.varying}
    columns = {name: known_values(data, name, columns_of) for name in names}
    by_tree = [np.broadcast_to(expressions.evaluate(tree, columns), len(data)) for tree in trees]
    return np.concatenate(by_tree).astype(float), np.tile(data.freq, len(trees))


class MixedCoding:
    """A `Coding` of the fixed terms, and then the effects. It keeps the knots of one that was `fitted`."""

    def __init__(
        self, fixed: Coding, random: Sequence[CodedRandom], scope: Scope, fitted: MixedCoding | None
    ) -> None:
        self.fixed = fixed
        earlier = fitted.effects if fitted else [None] * len(random)
        effects = (Effects(coded, fixed, scope, own) for coded, own in zip(random, earlier, strict=True))
        self.effects: list[Effects] = list(effects)
        check_matrix_size(len(fixed.free), len(fixed.names) + sum(own.width for own in self.effects))
        for coded, own in zip(random, self.effects, strict=True):
            if own.width and not fitted and _adds_nothing(fixed({}), own.entries(fixed.known)):
                name = f"s({coded.written.factors[0].text})" if own.is_smooth else coded.written.name
                raise MrlikError(
                    f"the fixed terms already give every level of {name} a value of its own, so nothing is "
                    "left for its variance to describe. Keep one or the other."
                )

    def terms(self, parameter: str) -> tuple[RandomTerm, ...]:
        """A parameter that is fixed in every cell has none."""
        firsts = np.cumsum([len(self.fixed.names), *(own.width for own in self.effects)])
        present = ((own, int(first)) for own, first in zip(self.effects, firsts, strict=False) if own.width)
        return tuple(term for own, first in present for term in own.terms(parameter, first))

    def __call__(self, new_values: Mapping[str, float]) -> SparseEntries:
        fixed = SparseEntries.of(self.fixed(new_values))
        if not self.effects:
            return fixed
        known = self.fixed.known_with(new_values)
        return side_by_side([fixed, *(own.entries(known) for own in self.effects if own.width)])


def _adds_nothing(fixed: Entries, random: SparseEntries) -> bool:
    """Whether a random mix of the columns is among the fixed ones, for animals with random features."""
    if not set(random.features) <= set(fixed.features):
        return False
    rng, n_features = np.random.default_rng(0), len(fixed.features)
    animals = np.ones((1 if n_features == 1 else _ANIMALS_TRIED, n_features))
    animals[:, 1:] = rng.uniform(1, 2, animals[:, 1:].shape)
    feature = np.array([fixed.features.index(tree) for tree in random.features])[random.feature]
    effects = rng.normal(size=random.shape[1])
    own = np.vstack([fixed.coefficient * animal[fixed.feature] for animal in animals])
    mix = np.concatenate([random.times(random.coefficient * animal[feature], effects) for animal in animals])
    left = mix - own @ np.linalg.lstsq(own, mix)[0]
    return bool(np.linalg.norm(left) <= _NOTHING_NEW * np.linalg.norm(mix))
