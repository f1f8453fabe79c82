"""A typical value for each real parameter: where the search starts, and where the links are scaled."""

import numpy as np

from mrlik.design.design import Design
from mrlik.design.study import Parameter

_SURVIVAL, _OTHER = 0.6, 0.4
"""Over a mean interval, for a parameter whose family gives no `start`."""
_UNUSED = 0.5
"""For a row of a hand-written design matrix that no PIM points to."""
_PROBABILITY_RANGE = (1e-6, 1 - 1e-9)
"""Keeps the logit finite when the unit of time is far from the length of the intervals."""


def typical_values(design: Design) -> np.ndarray:
    return design.of_owner(lambda parameter: _typical(parameter, design), _UNUSED)


def _typical(parameter: Parameter, design: Design) -> float:
    if parameter.counts_animals:  # half as many were missed as were caught
        return max(design.data.n_animals / len(design.strata) / parameter.cells.size / 2, 1)
    value, per_unit = _over_a_mean_interval(parameter), 1 / design.study.clock.mean_gap
    if parameter.interval == "power":
        value = value**per_unit
    elif parameter.interval == "complement":
        value = 1 - (1 - value) ** per_unit
    return float(np.clip(value, *_PROBABILITY_RANGE)) if parameter.kind == "probability" else value


def _over_a_mean_interval(parameter: Parameter) -> float:
    if parameter.start:
        return parameter.start
    if parameter.simplex is not None:  # equal shares, the one got by subtraction included
        _, set_sizes = np.unique(parameter.simplex, return_counts=True)
        return 1 / (1 + set_sizes.max())
    return _SURVIVAL if parameter.interval == "power" else _OTHER
