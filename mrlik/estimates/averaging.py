"""Model averages with unconditional standard errors (Burnham and Anderson 2004)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mrlik.estimates.estimates import Estimates
from mrlik.estimates.quantity import Quantity

_LEAST_COVERED = 0.5
"""An average is given only where the models that determine it have this much of the weight."""
_UNANIMOUS = 0.99
"""An average is on a boundary only if this share of the weight is on that one."""
_SAME_BOUND, _SAME_FIXED_VALUE = 1e-3, 1e-10
"""How near a model's value must be to that of the model with most weight."""


class Average(NamedTuple):
    quantity: Quantity
    """Its SEs allow for c-hat."""
    weight_covered: np.ndarray
    """For each row, the weight of the models that determine it."""


def average(quantities: Sequence[Quantity], weights: np.ndarray, chat: float) -> Average:
    """The average of quantities that are on the same cells, each row over the models that determine it."""
    # Each is [model, row].
    value, se, status, scale, least, infinite = (
        np.array([getattr(one.estimates, key) for one in quantities])
        for key in ("value", "se", "status", "scale", "least", "infinite")
    )
    weights, usable = weights[:, None], (status != "confounded") & (status != "invalid")
    covered = (usable * weights).sum(axis=0)
    share = np.where(covered > 0, usable * weights / np.where(covered > 0, covered, 1), weights)
    value = np.where(share > 0, value, 0)
    with np.errstate(invalid="ignore"):
        mean = (share * value).sum(axis=0)
        parts = np.hypot(np.sqrt(chat) * np.where(usable, se, 0), value - mean)
        unconditional = np.hypot.reduce(np.sqrt(share) * parts, axis=0)
        heaviest = np.take_along_axis(value, share.argmax(axis=0)[None], axis=0)
        distance = np.abs(value - heaviest) / np.maximum(np.abs(heaviest), 1)

    def share_of(chosen: np.ndarray) -> np.ndarray:
        return np.asarray((share * chosen).sum(axis=0))

    left_out_as_invalid = (weights * (status == "invalid")).sum(axis=0) > (1 - covered) / 2
    on_the_bound = ((status == "boundary") | (status == "fixed")) & (distance < _SAME_BOUND)
    verdicts = {
        "invalid": (covered < _LEAST_COVERED) & left_out_as_invalid,
        "confounded": covered < _LEAST_COVERED,
        "fixed": ((share == 0) | ((status == "fixed") & (distance < _SAME_FIXED_VALUE))).all(axis=0),
        "boundary": (share_of(on_the_bound) >= _UNANIMOUS) & (share_of(status == "boundary") > 0),
    }
    estimates = Estimates(
        value=mean,
        jacobian=np.zeros((len(mean), 0)),
        se=unconditional,
        status=np.select(list(verdicts.values()), list(verdicts), "ok").astype(object),
        scale=np.where((scale == scale[0]).all(axis=0), scale[0], "plain"),
        least=least.min(axis=0),
        bound=np.full(len(mean), np.nan),
        infinite=(weights * infinite).sum(axis=0) > _LEAST_COVERED,
    )
    return Average(replace(quantities[0], estimates=estimates), covered)
