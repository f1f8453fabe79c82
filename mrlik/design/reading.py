"""Which value of an individual covariate that changes by occasion each cell of a parameter reads.

A cell reads the occasion that it is named for, so an interval reads the occasion that opens it. In a robust
design a parameter of whole periods reads the animal's last known value in each.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.expressions import FIRST_KNOWN, Tree
from mrlik.data.series import Series, find_series
from mrlik.data.tables.column import TextColumn, natural_order
from mrlik.design.study import Cells, Study
from mrlik.errors import MrlikError


def is_paired(data: Data, study: Study) -> bool:
    """Whether each occasion of the study has two columns in the histories."""
    return sum(study.periods) != data.n_occasions


def caught_column(occasion: int) -> str:
    """The name under which `td` reads an occasion of the history as a covariate."""
    return f"caught on {occasion + 1}"


def _occasions_by_cell(cells: Cells, study: Study) -> list[range]:
    if "occasion" in cells.places:
        return [range(occasion, occasion + 1) for occasion in cells.places["occasion"]]
    edges = study.edges
    return [range(edges[period], edges[period + 1]) for period in cells.places["period"]]


def series_of(stem: str, data: Data, study: Study) -> Series | None:
    if is_paired(data, study):
        return find_series(stem, data.columns, study.clock, study.periods)
    return data.series(stem)


def occasion_of_columns(stem: str, data: Data, study: Study) -> dict[str, int]:
    """Each column that `stem` stands for, and the first column of the histories that it belongs to."""
    if stem == "td":
        return {caught_column(occasion): occasion for occasion in range(data.n_occasions)}
    series, width = series_of(stem, data, study), 2 if is_paired(data, study) else 1
    places: dict[str, int] = {}
    for occasion, names in enumerate(series.columns if series else ()):
        places |= {name: width * occasion for name in names if name in data.columns and name not in places}
    return places


def text_values(column: pd.Series) -> np.ndarray:
    """A column as text, with None where it is missing."""
    levels = column if column.dtype != float else pd.Series(TextColumn.of_values(column).categories())
    return np.array([*levels.cat.categories, None], object)[levels.cat.codes.to_numpy()]


def after_loss(data: Data, occasion: int) -> np.ndarray:
    """The records whose history has ended before `occasion`."""
    return data.lost & (data.last < occasion)


def text_levels(stem: str, data: Data, study: Study) -> tuple[str, ...]:
    """The levels of a covariate that changes by occasion, if any of its columns holds text."""
    places = {} if stem == "td" else occasion_of_columns(stem, data, study)
    if all(data.columns[name].dtype == float for name in places):
        return ()
    return levels_in(data, places)


def levels_in(data: Data, places: dict[str, int]) -> tuple[str, ...]:
    """The values that some columns hold, in the order declared for them or else in natural order."""
    present = {
        level
        for name, occasion in places.items()
        for level in text_values(data.columns[name])[~after_loss(data, occasion)]
        if level is not None
    }
    for name in places:
        column = data.columns[name]
        if column.dtype != float and present <= set(column.cat.categories):
            return tuple(level for level in column.cat.categories if level in present)
    return tuple(natural_order(list(present)))


def columns_by_cell(stem: str, cells: Cells, data: Data, study: Study) -> tuple[np.ndarray, tuple[Tree, ...]]:
    """What each cell reads of an animal, as its position in a list of expressions."""
    wanted = _names_by_cell(stem, cells, data, study)
    position = {names: number for number, names in enumerate(dict.fromkeys(wanted))}
    reads = tuple(_last_known(names) for names in position)
    return np.array([position[names] for names in wanted], int), reads


def _names_by_cell(stem: str, cells: Cells, data: Data, study: Study) -> list[tuple[str, ...]]:
    if stem == "td":
        return [(caught_column(occasion),) for occasion in cells.places["previous"]]
    series = series_of(stem, data, study)
    if series is None or series.refusal:
        raise MrlikError(series.refusal if series else f'the data have no columns for "{stem}".')
    by_cell = []
    for occasions in _occasions_by_cell(cells, study):
        names = list(dict.fromkeys(name for occasion in occasions for name in series.columns[occasion]))
        by_cell.append(tuple(name for name in names if name in data.columns))
        if not by_cell[-1]:
            raise MrlikError(f'"{stem}" changes over time, but the data have no column "{names[0]}".')
    return by_cell


def _last_known(names: tuple[str, ...]) -> Tree:
    columns = [("variable", name) for name in reversed(names)]
    return (FIRST_KNOWN, *columns) if len(columns) > 1 else columns[0]


def series_notes(stem: str, cells: Cells, data: Data, study: Study) -> Iterator[str]:
    """How the columns were placed, where that is not plain from their names."""
    series = series_of(stem, data, study)
    yield from series.notes if series else ()
    several = dict.fromkeys(names for names in _names_by_cell(stem, cells, data, study) if len(names) > 1)
    for one, other in (pair for names in several for pair in combinations(names, 2)):
        values, others = text_values(data.columns[one]), text_values(data.columns[other])
        if ((values != others) & pd.notna(values) & pd.notna(others)).any():
            yield (
                f'"{stem}" changes within a primary period ({one} and {other} differ). A parameter of whole '
                "periods reads the last value known in each."
            )
            return
