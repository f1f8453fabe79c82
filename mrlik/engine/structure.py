"""All that a compiled kernel depends on, beside the shapes of its arguments. Models that agree share it."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mrlik.arrays import Array
from mrlik.chains.census import Census
from mrlik.chains.chain import FullChain, Real, written_out
from mrlik.design.design import Design
from mrlik.design.family import Family
from mrlik.design.links import FIXED, MLOGIT
from mrlik.design.study import Parameter, Study
from mrlik.engine.general_form import for_kernels
from mrlik.engine.quadrature import Quadrature


@dataclass(frozen=True)
class ChainForm:
    """A family with its options, on one timetable."""

    family: type
    options: str
    study: Study
    parameters_digest: str
    model: Family = field(compare=False, repr=False)
    parameters: tuple[Parameter, ...] = field(compare=False, repr=False)

    @classmethod
    def of(cls, design: Design) -> ChainForm:
        design = for_kernels(design)
        model, parameters = design.model, design.parameters
        options = repr(model.declaration.options)
        return cls(type(model), options, design.study, _digest(parameters), model, parameters)

    def chain(self, real: Real) -> FullChain[Array]:
        """Of one animal."""
        return written_out(self.model.chain(real, self.study), given_first_event=self.model.given_first_event)

    @property
    def windows(self) -> np.ndarray:
        return self.model.extras.history_format.windows(self.study)

    @property
    def census(self) -> Census:
        return self.model.extras.history_format.census(self.study)

    @property
    def window_sets(self) -> list[np.ndarray]:
        """The edges of the windows in which histories start; then those of the census, if it has others."""
        counted = self.census.edges
        return [self.windows] if np.array_equal(self.windows, counted) else [self.windows, counted]

    @property
    def capture_windows(self) -> np.ndarray:
        """Their edges, or none if the likelihood needs no chance of capture in them."""
        return self.windows if self.model.given_capture else np.zeros(0, int)


def _digest(parameters: Sequence[Parameter]) -> str:
    """Of all that a kernel reads of them. A user's family may make them from more than its options."""
    described = [
        (
            (own.name, own.kind, own.cells.shape),
            own.interval and (own.interval, own.cells.places["interval"].tolist()),
            None if own.simplex is None else own.simplex.tolist(),
        )
        for own in parameters
    ]
    return hashlib.sha256(repr(described).encode()).hexdigest()


class Predictors(NamedTuple):
    """Those of one parameter."""

    links: tuple[int, ...]
    differ_by_row: bool
    """Whether they read individual covariates."""
    is_uniform: bool = False
    """Whether every cell has the one link, so that none need be looked up."""


@dataclass(frozen=True)
class Structure:
    form: ChainForm
    links: tuple[int, ...]
    has_barrier: bool
    has_own_sets: bool
    """See `engine.sets`."""
    predictors: tuple[Predictors, ...] | None = None
    """Given, the kernel takes the sparse pass, which spares each parameter the work that it does not need."""
    captures_only: bool = False
    """Whether every row has the role `CAPTURE`, so that no pass over its history need be compiled."""
    quadrature: Quadrature | None = None
    """Given, the kernel takes the plain forward pass at each node."""

    @classmethod
    def of(cls, design: Design, has_barrier: bool, has_own_sets: bool) -> Structure:
        return cls(ChainForm.of(design), design.link_codes, has_barrier, has_own_sets)

    @property
    def family(self) -> type:
        return self.form.family


def predictors_of(design: Design, rows_differ: bool) -> tuple[Predictors, ...]:
    design = for_kernels(design)
    reads_covariates = design.sparse_entries.rows_of(design.sparse_entries.feature > 0) & rows_differ
    in_a_set = design.link == MLOGIT
    # The multinomial logits are evaluated together, since a set can span parameters.
    sets_differ = bool(reads_covariates[in_a_set].any())

    def of_one(pim: np.ndarray) -> Predictors:
        own = np.unique(pim[pim >= 0])
        links = tuple(int(code) for code in np.unique(design.link[own]) if code != FIXED)
        differ_by_row = bool(reads_covariates[own].any()) or (MLOGIT in links and sets_differ)
        is_uniform = len(links) == 1 and bool((pim >= 0).all() and (design.link[own] != FIXED).all())
        return Predictors(links, differ_by_row, is_uniform)

    return tuple(of_one(design.indices[parameter.name]) for parameter in design.parameters)
