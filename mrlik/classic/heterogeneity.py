"""Model Mh, in which animals differ in catchability: the jackknife of Burnham and Overton."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from mrlik.classic.inputs import counts_by_occasion, number, refuse_extras, whole_number
from mrlik.classic.results import Z_95, Row, as_table, estimate_row, missing_rows, with_caution
from mrlik.classic.samples import NEVER_RECAUGHT, NONE_MISSED, UNBOUNDED, closed_table
from mrlik.data.encounters import Data

HIGHEST_ORDER = 5
_CRITICAL = Z_95**2
"""An order is adequate if its chi-square against the next is no more than this: the 5% point on 1 df."""


def jackknife(
    data: Data | Sequence[float] | np.ndarray, *, order: int | None = None, losses: float | None = None
) -> pd.DataFrame:
    """Abundance N and mean capture probability p when animals differ in catchability.

    Args:
        data: Encounter data, or the numbers of animals caught exactly 1, 2, ... t times in t occasions
            (trailing zeros included; fractions allowed).
        order: From 0 to 5. By default it is chosen by tests and interpolated as in Pollock et al. (1990),
            and the column `order` is then fractional.
        losses: Animals lost on capture. They are left out of those numbers, and added to N.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.jackknife([29, 15, 15, 16, 27])[["name", "estimate", "se", "order"]].round(2)
          name  estimate     se  order
        0    N    138.80  10.85   2.48
        1    p      0.44    NaN   2.48
    """
    if order is not None:
        whole_number("order", order, 0, HIGHEST_ORDER)
    if isinstance(data, Data):
        refuse_extras(losses=losses)
        return closed_table(data, lambda sample: _rows(sample.frequencies, order, sample.losses))
    frequencies = counts_by_occasion("The capture frequencies", data)
    return as_table(_rows(frequencies, order, 0 if losses is None else number("losses", losses)))


def jackknife_estimate(
    frequencies: Sequence[float] | np.ndarray, order: float | None = None
) -> tuple[float, float]:
    """N and its variance, with no checks on the input: for resampling."""
    f = np.asarray(frequencies, float)
    by_order = coefficients(len(f))
    order = min(select_order(f) if order is None else order, len(by_order) - 1)
    # A fractional order lies on the line between the whole ones on either side.
    upper = math.ceil(order)
    weights = by_order[upper] + (upper - order) * (by_order[upper - 1] - by_order[upper])
    estimate = float(weights @ f)
    return estimate, float(weights**2 @ f) - estimate


@cache
def coefficients(t: int) -> np.ndarray:
    """[order, j]: the weight of the animals caught j + 1 times in t occasions."""
    weights = np.ones((min(HIGHEST_ORDER, t) + 1, t))
    for k in range(1, len(weights)):
        for j in range(1, k + 1):
            total = sum(
                (-1) ** (i + 1) * math.comb(k, i) * (t - i) ** k * math.comb(i, j) for i in range(j, k + 1)
            )
            weights[k, j - 1] += total / (math.factorial(k) * math.comb(t, j))
    weights.flags.writeable = False
    return weights


def order_statistics(f: np.ndarray) -> np.ndarray:
    """The chi-square on 1 df for each order, from 0, against the next."""
    steps = np.diff(coefficients(len(f)), axis=0)
    animals, change = f.sum(), steps @ f
    if animals <= 1:
        return np.zeros(len(steps))
    spread = (steps**2 @ f - change**2 / animals) * animals / (animals - 1)
    return np.divide(change**2, spread, out=np.where(change == 0, 0, np.inf), where=spread > 0)


def select_order(f: np.ndarray) -> float:
    """The order that the tests choose, or else 1 if that would give fewer animals than were caught.

    Where nearly every animal is caught, the tests often climb to orders that do.
    """
    order = _tested_order(f)
    return order if jackknife_estimate(f, order)[0] >= f.sum() else 1


def _tested_order(f: np.ndarray) -> float:
    """The lowest adequate order, interpolated on the chi-squares towards the order below."""
    statistics = order_statistics(f)
    for order in range(1, len(statistics)):
        below, here = statistics[order - 1 : order + 1]
        if here <= _CRITICAL < below:
            return order - float((_CRITICAL - here) / (below - here))
        if here <= _CRITICAL:
            return float(order)
    return len(statistics)


def _rows(f: np.ndarray, order: int | None, losses: float) -> list[Row]:
    recaught = f[1:].any()
    # With no recaptures each order still has a value, but the tests have nothing by which to choose one.
    if not recaught and (order is None or not f.any()):
        return missing_rows(["N", "p"], NEVER_RECAUGHT)
    used = select_order(f) if order is None else min(order, len(f))
    size, variance = jackknife_estimate(f, used)
    if size < f.sum():
        return missing_rows(["N", "p"], f"order {used:.3g} gives fewer animals than were caught; try order=1")
    mean_p = f @ np.arange(1, len(f) + 1) / (len(f) * size)
    rows = [
        estimate_row(
            "N", size + losses, variance, least=f.sum() + losses, if_zero_se=NONE_MISSED, order=used
        ),
        estimate_row("p", mean_p, math.nan, "no SE: the jackknife gives none for the mean p", order=used),
    ]
    return rows if recaught else [with_caution(row, UNBOUNDED) for row in rows]
