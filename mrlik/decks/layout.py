"""A design as MARK must be told it: with PIMs for all MARK's cells, and only covariates that it can read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mrlik.data import expressions
from mrlik.data.expressions import Tree
from mrlik.decks.types import DeckParameters, deck_parameters, etype_of
from mrlik.design.covariates import feature_values
from mrlik.design.design import Design
from mrlik.design.links import MLOGIT
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError

_MARK_FUNCTIONS = ("product", "add", "power", "log", "exp", "min", "max", "eq", "ne", "gt", "ge", "lt", "le")
_MARK_COVARIATE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,9}")

_NO_PIM = np.zeros((1, 1, 0), int)


@dataclass(frozen=True, eq=False)
class DeckLayout:
    """All that a deck says, before it is put into words."""

    design: Design
    etype: str
    parameters: list[Parameter]
    """MARK's, in its order."""
    pims: Mapping[str, np.ndarray]
    """For each of those, the indices from 0 as [stratum, cohort, cell]."""
    added_values: list[float]
    """The fixed values of the indices that follow the design's own, for cells that the model lacks."""
    features: list[str]
    """Each of `design.entries.features` as a cell of MARK's design matrix."""
    covariates: Mapping[str, np.ndarray]
    """The individual covariates that those use, each as [record]."""


def deck_layout(design: Design) -> DeckLayout:
    """It refuses a model that MARK cannot fit."""
    etype = etype_of(design.model)
    if ((design.link == MLOGIT) & (design.value != 1)).any():
        raise MrlikError("MARK cannot share out what a value fixed above 0 leaves of a multinomial logit.")
    in_mark = deck_parameters(design.model, design.study)
    for parameter in in_mark.parameters:
        if not parameter.cells.triangular and design.indices.get(parameter.name, _NO_PIM).shape[1] > 1:
            raise MrlikError(
                f"MARK's PIM for {parameter.name} has no cohorts, so it cannot vary with age or cohort."
            )
    features, covariates = _features(design)
    pims, added_values = _full_pims(design, in_mark)
    return DeckLayout(design, etype, in_mark.parameters, pims, added_values, features, covariates)


def _full_pims(design: Design, in_mark: DeckParameters) -> tuple[dict[str, np.ndarray], list[float]]:
    """The design's PIMs with the cells that only MARK has, and the values of any indices added for those."""
    pims = dict(design.indices)
    added_values: list[float] = []
    for parameter in in_mark.parameters:
        name, n_cells = parameter.name, parameter.cells.size
        own = pims.get(name, _NO_PIM)
        n_lacking = n_cells - own.shape[2]
        if n_lacking <= 0:
            continue
        stand_in = in_mark.stand_ins[name]
        if isinstance(stand_in, str):  # it equals that parameter, which begins earlier
            pims[name] = pims[stand_in][:, :n_cells, -n_cells:]
        else:
            new_index = len(design.link) + len(added_values)
            added_values.append(stand_in)
            pims[name] = np.pad(own, ((0, 0), (0, 0), (0, n_lacking)), constant_values=new_index)
    return pims, added_values


def _features(design: Design) -> tuple[list[str], dict[str, np.ndarray]]:
    """Each feature in MARK's functions of the data's columns, or else as a covariate of its own."""
    columns, histories = design.data.columns, design.encode()
    features = ["1"]  # the first is always the constant
    covariates: dict[str, np.ndarray] = {}
    for number, tree in enumerate(design.entries.features[1:], 1):
        names = expressions.variables(tree)
        readable = all(name in columns and _MARK_COVARIATE_NAME.fullmatch(name) for name in names)
        if readable and _mark_can_compute(tree):
            features.append(expressions.render(tree))
            covariates |= {name: columns[name].to_numpy() for name in names}
        else:
            name = _unused_name(number, {column.lower() for column in columns})
            features.append(name)
            covariates[name] = feature_values(design, histories)[number - 1]
    return features, covariates


def _mark_can_compute(tree: Tree) -> bool:
    """MARK has no text, and compares numbers with no tolerance."""
    operation, *operands = tree
    if operation in ("number", "variable"):
        return len(operands) == 1
    return operation in _MARK_FUNCTIONS and all(_mark_can_compute(operand) for operand in operands)


def _unused_name(number: int, taken: set[str]) -> str:
    name = f"x{number}"
    while name in taken:
        name = f"x{name}"
    return name
