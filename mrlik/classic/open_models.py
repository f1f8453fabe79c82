"""The Jolly-Seber model and its closed-form relatives (Pollock et al. 1990, Chapters 4 to 6)."""

import math

import numpy as np
import pandas as pd

from mrlik.classic.counts import Counts, OpenData, count, new_releases, open_table
from mrlik.classic.inputs import period_times, require_histories, whole_number
from mrlik.classic.open_formulas import ADJUSTMENTS, JollySeber, Quantity
from mrlik.classic.open_rows import FIRST_PERIOD, NO_RECAPTURES, open_rows, quantity_row, summary_rows
from mrlik.classic.results import Row, estimate_row, labelled
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, check_choice

_ESTIMATES = ("M", "N", "p", "phi", "B")


def jolly_seber(data: OpenData, *, adjust: str = "standard", unmarked: str = "caught") -> pd.DataFrame:
    """Marked animals M, abundance N, capture p, survival phi and births B by period, ignoring ages.

    `adjust` is "standard" for the bias-adjusted estimators, "all" to use the adjusted M in the denominator
    of survival too, or "none" for maximum likelihood. With `unmarked="counted"`, animals seen but not
    released were only counted, and are still in the population. No estimate is cut back to its valid range.
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)
    check_choice("treatment of unmarked animals", unmarked, ("caught", "counted"))
    return open_table(data, lambda part: _all_rows(JollySeber(count(part), adjust, unmarked == "counted")))


def age_dependent(data: OpenData, *, classes: int = 2, adjust: str = "standard") -> pd.DataFrame:
    """The Jolly-Seber estimates by age class: 0, 1, ... up to `classes` - 1 or older.

    The youngest class has only survival. With two classes B counts all new adults, surviving young
    included; with more it counts immigrants into each class from 2 up.
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)
    whole_number("classes", classes, 2)
    return open_table(data, lambda part: _all_rows(JollySeber(count(part, classes), adjust)))


def deaths_only(data: OpenData, *, adjust: str = "standard") -> pd.DataFrame:
    """N, p and phi for a population with no births or immigration.

    The `se` of N includes the chance in how many of the first period's animals survive.
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)

    def rows(part: Data) -> list[Row]:
        model = JollySeber(_with_catches(part).all_marked(), adjust)
        N = model.M.estimate
        with np.errstate(all="ignore"):
            size = model.M._replace(chance=N * np.maximum(1 - N / N[0, 0], 0))
        return open_rows(model, ["N", "p", "phi"], [size, model.p, model.phi]) + summary_rows(model)

    return open_table(data, rows)


def births_only(data: OpenData) -> pd.DataFrame:
    """N and B for a population with no deaths or emigration, in which the number marked is known."""
    return open_table(data, lambda part: _births_only_rows(_with_catches(part)))


def cohort_model(data: OpenData, *, adjust: str = "standard") -> pd.DataFrame:
    """M, p and phi for each cohort of animals first caught together, estimated from that cohort alone."""
    check_choice("adjustment", adjust, ADJUSTMENTS)

    def rows(part: Data) -> list[Row]:
        if part.summary != "cohorts":
            require_histories(part, "the cohort model")
        found, times = [], period_times(part)
        for first in np.unique(part.first):
            model = JollySeber(count(part.select(part.first == first)), adjust)
            since = [row for row in open_rows(model, ["M", "p", "phi"]) if row["time"] >= times[first]]
            found += labelled(since, {"cohort": times[first]})
        return found

    return open_table(data, rows)


def model_2(data: OpenData) -> pd.DataFrame:
    """M, p, and the survival of newly marked (phi_new) and previously marked (phi_old) animals.

    Marking may change survival for one interval. The estimates are maximum likelihood, not adjusted.
    """
    return open_table(data, _model_2_rows)


def minimum_alive(data: OpenData) -> pd.DataFrame:
    """The minimum number alive and the rate of return: indices, too low unless every animal is caught."""

    def rows(part: Data) -> list[Row]:
        c = _with_catches(part)
        with np.errstate(all="ignore"):
            indices = {"minimum_alive": (c.n + c.z)[0], "return_rate": (c.r / c.R)[0, :-1]}
        biased = "no SE: an index, biased low unless every animal is caught"
        return [
            estimate_row(
                name, value, math.nan, "no animals were released" if np.isnan(value) else biased, time=t
            )
            for name, values in indices.items()
            for t, value in zip(c.times, values, strict=False)
        ]

    return open_table(data, rows)


def _all_rows(model: JollySeber) -> list[Row]:
    return open_rows(model, _ESTIMATES) + summary_rows(model)


def _with_catches(data: Data) -> Counts:
    if data.summary == "marray":
        raise MrlikError(
            f"{data.source} is an m-array, which does not say how many unmarked animals were caught. "
            "Read the histories, or the totals n, m, R, r and z."
        )
    return count(data)


def _births_only_rows(c: Counts) -> list[Row]:
    M = np.cumsum(c.R - c.m, axis=1) - (c.R - c.m)
    with np.errstate(all="ignore"):
        N = np.where(c.m > 0, c.n * M / c.m, np.nan)
        variance = (N - c.n) * (N - M) / c.m
    births = N[:, 1:] - (N - c.n + c.R)[:, :-1]
    cov_next = np.pad(-variance[:, 1:-1], [(0, 0), (0, 1)], constant_values=np.nan)
    quantities = {
        "N": (Quantity(N, variance), NO_RECAPTURES),
        "B": (
            Quantity(births, variance[:, :-1] + variance[:, 1:], cov_next=cov_next),
            f"{NO_RECAPTURES} or the next",
        ),
    }
    return [
        quantity_row(name, quantity, (0, i), reason if M[0, i] else FIRST_PERIOD, time=c.times[i])
        for name, (quantity, reason) in quantities.items()
        for i in range(quantity.estimate.shape[1])
    ]


def _model_2_rows(data: Data) -> list[Row]:
    c = count(data)
    R_new, r_new = new_releases(data)
    R_old, r_old = c.R - R_new, c.r - r_new
    old = JollySeber(Counts(c.m, c.m, R_old, r_old, c.z, c.times), "none")
    M = old.M.estimate
    rows = [
        row | {"reason": row["reason"].replace("no animal released", "no previously marked animal released")}
        for row in open_rows(old, ["M", "p"])
    ]
    ahead = [row["reason"] for row in rows[1 : len(c.times)]]
    with np.errstate(all="ignore"):
        alive_per_recapture = (M / c.T)[0, 1:]
        g = 1 / r_old - 1 / R_old
        D = (((M - c.m) ** 2 * g + c.m * c.z / c.T * (R_old / r_old - 1) ** 2) / M**2)[0, 1:]
        for name, R, r in (("phi_new", R_new[:-1], r_new[:-1]), ("phi_old", R_old[0, :-1], r_old[0, :-1])):
            phi = r / R * alive_per_recapture
            variance = phi**2 * (D + 1 / r - 1 / R)
            for i, time in enumerate(c.times[:-1]):
                reason = ahead[i] if R[i] else "no such animals were released"
                rows.append(estimate_row(name, phi[i], variance[i], reason, time=time))
    # Model 2's survival variance is not split into its sampling part, so the column would mislead.
    return [{key: value for key, value in row.items() if key != "se_sampling"} for row in rows]
