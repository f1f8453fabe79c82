"""The priors of one model: the defaults, with any that the user has stated in their place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mrlik.design.design import Design
from mrlik.errors import MrlikError, at, unknown
from mrlik.posteriors.defaults import default_priors, default_priors_of_sds
from mrlik.posteriors.stated import Stated, prior_of_an_sd, stated_prior


@dataclass(frozen=True, eq=False)
class Priors:
    """The *unknowns* are `combination @ beta`, and have independent priors, given the SDs of any effects."""

    names: list[str]
    combination: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    """These two are the mean and SD of a default prior, and those of a normal like a stated one."""
    stated: tuple[tuple[np.ndarray, Stated], ...]
    """Each with the unknowns that have it."""
    is_effect: np.ndarray
    sd_names: list[str]
    of_sds: tuple[Stated, ...]
    given: frozenset[str]
    """The names of those that the user has stated."""

    @classmethod
    def of(cls, design: Design, given: Mapping[str, object] | None) -> Priors:
        names, sd_names, given = list(design.beta_names), design.sd_names, _checked(design, given)
        histories, fixed = design.encode(), np.flatnonzero(~design.is_effect)
        centre, spread, combination = np.zeros(len(names)), np.ones(len(names)), np.eye(len(names))
        centre[fixed], spread[fixed], combination[np.ix_(fixed, fixed)] = default_priors(design, histories)
        stated = _stated(names, {name: own for name, own in given.items() if name not in sd_names})
        for own, prior in stated:
            centre[own], spread[own] = prior.median, prior.spread
            combination[own] = np.eye(len(names))[own]  # it is the prior of the beta itself
        of_sds = []
        for name, default in zip(sd_names, default_priors_of_sds(design, histories), strict=True):
            with at(f'the prior of "{name}"'):
                of_sds.append(prior_of_an_sd(given[name]) if name in given else default)
        return cls(
            names,
            combination,
            centre,
            spread,
            stated,
            design.is_effect,
            sd_names,
            tuple(of_sds),
            frozenset(given),
        )

    def with_effects_of(self, sds: np.ndarray) -> Priors:
        """`sds` has that of each effect."""
        spread = self.spread.copy()
        spread[self.is_effect] = sds
        return replace(self, spread=spread)

    @cached_property
    def to_beta(self) -> np.ndarray:
        """[beta, unknown]"""
        return np.linalg.inv(self.combination)

    @property
    def table(self) -> pd.DataFrame:
        texts = [f"Normal({mean:.4g}, {sd:.3g})" for mean, sd in zip(self.centre, self.spread, strict=True)]
        prior, fixed = np.array(texts, object), np.flatnonzero(~self.is_effect)
        for own, stated in self.stated:
            prior[own] = stated.text
        names = [*(self.names[number] for number in fixed), *self.sd_names]
        columns = {
            "name": names,
            "prior": [*prior[fixed], *(own.text for own in self.of_sds)],
            "prior_source": ["stated" if name in self.given else "default" for name in names],
            "applies_to": [*map(self._sum_text, fixed.tolist()), *self.sd_names],
        }
        return pd.DataFrame(columns, dtype=object)

    def _sum_text(self, number: int) -> str:
        row = self.combination[number]
        others = (
            f" {'-' if row[other] < 0 else '+'} {abs(row[other]):.4g} {self.names[other]}"
            for other in np.flatnonzero(row)
            if other != number
        )
        return self.names[number] + "".join(others)


def _checked(design: Design, given: Mapping[str, object] | None) -> Mapping[str, object]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise MrlikError(f"priors is a dict of distributions by the names of betas, not {given!r:.40}.")
    known = [*design.fixed_beta_names, *design.sd_names]
    for name in given:
        if name in design.beta_names and name not in known:
            raise MrlikError(f"priors: {name} is a random effect. State the prior of its SD instead.")
        if name not in known:
            raise MrlikError(f"priors: {unknown('beta', name, known)}")
    return given


def _stated(names: list[str], given: Mapping[str, object]) -> tuple[tuple[np.ndarray, Stated], ...]:
    """Names that share one distribution stay together, so that it is compiled once."""
    sharing: dict[int, list[str]] = {}
    for name, distribution in given.items():
        sharing.setdefault(id(distribution), []).append(name)
    stated = []
    for own in sorted(sharing.values(), key=lambda own: min(map(names.index, own))):
        with at(f'the prior of "{own[0]}"'):
            stated.append((np.flatnonzero(np.isin(names, own)), stated_prior(given[own[0]])))
    return tuple(stated)
