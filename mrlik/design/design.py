"""The one form that every model takes: PIMs, a design matrix, links and fixed values."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.rows import distinct_rows
from mrlik.design import expressions
from mrlik.design.labels import label_reals
from mrlik.design.links import FIXED, LINKS, MLOGIT, Linking, inverse_link
from mrlik.design.parts import Entries, Part, join
from mrlik.design.scope import Strata
from mrlik.design.sheets import sheets, written
from mrlik.design.study import Parameter, Study

if TYPE_CHECKING:
    from mrlik.families.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A model laid out on data. Print it, or look at `pims` and `matrix`; the rest is internal."""

    model: Model
    data: Data
    study: Study
    parameters: tuple[Parameter, ...]
    strata: Strata
    indices: dict[str, np.ndarray]
    """Each parameter's PIM as [stratum, cohort, cell], counting from 0. Uniform axes have length 1."""
    parts: tuple[Part, ...]
    origin: np.ndarray
    """The row of the parts' design matrices that each real parameter has."""
    link: np.ndarray
    """A code of `mrlik.design.links` for each real parameter."""
    value: np.ndarray
    """See `Linking.value`."""
    mlogit_set: np.ndarray
    """-1 outside any multinomial logit."""

    def _entries_at(self, new_values: Mapping[str, float]) -> Entries:
        coefficient, feature, features = join([part.entries(new_values) for part in self.parts])
        free = (self.link != FIXED)[:, None]
        coefficient = coefficient[self.origin] * free
        used, feature = np.unique(
            np.append(feature[self.origin] * (coefficient != 0), 0), return_inverse=True
        )
        return Entries(coefficient, feature[:-1].reshape(coefficient.shape), tuple(features[i] for i in used))

    @cached_property
    def entries(self) -> Entries:
        return self._entries_at({})

    @cached_property
    def beta_names(self) -> list[str]:
        return [name for part in self.parts for name in part.beta_names]

    @cached_property
    def covariates(self) -> list[str]:
        """The individual covariates that the design matrix reads."""
        return list(
            dict.fromkeys(name for tree in self.entries.features for name in expressions.variables(tree))
        )

    @cached_property
    def reads_history(self) -> bool:
        return any(name not in self.data.columns for name in self.covariates)

    @cached_property
    def means(self) -> dict[str, float]:
        """The covariate values at which real parameters are reported: their means over the animals."""
        means = {}
        for name in self.covariates:
            values = (
                self.data.columns[name].to_numpy() if name in self.data.columns else np.zeros(len(self.data))
            )
            known = np.isfinite(values)
            means[name] = (
                float(np.average(values[known], weights=self.data.freq[known])) if known.any() else 0.0
            )
        return means

    @cached_property
    def linking(self) -> Linking:
        return self.linking_of(np.arange(len(self.link)))

    def linking_of(self, reals: np.ndarray) -> Linking:
        """The links of some real parameters, whose multinomial sets must be whole. -1 stands for a zero."""
        sets = np.append(self.mlogit_set, -1)[reals]
        leader, counted = np.arange(len(reals)), np.zeros(len(reals))
        if (sets >= 0).any():
            _, first, which = np.unique(sets, return_index=True, return_inverse=True)
            leader = np.where(sets >= 0, first[which], leader)
            counted[np.unique(reals, return_index=True)[1]] = 1
        code, value = np.append(self.link, FIXED)[reals], np.append(self.value, 0.0)[reals]
        return Linking(code, value, leader, counted * (code == MLOGIT))

    @cached_property
    def link_codes(self) -> tuple[int, ...]:
        return tuple(int(code) for code in np.unique(self.link) if code != FIXED)

    def matrix_at(self, values: Mapping[str, float]) -> np.ndarray:
        """The design matrix in numbers, at the mean of any individual covariate that `values` leaves out."""
        of_time = {name: value for name, value in values.items() if name not in self.covariates}
        coefficient, feature, features = self._entries_at(of_time) if of_time else self.entries
        point = {**self.means, **values}
        return (
            coefficient * np.array([float(expressions.evaluate(tree, point)) for tree in features])[feature]
        )

    def reals(self, eta: np.ndarray) -> np.ndarray:
        """Real parameters from linear predictors, both [real, ...]."""
        linking = Linking(*(field.reshape(-1, *[1] * (eta.ndim - 1)) for field in self.linking))
        with np.errstate(all="ignore"):
            return inverse_link(eta, linking, self.link_codes)

    @cached_property
    def row_numbers(self) -> np.ndarray:
        """Equal for real parameters that are equal whatever the betas.

        Ends in -1, for cells that do not exist.
        """
        coefficient, feature, _ = self.entries
        keys = [*coefficient.T, *feature.T, self.link, self.value, self.mlogit_set]
        return np.append(distinct_rows(keys, len(self.link))[1], -1)

    @cached_property
    def owner(self) -> np.ndarray:
        """The position in `parameters` of the first that uses each real parameter, or -1."""
        owner = np.full(len(self.link), -1)
        for position, parameter in reversed(list(enumerate(self.parameters))):
            pim = self.indices[parameter.name]
            owner[pim[pim >= 0]] = position
        return owner

    def of_owner(self, describe: Any, default: Any) -> np.ndarray:
        """`describe(parameter)` for the owner of each real parameter."""
        return np.array([*map(describe, self.parameters), default])[self.owner]

    @cached_property
    def label_candidates(self) -> dict[str, dict[str, np.ndarray]]:
        return {name: labels for part in self.parts for name, labels in part.labels.items()}

    def labels_of(self, parameter: Parameter) -> pd.DataFrame:
        return label_reals(
            self.indices[parameter.name], parameter.cells, self.label_candidates[parameter.name]
        )

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row for each real parameter, indexed by its position: its parameter and what sets it apart."""
        tables = []
        for position, parameter in enumerate(self.parameters):
            table = self.labels_of(parameter)
            table.insert(0, "parameter", parameter.name)
            tables.append(table[self.owner[table.index] == position])
        if self.model._by_hand.rows:
            tables.append(pd.DataFrame({"parameter": "unused"}, index=np.flatnonzero(self.owner < 0)))
        joined = pd.concat([table.astype(object) for table in tables if len(table)]).sort_index()
        return joined.where(joined.notna(), None)

    @property
    def pims(self) -> dict[str, list[list[int]]]:
        """Every PIM as rows of indices from 1, keyed by parameter, stratum, state and session."""
        pims = {}
        for parameter in self.parameters:
            pim = self.indices[parameter.name]
            for stratum in range(len(pim)):
                for key, sheet in sheets(parameter.cells):
                    labels = (self.strata.labels(stratum) if len(pim) > 1 else {}) | key
                    title = [parameter.name, *(f"{k}={expressions.show(v)}" for k, v in labels.items())]
                    pims[" ".join(title)] = written(pim, parameter.cells, stratum, sheet)
        return pims

    @property
    def matrix(self) -> pd.DataFrame:
        """The design matrix, indexed by PIM index. A cell that reads an individual covariate is text."""
        coefficient, feature, features = self.entries
        cells = coefficient.astype(object) if len(features) > 1 else coefficient
        for i, j in np.argwhere(feature):
            scaled = expressions.product([features[feature[i, j]], ("number", float(coefficient[i, j]))])
            cells[i, j] = expressions.render(scaled)
        return pd.DataFrame(
            cells, index=pd.RangeIndex(1, len(cells) + 1, name="index"), columns=self.beta_names
        )

    @property
    def link_names(self) -> list[str]:
        numbers = {number: place for place, number in enumerate(np.unique(np.append(self.mlogit_set, -1)))}
        return [
            "fixed" if code == FIXED else f"mlogit({numbers[number]})" if code == MLOGIT else LINKS[code]
            for code, number in zip(self.link, self.mlogit_set, strict=True)
        ]

    def __repr__(self) -> str:
        from mrlik.report.text import design_text

        return design_text(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
