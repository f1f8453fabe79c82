"""The hidden classes of a mixture, and their order by detection."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlik.design.design import Design
from mrlik.design.study import Cells, Parameter

_DIGITS = 6
"""Classes whose probabilities agree to this many digits are not told apart."""


def classed_parameters(design: Design) -> list[Parameter]:
    """The parameters that have cells by class: detection first, and the classes' weights last."""
    classed = [parameter for parameter in design.parameters if "mixture" in parameter.cells.labels]
    classed.sort(key=lambda parameter: (parameter.simplex is not None, parameter.name != "p"))
    return classed if classed and classed[0].simplex is None else []


def _classes(design: Design) -> pd.Index:
    return pd.Index(classed_parameters(design)[0].cells.labels["mixture"]).unique()


def _draw_of(cells: Cells) -> np.ndarray:
    """In a robust design an animal's class is drawn anew in each period. Otherwise it is drawn once."""
    return cells.places["period"] * ("session" in cells.labels)


def class_ranks(design: Design, reals: np.ndarray, together: tuple[int, ...] = ()) -> np.ndarray:
    """[stratum, period, rank]: the class with each rank. The axes `together` are given one order."""
    classes = _classes(design)
    shape = (len(design.strata), len(design.study.periods), len(classes))
    keys = []
    for parameter in classed_parameters(design):
        if parameter.simplex is not None:  # the weights say nothing of detection
            continue
        cells, totals = parameter.cells, np.zeros(shape)
        strata = np.arange(len(design.strata))[:, None]
        place = strata, _draw_of(cells), classes.get_indexer(cells.labels["mixture"])
        np.add.at(totals, place, reals[design.indices[parameter.name][:, 0]])
        keys.append(np.broadcast_to(totals.sum(axis=together, keepdims=True), shape).round(_DIGITS))
    return np.lexsort(keys[::-1], axis=-1)  # the first parameter decides, and the others break its ties


def relabelled_cells(cells: Cells, design: Design, ranks: np.ndarray) -> np.ndarray:
    """[stratum, cell]: the cell of the class whose rank is this cell's class. -1 if that class has none."""
    classes = _classes(design)
    own_class = classes.get_indexer(cells.labels["mixture"])
    # The cells of each class are alike and in the same order.
    position = pd.Series(own_class).groupby(own_class).cumcount().to_numpy()
    cell_of = np.full((len(classes), position.max() + 1), -1)
    cell_of[own_class, position] = np.arange(cells.size)
    return cell_of[ranks[:, _draw_of(cells), own_class], position]
