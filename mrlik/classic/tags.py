"""The correction of survival for lost tags (Pollock et al. 1990, Chapter 6)."""

import pandas as pd

from mrlik.classic.inputs import number
from mrlik.classic.results import LABELS, Row, as_table, estimate_row
from mrlik.errors import MrlikError


def tag_loss(survival: pd.DataFrame | tuple[float, float], rate: float, se: float = 0.0) -> pd.DataFrame:
    """Survival corrected for a `rate` of tag loss over the same interval, estimated independently with `se`.

    `survival` is an (estimate, se) pair, or a table such as `fit.real`, whose phi rows are corrected.
    """
    kept, se = 1 - number("The rate of tag loss", rate, 0, 1), number("The SE of tag loss", se)
    if not kept:
        raise MrlikError("If every tag is lost survival cannot be estimated. Give a rate below 1.")
    found: list[Row]
    if isinstance(survival, tuple | list) and len(survival) == 2:
        found = [
            {"name": "phi", "estimate": number("Survival", survival[0]), "se": number("Its SE", survival[1])}
        ]
    elif isinstance(survival, pd.DataFrame) and {"estimate", "se"} <= set(survival):
        records = survival.rename(columns={"parameter": "name"}).to_dict("records")
        found = [row for row in records if "phi" in str(row.get("name")).split("_")]
    else:
        found = []
    if not found:
        raise MrlikError(
            "There is no survival to correct. Give (estimate, se), or a table with rows named phi."
        )
    rows = []
    for row in found:
        corrected = row["estimate"] / kept
        variance = (row["se"] ** 2 + (corrected * se) ** 2) / kept**2
        labels = {key: row[key] for key in (*LABELS, "index") if key in row}
        reason = row.get("reason", "the fit gives no estimate or no SE")
        rows.append(estimate_row(row["name"], corrected, variance, reason, **labels))
    return as_table(rows)
