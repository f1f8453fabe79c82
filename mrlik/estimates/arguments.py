"""A user's function of a fit's quantities, and the arrays that it is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mrlik.arrays import Array, jax, jnp
from mrlik.errors import MrlikError, listing
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.prediction import select
from mrlik.estimates.result import Result
from mrlik.estimates.status import beta_estimates

Function = Callable[[Mapping[str, Any]], Any]
"""From an array for each quantity to a number, an array, or a dict of those."""
At: TypeAlias = pd.DataFrame | Mapping[str, object] | None
"""Covariate values and labels: a row for each point, or lists to cross."""

_DERIVED = "derived "
"""Before a name, it asks for the derived quantity where a parameter has that name too."""


class Arguments:
    """The quantities that a function reads, in each of some fits.

    Args:
        matched: Whether their rows are those of `predict` and `average`, and not of one fit's own tables.
    """

    def __init__(self, results: Sequence[Result], at: At, *, matched: bool) -> None:
        if not (at is None or isinstance(at, pd.DataFrame | Mapping)):
            raise MrlikError(f'at is a DataFrame, or a dict such as {{"mass": [10, 20]}}, not {at!r:.40}.')
        self._results, self._at, self._matched = results, at, matched or at is not None
        self.blocks: dict[str, list[Estimates]] = {}
        """For each key, its estimates in each fit."""
        if not self._matched:
            labels, reals = results[0].listed_reals
            for name in labels["parameter"].unique():
                self.blocks[name] = [reals.take(np.flatnonzero(labels["parameter"] == name))]
        if not matched:
            self.blocks.setdefault("beta", [beta_estimates(results[0].solution)])

    @property
    def offered(self) -> list[str]:
        parameters = [name for result in self._results for name in result.design.indices]
        derived = [one.name for result in self._results for _, one in result.derivation.found]
        keys = [_DERIVED + name if name in parameters else name for name in derived]
        return list(dict.fromkeys([*self.blocks, *parameters, *keys]))

    def add(self, key: object) -> bool:
        """Derived quantities and averages are costly, so they are made only when a function misses them."""
        if not isinstance(key, str) or key in self.blocks:
            return False
        name = key.removeprefix(_DERIVED)
        is_parameter = any(key in result.design.indices for result in self._results)
        for result in self._results if not is_parameter else ():
            result.derivation.check_not_left_out(name, result.name)
        if not (is_parameter or any(result.derivation.runs_of(name) for result in self._results)):
            return False
        if self._matched:
            at = self._at
            new, values = (at, {}) if isinstance(at, pd.DataFrame) else (None, at or {})
            self.blocks[key] = select(self._results, name, new, values, derived_first=name != key).by_model
        else:
            labels, derived = self._results[0].listed_derived
            self.blocks[key] = [derived.take(np.flatnonzero(labels["name"] == name))]
        return True

    def by_model(self) -> list[Estimates]:
        """All the blocks, one after another."""
        return [Estimates.joined(blocks) for blocks in zip(*self.blocks.values(), strict=True)]


class Flattened:
    """A user's function as one from a vector, laid out as `Arguments.by_model`, to a vector."""

    def __init__(self, function: Function, arguments: Arguments) -> None:
        self._function, self._arguments = function, arguments
        returned = self._first_call()
        are_numbers = all(np.asarray(own).dtype.kind in "biuf" for own in returned.values())
        if not (are_numbers and any(np.size(own) for own in returned.values())):
            raise MrlikError("the function must return at least one number: alone, in an array or in a dict.")
        if not arguments.blocks:
            raise MrlikError(f"the function reads none of these: {listing(arguments.offered)}.")
        self.keys = [key for key, vector in returned.items() for _ in range(np.size(vector))]
        """For each of its results, the key under which it was returned."""
        self.names = [
            key if np.size(vector) == 1 else f"{key}[{position}]"
            for key, vector in returned.items()
            for position in range(np.size(vector))
        ]

    def _first_call(self) -> dict[str, Any]:
        blocks = self._arguments.blocks
        while True:
            try:
                return self._returned({key: own[0].value.copy() for key, own in blocks.items()})
            except (KeyError, IndexError) as error:
                if isinstance(error, KeyError) and error.args and self._arguments.add(error.args[0]):
                    continue
                offered = (
                    f"{key} ({len(blocks[key][0])})" if key in blocks else key
                    for key in self._arguments.offered
                )
                raise MrlikError(
                    f"the function asks for what is not there ({error}). It gets these arrays: "
                    f"{listing(offered, 30)}."
                ) from error

    def _returned(self, arrays: Mapping[str, Any]) -> dict[str, Any]:
        with jax.enable_x64(True), np.errstate(all="ignore"):
            returned = self._function(arrays)
        named = returned if isinstance(returned, Mapping) else {"value": returned}
        return {str(key): value for key, value in named.items()}

    def _vectors(self, vector: Array | np.ndarray) -> list[Any]:
        blocks = self._arguments.blocks
        edges = np.cumsum([0, *(len(own[0]) for own in blocks.values())])
        arrays = {key: vector[edges[number] : edges[number + 1]] for number, key in enumerate(blocks)}
        return list(self._returned(arrays).values())

    def values(self, vector: np.ndarray) -> np.ndarray:
        """On a NumPy array, which refuses an index past the end where JAX would quietly clamp it."""
        return np.concatenate([np.ravel(np.asarray(own, float)) for own in self._vectors(vector.copy())])

    def slopes(self, vector: np.ndarray) -> np.ndarray:
        """[result, argument]. Forwards, so that an infinite slope in one result cannot reach the others."""

        def traced(vector: Array) -> Array:
            return jnp.concatenate([jnp.ravel(jnp.asarray(own, float)) for own in self._vectors(vector)])

        try:
            with jax.enable_x64(True):
                return np.asarray(jax.jacfwd(traced)(jnp.asarray(vector)))
        except jax.errors.JAXTypeError as error:
            raise MrlikError(
                "the function cannot be differentiated. Use jax.numpy in it, in place of numpy and math."
            ) from error
