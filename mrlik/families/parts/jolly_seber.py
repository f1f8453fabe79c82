"""Abundance and births derived from a CJS fit, taking unmarked animals to be as catchable as marked ones.

These are the M, N and B of models B, C, D, B2 and D2 in Pollock, Nichols, Brownie and Hines (1990).
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.chains.tails import chance_of_finding
from mrlik.data.rows import distinct_rows
from mrlik.design.derived import Derived, DesignView, Labelled, Stratum, dated
from mrlik.design.study import Study
from mrlik.design.summaries import varies_only_in_time, young_records, young_strata
from mrlik.errors import MrlikError


def _populations(design: DesignView) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """The strata of each group. Groups that only say who was marked young are one population."""
    data, young = design.data, young_records(design)
    names = [name for name in data.groups if not _tells_age(data.columns[name].cat.codes.to_numpy(), young)]
    table = design.strata.table
    first, which = distinct_rows([table[name].cat.codes.to_numpy() for name in names], len(table))
    for number, stratum in enumerate(first):
        yield {name: table[name].iloc[stratum] for name in names}, np.flatnonzero(which == number)


def _tells_age(level: np.ndarray, young: np.ndarray) -> bool:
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


def abundances(design: DesignView, strata: Sequence[Stratum]) -> Iterator[Labelled]:
    gaps, is_young, young_record = np.array(design.study.gaps), young_strata(design), young_records(design)
    for labels, own in _populations(design):
        adult = strata[own[~is_young[own]][0]]
        young = strata[own[np.argmax(is_young[own])]].real("phi")
        phi_young = (np.diagonal(young) if len(young) > 1 else young[0]) ** gaps
        counts = sum(_counts(strata[number].histories, young_record) for number in own)
        for derived in _estimates(
            adult.real("phi")[0] ** gaps, phi_young, adult.real("p")[0], counts, design.study
        ):
            yield labels, derived


def _counts(histories: Histories, young_record: np.ndarray) -> np.ndarray:
    """By occasion: marked before and caught then or later; new adults; young released; and the adults and
    the young released and never seen again.
    """
    occasion, young = np.arange(histories.events.shape[1]), young_record[histories.record][:, None]
    first, last = histories.first[:, None], histories.last[:, None]
    released = ~histories.lost[:, None] | (last > first)
    new, known = first == occasion, (first < occasion) & (occasion <= last)
    gone = (last == occasion) & ~histories.lost[:, None]
    return histories.freq @ np.array(
        [known, new & ~young, new & young & released, gone & ~(new & young), gone & new & young]
    )


def _alive_unknown(gone: np.ndarray, survival: np.ndarray, p: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The marked animals expected to be alive although never seen again. Rows are adults, then young."""
    chi = 1 - survival * found
    alive = (gone * survival / np.where(gone > 0, chi, 1)).sum(axis=0)
    for step in range(1, len(p)):
        alive[step] += alive[step - 1] * (1 - p[step - 1]) * survival[0, step]
    return alive * (1 - found)


def _estimates(
    phi: np.ndarray, phi_young: np.ndarray, p: np.ndarray, counts: Any, study: Study
) -> list[Derived]:
    known, new, young = counts[:3, 1:]
    found = chance_of_finding(phi, p)
    marked, unmarked = known / found, new / p
    of_marked, of_unmarked = marked * (1 - found) / found, unmarked * (1 - p) / p
    uncaught, later = (unmarked - new)[:-1], phi[1:]
    births = unmarked[1:] - later * uncaught + phi_young[1:] * young[:-1]
    of_births = of_unmarked[1:] + later**2 * of_unmarked[:-1] + later * (1 - later) * uncaught
    # The estimates are correlated only with the part of M's error that the histories can show.
    refitted = marked - _alive_unknown(counts[3:, :-1], np.array([phi, phi_young]), p, found)
    periods = np.arange(1, len(study.periods))
    when: dict[str, Any] = {
        "scale": "positive",
        "refitted": refitted,
        "pooled": True,
        **dated(study, periods),
    }
    return [
        Derived("M", marked, variance=of_marked, **when),
        Derived("N", marked + unmarked, variance=of_marked + of_unmarked, **when),
        Derived("B", births, variance=of_births, pooled=True, **dated(study, periods[:-1])),
    ]
