"""The correction of survival for lost tags (Pollock et al. 1990, Chapter 6)."""

import math

import pandas as pd

from mrlik.classic.inputs import number
from mrlik.classic.results import (
    CAUTION,
    REASON_BY_STATUS,
    ZERO_SE,
    Row,
    as_table,
    caution_in,
    estimate_row,
    with_caution,
)
from mrlik.errors import MrlikError

_FIGURES = ("estimate", "se", "lcl", "ucl", "se_sampling", "cov_next", "cov_older", "reason")
"""The columns that describe the uncorrected estimate. Any other says which survival a row is."""

_PER_UNIT = ("phi_unit", "mean_phi")
_NO_ERROR_GIVEN = "the survival to be corrected has an SE of 0"


def tag_loss(survival: pd.DataFrame | tuple[float, float], rate: float, se: float = 0.0) -> pd.DataFrame:
    """Survival corrected for an independent estimate of tag loss.

    Args:
        survival: An (estimate, se) pair, or a table such as `fit.real`, whose phi rows are corrected and
            keep their labels.
        rate: The chance of losing a tag, over the same span as the survival. A fit's survival is per unit of
            time. Where a table has both `phi` over whole intervals and `phi_unit`, the span is an interval.
        se: The SE of that rate.

    Examples:
        >>> import mrlik as mr
        >>> mr.classic.tag_loss((0.6, 0.05), rate=0.25, se=0.05)[["name", "estimate", "se"]].round(2)
          name  estimate    se
        0  phi       0.8  0.09
    """
    kept = 1 - number("The rate of tag loss", rate, 0, 1)
    se = number("The SE of tag loss", se)
    if not kept:
        raise MrlikError("If every tag is lost survival cannot be estimated. Give a rate below 1.")
    found = _survival_rows(survival)
    if not found:
        raise MrlikError(
            "There is no survival to correct. Give (estimate, se), or a table with rows named phi."
        )
    two_spans = {"phi", "phi_unit"} <= {row["name"] for row in found}
    rows = []
    for row in found:
        corrected = math.nan if row.get("status") == "confounded" else row["estimate"] / kept
        reason = _reason(row)
        if two_spans and row["name"] in _PER_UNIT:
            corrected = math.nan
            reason = "the rate is per interval; correct these rows apart, with a rate per unit of time"
        variance = (row["se"] ** 2 + (corrected * se) ** 2) / kept**2
        labels = {key: value for key, value in row.items() if key not in _FIGURES}
        result = labels | estimate_row(row["name"], corrected, variance, reason, if_zero_se=_NO_ERROR_GIVEN)
        if not result["reason"].startswith(CAUTION):  # a caution stands even where nothing is missing
            result = with_caution(result, caution_in(reason))
        rows.append(result)
    return as_table(rows)


def _survival_rows(survival: object) -> list[Row]:
    if isinstance(survival, tuple | list) and len(survival) == 2:
        return [
            {"name": "phi", "estimate": number("Survival", survival[0]), "se": number("Its SE", survival[1])}
        ]
    if isinstance(survival, pd.DataFrame) and {"estimate", "se"} <= set(survival):
        records = survival.rename(columns={"parameter": "name"}).to_dict("records")
        return [row for row in records if "phi" in str(row.get("name")).split("_")]
    return []


def _reason(row: Row) -> str:
    """Why the corrected estimate or its SE would be missing."""
    given = row.get("reason")
    if isinstance(given, str) and given and not given.startswith(ZERO_SE):
        return given
    return REASON_BY_STATUS.get(row.get("status", ""), "the table gives no estimate or no SE")
