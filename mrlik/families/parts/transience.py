"""The share of transients among the animals, from a model of transients or from CJS."""

from collections.abc import Iterator, Sequence

import numpy as np

from mrlik.design.derived import Derived, DesignView, Labelled, Stratum, dated

OF_RESIDENTS = "the survival of residents"
"""The `meaning` of a survival from which the transients have been taken out."""


def share_of_population(stratum: Stratum, tau: np.ndarray, occasions: np.ndarray) -> Derived:
    """T = tau u / n, if transients and residents are equally catchable."""
    histories = stratum.histories
    caught = (histories.freq @ (histories.events > 0))[occasions]
    new = np.bincount(histories.first, histories.freq, histories.events.shape[1])[occasions]
    any_caught = caught > 0
    tau, share, caught = tau[any_caught], new[any_caught] / caught[any_caught], caught[any_caught]
    variance = tau**2 * share * (1 - share) / caught
    return Derived(
        "T", tau * share, variance=variance, pooled=True, **dated(stratum.study, occasions[any_caught])
    )


def implied_transience(design: DesignView, strata: Sequence[Stratum]) -> Iterator[Labelled]:
    """tau = 1 - phi_first / phi, where a CJS model gives the first interval a survival of its own."""
    by_cohort, by_age_at_marking = design.indices["phi"].shape[1] > 1, design.strata.age is not None
    if by_cohort and not by_age_at_marking:
        yield from ((stratum.labels, derived) for stratum in strata for derived in _implied_in(stratum))


def _implied_in(stratum: Stratum) -> Iterator[Derived]:
    rows = stratum.row_numbers("phi")
    residents = rows[0]
    after_the_first = np.triu(np.ones(rows.shape, bool), 1)
    cohorts_differ_later = (after_the_first & (rows != residents)).any()
    if cohorts_differ_later or (np.diagonal(rows) == residents)[1:].all():
        return
    phi, gaps = stratum.real("phi"), np.array(stratum.study.gaps)
    # No resident is known in the first interval, so it has a tau only if their survival is constant.
    is_constant = len(rows) > 2 and len(set(residents[1:])) == 1
    steps = np.arange(0 if is_constant else 1, len(rows))
    tau = 1 - (phi[steps, steps] / phi[0, np.maximum(steps, 1)]) ** gaps[steps]
    yield Derived("tau", tau, **dated(stratum.study, steps))
    yield share_of_population(stratum, tau, steps)
