"""The one form that every model takes: PIMs, a design matrix, links and fixed values."""

from __future__ import annotations

import html
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mrlik.chains.census import Census
from mrlik.chains.histories import Histories
from mrlik.data import expressions
from mrlik.data.encounters import Data
from mrlik.data.expressions import Tree
from mrlik.data.rows import distinct_rows, first_alike
from mrlik.design import printout, reading
from mrlik.design.family import Family
from mrlik.design.individuals import AnimalEffect
from mrlik.design.labels import joined_labels, label_reals, tells_apart
from mrlik.design.links import FIXED, LINKS, MLOGIT, NUMPY, Linking, inverse_link
from mrlik.design.matrices import Entries, SparseEntries, along_a_diagonal
from mrlik.design.means import column_means, period_means, stated_values
from mrlik.design.parts import Part, RandomTerm
from mrlik.design.scope import Scope
from mrlik.design.sheets import sheets, written
from mrlik.design.strata import Strata
from mrlik.design.study import Cells, Parameter, Study
from mrlik.text import show

LEFT_OUT = "(random terms left out)"
"""Among covariate values, the key of the names of those whose effects are to be 0."""


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A model laid out on data. Print it, or look at `pims` and `matrix`; the rest is internal.

    Examples:
        >>> import mrlik as mr
        >>> design = mr.CJS(p="~ Time").design(mr.plan([10, 10, 0]))
        >>> design.pims
        {'phi': [[1, 1], [1]], 'p': [[2, 3], [3]]}
        >>> design.matrix.loc[3].to_dict()
        {'phi:Intercept': 0.0, 'p:Intercept': 1.0, 'p:Time': 1.0}
    """

    model: Family
    data: Data
    study: Study
    parameters: tuple[Parameter, ...]
    strata: Strata
    indices: dict[str, np.ndarray]
    """Each parameter's PIM as [stratum, cohort, cell], counting from 0. Uniform axes have length 1."""
    parts: tuple[Part, ...]
    design_row: np.ndarray
    """The row of the parts' design matrices that each real parameter has."""
    link: np.ndarray
    """A code of `mrlik.design.links` for each real parameter."""
    value: np.ndarray
    """See `Linking.value`."""
    mlogit_set: np.ndarray
    """-1 outside any multinomial logit."""
    varying: tuple[str, ...] = ()
    """The individual covariates that change by occasion, `td` among them, as the formulas name them."""
    notes: tuple[str, ...] = ()
    in_formulas: frozenset[str] = frozenset()
    """The variables that its formulas and conditions use, as the data spell them."""
    stated_means: dict[str, float] = field(default_factory=dict)
    """Where a saved fit reported at other `means` than its data would now give."""
    animal_effects: tuple[AnimalEffect, ...] = ()

    def parameter(self, name: str) -> Parameter:
        return next(parameter for parameter in self.parameters if parameter.name == name)

    def encode(self) -> Histories:
        """The data as the family's chain reads them."""
        return self.model.extras.history_format.encode(self.data, self.study)

    @property
    def census(self) -> Census:
        return self.model.extras.history_format.census(self.study)

    def split_by(self, columns: Sequence[str]) -> Design:
        """The same model, with its animals in strata that also tell `columns` apart."""
        strata = Strata.of(self.data, [*self.strata.table, *columns], by_age=self.strata.age is not None)
        parent = self.strata.of_record[strata.first_records]
        indices = {name: pim[parent] if len(pim) > 1 else pim for name, pim in self.indices.items()}
        return replace(self, strata=strata, indices=indices)

    # The design matrix, and the individual covariates in it.

    def _entries_at(self, new_values: Mapping[str, float]) -> SparseEntries:
        """With `new_values` for some covariates of time. Only the features that are read are listed."""
        entries = along_a_diagonal([part.entries(new_values) for part in self.parts]).with_rows(
            self.design_row
        )
        return entries.take(self.link[entries.row] != FIXED).without_unread_features()

    @cached_property
    def sparse_entries(self) -> SparseEntries:
        return self._entries_at({})

    @cached_property
    def entries(self) -> Entries:
        """Fitting does without them, since they are large where a random factor has many levels."""
        return self.sparse_entries.written_out()

    @property
    def features(self) -> tuple[Tree, ...]:
        return self.sparse_entries.features

    @cached_property
    def beta_names(self) -> list[str]:
        """Of every column, those of the `random_terms` included."""
        return [name for part in self.parts for name in part.beta_names]

    @cached_property
    def random_terms(self) -> tuple[RandomTerm, ...]:
        firsts = np.cumsum([0, *(len(part.beta_names) for part in self.parts)])
        return tuple(
            replace(term, columns=first + term.columns)
            for part, first in zip(self.parts, firsts, strict=False)
            for term in part.random_terms
        )

    @cached_property
    def is_effect(self) -> np.ndarray:
        """[column]: whether it belongs to one of the `random_terms`."""
        is_effect = np.zeros(len(self.beta_names), bool)
        for term in self.random_terms:
            is_effect[term.columns] = True
        return is_effect

    @property
    def fixed_beta_names(self) -> list[str]:
        return [
            name for name, is_effect in zip(self.beta_names, self.is_effect, strict=True) if not is_effect
        ]

    @property
    def sd_names(self) -> list[str]:
        """Beside the betas. A term's SD has its name, unless a beta does too, as in year + (1 | year)."""
        names = (term.name for term in self.random_terms)
        return [f"sd({name})" if name in self.beta_names else name for name in names]

    @cached_property
    def heterogeneity(self) -> tuple[AnimalEffect, ...]:
        """The `animal_effects` whose SD is not fixed at 0."""
        can_vary = (self.link != FIXED) | (self.value != 0)
        return tuple(own for own in self.animal_effects if can_vary[self.indices[own.sd]].any())

    @cached_property
    def covariates(self) -> list[str]:
        """The individual covariates that the design matrix reads."""
        return list(dict.fromkeys(name for tree in self.features for name in expressions.variables(tree)))

    @property
    def notes_on_the_data(self) -> list[str]:
        """Those that concern it."""
        used = {*self.in_formulas, *self.covariates, *self.strata.table}
        used |= {key for name, own in self.data.time_covariates.items() if name in used for key in own.by}
        return self.data.notes_for(used)

    @cached_property
    def reads_history(self) -> bool:
        """Whether it uses `td`, which is read from the history as a covariate would be from its column."""
        return any(name not in self.data.columns for name in self.covariates)

    @cached_property
    def columns_of(self) -> dict[str, dict[str, int]]:
        """For each covariate that changes by occasion, the columns that are read and their occasions."""
        everything = {stem: reading.occasion_of_columns(stem, self.data, self.study) for stem in self.varying}
        used = set(self.covariates)
        return {
            stem: {name: occasion for name, occasion in places.items() if name in used}
            for stem, places in everything.items()
        }

    @cached_property
    def classes(self) -> dict[str, tuple[Any, ...]]:
        """The levels of the covariates that change by occasion and have no meaningful mean: td, and text."""
        levels = {
            stem: (0, 1) if stem == "td" else reading.text_levels(stem, self.data, self.study)
            for stem, columns in self.columns_of.items()
            if columns
        }
        return {stem: own for stem, own in levels.items() if own}

    def reads(self, stem: str) -> np.ndarray:
        """Which real parameters depend on a covariate that changes by occasion."""
        entries, columns = self.sparse_entries, self.columns_of[stem].keys()
        by_feature = np.array([not columns.isdisjoint(expressions.variables(tree)) for tree in self.features])
        return entries.rows_of(by_feature[entries.feature])

    def at_classes(self, levels: Mapping[str, Any]) -> dict[str, Any]:
        """The covariate values that put an animal in the given classes on every occasion."""
        return {name: level for stem, level in levels.items() for name in self.columns_of[stem]}

    @cached_property
    def means(self) -> dict[str, Any]:
        """The covariate values at which real parameters are reported: their means, or their first levels."""
        first_levels = self.at_classes({stem: levels[0] for stem, levels in self.classes.items()})
        means = column_means(self.data, self.covariates, self.columns_of, first_levels)
        return means | self._reported_at | self.stated_means

    @cached_property
    def _reported_at(self) -> dict[str, float]:
        stated = self.model.declaration.report_at or {}
        return stated_values(stated, self.data, self.covariates, self.columns_of)

    @cached_property
    def _period_means(self) -> dict[Tree, Tree]:
        return period_means(self.data, self.features, self.columns_of, self.means)

    def matrix_at(self, values: Mapping[str, Any]) -> np.ndarray:
        """The design matrix in numbers, at the mean of any individual covariate that `values` leaves out."""
        entries, numbers = self._numbers_at(values)
        return entries.matrix_of(numbers)

    def predictors_at(self, values: Mapping[str, Any], beta: np.ndarray) -> np.ndarray:
        """`matrix_at(values) @ beta`, without that matrix."""
        entries, numbers = self._numbers_at(values)
        return entries.times(numbers, beta)

    def _numbers_at(self, values: Mapping[str, Any]) -> tuple[SparseEntries, np.ndarray]:
        of_time = {name: value for name, value in values.items() if name not in (*self.covariates, LEFT_OUT)}
        entries = self._entries_at(of_time) if of_time else self.sparse_entries
        features = entries.features
        means = {
            node: mean
            for node, mean in self._period_means.items()
            if expressions.variables(node)[0] not in {*values, *self._reported_at}
        }
        if means:
            features = tuple(
                expressions.transform(tree, lambda node: means.get(node, node)) for tree in features
            )
        point = {**self.means, **values}
        at_point = np.array([float(expressions.evaluate(tree, point)) for tree in features])
        numbers = entries.coefficient * at_point[entries.feature]
        for term in self.random_terms:
            if term.name in values.get(LEFT_OUT, ()):
                numbers[np.isin(entries.column, term.columns)] = 0
        return entries, numbers

    # From linear predictors to real parameters.

    @cached_property
    def linking(self) -> Linking:
        return self.linking_of(np.arange(len(self.link)))

    def linking_of(self, reals: np.ndarray) -> Linking:
        """The links of some real parameters, whose multinomial sets must be whole. -1 stands for a zero.

        `reals` is one list, or a list in each column.
        """
        sets = np.append(self.mlogit_set, -1)[reals]
        leader, counted = np.indices(reals.shape)[0], np.zeros(reals.shape)
        if (sets >= 0).any():
            counted[first_alike(reals) == leader] = 1
            leader = np.where(sets >= 0, first_alike(sets), leader)
        code, value = np.append(self.link, FIXED)[reals], np.append(self.value, 0.0)[reals]
        return Linking(code, value, leader, counted * (code == MLOGIT))

    @cached_property
    def link_codes(self) -> tuple[int, ...]:
        """The links in use."""
        return tuple(int(code) for code in np.unique(self.link) if code != FIXED)

    def reals(self, eta: np.ndarray) -> np.ndarray:
        """Real parameters from linear predictors, both [real, ...]."""
        linking = Linking(*(field.reshape(-1, *[1] * (eta.ndim - 1)) for field in self.linking))
        with np.errstate(all="ignore"):
            return inverse_link(eta, linking, self.link_codes, NUMPY)

    @cached_property
    def row_numbers(self) -> np.ndarray:
        """Equal for real parameters that are equal whatever the betas.

        Ends in -1, for cells that do not exist.
        """
        coefficient, feature, _ = self.entries
        return self.row_numbers_of(np.hstack([coefficient, feature]))

    def row_numbers_of(self, matrix: np.ndarray) -> np.ndarray:
        """`row_numbers` under a design matrix in numbers."""
        keys = [*matrix.T, self.link, self.value, self.mlogit_set]
        return np.append(distinct_rows(keys, len(self.link))[1], -1)

    @cached_property
    def owner(self) -> np.ndarray:
        """The position in `parameters` of the first that uses each real parameter, or -1."""
        owner = np.full(len(self.link), -1)
        for position, parameter in reversed(list(enumerate(self.parameters))):
            pim = self.indices[parameter.name]
            owner[pim[pim >= 0]] = position
        return owner

    @cached_property
    def typical_gaps(self) -> np.ndarray:
        """For each real parameter that is per unit time, the mean length of its intervals. 1 for the rest."""
        totals, counts = np.zeros((2, len(self.link)))
        for parameter in self.parameters:
            if parameter.interval or parameter.per_time:
                gaps = np.array(self.study.gaps)[parameter.cells.places["interval"]]
                pim, gaps = np.broadcast_arrays(self.indices[parameter.name], gaps)
                timed = (pim >= 0) & (gaps > 0)
                totals += np.bincount(pim[timed], gaps[timed], len(totals))
                counts += np.bincount(pim[timed], minlength=len(counts))
        return np.where(counts > 0, totals / np.maximum(counts, 1), 1.0)

    def over_typical_gaps(self, reals: np.ndarray) -> np.ndarray:
        """The real parameters, with each probability per unit time taken over its typical interval."""
        gaps = np.where(self.of_owner(lambda one: one.kind == "probability", False), self.typical_gaps, 1)
        complement = self.of_owner(lambda parameter: parameter.interval == "complement", False)
        with np.errstate(all="ignore"):
            return np.where(complement, 1 - (1 - reals) ** gaps, reals**gaps)

    def of_owner(self, describe: Callable[[Parameter], object], default: object) -> np.ndarray:
        """`describe(parameter)` for the owner of each real parameter, or `default` where it has none."""
        return np.array([*map(describe, self.parameters), default])[self.owner]

    # What people read.

    @cached_property
    def label_candidates(self) -> dict[str, dict[str, np.ndarray]]:
        """For each parameter, the variables that may tell its real parameters apart."""
        return {name: labels for part in self.parts for name, labels in part.labels.items()}

    def scope_of(self, cells: Cells) -> Scope:
        return Scope(cells, self.study, self.data, {})

    def labels_for(
        self,
        index: np.ndarray,
        cells: Cells,
        candidates: Mapping[str, np.ndarray],
        strata: Strata,
        always: Collection[str] = (),
        explain_blanks: bool = False,
    ) -> pd.DataFrame:
        """A row of labels for each number in `index`, which is laid out like a PIM."""
        labels = label_reals(index, cells, candidates, always, explain_blanks)
        if tells_apart(labels):
            return labels
        # The variables of its own formula may not do: a multinomial logit varies with its other members.
        every = {**candidates, **self.scope_of(cells).labels(strata)}
        return label_reals(index, cells, every, always, explain_blanks)

    def labels_of(self, parameter: Parameter) -> pd.DataFrame:
        name = parameter.name
        return self.labels_for(
            self.indices[name],
            parameter.cells,
            self.label_candidates[name],
            self.strata,
            parameter.always_shown,
        )

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row for each real parameter, indexed by its position: its parameter and what sets it apart."""
        names = self.of_owner(lambda parameter: parameter.name, "unused")
        tables = [self.labels_of(parameter) for parameter in self.parameters]
        listed = np.flatnonzero((self.owner >= 0) | bool(self.model.declaration.by_hand.rows))
        return joined_labels(names, tables, self.owner, listed)

    @property
    def pims(self) -> dict[str, list[list[int]]]:
        """Every PIM as rows of indices from 1, keyed by parameter, stratum, state and session."""
        pims = {}
        for parameter in self.parameters:
            pim = self.indices[parameter.name]
            for stratum in range(len(pim)):
                for key, sheet in sheets(parameter.cells):
                    labels = (self.strata.labels(stratum) if len(pim) > 1 else {}) | key
                    title = [parameter.name, *(f"{k}={show(v)}" for k, v in labels.items())]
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
        """The link of each real parameter, with the multinomial sets numbered from 1."""
        _, set_numbers = np.unique(np.append(self.mlogit_set, -1), return_inverse=True)
        names = [*LINKS, "fixed"]
        return [
            f"mlogit({number})" if code == MLOGIT else names[code]
            for code, number in zip(self.link, set_numbers[:-1], strict=True)
        ]

    def __repr__(self) -> str:
        links = [
            f"fixed at {value:g}" if code == FIXED else name
            for code, value, name in zip(self.link, self.value, self.link_names, strict=True)
        ]
        return printout.design_text(self.model.name, self.pims, self.labels, links, self.matrix, self.notes)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
