"""The coordinates that the optimiser works in, and where it starts.

The design is scaled so that a unit step is about one logit under any link, and then orthonormalised, so that
users' unscaled and collinear columns do no harm.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.links import FIXED, IDENTITY, LOG, MLOGIT, link_scale
from mrlik.design.parts import independent_columns, triangular_factor
from mrlik.design.simplex import simplex_grid
from mrlik.design.study import Parameter
from mrlik.families.covariates import completed_features, feature_values
from mrlik.families.histories import Histories


class Space:
    """`beta = basis @ theta`.

    The linear predictors are a sum over layers: a feature times `layers @ theta`.
    """

    def __init__(self, design: Design, histories: Histories) -> None:
        self.design = design
        values = feature_values(design, histories)
        layers, self.layer_feature = _layers(design)
        self._typical = _typical_values(design)
        self._slope = self._link_slope()
        stacked = self._at_typical_animals(layers, values) / self._slope[:, None]
        flat = stacked.reshape(len(layers) * len(self._slope), layers.shape[2])
        fingerprint = flat @ np.random.default_rng(0).uniform(1, 2, flat.shape[1])
        self._distinct = np.unique(fingerprint, return_index=True)[1]
        kept = independent_columns(flat[self._distinct])
        self._orthonormal, triangle = np.linalg.qr(flat[self._distinct][:, kept])
        self.to_theta = self._orthonormal.T @ flat[self._distinct]
        self.basis = np.zeros((flat.shape[1], len(kept)))
        self.basis[kept] = np.linalg.inv(triangle)
        # The extra row is the real parameter of a cell that does not exist.
        self.layers = np.pad(layers @ self.basis, ((0, 0), (0, 1), (0, 0)))
        self.size = len(kept)
        self._shift_of_missing: np.ndarray | None = None

    def features(self, histories: Histories) -> np.ndarray:
        """[feature, record], with a stand-in for whatever is missing."""
        features = completed_features(self.design, histories)
        if self._shift_of_missing is None:
            return features
        return features + self._shift_of_missing[:, None] * ~np.isfinite(
            feature_values(self.design, histories)
        )

    def with_missing_shifted(self, shift: np.ndarray) -> Space:
        """The same coordinates, with other stand-ins."""
        shifted = copy.copy(self)
        shifted._shift_of_missing = shift
        return shifted

    def _at_typical_animals(self, layers: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each real's design row at the mean covariates, then its changes over one SD of each."""
        finite = np.isfinite(values)
        means = np.where(finite, values, 0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1)
        values = np.vstack([np.ones(values.shape[1]), np.where(finite, values, means[:, None])])
        features = self.layer_feature[:, :-1]
        first, which = distinct_rows(features, features.shape[1])
        roots = np.zeros((len(first), len(layers), len(layers)))
        for root, real in zip(roots, first, strict=True):
            factor = triangular_factor(values[features[:, real]].T) if len(layers) > 1 else np.ones((1, 1))
            root[: len(factor)] = factor / factor[0, 0]
        return np.einsum("rkl,lrb->krb", roots[which], layers)

    def _link_slope(self) -> np.ndarray:
        typical, link = self._typical, self.design.link
        bounded = self.design.of_owner(lambda parameter: parameter.kind == "probability", True)
        nudge = 1e-6 * typical * np.where(bounded, 1 - typical, 1)
        slope = (link_scale(typical + nudge, link) - link_scale(typical, link)) / 1e-6
        return np.where((link == FIXED) | (link == MLOGIT) | ~(np.abs(slope) > 0), 1, np.abs(slope))

    def nearest(self, eta: np.ndarray) -> np.ndarray:
        """The point whose linear predictors come nearest to `eta` for every animal."""
        target = np.zeros((len(self.layers), len(eta)))
        target[0] = eta / self._slope
        return self._orthonormal.T @ target.ravel()[self._distinct]

    @cached_property
    def start(self) -> np.ndarray:
        link = self.design.link
        return self.nearest(np.where(link == MLOGIT, 0, np.nan_to_num(link_scale(self._typical, link))))

    @cached_property
    def slopes(self) -> np.ndarray:
        """[slope, coordinate]: the changes in logits over one SD of a covariate of animals or of time."""
        design = self.design
        of_animals = self._orthonormal[self._distinct >= len(design.link)]
        coefficient, feature, _ = design.entries
        of_time = []
        for beta in np.flatnonzero(~feature.any(axis=0) & ~np.isin(coefficient, (-1, 0, 1)).all(axis=0)):
            own = design.owner == design.owner[np.argmax(coefficient[:, beta] != 0)]
            of_time.append(self.basis[beta] * np.std((coefficient[:, beta] / self._slope)[own]))
        return np.vstack([of_animals, *of_time])

    def reach(self, step: np.ndarray) -> float:
        """The most that a step moves any real parameter, in logits."""
        return float(np.abs(self._orthonormal @ step).max(initial=0))

    def pulled_back(self, theta: np.ndarray) -> np.ndarray:
        """`theta` with what has run off to a boundary brought back to where the likelihood has a slope."""
        return self.start + self._orthonormal.T @ np.clip(self._orthonormal @ (theta - self.start), -2.5, 2.5)

    def random_step(self, rng: np.random.Generator, spread: float) -> np.ndarray:
        """A step that moves a typical real parameter by `spread` logits."""
        step = rng.normal(size=self.size) / np.abs(self._orthonormal).max(axis=0, initial=0)
        moves = self._orthonormal @ step
        return step * spread / np.sqrt(np.mean(moves**2)) if self.size else step

    def trial_starts(self) -> Iterator[np.ndarray]:
        """Places to look for valid parameters: the usual start, smaller values, then anywhere."""
        yield self.start
        link = self.design.link
        for factor in (0.3, 0.03, 0.001):
            yield self.nearest(np.nan_to_num(link_scale(self._typical * factor, link)))
        rng = np.random.default_rng(0)
        for spread in np.linspace(0.3, 4, 200):
            yield self.start + self.random_step(rng, spread)

    @cached_property
    def walled(self) -> bool:
        """Whether some betas give parameters that are not valid."""
        design = self.design
        bounded = design.of_owner(lambda parameter: parameter.kind == "probability", False)
        if ((design.link == IDENTITY) | ((design.link == LOG) & bounded)).any():
            return True
        summing = [parameter for parameter in design.parameters if parameter.simplex is not None]
        return design.model.has_slack or bool(summing and self._sums_can_pass_one(summing))

    def _sums_can_pass_one(self, summing: list[Parameter]) -> bool:
        design = self.design
        grid, cells = simplex_grid(summing, design.indices)
        rows = grid[:, :, cells].reshape(-1, cells.shape[1])
        link, value = np.append(design.link, FIXED)[rows], np.append(design.value, 0)[rows]
        sets = np.append(design.mlogit_set, -1)[rows]
        # Each free cell can approach its own ceiling, but a multinomial set approaches one ceiling together.
        ceiling = np.where((link == FIXED) | (link == MLOGIT), value, 1.0)
        for member in range(rows.shape[1]):
            same_set = (sets[:, :member] == sets[:, [member]]) & (sets[:, [member]] >= 0)
            repeated = (rows[:, :member] == rows[:, [member]]).any(axis=1)
            ceiling[same_set.any(axis=1) & ~repeated, member] = 0
        return bool((ceiling.sum(axis=1) > 1 + 1e-12).any())


def _layers(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The design matrix split by feature, [layer, real, beta], and the feature of each layer and real."""
    coefficient, feature, features = design.entries
    present = np.zeros((len(feature), len(features)), bool)
    present[np.arange(len(feature))[:, None], feature] = True
    present[:, 0] = True
    if len(features) <= 4:
        present[:] = True
    layer_of = np.cumsum(present, axis=1) - 1
    reals, betas = np.indices(feature.shape)
    layers = np.zeros((int(layer_of.max(initial=0)) + 1, *feature.shape))
    layers[layer_of[reals, feature], reals, betas] = coefficient
    layer_feature = np.zeros((len(layers), len(feature) + 1), np.int32)
    real, number = np.nonzero(present)
    layer_feature[layer_of[real, number], real] = number
    return layers, layer_feature


def _typical_values(design: Design) -> np.ndarray:
    per_unit = 1 / design.study.clock.mean_gap

    def typical(parameter: Parameter) -> float:
        if parameter.counts_animals:
            return max(design.data.n_animals / len(design.strata) / parameter.cells.size / 2, 1)
        value = parameter.start or (0.6 if parameter.interval == "power" else 0.4)
        if parameter.simplex is not None and parameter.cells.size:
            value = parameter.start or 1 / (1 + np.unique(parameter.simplex, return_counts=True)[1].max())
        if parameter.interval:
            value = value**per_unit if parameter.interval == "power" else 1 - (1 - value) ** per_unit
        return float(np.clip(value, 1e-6, 1 - 1e-9)) if parameter.kind == "probability" else value

    return design.of_owner(typical, 0.5)
