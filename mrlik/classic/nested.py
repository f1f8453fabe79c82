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
    compared = size * _probabilities(general) if general else _observed(counts)
    cells = np.column_stack([size, size * _probabilities(simple), compared])
    n_releases = counts.R[:, :-1].size
    cells = np.array([*cells[:n_releases], *_pooled(cells[n_releases:], least, both_fitted=bool(general))])

    total, expected, compared = cells.T
    uncertain = (expected > 0) & (expected < total)
    total, expected, compared = cells[uncertain].T
    stat = math.nan
    if len(total):
        stat = ((compared - expected) ** 2 / (expected * (1 - expected / total))).sum()

    n_cells = np.count_nonzero(size)
    general_npar = general.npar if general else n_cells
    df = general_npar - simple.npar - (n_cells - len(total))
    return chi_square_row(name, stat, int(df), "no degrees of freedom are left after pooling small counts")


def _pooled(cells: np.ndarray, least: float, both_fitted: bool) -> list[np.ndarray]:
    """The m cells under the rule of `nested_test`. Each is (total, expected, the count compared with it)."""
    pooled = []
    waiting = np.zeros(3)
    for cell in cells:
        waiting = waiting + cell
        total, expected, compared = waiting
        fitted = np.array([expected, compared] if both_fitted else [expected])
        if min(fitted.min(), total - fitted.max()) >= least:
            pooled.append(waiting)
            waiting = np.zeros(3)
    if both_fitted and pooled:
        pooled[-1] += waiting
    return pooled


def _sizes(counts: Counts) -> np.ndarray:
    """[cell]: each R, then each T. `_observed` and `_probabilities` follow the same order."""
    return np.concatenate([counts.R[:, :-1].ravel(), counts.T[-1, 1:-1]])


def _observed(counts: Counts) -> np.ndarray:
    return np.concatenate([counts.r[:, :-1].ravel(), counts.m[-1, 1:-1]])


def _probabilities(fitted: Fitted) -> np.ndarray:
    seen = chance_of_finding(fitted.phi[-1], fitted.p)
    caught_now = np.divide(fitted.p, seen, out=np.zeros(len(seen)), where=seen > 0)
    return np.concatenate([(fitted.phi * seen).ravel(), caught_now[:-1]])
