"""Standard errors by the delta method, intervals, and the status of each estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from mrlik.design.build import caught_in
from mrlik.design.design import Design
from mrlik.design.links import FIXED
from mrlik.engine.solution import Solution

Z = 1.959963984540054
_COMPLEX_STEP = 1e-20


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays with an entry for each quantity."""

    value: np.ndarray
    variance: np.ndarray
    status: np.ndarray
    scale: np.ndarray
    """See `Derived.scale`."""
    least: np.ndarray

    def take(self, rows: np.ndarray) -> Estimates:
        return Estimates(*(getattr(self, field.name)[rows] for field in fields(self)))

    def table(self, labels: pd.DataFrame, chat: float = 1.0) -> pd.DataFrame:
        """`labels`, then estimate, se, lcl, ucl and status. Only an `ok` estimate has an SE."""
        value, excess = self.value, self.value - self.least
        with np.errstate(all="ignore"):
            se = np.where(self.status == "ok", np.sqrt(np.maximum(chat * self.variance, 0)), np.nan)
            signs = np.array([[-Z], [Z]])
            odds = value / (1 - value) * np.exp(signs * se / (value * (1 - value)))
            lognormal = self.least + excess * np.exp(signs * np.sqrt(np.log1p((se / excess) ** 2)))
            scales = [self.scale == "probability", (self.scale == "positive") & (excess > 0)]
            lcl, ucl = np.select(scales, [1 / (1 + 1 / odds), lognormal], value + signs * se)
        numbers = pd.DataFrame({"estimate": value, "se": se, "lcl": lcl, "ucl": ucl, "status": self.status})
        return pd.concat([labels.reset_index(drop=True), numbers], axis=1)


def leans_on(jacobian: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Which quantities change along any of some orthonormal directions."""
    return np.linalg.norm(jacobian @ directions, axis=1) > 3e-4 * np.linalg.norm(jacobian, axis=1)


def delta_variance(jacobian: np.ndarray, solution: Solution) -> np.ndarray:
    return np.einsum("ij,ij->i", jacobian @ solution.covariance, jacobian)


def classify(
    solution: Solution,
    value: np.ndarray,
    variance: np.ndarray,
    jacobians: tuple[np.ndarray, np.ndarray | None],
    scale: np.ndarray,
    least: np.ndarray,
) -> Estimates:
    """Each quantity's status, from its Jacobians at the optimum and, if there are ridges, a generic point."""
    jacobian, generic = jacobians
    structural = np.zeros(len(value), bool) if generic is None else leans_on(generic, solution.ridges)
    undetermined = leans_on(jacobian, solution.flat) | ~np.isfinite(value) | ~np.isfinite(variance)
    margin = np.abs(
        np.select(
            [scale == "probability", scale == "positive"],
            [np.minimum(value, 1 - value), value - least],
            np.inf,
        )
    )
    # An SE a hundred times the distance to the bound means that only the bound holds the estimate.
    at_bound = (margin < 1e-12) | ((margin < 1e-3) & (undetermined | (variance > (100 * margin) ** 2)))
    unmoved = np.linalg.norm(jacobian, axis=1) < 1e-7 * np.maximum(np.abs(value), 1)
    at_bound |= unmoved & undetermined & np.isfinite(variance)
    at_bound |= solution.on_wall & (margin < 1e-5) & (variance < 1e-10)
    status = np.select([structural, at_bound, undetermined], ["confounded", "boundary", "confounded"], "ok")
    return Estimates(value, variance, status.astype(object), scale, least)


def reals_and_jacobian(
    design: Design, matrix: np.ndarray, basis: np.ndarray, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The derivative of the links comes from a complex step, which is exact and compiles nothing."""
    by_theta = matrix @ basis
    eta = by_theta @ theta
    return design.reals(eta), design.reals(eta[:, None] + 1j * _COMPLEX_STEP * by_theta).imag / _COMPLEX_STEP


def real_estimates(design: Design, solution: Solution, at: Mapping[str, float]) -> Estimates:
    """Every real parameter, at the given covariate values and the means of the others."""
    matrix = design.matrix_at(at)
    value, jacobian = reals_and_jacobian(design, matrix, solution.basis, solution.theta)
    generic = (
        reals_and_jacobian(design, matrix, solution.basis, solution.generic)[1]
        if solution.ridges.size
        else None
    )
    scale = design.of_owner(
        lambda parameter: "probability" if parameter.kind == "probability" else "positive", "plain"
    )
    caught = caught_in(design)
    estimates = classify(
        solution, value + caught, delta_variance(jacobian, solution), (jacobian, generic), scale, caught
    )
    estimates.status[design.link == FIXED] = "fixed"
    return estimates


def beta_estimates(solution: Solution) -> Estimates:
    """A beta that is aliased, or that drives an estimate to a boundary, counts as confounded."""
    basis = solution.basis
    lost = leans_on(basis, solution.flat) | leans_on(basis, solution.ridges) | ~basis.any(axis=1)
    status = np.where(lost, "confounded", "ok")
    return Estimates(
        solution.beta,
        delta_variance(basis, solution),
        status,
        np.full(len(basis), "plain"),
        np.zeros(len(basis)),
    )
