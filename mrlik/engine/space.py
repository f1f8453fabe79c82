"""The coordinates, theta, that the optimiser works in.

A user's design matrix can be badly scaled or collinear, and each link has a scale of its own. So the matrix
is divided by the slope of each real parameter's link, its dependent columns are dropped, and the rest are
made orthonormal. Distance in theta is then the root sum of squares of the changes in the distinct real
parameters, in logits, whatever the model.

With individual covariates the matrix differs between animals, and is held as `Layers`.

Random effects come last, and are only scaled. So each stays in the few rows that have it, and all those of a
term keep one variance.
"""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from mrlik.chains.histories import Histories
from mrlik.design.covariates import completed_features, feature_values
from mrlik.design.design import Design
from mrlik.design.linear_algebra import independent_columns
from mrlik.design.links import FIXED, MLOGIT, SIN, link_scale
from mrlik.engine import valid_region
from mrlik.engine.layers import Layers, alike
from mrlik.engine.quadrature import Quadrature
from mrlik.engine.stand_ins import stand_ins
from mrlik.engine.typical import typical_values

_NUDGE = 1e-6
"""Logits over which the slope of a link is measured."""
_WELL_INSIDE = 2.5
"""Logits from the start within which a probability still has a useful gradient."""

# Past any of these three an optimum is doubtful: more starts are made, and the count is not skipped.
_NEAR_A_BOUND = 1e-3
"""The distance of a real parameter from 0, or of a probability from 1."""
_RUNAWAY_PER_ANIMAL = 1e3
"""A rate or an abundance above this many times the animals caught is on its way to infinity."""
_RUNAWAY_LOGITS = 10
"""How far from the start a real parameter, or the effect of one SD of a covariate, has gone."""


class Space:
    """`beta = basis @ theta` and `theta = to_theta @ beta`. There are `size` coordinates.

    The first `n_fixed` are those of the fixed betas. Starts and steps are in those alone, so a search for a
    design with random effects uses the space `without_effects`.
    """

    def __init__(self, design: Design, histories: Histories) -> None:
        self.design = design
        self._typical = typical_values(design)
        self._link_slopes = _link_slopes(design, self._typical)
        layers = Layers(design, feature_values(design, histories))
        self.layer_feature = layers.feature
        rows = (layers.at_typical_animals() / self._link_slopes[:, None]).reshape(layers.fixed.shape)
        # A row that many cells repeat would otherwise count many times in the length of a step.
        self._distinct = alike(rows)[0]
        rows = rows[self._distinct]
        kept = independent_columns(rows)
        self.to_logits, triangle = np.linalg.qr(rows[:, kept])
        """[distinct row of the layers, coordinate]"""
        self.sines = np.flatnonzero(np.isin(self._distinct, np.flatnonzero(design.link == SIN)))
        """Those rows that are real parameters with the sine link."""
        self.sine_slopes = self._link_slopes[self._distinct[self.sines]]

        fixed, effects = np.flatnonzero(~design.is_effect), np.flatnonzero(design.is_effect)
        self.n_fixed, self.size = len(kept), len(kept) + len(effects)
        self.term_of_effect = np.repeat(
            np.arange(len(design.random_terms)), [len(term.columns) for term in design.random_terms]
        ).astype(int)
        terms = range(len(design.random_terms))
        variances = (layers.variance_added_by(self.term_of_effect == term) for term in terms)
        self.units = np.array([_typical_move(own / self._link_slopes**2) for own in variances])
        """[random term]: the logits that an effect of 1 is worth."""
        units, own = self.units[self.term_of_effect], np.arange(self.n_fixed, self.size)
        shape = self.size, len(design.is_effect)
        self.to_theta, self.basis = np.zeros(shape), np.zeros(shape[::-1])
        self.to_theta[: self.n_fixed, fixed], self.to_theta[own, effects] = self.to_logits.T @ rows, units
        self.basis[fixed[kept], : self.n_fixed], self.basis[effects, own] = np.linalg.inv(triangle), 1 / units

        distinct, self.predictor_of = layers.distinct()
        """[layer, real]: the row of `predictors`, or -1 for zeros. A last real stands for no cell."""
        self.by_fixed = layers.fixed[distinct] @ self.basis[fixed, : self.n_fixed]
        self.by_effect = layers.effects[distinct]
        """These two are the columns of `predictors`. The second is sparse."""
        self.by_effect.data /= units[self.by_effect.indices]
        self._sort_of_fixed = layers.sort_of_fixed.reshape(len(layers.feature), -1)
        self.stand_in = np.arange(len(design.strata))
        """[stratum]: the one whose real parameters it is given."""
        self.shift_of_missing: np.ndarray | None = None
        self.quadrature = Quadrature.of(design)

    @cached_property
    def predictors(self) -> np.ndarray:
        """[predictor, coordinate]: the distinct rows of the layers. Fitting reads only the fixed columns."""
        return (
            np.hstack([self.by_fixed, self.by_effect.toarray()]) if self.by_effect.shape[1] else self.by_fixed
        )

    @cached_property
    def without_effects(self) -> Space:
        """The same predictors, with every random effect at 0."""
        if self.size == self.n_fixed:
            return self
        space, own = copy.copy(self), slice(self.n_fixed)
        space.size, space.basis, space.to_theta = self.n_fixed, self.basis[:, own], self.to_theta[own]
        space.predictors, space.by_effect, space.start = self.by_fixed, self.by_effect[:, :0], self.start[own]
        space.stand_in = stand_ins(self.design, [*self._sort_of_fixed, *self.layer_feature[:, :-1]])
        return space

    def strata_of(self, histories: Histories) -> np.ndarray:
        """[history]: the stratum in whose PIMs it finds its real parameters."""
        return np.asarray(self.stand_in[self.design.strata.of_record[histories.record]])

    def with_effects_searched(self) -> Space:
        """For a search that moves the effects as it does the rest. Each is in logits, and starts at 0."""
        space, n_effects = copy.copy(self), self.size - self.n_fixed
        space.n_fixed, space.to_logits = self.size, block_diag(self.to_logits, np.eye(n_effects))
        space.start = self.start
        return space

    def with_quadrature(self, quadrature: Quadrature) -> Space:
        changed = copy.copy(self)
        changed.quadrature = quadrature
        return changed

    def features(self, histories: Histories) -> np.ndarray:
        """[feature, record], with a stand-in for whatever is missing."""
        features = completed_features(self.design, histories)
        if self.shift_of_missing is None:
            return features
        missing = ~np.isfinite(feature_values(self.design, histories))
        return features + self.shift_of_missing[:, None] * missing

    def with_missing_shifted(self, shift: np.ndarray) -> Space:
        """The same coordinates, with each feature's stand-in moved by `shift`."""
        shifted = copy.copy(self)
        shifted.shift_of_missing = shift
        return shifted

    @cached_property
    def needs_barrier(self) -> bool:
        return valid_region.needs_barrier(self.design)

    @cached_property
    def start(self) -> np.ndarray:
        """Every parameter at its typical value, as nearly as the design allows, and every slope at 0."""
        link = self.design.link
        fixed = self._nearest(np.where(link == MLOGIT, 0, np.nan_to_num(link_scale(self._typical, link))))
        return np.pad(fixed, (0, self.size - self.n_fixed))

    def at_share_of_typical(self, share: float) -> np.ndarray:
        return self._nearest(np.nan_to_num(link_scale(self._typical * share, self.design.link)))

    def _nearest(self, eta: np.ndarray) -> np.ndarray:
        """The point whose linear predictors come nearest to `eta` for every animal."""
        target = np.zeros((len(self.predictor_of), len(eta)))
        target[0] = eta / self._link_slopes
        return self.to_logits.T @ target.ravel()[self._distinct]

    def step_length(self, step: np.ndarray) -> float:
        """The most that a step moves any real parameter, in logits. Past the fixed ones it is in logits."""
        moves = np.append(self.to_logits @ step[: self.n_fixed], step[self.n_fixed :])
        return float(np.abs(moves).max(initial=0))

    def random_step(self, rng: np.random.Generator, spread: float) -> np.ndarray:
        """A step that moves a typical real parameter by `spread` logits."""
        step = rng.normal(size=self.size) / np.abs(self.to_logits).max(axis=0, initial=0)
        moves = self.to_logits @ step
        return step * spread / np.sqrt(np.mean(moves**2)) if self.size else step

    def pulled_back(self, theta: np.ndarray) -> np.ndarray:
        """`theta` with what has run off to a boundary brought back to where the likelihood has a slope."""
        moves = self.to_logits @ (theta - self.start)
        return self.start + self.to_logits.T @ np.clip(moves, -_WELL_INSIDE, _WELL_INSIDE)

    def is_near_boundary(self, theta: np.ndarray) -> bool:
        """A rough test that decides how hard to look. `estimates.status` says what is on a boundary."""
        design = self.design
        real = design.over_typical_gaps(design.reals(design.predictors_at({}, self.basis @ theta)))
        too_large = np.where(
            _is_probability(design), 1 - _NEAR_A_BOUND, _RUNAWAY_PER_ANIMAL * max(design.data.n_animals, 1)
        )
        extreme = ((real < _NEAR_A_BOUND) | (real > too_large)) & (design.link != FIXED)
        # A covariate's slope can run off while the average animal stays inside.
        return bool(extreme.any()) or self.step_length(theta - self.start) > _RUNAWAY_LOGITS

    @cached_property
    def slopes(self) -> np.ndarray:
        """[slope, coordinate]: the changes in logits over one SD of a covariate of animals or of time."""
        design = self.design
        of_animals = self.to_logits[self._distinct >= len(design.link)]  # the rows past the first layer
        entries, of_time = design.sparse_entries, []
        not_indicators = entries.column[np.abs(entries.coefficient) != 1]
        for beta in np.setdiff1d(not_indicators, entries.column[entries.feature > 0]):
            own = entries.take(entries.column == beta)
            in_logits = np.bincount(own.row, own.coefficient, len(design.link)) / self._link_slopes
            of_its_parameter = design.owner == design.owner[own.row.min()]
            of_time.append(self.basis[beta] * np.std(in_logits[of_its_parameter]))
        return np.vstack([of_animals, *of_time])


def _is_probability(design: Design) -> np.ndarray:
    return design.of_owner(lambda parameter: parameter.kind == "probability", True)


def _typical_move(variances: np.ndarray) -> float:
    """The root of their mean, among the real parameters that have any."""
    return float(np.sqrt(variances.sum() / np.count_nonzero(variances))) if variances.any() else 1.0


def _link_slopes(design: Design, typical: np.ndarray) -> np.ndarray:
    """How far each linear predictor moves for one logit (or one log, for a rate) at its typical value."""
    link = design.link
    nudge = _NUDGE * typical * np.where(_is_probability(design), 1 - typical, 1)
    slope = np.abs((link_scale(typical + nudge, link) - link_scale(typical, link)) / _NUDGE)
    return np.where((link == FIXED) | (link == MLOGIT) | ~(slope > 0), 1, slope)
