"""Fits to the same data, ranked together."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.errors import MrlikError, MrlikWarning, listing, unknown
from mrlik.families.model import Model
from mrlik.inference import nested
from mrlik.inference.criteria import akaike_weights
from mrlik.inference.fit import Fit
from mrlik.inference.prediction import averaged

if TYPE_CHECKING:
    from concurrent.futures import Executor

_SAME_FIT = 1e-3
"""Two searches that end this close in -2logL have found one optimum."""


@dataclass(frozen=True)
class Failure:
    """A model that could not be fitted."""

    name: str
    model: Model
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class ModelSet:
    """The result of `mrlik.compare`. Index it by name or position, or loop over it, to get the fits."""

    _entries: tuple[Fit | Failure, ...]
    _notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fits = self.fits
        if not fits:
            failures = [entry for entry in self._entries if isinstance(entry, Failure)]
            raise MrlikError(failures[0].reason if failures else "there are no models to compare.")
        first = fits[0]
        for fit in fits[1:]:
            pair = f'"{first.name}" and "{fit.name}"'
            if fit.data is not first.data and fit.data._fingerprint != first.data._fingerprint:
                raise MrlikError(
                    f"{pair} were fitted to different data (or groups), so they cannot be compared."
                )
            check_comparable(first.design, fit.design)
            if not np.isclose(fit.n_eff, first.n_eff) or fit.chat != first.chat:
                raise MrlikError(
                    f"{pair} differ in effective sample size or c-hat. Give compare one n_eff and one chat."
                )

    @property
    def fits(self) -> list[Fit]:
        """In the order declared."""
        return [entry for entry in self._entries if isinstance(entry, Fit)]

    @property
    def failures(self) -> dict[str, str]:
        """The reason why each model that could not be fitted failed."""
        return {entry.name: entry.reason for entry in self._entries if isinstance(entry, Failure)}

    @property
    def chat(self) -> float:
        return self.fits[0].chat

    @property
    def best(self) -> Fit:
        fit = min(self.fits, key=lambda fit: fit.aicc)
        if np.isinf(fit.aicc) and len(self.fits) > 1:
            raise MrlikError("no model has an AICc: the effective sample size is too small for them all.")
        return fit

    @property
    def table(self) -> pd.DataFrame:
        """Best first; the index is the order declared. `aicc` is QAICc when `chat` is not 1."""
        return self._in_declared_order().sort_values("aicc", kind="stable")

    def _in_declared_order(self) -> pd.DataFrame:
        numbers = ("npar", "neg2loglik", "deviance", "aicc")
        table = pd.DataFrame({"name": [entry.name for entry in self._entries]})
        table["family"] = [entry.model.family for entry in self._entries]
        for column in numbers:
            table[column] = np.array([getattr(entry, column, None) for entry in self._entries], float)
        table["delta"], table["weight"] = akaike_weights(table["aicc"].to_numpy())
        table["converged"] = [getattr(entry, "converged", False) for entry in self._entries]
        if self.failures:
            table["error"] = [getattr(entry, "reason", "") for entry in self._entries]
        return table.astype({"npar": "Int64" if self.failures else int})

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __getitem__(self, key: int | str) -> Fit:
        named = {entry.name: entry for entry in self._entries}
        if isinstance(key, str) and key not in named:
            raise MrlikError(unknown("model", key, named))
        entry = named[key] if isinstance(key, str) else self._entries[key]
        if isinstance(entry, Failure):
            raise MrlikError(f'"{entry.name}" could not be fitted: {entry.reason}')
        return entry

    def _with(self, fits: Sequence[Fit], notes: tuple[str, ...]) -> ModelSet:
        changed = iter(fits)
        return ModelSet(
            tuple(next(changed) if isinstance(entry, Fit) else entry for entry in self._entries), notes
        )

    def with_chat(self, chat: float | str, *, executor: Executor | None = None) -> ModelSet:
        """The same fits under overdispersion `chat`.

        A method is applied to the model with most parameters.
        """
        notes: tuple[str, ...] = ()
        if isinstance(chat, str):
            estimate = self._most_general().estimate_chat(chat, executor=executor)
            chat, notes = max(estimate.chat, 1.0), (repr(estimate),)
        return self._with([fit.with_chat(chat) for fit in self.fits], notes)

    def _most_general(self) -> Fit:
        return max(self.fits, key=lambda fit: (fit.converged, fit.npar, -fit.neg2loglik))

    def with_n_eff(self, n_eff: str | float | None) -> ModelSet:
        return self._with([fit.with_n_eff(n_eff) for fit in self.fits], self._notes)

    def average(self, name: str, new: pd.DataFrame | None = None, /, **values: Any) -> pd.DataFrame:
        """A parameter or a derived quantity averaged over the models, at `values` as in `Fit.predict`.

        What differs in meaning between the models is converted, or else refused. Where a parameter and a
        derived quantity share the name, this is the parameter.
        """
        return averaged(*self._weighted(), name, new, values, derived_first=False)

    def average_derived(self, name: str, **values: Any) -> pd.DataFrame:
        """Like `average`, but the derived quantity where a parameter shares its name."""
        return averaged(*self._weighted(), name, None, values, derived_first=True)

    def _weighted(self) -> tuple[list[Fit], np.ndarray]:
        weights = akaike_weights(np.array([fit.aicc for fit in self.fits]))[1]
        fits = [fit for fit, weight in zip(self.fits, weights, strict=True) if weight >= 0]
        if not fits:
            raise MrlikError("no model has an AICc, so there are no weights to average by.")
        if doubtful := [*self.failures, *(fit.name for fit in fits if not fit.converged)]:
            warnings.warn(
                f"The average lacks a sound fit of: {listing(doubtful)}.", MrlikWarning, stacklevel=3
            )
        return fits, weights[weights >= 0]

    def lr_test(self, simpler: int | str | Fit, general: int | str | Fit) -> pd.Series:
        """The likelihood-ratio test of a model against one in which it is nested, allowing for c-hat."""
        return nested.likelihood_ratio(self._fit(simpler), self._fit(general))

    def anodev(
        self, constant: int | str | Fit, covariate: int | str | Fit, time: int | str | Fit
    ) -> pd.Series:
        """The analysis of deviance for a covariate of time (Skalski, Hoffmann and Smith 1993)."""
        return nested.analysis_of_deviance(self._fit(constant), self._fit(covariate), self._fit(time))

    def _fit(self, key: int | str | Fit) -> Fit:
        """A fit stands for the member that is the same fit. Others may share its name."""
        if not isinstance(key, Fit):
            return self[key]
        same = [fit for fit in self.fits if fit._solution is key._solution]
        same = same or [
            fit
            for fit in self.fits
            if _declared(fit) == _declared(key) and abs(fit.neg2loglik - key.neg2loglik) < _SAME_FIT
        ]
        if not same:
            raise MrlikError(f'this fit of "{key.name}" is not in the set. Put it there with mrlik.compare.')
        return min(same, key=lambda fit: fit.npar != key.npar)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits and their data as JSON, for `mrlik.load`."""
        from mrlik.specs.saved import save

        save(self, path)

    def __repr__(self) -> str:
        from mrlik.report.text import modelset_text

        return modelset_text(self)

    def _repr_html_(self) -> str:
        from mrlik.report.notebook import modelset_html

        return modelset_html(self)


def check_comparable(one: Any, other: Any) -> None:
    """Refuse two designs whose likelihoods are probabilities of different things."""
    spaces = [design.model.sample_space(design.study) for design in (one, other)]
    if spaces[0] != spaces[1]:
        raise MrlikError(
            f'"{one.model.name}" and "{other.model.name}" cannot be compared: '
            "the likelihood of the first is that "
            f"of {spaces[0]}, and of the second that of {spaces[1]}. Rank them in separate sets."
        )


def _declared(fit: Fit) -> tuple[Any, ...]:
    return type(fit.model), fit.model._arguments() | {"name": None}, fit.data._fingerprint
