"""From one start to a local maximum. The optimiser knows nothing of the model beyond an `Objective`.

Without constraints this is one run of Newton's method. With them it is a barrier method (Boyd and
Vandenberghe 2004, section 11.3): a run for each of some falling weights of a logarithmic barrier, each begun
where the last ended. The likelihood shares a weight among its rows, so it does not grow with the data.
"""

import logging

import numpy as np

from mrlik.engine import newton
from mrlik.engine.objective import Objective, Optimum
from mrlik.engine.threads import one_blas_thread

_log = logging.getLogger(__name__)

TOLERANCE = 1e-9
"""A run ends when a Newton step promises less than this gain in log likelihood."""
ROUGH_TOLERANCE = 1e-5
"""Enough to tell which optimum a start leads to. Even with `newton`'s lenience it must stay well below the
difference that `search` takes for two optima, or one would pass for several.
"""
LAST_BARRIER = 1e-7
"""The final weight of the barrier, and about what a binding constraint then costs in log likelihood."""
_EARLIER_BARRIERS = (1e-1, 1e-3, 1e-5)
"""The first is heavy enough to keep steps clear of the constraints, and each leaves the next a few steps."""
_TOLERANCES_PER_BARRIER = 100
"""An earlier run only starts the next, so its tolerance is its barrier's weight divided by this."""
_STEPS_IF_NOTHING_BINDS = 12
"""Newton's method reaches an optimum well inside the constraints in no more than these."""
_AS_GOOD = 100 * ROUGH_TOLERANCE
"""A rough run that ends within this of a known optimum has found it, or something no worse."""


@one_blas_thread()
def maximise(
    objective: Objective, theta: np.ndarray, tolerance: float = TOLERANCE, resume: bool = False
) -> Optimum:
    """Climb from `theta`, which must be valid, to a local maximum. `resume` says that it is nearly there."""
    most_steps = newton.steps_allowed(objective, len(theta))
    if not objective.space.needs_barrier:
        return newton.minimise(objective, theta, 0.0, tolerance, most_steps)
    direct = newton.minimise(objective, theta, LAST_BARRIER, tolerance, _STEPS_IF_NOTHING_BINDS)
    if direct.converged:
        return direct
    _log.debug("a constraint may bind: starting again under heavier barriers")
    # A heavy barrier would push a resumed run far from the optimum that it had.
    for barrier in _EARLIER_BARRIERS[-1:] if resume else _EARLIER_BARRIERS:
        loose = max(tolerance, barrier / _TOLERANCES_PER_BARRIER)
        theta = newton.minimise(objective, theta, barrier, loose, most_steps).theta
    return newton.minimise(objective, theta, LAST_BARRIER, tolerance, most_steps)


@one_blas_thread()
def explore(objective: Objective, known: Optimum, theta: np.ndarray) -> Optimum:
    """Find roughly where a further start leads. Most lead to the optimum already `known`.

    Where Hessians are costly, that optimum's is borrowed, and others are taken only if the start ends lower.
    """
    if newton.is_costly(objective) and known.converged and not objective.space.needs_barrier:
        end = newton.head_for(known, objective, theta, ROUGH_TOLERANCE)
        if end.loglik > known.loglik - _AS_GOOD:
            return end
        theta = end.theta
    return maximise(objective, theta, ROUGH_TOLERANCE)
