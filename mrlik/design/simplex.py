"""Sets of probabilities that add up to at most 1, and their multinomial logits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design.parts import compact
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError, listing

ROUNDING_OF_A_SUM = 1e-12
"""Probabilities that add up to within this of 1 leave nothing."""


class Split(NamedTuple):
    pims: dict[str, np.ndarray]
    design_row: np.ndarray
    """The real parameter whose design row each one copies."""
    mlogit_set: np.ndarray
    share: np.ndarray
    """What the fixed members of its set leave for the others."""


def members(simplex: np.ndarray) -> np.ndarray:
    """[set, member]: the positions that share each number in `simplex`, padded with -1."""
    order = np.argsort(simplex, kind="stable")
    _, starts, sizes = np.unique(simplex[order], return_index=True, return_counts=True)
    member = np.arange(sizes.max(initial=1))
    in_order = np.where(member < sizes[:, None], starts[:, None] + member, -1)
    return np.append(order, -1)[in_order]


class _Sets:
    """The sets that some parameters form, in every stratum and cohort."""

    def __init__(self, summing: Sequence[Parameter], pims: Mapping[str, np.ndarray]) -> None:
        self._summing = summing
        outer = np.broadcast_shapes(*(pims[parameter.name].shape[:2] for parameter in summing))
        expanded = [
            np.where(p.cells.exist(outer[1]), np.broadcast_to(pims[p.name], (*outer, p.cells.size)), -1)
            for p in summing
        ]
        # The PIMs side by side. The last cell is where the padding of a short set points.
        self._joined = np.concatenate([*expanded, np.full((*outer, 1), -1)], axis=2)
        self._cells = members(np.concatenate([np.asarray(parameter.simplex) for parameter in summing]))
        every_set = self._joined[:, :, self._cells].reshape(-1, self._cells.shape[1])
        examples, self._which = distinct_rows(every_set.T, len(every_set))
        self.distinct = every_set[examples]
        """[set, member]: the real parameters of each distinct set, padded with -1."""

    def pims_with(self, distinct: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters' PIMs, if the distinct sets had these real parameters instead."""
        joined = self._joined.copy()
        joined[:, :, self._cells] = distinct[self._which].reshape(*joined.shape[:2], *self._cells.shape)
        *pims, _ = np.split(joined, np.cumsum([parameter.cells.size for parameter in self._summing]), axis=2)
        return {parameter.name: compact(pim) for parameter, pim in zip(self._summing, pims, strict=True)}


def set_members(parameters: Sequence[Parameter], pims: Mapping[str, np.ndarray]) -> np.ndarray:
    """[set, member]: the real parameters of each distinct set, padded with -1."""
    summing = [parameter for parameter in parameters if parameter.simplex is not None]
    return _Sets(summing, pims).distinct if summing else np.zeros((0, 1), int)


def split_into_sets(
    parameters: Sequence[Parameter], pims: Mapping[str, np.ndarray], wanted: np.ndarray, fixed: np.ndarray
) -> Split:
    """Give each distinct set its own real parameters, since a member's value depends on its companions.

    `wanted` marks the real parameters that are to have a multinomial logit. One that stands in several sets
    keeps its number in the first, and is copied for each of the others.
    """
    count = len(wanted)
    summing = [parameter for parameter in parameters if parameter.simplex is not None]
    if not summing:
        return Split(dict(pims), np.arange(count), np.full(count, -1), np.ones(count))
    sets = _Sets(summing, pims)
    left = 1 - np.nansum(np.append(fixed, np.nan)[sets.distinct], axis=1)
    if (left < -ROUNDING_OF_A_SUM).any():
        names = listing(parameter.name for parameter in summing)
        raise MrlikError(
            f"{names}: probabilities that must add up to at most 1 are fixed "
            f"at a total of {1 - left.min():g}."
        )

    in_a_logit = np.append(wanted, False)[sets.distinct]
    old = sets.distinct[in_a_logit]
    is_copy = np.ones(len(old), bool)
    is_copy[np.unique(old, return_index=True)[1]] = False
    new = np.where(is_copy, count + np.cumsum(is_copy) - 1, old)
    design_row = np.concatenate([np.arange(count), old[is_copy]])

    mlogit_set, share = np.full(len(design_row), -1), np.ones(len(design_row))
    mlogit_set[new] = np.nonzero(in_a_logit)[0]
    share[new] = np.where(left > ROUNDING_OF_A_SUM, left, 0)[mlogit_set[new]]
    renumbered = sets.distinct.copy()
    renumbered[in_a_logit] = new
    return Split(dict(pims) | sets.pims_with(renumbered), design_row, mlogit_set, share)
