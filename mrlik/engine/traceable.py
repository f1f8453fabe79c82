"""The log likelihood as a function that a user's own JAX program can trace.

The kernels need float64, which the caller may have switched off. A transformation such as `grad` or `vmap`
can run after the function has returned, and so outside any `enable_x64` within it. So the function carries
its own rules for both, and each rule goes back into float64 before it looks inside.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from mrlik.arrays import Array, ArrayLike, jax, jnp
from mrlik.engine.compiler import as_jax_arrays
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.stacked import loglik_and_gradient
from mrlik.errors import MrlikError, listing

_OfBetas = Callable[[Array], Array]


class LogLikelihood:
    """What `Model.log_likelihood` returns. Call it with a vector of betas.

    It is computed in float64 whatever JAX's setting. The betas and the result have JAX's own precision.
    """

    beta_names: list[str]
    """The betas that it takes, in order."""

    def __init__(self, likelihood: Likelihood, constant: float) -> None:
        design, stack = likelihood.space.design, as_jax_arrays(likelihood.stacked())
        self.beta_names, self._name = list(design.beta_names), design.model.name
        both = partial(jax.jit(partial(loglik_and_gradient, likelihood.structure)), stack)
        self._at_precision = cache(
            partial(_differentiable, lambda beta: both(beta)[0] + constant, lambda beta: both(beta)[1])
        )

    def __call__(self, beta: ArrayLike) -> Array:
        precision = jnp.result_type(float)
        wanted = f"the log likelihood takes a vector of {len(self.beta_names)} betas"
        try:
            vector = jnp.asarray(beta, precision)
        except (TypeError, ValueError):
            raise MrlikError(f"{wanted} ({listing(self.beta_names)}), not {beta!r:.40}.") from None
        if vector.shape != (len(self.beta_names),):
            raise MrlikError(
                f"{wanted} ({listing(self.beta_names)}), not an array of shape {vector.shape}."
                + " For several vectors use jax.vmap." * (vector.ndim > 1)
            )
        return self._at_precision(precision)(vector)

    def __repr__(self) -> str:
        return f"<log likelihood of {self._name}, a function of {listing(self.beta_names)}>"


def _differentiable(function: _OfBetas, derivative: _OfBetas, precision: np.dtype) -> _OfBetas:
    """`function` in float64, rounded to `precision`. Each further derivative is made when it is wanted."""
    rounded = jax.custom_jvp(_mappable(function, precision))
    slopes = cache(lambda: _differentiable(derivative, jax.jacfwd(derivative), precision))
    rounded.defjvp(lambda at, change: (rounded(*at), jnp.matmul(slopes()(*at), *change)))
    return rounded


def _mappable(function: _OfBetas, precision: np.dtype) -> _OfBetas:
    @jax.custom_batching.custom_vmap
    def rounded(beta: Array) -> Array:
        with jax.enable_x64(True):
            return function(beta.astype(np.float64)).astype(precision)

    @rounded.def_vmap
    def one_by_one(_size: int, _is_batched: list[bool], betas: Array) -> tuple[Array, bool]:
        """A block already fills the processor, and the memory stays that of one."""
        return jax.lax.map(rounded, betas), True

    return lambda beta: rounded(beta)
