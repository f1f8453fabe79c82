"""A whole likelihood inside one JAX program, for callers that trace it: a user's model, or a sampler.

`Likelihood` calls a kernel for each block and applies the chain rule in NumPy. Here the blocks are stacked
and scanned, so the program holds the kernel once however many there are. Each block gives its own gradient as
it goes, so nothing is kept for a backward pass.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrlik.arrays import Array, jax, jnp
from mrlik.engine import kernels
from mrlik.engine.blocks import Block
from mrlik.engine.inputs import Inputs
from mrlik.engine.structure import Structure

_Sums = tuple[Array, Array]
"""The kernels' totals, and the gradient by predictor."""


class Stack(NamedTuple):
    """All but the first begin with the axis [block]. A weight is a sum of predictors times factors."""

    by_beta: np.ndarray
    """[predictor, beta]"""
    predictor: np.ndarray
    """[block, term, layer, cell, tile]"""
    factor: np.ndarray
    """The same, with 0 where a weight has fewer terms."""
    inputs: Inputs

    @classmethod
    def of(cls, blocks: Sequence[Block], by_beta: np.ndarray) -> Stack:
        n_terms = max(int(np.diff(block.spread.indptr).max(initial=1)) for block in blocks)
        predictor, factor = zip(*(_terms(block, n_terms) for block in blocks), strict=True)
        inputs = jax.tree.map(lambda *arrays: np.stack(arrays), *(block.inputs for block in blocks))
        # Padding points at the first predictor, which a model with every cell fixed would not have.
        by_beta = by_beta if len(by_beta) else np.zeros((1, by_beta.shape[1]))
        return cls(by_beta, np.stack(predictor), np.stack(factor), inputs)


def _terms(block: Block, n_terms: int) -> tuple[np.ndarray, np.ndarray]:
    """A block's `spread`, with equally many terms for each weight."""
    spread, n_weights = block.spread, block.spread.shape[0]
    weight = np.repeat(np.arange(n_weights), np.diff(spread.indptr))
    term = np.arange(len(weight)) - spread.indptr[weight]
    predictor, factor = np.zeros((n_terms, n_weights), np.int32), np.zeros((n_terms, n_weights))
    predictor[term, weight], factor[term, weight] = block.reads[spread.indices], spread.data
    return predictor.reshape(n_terms, *block.weights_shape), factor.reshape(n_terms, *block.weights_shape)


def loglik_and_gradient(structure: Structure, stack: Stack, beta: Array) -> tuple[Array, Array]:
    """Minus infinity and zeros where a constraint is broken, or the data are impossible. Needs float64."""
    predictors = jnp.matmul(stack.by_beta, beta)

    def with_block(sums: _Sums, block: tuple[np.ndarray, np.ndarray, Inputs]) -> tuple[_Sums, None]:
        (totals, by_predictor), (predictor, factor, inputs) = sums, block
        weights = (factor * predictors[predictor]).sum(axis=0)
        slope, outcome = kernels.slope(structure, weights, inputs, jnp.zeros(()))
        return (totals + outcome.totals, by_predictor.at[predictor].add(-factor * slope[None])), None

    nothing = jnp.zeros(2), jnp.zeros_like(predictors)
    (totals, by_predictor), _ = jax.lax.scan(with_block, nothing, stack[1:])
    is_valid = jnp.isfinite(totals).all()
    otherwise = jnp.where(jnp.isnan(beta).any(), jnp.nan, -jnp.inf)
    gradient = jnp.matmul(jnp.where(is_valid, by_predictor, 0.0), stack.by_beta)
    return jnp.where(is_valid, totals[0], otherwise), gradient
