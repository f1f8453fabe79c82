"""How far a Wald interval may be in doubt, judged from a covariance alone.

The likelihood bends away from a quadratic over about one logit of any real parameter. So what matters is how
many logits any of them moves along with a quantity, and how far the quantity moves on its own scale. At worst
an arm of the Wald interval is then wrong by a share of half that many.

An estimate on a boundary has no variance, so such a fit is judged at the centre of its `Region`. There a move
of one logit is what it takes for that estimate to leave its boundary.
"""

from __future__ import annotations

import numpy as np

from mrlik.estimates.estimates import Estimates
from mrlik.estimates.region import Limits
from mrlik.estimates.solved import Solved

_LEAST_CORRELATION = 0.25
"""An estimate near a boundary is hardly correlated with anything, until it is pulled away from there."""
_MOST_ENTRIES = 2_000_000
"""Of the moves that are held at once."""


@np.errstate(all="ignore")
def doubt(limits: Limits, deviate: float) -> np.ndarray:
    """The most logits that anything moves in `deviate` SEs of each estimate. Infinite if it has no SE."""
    estimates, solved = limits.estimates, limits.region.solved
    is_ok = estimates.status == "ok"
    if solved.solution.constraint_binds or not is_ok.any():
        return np.where(is_ok, 1 + _own_moves(estimates, deviate), np.inf)
    reals = solved.listed_reals[1]
    reals = reals.take(np.flatnonzero((reals.status != "fixed") & ~reals.on_a_ridge))
    if solved.has_boundary:
        region, traced = limits.region, reals.traced()
        theta = region.to_solution @ region.centre.theta
        covariance, jacobian = region.covariance_at_centre, limits.slopes_at_centre
        in_logits = traced.jacobian(theta) / _per_logit(reals, traced.values(theta))[:, None]
    else:
        covariance, jacobian = solved.solution.covariance, estimates.jacobian
        in_logits = reals.jacobian / _per_logit(reals, reals.value)[:, None]
    others = moves_along(jacobian, covariance, np.vstack([in_logits, _slopes_on_covariates(solved)]))
    most = np.maximum(deviate * others, _own_moves(estimates, deviate))
    return np.where(is_ok & ~np.isnan(most), most, np.inf)


@np.errstate(all="ignore")
def doubt_of_counts(estimates: Estimates, deviate: float) -> np.ndarray:
    """The same for a number of animals. It is small if the SE is many animals, and few of those missed."""
    missed, se = np.abs(estimates.value - estimates.counted), estimates.se
    return np.where(np.isnan(missed), 0, np.where(np.isinf(missed), 1 / se, deviate * se / missed))


def moves_along(jacobian: np.ndarray, covariance: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The most that any of `rows` moves with one SE of a quantity, times its correlation with that."""
    moves, se_of_rows = np.zeros(len(jacobian)), np.sqrt((rows @ covariance * rows).sum(axis=1))
    at_once = max(_MOST_ENTRIES // max(len(rows), len(covariance), 1), 1)
    for begin in range(0, len(jacobian), at_once):
        some = slice(begin, begin + at_once)
        towards = jacobian[some] @ covariance
        each = np.abs(towards @ rows.T) / np.sqrt((towards * jacobian[some]).sum(axis=1, keepdims=True))
        moves[some] = (each * np.fmax(each / se_of_rows, _LEAST_CORRELATION)).max(axis=1, initial=0)
    return moves


def _per_logit(estimates: Estimates, value: np.ndarray) -> np.ndarray:
    """How much each changes with its logit or its log. Infinite for one that has no such scale."""
    kinds = [estimates.scale == "probability", estimates.scale == "positive"]
    return np.abs(np.select(kinds, [value * (1 - value), value - estimates.least], np.inf))


def _own_moves(estimates: Estimates, deviate: float) -> np.ndarray:
    moves = deviate * estimates.se_of_parameters / _per_logit(estimates, estimates.value)
    return np.nan_to_num(moves, nan=np.inf, posinf=np.inf)


def _slopes_on_covariates(solved: Solved) -> np.ndarray:
    """The real parameters are at the mean covariates, where these need not move them."""
    if not solved.design.covariates:
        return np.zeros((0, len(solved.solution.theta)))
    return solved.space.slopes @ solved.space.to_theta @ solved.solution.basis
