"""Where to start the SD of a factor with many levels.

The update of Fellner and Schall (Wood and Fasiolo 2017) needs no third derivatives, so it is made during the
first steps towards the mode, which a climb must take in any case. With few levels it could slide to 0, where
the gradient vanishes, past an optimum further out. Those terms, and smooths, keep the SD that they are given.
"""

import numpy as np

from mrlik.engine.bordered import Factored
from mrlik.engine.laplace import Laplace

_MANY_LEVELS = 100
_STEPS, _UPDATES_IN_A_STEP = 2, 4
_LEAST_SD, _MOST_SD = 0.1, 2.0
"""Logits."""


@np.errstate(all="ignore")
def with_likely_sds(laplace: Laplace, outer: np.ndarray) -> np.ndarray:
    """`outer` itself, if the likelihood is too far from quadratic for the update."""
    space, pattern = laplace.space, laplace.derivatives.pattern
    fixed, sds, term = outer[: space.n_fixed], outer[space.n_fixed :], space.term_of_effect
    is_updated = np.array(
        [not own.is_smooth and len(own.columns) >= _MANY_LEVELS for own in space.design.random_terms]
    )
    if not is_updated.any():
        return outer
    effects = np.zeros(len(term))
    for _ in range(_STEPS):
        here = laplace.derivatives.at(np.append(fixed, effects))
        pull = pattern.matrix(here.hessian) @ effects - here.value.gradient[space.n_fixed :]
        if not (np.isfinite(here.value.objective) and np.isfinite(pull).all()):
            return outer
        for _ in range(_UPDATES_IN_A_STEP):
            try:
                factored = Factored(pattern, pattern.scaled(here.hessian, sds[term]), 1)
            except np.linalg.LinAlgError:
                return outer
            effects = sds[term] * factored.solve(sds[term] * pull)
            edf = np.bincount(term, 1 - factored.inverse[pattern.diagonal])
            updated = np.sqrt(np.bincount(term, effects**2) / edf).clip(_LEAST_SD, _MOST_SD)
            sds = np.where(is_updated & (edf > 0), updated, sds)
    point = laplace.at_theta(np.append(fixed, effects), sds)
    return point.outer if point else outer
