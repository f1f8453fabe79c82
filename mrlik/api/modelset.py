"""Fits to the same data, ranked together."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, overload

import pandas as pd

from mrlik.api.fit import Fit
from mrlik.api.model import Model
from mrlik.arrays import Array
from mrlik.checks.overdispersion import with_overdispersion
from mrlik.estimates import nested
from mrlik.estimates.criteria import checked_criterion
from mrlik.estimates.delta import Delta
from mrlik.estimates.notebook import modelset_html
from mrlik.estimates.prediction import averaged
from mrlik.estimates.printout import modelset_text
from mrlik.estimates.ranking import Failure, Ranking
from mrlik.estimates.result import Result
from mrlik.storage.save import save


@dataclass(frozen=True, eq=False, repr=False)
class ModelSet:
    """The result of `mrlik.compare`. Index it by name or position, or loop over it, to get the fits.

    Examples:
        >>> import mrlik as mr
        >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
        >>> models["phi(new)"] is models.best
        True
    """

    record: Ranking
    """Internal: what the packages below compute on."""

    @cached_property
    def _fit_of(self) -> dict[Result, Fit[Model]]:
        return {result: Fit(result) for result in self.record.results}

    @property
    def fits(self) -> list[Fit[Model]]:
        """In the order declared, without the models that failed."""
        return list(self._fit_of.values())

    @property
    def failures(self) -> dict[str, str]:
        """The reason why each model that could not be fitted failed."""
        return self.record.failures

    @property
    def chat(self) -> float:
        """The overdispersion that all the fits have."""
        return self.record.chat

    @property
    def best(self) -> Fit[Model]:
        """The fit with the lowest AICc, or the lowest value of another criterion."""
        return self._fit_of[self.record.best]

    @property
    def table(self) -> pd.DataFrame:
        """Best first; the index is the order declared. `aicc` is QAICc when `chat` is not 1."""
        return self.record.table

    def __len__(self) -> int:
        return len(self.record.entries)

    def __iter__(self) -> Iterator[Fit[Model]]:
        return iter(self.fits)

    @overload
    def __getitem__(self, key: int | str) -> Fit[Model]: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[Fit[Model] | Failure, ...]: ...
    def __getitem__(self, key: int | str | slice) -> Fit[Model] | tuple[Fit[Model] | Failure, ...]:
        if isinstance(key, slice):
            entries = self.record.entries[key]
            return tuple(entry if isinstance(entry, Failure) else self._fit_of[entry] for entry in entries)
        return self._fit_of[self.record.find(key)]

    def with_chat(self, chat: float | str, *, executor: Executor | None = None) -> ModelSet:
        """The same fits under overdispersion, ranked by QAICc.

        Args:
            chat: A number, or a method of `Fit.estimate_chat` to apply to the model with most parameters.
            executor: Any `concurrent.futures` executor, for a method that simulates.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
            >>> models.with_chat(1.5).best.chat
            1.5
        """
        return ModelSet(with_overdispersion(self.record, chat, executor))

    def with_ci(self, method: str | None = None, level: float | None = None) -> ModelSet:
        """The same fits with other intervals, in their own tables and in the averages.

        Args:
            method: As in `Fit.with_ci`. An average has a tail-area interval unless it is "wald".
            level: The confidence level.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
            >>> models.with_ci("wald", level=0.9).average("p").ci_method.tolist()
            ['wald']
        """
        return ModelSet(self.record.with_ci(method, level))

    def with_criterion(self, criterion: str) -> ModelSet:
        """The same fits ranked, weighted and averaged by another criterion, which gets a column in `table`.

        Args:
            criterion: "AICc", "AIC" or "BIC". BIC has the log of the effective sample size.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(p=["~ 1", "~ time"]), mr.datasets.load("gull"))
            >>> models.with_criterion("BIC").table.bic.round(1).tolist()
            [1463.7, 1485.7]
        """
        return ModelSet(replace(self.record, criterion=checked_criterion(criterion)))

    def with_n_eff(self, n_eff: str | float | None) -> ModelSet:
        """The same fits with another effective sample size.

        Args:
            n_eff: As in `Fit.with_n_eff`.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
            >>> models.with_n_eff(500).best.n_eff
            500.0
        """
        return ModelSet(self.record.changed(lambda result: result.with_n_eff(n_eff), self.record.notes))

    def average(self, name: str, new: pd.DataFrame | None = None, /, **values: object) -> pd.DataFrame:
        """A parameter or a derived quantity averaged over the models, with unconditional SEs.

        What differs in meaning between the models is converted, or else refused.

        Args:
            name: What to average. Where a parameter and a derived quantity share it, this is the parameter.
            new: A row for each point to average at.
            **values: Covariate values and labels, as in `Fit.predict`.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
            >>> models.average("phi").estimate.round(2).tolist()
            [0.48, 0.85]
        """
        return averaged(*self.record.weighted(), name, new, values, derived_first=False)

    def average_derived(self, name: str, **values: object) -> pd.DataFrame:
        """Like `average`, but the derived quantity where a parameter shares its name, as POPAN's N does.

        Args:
            name: What to average.
            **values: Covariate values and labels, as in `Fit.predict`.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.POPAN.grid(p=["~ 1", "~ Time"]), mr.datasets.load("tern"))
            >>> len(models.average("N")), len(models.average_derived("N"))
            (1, 7)
        """
        return averaged(*self.record.weighted(), name, None, values, derived_first=True)

    def delta(
        self,
        function: Callable[[Mapping[str, Array]], Any] | str,
        *,
        scale: str | Mapping[str, str] = "identity",
        at: pd.DataFrame | Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """Any function of the averages, with its unconditional SE and its interval.

        Args:
            function: As in `Fit.delta`. Each array has the rows of `average`, and there is no "beta".
            scale: As in `Fit.delta`.
            at: As in `Fit.delta`.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
            >>> models.delta(lambda x: x["phi"][0] * x["phi"][1], scale="logit").estimate.round(2).tolist()
            [0.41]
        """
        return Delta(*self.record.weighted(), function, at, scale).table()

    def covariance_of(
        self,
        function: Callable[[Mapping[str, Array]], Any] | str,
        *,
        at: pd.DataFrame | Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """The unconditional covariance of the rows of an average, or of a function of averages.

        Args:
            function: The name of a parameter or a derived quantity, or a function as for `delta`.
            at: As in `Fit.delta`.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
            >>> models.covariance_of("phi").columns.tolist()
            ['phi[0]', 'phi[1]']
        """
        return Delta(*self.record.weighted(), function, at).covariance()

    def lr_test(self, simpler: int | str | Fit, general: int | str | Fit) -> pd.Series:
        """The likelihood-ratio test of two nested models, allowing for c-hat: `stat`, `df` and `p`.

        If the general one adds a random effect or a smooth, `p` allows for its variance being on a boundary.

        Args:
            simpler: A member of the set: its name, its position or the fit itself.
            general: The member in which that one is nested.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(phi=["~ 1", "~ new"]), mr.datasets.load("gull"))
            >>> int(models.lr_test("phi(1)", "phi(new)").df)
            1
        """
        return nested.likelihood_ratio(self._member(simpler), self._member(general))

    def anodev(
        self, constant: int | str | Fit, covariate: int | str | Fit, time: int | str | Fit
    ) -> pd.Series:
        """The analysis of deviance for a covariate of time (Skalski, Hoffmann and Smith 1993).

        Args:
            constant: The member of the set in which the parameter is constant, given as for `lr_test`.
            covariate: The one in which it follows the covariate.
            time: The one in which it varies freely in time.

        Examples:
            >>> import mrlik as mr
            >>> models = mr.compare(mr.CJS.grid(p=["~ 1", "~ Time", "~ time"]), mr.datasets.load("gull"))
            >>> models.anodev(0, 1, 2).index.tolist()
            ['F', 'df', 'residual_df', 'p', 'r2']
        """
        return nested.analysis_of_deviance(*map(self._member, (constant, covariate, time)))

    def _member(self, key: int | str | Fit) -> Result:
        return self.record.member_like(key.record) if isinstance(key, Fit) else self.record.find(key)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits and their data as JSON. `mrlik.load` opens it, and has an example.

        Args:
            path: The file, which may not be one that the data were read from.
        """
        save(self.record, path)

    def __repr__(self) -> str:
        return modelset_text(self.record)

    def _repr_html_(self) -> str:
        return modelset_html(self.record)
