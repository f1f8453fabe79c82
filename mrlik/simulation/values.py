"""The parameter values that a user assumes for a simulation, as betas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mrlik.data.options import is_number
from mrlik.design.design import LEFT_OUT, Design
from mrlik.design.links import FIXED, linear_predictors
from mrlik.design.totals import caught_in
from mrlik.design.values import real_values
from mrlik.errors import MrlikError, listing

_A_HAIR = 1e-15
"""A value of exactly 0 or 1 has no logit, and is moved this far inside."""
_SAME_PREDICTOR = 1e-6


def betas_for(
    design: Design, values: Mapping[str, Any] | Sequence[float], left_out: frozenset[str] = frozenset()
) -> tuple[np.ndarray, bool]:
    """The betas that `values` stands for, and whether it says how many animals go unseen.

    Real values are those with the random terms `left_out` at 0.
    """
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
    return _betas_from_reals(design, real_values(design, values), left_out)


def _betas_from_reals(design: Design, real: np.ndarray, left_out: frozenset[str]) -> tuple[np.ndarray, bool]:
    """`real` is NaN where no value was given. The design must determine those from the others."""
    matrix, free = design.matrix_at({LEFT_OUT: left_out}), design.link != FIXED
    counts_animals = design.of_owner(lambda parameter: parameter.counts_animals, False)
    given, needed = free & ~np.isnan(real), free & (design.owner >= 0) & ~counts_animals
    if _rank(matrix[given | needed]) > _rank(matrix[given]):
        follows = np.isclose(matrix @ np.linalg.pinv(matrix[given]) @ matrix[given], matrix).all(axis=1)
        lacking = design.labels.parameter[np.flatnonzero(needed & ~follows)].unique()
        raise MrlikError(f"values are needed for: {listing(lacking)}.")
    eta = _linear_predictors(design, real - caught_in(design))
    if not np.isfinite(eta[given]).all():
        raise MrlikError("a value is out of range: probabilities, and their sums, must lie in [0, 1].")
    beta = np.linalg.lstsq(matrix[given], eta[given])[0]
    missed = given & (np.abs(matrix @ beta - eta) > _SAME_PREDICTOR)
    if missed.any():
        parameter = design.labels.parameter[np.argmax(missed)]
        raise MrlikError(f"the model's constraints do not allow these values of {parameter}.")
    return beta, bool((given & counts_animals).any())


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix)) if matrix.size else 0


def _linear_predictors(design: Design, real: np.ndarray) -> np.ndarray:
    """NaN for a value that is out of its range."""
    bounded = design.of_owner(lambda parameter: parameter.kind == "probability", False)
    real = np.where(real == 0, _A_HAIR, np.where(bounded & (real == 1), 1 - _A_HAIR, real))
    return np.where((real < 0) | (bounded & (real > 1)), np.nan, linear_predictors(design.linking, real))
