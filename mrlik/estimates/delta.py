"""The delta method for any function of the parameters, by automatic differentiation."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.arrays import Array, jax, jnp
from mrlik.errors import MrlikError, listing
from mrlik.estimates.bounds import Held, with_limits
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.reals import evaluate_listed
from mrlik.estimates.result import Result
from mrlik.estimates.status import Evaluation, Ranges, classify

Function = Callable[[Mapping[str, Any]], Any]
"""From an array for each parameter to a number, an array, or a dict of those."""


def delta_method(result: Result, function: Function) -> pd.DataFrame:
    flattened = _Flattened(result, function)
    try:
        with jax.enable_x64(True), np.errstate(all="ignore"):
            estimates = _estimates(result, flattened)
    except (KeyError, IndexError) as error:
        sizes = listing(f"{name} ({len(own)})" for name, own in flattened.positions.items())
        raise MrlikError(
            f"the function asks for what is not there ({error}). It gets these arrays: {sizes}."
        ) from error
    except jax.errors.JAXTypeError as error:
        raise MrlikError(
            "the function cannot be differentiated. Use jax.numpy in it, in place of numpy and math."
        ) from error
    return estimates.table(pd.DataFrame({"name": flattened.names}), result.chat)


class _Flattened:
    """A user's function as one from a vector (the listed real parameters, then the betas) to a vector."""

    def __init__(self, result: Result, function: Function) -> None:
        self._function, self._basis = function, result.solution.basis
        parameter = result.listed_reals[0]["parameter"]
        self.positions = {name: np.flatnonzero(parameter == name) for name in parameter.unique()}
        self.positions.setdefault("beta", len(parameter) + np.arange(result.n_beta))
        self.names: list[str] = []
        """Of the function's results, once it has been called."""

    def __call__(self, arguments: Array | np.ndarray) -> Array:
        returned = self._function({name: arguments[own] for name, own in self.positions.items()})
        named = returned if isinstance(returned, Mapping) else {"value": returned}
        vectors = {str(name): jnp.ravel(jnp.asarray(value, float)) for name, value in named.items()}
        self.names = [
            name if len(vector) == 1 else f"{name}[{position}]"
            for name, vector in vectors.items()
            for position in range(len(vector))
        ]
        return jnp.concatenate(list(vectors.values()))

    def value(self, reals: np.ndarray, theta: np.ndarray) -> np.ndarray:
        # On a NumPy array, which refuses an index past the end where JAX would quietly clamp it.
        return np.asarray(self(np.concatenate([reals, self._basis @ theta])))

    def evaluation(self, reals: Evaluation, theta: np.ndarray) -> Evaluation:
        value = self.value(reals.value, theta)
        arguments = jnp.asarray(np.concatenate([reals.value, self._basis @ theta]))
        # Forwards, so that an infinite slope in one result cannot reach the others.
        by_argument = np.asarray(jax.jacfwd(self.__call__)(arguments))
        return Evaluation(value, by_argument @ np.vstack([reals.jacobian, self._basis]))


def _estimates(result: Result, function: _Flattened) -> Estimates:
    solution, (_, reals) = result.solution, result.listed_reals
    held = Held.of(reals)
    nearly_held = Evaluation(held.nearly(reals.value), reals.jacobian * ~held.rows[:, None])
    here = function.evaluation(nearly_held, solution.theta)
    generic = function.evaluation(
        evaluate_listed(result.design, solution.basis, solution.generic), solution.generic
    )
    limit = function.value(held.exactly(reals.value), solution.theta)
    ranges = Ranges(scale=np.full(len(limit), "plain"), least=np.zeros(len(limit)))
    estimates = classify(solution, replace(here, value=limit), generic, ranges, composite=result.has_boundary)
    return with_limits(estimates, limit, where_stopped=function.value(reals.value, solution.theta))
