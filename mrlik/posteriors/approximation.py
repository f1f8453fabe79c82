"""A normal approximation to the posterior, which gives the sampler its start and its mass matrix.

For a regular fit it is all but the estimate and its covariance. But an estimate on a boundary lies some 20
logits out, and neither it nor a confounded one has a variance. So the climb goes on from the estimate with
the priors added, as normals, and the curvature is taken where that ends.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlik.design.links import SIN
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.objective import Value
from mrlik.engine.optimise import ROUGH_TOLERANCE, maximise
from mrlik.engine.starts import valid_near, valid_start
from mrlik.estimates.solved import Solved
from mrlik.posteriors.priors import Priors
from mrlik.posteriors.stated import freed


class _WithPriors:
    """An `Objective`. *Deviates* are the unknowns in SDs from the centres of their priors."""

    sample = None

    def __init__(self, likelihood: Likelihood, priors: Priors) -> None:
        self._likelihood, self.space, self.hessian_cost = (
            likelihood,
            likelihood.space,
            likelihood.hessian_cost,
        )
        by_unknown = self.space.to_theta @ priors.to_beta
        self._centre, self.by_deviate = by_unknown @ priors.centre, by_unknown * priors.spread
        self._to_deviates = np.linalg.pinv(self.by_deviate)

    def deviates(self, theta: np.ndarray) -> np.ndarray:
        """The smallest that give `theta`. There are others if the design has redundant columns."""
        return np.asarray(self._to_deviates @ (theta - self._centre))

    def value(self, theta: np.ndarray, barrier: float = 0.0) -> Value:
        alone, deviates = self._likelihood.value(theta, barrier), self.deviates(theta)
        penalty, gradient = deviates @ deviates / 2, alone.gradient + deviates @ self._to_deviates
        return replace(
            alone, objective=alone.objective + penalty, gradient=gradient, loglik=alone.loglik - penalty
        )

    def hessian(self, theta: np.ndarray, barrier: float = 0.0) -> np.ndarray:
        return self._likelihood.hessian(theta, barrier) + self._to_deviates.T @ self._to_deviates


def origin_and_scale(solved: Solved, priors: Priors) -> tuple[np.ndarray, np.ndarray]:
    """See `density`."""
    likelihood = solved.likelihood
    objective, starts = _WithPriors(likelihood, priors), [solved.theta]
    if SIN in solved.design.link_codes:  # the fit may have ended on a wave of the sine far from the prior
        starts.append(_middle(likelihood))
    modes = [maximise(objective, start, ROUGH_TOLERANCE) for start in starts]
    theta = max(modes, key=lambda mode: mode.loglik).theta
    curvatures, axes = np.linalg.eigh(np.nan_to_num(likelihood.hessian(theta), posinf=0, neginf=0))
    root = (axes * np.sqrt(curvatures.clip(0))).T
    if likelihood.space.needs_barrier:
        theta = _off_the_edge(likelihood, theta, root)

    origin, stretch = priors.centre + priors.spread * objective.deviates(theta), priors.spread.copy()
    of_priors = np.ones(len(origin))
    for own, prior in priors.stated:
        origin[own], slope, is_bounded = freed(prior, origin[own])
        stretch[own] /= slope
        # Near a bound the unknown hardly moves, and it is the Jacobian that keeps it from running off.
        of_priors[own] += is_bounded * stretch[own] ** 2
    # By QR, since squaring the root would lose a prior beside a likelihood that is far sharper.
    factor = np.linalg.qr(np.vstack([root @ objective.by_deviate, np.diag(np.sqrt(of_priors))]), mode="r")
    return origin, stretch[:, None] * np.linalg.inv(factor)


def _middle(likelihood: Likelihood) -> np.ndarray:
    """A valid point at which every random effect is 0."""
    space = likelihood.space
    return np.pad(valid_start(likelihood.without_effects), (0, space.size - space.n_fixed))


def _off_the_edge(likelihood: Likelihood, theta: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Up to one SD towards the middle of the valid region. On its edge nearly every step would leave it."""
    inwards = _middle(likelihood) - theta
    return valid_near(likelihood, theta, inwards / max(float(np.linalg.norm(root @ inwards)), 1))
