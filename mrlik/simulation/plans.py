"""A planned study: the releases to simulate from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.nests import Checks
from mrlik.data.options import is_number
from mrlik.data.readers.build import build_data
from mrlik.data.readers.nest_records import nests_to_data
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.limits import check_limit

_LAYOUTS = {"live": ("0", "{}", "0"), "paired": ("00", "{}0", "00"), "followed": ("00", "{}0", "{}0")}
"""An animal's codes for each occasion before its release, for that of its release, and for each after."""


def plan(
    releases: Sequence[float] | Mapping[str, Sequence[float]],
    *,
    by: str = "group",
    layout: str = "live",
    periods: Sequence[int] | None = None,
    intervals: Sequence[float] | None = None,
    start: float = 1.0,
    time_covariates: Mapping[str, Sequence[Any]] | pd.DataFrame | None = None,
) -> Data:
    """Data that hold only first captures, for `simulate` and `expected`.

    Args:
        releases: The animals newly marked on every occasion (or primary period), the last included. A dict of
            such lists makes groups or states. For a closed or POPAN model with an abundance, the total is the
            size of the population, of which a part will be caught. For occupancy it is the number of sites.
        by: The name of the column that the keys of that dict make, or "state" if they are states.
        layout: "live", "paired" for live-dead histories, "followed" for known fates, or "nests" for nests
            that are found on those days and checked daily to the end of the season.
        periods: For a robust design, the number of samples in each primary period.
        intervals: The time between occasions, or between primary periods.
        start: The time of the first occasion.
        time_covariates: Covariates of time, as in `mrlik.read`.

    Examples:
        >>> import mrlik as mr
        >>> mr.plan({"F": [30, 20, 0], "M": [25, 0, 0]}, by="sex").to_frame()
            ch  freq sex
        0  100  30.0   F
        1  010  20.0   F
        2  100  25.0   M
    """
    check_choice("layout", layout, [*_LAYOUTS, "nests"])
    lists = _checked_lists(releases)
    sizes = _checked_periods(periods, len(next(iter(lists.values()))))
    grouped, columns = isinstance(releases, Mapping) and by != "state", None
    if grouped:
        columns = pd.DataFrame({by: pd.Categorical(np.repeat(list(lists), len(sizes)), list(lists))})
    counts = [n for own in lists.values() for n in own]
    options: dict[str, Any] = {"periods": periods, "intervals": intervals, "time_covariates": time_covariates}
    options |= {"groups": [by] if grouped else [], "start": start, "source": "the plan"}
    if layout == "nests":
        found = np.tile(np.arange(len(sizes)), len(lists))
        last = np.full(len(found), len(sizes) - 1)
        checks = Checks(found, last, last, failed=np.zeros(len(found), bool))
        return nests_to_data(checks, len(sizes), counts, columns, **options)
    before, at_release, after = _LAYOUTS[layout]
    patterns = [
        before * sum(sizes[:period]) + at_release + after * (sum(sizes[period:]) - 1)
        for period in range(len(sizes))
    ]
    histories = [
        pattern.replace("{}", key if by == "state" else "1") for key in lists for pattern in patterns
    ]
    return build_data(histories, counts, columns, **options)


def _checked_lists(releases: Sequence[float] | Mapping[str, Sequence[float]]) -> dict[str, Sequence[float]]:
    lists = (
        {str(key): own for key, own in releases.items()} if isinstance(releases, Mapping) else {"1": releases}
    )
    lengths = {len(own) if isinstance(own, Sequence | np.ndarray) else 0 for own in lists.values()}
    one_length = len(lengths) == 1 and 0 not in lengths
    if not one_length or not all(is_number(count) and count >= 0 for own in lists.values() for count in own):
        raise MrlikError(
            "releases is a list of counts, one for each occasion, or a dict of such lists of one length."
        )
    return lists


def _checked_periods(periods: Sequence[int] | None, count: int) -> list[int]:
    sizes = [1] * count if periods is None else list(periods)
    if len(sizes) != count or not all(isinstance(size, int) and size > 0 for size in sizes):
        raise MrlikError(
            f"periods must give a number of samples for each entry of releases, not {listing(sizes)}."
        )
    check_limit("occasions", sum(sizes), "the plan")
    return sizes
