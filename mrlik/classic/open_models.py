"""The Jolly-Seber model and its closed-form relatives (Pollock et al. 1990, Chapters 4 to 6)."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlik.classic.counts import Counts, OpenData, count, new_releases, open_table
from mrlik.classic.inputs import period_times, require_histories, whole_number
from mrlik.classic.open_formulas import ADJUSTMENTS, JollySeber, Quantity, with_last_unknown
from mrlik.classic.open_rows import FIRST_PERIOD, NO_RECAPTURES, open_rows, quantity_row, summary_rows
from mrlik.classic.results import Row, estimate_row, labelled
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, check_choice


def jolly_seber(data: OpenData, *, adjust: str = "standard", unmarked: str = "caught") -> pd.DataFrame:
    """Marked animals M, abundance N, capture p, survival phi and births B by period, ignoring ages.

    No estimate is cut back to its valid range.

    Args:
        data: Encounter data, or a table of published totals.
        adjust: "standard" for the bias-adjusted estimators, "all" to use the adjusted M in the denominator
            of survival too, or "none" for maximum likelihood.
        unmarked: "caught", or "counted" if the animals seen but not released were only counted, and are
            still in the population.

    Examples:
        >>> import mrlik as mr
        >>> table = mr.classic.jolly_seber(mr.datasets.load("vole"))
        >>> table.loc[table.name == "N", ["time", "estimate", "se"]].dropna().round(1)
            time  estimate   se
        7    2.0     138.4  4.1
        8    3.0     118.1  4.4
        9    4.0     109.4  2.9
        10   5.0     111.2  3.1
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)
    check_choice("treatment of unmarked animals", unmarked, ("caught", "counted"))
    return open_table(data, lambda part: _all_rows(JollySeber(count(part), adjust, unmarked == "counted")))


def age_dependent(data: OpenData, *, classes: int = 2, adjust: str = "standard") -> pd.DataFrame:
    """The Jolly-Seber estimates by age class.

    The youngest class has only survival. With two classes B counts all new adults, surviving young
    included; with more it counts immigrants into each class from 2 up.

    Args:
        data: Encounter data with ages at marking, or a table of totals for two ages.
        classes: The number of age classes: 0, 1, ... up to `classes` - 1 or older.
        adjust: "standard", "all" or "none", as for `jolly_seber`.

    Examples:
        >>> import mrlik as mr
        >>> table = mr.classic.age_dependent(mr.datasets.load("geese"))
        >>> table.loc[table.name == "mean_phi", ["age", "estimate", "se"]].round(2)
              age  estimate    se
        21  young      0.54  0.03
        22  adult      0.68  0.04
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)
    whole_number("classes", classes, 2)
    return open_table(data, lambda part: _all_rows(JollySeber(count(part, classes), adjust)))


def deaths_only(data: OpenData, *, adjust: str = "standard") -> pd.DataFrame:
    """N, p and phi for a population with no births or immigration.

    The `se` of N includes the chance in how many of the first period's animals survive.

    Args:
        data: Encounter data, or a table of published totals.
        adjust: "standard", "all" or "none", as for `jolly_seber`.

    Examples:
        >>> import mrlik as mr
        >>> table = mr.classic.deaths_only(mr.datasets.load("wood_duck"))
        >>> table.loc[table.name == "N", ["time", "estimate", "se"]].dropna().round(0)
           time  estimate    se
        0   1.0    1033.0  65.0
        1   2.0     678.0  71.0
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)
    return open_table(data, lambda part: _deaths_only_rows(_with_catches(part), adjust))


def births_only(data: OpenData) -> pd.DataFrame:
    """N and B for a population with no deaths or emigration, in which the number marked is known.

    Args:
        data: Encounter data, or a table of published totals.

    Examples:
        >>> import mrlik as mr
        >>> import pandas as pd
        >>> n = [50, 60, 70]
        >>> totals = pd.DataFrame({"n": n, "m": [0, 20, 35], "R": n, "r": [30, 25, 0], "z": [0, 10, 0]})
        >>> mr.classic.births_only(totals)[["name", "time", "estimate"]].dropna()
          name  time  estimate
        1    N   2.0     150.0
        2    N   3.0     180.0
        4    B   2.0      30.0
    """
    return open_table(data, lambda part: _births_only_rows(_with_catches(part)))


def cohort_model(data: OpenData, *, adjust: str = "standard") -> pd.DataFrame:
    """M, p and phi for each cohort of animals first caught together, estimated from that cohort alone.

    Args:
        data: Encounter histories, or the cohort statistics b, a and c.
        adjust: "standard", "all" or "none", as for `jolly_seber`.

    Examples:
        >>> import mrlik as mr
        >>> table = mr.classic.cohort_model(mr.datasets.load("geese"))
        >>> table.loc[table.name == "phi", ["cohort", "time", "estimate"]].dropna().round(2)
            cohort    time  estimate
        8   1968.0  1968.0      0.63
        9   1968.0  1969.0      0.62
        17  1969.0  1969.0      0.53
    """
    check_choice("adjustment", adjust, ADJUSTMENTS)
    return open_table(data, lambda part: _cohort_rows(part, adjust))


def model_2(data: OpenData) -> pd.DataFrame:
    """M, p, and the survival of newly marked (phi_new) and previously marked (phi_old) animals.

    Marking may change survival for one interval. The estimates are maximum likelihood, not adjusted.

    Args:
        data: Encounter histories, the cohort statistics b, a and c, or the totals u, m, r_new, r_old and z.

    Examples:
        >>> import mrlik as mr
        >>> table = mr.classic.model_2(mr.datasets.load("sandpiper"))
        >>> table.loc[table.name == "phi_new", ["time", "estimate", "se"]].head(3).round(2)
            time  estimate    se
        30   1.0      0.63  0.09
        31   2.0      0.62  0.13
        32   3.0      1.52  0.87
    """
    return open_table(data, _model_2_rows)


def minimum_alive(data: OpenData) -> pd.DataFrame:
    """The minimum number alive and the rate of return: indices, too low unless every animal is caught.

    Args:
        data: Encounter data, or a table of published totals.

    Examples:
        >>> import mrlik as mr
        >>> table = mr.classic.minimum_alive(mr.datasets.load("vole"))
        >>> table.estimate[table.name == "minimum_alive"].tolist()
        [108.0, 132.0, 110.0, 106.0, 107.0, 149.0]
    """
    return open_table(data, lambda part: _index_rows(_with_catches(part)))


def _all_rows(model: JollySeber) -> list[Row]:
    quantities = {"M": model.M, "N": model.N, "p": model.p, "phi": model.phi, "B": model.B}
    return open_rows(model, quantities) + summary_rows(model)


def _with_catches(data: Data) -> Counts:
    """The statistics, for an estimator that needs n."""
    if data.summary == "marray":
        raise MrlikError(
            f"{data.source} is an m-array, which does not say how many unmarked animals were caught. "
            "Read the histories, or the totals n, m, R, r and z."
        )
    return count(data)


def _deaths_only_rows(counts: Counts, adjust: str) -> list[Row]:
    # With no births every animal ever caught was there from the start, as if marked, so that M is N.
    model = JollySeber(counts.all_marked(), adjust)
    N = model.M.estimate
    with np.errstate(all="ignore"):
        size = replace(model.M, chance=N * np.maximum(1 - N / N[0, 0], 0))
    return open_rows(model, {"N": size, "p": model.p, "phi": model.phi}) + summary_rows(model)


def _cohort_rows(data: Data, adjust: str) -> list[Row]:
    if data.summary != "cohorts":
        require_histories(data, "the cohort model")
    times = period_times(data)
    rows = []
    for first in np.unique(data.first):
        model = JollySeber(count(data.select(data.first == first)), adjust)
        found = open_rows(model, {"M": model.M, "p": model.p, "phi": model.phi})
        rows += labelled([row for row in found if row["time"] >= times[first]], {"cohort": times[first]})
    return rows


def _index_rows(c: Counts) -> list[Row]:
    with np.errstate(all="ignore"):
        indices = {"minimum_alive": (c.n + c.z)[0], "return_rate": (c.r / c.R)[0, :-1]}
    biased = "no SE: an index, biased low unless every animal is caught"
    rows = []
    for name, values in indices.items():
        for time, value in zip(c.times, values, strict=False):
            reason = "no animals were released" if np.isnan(value) else biased
            rows.append(estimate_row(name, value, math.nan, reason, time=time))
    return rows


def _births_only_rows(c: Counts) -> list[Row]:
    M = np.cumsum(c.R - c.m, axis=1) - (c.R - c.m)
    with np.errstate(all="ignore"):
        N = np.where(c.m > 0, c.n * M / c.m, np.nan)
        variance = (N - c.n) * (N - M) / c.m
    births = N[:, 1:] - (N - c.n + c.R)[:, :-1]
    births_variance = variance[:, :-1] + variance[:, 1:]
    cov_next = with_last_unknown(-variance[:, 1:-1])

    if_zero_se = "every marked animal was caught, or every animal caught was marked"

    def rows(name: str, quantity: Quantity, reason: str, least: np.ndarray) -> list[Row]:
        found = []
        for i in range(quantity.estimate.shape[1]):
            why = reason if M[0, i] else FIRST_PERIOD
            labels = {"time": c.times[i]}
            found.append(quantity_row(name, quantity, (0, i), why, least[0, i], if_zero_se, labels))
        return found

    return [
        *rows("N", Quantity(N, variance), NO_RECAPTURES, least=M + c.n - c.m),
        *rows(
            "B",
            Quantity(births, births_variance, cov_next=cov_next),
            f"{NO_RECAPTURES} or the next",
            least=np.zeros_like(births),
        ),
    ]


def _model_2_rows(data: Data) -> list[Row]:
    c = count(data)
    R_new, r_new = new_releases(data)
    R_old, r_old = c.R - R_new, c.r - r_new
    # Only the previously marked animals that were released are like those that were missed.
    old = JollySeber(Counts(n=c.m, m=c.m, R=R_old, r=r_old, z=c.z, times=c.times), "none")
    M = old.M.estimate
    rows = [
        row | {"reason": row["reason"].replace("no animal released", "no previously marked animal released")}
        for row in open_rows(old, {"M": old.M, "p": old.p})
    ]
    # Survival rests on the M at the end of its interval, and is missing for the same reason.
    reasons = [row["reason"] if math.isnan(row["se"]) else "" for row in rows if row["name"] == "M"][1:]
    if_zero_se = "every such animal released was caught again"
    with np.errstate(all="ignore"):
        alive_per_recapture = (M / c.T)[0, 1:]
        g = 1 / r_old - 1 / R_old
        its_cv2 = (((M - c.m) ** 2 * g + c.m * c.z / c.T * (R_old / r_old - 1) ** 2) / M**2)[0, 1:]
        for name, R, r in (("phi_new", R_new[:-1], r_new[:-1]), ("phi_old", R_old[0, :-1], r_old[0, :-1])):
            phi = r / R * alive_per_recapture
            variance = phi**2 * (its_cv2 + 1 / r - 1 / R)
            for i, time in enumerate(c.times[:-1]):
                reason = reasons[i] if R[i] else "no such animals were released"
                rows.append(estimate_row(name, phi[i], variance[i], reason, if_zero_se=if_zero_se, time=time))
    # Model 2's survival variance is not split into its sampling part, so the column would mislead.
    return [{key: value for key, value in row.items() if key != "se_sampling"} for row in rows]
