"""From draws of the betas to draws of the rows of a fit's tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mrlik import progress
from mrlik.design.design import Design
from mrlik.design.totals import caught_in
from mrlik.errors import check_choice
from mrlik.estimates.derive import Deriver
from mrlik.estimates.derived_rows import derived_rows
from mrlik.estimates.prediction import select_reals
from mrlik.estimates.random_tables import animal_sd_rows, effect_rows
from mrlik.estimates.reals import real_rows
from mrlik.estimates.result import Result
from mrlik.estimates.settings import Setting
from mrlik.posteriors.counts import Moments, moments_of, true_values
from mrlik.text import show


class Draws(NamedTuple):
    labels: pd.DataFrame
    values: np.ndarray
    """[chain, draw, row]"""

    @classmethod
    def named(cls, names: list[str], values: np.ndarray) -> Draws:
        return cls(pd.DataFrame({"name": names}, dtype=object), values)

    @property
    def row_names(self) -> np.ndarray:
        """Each row's labels as one text, such as "phi[time=2001]". The PIM index is added only if need be."""
        names = self._names(self.labels.drop(columns="index", errors="ignore"))
        return np.where(pd.Index(names).duplicated(keep=False), self._names(self.labels), names)

    @staticmethod
    def _names(labels: pd.DataFrame) -> list[str]:
        names = []
        for row in labels.to_dict("records"):
            name = row.pop(labels.columns[0])
            words = " ".join(f"{key}={show(value)}" for key, value in row.items() if not pd.isna(value))
            names.append(f"{name}[{words}]" if words else name)
        return names


def real_draws(design: Design, beta: np.ndarray) -> Draws:
    """`beta` is [chain, draw, beta]."""
    rows, flat, caught = list(real_rows(design)), beta.reshape(-1, beta.shape[-1]), caught_in(design)
    values = [(design.reals(design.matrix_at(at) @ flat.T).T + caught)[:, own.index] for at, own in rows]
    labels = pd.concat([own for _, own in rows], ignore_index=True)
    return Draws(labels, np.hstack(values).reshape(*beta.shape[:2], -1))


def sd_draws(design: Design, of_terms: np.ndarray, reals: Draws) -> Draws:
    of_animals, own = animal_sd_rows(design, reals.labels)
    names = pd.DataFrame({"name": [term.name for term in design.random_terms]}, dtype=object)
    labels = pd.concat([names, of_animals.astype(object)], ignore_index=True)
    values = np.concatenate([of_terms, reals.values[..., own]], axis=-1)
    return Draws(labels.where(labels.notna(), None), values)


def effect_draws(design: Design, beta: np.ndarray) -> Draws:
    labels, columns = effect_rows(design)
    return Draws(labels, beta[..., columns])


def predicted_draws(
    result: Result,
    beta: np.ndarray,
    parameter: str | None,
    new: pd.DataFrame | None,
    values: Mapping[str, Any],
) -> Draws:
    if parameter is not None:
        check_choice("real parameter", parameter, list(result.design.indices))
    labels, (estimates,) = select_reals(result, parameter, new, values)
    thetas = result.space.to_theta @ beta.reshape(-1, beta.shape[-1]).T
    return Draws(labels, estimates.traced().values(thetas).T.reshape(*beta.shape[:2], -1))


def derived_draws(result: Result, beta: np.ndarray, rng: np.random.Generator) -> Draws:
    """A family derives in plain NumPy, so it is asked once for each draw."""
    labels, design, deriver = result.listed_derived[0], result.design, Deriver(result)
    if not len(labels):
        return Draws(labels, np.zeros((*beta.shape[:2], 0)))
    listed = [
        (Setting(design, at), own.index.to_numpy()) for at, own in derived_rows(design, result.derivation)
    ]
    thetas = beta.reshape(-1, beta.shape[-1]) @ result.space.to_theta.T

    @np.errstate(all="ignore")
    def moments_at(theta: np.ndarray, setting: Setting) -> np.ndarray:
        found = deriver.found(setting, theta)
        return np.hstack([moments_of(derived) for _, derived in found])

    moments = np.empty((3, len(thetas), len(labels)))
    for number, theta in enumerate(thetas):
        progress.stage(f"derived quantities, {number} of {len(thetas)}")
        moments[:, number] = np.hstack([moments_at(theta, setting)[:, rows] for setting, rows in listed])
    return Draws(labels, true_values(Moments(*moments), rng).reshape(*beta.shape[:2], -1))
