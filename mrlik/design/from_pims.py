"""Hand-written PIMs with their design matrix, links and fixed indices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mrlik.data import expressions
from mrlik.data.encounters import Data
from mrlik.data.expression_parser import parse
from mrlik.data.expressions import ONE, Tree
from mrlik.data.options import find_name
from mrlik.design.by_hand import ByHand, parse_link
from mrlik.design.combinations import Combinations
from mrlik.design.links import LINKS
from mrlik.design.matrices import Entries, SparseEntries, check_matrix_size
from mrlik.design.parts import Part, compact
from mrlik.design.sharing import Declared, uses_of
from mrlik.design.sheets import PimReader
from mrlik.design.strata import Strata
from mrlik.errors import MrlikError, at, unknown


def pim_part(declared: Mapping[str, Declared], by_hand: ByHand, data: Data, strata: Strata) -> Part:
    """The design of all the parameters that have a PIM, or equal one that has."""
    pims = _pims(declared, data, strata)
    used = np.unique(np.concatenate([pim[pim >= 0] for pim in pims.values()]))
    count = int(used.max(initial=-1)) + 1
    if by_hand.rows:
        if count > len(by_hand.rows):
            raise MrlikError(
                f"the PIMs go up to index {count}, but the design matrix has {len(by_hand.rows)} rows."
            )
        count = len(by_hand.rows)
    check_matrix_size(count, len(by_hand.rows[0]) if by_hand.rows else len(used))
    link, mlogit_set = _links(declared, pims, by_hand, count)
    fixed = _fixed_values(declared, pims, by_hand, strata, count)
    if by_hand.rows:
        entries = _entries(by_hand.rows, data)
        names = list(by_hand.beta_names or (f"beta{column + 1}" for column in range(len(by_hand.rows[0]))))
    else:
        entries, names = _a_beta_for_each_index(pims, used, count)
    labels = {name: one.scope.labels(strata) for name, one in declared.items()}
    return Part(pims, labels, _Unchanging(SparseEntries.of(entries)), names, link, fixed, mlogit_set)


def _pims(declared: Mapping[str, Declared], data: Data, strata: Strata) -> dict[str, np.ndarray]:
    pims = {}
    for name, leader in declared.items():
        if leader.declaration.pim:
            with at(name):
                reader = PimReader(leader.parameter.cells, data, strata)
                pims[name] = compact(reader.read(leader.declaration.pim.indices))
    for name, follower in declared.items():
        if same_as := follower.declaration.same_as:
            with at(name):
                pims[name] = compact(_borrowed(pims[same_as], declared[same_as], follower))
    return pims


def _a_beta_for_each_index(
    pims: Mapping[str, np.ndarray], used: np.ndarray, count: int
) -> tuple[Entries, list[str]]:
    """Each beta is named for the first parameter that has its index."""
    identity = (np.arange(count)[:, None] == used).astype(float)
    owners: dict[int, str] = {}
    for name, pim in pims.items():
        for index in np.unique(pim):
            owners.setdefault(index, name)
    entries = Entries(identity, np.zeros(identity.shape, np.int32), (ONE,))
    return entries, [f"{owners[index]}:{index + 1}" for index in used]


@dataclass(frozen=True)
class _Unchanging:
    """A hand-written matrix has no covariates of time. Unlike a lambda, this can be sent to a worker."""

    entries: SparseEntries

    def __call__(self, new_values: Mapping[str, float]) -> SparseEntries:
        return self.entries


def _borrowed(pim: np.ndarray, leader: Declared, follower: Declared) -> np.ndarray:
    """The leader's indices, in the cells that the follower has in common with it."""

    def keys(declared: Declared) -> list[tuple[object, ...]]:
        cells = declared.parameter.cells
        labels = (values for name, values in cells.labels.items() if name != "Time")
        return list(zip(cells.places["period"], *labels, strict=True))

    position = {key: cell for cell, key in enumerate(keys(leader))}
    cells = follower.parameter.cells
    if any(key not in position for key in keys(follower)) or (pim.shape[1] > 1 and not cells.triangular):
        raise MrlikError(
            f"it has cells that {leader.parameter.name} lacks. Give it a PIM with the same indices."
        )
    borrowed = pim[:, : max(cells.shape[-1], 1), [position[key] for key in keys(follower)]]
    return np.where(cells.exist(borrowed.shape[1]), borrowed, -1)


def _links(
    declared: Mapping[str, Declared], pims: Mapping[str, np.ndarray], by_hand: ByHand, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each index's link, and the multinomial set that it names or -1."""
    if by_hand.links:
        if len(by_hand.links) != count:
            raise MrlikError(f"link lists {len(by_hand.links)} links, but there are {count} PIM indices.")
        link, mlogit_set = np.array([parse_link(link) for link in by_hand.links]).T
        return link, mlogit_set
    link = np.full(count, -1)
    for name, pim in pims.items():
        own = np.unique(pim[pim >= 0])
        clashing = own[(link[own] >= 0) & (link[own] != declared[name].link)]
        if clashing.size:
            index = clashing[0]
            links = f"{LINKS[link[index]]} and {LINKS[declared[name].link]}"
            raise MrlikError(
                f"{name}: index {index + 1} is shared with another parameter, under the links {links}."
            )
        link[own] = declared[name].link
    return np.maximum(link, 0), np.full(count, -1)


def _fixed_values(
    declared: Mapping[str, Declared],
    pims: Mapping[str, np.ndarray],
    by_hand: ByHand,
    strata: Strata,
    count: int,
) -> np.ndarray:
    """Each index's fixed value, or NaN."""
    fixed = np.full(count, np.nan)
    for name, one in declared.items():
        if one.declaration.fixed:
            with at(name):
                _fix_by_conditions(fixed, one, pims[name], strata)
    for index, value in by_hand.fixed:
        if not 1 <= index <= count:
            raise MrlikError(f"fixed: there is no PIM index {index}; they run from 1 to {count}.")
        fixed[index - 1] = value
    return fixed


def _fix_by_conditions(fixed: np.ndarray, declared: Declared, pim: np.ndarray, strata: Strata) -> None:
    """Write into `fixed` the values of the indices whose cells meet a parameter's conditions."""
    combinations = Combinations(declared, strata, [use.written for use in uses_of(declared, None)])
    pim, values = np.broadcast_arrays(pim, combinations.spread(combinations.fixed(), np.nan))
    exists = np.broadcast_to(declared.parameter.cells.exist(pim.shape[1]), pim.shape)
    pim, values = pim[exists], values[exists]
    is_fixed = ~np.isnan(values)
    fixed[pim[is_fixed]] = values[is_fixed]
    partly_fixed = pim[~np.isnan(fixed[pim]) & (fixed[pim] != values)]
    if partly_fixed.size:
        raise MrlikError(
            f"only some cells of index {partly_fixed[0] + 1} are fixed. Give those an index of their own."
        )


def _entries(rows: Sequence[Sequence[float | str]], data: Data) -> Entries:
    coefficient = np.array([[1.0 if isinstance(cell, str) else cell for cell in row] for row in rows])
    feature = np.zeros(coefficient.shape, np.int32)
    numbers = {ONE: 0}
    for real, row in enumerate(rows):
        for beta, cell in enumerate(row):
            if isinstance(cell, str):
                with at(f'design, row {real + 1}, column {beta + 1} ("{cell:.60}")'):
                    coefficient[real, beta], tree = _cell(cell, data)
                feature[real, beta] = numbers.setdefault(tree, len(numbers))
    if not np.isfinite(coefficient).all():
        real, beta = np.argwhere(~np.isfinite(coefficient))[0]
        raise MrlikError(
            f"design, row {real + 1}, column {beta + 1}: {rows[real][beta]} is not a finite number."
        )
    return Entries(coefficient, feature, tuple(numbers))


def _cell(text: str, data: Data) -> tuple[float, Tree]:
    """A cell that is text, as a coefficient times a feature."""

    def resolve(node: Tree) -> Tree:
        if node[0] != "variable":
            return node
        column = find_name(node[1], data.columns)
        if column is None:
            raise MrlikError(unknown("covariate", node[1], data.columns))
        data.check_sound([column])
        if data.columns[column].dtype != float:
            raise MrlikError(
                f'"{column}" is a category, not a number. Key the PIM by group, or use a formula.'
            )
        return ("variable", column)

    named = find_name(text.strip(), data.columns)
    tree = ("variable", named) if named else parse(text)
    tree = expressions.substitute(expressions.transform(tree, resolve), {})
    if tree[0] == "text":
        raise MrlikError("a cell is a number, a covariate or a function of covariates.")
    if tree[0] == "product" and tree[2][0] == "number":
        return tree[2][1], tree[1]
    return (tree[1], ONE) if tree[0] == "number" else (1.0, tree)
