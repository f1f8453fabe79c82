"""The standard error and the status of any quantity, from its value and derivatives.

The status must not depend on the link or on the unit of time, so a rate is judged over its interval, and the
rules allow for the different signs of a boundary: under the logit the information vanishes (the quantity is
`flat`), under the sine the derivative does, and under the identity a constraint holds the estimate.

    fixed       it moves with no beta
    confounded  it changes along a ridge, or is infinite; or it is flat or has no SE, away from any bound
    invalid     it is outside its range
    boundary    it is at a bound with one of those signs, or only estimates on a boundary move it
    ok          otherwise
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mrlik.engine.solution import Solution
from mrlik.estimates.estimates import Estimates, untraced
from mrlik.estimates.traces import BetaTrace, Trace

_SHARE_OF_THE_GRADIENT = 3e-4
"""A quantity changes along some directions if they hold this share of its gradient."""
_NEAR = 1e-3
"""Only an estimate this close to its bound can be on it."""
_TOUCHING = 1e-5
"""How close the optimiser's barrier lets an estimate come to a constraint, with room to spare."""
_ROUNDING = 1e-12
"""An estimate this close to its bound is on it, whatever its SE."""
_HELD_BY_THE_BOUND = 100
"""An SE this many times the distance to the bound means that only the bound holds the estimate."""
_VANISHED = 1e-4
"""A gradient that has fallen to this share of its usual size has vanished."""
_EXPLODED = 1e3
"""A value or gradient this many times its usual size may be on its way to infinity."""
_NO_DIGITS = 10
"""An SE this many times the value leaves even its order of magnitude unknown."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Some quantities at one point."""

    value: np.ndarray
    jacobian: np.ndarray
    """[quantity, coordinate of the solution]"""
    floor: np.ndarray | float = np.nan
    """A lower bound that is itself an estimate, as phi is for lam."""


@dataclass(frozen=True, eq=False)
class Ranges:
    """The values that some quantities can take."""

    scale: np.ndarray
    least: np.ndarray
    gap: np.ndarray | float = 1.0
    """For a rate per unit time, the length of its interval."""
    complement: np.ndarray | bool = False
    """Whether the interval acts on 1 - x."""


def _lengths(rows: np.ndarray) -> np.ndarray:
    """Without squaring, since a rate per year can be 1e-200."""
    return np.hypot.reduce(rows, axis=1, initial=0.0)


def changes_along(jacobian: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Which quantities change along any of some orthonormal directions."""
    return _lengths(jacobian @ directions) > _SHARE_OF_THE_GRADIENT * _lengths(jacobian)


@np.errstate(all="ignore")
def standard_errors(jacobian: np.ndarray, solution: Solution) -> np.ndarray:
    """By the delta method."""
    size = _lengths(jacobian)
    unit = jacobian / np.where(size > 0, size, 1)[:, None]
    return size * np.sqrt(np.maximum(np.einsum("ij,ij->i", unit @ solution.covariance, unit), 0))


@np.errstate(all="ignore")
def classify(
    solution: Solution,
    here: Evaluation,
    generic: Evaluation,
    ranges: Ranges,
    trace: Trace,
    *,
    se: np.ndarray | None = None,
    composite: bool = False,
) -> Estimates:
    """Estimates from an evaluation at the optimum, and one at the solution's generic point.

    `se` replaces that of the delta method. `composite` is for functions of the real parameters of a fit that
    has some on a boundary.
    """
    value, jacobian = here.value, here.jacobian
    by_delta = standard_errors(jacobian, solution)
    se = by_delta if se is None else se
    structural = changes_along(generic.jacobian, solution.ridges)
    flat, constrained = changes_along(jacobian, solution.flat), changes_along(jacobian, solution.binding)
    constant = ~jacobian.any(axis=1) & ~generic.jacobian.any(axis=1) & (generic.value == value)

    at_own_bound = _at_own_bound(here, se, ranges, flat, constrained)
    at_bound = at_own_bound.copy()
    at_floor = _is_at_floor(here, ranges) & ~_is_at_floor(generic, ranges)
    if composite:
        has_counts = se**2 - by_delta**2 > (_VANISHED * np.maximum(np.abs(value), 1)) ** 2
        at_bound |= (
            _moved_only_by_boundaries(here, generic, by_delta, solution, flat | constrained) & ~has_counts
        )
        # A count can be certain once the boundaries are taken as known, as the marked are if none dies.
        at_bound |= se < _VANISHED * by_delta
    exploded = _has_exploded(here, generic, se, ranges, flat | constrained)
    infinite = np.isinf(value) | (exploded & (np.abs(value) > _EXPLODED * np.abs(generic.value)))

    # The first that applies is the status.
    verdicts = {
        "fixed": constant & (se == 0) & np.isfinite(value),
        "confounded": structural | infinite | np.isnan(value),
        "invalid": _out_of_range(here, ranges) & ~flat,
        "boundary": at_bound | (at_floor & ~flat),
    }
    otherwise = np.where(flat | exploded | ~np.isfinite(se), "confounded", "ok")
    status = np.select(list(verdicts.values()), list(verdicts), otherwise).astype(object)
    bound = np.where(at_own_bound & (status == "boundary"), _nearer_bound(value, ranges), np.nan)
    se = np.where(at_bound, 0, se)
    estimates = Estimates(
        *(value, jacobian, se, status, ranges.scale, ranges.least, bound),
        infinite=infinite & ~structural,
        on_a_ridge=structural,
        **untraced(len(value)),
    )
    return replace(estimates, trace=np.full(len(value), trace))


def _has_exploded(
    here: Evaluation, generic: Evaluation, se: np.ndarray, ranges: Ranges, unmeasured: np.ndarray
) -> np.ndarray:
    """Whether something with no upper bound has a gradient far above its usual one, and no usable SE."""
    has_no_digits = np.minimum(ranges.gap, 1) * se > _NO_DIGITS * np.abs(here.value)
    is_steep = _lengths(here.jacobian) > _EXPLODED * _lengths(generic.jacobian)
    return (unmeasured | has_no_digits) & is_steep & (ranges.scale != "probability")


def _nearer_bound(value: np.ndarray, ranges: Ranges) -> np.ndarray:
    base = np.clip(np.where(ranges.complement, 1 - value, value), 0, 1)
    at_one = (base**ranges.gap > 0.5) != ranges.complement
    return np.where((ranges.scale == "probability") & at_one, 1, ranges.least)


def _at_own_bound(
    here: Evaluation, se: np.ndarray, ranges: Ranges, flat: np.ndarray, constrained: np.ndarray
) -> np.ndarray:
    """At 0 or 1, or at the least that a positive quantity can be."""
    value, is_probability = here.value, ranges.scale == "probability"
    base = np.clip(np.where(ranges.complement, 1 - value, value), 0, 1)
    over_gap = base**ranges.gap
    excess = np.abs(value - ranges.least)
    # The margin is the distance to the nearer bound: for a rate per unit time, over its whole interval.
    margin = np.where(is_probability, np.minimum(over_gap, -np.expm1(ranges.gap * np.log(base))), excess)
    se_of_margin = se * np.where(is_probability, ranges.gap * over_gap / base, np.minimum(ranges.gap, 1))
    rounded = np.where(
        is_probability, (value <= 0) | (1 - value < _ROUNDING), excess <= _ROUNDING * ranges.least
    )
    underflowed = ~here.jacobian.any(axis=1) & (se == 0)
    held = flat | underflowed | (se_of_margin > _HELD_BY_THE_BOUND * margin)
    raw_margin = np.where(is_probability, np.minimum(base, 1 - base), excess)
    touching = constrained & (np.minimum(margin, raw_margin) < _TOUCHING)
    return (ranges.scale != "plain") & (rounded | ((margin < _NEAR) & held) | touching)


def _above_floor(at: Evaluation, ranges: Ranges) -> np.ndarray:
    return np.asarray(ranges.gap * np.log(at.value / at.floor))


def _is_at_floor(at: Evaluation, ranges: Ranges) -> np.ndarray:
    return np.abs(_above_floor(at, ranges)) < _TOUCHING


def _out_of_range(here: Evaluation, ranges: Ranges) -> np.ndarray:
    """Only a link that does not keep to the range allows this, at covariates that no animal has."""
    negative = (ranges.scale != "plain") & (here.value < -_TOUCHING)
    above_one = (ranges.scale == "probability") & (here.value > 1 + _TOUCHING)
    return negative | above_one | (_above_floor(here, ranges) < -_TOUCHING)


def _within_constraints(jacobian: np.ndarray, solution: Solution) -> np.ndarray:
    """Without its parts across the constraints that bind."""
    return jacobian - jacobian @ solution.binding @ solution.binding.T


def _moved_only_by_boundaries(
    here: Evaluation, generic: Evaluation, se: np.ndarray, solution: Solution, unmeasured: np.ndarray
) -> np.ndarray:
    """Whether the gradient has vanished, and not just because the value is small, as a long product's is."""
    size = np.abs(here.value)
    free = _lengths(_within_constraints(here.jacobian, solution))
    vanished = free <= _VANISHED * _lengths(generic.jacobian)
    return vanished & ((free <= _VANISHED * size) | unmeasured | (se > _HELD_BY_THE_BOUND * size))


def beta_estimates(solution: Solution) -> Estimates:
    """A beta that is aliased, or that drives an estimate to a boundary, counts as confounded."""
    basis, size = solution.basis, len(solution.basis)
    on_a_ridge = changes_along(basis, solution.ridges) | ~basis.any(axis=1)
    lost = changes_along(basis, solution.flat) | on_a_ridge
    # One that only moves across binding constraints has no variance but the barrier's, which means nothing.
    lost |= _lengths(_within_constraints(basis, solution)) < _SHARE_OF_THE_GRADIENT * _lengths(basis)
    estimates = Estimates(
        value=solution.beta,
        jacobian=basis,
        se=standard_errors(basis, solution),
        status=np.where(lost, "confounded", "ok"),
        scale=np.full(size, "plain"),
        least=np.zeros(size),
        bound=np.full(size, np.nan),
        infinite=np.zeros(size, bool),
        on_a_ridge=on_a_ridge,
        **untraced(size),
    )
    return replace(estimates, trace=np.full(size, BetaTrace(basis)))
