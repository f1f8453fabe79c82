"""The plain record behind a `ModelSet`: results on the same data, ranked by AICc or the like."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mrlik.design.design import Design
from mrlik.design.family import Family, sample_space
from mrlik.errors import MrlikError, listing, unknown, warn
from mrlik.estimates.criteria import AICC, akaike_weights, score
from mrlik.estimates.result import Result

_SAME_FIT = 1e-3
"""Two searches that end this close in -2logL have found one optimum."""


@dataclass(frozen=True)
class Failure:
    """A model that could not be fitted."""

    name: str
    model: Family
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """It refuses results whose AICc values cannot be compared."""

    entries: tuple[Result | Failure, ...]
    """In the order declared."""
    notes: tuple[str, ...] = ()
    criterion: str = AICC

    def __post_init__(self) -> None:
        if not self.results:
            raise MrlikError(next(iter(self.failures.values()), "there are no models to compare."))
        first, *others = self.results
        for other in others:
            pair = f'"{first.name}" and "{other.name}"'
            if other.data is not first.data and other.data.fingerprint != first.data.fingerprint:
                raise MrlikError(
                    f"{pair} were fitted to different data (or groups), so they cannot be compared."
                )
            check_comparable(first.design, other.design)
            if not np.isclose(other.n_eff, first.n_eff) or other.chat != first.chat:
                raise MrlikError(
                    f"{pair} differ in effective sample size or c-hat. Give compare one n_eff and one chat."
                )

    @property
    def results(self) -> list[Result]:
        return [entry for entry in self.entries if isinstance(entry, Result)]

    @property
    def failures(self) -> dict[str, str]:
        return {entry.name: entry.reason for entry in self.entries if isinstance(entry, Failure)}

    @property
    def chat(self) -> float:
        return self.results[0].chat

    @property
    def criterion_name(self) -> str:
        return self.criterion if self.chat == 1 else f"Q{self.criterion}"

    def score(self, entry: Result | Failure) -> float:
        if isinstance(entry, Failure):
            return np.nan
        return score(self.criterion, entry.neg2loglik, entry.npar, entry.n_eff, entry.chat)

    @property
    def best_first(self) -> list[Result]:
        return sorted(self.results, key=self.score)

    @property
    def best(self) -> Result:
        best = self.best_first[0]
        if np.isinf(self.score(best)) and len(self.results) > 1:
            raise MrlikError("no model has an AICc: the effective sample size is too small for them all.")
        return best

    @property
    def most_general(self) -> Result:
        """The one whose fit is tested, and from which c-hat is estimated. Random terms have no such test."""
        return max(
            self.results,
            key=lambda one: (one.converged, not one.design.random_terms, one.npar, -one.neg2loglik),
        )

    @property
    def table(self) -> pd.DataFrame:
        """Best first; the index is the order declared."""
        entries = self.entries
        table = pd.DataFrame({"name": [entry.name for entry in entries]})
        table["family"] = [entry.model.family for entry in entries]
        for column in ("npar", "neg2loglik", "deviance", "aicc"):
            table[column] = np.array([getattr(entry, column, None) for entry in entries], float)
        ranked_by = self.criterion.lower()
        table[ranked_by] = [self.score(entry) for entry in entries]
        table["delta"], table["weight"] = akaike_weights(table[ranked_by].to_numpy())
        table["converged"] = [isinstance(entry, Result) and entry.converged for entry in entries]
        if self.failures:
            table["error"] = [entry.reason if isinstance(entry, Failure) else "" for entry in entries]
        if not (table["npar"] % 1).any():
            table = table.astype({"npar": "Int64" if self.failures else int})
        return table.sort_values(ranked_by, kind="stable")

    def changed(self, change: Callable[[Result], Result], notes: tuple[str, ...]) -> Ranking:
        """With `change` applied to each result."""
        entries = tuple(change(entry) if isinstance(entry, Result) else entry for entry in self.entries)
        return replace(self, entries=entries, notes=notes)

    def with_ci(self, method: str | None, level: float | None) -> Ranking:
        """All the results get the same intervals: where nothing is said, those of the first."""
        confidence = self.results[0].confidence.changed(method, level)
        return self.changed(lambda result: result.with_ci(confidence.method, confidence.level), self.notes)

    def weighted(self) -> tuple[list[Result], np.ndarray]:
        """The results that have a score, and their Akaike weights."""
        _, weights = akaike_weights(np.array([self.score(result) for result in self.results]))
        has_weight = ~np.isnan(weights)
        results = [result for result, kept in zip(self.results, has_weight, strict=True) if kept]
        if not results:
            raise MrlikError("no model has an AICc, so there are no weights to average by.")
        if doubtful := [*self.failures, *(result.name for result in results if not result.converged)]:
            warn(f"The average lacks a sound fit of: {listing(doubtful)}.")
        return results, weights[has_weight]

    def find(self, key: int | str) -> Result:
        """By name, or by position in the order declared."""
        named = {entry.name: entry for entry in self.entries}
        if isinstance(key, str) and key not in named:
            raise MrlikError(unknown("model", key, named))
        entry = named[key] if isinstance(key, str) else self.entries[key]
        if isinstance(entry, Failure):
            raise MrlikError(f'"{entry.name}" could not be fitted: {entry.reason}')
        return entry

    def member_like(self, result: Result) -> Result:
        """The member that is the same fit as `result`. Its name is no guide, for others may share that."""
        same = [member for member in self.results if member.solution is result.solution]
        same = same or [member for member in self.results if _is_refit(member, result)]
        if not same:
            raise MrlikError(
                f'this fit of "{result.name}" is not in the set. Put it there with mrlik.compare.'
            )
        return min(same, key=lambda member: member.npar != result.npar)


def check_comparable(one: Design, other: Design) -> None:
    """Refuse two designs whose likelihoods are probabilities of different things."""
    first, second = sample_space(one.model), sample_space(other.model)
    if first != second:
        raise MrlikError(
            f'"{one.model.name}" and "{other.model.name}" cannot be compared: the likelihood of the first is '
            f"that of {first}, and of the second that of {second}. Rank them in separate sets."
        )


def _is_refit(one: Result, other: Result) -> bool:
    def declared(result: Result) -> object:
        return (
            type(result.model),
            result.model.declaration.arguments() | {"name": None},
            result.data.fingerprint,
        )

    return declared(one) == declared(other) and abs(one.neg2loglik - other.neg2loglik) < _SAME_FIT
