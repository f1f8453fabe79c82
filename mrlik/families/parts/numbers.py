"""The number of animals present in each primary period, and their chance of being caught in it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mrlik.design.derived import Derived, DesignView, Labelled, Stratum

GIVEN_CAPTURE = "histories given capture (Huggins)"
"""The sample space of the likelihoods whose N is a Horvitz-Thompson sum."""


def numbers_present(design: DesignView, strata: Sequence[Stratum]) -> Iterator[Labelled]:
    """N and p* by group: n + f0 where the model has f0, and otherwise the Horvitz-Thompson sum."""
    sessions = design.study.sessions()
    when: dict[str, Any] = {"labels": sessions.labels, "places": sessions.places, "pooled": True}
    by_stratum = np.array(
        [[_sums(stratum, period) for period in range(len(design.study.periods))] for stratum in strata]
    )
    groups = np.unique(design.strata.group)
    for group in groups:
        members = np.flatnonzero(design.strata.group == group)
        labels = {
            name: value for name, value in strata[members[0]].labels.items() if name in design.data.groups
        }
        caught, present, variance, weight, expanded = by_stratum[members].sum(axis=0).T
        yield labels, Derived("N", present, scale="positive", least=caught, variance=variance, **when)
        yield labels, Derived("p_star", weight / expanded, scale="probability", **when)
    if len(groups) > 1:
        caught, present, variance = by_stratum.sum(axis=0).T[:3]
        yield {}, Derived("N_total", present, scale="positive", least=caught, variance=variance, **when)


def _sums(stratum: Stratum, period: int) -> tuple[float, ...]:
    counts, chance = stratum.seen(period)
    weights = counts + 1e-12  # p* is then defined for a period in which nothing was caught
    for_p_star = weights.sum(), weights @ (1 / chance)
    if stratum.has("f0"):
        return counts.sum(), counts.sum() + stratum.real("f0")[period], 0.0, *for_p_star
    return counts.sum(), counts @ (1 / chance), counts @ ((1 - chance) / chance**2), *for_p_star
