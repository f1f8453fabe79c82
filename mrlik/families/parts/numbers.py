"""The number of animals present in each primary period, and their chance of being caught in it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mrlik.design.derived import Derived, DesignView, Labelled, Stratum

GIVEN_CAPTURE = "histories given capture (Huggins)"
"""The sample space of the likelihoods whose N is a Horvitz-Thompson sum."""
NUMBERS_IN_WORDS = {
    "N": "the number of animals available for capture",
    "p_star": "the chance that an available animal is caught at least once in the period",
    "N_total": "N summed over the groups",
}
_TRACE = 1e-12
"""Of an animal, added to each count so that p* is defined for a period in which nothing was caught."""


class _Sums(NamedTuple):
    """Over the animals caught in a period. Each is one number, or one for each period."""

    caught: np.ndarray
    present: np.ndarray
    variance: np.ndarray
    """Of `present`, were the chances of capture known."""
    weight: np.ndarray
    weight_over_chance: np.ndarray
    """p* is the harmonic mean of the chances: `weight` over this."""


def numbers_present(design: DesignView, strata: Sequence[Stratum]) -> Iterator[Labelled]:
    """N and p* by group and state: n + f0 where the model has f0, or else the Horvitz-Thompson sum."""
    for kind, state in states_met(design).items():
        yield from _numbers(design, strata, kind, state)


def states_met(design: DesignView) -> dict[int, dict[str, str]]:
    """The label, if any, of each kind of the census. A state in which nothing was caught is left out."""
    study, kinds = design.study, design.census.kinds
    if "state" not in design.parameter("p").cells.labels:
        return {kinds[0]: {}}
    by_code = zip(kinds, study.codes, strict=True)
    return {kind: {"state": study.state_named(code)} for kind, code in by_code if code in design.data.codes}


def _numbers(
    design: DesignView, strata: Sequence[Stratum], kind: int, state: dict[str, str]
) -> Iterator[Labelled]:
    sessions = design.study.sessions()
    by_period = partial(Derived, labels={**state, **sessions.labels}, places=sessions.places, pooled=True)

    def number(name: str, sums: _Sums) -> Derived:
        return by_period(name, sums.present, scale="positive", least=sums.caught, variance=sums.variance)

    by_stratum = np.array([list(_sums(stratum, kind)) for stratum in strata])
    groups = np.unique(design.strata.group)
    for group in groups:
        members = np.flatnonzero(design.strata.group == group)
        labels = {name: own for name, own in strata[members[0]].labels.items() if name in design.data.groups}
        sums = _Sums(*by_stratum[members].sum(axis=0).T)
        yield labels, number("N", sums)
        yield labels, by_period("p_star", sums.weight / sums.weight_over_chance, scale="probability")
    if len(groups) > 1:
        yield {}, number("N_total", _Sums(*by_stratum.sum(axis=0).T))


def _sums(stratum: Stratum, kind: int) -> Iterator[_Sums]:
    """For each period."""
    n_periods = len(stratum.study.periods)
    never_caught = stratum.real("f0").reshape(-1, n_periods)[max(kind - 1, 0)] if stratum.has("f0") else None
    for period in range(n_periods):
        counts, chance = stratum.seen(period, kind)
        if never_caught is None:
            present, variance = counts @ (1 / chance), counts @ ((1 - chance) / chance**2)
        else:
            present, variance = counts.sum() + never_caught[period], np.zeros(())
        weights = counts + _TRACE
        yield _Sums(counts.sum(), present, variance, weights.sum(), weights @ (1 / chance))
