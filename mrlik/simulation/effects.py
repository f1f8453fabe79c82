"""The random effects with which data are simulated: those given, or new ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mrlik.data.options import is_number
from mrlik.design.design import Design
from mrlik.errors import MrlikError, listing

_OWN_STREAM = 1
"""Beside the seed, so that the effects are independent of the histories' random numbers."""


def with_new_effects(
    design: Design, beta: np.ndarray, sds: Mapping[str, float], seed: int | None
) -> np.ndarray:
    """Drawn for the terms that `sds` names."""
    if not sds:
        return beta
    if seed is None:
        raise MrlikError(f"expected data need the effects of {listing(sds)} themselves, and not their SD.")
    beta, rng = beta.copy(), np.random.default_rng([seed, _OWN_STREAM])
    for term in design.random_terms:
        if term.name in sds:
            beta[term.columns] = sds[term.name] * rng.normal(size=len(term.columns))
    return beta


def without_sds(
    design: Design, values: Mapping[str, Any] | Sequence[float]
) -> tuple[Mapping[str, Any] | Sequence[float], dict[str, float]]:
    """A user's values, and apart from them the SDs of the random terms. That of the animal is a real."""
    if not isinstance(values, Mapping):
        return values, {}
    of_animals = {effect.name: effect.sd for effect in design.animal_effects}
    named = dict(zip(design.sd_names, (term.name for term in design.random_terms), strict=True))
    named |= {name: name for name in of_animals}
    sds = {term: values[name] for name, term in named.items() if name in values}
    for name, sd in sds.items():
        if not (is_number(sd) and sd >= 0):
            raise MrlikError(f"the SD of {name} must be a number from 0, not {sd!r:.40}.")
    rest = {name: value for name, value in values.items() if name not in named}
    are_betas = bool(rest) and rest.keys() <= set(design.beta_names)
    for name in of_animals.keys() & sds.keys():
        sd = sds.pop(name)
        if are_betas:
            rest[f"{of_animals[name]}:Intercept"] = np.log(max(sd, np.finfo(float).tiny))
        else:
            rest[of_animals[name]] = sd
    return rest, sds


def check_something_is_said(design: Design, values: Mapping[str, Any], sds: Mapping[str, float]) -> None:
    """Otherwise the levels would quietly be all alike."""
    for name, term in zip(design.sd_names, design.random_terms, strict=True):
        is_given = term.name in sds or not values.keys().isdisjoint(term.column_names)
        by_row = np.size(values.get(term.name.partition(":")[0], 0)) > 1
        if not (term.is_smooth or is_given or by_row):
            raise MrlikError(f'values need the SD of the random effect, as in {{"{name}": 0.5}}.')


def carried_over(fitted: Design, beta: np.ndarray, design: Design, drawn: Mapping[str, float]) -> np.ndarray:
    """A fit's betas, for its model on other releases. The terms that are `drawn` may have other levels."""
    by_name = dict(zip(fitted.beta_names, beta, strict=True))
    for term in design.random_terms:
        if term.name in drawn:
            by_name |= dict.fromkeys(term.column_names, 0.0)
        elif new := [name for name in term.column_names if name not in by_name]:
            advice = "" if term.is_smooth else ' simulate(effects="new") draws it.'
            raise MrlikError(f"the fit has no {new[0]}.{advice}")
    if design.fixed_beta_names != fitted.fixed_beta_names:
        raise MrlikError("the model has other betas than the fit.")
    return np.array([by_name[name] for name in design.beta_names]) if design.random_terms else beta
