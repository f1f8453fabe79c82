"""What formulas and hand-written PIMs both come to: indices, rows of a design matrix, links and values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mrlik.data.expressions import ONE, Tree
from mrlik.limits import check_limit
from mrlik.text import show


class Entries(NamedTuple):
    """A design matrix: cell (i, j) is `coefficient[i, j]` times the animal's `features[feature[i, j]]`."""

    coefficient: np.ndarray
    feature: np.ndarray
    features: tuple[Tree, ...]
    """Functions of individual covariates. The first is the constant 1."""


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Columns of a design matrix whose betas, its *effects*, come from one normal distribution about 0."""

    name: str
    """As in phi:time, or phi:s(mass)."""
    columns: np.ndarray
    is_smooth: bool
    groups: tuple[str, ...] = ()
    """The factors of a random effect, as they were written."""
    levels: tuple[Mapping[str, object], ...] = ()
    """Theirs in each column."""
    cautions: tuple[str, ...] = ()
    """Where it may not be what its author meant."""

    @property
    def column_names(self) -> list[str]:
        if self.is_smooth:
            return [f"{self.name}.{number + 1}" for number in range(len(self.columns))]
        return [f"{self.name}[{', '.join(map(show, level.values()))}]" for level in self.levels]


@dataclass(frozen=True, eq=False)
class Part:
    """Some parameters' share of a design, with its real parameters numbered from 0."""

    pims: dict[str, np.ndarray]
    """[stratum, cohort, cell], with -1 where there is no cell. An axis that changes nothing has length 1."""
    labels: dict[str, dict[str, np.ndarray]]
    """For each parameter, the variables that may tell its real parameters apart."""
    entries: Callable[[Mapping[str, float]], Entries]
    """The design matrix, with new values for any covariates of time."""
    beta_names: list[str]
    link: np.ndarray
    fixed: np.ndarray
    """NaN where free."""
    mlogit_set: np.ndarray
    """The set that a hand-written link names, or -1."""
    standardised: dict[Tree, Tree] = field(default_factory=dict)
    """Each scale() and center() of a formula, as the arithmetic that the data made of it."""
    notes: tuple[str, ...] = ()
    random_terms: tuple[RandomTerm, ...] = ()
    """Their columns are its last."""


def check_matrix_size(reals: int, betas: int) -> None:
    check_limit("betas", betas, "the design")
    check_limit("design matrix cells", reals * betas, "the design")


def join(blocks: Sequence[Entries]) -> Entries:
    """Set design matrices along a diagonal."""
    renumbered, features = _with_common_features(blocks)
    return Entries(_diagonal([block.coefficient for block in blocks]), _diagonal(renumbered), features)


def side_by_side(blocks: Sequence[Entries]) -> Entries:
    renumbered, features = _with_common_features(blocks)
    return Entries(np.hstack([block.coefficient for block in blocks]), np.hstack(renumbered), features)


def _with_common_features(blocks: Sequence[Entries]) -> tuple[list[np.ndarray], tuple[Tree, ...]]:
    numbers = {ONE: 0}
    renumbered = [
        np.array([numbers.setdefault(tree, len(numbers)) for tree in block.features], np.int32)[block.feature]
        for block in blocks
    ]
    return renumbered, tuple(numbers)


def compact(pim: np.ndarray) -> np.ndarray:
    """Drop the strata or cohorts of a PIM where they are all alike."""
    if (pim == pim[:1]).all():
        pim = pim[:1]
    if ((pim == pim[:, :1]) | (pim < 0)).all():
        pim = pim[:, :1]
    return pim


def _diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    check_matrix_size(*corners[-1])
    joined = np.zeros(corners[-1], blocks[0].dtype)
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        joined[top:bottom, left:right] = block
    return joined
