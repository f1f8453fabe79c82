"""Jolly-Seber estimates as rows of a table, with the reason for each one that is missing."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from mrlik.classic.counts import Counts
from mrlik.classic.open_formulas import JollySeber, Quantity, birth_sources
from mrlik.classic.results import Row, estimate_row, finite, standard_error, with_caution

FIRST_PERIOD = "no marked animals were at large yet"
LAST_PERIOD = "needs a sample after the last period"
NO_RECAPTURES = "no marked animal was caught in this period"
NO_CATCH_SIZE = "an m-array does not say how many unmarked animals were caught"
_NONE_TO_AVERAGE = "the formula finds no variance in the estimates averaged"


def open_rows(model: JollySeber, quantities: Mapping[str, Quantity]) -> list[Row]:
    """Rows for `quantities`. Each is named M, N, p, phi or B, and is missing for that estimate's reasons."""
    counts = model.counts
    rows = []
    for name, quantity in quantities.items():
        for age in _ages(counts, name):
            for period in range(quantity.estimate.shape[1]):
                cell = (age, period)
                absent = not math.isfinite(quantity.estimate[cell])
                reason = _reason(model, name, age, period) if absent else ""
                labels = {"time": counts.times[period], **counts.age_label(age)}
                least = known_alive(counts, name, age, period)
                if_zero_se = _zero_se_cause(model, name, age, period)
                row = quantity_row(name, quantity, cell, reason, least, if_zero_se, labels)
                rows.append(with_caution(row, _caution(model, name, age, period)))
    return rows


def known_alive(counts: Counts, name: str, age: int, period: int) -> float:
    """For M and N, the animals caught in a period or both before and after it. For anything else, 0."""
    if name == "M":
        return counts.T[age, period]
    if name == "N":
        return counts.n[age, period] + counts.z[age, period]
    return 0


def _ages(counts: Counts, name: str) -> Iterable[int]:
    """The age classes that have an estimate."""
    if name == "phi":
        return range(counts.classes)
    if name == "B":
        return list(birth_sources(counts))
    return counts.marked_classes


def quantity_row(
    name: str,
    quantity: Quantity,
    cell: tuple[int, int],
    reason: str,
    least: float,
    if_zero_se: str,
    labels: Row,
) -> Row:
    variance = quantity.variance[cell]
    extra: Row = {"se_sampling": standard_error(variance)}
    for column, values in (("cov_next", quantity.cov_next), ("cov_older", quantity.cov_older)):
        if values is not None:
            extra[column] = finite(values[cell])
    full = variance if quantity.chance is None else variance + quantity.chance[cell]
    return estimate_row(
        name, quantity.estimate[cell], full, reason, least=least, if_zero_se=if_zero_se, **labels, **extra
    )


def summary_rows(model: JollySeber) -> list[Row]:
    """Survival per unit of time where the intervals are not all 1, then mean survival and capture."""
    counts = model.counts
    per_unit = _survival_per_unit(model)
    rows = []
    if not np.allclose(np.diff(counts.times), 1):
        rows += [row | {"name": "phi_unit"} for row in open_rows(model, {"phi": per_unit})]
    for name, quantity in (("phi", per_unit), ("p", model.p)):
        for age in _ages(counts, name):
            # An estimate with a caution has no variance, and would leave the mean without one.
            sound = np.array([not _caution(model, name, age, i) for i in range(quantity.estimate.shape[1])])
            mean, variance = _mean(quantity, age, sound, serial=counts.next_class[age] == age)
            labels = counts.age_label(age)
            rows.append(estimate_row(f"mean_{name}", mean, variance, if_zero_se=_NONE_TO_AVERAGE, **labels))
    return rows


def _survival_per_unit(model: JollySeber) -> Quantity:
    """With its variances by the delta method."""
    counts, phi = model.counts, model.phi
    gaps = np.diff(counts.times)
    assert phi.chance is not None and phi.cov_next is not None
    with np.errstate(all="ignore"):
        rate = phi.estimate ** (1 / gaps)
        slope = rate / (phi.estimate * gaps)
        slope_next = np.roll(slope[counts.next_class], -1, axis=1)
        return Quantity(
            rate, slope**2 * phi.variance, slope**2 * phi.chance, slope * slope_next * phi.cov_next
        )


def _mean(quantity: Quantity, age: int, sound: np.ndarray, serial: bool) -> tuple[float, float]:
    """The mean over the `sound` periods, and its variance. `serial` if animals stay in this age class."""
    known = np.isfinite(quantity.estimate[age]) & sound
    if not known.any():
        return math.nan, math.nan
    variance = quantity.variance[age, known].sum()
    if quantity.chance is not None:
        variance += quantity.chance[age, known].sum()
    if quantity.cov_next is not None and serial:
        variance += 2 * quantity.cov_next[age, :-1][known[:-1] & known[1:]].sum()
    return quantity.estimate[age, known].mean(), variance / known.sum() ** 2


def _sources(counts: Counts, name: str, age: int, period: int) -> list[tuple[int, int]]:
    """The age classes and periods on whose M an estimate rests."""
    if name == "B":
        return [*((source, period) for source in birth_sources(counts)[age]), (age, period + 1)]
    if name == "phi":
        return [(age, period), (counts.next_class[age], period + 1)]
    return [(age, period)]


def _none_recaught(time: float) -> str:
    return f"no animal released at time {time:g} was caught again"


def _caution(model: JollySeber, name: str, age: int, period: int) -> str:
    for cell in _sources(model.counts, name, age, period):
        if model.unbounded[cell]:
            return _none_recaught(model.counts.times[cell[1]])
    return ""


def _zero_se_cause(model: JollySeber, name: str, age: int, period: int) -> str:
    """Why the variance would vanish: the first count at its extreme, among those that the estimate uses."""
    counts = model.counts
    if name == "M" and model.none_marked[age, period]:
        return FIRST_PERIOD
    for cell in _sources(counts, name, age, period):
        time = counts.times[cell[1]]
        if model.none_marked[cell]:
            continue
        if not counts.z[cell]:
            return f"no animal is known to have been missed at time {time:g}"
        if counts.r[cell] == counts.R[cell]:
            return f"every animal released at time {time:g} was caught again"
    return "its formula gives a variance of 0 or less at these counts"


def _reason(model: JollySeber, name: str, age: int, period: int) -> str:
    counts = model.counts
    if name in ("N", "B") and np.isnan(counts.n).any():
        return NO_CATCH_SIZE
    if name == "phi" and model.none_marked[age, period] and not counts.R[age, period]:
        return "no animals were released"
    for cell in _sources(counts, name, age, period):
        time = counts.times[cell[1]]
        if model.none_marked[cell]:
            if name != "phi":
                return FIRST_PERIOD
        elif cell[1] == len(counts.times) - 1:
            return LAST_PERIOD
        elif not counts.r[cell]:
            return _none_recaught(time)
        elif not counts.T[cell]:
            return f"no animal marked before time {time:g} was caught then or later"
        elif name in ("N", "B") and np.isnan(model.N.estimate[cell]):
            return f"no marked animal was caught at time {time:g}"
    return ""
