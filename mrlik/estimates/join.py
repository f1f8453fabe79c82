"""The cells of one quantity in several fits, joined by their whole-number coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from mrlik.design.study import Cells
from mrlik.errors import MrlikError, listing
from mrlik.estimates.quantity import Quantity
from mrlik.text import show

_TIMES = ("time", "Time", "session")
_PLACES = ("marked", "period", "interval", "occasion", "repeat")


class CannotMatch(MrlikError):
    """Quantities of one name that are not the same thing."""

    def __init__(self, quantities: Sequence[Quantity], reason: str) -> None:
        names = listing(dict.fromkeys(f'"{quantity.design.model.name}"' for quantity in quantities))
        super().__init__(f"{quantities[0].name} has no average over {names}: {reason}.")


def join_cells(quantities: Sequence[Quantity]) -> tuple[Cells, list[np.ndarray]]:
    """The cells that all the quantities have, and where each stands among each quantity's own.

    A quantity that lacks a coordinate is the same for all its values.
    """
    if len(quantities) == 1:
        return quantities[0].cells, [np.arange(quantities[0].cells.size)]
    timed = [one.cells for one in quantities if is_timed(one.cells)]
    by_interval = all("interval" in cells.places for cells in timed)
    tables = [_coordinates(one.cells, by_interval) for one in quantities]
    _check_same_labels(quantities, tables)
    leaders_first = sorted(range(len(quantities)), key=lambda number: _precedence(quantities[number]))
    orders = _common_rows(quantities, tables, leaders_first)
    labels: dict[str, np.ndarray] = {}
    places: dict[str, np.ndarray] = {}
    for number in reversed(leaders_first):
        cells = quantities[number].cells
        labels |= {name: values[orders[number]] for name, values in cells.labels.items()}
        places |= {name: values[orders[number]] for name, values in cells.places.items()}
    return _as_triangles(Cells((len(orders[0]),), labels, places), quantities, orders), orders


def _check_same_labels(quantities: Sequence[Quantity], tables: Sequence[pd.DataFrame]) -> None:
    """Quantities may cover different times, but not different states or classes."""
    for (one, own), (other, others) in combinations(zip(quantities, tables, strict=True), 2):
        shared = [name for name in own if name in others and name not in _PLACES]
        if set(map(tuple, own[shared].values)) != set(map(tuple, others[shared].values)):
            raise CannotMatch([one, other], f"they do not have the same cells by {listing(shared)}")


def _common_rows(
    quantities: Sequence[Quantity], tables: Sequence[pd.DataFrame], leaders_first: Sequence[int]
) -> list[np.ndarray]:
    """An inner join of the tables of coordinates: for each table, its row in each row of the join."""
    joined = pd.DataFrame({"all": [0]})  # a key that every table has, so that those with no other join too
    for number in leaders_first:
        table = tables[number].assign(all=0, **{f"cell {number}": np.arange(len(tables[number]))})
        joined = joined.merge(table, on=[name for name in table if name in joined], sort=False)
    if joined.empty:
        raise CannotMatch(quantities, "they have no cell in common")
    lead = quantities[leaders_first[0]].cells
    if lead.triangular:  # time must run fastest, as it does in a PIM
        outer, column = np.divmod(joined[f"cell {leaders_first[0]}"].to_numpy(), lead.shape[-1])
        joined = joined.iloc[np.lexsort((column, outer, joined.groupby([outer, column]).cumcount()))]
    return [joined[f"cell {number}"].to_numpy() for number in range(len(tables))]


def is_timed(cells: Cells) -> bool:
    return "period" in cells.places and not cells.labels.keys().isdisjoint(_TIMES)


def _coordinates(cells: Cells, by_interval: bool) -> pd.DataFrame:
    """A row for each cell: its places, and those of its labels that no place stands for."""
    places: list[str] = [name for name in ("occasion", "marked", "repeat") if name in cells.places]
    placed = ["cohort"] if "marked" in places else []
    if is_timed(cells):
        places.append("interval" if by_interval else "period")
        placed += _TIMES
    labels = {
        name: [show(value) for value in values] for name, values in cells.labels.items() if name not in placed
    }
    return pd.DataFrame({name: cells.places[name] for name in places} | labels, index=range(cells.size))


def _precedence(quantity: Quantity) -> tuple[bool, bool, int]:
    """The common cells take their order and their labels from the quantity that has the most structure."""
    cells = quantity.cells
    return not cells.triangular, "tied_to" in cells.places, -cells.size


def _as_triangles(common: Cells, quantities: Sequence[Quantity], orders: Sequence[np.ndarray]) -> Cells:
    """The common cells with a row for each cohort, if a quantity has those and keeps its first columns."""
    triangles = [(one, order) for one, order in zip(quantities, orders, strict=True) if one.cells.triangular]
    if not triangles:
        return common
    columns = [order % one.cells.shape[-1] for one, order in triangles]
    width = int(columns[0].max()) + 1
    if all(np.array_equal(own, np.arange(common.size) % width) for own in columns):
        return replace(common, shape=(common.size // width, width), triangular=True)
    if any(one.index.shape[1] > 1 for one, _ in triangles):
        raise CannotMatch(quantities, "they do not have the same cells by cohort")
    return common
