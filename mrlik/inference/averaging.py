"""Model averages with unconditional standard errors (Burnham and Anderson 2004)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrlik.errors import MrlikError
from mrlik.inference.estimates import Estimates


def averaged_table(
    labels: pd.DataFrame, estimates: Sequence[Estimates], weights: np.ndarray, chat: float
) -> pd.DataFrame:
    """Average over the models that determine each quantity; `weight_covered` is their share of the weight.

    Below a half, the quantity is itself marked confounded.
    """
    value, variance, status = (
        np.array([getattr(one, key) for one in estimates]) for key in ("value", "variance", "status")
    )
    usable = (status != "confounded") * weights[:, None]
    covered = usable.sum(axis=0)
    share = np.where(covered > 0, usable / np.where(covered > 0, covered, 1), weights[:, None])
    value = np.where(share > 0, value, 0)
    mean = (share * value).sum(axis=0)
    spread = (share * (chat * np.where(status == "ok", variance, 0) + (value - mean) ** 2)).sum(axis=0)
    estimated, fixed = (share * (status == "ok")).sum(axis=0), (status == "fixed").all(axis=0)
    verdicts = [
        covered < 0.5,
        fixed & (spread < 1e-20),
        (estimated < 0.5) & ((share * (status == "boundary")).sum(axis=0) >= 0.5),
    ]
    verdict = np.select(verdicts, ["confounded", "fixed", "boundary"], "ok")
    average = Estimates(
        mean, spread, verdict, estimates[0].scale, np.min([one.least for one in estimates], axis=0)
    )
    return average.table(labels).assign(weight_covered=covered)


def averaged_derived(
    name: str, derived: Sequence[tuple[pd.DataFrame, Estimates]], weights: np.ndarray, chat: float
) -> pd.DataFrame:
    """Match a derived quantity's rows across models. A model without a label matches all its values."""
    joined = pd.DataFrame({"name": [name]}, dtype=object)
    for number, (labels, _) in enumerate(derived):
        own = labels[labels["name"] == name].dropna(axis=1, how="all")
        joined = joined.merge(
            own.assign(**{f"row {number}": own.index}), on=[key for key in own if key in joined]
        )
    if joined.empty:
        raise MrlikError(f"the models do not derive {name} for the same groups and times.")
    rows = [joined.pop(f"row {number}").to_numpy(int) for number in range(len(derived))]
    return averaged_table(
        joined, [one.take(row) for (_, one), row in zip(derived, rows, strict=True)], weights, chat
    )
