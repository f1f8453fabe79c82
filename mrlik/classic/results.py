"""The labelled tables in which estimates and tests are returned."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

Row = dict[str, Any]
"""One row of a table, by column."""

Z_95 = 1.959963984540054
LABELS = ("group", "session", "cohort", "time", "occasion", "age")
TOO_FEW = "too few recaptures"
CAUTION = "caution: "
REASON_BY_STATUS = {
    "confounded": "the data do not determine it",
    "boundary": "no SE: the estimate is on a boundary",
    "fixed": "no SE: the model fixes it",
}
"""For an estimate that comes from a fit."""
ZERO_SE = "an SE of 0 is no measure of precision: "
_NO_VARIANCE = "its formula gives no variance at these counts"
_NEGLIGIBLE_SE = 1e-6
"""An SE below this share of its estimate (or of 1, if that is more) is 0 but for rounding."""
_ROUNDING = 1e-12
"""An estimate short of its least possible value by this share (of 1, at least) has reached it."""


def estimate_row(
    name: str,
    estimate: float,
    variance: float,
    reason: str = "",
    *,
    least: float = 0,
    if_zero_se: str = _NO_VARIANCE,
    z: float = Z_95,
    **extra: object,
) -> Row:
    """An estimate with its Wald interval of `z` SEs each way, under the rules of `checked`.

    `reason` is kept only if the estimate or its SE is missing.
    """
    estimate, se = finite(estimate), standard_error(variance)
    if math.isnan(estimate):
        se, reason = math.nan, reason or TOO_FEW
        extra = {key: value for key, value in extra.items() if key in LABELS}
    elif math.isnan(se):
        cause = "the estimated variance is negative" if variance < 0 else TOO_FEW
        reason = reason or f"no SE: {cause}"
    else:
        reason = ""
    limits = {"lcl": estimate - z * se, "ucl": estimate + z * se}
    row = {"name": name, "estimate": estimate, "se": se, **limits, **extra, "reason": reason}
    return checked(row, least, if_zero_se)


def checked(row: Row, least: float = 0, if_zero_se: str = _NO_VARIANCE) -> Row:
    """The row with no limit below `least` and no SE of 0, unless its `reason` says why.

    `least` is the lowest that the truth can be: for an abundance, the animals known to be there. Raising a
    limit to it loses no coverage, and needs no reason. An estimate that is itself lower keeps its interval.
    """
    estimate, remarks = row["estimate"], [row["reason"]]
    if estimate < least - _ROUNDING * max(least, 1):
        bound = f"the {least:.10g} known to be there" if least else "0"
        remarks.append(f"the formula gives an estimate below {bound}")
    elif not math.isnan(estimate):
        row = row | {key: float(least) for key in ("estimate", "lcl", "ucl") if row[key] < least}
    if is_zero_se(row["se"], estimate):
        remarks.append(ZERO_SE + if_zero_se)
    return row | {"reason": "; ".join(filter(None, remarks))}


def is_zero_se(se: float, estimate: float) -> bool:
    return se < _NEGLIGIBLE_SE * max(abs(estimate), 1)


def with_caution(row: Row, caution: str) -> Row:
    """An estimate that the formula gives but the data hardly support. A missing one keeps its reason."""
    if not caution or math.isnan(row["estimate"]):
        return row
    if row["reason"]:
        return row | {"reason": f"{CAUTION}{caution}; {row['reason']}"}
    return row | {"reason": CAUTION + caution}


def caution_in(reason: object) -> str:
    """What `with_caution` put in a reason, so that whatever is computed from the estimate can repeat it."""
    if isinstance(reason, str) and reason.startswith(CAUTION):
        return reason.removeprefix(CAUTION).partition("; ")[0]
    return ""


def missing_rows(names: Iterable[str], reason: str) -> list[Row]:
    return [estimate_row(name, math.nan, math.nan, reason) for name in names]


def chi_square_row(name: str, stat: float, df: int, reason: str = "", **labels: object) -> Row:
    """A chi-square test. One with no degrees of freedom is missing, for `reason`."""
    from scipy.special import chdtrc

    if df > 0 and math.isfinite(stat):
        figures = {"stat": float(stat), "df": int(df), "p": float(chdtrc(df, stat)), "reason": ""}
    else:
        figures = {"stat": math.nan, "df": 0, "p": math.nan, "reason": reason or TOO_FEW}
    return {"name": name, **labels, **figures}


def summed_test(name: str, rows: Iterable[Row]) -> Row:
    usable = [row for row in rows if row["df"]]
    return chi_square_row(name, sum(r["stat"] for r in usable), sum(r["df"] for r in usable))


def labelled(rows: Iterable[Row], labels: Row) -> list[Row]:
    return [labels | row for row in rows]


def as_table(rows: list[Row]) -> pd.DataFrame:
    """The columns in their usual order: name, labels, figures, reason."""
    keys = dict.fromkeys(key for row in rows for key in row)
    head = [key for key in ("model", "test", "name", *LABELS) if key in keys]
    tail = ["reason"] if "reason" in keys else []
    figures = [key for key in keys if key not in head + tail]
    return pd.DataFrame(rows, columns=head + figures + tail)


def finite(value: float) -> float:
    return float(value) if math.isfinite(value) else math.nan


def standard_error(variance: float) -> float:
    return math.sqrt(variance) if 0 <= variance < math.inf else math.nan
