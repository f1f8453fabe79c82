"""PIMs as people write and read them: a triangle or rectangle for each group, state and session."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, TypeGuard

import numpy as np

from mrlik.data.encounters import Data
from mrlik.design.declarations import Indices
from mrlik.design.strata import Strata
from mrlik.design.study import Cells
from mrlik.errors import MrlikError, listing, unknown
from mrlik.limits import check_limit
from mrlik.text import show

_KEYS = ("state", "to", "event", "session")
"""The labels by which a parameter's cells are cut into sheets."""

Sheet = tuple[dict[str, str], np.ndarray]
"""The labels that some cells share, and those cells as [row, column]."""


def _texts(values: Iterable[object]) -> np.ndarray:
    return np.array([show(value) for value in values], str)


def sheets(cells: Cells) -> Iterator[Sheet]:
    """A sheet has a row for each mixture class. A triangle is held as one row; see `_rows_of`."""
    keys = [key for key in _KEYS if key in cells.labels]
    members: dict[tuple[object, ...], list[int]] = {}
    for cell in range(cells.size):
        members.setdefault(tuple(cells.labels[key][cell] for key in keys), []).append(cell)
    for values, chosen in members.items():
        rows = len(np.unique(cells.labels["mixture"][chosen])) if "mixture" in cells.labels else 1
        yield dict(zip(keys, map(show, values), strict=True)), np.reshape(chosen, (rows, -1))


def _rows_of(cells: Cells, sheet: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The rows in which a sheet is written, each as its cohort and its cells.

    Mixture classes have a triangle each. Cells by time since arrival have a row for each arrival.
    """
    if cells.triangular:
        return [(cohort, row[cohort:]) for row in sheet for cohort in range(len(row))]
    if "tsa" in cells.labels:
        arrivals = np.flatnonzero(cells.labels["tsa"][sheet[0]] == 0)
        return [(0, row) for row in np.split(sheet[0], arrivals[1:])]
    return [(0, row) for row in sheet]


def written(pim: np.ndarray, cells: Cells, stratum: int, sheet: np.ndarray) -> list[list[int]]:
    """One sheet of a PIM as rows of indices from 1."""
    own = pim[min(stratum, len(pim) - 1)] + 1
    return [own[min(cohort, len(own) - 1), row].tolist() for cohort, row in _rows_of(cells, sheet)]


class PimReader:
    """Lays hand-written indices out over [stratum, cohort, cell], counting from 0."""

    def __init__(self, cells: Cells, data: Data, strata: Strata) -> None:
        self.cells, self.sheets = cells, list(sheets(cells))
        self.state_names = data.state_names
        self.of_strata = {name: _texts(strata.table[name]) for name in data.groups}
        # A PIM may have an entry for a group that these data happen to leave empty.
        self.declared_levels = {name: set(_texts(data.columns[name].cat.categories)) for name in data.groups}
        self.of_strata.setdefault("group", np.array(data.group_labels)[strata.group])
        self.shape = (len(strata), max(cells.shape[-1], 1) if cells.triangular else 1, cells.size)

    def read(self, indices: Indices) -> np.ndarray:
        if isinstance(indices, int):
            return np.full((1, 1, self.cells.size), indices - 1, np.int32)
        check_limit("PIM cells", np.prod(self.shape, dtype=float), "the PIM")
        self.pim = np.full(self.shape, -1, np.int32)
        self._fill(indices, np.arange(self.shape[0]), self.sheets, [*self.of_strata, *_KEYS], "the PIM")
        return self.pim

    def _fill(
        self, indices: Indices, strata: np.ndarray, chosen: list[Sheet], keys: list[str], place: str
    ) -> None:
        """Fill the `chosen` sheets of some strata. A dict picks among them by one of the `keys` left."""
        if isinstance(indices, dict):
            self._fill_by_key(indices, strata, chosen, keys, place)
            return
        every_cell = np.array([cell for _, sheet in chosen for cell in sheet.ravel()], int)
        if not self.cells.triangular and _is_row(indices) and len(indices) == len(every_cell):
            self.pim[strata[:, None], 0, every_cell] = np.array(indices) - 1
        else:  # the same indices for each sheet
            for _, sheet in chosen:
                self._fill_sheet(indices, strata, sheet, place)

    def _fill_by_key(
        self,
        indices: dict[str, Indices],
        strata: np.ndarray,
        chosen: list[Sheet],
        keys: list[str],
        place: str,
    ) -> None:
        levels = self._levels(keys, strata, chosen)
        if not levels:
            raise MrlikError(
                f"{place} has keys ({listing(indices)}), but there is nothing left to key it by."
            )

        states = {*levels.get("state", ()), *levels.get("to", ())}
        is_of_groups = any(set(levels[key]) == indices.keys() for key in levels if key in self.of_strata)
        if not is_of_groups and all(self.state_names.get(code) in states for code in indices):
            indices = {self.state_names[code]: own for code, own in indices.items()}

        def likeness(key: str) -> tuple[bool, int]:
            return set(levels[key]) == indices.keys(), len(indices.keys() & set(levels[key]))

        key = max(levels, key=likeness)  # a dict does not say what it is keyed by
        for level in indices:
            if level not in levels[key] and level not in self.declared_levels.get(key, ()):
                has_no_groups = levels[key] == ["all"]
                hint = " Only groups can key a PIM; declare them with the data." if has_no_groups else ""
                raise MrlikError(f"{place}: {unknown(key, level, levels[key])}{hint}")
        for level in levels[key]:
            if level not in indices:
                raise MrlikError(f'{place} has no entry for {key} "{level}".')
            self._fill(
                indices[level],
                strata[self.of_strata[key][strata] == level] if key in self.of_strata else strata,
                [(labels, sheet) for labels, sheet in chosen if labels.get(key, level) == level],
                [other for other in keys if other != key],
                f"{place} for {key} {level}",
            )

    def _levels(self, keys: list[str], strata: np.ndarray, chosen: list[Sheet]) -> dict[str, list[str]]:
        """The values that each key has among these strata and sheets, if it applies to them."""
        levels = {}
        for key in keys:
            if key in self.of_strata:
                levels[key] = list(dict.fromkeys(self.of_strata[key][strata]))
            elif of_sheets := [labels[key] for labels, _ in chosen if key in labels]:
                levels[key] = list(dict.fromkeys(of_sheets))
        return levels

    def _fill_sheet(self, indices: Indices, strata: np.ndarray, sheet: np.ndarray, place: str) -> None:
        places = _rows_of(self.cells, sheet)
        lengths = [len(cells) for _, cells in places]
        rows = _as_rows(indices, lengths, classes=len(sheet))
        if not all(map(_is_row, rows)) or [len(row) for row in rows] != lengths:
            found = listing(len(row) if isinstance(row, list) else "?" for row in rows)
            raise MrlikError(
                f"{place} needs rows of {listing(lengths)} indices; its rows have {found or 'none'}."
            )
        for (cohort, columns), row in zip(places, rows, strict=True):
            self.pim[strata[:, None], cohort, columns] = np.array(row) - 1


def _as_rows(indices: Indices, lengths: list[int], classes: int) -> list[Any]:
    """Write the shorthands out, for a sheet whose rows have these `lengths`. Nothing is checked here."""
    width = lengths[0]
    rows: list[Any] = [indices] * width if isinstance(indices, int) else list(indices)
    if _is_row(rows):  # one row stands for all, of which a triangle's later ones take the end
        rows = [rows[width - length :] for length in lengths] if len(rows) == width else [rows]
    if len(rows) == classes > 1 and all(_is_row(row) and len(row) == 1 for row in rows):
        rows = [row * width for row in rows]  # one index for each mixture class, at all times
    if len(rows) == classes < len(lengths) and all(_is_row(row) and len(row) == width for row in rows):
        rows = [row[cohort:] for row in rows for cohort in range(width)]  # a triangle for each class
    return rows


def _is_row(indices: object) -> TypeGuard[list[int]]:
    return isinstance(indices, list) and all(isinstance(index, int) for index in indices)
