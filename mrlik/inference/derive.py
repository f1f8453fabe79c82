"""The quantities that a family derives from its real parameters, with their SEs."""

from __future__ import annotations

from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.design.labels import label_name, plain
from mrlik.families.derived import Derived, Stratum
from mrlik.inference.estimates import Estimates, classify, delta_variance

if TYPE_CHECKING:
    from mrlik.engine.likelihood import Likelihood
    from mrlik.inference.fit import Fit

_STEP = 1e-5


class _Deriver:
    def __init__(self, fit: Fit) -> None:
        self.fit, self.design = fit, fit.design
        self.stratum = self.design.strata.of_record[fit._histories.record]
        self.histories_of = cache(lambda number: fit._histories.take(self.stratum == number))
        self.matrix = self.design.matrix_at({})

    @cached_property
    def _windows(self) -> tuple[Likelihood, dict[tuple[int, int], np.ndarray]]:
        """A row for each animal and window that it was caught in; every stratum has at least one."""
        histories, edges = self.fit._histories, self.design.model.windows(self.design.study)
        counts = histories.caught_in(edges) * histories.freq[:, None]
        listed = counts > 0
        listed[np.unique(self.stratum, return_index=True)[1]] = True
        record, window = np.nonzero(listed)
        rows = histories.take(
            record, start=edges[window], stop=edges[window + 1], freq=counts[record, window]
        )
        rows = rows.take(slice(None), events=np.minimum(rows.events, 0), lost=np.zeros(len(rows), bool))
        places = (
            pd.DataFrame({"stratum": self.stratum[record], "window": window})
            .groupby(["stratum", "window"])
            .indices
        )
        return self.fit._likelihood.unpooled(rows), places

    def at(self, theta: np.ndarray) -> list[tuple[dict[str, Any], Derived]]:
        beta = self.fit._solution.basis @ theta
        chances = cache(lambda: (rows := self._windows[0]).by_history(rows.space.to_theta @ beta)[1])

        def seen(number: int, window: int) -> tuple[np.ndarray, np.ndarray]:
            likelihood, places = self._windows
            return likelihood.histories.freq[places[number, window]], chances()[places[number, window]]

        reals = self.design.reals(self.matrix @ beta)
        strata = [
            Stratum(self.design, n, reals, self.histories_of, seen) for n in range(len(self.design.strata))
        ]
        with np.errstate(all="ignore"):
            return list(self.design.model.derive_all(self.design, strata))

    def jacobians(self, theta: np.ndarray) -> np.ndarray:
        """Of the values, and of their refitted parts. Central differences let families write plain NumPy."""

        def values(point: np.ndarray) -> np.ndarray:
            found = self.at(point)
            return np.array([_column(found, "value"), _column(found, "refitted")], float)

        slopes = [
            (values(theta + step) - values(theta - step)) / (2 * _STEP) for step in _STEP * np.eye(len(theta))
        ]
        return np.stack(slopes, axis=-1) if slopes else values(theta)[..., None][..., :0]


def _column(found: list[tuple[dict[str, Any], Derived]], attribute: str) -> np.ndarray:
    return np.concatenate([np.broadcast_to(getattr(one, attribute), np.size(one.value)) for _, one in found])


def derived_estimates(fit: Fit) -> tuple[pd.DataFrame, Estimates]:
    deriver, solution = _Deriver(fit), fit._solution
    found = deriver.at(solution.theta)
    if not found:
        return pd.DataFrame({"name": []}, dtype=object), Estimates(*np.zeros((5, 0)))
    jacobian, refitted = deriver.jacobians(solution.theta)
    at_generic = _column(deriver.at(solution.generic), "value")
    generic = deriver.jacobians(solution.generic)[0] if solution.ridges.size else None
    variance = (
        _column(found, "variance")
        + delta_variance(jacobian - refitted, solution)
        - delta_variance(refitted, solution)
    )
    value, scale, least = (_column(found, attribute) for attribute in ("value", "scale", "least"))
    estimates = classify(solution, value, np.maximum(variance, 0), (jacobian, generic), scale, least)
    # What only parameters on a boundary can move has no SE either.
    estimates.status[
        (estimates.status == "ok") & (variance < (1e-5 * value) ** 2) & (solution.flat.size > 0)
    ] = "boundary"
    estimates.status[
        ~jacobian.any(axis=1) & (variance == 0) & (estimates.status != "confounded") & (at_generic == value)
    ] = "fixed"
    labels = _labels(found)
    kept = _without_repeats(labels, found, at_generic, estimates)
    return labels[kept].reset_index(drop=True).dropna(axis=1, how="all"), estimates.take(np.flatnonzero(kept))


def _without_repeats(
    labels: pd.DataFrame,
    found: list[tuple[dict[str, Any], Derived]],
    at_generic: np.ndarray,
    estimates: Estimates,
) -> np.ndarray:
    """Which rows to keep. A rate that the model makes the same for all animals is kept once, unlabelled."""
    of_animals = list({label_name(name) for own, _ in found for name in own})
    kept = np.ones(len(labels), bool)
    for rows in labels.groupby("name").indices.values() if of_animals else ():
        strata = len(labels.iloc[rows][of_animals].drop_duplicates())
        if len(rows) % strata == 0 and not estimates.least[rows].any():
            values = at_generic[rows].reshape(strata, -1)
            if strata > 1 and np.allclose(values, values[0], rtol=1e-12, atol=0):
                labels.loc[rows, of_animals] = None
                kept[rows[values.shape[1] :]] = False
    return kept


def _labels(found: list[tuple[dict[str, Any], Derived]]) -> pd.DataFrame:
    rows = []
    for of_animals, derived in found:
        labels = {label_name(name): value for name, value in of_animals.items()} | dict(derived.labels)
        columns = {name: np.broadcast_to(value, np.size(derived.value)) for name, value in labels.items()}
        rows += [
            {"name": derived.name} | {k: plain(v[i]) for k, v in columns.items()}
            for i in range(np.size(derived.value))
        ]
    table = pd.DataFrame(rows, dtype=object)
    return table.where(table.notna(), None)
