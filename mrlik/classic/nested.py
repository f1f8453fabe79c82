"""Pearson tests between the Jolly-Seber model and its reduced forms (Pollock et al. 1990, Chapter 5).

The likelihood is a product of binomial cells: r out of R for each release, and m out of T for each period.
"""

import math
from typing import NamedTuple

import numpy as np

from mrlik.chains.tails import chance_of_finding
from mrlik.classic.contingency import LEAST_EXPECTED
from mrlik.classic.counts import Counts
from mrlik.classic.results import Row, chi_square_row


class Fitted(NamedTuple):
    phi: np.ndarray
    """[age class, interval]: survival over the whole interval, for one age or for young and adults."""
    p: np.ndarray
    """Capture in each period after the first."""
    npar: int


def saturated(counts: Counts) -> tuple[float, int]:
    """-2logL and the parameter count of model A or A2, which fits every cell exactly."""
    from scipy.special import xlogy

    size, observed = _sizes(counts), _observed(counts)
    size, observed = size[size > 0], observed[size > 0]
    terms = xlogy(observed, observed / size) + xlogy(size - observed, 1 - observed / size)
    return float(-2 * terms.sum()), len(size)


def nested_test(
    name: str, counts: Counts, simple: Fitted, general: Fitted | None = None, least: float = LEAST_EXPECTED
) -> Row:
    """Test `simple` against `general`, or by default against model A or A2.

    An m cell with an expected count below `least`, or that near its total, joins the next period's, and a
    last such cell is dropped. Between two reduced models both sets of expected counts are held to that, and
    a last cell joins the one before: the monograph does not state this rule, but its output follows it.
    """
    size = _sizes(counts)
    cells = np.array(
        [
            size,
            size * _probabilities(simple),
            size * _probabilities(general) if general else _observed(counts),
        ]
    ).T
    releases = counts.R[:, :-1].size
    pooled, waiting = [], np.zeros(3)
    for cell in cells[releases:]:
        waiting = waiting + cell
        expected = waiting[1:] if general else waiting[1:2]
        if min(expected.min(), waiting[0] - expected.max()) >= least:
            pooled.append(waiting)
            waiting = np.zeros(3)
    if general and pooled:
        pooled[-1] += waiting
    kept = np.array([*cells[:releases], *pooled])
    total, expected, compared = kept[(kept[:, 1] > 0) & (kept[:, 1] < kept[:, 0])].T
    informative = np.count_nonzero(size)
    df = (general.npar if general else informative) - simple.npar - (informative - len(total))
    stat = (
        ((compared - expected) ** 2 / (expected * (1 - expected / total))).sum() if len(total) else math.nan
    )
    return chi_square_row(name, stat, int(df), "no degrees of freedom are left after pooling small counts")


def _sizes(counts: Counts) -> np.ndarray:
    return np.concatenate([counts.R[:, :-1].ravel(), counts.T[-1, 1:-1]])


def _observed(counts: Counts) -> np.ndarray:
    return np.concatenate([counts.r[:, :-1].ravel(), counts.m[-1, 1:-1]])


def _probabilities(fitted: Fitted) -> np.ndarray:
    seen = chance_of_finding(fitted.phi[-1], fitted.p)
    caught_now = np.divide(fitted.p, seen, out=np.zeros(len(seen)), where=seen > 0)
    return np.concatenate([(fitted.phi * seen).ravel(), caught_now[:-1]])
