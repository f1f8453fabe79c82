"""A design matrix that differs between animals, as a sum of *layers*.

Each layer is a fixed matrix, whose rows are multiplied by a *feature* of the animal (a function of its
covariates). The first layer's feature is the constant 1. A covariate that changes by occasion is many
features, of which each real parameter reads few. So each real numbers its own, and there are only as many
layers as any one real needs.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.linear_algebra import triangular_factor

_FEW_FEATURES = 4
"""Up to this many, each feature has a layer of its own, which spares the kernels a lookup."""


class Layers:
    """The columns of the fixed betas are written out, and those of the random effects are sparse.

    Args:
        values: [feature, record], after the constant.
    """

    def __init__(self, design: Design, values: np.ndarray) -> None:
        entries, is_effect = design.sparse_entries, design.is_effect
        n_reals, n_features = entries.shape[0], len(entries.features)
        reads = np.full((n_reals, n_features), n_features <= _FEW_FEATURES)
        reads[entries.row, entries.feature] = reads[:, 0] = True
        layer_of = np.cumsum(reads, axis=1) - 1
        n_layers, (real, number) = int(layer_of.max(initial=0)) + 1, np.nonzero(reads)
        self.feature = np.zeros((n_layers, n_reals + 1), np.int32)
        """[layer, real]. A last real stands for no cell."""
        self.feature[layer_of[real, number], real] = number
        self._moments = _moments(self.feature[:, :-1], values)

        of_effects, of_fixed = is_effect[entries.column], ~is_effect[entries.column]
        row = layer_of[entries.row, entries.feature] * n_reals + entries.row
        column = np.where(is_effect, np.cumsum(is_effect), np.cumsum(~is_effect))[entries.column] - 1
        self.fixed = np.zeros((n_layers * n_reals, np.count_nonzero(~is_effect)))
        """[layer and real, fixed beta]"""
        self.fixed[row[of_fixed], column[of_fixed]] = entries.coefficient[of_fixed]
        self.effects = csr_array(
            (entries.coefficient[of_effects], (row[of_effects], column[of_effects])),
            shape=(len(self.fixed), np.count_nonzero(is_effect)),
        )
        """[layer and real, effect]"""

    def at_typical_animals(self) -> np.ndarray:
        """[layer, real, fixed beta]: that at the mean covariates, then its change over an SD of each."""
        by_layer = self.fixed.reshape(len(self.feature), len(self._moments), self.fixed.shape[1])
        return np.einsum("rkl,lrb->krb", self._moments, by_layer)

    def variance_added_by(self, is_chosen: np.ndarray) -> np.ndarray:
        """[real]: to its linear predictor, on average over the animals, were some effects standard normal."""
        squares = (self.effects.power(2) @ is_chosen.astype(float)).reshape(len(self.feature), -1)
        return np.einsum("rkl,lr->r", self._moments**2, squares)

    @cached_property
    def sort_of_fixed(self) -> np.ndarray:
        """[layer and real]: equal where the rows of `fixed` are."""
        examples, which = alike(self.fixed)
        if np.array_equal(self.fixed[examples[which]], self.fixed):
            return which
        return distinct_rows(self.fixed.T, len(self.fixed))[1]  # a huge covariate hid a difference

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """One of each sort of row that is not all 0; and `Space.predictor_of`."""
        examples, which = distinct_rows([self.sort_of_fixed, *_as_columns(self.effects)], len(self.fixed))
        counts = self.fixed[examples].any(axis=1) | (np.diff(self.effects.indptr) > 0)[examples]
        number = np.where(counts, np.cumsum(counts) - 1, -1)[which].reshape(len(self.feature), -1)
        return examples[counts], np.pad(number, ((0, 0), (0, 1)), constant_values=-1)


def _moments(feature: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[real, layer, layer]: the means and SDs of its features, as their scaled triangular factor has them."""
    finite = np.isfinite(values)
    means = np.where(finite, values, 0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1)
    values = np.vstack([np.ones(values.shape[1]), np.where(finite, values, means[:, None])])
    examples, which = distinct_rows(feature, feature.shape[1])
    moments = np.zeros((len(examples), len(feature), len(feature)))
    for own, real in zip(moments, examples, strict=True):
        factor = triangular_factor(values[feature[:, real]].T) if len(feature) > 1 else np.ones((1, 1))
        own[: len(factor)] = factor / factor[0, 0]
    return np.asarray(moments[which])


def _as_columns(matrix: csr_array) -> list[np.ndarray]:
    """Keys that tell its rows apart: the place and the value of each one's first entry, second, and so on."""
    sizes = np.diff(matrix.indptr)
    row = np.repeat(np.arange(len(sizes)), sizes)
    cell = np.arange(len(row)) - matrix.indptr[row], row
    shape = sizes.max(initial=0), len(sizes)
    places, values = np.full(shape, -1), np.zeros(shape)
    places[cell], values[cell] = matrix.indices, matrix.data
    return [*places, *values]


def alike(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `distinct_rows`, by one random projection, which is much faster than sorting the rows whole."""
    projection = rows @ np.random.default_rng(0).uniform(1, 2, rows.shape[1])
    _, examples, which = np.unique(projection, return_index=True, return_inverse=True)
    return examples, which
