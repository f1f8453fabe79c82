"""What formulas and hand-written PIMs both come to: indices, rows of a design matrix, links and values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mrlik.data.expressions import Tree
from mrlik.design.matrices import SparseEntries
from mrlik.text import show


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
    entries: Callable[[Mapping[str, float]], SparseEntries]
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


def compact(pim: np.ndarray) -> np.ndarray:
    """Drop the strata or cohorts of a PIM where they are all alike."""
    if (pim == pim[:1]).all():
        pim = pim[:1]
    if ((pim == pim[:, :1]) | (pim < 0)).all():
        pim = pim[:, :1]
    return pim
