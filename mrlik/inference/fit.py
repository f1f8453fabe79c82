"""A fitted model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.design.design import Design
from mrlik.engine.solution import Solution
from mrlik.families.histories import Histories
from mrlik.families.model import Model, checked_npar
from mrlik.inference import criteria
from mrlik.inference.cautions import fit_warnings
from mrlik.inference.derive import Derivation, Deriver, listed_derived
from mrlik.inference.estimates import Estimates
from mrlik.inference.prediction import predict
from mrlik.inference.reals import listed_reals, real_estimates
from mrlik.inference.status import beta_estimates

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from mrlik.engine.likelihood import Likelihood
    from mrlik.inference.overdispersion import Overdispersion
    from mrlik.inference.pearson import PearsonTest


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model fitted to data. Tables are pandas DataFrames, and copies: changing one changes nothing."""

    name: str
    design: Design
    _solution: Solution
    n_eff: float
    """The effective sample size in AICc."""
    chat: float = 1.0
    """The overdispersion by which variances are inflated."""
    _npar: int | None = None
    _notes: tuple[str, ...] = ()
    """What was changed on loading a fit that an earlier release saved."""

    @property
    def model(self) -> Model:
        return self.design.model

    @property
    def data(self) -> Data:
        return self.design.data

    @property
    def converged(self) -> bool:
        return self._solution.converged

    @cached_property
    def neg2loglik(self) -> float:
        return -2 * self._solution.loglik + self._neg2constant

    @cached_property
    def deviance(self) -> float | None:
        """As MARK computes it. None for summary statistics that do not fix the saturated model."""
        return criteria.mark_deviance(self.design, self._histories, self.neg2loglik)

    @property
    def n_beta(self) -> int:
        return len(self._solution.basis)

    @property
    def rank(self) -> int:
        """The number of parameters that the structure of the model identifies."""
        return self._solution.rank

    @property
    def npar(self) -> int:
        """The parameter count in AICc: `rank`, unless it was overridden."""
        return next(count for count in (self._npar, self.model.npar, self.rank) if count is not None)

    @property
    def aicc(self) -> float:
        """QAICc when `chat` is not 1."""
        return criteria.aicc(self.neg2loglik, self.npar, self.n_eff, self.chat)

    @property
    def warnings(self) -> list[str]:
        return fit_warnings(self)

    @property
    def beta(self) -> pd.DataFrame:
        names = pd.DataFrame({"name": self.design.beta_names}, dtype=object)
        return beta_estimates(self._solution).table(names, self.chat).drop(columns="status")

    @property
    def real(self) -> pd.DataFrame:
        """The real parameters, at the means of any individual covariates. `index` is the PIM index."""
        labels, estimates = self._listed_reals
        return estimates.table(labels, self.chat)

    @property
    def derived(self) -> pd.DataFrame:
        labels, estimates = self._derived
        return estimates.table(labels, self.chat)

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the betas. NaN for those that have no SE."""
        basis, names = self._solution.basis, self.design.beta_names
        known = np.where(beta_estimates(self._solution).status == "ok", 1, np.nan)
        return pd.DataFrame(
            self.chat * basis @ self._solution.covariance @ basis.T * np.outer(known, known), names, names
        )

    @property
    def real_covariance(self) -> pd.DataFrame:
        """Of the rows of `real`, and indexed as they are. NaN for those that have no SE."""
        estimates = self._listed_reals[1]
        jacobian = estimates.jacobian * np.where(estimates.status == "ok", 1, np.nan)[:, None]
        return pd.DataFrame(self.chat * jacobian @ self._solution.covariance @ jacobian.T)

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct optima that were found, and how many starts ended at each."""
        rows = [(self._neg2constant - 2 * loglik, starts) for loglik, starts in self._solution.optima]
        return pd.DataFrame(rows, columns=["neg2loglik", "starts"])

    def predict(
        self, parameter: str | None = None, new: pd.DataFrame | None = None, /, **values: Any
    ) -> pd.DataFrame:
        """Real parameters at new covariate values: each row of `new`, or every combination of `values`.

        A group, a time or another label among them picks out the matching rows.
        """
        return predict(self, parameter, new, values)

    def with_chat(self, chat: float | str) -> Fit:
        """The same fit under overdispersion `chat`: a number, or a method of `estimate_chat`."""
        criteria.check_chat(chat)
        if isinstance(chat, str):
            chat = max(self.estimate_chat(chat).chat, 1.0)
        return self._changed(chat=float(chat))

    def with_n_eff(self, n_eff: str | float | None) -> Fit:
        return self._changed(n_eff=criteria.sample_size(self.design, self._histories, n_eff))

    def with_npar(self, npar: int) -> Fit:
        """Override the parameter count. The override stays among the warnings."""
        return self._changed(_npar=checked_npar(npar))

    def profile(
        self,
        real: int | Sequence[int] | None = None,
        *,
        beta: str | Sequence[str] | None = None,
        level: float = 0.95,
        executor: Executor | None = None,
    ) -> pd.DataFrame:
        """Profile-likelihood intervals for real parameters (by index) or betas (by name).

        With neither, for the real parameters that lie on a boundary.
        """
        from mrlik.inference.profile import profile_intervals

        return profile_intervals(self, real, beta, level, executor)

    def delta(self, function: Callable[[Mapping[str, Any]], Any]) -> pd.DataFrame:
        """The value and SE of any function of the parameters, written with arithmetic and `jax.numpy`.

        It gets a dict with an array for each parameter, in the order of `real`, and one for "beta".
        """
        from mrlik.inference.delta import delta_method

        return delta_method(self, function)

    def simulate(self, releases: Data | None = None, *, seed: int) -> Data:
        """New histories for the observed releases and covariates, or for those of `releases`."""
        from mrlik.inference.simulation import simulate_fit

        return simulate_fit(self, releases, seed)

    def expected(self, releases: Data | None = None) -> Data:
        """Every possible history, with the count that the fit expects of it."""
        from mrlik.inference.simulation import simulate_fit

        return simulate_fit(self, releases, None)

    def pearson(self) -> PearsonTest:
        """Observed against expected counts in pooled cells, and their Pearson test."""
        from mrlik.inference.pearson import pearson_test

        return pearson_test(self)

    def estimate_chat(
        self,
        method: str = "pearson",
        *,
        statistic: str = "pearson",
        replicates: int = 200,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> Overdispersion:
        """Overdispersion by "pearson", "tests", "fletcher", "bootstrap" or "median".

        The last two simulate, and compare the `statistic` "pearson" or "deviance".
        """
        from mrlik.inference.overdispersion import estimate_chat

        return estimate_chat(self, method, statistic, replicates, seed, executor)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON, for `mrlik.load`."""
        from mrlik.specs.saved import save

        save(self, path)

    def __repr__(self) -> str:
        from mrlik.report.text import fit_text

        return fit_text(self)

    def _repr_html_(self) -> str:
        from mrlik.report.notebook import fit_html

        return fit_html(self)

    def __getstate__(self) -> dict[str, Any]:
        """What is cached is cheaper to make again than to send to a worker."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _changed(self, **changes: Any) -> Fit:
        changed = replace(self, **changes)
        vars(changed).update({name: value for name, value in vars(self).items() if name not in vars(changed)})
        return changed

    @cached_property
    def _histories(self) -> Histories:
        return self.model.encode(self.data, self.design.study)

    @cached_property
    def _neg2constant(self) -> float:
        if type(self.model).constant is Model.constant:
            return 0.0
        return -2 * criteria.over_groups(self.model.constant, self.design, self._histories)

    @cached_property
    def _reals(self) -> Estimates:
        return real_estimates(self.design, self._solution, {})

    @cached_property
    def _listed_reals(self) -> tuple[pd.DataFrame, Estimates]:
        return listed_reals(self.design, self._solution, self._reals)

    @cached_property
    def _is_regular(self) -> bool:
        """Whether the data determine every parameter, away from any boundary."""
        solution = self._solution
        unsound = solution.ridges.size or solution.flat.size or solution.on_wall
        return not unsound and bool(np.isin(self._listed_reals[1].status, ("ok", "fixed")).all())

    @property
    def _has_boundary(self) -> bool:
        solution, status = self._solution, self._listed_reals[1].status
        return bool(solution.on_wall or solution.flat.size or (status == "boundary").any())

    @cached_property
    def _derivation(self) -> Derivation:
        return Deriver(self).at({})

    @cached_property
    def _derived(self) -> tuple[pd.DataFrame, Estimates]:
        return listed_derived(self)

    @cached_property
    def _likelihood(self) -> Likelihood:
        from mrlik.engine.likelihood import Likelihood
        from mrlik.engine.space import Space

        return Likelihood(Space(self.design, self._histories), self._histories)

    @property
    def _theta(self) -> np.ndarray:
        """The estimate in the coordinates of `_likelihood`, which a loaded fit has made anew."""
        return self._likelihood.space.to_theta @ self._solution.beta
