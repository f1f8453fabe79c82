"""The coordinates, theta, that the optimiser works in.

A user's design matrix can be badly scaled or collinear, and each link has a scale of its own. So the matrix
is divided by the slope of each real parameter's link, its dependent columns are dropped, and the rest are
made orthonormal. Distance in theta is then the root sum of squares of the changes in the distinct real
parameters, in logits, whatever the model.

With individual covariates the matrix differs between animals. It is held as a sum of *layers*, each a fixed
matrix times one *feature* of the animal (a function of its covariates); the first feature is the constant 1.

Random effects come last, and are only scaled. So each stays in the few rows that have it, and all those of a
term keep one variance.
"""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from mrlik.chains.histories import Histories
from mrlik.data.rows import distinct_rows
from mrlik.design.covariates import completed_features, feature_values
from mrlik.design.design import Design
from mrlik.design.linear_algebra import independent_columns, triangular_factor
from mrlik.design.links import FIXED, MLOGIT, SIN, link_scale
from mrlik.engine import valid_region
from mrlik.engine.quadrature import Quadrature
from mrlik.engine.typical import typical_values

_FEW_FEATURES = 4
"""Up to this many, each feature has a layer of its own, which spares the kernels a lookup."""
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
        layers, self.layer_feature = _layers(design)
        by_layer = _at_typical_animals(layers, self.layer_feature, feature_values(design, histories))
        in_logits = by_layer / self._link_slopes[:, None]
        n_layers, n_reals, n_betas = layers.shape
        fixed, effects = np.flatnonzero(~design.is_effect), np.flatnonzero(design.is_effect)
        of_fixed = fixed if len(effects) else slice(None)  # which spares a large matrix a copy
        rows = in_logits.reshape(n_layers * n_reals, n_betas)[:, of_fixed]
        # A row that many cells repeat would otherwise count many times in the length of a step.
        self._distinct = _alike(rows)[0]
        rows = rows[self._distinct]
        kept = independent_columns(rows)
        self.to_logits, triangle = np.linalg.qr(rows[:, kept])
        """[distinct row of the layers, coordinate]"""
        self.sines = np.flatnonzero(np.isin(self._distinct, np.flatnonzero(design.link == SIN)))
        """Those rows that are real parameters with the sine link."""
        self.sine_slopes = self._link_slopes[self._distinct[self.sines]]

        self.n_fixed, self.size = len(kept), len(kept) + len(effects)
        self.term_of_effect = np.repeat(
            np.arange(len(design.random_terms)), [len(term.columns) for term in design.random_terms]
        ).astype(int)
        self.units = np.array([_typical_move(in_logits[..., term.columns]) for term in design.random_terms])
        """[random term]: the logits that an effect of 1 is worth."""
        units, own = self.units[self.term_of_effect], np.arange(self.n_fixed, self.size)
        self.to_theta, self.basis = np.zeros((self.size, n_betas)), np.zeros((n_betas, self.size))
        self.to_theta[: self.n_fixed, fixed], self.to_theta[own, effects] = self.to_logits.T @ rows, units
        self.basis[fixed[kept], : self.n_fixed], self.basis[effects, own] = np.linalg.inv(triangle), 1 / units
        predictors, self.predictor_of = _distinct_predictors(layers)
        """[layer, real]: the row of `predictors`, or -1 for zeros. A last real stands for no cell."""
        self.predictors = predictors[:, of_fixed] @ self.basis[of_fixed, : self.n_fixed]
        """[predictor, coordinate]: the distinct rows of the layers."""
        if len(effects):
            self.predictors = np.hstack([self.predictors, predictors[:, effects] / units])
        self.shift_of_missing: np.ndarray | None = None
        self.quadrature = Quadrature.of(design)

    @cached_property
    def without_effects(self) -> Space:
        """The same predictors, with every random effect at 0."""
        if self.size == self.n_fixed:
            return self
        space, own = copy.copy(self), slice(self.n_fixed)
        space.size, space.basis, space.to_theta = self.n_fixed, self.basis[:, own], self.to_theta[own]
        space.predictors, space.start = np.ascontiguousarray(self.predictors[:, own]), self.start[own]
        return space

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
        real = design.over_typical_gaps(design.reals(design.matrix_at({}) @ (self.basis @ theta)))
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
        coefficient, feature, _ = design.entries
        is_indicator = np.isin(coefficient, (-1, 0, 1)).all(axis=0)
        of_time = []
        for beta in np.flatnonzero(~feature.any(axis=0) & ~is_indicator):
            of_its_parameter = design.owner == design.owner[np.argmax(coefficient[:, beta] != 0)]
            spread = np.std((coefficient[:, beta] / self._link_slopes)[of_its_parameter])
            of_time.append(self.basis[beta] * spread)
        return np.vstack([of_animals, *of_time])


def _is_probability(design: Design) -> np.ndarray:
    return design.of_owner(lambda parameter: parameter.kind == "probability", True)


def _typical_move(in_logits: np.ndarray) -> float:
    """From [layer, real, effect]: the root mean square of what effects of SD 1 add to their reals."""
    squares = np.einsum("lre,lre->r", in_logits, in_logits)
    return float(np.sqrt(squares.sum() / np.count_nonzero(squares))) if squares.any() else 1.0


def _link_slopes(design: Design, typical: np.ndarray) -> np.ndarray:
    """How far each linear predictor moves for one logit (or one log, for a rate) at its typical value."""
    link = design.link
    nudge = _NUDGE * typical * np.where(_is_probability(design), 1 - typical, 1)
    slope = np.abs((link_scale(typical + nudge, link) - link_scale(typical, link)) / _NUDGE)
    return np.where((link == FIXED) | (link == MLOGIT) | ~(slope > 0), 1, slope)


def _layers(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The design matrix split by feature, [layer, real, beta], and the feature of each layer and real.

    A covariate that changes by occasion is many features, of which each real reads few. So each real numbers
    its own features, and there are only as many layers as any one real needs.
    """
    coefficient, feature, features = design.entries
    reads = np.full((len(feature), len(features)), len(features) <= _FEW_FEATURES)
    reads[np.arange(len(feature))[:, None], feature] = True
    reads[:, 0] = True
    layer_of = np.cumsum(reads, axis=1) - 1
    reals, betas = np.indices(feature.shape)
    layers = np.zeros((int(layer_of.max(initial=0)) + 1, *feature.shape))
    layers[layer_of[reals, feature], reals, betas] = coefficient
    layer_feature = np.zeros((len(layers), len(feature) + 1), np.int32)
    real, number = np.nonzero(reads)
    layer_feature[layer_of[real, number], real] = number
    return layers, layer_feature


def _at_typical_animals(layers: np.ndarray, layer_feature: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[layer, real, beta]: the design at the mean covariates, then its change over one SD of each.

    The triangular factor of the features' `values`, scaled by its first entry, holds those means and SDs.
    """
    finite = np.isfinite(values)
    means = np.where(finite, values, 0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1)
    values = np.vstack([np.ones(values.shape[1]), np.where(finite, values, means[:, None])])
    features = layer_feature[:, :-1]
    examples, which = distinct_rows(features, features.shape[1])
    moments = np.zeros((len(examples), len(layers), len(layers)))
    for own, real in zip(moments, examples, strict=True):
        factor = triangular_factor(values[features[:, real]].T) if len(layers) > 1 else np.ones((1, 1))
        own[: len(factor)] = factor / factor[0, 0]
    return np.einsum("rkl,lrb->krb", moments[which], layers)


def _distinct_predictors(layers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of the layers that are not all 0, and `Space.predictor_of`."""
    rows = layers.reshape(layers.shape[0] * layers.shape[1], layers.shape[2])
    examples, which = _alike(rows)
    if not np.array_equal(rows[examples[which]], rows):  # a huge covariate hid a difference in the projection
        examples, which = distinct_rows(rows.T, len(rows))
    counts = rows[examples].any(axis=1)
    number = np.where(counts, np.cumsum(counts) - 1, -1)[which].reshape(layers.shape[:2])
    return rows[examples[counts]], np.pad(number, ((0, 0), (0, 1)), constant_values=-1)


def _alike(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `distinct_rows`, by one random projection, which is much faster than sorting the rows whole."""
    projection = rows @ np.random.default_rng(0).uniform(1, 2, rows.shape[1])
    _, examples, which = np.unique(projection, return_index=True, return_inverse=True)
    return examples, which
