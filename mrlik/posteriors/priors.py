"""The priors of one model: the defaults, with any that the user has stated in their place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mrlik.design.design import Design
from mrlik.errors import MrlikError, at, unknown
from mrlik.posteriors.defaults import default_priors
from mrlik.posteriors.stated import Stated, stated_prior


@dataclass(frozen=True, eq=False)
class Priors:
    """The *unknowns* are `combination @ beta`, and have independent priors."""

    names: list[str]
    combination: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    """These two are the mean and SD of a default prior, and those of a normal like a stated one."""
    stated: tuple[tuple[np.ndarray, Stated], ...]
    """Each with the unknowns that have it."""

    @classmethod
    def of(cls, design: Design, given: Mapping[str, object] | None) -> Priors:
        names = list(design.beta_names)
        centre, spread, combination = default_priors(design, design.encode())
        stated = _stated(names, {} if given is None else given)
        for own, prior in stated:
            centre[own], spread[own] = prior.median, prior.spread
            combination[own] = np.eye(len(names))[own]  # it is the prior of the beta itself
        return cls(names, combination, centre, spread, stated)

    @cached_property
    def to_beta(self) -> np.ndarray:
        """[beta, unknown]"""
        return np.linalg.inv(self.combination)

    @property
    def table(self) -> pd.DataFrame:
        texts = [f"Normal({mean:.4g}, {sd:.3g})" for mean, sd in zip(self.centre, self.spread, strict=True)]
        prior, source = np.array(texts, object), np.full(len(texts), "default", object)
        for own, stated in self.stated:
            prior[own], source[own] = stated.text, "stated"
        applies_to = [self._sum_text(number) for number in range(len(self.names))]
        columns = {"name": self.names, "prior": prior, "prior_source": source, "applies_to": applies_to}
        return pd.DataFrame(columns, dtype=object)

    def _sum_text(self, number: int) -> str:
        row = self.combination[number]
        others = (
            f" {'-' if row[other] < 0 else '+'} {abs(row[other]):.4g} {self.names[other]}"
            for other in np.flatnonzero(row)
            if other != number
        )
        return self.names[number] + "".join(others)


def _stated(names: list[str], given: Mapping[str, object]) -> tuple[tuple[np.ndarray, Stated], ...]:
    """Names that share one distribution stay together, so that it is compiled once."""
    if not isinstance(given, Mapping):
        raise MrlikError(f"priors is a dict of distributions by the names of betas, not {given!r:.40}.")
    sharing: dict[int, list[str]] = {}
    for name, distribution in given.items():
        if name not in names:
            raise MrlikError(f"priors: {unknown('beta', name, names)}")
        sharing.setdefault(id(distribution), []).append(name)
    stated = []
    for own in sorted(sharing.values(), key=lambda own: min(map(names.index, own))):
        with at(f'the prior of "{own[0]}"'):
            stated.append((np.flatnonzero(np.isin(names, own)), stated_prior(given[own[0]])))
    return tuple(stated)
