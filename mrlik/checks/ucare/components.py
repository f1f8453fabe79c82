"""The tables of each test, and how they are pooled and scored.

Single-state tests: Burnham et al. (1987) and Pradel (1993). Multistate tests: Pradel, Wintrebert and
Gimenez (2003). Tests 3 compare the animals released together by their past, so need real histories. Tests 2
and M compare those caught with those missed, which an m-array also tells.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrlik.checks.ucare.counts import OccasionCounts
from mrlik.checks.ucare.mixtures import score_mixtures
from mrlik.checks.ucare.pooling import pool_ends, pool_smallest
from mrlik.checks.ucare.scoring import Score, add_scores, score_table


class TableTest(NamedTuple):
    name: str
    score: Callable[[OccasionCounts], list[Score]]
    """One score for each state if `by_state`, else a single one."""
    later_occasions: int
    """How many occasions must follow the one tested."""
    needs_histories: bool
    by_state: bool = False


def _old_and_new(by_origin: np.ndarray) -> np.ndarray:
    """[origin, ...] as [marked before or newly marked, ...]"""
    return np.array([by_origin[1:].sum(axis=0), by_origin[0]])


def _return_tables(counts: OccasionCounts) -> np.ndarray:
    """[state, origin, seen again or never]"""
    return np.stack([counts.seen_again.sum(axis=(2, 3)), counts.never_again], axis=2)


def _missed_and_caught(counts: OccasionCounts) -> np.ndarray:
    """[missed or caught, state last seen in, wait, next state]"""
    return np.array([counts.missed, counts.seen_again.sum(axis=1)])


def _next_or_later(counts: OccasionCounts) -> np.ndarray:
    """[missed or caught, state last seen in, seen next time or later, next state]"""
    return np.add.reduceat(_missed_and_caught(counts), [0, 1], axis=2)


def _whether_seen_again(counts: OccasionCounts) -> list[Score]:
    return [score_table(_old_and_new(table), signed=True) for table in _return_tables(counts)]


def _when_seen_again(counts: OccasionCounts) -> list[Score]:
    return [score_table(pool_ends(_old_and_new(counts.seen_again[0, :, :, 0])))]


def _immediate_trap_effect(counts: OccasionCounts) -> list[Score]:
    return [score_table(_next_or_later(counts)[:, 0, :, 0], signed=True)]


def _lasting_trap_effect(counts: OccasionCounts) -> list[Score]:
    return [score_table(pool_ends(_missed_and_caught(counts)[:, 0, 1:, 0]))]


def _when_and_where_seen_again(counts: OccasionCounts) -> list[Score]:
    scores = []
    for seen, returns in zip(counts.seen_again, _return_tables(counts), strict=True):
        new_and_old = _old_and_new(seen)[::-1].reshape(2, -1)
        waits_by_next_state = np.moveaxis(seen[1:], 2, 0)
        tables = [new_and_old, returns[1:], *waits_by_next_state]
        scores.append(add_scores(score_table(pool_smallest(table)) for table in tables))
    return scores


def _where_before_where_after(counts: OccasionCounts) -> list[Score]:
    return [score_table(pool_smallest(seen[1:].sum(axis=1))) for seen in counts.seen_again]


def _missed_as_mixture_of_caught(tables: np.ndarray) -> list[Score]:
    missed, caught = tables.reshape(*tables.shape[:2], -1)
    return [score_mixtures(missed, caught)]


def _immediate_trap_effect_by_state(counts: OccasionCounts) -> list[Score]:
    return _missed_as_mixture_of_caught(_next_or_later(counts))


def _lasting_trap_effect_by_state(counts: OccasionCounts) -> list[Score]:
    return _missed_as_mixture_of_caught(_missed_and_caught(counts)[:, :, 1:])


SINGLE_STATE_TESTS = (
    TableTest("3.SR", _whether_seen_again, 1, needs_histories=True),
    TableTest("3.SM", _when_seen_again, 1, needs_histories=True),
    TableTest("2.CT", _immediate_trap_effect, 2, needs_histories=False),
    TableTest("2.CL", _lasting_trap_effect, 3, needs_histories=False),
)
MULTISTATE_TESTS = (
    TableTest("3G.SR", _whether_seen_again, 1, needs_histories=True, by_state=True),
    TableTest("3G.Sm", _when_and_where_seen_again, 1, needs_histories=True, by_state=True),
    TableTest("WBWA", _where_before_where_after, 1, needs_histories=True, by_state=True),
    TableTest("M.ITEC", _immediate_trap_effect_by_state, 2, needs_histories=False),
    TableTest("M.LTEC", _lasting_trap_effect_by_state, 3, needs_histories=False),
)
