"""A planned study: the releases to simulate from, and the parameter values to assume."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import is_number
from mrlik.data.readers.build import build_data
from mrlik.design.design import Design
from mrlik.design.links import FIXED, linear_predictors
from mrlik.design.totals import caught_in
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.limits import check_limit

_LAYOUTS = {"live": ("0", "{}", "0"), "paired": ("00", "{}0", "00"), "followed": ("00", "{}0", "{}0")}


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

    `releases` gives the animals newly marked on every occasion (or primary period), the last included. A dict
    of such lists makes groups in a column called `by`, or states if `by` is "state". `layout` is "paired" for
    live-dead histories, and "followed" for known fates. For a closed or POPAN model with an abundance, the
    total is the size of the population, of which a part will be caught.
    """
    check_choice("layout", layout, _LAYOUTS)
    lists = (
        {str(key): own for key, own in releases.items()} if isinstance(releases, Mapping) else {"1": releases}
    )
    lengths = {len(own) if isinstance(own, Sequence | np.ndarray) else 0 for own in lists.values()}
    if (
        len(lengths) != 1
        or 0 in lengths
        or not all(is_number(n) and n >= 0 for own in lists.values() for n in own)
    ):
        raise MrlikError(
            "releases is a list of counts, one for each occasion, or a dict of such lists of one length."
        )
    sizes = [1] * lengths.pop() if periods is None else list(periods)
    if len(sizes) != len(next(iter(lists.values()))) or not all(isinstance(n, int) and n > 0 for n in sizes):
        raise MrlikError(
            f"periods must give a number of samples for each entry of releases, not {listing(sizes)}."
        )
    check_limit("occasions", sum(sizes), "the plan")
    before, at, after = _LAYOUTS[layout]
    histories = [
        (before * sum(sizes[:period]) + at + after * (sum(sizes[period:]) - 1)).replace(
            "{}", key if by == "state" else "1"
        )
        for key in lists
        for period in range(len(sizes))
    ]
    grouped = isinstance(releases, Mapping) and by != "state"
    columns = (
        pd.DataFrame({by: pd.Categorical(np.repeat(list(lists), len(sizes)), list(lists))})
        if grouped
        else None
    )
    return build_data(
        histories,
        [n for own in lists.values() for n in own],
        columns,
        groups=[by] if grouped else [],
        periods=periods,
        intervals=intervals,
        start=start,
        time_covariates=time_covariates,
        source="the plan",
    )


def betas_for(design: Design, values: Mapping[str, Any] | Sequence[float]) -> tuple[np.ndarray, bool]:
    """The betas that `values` stands for, and whether it says how many animals go unseen."""
    names = design.beta_names
    if isinstance(values, Mapping) and values and all(key in names for key in values):
        values = [values.get(name, 0.0) for name in names]
    if not isinstance(values, Mapping):
        if len(values) != len(names) or not all(map(is_number, values)):
            raise MrlikError(f"the model needs {len(names)} numbers for its betas: {listing(names)}.")
        return np.array(values, float), True
    if design.covariates:
        raise MrlikError(
            f"with individual covariates or td, give the betas ({listing(names)}), not real values."
        )
    real = _real_values(design, values)
    counts = design.of_owner(lambda parameter: parameter.counts_animals, False)
    matrix, given = design.matrix_at({}), ~np.isnan(real) & (design.link != FIXED)
    needed = (design.link != FIXED) & (design.owner >= 0) & ~counts
    if _rank(matrix[given | needed]) > _rank(matrix[given]):
        raise MrlikError(
            "values are needed for: "
            f"{listing(design.labels.parameter[np.flatnonzero(needed & ~given)].unique())}."
        )
    eta = _linear_predictors(design, real - caught_in(design))
    if not np.isfinite(eta[given]).all():
        raise MrlikError("a value is out of range: probabilities, and their sums, must lie in [0, 1].")
    beta = np.linalg.lstsq(matrix[given], eta[given])[0]
    for index in np.flatnonzero(given & (np.abs(matrix @ beta - eta) > 1e-6)):
        raise MrlikError(
            f"the model's constraints do not allow these values of {design.labels.parameter[index]}."
        )
    return beta, bool((given & counts).any())


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix)) if matrix.size else 0


def _real_values(design: Design, values: Mapping[str, Any]) -> np.ndarray:
    real = np.full(len(design.link), np.nan)
    for name, own in values.items():
        check_choice("parameter", name, design.indices)
        rows = design.labels.index[design.labels["parameter"] == name].to_numpy()
        own = np.ravel(np.asarray(own, object))
        rows = rows if len(own) == len(rows) else rows[design.link[rows] != FIXED]
        if len(own) not in (1, len(rows)) or not all(map(is_number, own)):
            raise MrlikError(
                f"{name} needs one number, or {len(rows)} in the order of the design's real parameters."
            )
        real[rows] = own
    return real


def _linear_predictors(design: Design, real: np.ndarray) -> np.ndarray:
    """A value of exactly 0 or 1 becomes one a hair inside."""
    bounded = design.of_owner(lambda parameter: parameter.kind == "probability", False)
    real = np.where(real == 0, 1e-15, np.where(bounded & (real == 1), 1 - 1e-15, real))
    return np.where((real < 0) | (bounded & (real > 1)), np.nan, linear_predictors(design.linking, real))
