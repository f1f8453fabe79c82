"""Abundance and births derived from a CJS fit, taking unmarked animals to be as catchable as marked ones.

These are the M, N and B of models B, C, D, B2 and D2 in Pollock, Nichols, Brownie and Hines (1990).
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.chains.tails import chance_of_finding
from mrlik.data.rows import distinct_rows
from mrlik.design.derived import Derived, DesignView, Labelled, Stratum, dated
from mrlik.design.study import Study
from mrlik.design.summaries import varies_only_in_time, young_records, young_strata
from mrlik.errors import MrlikError


def _populations(design: DesignView) -> Iterator[tuple[dict[str, object], np.ndarray]]:
    """The strata of each group. Groups that only say who was marked young are one population."""
    data, young = design.data, young_records(design)
    names = [name for name in data.groups if not _tells_age(data.columns[name].cat.codes.to_numpy(), young)]
    table = design.strata.table
    first, which = distinct_rows([table[name].cat.codes.to_numpy() for name in names], len(table))
    for number, stratum in enumerate(first):
        yield {name: table[name].iloc[stratum] for name in names}, np.flatnonzero(which == number)


def _tells_age(level: np.ndarray, young: np.ndarray) -> bool:
    """Whether no level of a column has both young and older animals."""
    return bool(young.any()) and not set(level[young]) & set(level[~young])


def check(design: DesignView) -> None:
    data = design.data
    if data.summary == "marray" or (data.events < 0).any():
        raise MrlikError(
            "abundance needs the number of unmarked animals caught on every occasion: no dots, no m-array."
        )
    young = young_strata(design)
    if not all(varies_only_in_time(design, own) and not young[own].all() for _, own in _populations(design)):
        raise MrlikError(
            "abundance needs phi and p that vary only by group and time (with a separate first survival for "
            "the young, if each group has adults too), since they must hold for the unmarked animals as well."
        )


class _Counts(NamedTuple):
    """Animals, by occasion."""

    known_alive: np.ndarray
    """Marked before it, and caught then or later."""
    new_adults: np.ndarray
    young_released: np.ndarray
    adults_last_seen: np.ndarray
    """Released, and never seen again. An animal marked young is an adult after its first interval."""
    young_last_seen: np.ndarray


def abundances(design: DesignView, strata: Sequence[Stratum]) -> Iterator[Labelled]:
    gaps, is_young, young_record = np.array(design.study.gaps), young_strata(design), young_records(design)
    for labels, own in _populations(design):
        adult = strata[own[~is_young[own]][0]]
        # Where there are no young this is the adults' survival, which then multiplies no animals.
        of_young = strata[own[np.argmax(is_young[own])]].real("phi")
        first_survival = np.diagonal(of_young) if len(of_young) > 1 else of_young[0]
        counts = _Counts(*np.sum([_counts(strata[number].histories, young_record) for number in own], axis=0))
        phi, p = adult.real("phi")[0] ** gaps, adult.real("p")[0]
        for derived in _estimates(phi, first_survival**gaps, p, counts, design.study):
            yield labels, derived


def _counts(histories: Histories, young_record: np.ndarray) -> _Counts:
    occasion, young = np.arange(histories.events.shape[1]), young_record[histories.record][:, None]
    first, last, lost = histories.first[:, None], histories.last[:, None], histories.lost[:, None]
    new, last_seen = first == occasion, (last == occasion) & ~lost
    return _Counts(
        known_alive=histories.freq @ ((first < occasion) & (occasion <= last)),
        new_adults=histories.freq @ (new & ~young),
        young_released=histories.freq @ (new & young & (~lost | (last > first))),
        adults_last_seen=histories.freq @ (last_seen & ~(new & young)),
        young_last_seen=histories.freq @ (last_seen & new & young),
    )


def _alive_unknown(
    counts: _Counts, phi: np.ndarray, phi_young: np.ndarray, p: np.ndarray, found: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """On each occasion after the first, the marked animals that are alive although never seen again.

    Each is so independently of the others. Returns the mean and the variance of their number.
    """
    last_seen = np.array([counts.adults_last_seen, counts.young_last_seen])[:, :-1]
    survival = np.array([phi, phi_young])
    odds = survival / np.where(last_seen > 0, 1 - survival * found, 1)
    chances, squares = ((last_seen * odds**power).sum(axis=0) for power in (1, 2))
    for step in range(1, len(p)):
        lives_unseen = (1 - p[step - 1]) * phi[step]
        chances[step] += chances[step - 1] * lives_unseen
        squares[step] += squares[step - 1] * lives_unseen**2
    mean = chances * (1 - found)
    return mean, (mean - squares * (1 - found) ** 2).clip(0)


def _estimates(
    phi: np.ndarray, phi_young: np.ndarray, p: np.ndarray, counts: _Counts, study: Study
) -> list[Derived]:
    """For each occasion after the first. The variances are those of the counts, were phi and p known."""
    new, young, found = counts.new_adults[1:], counts.young_released[1:], chance_of_finding(phi, p)
    marked, unmarked = counts.known_alive[1:] / found, new / p
    marked_variance, unmarked_variance = marked * (1 - found) / found, unmarked * (1 - p) / p

    uncaught, next_phi = (unmarked - new)[:-1], phi[1:]
    births = unmarked[1:] - next_phi * uncaught + phi_young[1:] * young[:-1]
    births_variance = (
        unmarked_variance[1:] + next_phi**2 * unmarked_variance[:-1] + next_phi * (1 - next_phi) * uncaught
    )
    # The error in the unmarked of one occasion enters the births on both sides of it.
    of_births = np.diag(-next_phi[1:] * unmarked_variance[1:-1], 1)[: len(births), : len(births)]

    known, periods = counts.known_alive[1:], np.arange(1, len(study.periods))
    unknown, unknown_variance = _alive_unknown(counts, phi, phi_young, p, found)
    number = partial(
        Derived,
        scale="positive",
        # The estimates are correlated only with the part of M's error that the histories can show.
        refitted=marked - unknown,
        covariance=_covariance_of_marked(marked, phi, p, found),
        pooled=True,
        **dated(study, periods),
    )
    return [
        number(
            name="M",
            value=marked,
            variance=marked_variance,
            counted=known,
            mean_given_data=known + unknown,
            variance_given_data=unknown_variance,
        ),
        number(
            name="N",
            value=marked + unmarked,
            variance=marked_variance + unmarked_variance,
            counted=known + new,
            mean_given_data=known + unknown + unmarked,
            variance_given_data=unknown_variance + unmarked_variance,
        ),
        Derived(
            "B",
            births,
            variance=births_variance,
            covariance=of_births + of_births.T,
            counted=-np.inf,
            pooled=True,
            **dated(study, periods[:-1]),
        ),
    ]


def _covariance_of_marked(
    marked: np.ndarray, phi: np.ndarray, p: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """An animal that lives unseen from one occasion to a later one is known at both or at neither."""
    step = np.arange(len(p))
    is_later = step[:, None] < step
    lives_unseen = np.cumprod(np.where(is_later, phi * np.roll(1 - p, 1), 1), axis=1)
    forwards = is_later * (marked / found)[:, None] * lives_unseen * (1 - found)
    return forwards + forwards.T
