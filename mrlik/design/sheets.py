"""PIMs as people write and read them: a triangle or rectangle for each group, state and session."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.design.scope import Strata
from mrlik.design.study import Cells
from mrlik.errors import MrlikError, listing, unknown
from mrlik.limits import check_limit
from mrlik.text import show

_KEYS = ("state", "to", "event", "session")


def _texts(values: Any) -> np.ndarray:
    return np.array([show(value) for value in values], str)


def sheets(cells: Cells) -> Iterator[tuple[dict[str, str], np.ndarray]]:
    """Each sheet's key, and its cells as [row, column]. A triangle has one row, which its cohorts share."""
    keys = [key for key in _KEYS if key in cells.labels]
    members: dict[tuple[Any, ...], list[int]] = {}
    for cell in range(cells.size):
        members.setdefault(tuple(cells.labels[key][cell] for key in keys), []).append(cell)
    for values, chosen in members.items():
        rows = len(np.unique(cells.labels["mixture"][chosen])) if "mixture" in cells.labels else 1
        yield dict(zip(keys, map(show, values), strict=True)), np.reshape(chosen, (rows, -1))


def written(pim: np.ndarray, cells: Cells, stratum: int, sheet: np.ndarray) -> list[list[int]]:
    """One sheet of a PIM as rows of indices from 1."""
    own = pim[min(stratum, len(pim) - 1)] + 1
    if not cells.triangular:
        return own[0, sheet].tolist()
    return [own[min(cohort, len(own) - 1), sheet[0, cohort:]].tolist() for cohort in range(sheet.size)]


class PimReader:
    """Lays hand-written indices out over [stratum, cohort, cell], counting from 0."""

    def __init__(self, cells: Cells, data: Data, strata: Strata) -> None:
        self.cells, self.sheets = cells, list(sheets(cells))
        self.of_strata = {name: _texts(strata.table[name]) for name in data.groups}
        self.unpopulated = {name: set(_texts(data.columns[name].cat.categories)) for name in data.groups}
        self.of_strata.setdefault("group", np.array(data.group_labels)[strata.group])
        self.shape = (len(strata), max(cells.shape[-1], 1) if cells.triangular else 1, cells.size)

    def read(self, indices: Any) -> np.ndarray:
        if isinstance(indices, int):
            return np.full((1, 1, self.cells.size), indices - 1, np.int32)
        check_limit("PIM cells", np.prod(self.shape, dtype=float), "the PIM")
        self.pim = np.full(self.shape, -1, np.int32)
        self._fill(indices, np.arange(self.shape[0]), self.sheets, [*self.of_strata, *_KEYS], "the PIM")
        return self.pim

    def _fill(self, indices: Any, strata: np.ndarray, chosen: list[Any], keys: list[str], place: str) -> None:
        if not isinstance(indices, dict):
            whole = np.concatenate([sheet.ravel() for _, sheet in chosen] or [[]]).astype(int)
            if not self.cells.triangular and _is_row(indices) and len(indices) == len(whole):
                chosen = [({}, whole[None])]
            for _, sheet in chosen:
                self._fill_sheet(indices, strata, sheet, place)
            return
        levels = {
            key: list(dict.fromkeys(self.of_strata[key][strata] if key in self.of_strata else found))
            for key in keys
            if (found := [labels[key] for labels, _ in chosen if key in labels]) or key in self.of_strata
        }
        if not levels:
            raise MrlikError(
                f"{place} has keys ({listing(indices)}), but there is nothing left to key it by."
            )
        key = max(
            levels, key=lambda k: (set(levels[k]) == indices.keys(), len(indices.keys() & set(levels[k])))
        )
        for level in indices.keys() - set(levels[key]) - self.unpopulated.get(key, set()):
            hint = " Only groups can key a PIM; declare them with the data." if levels[key] == ["all"] else ""
            raise MrlikError(f"{place}: {unknown(key, level, levels[key])}{hint}")
        for level in levels[key]:
            if level not in indices:
                raise MrlikError(f'{place} has no entry for {key} "{level}".')
            self._fill(
                indices[level],
                strata[self.of_strata[key][strata] == level] if key in self.of_strata else strata,
                [sheet for sheet in chosen if sheet[0].get(key, level) == level],
                [other for other in keys if other != key],
                f"{place} for {key} {level}",
            )

    def _fill_sheet(self, indices: Any, strata: np.ndarray, sheet: np.ndarray, place: str) -> None:
        height, width = sheet.shape
        lengths = list(range(width, 0, -1)) if self.cells.triangular else [width] * height
        if isinstance(indices, int):
            indices = [indices] * width
        if _is_row(indices):
            indices = (
                [indices[width - length :] for length in lengths] if len(indices) == width else [indices]
            )
        if height > 1 and all(_is_row(row) and len(row) == 1 for row in indices):
            indices = [row * width for row in indices]  # one index for each mixture class, at all times
        if not all(map(_is_row, indices)) or [len(row) for row in indices] != lengths:
            found = listing(len(row) if isinstance(row, list) else "?" for row in indices)
            raise MrlikError(
                f"{place} needs rows of {listing(lengths)} indices; its rows have {found or 'none'}."
            )
        for number, row in enumerate(indices):
            cohort, columns = (number, sheet[0, number:]) if self.cells.triangular else (0, sheet[number])
            self.pim[strata[:, None], cohort, columns] = np.array(row) - 1


def _is_row(indices: Any) -> bool:
    return isinstance(indices, list) and all(isinstance(index, int) for index in indices)
