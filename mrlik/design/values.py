"""Values that a user gives for a model's parameters, to simulate from or to start the search from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mrlik.data.options import is_number
from mrlik.design.design import Design
from mrlik.design.links import FIXED, linear_predictors
from mrlik.design.totals import caught_in
from mrlik.errors import MrlikError, at, check_choice


def real_values(design: Design, values: Mapping[str, Any]) -> np.ndarray:
    """[real]: from one number or several for each of some parameters, and NaN for the rest."""
    real = np.full(len(design.link), np.nan)
    for name, own in values.items():
        check_choice("parameter", name, design.indices)
        rows = design.labels.index[design.labels["parameter"] == name].to_numpy()
        own = np.ravel(np.asarray(own, object))
        if len(own) != len(rows):  # the fixed ones may be left out
            rows = rows[design.link[rows] != FIXED]
        if len(own) not in (1, len(rows)) or not all(map(is_number, own)):
            raise MrlikError(
                f"{name} needs one number, or {len(rows)} in the order of the design's real parameters."
            )
        real[rows] = own
    return real


class StatedStart(NamedTuple):
    """NaN wherever nothing was stated."""

    beta: np.ndarray
    eta: np.ndarray
    """[real]: the linear predictor, at the mean covariates."""


def stated_start(design: Design) -> StatedStart | None:
    start = design.model.declaration.start
    if not start:
        return None
    with at("start"):
        for key in start:
            check_choice("parameter or beta", key, [*design.indices, *design.beta_names])
        of_reals = {key: value for key, value in start.items() if key in design.indices}
        of_betas = {key: value for key, value in start.items() if key not in of_reals}
        return StatedStart(_betas(design, of_betas), _predictors(design, real_values(design, of_reals)))


def _betas(design: Design, given: Mapping[str, Any]) -> np.ndarray:
    """Beside a beta that is given, the others of its formula are 0, as they are in a model nested in it."""
    for name, value in given.items():
        if not is_number(value):
            raise MrlikError(f"the beta {name} needs one number.")
    by_part = (
        [
            given.get(name, np.nan if given.keys().isdisjoint(part.beta_names) else 0)
            for name in part.beta_names
        ]
        for part in design.parts
    )
    return np.array([value for own in by_part for value in own], float)


def _predictors(design: Design, real: np.ndarray) -> np.ndarray:
    given = ~np.isnan(real) & (design.link != FIXED)
    excess = real - caught_in(design)
    is_probability = design.of_owner(lambda parameter: parameter.kind == "probability", False)
    with np.errstate(all="ignore"):
        eta = linear_predictors(design.linking, np.where(given, excess, np.nan))
    is_inside = np.isfinite(eta) & (excess > 0) & ~(is_probability & (real >= 1))
    if (given & ~is_inside).any():
        outside = int(np.argmax(given & ~is_inside))
        raise MrlikError(
            f"{design.labels.parameter[outside]} cannot start at {real[outside]:g}. A probability, or a "
            "sum of them, must lie between 0 and 1, a rate above 0, and an abundance above the number caught."
        )
    return np.where(given, eta, np.nan)
