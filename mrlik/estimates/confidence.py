"""The kind of interval that is wanted, intervals as arrays, and the tables that they go into."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from mrlik.data.options import is_number
from mrlik.errors import MrlikError, check_choice, warn
from mrlik.estimates.estimates import Estimates

METHODS = ("auto", "wald", "profile")
# What the column `ci_method` can say:
WALD, PROFILE, ZERO_COUNT, TAIL_AREA = "wald", "profile", "zero count", "tail area"
UNCHECKED, MAY_BE_SHORT = "unchecked", "tail area, may be short"
INTEGRATED, RESTRICTED = "integrated", "restricted profile"
NO_INTERVAL = ""
UNCHECKED_ADVICE = (
    f'Rows marked "{UNCHECKED}" were not profiled, because that would have taken long or it failed. Their '
    'intervals may be too short, or missing. ci = "profile" takes the time.'
)

SIDES = np.array([[-1], [1]])


def check_level(level: object) -> None:
    if not (isinstance(level, int | float | np.number) and is_number(level) and 0 < float(level) < 1):
        raise MrlikError(f"level must lie between 0 and 1, not {level!r:.40}.")


@dataclass(frozen=True)
class Confidence:
    method: str = "auto"
    level: float = 0.95

    def changed(self, method: str | None, level: float | None) -> Confidence:
        """With whichever of the two is given."""
        if method is not None:
            check_choice("interval method", method, METHODS)
        if level is not None:
            check_level(level)
        return Confidence(method or self.method, self.level if level is None else float(level))

    @property
    def z(self) -> float:
        return -NormalDist().inv_cdf((1 - self.level) / 2)

    def __str__(self) -> str:
        return f"{100 * self.level:.6g}%"


DEFAULT_CONFIDENCE = Confidence()


@dataclass(frozen=True, eq=False)
class Intervals:
    limits: np.ndarray
    """[side, quantity]"""
    roots: np.ndarray
    """[side, quantity]: the normal deviate at each limit. Below the level's if the range ends first."""
    method: np.ndarray
    cautions: tuple[str, ...] = ()
    """They are given as warnings when the table is made."""


@np.errstate(all="ignore")
def standard_errors_shown(estimates: Estimates, chat: float) -> np.ndarray:
    """Only an `ok` estimate has one."""
    return np.where(estimates.status == "ok", np.sqrt(chat) * estimates.se, np.nan)


@np.errstate(all="ignore")
def wald_intervals(estimates: Estimates, chat: float, confidence: Confidence) -> Intervals:
    """On the logit scale, lognormal above `least`, or symmetric."""
    value, se, z = estimates.value, standard_errors_shown(estimates, chat), SIDES * confidence.z
    excess = value - estimates.least
    odds = value / (1 - value) * np.exp(z * se / (value * (1 - value)))
    lognormal = estimates.least + excess * np.exp(z * np.sqrt(np.log1p((se / excess) ** 2)))
    scales = [estimates.scale == "probability", (estimates.scale == "positive") & (excess > 0)]
    limits = np.select(scales, [1 / (1 + 1 / odds), lognormal], value + z * se)
    method = np.where(estimates.status == "ok", WALD, NO_INTERVAL).astype(object)
    return Intervals(limits, np.full(limits.shape, confidence.z), method)


def table_of(labels: pd.DataFrame, estimates: Estimates, intervals: Intervals, chat: float) -> pd.DataFrame:
    """`labels`, then estimate, se, lcl, ucl, status and ci_method."""
    if (intervals.method == UNCHECKED).any():
        warn(UNCHECKED_ADVICE)
    for caution in intervals.cautions:
        warn(caution)
    numbers = {
        "estimate": estimates.value,
        "se": standard_errors_shown(estimates, chat),
        "lcl": intervals.limits[0],
        "ucl": intervals.limits[1],
        "status": estimates.status,
        "ci_method": intervals.method,
    }
    return pd.concat([labels.reset_index(drop=True), pd.DataFrame(numbers)], axis=1)
