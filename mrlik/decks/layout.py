"""A design as MARK must be told it: with PIMs for all MARK's cells, and only covariates that it can read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mrlik.data import expressions
from mrlik.data.expressions import Tree
from mrlik.decks.counterparts import Counterpart, counterpart
from mrlik.decks.reals import DeckReals
from mrlik.decks.types import etype_of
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
    reals: DeckReals
    features: list[str]
    """Each of `design.features` as a cell of MARK's design matrix."""
    covariates: Mapping[str, np.ndarray]
    """The individual covariates that those use, each as [record]."""

    @property
    def reported_at(self) -> list[float]:
        """The value of each of the `covariates` in the model's tables."""
        means, trees = self.design.means, dict(zip(self.features, self.design.features, strict=True))
        return [
            float(expressions.evaluate(trees.get(name, ("variable", name)), means))
            for name in self.covariates
        ]


def deck_layout(design: Design) -> DeckLayout:
    """It refuses a model that MARK cannot fit."""
    if design.random_terms:
        raise MrlikError(
            f"MARK's likelihoods have no term like {design.random_terms[0].name}, so there is no deck."
        )
    etype = etype_of(design.model, design.study, is_heterogeneous=bool(design.animal_effects))
    if ((design.link == MLOGIT) & (design.value != 1)).any():
        raise MrlikError("MARK cannot share out what a value fixed above 0 leaves of a multinomial logit.")
    reals = DeckReals.of(design)
    in_mark = counterpart(design, reals)
    for parameter in in_mark.parameters:
        if not parameter.cells.triangular and design.indices.get(parameter.name, _NO_PIM).shape[1] > 1:
            raise MrlikError(
                f"MARK's PIM for {parameter.name} has no cohorts, so it cannot vary with age or cohort."
            )
    features, covariates = _features(design)
    pims = _full_pims(in_mark, reals)
    if in_mark.leaves_reals_unused:
        reals, pims = reals.only_those_in(pims)
    return DeckLayout(design, etype, in_mark.parameters, pims, reals, features, covariates)


def _full_pims(in_mark: Counterpart, reals: DeckReals) -> dict[str, np.ndarray]:
    """With the cells that only MARK has."""
    pims = dict(in_mark.pims)
    for parameter in in_mark.parameters:
        name, n_cells = parameter.name, parameter.cells.size
        own = pims.get(name, _NO_PIM)
        n_lacking = n_cells - own.shape[2]
        if n_lacking <= 0:
            continue
        if name in in_mark.equal_to:  # which begins earlier
            pims[name] = pims[in_mark.equal_to[name]][:, :n_cells, -n_cells:]
        else:
            pims[name] = np.pad(own, ((0, 0), (0, 0), (0, n_lacking)), constant_values=reals.added_fixed(0.0))
    return pims


def _features(design: Design) -> tuple[list[str], dict[str, np.ndarray]]:
    """Each feature in MARK's functions of the data's columns, or else as a covariate of its own."""
    columns, histories = design.data.columns, design.encode()
    features = ["1"]  # the first is always the constant
    covariates: dict[str, np.ndarray] = {}
    for number, tree in enumerate(design.features[1:], 1):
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
