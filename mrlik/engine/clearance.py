"""A start that is well inside a family's constraint, where the usual one is on it or beyond.

The barrier passes over a slack of exactly 0, since fixed values can make it so for all betas. A start at
which it is 0 only by chance would then seem valid, although hardly a point near it is.
"""

import numpy as np

from mrlik.arrays import jax
from mrlik.engine.space import Space

_ON_THE_CONSTRAINT = 1e-9
_CLEARANCE = 0.02
"""What each slack is to reach. Slacks are probabilities, or rates near 1."""
_PULL = 1e-3
"""Towards the usual start, for each logit away from it."""


def clear_of_the_constraint(space: Space) -> np.ndarray | None:
    """None if the usual start will do. Slacks are those of the first cohort at the mean covariates."""
    design, constraint = space.design, space.design.model.extras.constraint
    if constraint is None or not space.size:
        return None
    by_theta = design.matrix_at({}) @ space.basis

    def slacks(theta: np.ndarray) -> np.ndarray:
        reals, by_stratum = design.reals(by_theta @ theta), []
        for stratum in range(max(map(len, design.indices.values()))):
            pims = {name: pim[min(stratum, len(pim) - 1), 0] for name, pim in design.indices.items()}
            real = {own.name: reals[pims[own.name]].reshape(own.cells.shape) for own in design.parameters}
            with jax.enable_x64(True):
                by_stratum.append(np.ravel(constraint.slack(real)))
        return np.concatenate(by_stratum)

    if (slacks(space.start) > _ON_THE_CONSTRAINT).all():
        return None
    from scipy.optimize import least_squares

    def shortfalls(theta: np.ndarray) -> np.ndarray:
        return np.append(np.maximum(_CLEARANCE - slacks(theta), 0), _PULL * (theta - space.start))

    return np.asarray(least_squares(shortfalls, space.start).x)
