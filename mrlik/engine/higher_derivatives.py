"""The third and fourth derivatives that the Hessian of the Laplace approximation needs.

Two Hessians along the directions wanted, one to each side along a root, give both. Roots, and the symbols,
are those of `engine.effect_derivatives`.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from mrlik.engine.blocks import Block
from mrlik.engine.effect_derivatives import EffectDerivatives
from mrlik.engine.laplace import Point

_STEP = 0.004
"""In SDs of the effects given the data. Five times this can put an SE out by 1% if those are very large."""
_DIRECTIONS_AT_ONCE = 48
"""Each is as long as a block's weights, so more would take much memory."""


class HigherDerivatives(NamedTuple):
    """As the outer coordinates move, and the mode with them."""

    second: np.ndarray
    """[fixed coordinate, outer coordinate]: the change in the gradient."""
    third: np.ndarray
    """[entry, outer coordinate]: the change in H, times S."""
    fourth: np.ndarray
    """[outer, outer]: the second derivatives of tr(W H), less those of the slope along S times the push."""


def higher_derivatives(derivatives: EffectDerivatives, point: Point, push: np.ndarray) -> HigherDerivatives:
    slopes, size = derivatives.predictors(point.theta_slopes), len(point.outer)
    second, fourth = np.zeros((2, *slopes.shape))
    third = np.zeros((len(derivatives.pattern), size))
    predictors, covariance = derivatives.predictors(point.theta), point.factored.inverse

    @np.errstate(all="ignore")
    def of_block(block: Block, some: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The second and fourth by predictor, and the third at the block's own entries."""
        tiles, weights = derivatives.tiles[block], block.weights(predictors)
        directions = np.ascontiguousarray((block.spread @ slopes[block.reads, some]).T)
        roots = tiles.roots(covariance)
        to_roots = np.linalg.inv(roots)
        push_by_root = (to_roots @ tiles.of_places(push)[..., None])[..., 0]
        here, bend = derivatives.changes(block, weights, directions), np.zeros(directions.shape)
        by_root = np.zeros((*roots.shape, len(directions)))
        for number, root in enumerate(tiles.in_weights(roots, point.scale)):
            if root.any():
                step = _STEP * root.reshape(weights.shape)
                above, below = (
                    derivatives.changes(block, weights + own, directions) for own in (step, -step)
                )
                change = (above - below) / (2 * _STEP)
                by_root[:, :, number] = tiles.by_place(change)
                bend += (above + below - 2 * here) / _STEP**2 - change * tiles.of_weights(
                    push_by_root[:, number]
                )
        by_place = to_roots.swapaxes(1, 2)[:, None] @ by_root
        return block.gather @ here.T, tiles.at_pairs(by_place), block.gather @ bend.T

    for begin in range(0, size, _DIRECTIONS_AT_ONCE):
        some = slice(begin, begin + _DIRECTIONS_AT_ONCE)
        for block, own in derivatives.calls.each_block(partial(of_block, some=some)):
            second[block.reads, some] += own[0]
            np.add.at(third[:, some], derivatives.tiles[block].entries, own[1])
            fourth[block.reads, some] += own[2]
    return HigherDerivatives(derivatives.space.by_fixed.T @ second, third, slopes.T @ fourth)
