"""Named variables: a user's own words for a condition, a number, or a set of classes.

A name stands for its definition wherever a formula or a condition uses it. So it can speak of the time or the
age in each cell of each parameter, which no column could.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlik.data import expressions
from mrlik.data.expression_parser import parse
from mrlik.data.expressions import LEVELS, NO_LEVEL, Tree
from mrlik.data.options import as_mapping, find_name
from mrlik.errors import MrlikError, at, listing, warn
from mrlik.text import show

OF_CELLS = (
    *("time", "Time", "cohort", "Cohort", "age", "Age", "new", "td"),
    *("group", "session", "state", "to", "event", "mixture"),
)
"""The variables that a parameter may have in any data."""
EXAMPLE = '{"flood": "time in [1982, 1983]", "stage": {"young": "Age < 1", "adult": "Age >= 1"}}'
_OTHERWISE = "1"
"""The condition that `True` stands for."""
_MOST_NODES, _DEEPEST = 10_000, 150
"""Names that use one another can make a vast expression out of a few lines."""


@dataclass(frozen=True)
class Named:
    definition: str | Mapping[str, str]
    """As it was given: an expression, or a condition for each level."""
    tree: Tree
    """With no named variable left in it."""

    @property
    def levels(self) -> tuple[str, ...]:
        return () if isinstance(self.definition, str) else tuple(self.definition)

    @property
    def alias_of(self) -> str | None:
        """The variable for which it is only another name, as that was written."""
        return self.tree[1] if self.tree[0] == "variable" else None


def expanded(tree: Tree, variables: Mapping[str, Named]) -> Tree:
    """With each named variable replaced by what it stands for."""

    def replaced(node: Tree) -> Tree:
        name = named_as(node[1], variables) if node[0] == "variable" else None
        return node if name is None else variables[name].tree

    return expressions.transform(tree, replaced) if variables else tree


def named_as(written: str, variables: Collection[str]) -> str | None:
    return None if written in OF_CELLS else find_name(written, variables)


def defined(
    given: object, earlier: Mapping[str, Named], taken: Collection[str], source: str
) -> dict[str, Named]:
    """The `earlier` variables and the `given` ones, each of which may use those before it."""
    variables = dict(earlier)
    for padded, definition in as_mapping(given, "variables", EXAMPLE, source).items():
        name = padded.strip()
        with at(f'{source}, variable "{name}"'):
            if name in OF_CELLS or find_name(name, [*taken, *variables]):
                raise MrlikError("the data or the formulas have that name already. Choose another.")
            variables[name] = _named(name, definition, variables)
    return variables


def _named(name: str, definition: object, earlier: Mapping[str, Named]) -> Named:
    if isinstance(definition, str):
        named = Named(definition, expanded(parse(definition), earlier))
    else:
        conditions = _conditions(definition)
        parts = (part for level, text in conditions.items() for part in (parse(text), ("text", level)))
        named = Named(conditions, expanded((LEVELS, ("text", name), *parts), earlier))
    _check_size(named.tree)
    if not expressions.variables(named.tree):
        raise MrlikError(
            "it depends on no variable. Text goes in quotes, and the name of a variable does not."
        )
    return named


def _conditions(definition: object) -> dict[str, str]:
    if not isinstance(definition, Mapping) or len(definition) < 2:
        raise MrlikError(
            f"give an expression, or a condition for each of two or more levels, as in {EXAMPLE}."
        )
    conditions = {}
    for level, condition in definition.items():
        if not (isinstance(condition, str) or condition is True) or not show(level).strip():
            raise MrlikError(
                f'the level "{level}" needs a name and a condition in quotes, not {condition!r:.40}.'
            )
        conditions[show(level).strip()] = _OTHERWISE if condition is True else condition
    return conditions


def _check_size(tree: Tree) -> None:
    layer, count = [tree], 0
    for _ in range(_DEEPEST):
        layer = [part for node in layer for part in node[1:] if isinstance(part, tuple)]
        count += len(layer)
        if not layer or count > _MOST_NODES:
            break
    if layer:
        raise MrlikError("with the variables that it uses written out, it is too long.")


def as_column(named: Named, columns: pd.DataFrame) -> pd.Categorical | None:
    """Classes of a measurement, such as sizes by mass. None for any other variable.

    As a column they make a stratum of each class, where the definition would make one of each mass.
    """
    written = expressions.variables(named.tree)
    found = {
        name: column for name in written if name not in OF_CELLS and (column := find_name(name, columns))
    }
    is_of_animals = len(found) == len(written)
    if not (named.levels and is_of_animals and any(columns[name].dtype == float for name in found.values())):
        return None
    values = {name: _values(columns[column]) for name, column in found.items()}
    factors = {name: columns[column] for name, column in found.items() if columns[column].dtype != float}
    expressions.check_levels(named.tree, {name: list(own.cat.categories) for name, own in factors.items()})
    levels = expressions.evaluate(named.tree, values)
    is_complete = ~np.any([pd.isna(own) for own in values.values()], axis=0)
    check_covered(named.tree, values, is_complete)
    for note in hidden_levels(named.tree, values):
        warn(note)
    return pd.Categorical(np.where(levels == NO_LEVEL, np.array(None), levels), named.levels)


def _values(column: pd.Series) -> np.ndarray:
    return column.to_numpy(float) if column.dtype == float else column.to_numpy(object, na_value=None)


def check_covered(
    tree: Tree,
    values: Mapping[str, np.ndarray],
    needed: np.ndarray,
    tolerances: Mapping[str, float] | None = None,
) -> None:
    """Each variable with levels in the `tree` must have one in every row that is `needed`."""
    for node in (node for node in expressions.nodes(tree) if node[0] == LEVELS):
        lacking = needed & (expressions.evaluate(node, values, tolerances) == NO_LEVEL)
        if lacking.any():
            row = int(np.argmax(lacking))
            where = listing(f"{name} = {show(values[name][row])}" for name in expressions.variables(node))
            raise MrlikError(
                f'"{node[1][1]}" has no level for {where}. Its conditions must cover every case.'
            )


def hidden_levels(
    tree: Tree, values: Mapping[str, np.ndarray], tolerances: Mapping[str, float] | None = None
) -> Iterator[str]:
    """A note for each level whose condition is met, but only where an earlier one is too."""
    for node in (node for node in expressions.nodes(tree) if node[0] == LEVELS):
        chosen = expressions.evaluate(node, values, tolerances)
        for condition, level in zip(node[2::2], expressions.levels_of(node), strict=True):
            is_met = (
                expressions.variables(condition)
                and ((expressions.evaluate(condition, values, tolerances) == 1) & (chosen != NO_LEVEL)).any()
            )
            if is_met and not (chosen == level).any():
                yield (
                    f'The level "{level}" of {node[1][1]} is never used, since the first condition met '
                    "counts. Put the narrower condition first."
                )
