"""Sets of probabilities that add up to at most 1, and their multinomial logits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mrlik.data.rows import distinct_rows
from mrlik.design.parts import compact
from mrlik.design.study import Parameter
from mrlik.errors import MrlikError, listing


class Split(NamedTuple):
    pims: dict[str, np.ndarray]
    origin: np.ndarray
    """The real parameter whose design row each one copies."""
    mlogit_set: np.ndarray
    share: np.ndarray
    """What the fixed members of its set leave for the others."""


def members(simplex: np.ndarray) -> np.ndarray:
    """[set, member]: the positions that share each number in `simplex`, padded with -1."""
    order = np.argsort(simplex, kind="stable")
    _, starts, sizes = np.unique(simplex[order], return_index=True, return_counts=True)
    offset = np.arange(sizes.max(initial=1))
    return np.where(
        offset < sizes[:, None], np.append(order, -1)[np.minimum(starts[:, None] + offset, len(order))], -1
    )


def simplex_grid(
    parameters: Sequence[Parameter], pims: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The PIMs of `parameters` side by side with a last cell of -1, and the cells of each set."""
    outer = np.broadcast_shapes(*(pims[parameter.name].shape[:2] for parameter in parameters))
    grids = [
        np.where(p.cells.exist(outer[1]), np.broadcast_to(pims[p.name], (*outer, p.cells.size)), -1)
        for p in parameters
    ]
    numbers = np.concatenate([np.asarray(parameter.simplex) for parameter in parameters])
    return np.concatenate([*grids, np.full((*outer, 1), -1)], axis=2), members(numbers)


def set_members(parameters: Sequence[Parameter], pims: Mapping[str, np.ndarray]) -> np.ndarray:
    """[set, member]: the real parameters of each distinct set, padded with -1."""
    summing = [parameter for parameter in parameters if parameter.simplex is not None]
    if not summing:
        return np.zeros((0, 1), int)
    grid, cells = simplex_grid(summing, pims)
    rows = grid[:, :, cells].reshape(-1, cells.shape[1])
    return rows[distinct_rows(rows.T, len(rows))[0]]


def split_into_sets(
    parameters: Sequence[Parameter], pims: Mapping[str, np.ndarray], wanted: np.ndarray, fixed: np.ndarray
) -> Split:
    """Give each distinct set its own real parameters, since a member's value depends on its companions.

    `wanted` marks the real parameters that are to have a multinomial logit.
    """
    count = len(wanted)
    summing = [
        parameter for parameter in parameters if parameter.simplex is not None and parameter.cells.size
    ]
    if not summing:
        return Split(dict(pims), np.arange(count), np.full(count, -1), np.ones(count))
    grid, cells = simplex_grid(summing, pims)
    rows = grid[:, :, cells].reshape(-1, cells.shape[1])
    first, which = distinct_rows(rows.T, len(rows))
    sets = rows[first]
    left = 1 - np.nansum(np.append(fixed, np.nan)[sets], axis=1)
    if (left < -1e-12).any():
        names = listing(parameter.name for parameter in summing)
        raise MrlikError(
            f"{names}: probabilities that must add up to at most 1 are fixed "
            f"at a total of {1 - left.min():g}."
        )

    moving = np.append(wanted, False)[sets]
    old = sets[moving]
    keeps_number = np.zeros(len(old), bool)
    keeps_number[np.unique(old, return_index=True)[1]] = True
    new = np.where(keeps_number, old, count + np.cumsum(~keeps_number) - 1)
    origin = np.concatenate([np.arange(count), old[~keeps_number]])
    mlogit_set, share = np.full(len(origin), -1), np.ones(len(origin))
    mlogit_set[new] = np.nonzero(moving)[0]
    share[new] = np.where(left > 1e-12, left, 0)[mlogit_set[new]]
    sets[moving] = new
    grid[:, :, cells] = sets[which].reshape(*grid.shape[:2], *cells.shape)
    pieces = np.split(grid, np.cumsum([parameter.cells.size for parameter in summing]), axis=2)
    renumbered = {parameter.name: compact(piece) for parameter, piece in zip(summing, pieces, strict=False)}
    return Split(dict(pims) | renumbered, origin, mlogit_set, share)
