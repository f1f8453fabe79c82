"""From data to tests of fit: what can be tested, and the walk over groups and occasions."""

from collections.abc import Iterator, Sequence

import numpy as np

from mrlik.checks.ucare.components import MULTISTATE_TESTS, SINGLE_STATE_TESTS, TableTest
from mrlik.checks.ucare.counts import count_occasions
from mrlik.checks.ucare.result import Component, GoodnessOfFit
from mrlik.data.encounters import DOT, SUMMARIES, Data
from mrlik.errors import MrlikError, listing

_ROUNDING = 1e-6
"""A frequency this near a whole number is one."""


def gof(data: Data) -> GoodnessOfFit:
    """Test the fit of the fully time-dependent model, in each group of the data.

    Data with one code get tests 3.SR, 3.SM, 2.CT and 2.CL of the Cormack-Jolly-Seber model. Data with
    several get 3G.SR, 3G.Sm, WBWA, M.ITEC and M.LTEC of the multistate Jolly-movement model, in which every
    code is a state; pass `data.pool_states()` for the single-state tests. Robust-design data are pooled
    to primary periods. Covariates and the lengths of intervals play no part.

    Args:
        data: Histories of live encounters. An m-array will do for tests 2 and M.

    Examples:
        Hawksbills skip the year after they nest, which looks like trap-shyness:

        >>> import mrlik as mr
        >>> tests = mr.gof(mr.datasets.load("hawksbill")).tests
        >>> tests.reset_index()[["test", "stat", "df", "z"]].round(1)
           test   stat  df     z
        0  2.CT  156.5   7  12.4
        1  2.CL   12.6   8   NaN
    """
    _check_counts(data)
    data.check_live("these tests")
    _check_dots(data)
    notes = data.notes_for(data.groups)
    unit = "occasions"
    if max(data.periods) > 1:
        data, unit = data.pool_periods(), "primary periods"
        notes.append(f"The samples were pooled into {data.n_occasions} {unit}: caught at least once, or not.")
    if (data.events == DOT).any():
        notes.append("Each group is tested on the occasions on which it was sampled.")

    tests: Sequence[TableTest] = MULTISTATE_TESTS if len(data.codes) > 1 else SINGLE_STATE_TESTS
    if data.summary:
        notes.append(
            f"Tests {listing(test.name for test in tests if test.needs_histories)} are missing: they "
            "compare animals by their earlier captures, which an m-array does not record."
        )
        tests = [test for test in tests if not test.needs_histories]
    # An occasion is tested against one before it and some after.
    fewest = 2 + min(test.later_occasions for test in tests)
    if data.n_occasions < fewest:
        raise MrlikError(
            f"{data.source}: testing the fit of these data takes at least {fewest} {unit}, and there are "
            f"{data.n_occasions}. With so few the time-dependent model is saturated; fit it without a test."
        )
    components = [part for group in range(len(data.group_labels)) for part in _test_group(data, group, tests)]
    return GoodnessOfFit(
        data.source,
        tuple(notes),
        {test.name: [part for part in components if part.test == test.name] for test in tests},
    )


def _test_group(data: Data, group: int, tests: Sequence[TableTest]) -> Iterator[Component]:
    members = data.group == group
    events = data.events[members]
    sampled = np.flatnonzero((events > 0).any(axis=0) | (events != DOT).all(axis=0))
    events = np.maximum(events[:, sampled], 0)
    # A state that this group never visits would leave every mixture test without one of its bases.
    visited = np.bincount(events.ravel())[1:] > 0
    states = [data.state_names.get(code, code) for code in np.array(data.codes)[visited].tolist()]
    renumbered = np.cumsum([0, *visited], dtype=events.dtype)
    events = renumbered[events]
    for now, counts in enumerate(count_occasions(events, data.freq[members].round(), data.lost[members])):
        for test in tests:
            if 0 < now < len(sampled) - test.later_occasions:
                for position, score in enumerate(test.score(counts)):
                    state = states[position] if test.by_state else None
                    yield Component(test.name, data.group_labels[group], int(sampled[now]) + 1, state, score)


def _check_counts(data: Data) -> None:
    if not isinstance(data, Data):
        raise MrlikError(
            f"gof tests encounter data, not a {type(data).__name__}. Pass the result of mrlik.read."
        )
    if data.summary not in (None, "marray"):
        raise MrlikError(
            f"{data.source} holds only {SUMMARIES[data.summary]}, which do not say when each animal was "
            "next seen. Tests of fit need the encounter histories, or at least an m-array."
        )
    fractional = np.flatnonzero(np.abs(data.freq - data.freq.round()) > _ROUNDING)
    if len(fractional):
        raise MrlikError(
            f"{data.place_of(fractional)}: a frequency of {data.freq[fractional[0]]:.10g} is not a whole "
            "number. Tests of fit count animals, so give the numbers observed, not weights or expectations."
        )


def _check_dots(data: Data) -> None:
    """A dot can stay if the animal was not at large, or if none of its group was encountered then."""
    record, occasion = np.nonzero(data.events == DOT)
    if not len(record):
        return
    sampled = np.zeros((len(data.group_labels), data.n_occasions), bool)
    np.logical_or.at(sampled, data.group, data.events > 0)
    at_large = (occasion > data.first[record]) & ~(data.lost[record] & (occasion > data.last[record]))
    uneven = at_large & sampled[data.group[record], occasion]
    if uneven.any():
        raise MrlikError(
            f'{data.place_of(record[uneven])}: "." marks an animal as not sampled on occasion '
            f"{occasion[uneven][0] + 1}, when others of its group were encountered. Tests of fit need the "
            "same chance of encounter throughout a group. Put animals that were sampled on the same "
            "occasions in one group, or leave these records out."
        )
