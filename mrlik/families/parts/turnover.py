"""Occupancy `psi` from season to season, with extinction `epsilon` and colonisation `gamma`.

psi_t+1 = psi_t (1 - epsilon_t) + (1 - psi_t) gamma_t (MacKenzie et al. 2003), so any two give the third.
"""

from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Generic, NamedTuple

import numpy as np

from mrlik.arrays import Array, EitherArray, jnp
from mrlik.chains.chain import Real
from mrlik.design.derived import Derived, Stratum, dated
from mrlik.design.study import Parameter, Study

IMPLIED = {"epsilon_gamma": "psi", "psi_epsilon": "gamma", "psi_gamma": "epsilon"}
"""Each form names the two that have a value for every season, and implies the third."""
FORMS = tuple(IMPLIED)
_RATES = ("epsilon", "gamma")


class Rates(NamedTuple, Generic[EitherArray]):
    """[interval]"""

    epsilon: EitherArray
    gamma: EitherArray


def parameters(study: Study, form: str) -> list[Parameter]:
    seasons, intervals = study.occasions(), study.intervals(by_cohort=False)
    is_first = IMPLIED[form] == "psi"
    psi = Parameter(
        "psi", seasons.take(slice(1)) if is_first else seasons, start=0.5, begins_a_series=is_first
    )
    return [psi, *(Parameter(name, intervals, start=0.3) for name in _RATES if name != IMPLIED[form])]


def rates(real: Mapping[str, EitherArray], xp: ModuleType) -> Rates[EitherArray]:
    if "epsilon" in real and "gamma" in real:
        return Rates(real["epsilon"], real["gamma"])
    changing, at_risk = _implied(real)
    implied = changing / xp.where(at_risk > 0, at_risk, 1.0)
    return Rates(real.get("epsilon", implied), real.get("gamma", implied))


def _implied(real: Mapping[str, EitherArray]) -> tuple[EitherArray, EitherArray]:
    """For the rate that is no parameter: the share of all sites that change so, and that could."""
    before, after = real["psi"][:-1], real["psi"][1:]
    if "epsilon" in real:
        return after - before + before * real["epsilon"], 1 - before
    return before - after + (1 - before) * real["gamma"], before


def slack(real: Real) -> Array:
    """What keeps the implied rate between 0 and 1."""
    changing, at_risk = _implied(real)
    return jnp.concatenate([changing, at_risk - changing])


def derived(stratum: Stratum) -> Iterator[Derived]:
    study, steps = stratum.study, np.arange(len(stratum.study.gaps))
    real = {name: stratum.real(name) for name in ("psi", *_RATES) if stratum.has(name)}
    both, psi = rates(real, np), real["psi"]
    if len(psi) == 1:
        for epsilon, gamma in zip(*both, strict=True):
            psi = np.append(psi, psi[-1] * (1 - epsilon) + (1 - psi[-1]) * gamma)
        yield Derived("psi", psi, scale="probability", **dated(study, np.arange(len(psi))))
    for name, rate in zip(_RATES, both, strict=True):
        if name not in real:
            yield Derived(name, rate, scale="probability", **dated(study, steps))
    odds = psi / (1 - psi)
    yield Derived("lam", psi[1:] / psi[:-1], scale="positive", **dated(study, steps))
    yield Derived("lam_odds", odds[1:] / odds[:-1], scale="positive", **dated(study, steps))
