"""The cells of one parameter, matched across models, and picked out by what they mean."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.options import is_number
from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.expressions import show
from mrlik.design.labels import label_reals
from mrlik.design.scope import CATEGORIES_OF, COHORT_VARIABLES, Scope, Strata
from mrlik.design.study import Cells
from mrlik.errors import MrlikError, listing, unknown

_KINDS = ("state", "to", "event", "mixture")
LABELS = ("group", "time", "Time", "session", *COHORT_VARIABLES, *_KINDS)


class CommonCells:
    """Arrays broadcast over [stratum, cohort, cell], in strata fine enough for all the designs.

    `asked` names the variables that points will give. If `strict`, each label among them must apply.
    """

    def __init__(self, designs: Sequence[Design], name: str, asked: Sequence[str], *, strict: bool) -> None:
        self.designs, self.name, data = designs, name, designs[0].data
        own = [next(p.cells for p in design.parameters if p.name == name) for design in designs]
        self.cells = max(own, key=lambda cells: len(np.unique(cells.labels.get("time", 0))))
        self.orders = [self._order(cells, own) for cells in own]
        scope = Scope(self.cells, designs[0].study, data, {})
        columns = [column for design in designs for column in design.strata.table]
        columns += [column for column in asked if column in data.columns and self._picks_animals(column)]
        by_age = any(design.strata.age is not None for design in designs) or bool({"age", "Age"} & set(asked))
        strata = Strata.of(data, columns, by_age)
        self.records = np.unique(strata.of_record, return_index=True)[1]
        self.selectors = {
            key: scope.variable(key, strata).values
            for key in asked
            if key in scope.builtins + columns and key != "td"
        }
        for key in asked if strict else ():
            if key in LABELS and key not in self.selectors:
                scope.resolve(key)
        self.candidates = {
            key: self._aligned(number, grid)
            for number in sorted(range(len(own)), key=lambda number: own[number] is self.cells)
            for key, grid in designs[number].label_candidates[name].items()
        }

    def _picks_animals(self, column: str) -> bool:
        data = self.designs[0].data
        values = data.columns[column]
        return values.dtype != float or (data.age is not None and np.array_equal(values, data.age))

    def _order(self, cells: Cells, everyones: Sequence[Cells]) -> np.ndarray:
        """Where each common cell stands among `cells`, which may list their states in another order."""
        kinds = [kind for kind in _KINDS if all(kind in other.labels for other in everyones)]

        def keys(own: Cells) -> list[tuple[Any, ...]]:
            return list(
                zip(np.arange(own.size) % own.shape[-1], *(own.labels[kind] for kind in kinds), strict=True)
            )

        place = {key: cell for cell, key in enumerate(keys(cells))}
        if (
            cells.triangular != self.cells.triangular
            or len(place) < cells.size
            or place.keys() != set(keys(self.cells))
        ):
            names = listing(f'"{design.model.name}"' for design in self.designs)
            raise MrlikError(f"{self.name} does not have the same cells in {names}, so it has no average.")
        return np.array([place[key] for key in keys(self.cells)])

    def _aligned(self, number: int, grid: np.ndarray) -> np.ndarray:
        grid = grid[self.designs[number].strata.of_record[self.records]] if len(grid) > 1 else grid
        return grid[..., self.orders[number]] if grid.shape[2] > 1 else grid

    def concerns(self, key: str) -> bool:
        return key not in LABELS or key in self.selectors

    def select(self, point: Mapping[str, Any]) -> tuple[np.ndarray, dict[str, float]]:
        """The cells that have the point's labels; and any Time, Age or Cohort that no cell has."""
        chosen, between = np.ones((1, 1, 1), bool), {}
        for key, values in self.selectors.items():
            levels, codes = np.unique(values, return_inverse=True)
            matches = np.array([show(level) == show(point[key]) for level in levels])[codes].reshape(
                values.shape
            )
            exists = (matches & self.cells.exist(values.shape[1])).any()
            if key in CATEGORIES_OF and not exists and is_number(point[key]):
                between[key] = float(point[key])
            elif key in LABELS or exists:
                chosen = chosen & matches
            else:
                raise MrlikError(unknown(f"value of {key}", point[key], map(show, levels)))
        return chosen, between

    def kinds(
        self, chosen: np.ndarray, numbers: Sequence[Mapping[str, float]]
    ) -> tuple[pd.DataFrame, list[np.ndarray]]:
        """The kinds of chosen cell that any design tells apart, and each design's real parameter for each."""
        pims = [
            self._aligned(number, _merged(design, at)[design.indices[self.name]])
            for number, (design, at) in enumerate(zip(self.designs, numbers, strict=True))
        ]
        shape = np.broadcast_shapes(chosen.shape, *(pim.shape for pim in pims))
        chosen = np.broadcast_to(chosen & self.cells.exist(shape[1]), shape)
        reals = [np.broadcast_to(pim, shape)[chosen] for pim in pims]
        first, kind = distinct_rows(reals, len(reals[0]))
        joint = np.full(shape, -1)
        joint[chosen] = np.argsort(np.argsort(first))[kind]
        return label_reals(joint, self.cells, self.candidates), [real[np.sort(first)] for real in reals]


def _merged(design: Design, at: Mapping[str, float]) -> np.ndarray:
    """Real parameters that a new value of a covariate of time makes equal become one."""
    if not at:
        return np.append(np.arange(len(design.link)), -1)
    keys = [*design.matrix_at(at).T, design.link, design.value, design.mlogit_set, design.owner]
    apart = design.of_owner(lambda parameter: parameter.counts_animals, False) | (design.mlogit_set >= 0)
    first, which = distinct_rows([*keys, np.arange(len(apart)) * apart], len(apart))
    return np.append(first[which], -1)
