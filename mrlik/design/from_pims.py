"""Hand-written PIMs with their design matrix, links and fixed indices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.options import find_name
from mrlik.design import expressions
from mrlik.design.by_hand import ByHand, parse_link
from mrlik.design.expressions import ONE, Tree
from mrlik.design.grid import Declared, Grid, trees_of
from mrlik.design.links import LINKS
from mrlik.design.parts import Entries, Part, check_matrix_size, compact
from mrlik.design.scope import Strata
from mrlik.design.sheets import PimReader
from mrlik.errors import MrlikError, at, unknown


def pim_part(declared: Mapping[str, Declared], by_hand: ByHand, data: Data, strata: Strata) -> Part:
    """The design of all the parameters that have a PIM, or equal one that has."""
    pims: dict[str, np.ndarray] = {}
    for name, one in sorted(declared.items(), key=lambda item: item[1].declaration.pim is None):
        with at(name):
            if one.declaration.pim:
                pim = PimReader(one.parameter.cells, data, strata).read(one.declaration.pim.indices)
            else:
                leader = str(one.declaration.same_as)
                pim = _borrowed(pims[leader], declared[leader], one)
            pims[name] = compact(pim)
    used = np.unique(np.concatenate([pim[pim >= 0] for pim in pims.values()]))
    count = max(int(used.max(initial=-1)) + 1, len(by_hand.rows or ()))
    if by_hand.rows and count > len(by_hand.rows):
        raise MrlikError(
            f"the PIMs go up to index {count}, but the design matrix has {len(by_hand.rows)} rows."
        )
    check_matrix_size(count, len(by_hand.rows[0]) if by_hand.rows else len(used))
    link, mlogit_set = _links(declared, pims, by_hand, count)
    fixed = _fixed_values(declared, pims, by_hand, strata, count)
    if by_hand.rows:
        entries = _entries(by_hand.rows, data)
        names = list(by_hand.beta_names or (f"beta{j + 1}" for j in range(len(by_hand.rows[0]))))
    else:
        identity = (np.arange(count)[:, None] == used).astype(float)
        entries = Entries(identity, np.zeros(identity.shape, np.int32), (ONE,))
        owners = {index: name for name, pim in reversed(pims.items()) for index in np.unique(pim)}
        names = [f"{owners[index]}:{index + 1}" for index in used]
    labels = {name: one.scope.labels(strata) for name, one in declared.items()}
    return Part(pims, labels, _Unchanging(entries), names, link, fixed, mlogit_set)


@dataclass(frozen=True)
class _Unchanging:
    entries: Entries

    def __call__(self, new_values: Mapping[str, float]) -> Entries:
        return self.entries


def _borrowed(pim: np.ndarray, leader: Declared, follower: Declared) -> np.ndarray:
    """The leader's indices, in the cells that the follower has in common with it."""

    def keys(declared: Declared) -> list[tuple[Any, ...]]:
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
    if by_hand.links:
        if len(by_hand.links) != count:
            raise MrlikError(f"link lists {len(by_hand.links)} links, but there are {count} PIM indices.")
        link, mlogit_set = np.array([parse_link(link) for link in by_hand.links]).T
        return link, mlogit_set
    link = np.full(count, -1)
    for name, pim in pims.items():
        own = np.unique(pim[pim >= 0])
        for index in own[(link[own] >= 0) & (link[own] != declared[name].link)]:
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
    fixed = np.full(count, np.nan)
    for name, one in declared.items():
        if not one.declaration.fixed:
            continue
        with at(name):
            grid = Grid(
                one, strata, [v for tree, _ in trees_of(one, None) for v in expressions.variables(tree)]
            )
            pim, values = np.broadcast_arrays(pims[name], grid.spread(grid.fixed(one.declaration), np.nan))
            exists = np.broadcast_to(one.parameter.cells.exist(pim.shape[1]), pim.shape)
            pim, values = pim[exists], values[exists]
            fixed[pim[~np.isnan(values)]] = values[~np.isnan(values)]
            for index in pim[~np.isnan(fixed[pim]) & (fixed[pim] != values)]:
                raise MrlikError(
                    f"only some cells of index {index + 1} are fixed. Give those an index of their own."
                )
    for index, value in by_hand.fixed:
        if not 1 <= index <= count:
            raise MrlikError(f"fixed: there is no PIM index {index}; they run from 1 to {count}.")
        fixed[index - 1] = value
    return fixed


def _entries(rows: Sequence[Sequence[float | str]], data: Data) -> Entries:
    check_matrix_size(len(rows), len(rows[0]))
    coefficient = np.array([[1.0 if isinstance(cell, str) else cell for cell in row] for row in rows])
    feature = np.zeros(coefficient.shape, np.int32)
    numbers = {ONE: 0}
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if isinstance(cell, str):
                with at(f'design, row {i + 1}, column {j + 1} ("{cell:.60}")'):
                    coefficient[i, j], tree = _cell(cell, data)
                feature[i, j] = numbers.setdefault(tree, len(numbers))
    for i, j in np.argwhere(~np.isfinite(coefficient)):
        raise MrlikError(f"design, row {i + 1}, column {j + 1}: {rows[i][j]} is not a finite number.")
    return Entries(coefficient, feature, tuple(numbers))


def _cell(text: str, data: Data) -> tuple[float, Tree]:
    def resolve(node: Tree) -> Tree:
        if node[0] != "variable":
            return node
        column = find_name(node[1], data.columns)
        if column is None:
            raise MrlikError(unknown("covariate", node[1], data.columns))
        if data.columns[column].dtype != float:
            raise MrlikError(
                f'"{column}" is a category, not a number. Key the PIM by group, or use a formula.'
            )
        return ("variable", column)

    named = find_name(text.strip(), data.columns)
    tree = ("variable", named) if named else expressions.parse(text)
    tree = expressions.substitute(expressions.transform(tree, resolve), {})
    if tree[0] == "text":
        raise MrlikError("a cell is a number, a covariate or a function of covariates.")
    if tree[0] == "product" and tree[2][0] == "number":
        return tree[2][1], tree[1]
    return (tree[1], ONE) if tree[0] == "number" else (1.0, tree)
