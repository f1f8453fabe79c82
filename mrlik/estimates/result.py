"""The plain record behind a `Fit`: a solved design, the settings of its AICc, and its tables.

A `Solution` is only numbers. `Solved` joins it to its design, `Result` adds a name and settings, and `Fit` is
the public face of a `Result`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mrlik.estimates import criteria
from mrlik.estimates.confidence import DEFAULT_CONFIDENCE, Confidence, Intervals, table_of
from mrlik.estimates.derive import Derivation, Deriver
from mrlik.estimates.derived_rows import listed_derived
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.integrated import Integration
from mrlik.estimates.intervals import intervals_of
from mrlik.estimates.region import Region
from mrlik.estimates.solved import Solved
from mrlik.estimates.status import beta_estimates


@dataclass(frozen=True, eq=False, repr=False)
class Result(Solved):
    """`Fit` documents the properties that it passes on."""

    name: str
    n_eff: float
    chat: float = 1.0
    npar_override: float | None = None
    notes: tuple[str, ...] = ()
    """What was changed on ranking it with others, or on loading it from an earlier release."""
    confidence: Confidence = DEFAULT_CONFIDENCE

    def with_name(self, name: str) -> Result:
        return self._sharing_caches(replace(self, name=name))

    def with_chat(self, chat: float) -> Result:
        criteria.check_chat(chat)
        return self._sharing_caches(replace(self, chat=float(chat)))

    def with_n_eff(self, n_eff: str | float | None) -> Result:
        size = criteria.sample_size(self.design, self.histories, n_eff)
        return self._sharing_caches(replace(self, n_eff=size))

    def with_npar(self, npar: float) -> Result:
        return self._sharing_caches(replace(self, npar_override=criteria.checked_npar(npar)))

    def with_ci(self, method: str | None, level: float | None) -> Result:
        changed = replace(self, confidence=self.confidence.changed(method, level))
        vars(changed).update(region=self.region, integration=self.integration)
        return self._sharing_caches(changed)

    def _sharing_caches(self, changed: Result) -> Result:
        """So nothing may be cached here that depends on more than the design and the solution."""
        vars(changed).update({name: value for name, value in vars(self).items() if name not in vars(changed)})
        return changed

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @cached_property
    def _neg2constant(self) -> float:
        return -2 * criteria.over_groups(self.model.extras.conventions.constant, self.design, self.histories)

    @property
    def neg2loglik(self) -> float:
        return -2 * self.solution.loglik + self._neg2constant

    @cached_property
    def deviance(self) -> float | None:
        return criteria.mark_deviance(self.design, self.histories, self.neg2loglik)

    @property
    def _fixed_betas(self) -> np.ndarray:
        return np.flatnonzero(~self.design.is_effect)

    @property
    def n_beta(self) -> int:
        return len(self._fixed_betas)

    @property
    def rank(self) -> int:
        return self.solution.rank

    @property
    def npar(self) -> float:
        counts = (self.npar_override, self.model.declaration.npar, self.rank)
        return next(count for count in counts if count is not None)

    @property
    def edf(self) -> float:
        spread = self.solution.spread
        return float(self.rank + (spread.edf.sum() - len(spread.sd) if spread else 0))

    @property
    def aicc(self) -> float:
        return criteria.aicc(self.neg2loglik, self.npar, self.n_eff, self.chat)

    @cached_property
    def derivation(self) -> Derivation:
        """All that the family derives, at the mean covariates."""
        return Deriver(self).at({})

    @cached_property
    def listed_derived(self) -> tuple[pd.DataFrame, Estimates]:
        """The labels and estimates of the rows of `derived`."""
        return listed_derived(self, self.derivation)

    @cached_property
    def region(self) -> Region:
        return Region(self)

    @cached_property
    def integration(self) -> Integration:
        return Integration(self)

    def intervals(self, estimates: Estimates, *, screened: bool = True) -> Intervals:
        """Unless `screened`, all are checked. A user's function may bend where the likelihood does not."""
        if self.solution.spread and self.converged and self.confidence.method != "wald":
            return self.integration.intervals(estimates, self.chat, self.confidence)
        doubts = None if screened else np.full(len(estimates), np.inf)
        return intervals_of(self.region, estimates, self.chat, self.confidence, doubts)

    def table(self, labels: pd.DataFrame, estimates: Estimates) -> pd.DataFrame:
        return table_of(labels, estimates, self.intervals(estimates), self.chat)

    @property
    def beta(self) -> pd.DataFrame:
        names = pd.DataFrame({"name": self.design.beta_names}, dtype=object)
        own = self._fixed_betas
        return self.table(names.iloc[own], beta_estimates(self.solution).take(own)).drop(columns="status")

    @property
    def real(self) -> pd.DataFrame:
        return self.table(*self.listed_reals)

    @property
    def derived(self) -> pd.DataFrame:
        return self.table(*self.listed_derived)

    @property
    def covariance(self) -> pd.DataFrame:
        own = self._fixed_betas
        basis, names = self.solution.basis[own], [self.design.beta_names[column] for column in own]
        known = np.where(beta_estimates(self.solution).status[own] == "ok", 1, np.nan)
        covariance = self.chat * basis @ self.solution.covariance @ basis.T
        return pd.DataFrame(covariance * np.outer(known, known), names, names)

    @property
    def real_covariance(self) -> pd.DataFrame:
        _, estimates = self.listed_reals
        jacobian = estimates.jacobian * np.where(estimates.status == "ok", 1, np.nan)[:, None]
        return pd.DataFrame(self.chat * jacobian @ self.solution.covariance @ jacobian.T)

    @property
    def optima(self) -> pd.DataFrame:
        rows = [(self._neg2constant - 2 * loglik, starts) for loglik, starts in self.solution.optima]
        return pd.DataFrame(rows, columns=["neg2loglik", "starts"])
