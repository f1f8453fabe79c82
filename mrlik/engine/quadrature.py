"""Gauss-Hermite quadrature over the effects of the animal (see `design.individuals`).

The nodes are mixture classes with known weights. They are neither centred nor scaled to a history, so that
every history has the same ones, as in MARK, and the chance of being caught at all is a mean over them too.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mrlik.design.design import Design
from mrlik.design.individuals import AnimalEffect
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

_USUAL_NODES = {1: 101, 2: 31, 3: 13}
"""For each effect, by how many there are. The first is MARK's."""
_NO_WEIGHT = 1e-13
"""Nodes that have less are left out, which is about half of 101, and more of a grid."""


class Quadrature(NamedTuple):
    effects: tuple[AnimalEffect, ...]
    nodes: int
    """For each effect."""

    @classmethod
    def of(cls, design: Design) -> Quadrature | None:
        effects = design.heterogeneity
        if not effects:
            return None
        if len(effects) not in _USUAL_NODES:
            raise MrlikError(
                f"a model can have an effect of each animal in at most {max(_USUAL_NODES)} parameters."
            )
        quadrature = cls(effects, design.model.declaration.nodes or _USUAL_NODES[len(effects)])
        check_limit("quadrature nodes", quadrature.size, f"nodes = {quadrature.nodes}")
        return quadrature

    @property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """[node, effect]: values of the standard normals; and their weights."""
        return _grid(self.nodes, len(self.effects))

    @property
    def size(self) -> int:
        return len(self.grid[1])

    def finer(self) -> Quadrature:
        return self._replace(nodes=2 * self.nodes + 1)


@lru_cache(maxsize=8)
def _grid(nodes: int, effects: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import roots_hermitenorm

    values, own_weights = roots_hermitenorm(nodes)
    own_weights /= own_weights.sum()
    points, weights = np.zeros((1, 0)), np.ones(1)
    for _ in range(effects):
        earlier, added = np.nonzero(np.outer(weights, own_weights) > _NO_WEIGHT)
        points, weights = (
            np.column_stack([points[earlier], values[added]]),
            weights[earlier] * own_weights[added],
        )
    return points, weights / weights.sum()
