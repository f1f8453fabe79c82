"""The test of independence in one contingency table."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

LEAST_EXPECTED = 2
"""A table with an expected count below this is sparse."""

EQUALLY_LIKELY = 1e-7
"""Tables whose log probabilities are this close tie in Fisher's test."""


class Score(NamedTuple):
    """A chi-square statistic, with its signed square root where the test has a direction."""

    stat: float = 0.0
    df: int = 0
    z: float = math.nan
    method: str | None = None

    @property
    def p(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.stat)) if self.df else math.nan


NO_TEST = Score()


def add_scores(scores: Iterable[Score]) -> Score:
    """The sum of independent tests."""
    tested = [score for score in scores if score.df]
    methods = " and ".join(sorted({score.method for score in tested if score.method}))
    return Score(math.fsum(s.stat for s in tested), sum(s.df for s in tested), method=methods or None)


def expected_counts(table: np.ndarray) -> np.ndarray:
    rows = table.sum(axis=1)
    return rows[:, None] * table.sum(axis=0) / max(rows.sum(), 1)


def without_empty_lines(table: np.ndarray) -> np.ndarray:
    return table[table.any(axis=1)][:, table.any(axis=0)]


def score_table(table: np.ndarray, *, signed: bool = False) -> Score:
    """Pearson's test, or Fisher's if the table is sparse, in which case it must be 2 x 2.

    The sign is that of observed minus expected in the top left cell.
    """
    table = without_empty_lines(table)
    if min(table.shape) < 2:
        return NO_TEST
    expected = expected_counts(table)
    if expected.min() < LEAST_EXPECTED:
        stat, method = _exact_statistic(table), "Fisher"
    else:
        stat, method = float(((table - expected) ** 2 / expected).sum()), "Pearson"
    z = math.sqrt(stat) if signed else math.nan
    if z > 0 and table[0, 0] < expected[0, 0]:
        z = -z
    return Score(stat, (table.shape[0] - 1) * (table.shape[1] - 1), z, method)


def _exact_statistic(table: np.ndarray) -> float:
    """The chi-square on 1 df with the p-value of Fisher's two-sided test; in logs, so always finite."""
    (a, b), (c, d) = table.tolist()
    # A shift k gives the table [[a + k, b - k], [c - k, d + k]], which has the same margins.
    shift = np.arange(-min(a, d), min(b, c))
    ratios = (b - shift) * (c - shift) / ((a + shift + 1) * (d + shift + 1))
    log_weight = np.concatenate([[0.0], np.cumsum(np.log(ratios))])
    extreme = log_weight <= log_weight[int(min(a, d))] + EQUALLY_LIKELY
    log_p = np.logaddexp.reduce(log_weight[extreme]) - np.logaddexp.reduce(log_weight)
    from scipy.special import ndtri_exp

    return 0.0 if extreme.all() else float(ndtri_exp(log_p - math.log(2)) ** 2)
