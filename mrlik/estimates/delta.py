"""The delta method for any function of the parameters, by automatic differentiation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrlik.arrays import jax, jnp
from mrlik.errors import MrlikError, listing
from mrlik.estimates.bounds import Held, with_limits
from mrlik.estimates.reals import evaluate_listed
from mrlik.estimates.result import Result
from mrlik.estimates.status import Evaluation, Ranges, classify


def delta_method(result: Result, function: Callable[[Mapping[str, Any]], Any]) -> pd.DataFrame:
    solution, table = result.solution, result.real
    rows = {name: np.flatnonzero(table["parameter"] == name) for name in table["parameter"].unique()}
    rows.setdefault("beta", len(table) + np.arange(result.n_beta))
    names: list[str] = []

    def flat(values: Any) -> Any:
        result = function({name: values[own] for name, own in rows.items()})
        named = {
            str(k): jnp.ravel(jnp.asarray(v, float))
            for k, v in (result if isinstance(result, Mapping) else {"value": result}).items()
        }
        names[:] = [
            name if len(own) == 1 else f"{name}[{i}]" for name, own in named.items() for i in range(len(own))
        ]
        return jnp.concatenate(list(named.values()))

    def with_betas(reals: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return np.concatenate([reals, solution.basis @ theta])

    def evaluated(reals: np.ndarray, by_theta: np.ndarray, theta: np.ndarray) -> Evaluation:
        values = with_betas(reals, theta)
        # NumPy refuses an index past the end, which JAX would quietly clamp.
        value = np.asarray(flat(values))
        # Forwards, so that an infinite slope in one result cannot reach the others.
        by_value = np.asarray(jax.jacfwd(flat)(jnp.asarray(values)))
        return Evaluation(value, by_value @ np.vstack([by_theta, solution.basis]))

    reals = result.listed_reals[1]
    held = Held.of(reals)
    try:
        with jax.enable_x64(True), np.errstate(all="ignore"):
            here = evaluated(held.nearly(reals.value), reals.jacobian * ~held.rows[:, None], solution.theta)
            generic = evaluated(
                *evaluate_listed(result.design, solution.basis, solution.generic)[:2], solution.generic
            )
            limit, where_stopped = (
                np.asarray(flat(with_betas(own, solution.theta)))
                for own in (held.exactly(reals.value), reals.value)
            )
    except (KeyError, IndexError) as error:
        sizes = listing(f"{name} ({len(own)})" for name, own in rows.items())
        raise MrlikError(
            f"the function asks for what is not there ({error}). It gets these arrays: {sizes}."
        ) from error
    except jax.errors.JAXTypeError as error:
        raise MrlikError(
            "the function cannot be differentiated. Use jax.numpy in it, in place of numpy and math."
        ) from error
    ranges = Ranges(np.full(len(names), "plain"), np.zeros(len(names)))
    estimates = classify(solution, here._replace(value=limit), generic, ranges, composite=result.has_boundary)
    estimates = with_limits(estimates, limit, where_stopped)
    return estimates.table(pd.DataFrame({"name": names}), result.chat)
