"""A fitted model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

import pandas as pd

from mrlik.arrays import Array
from mrlik.checks.overdispersion import Overdispersion, estimate_chat
from mrlik.checks.pearson import PearsonTest, pearson_test
from mrlik.data.encounters import Data
from mrlik.design.design import Design
from mrlik.design.family import Family
from mrlik.estimates.cautions import fit_warnings
from mrlik.estimates.delta import Delta
from mrlik.estimates.hidden_states import given_history
from mrlik.estimates.notebook import fit_html
from mrlik.estimates.prediction import predict
from mrlik.estimates.printout import fit_text
from mrlik.estimates.probabilities import history_probabilities
from mrlik.estimates.profile import profile_intervals
from mrlik.estimates.random_tables import effects_table, sd_table
from mrlik.estimates.result import Result
from mrlik.simulation.simulate import simulate_fit
from mrlik.storage.save import save

# `Model.fit` returns a Fit, so this file cannot import Model. The type of `Fit.model` comes from there.
ModelType = TypeVar("ModelType", bound=Family, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Generic[ModelType]):
    """A model fitted to data. Get one from `Model.fit` or a `ModelSet`, and print it to see its estimates.

    Tables are pandas DataFrames, and copies: changing one changes nothing. Their `status` is "ok", "fixed",
    "boundary", "confounded" or "invalid", and only an "ok" estimate has an SE. `with_ci` chooses their
    intervals, which are computed when a table is asked for.

    Examples:
        >>> import mrlik as mr
        >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
        >>> fit.real[["parameter", "estimate", "status"]].round(2)
          parameter  estimate status
        0       phi      0.85     ok
        1       phi      0.48     ok
        2         p      0.16     ok
    """

    record: Result
    """Internal: what the packages below compute on."""

    @property
    def name(self) -> str:
        """The model's name, made distinct within a set."""
        return self.record.name

    @property
    def model(self) -> ModelType:
        """The model that was fitted."""
        return cast(ModelType, self.record.model)

    @property
    def data(self) -> Data:
        """The data that it was fitted to."""
        return self.record.data

    @property
    def design(self) -> Design:
        """Its PIMs and design matrix."""
        return self.record.design

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum. If not, no figure can be relied on."""
        return self.record.converged

    @property
    def neg2loglik(self) -> float:
        """-2 log likelihood, with the constants that MARK includes. Any random effects are integrated out."""
        return self.record.neg2loglik

    @property
    def deviance(self) -> float | None:
        """As MARK computes it. None for summary statistics that do not fix the saturated model."""
        return self.record.deviance

    @property
    def n_beta(self) -> int:
        """The number of columns of the design matrix, less those of random effects and smooths."""
        return self.record.n_beta

    @property
    def rank(self) -> int:
        """The number of parameters that the structure of the model identifies."""
        return self.record.rank

    @property
    def npar(self) -> float:
        """The parameter count in AICc: `rank`, unless it was overridden."""
        return self.record.npar

    @property
    def edf(self) -> float:
        """The effective number of parameters: the fixed ones, and what the random terms are worth."""
        return self.record.edf

    @property
    def n_eff(self) -> float:
        """The effective sample size in AICc."""
        return self.record.n_eff

    @property
    def chat(self) -> float:
        """The overdispersion by which variances are inflated."""
        return self.record.chat

    @property
    def aicc(self) -> float:
        """AICc, or QAICc when `chat` is not 1."""
        return self.record.aicc

    @property
    def warnings(self) -> list[str]:
        """What a reader of the estimates must be told."""
        return fit_warnings(self.record)

    @property
    def beta(self) -> pd.DataFrame:
        """The coefficients of the design matrix, on the link scale."""
        return self.record.beta

    @property
    def real(self) -> pd.DataFrame:
        """The real parameters, at the means of any individual covariates. `index` is the PIM index."""
        return self.record.real

    @property
    def derived(self) -> pd.DataFrame:
        """The quantities that the family derives from the real parameters, such as N."""
        return self.record.derived

    @property
    def sd(self) -> pd.DataFrame:
        """The standard deviation of each random effect and smooth, on the link scale, with its `edf`."""
        return sd_table(self.record)

    @property
    def effects(self) -> pd.DataFrame:
        """The predicted effect of each level of each random factor, on the link scale."""
        return effects_table(self.record)

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the betas. NaN for those that have no SE."""
        return self.record.covariance

    @property
    def real_covariance(self) -> pd.DataFrame:
        """Of the rows of `real`, and indexed as they are. NaN for those that have no SE."""
        return self.record.real_covariance

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct optima that were found, and how many starts ended at each."""
        return self.record.optima

    def predict(
        self, parameter: str | None = None, new: pd.DataFrame | None = None, /, **values: object
    ) -> pd.DataFrame:
        """Real parameters at new covariate values. Covariates that are left out are at their means.

        Args:
            parameter: The one to predict. By default, all. Or a derived quantity, as in "success", or
                "derived psi" where a parameter has the same name.
            new: A row for each point to predict at.
            **values: A value or a list for each covariate; every combination is a point. A group, a time or
                another label among them picks out the matching rows. `typical="time"` puts the random effects
                of that factor at 0, or of each in a list, and `typical=True` those of all.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> fit.predict("phi", new=[1, 0]).estimate.round(2).tolist()
            [0.48, 0.85]
        """
        return predict(self.record, parameter, new, values)

    def with_chat(self, chat: float | str) -> Fit[ModelType]:
        """The same fit under overdispersion, which widens its intervals and turns AICc into QAICc.

        Args:
            chat: A number, or a method of `estimate_chat`. An estimate below 1 is taken as 1.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> float((fit.with_chat(4).real.se / fit.real.se).mean())
            2.0
        """
        if isinstance(chat, str):
            chat = self.estimate_chat(chat).in_use
        return Fit(self.record.with_chat(chat))

    def with_ci(self, method: str | None = None, level: float | None = None) -> Fit[ModelType]:
        """The same fit with other intervals in every table. What is left out stays as it is.

        Args:
            method: "auto", the default, keeps Wald's where it is near the profile. "wald" gives MARK's, and
                "profile" gives every row its profile. The column `ci_method` says what each row got.
            level: The confidence level, by default 0.95.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> fit.with_ci("profile", level=0.9).real[["lcl", "ucl", "ci_method"]].round(2).iloc[:1]
                lcl  ucl ci_method
            0  0.79  0.9   profile
        """
        return Fit(self.record.with_ci(method, level))

    def with_n_eff(self, n_eff: str | float | None) -> Fit[ModelType]:
        """The same fit with another effective sample size in AICc.

        Args:
            n_eff: A number, "releases", "primary_releases", "captures" or "animals". None is the default.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> fit.with_n_eff("animals").n_eff == fit.data.n_animals
            True
        """
        return Fit(self.record.with_n_eff(n_eff))

    def with_npar(self, npar: float) -> Fit[ModelType]:
        """The same fit with its parameter count overridden. The override stays among the warnings.

        Args:
            npar: The count to use in AICc. It may be a fraction.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> changed = fit.with_npar(4)
            >>> changed.npar, changed.rank
            (4, 3)
        """
        return Fit(self.record.with_npar(npar))

    def profile(
        self,
        real: int | Sequence[int] | None = None,
        *,
        beta: str | Sequence[str] | None = None,
        level: float | None = None,
        executor: Executor | None = None,
    ) -> pd.DataFrame:
        """Profile-likelihood intervals. By default, for the real parameters that lie on a boundary.

        Args:
            real: Real parameters, by the `index` column of `Fit.real`.
            beta: Or else betas, by name.
            level: The confidence level, by default that of the fit's tables.
            executor: Any `concurrent.futures` executor, to find the limits on.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> fit.profile(1)[["lcl", "ucl"]].round(2)
                lcl   ucl
            0  0.78  0.91
        """
        return profile_intervals(self.record, real, beta, level, executor)

    def delta(
        self,
        function: Callable[[Mapping[str, Array]], Any] | str,
        *,
        scale: str | Mapping[str, str] = "identity",
        at: pd.DataFrame | Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """Any function of the fit's quantities, with its SE by the delta method and its interval.

        Args:
            function: Written with arithmetic and `jax.numpy`. It gets a dict of arrays: each parameter in the
                order of `real`, each derived quantity in that of `derived`, and "beta". One that has a
                parameter's name is as in "derived N". It returns a number, an array, or a dict of those.
            scale: That of the Wald interval: "identity", "logit" for a probability, or "log" for what is
                positive. Or a dict of those, by the keys that the function returns.
            at: Covariate values and labels, as a dict or a DataFrame. The arrays are then the rows that
                `predict` gives for them.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> fit.delta(lambda real: real["phi"][0] - real["phi"][1])[["estimate", "se"]].round(2)
               estimate    se
            0      0.37  0.08
        """
        return Delta([self.record], None, function, at, scale).table()

    def covariance_of(
        self,
        function: Callable[[Mapping[str, Array]], Any] | str,
        *,
        at: pd.DataFrame | Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """The covariance of the rows of any quantity or function. NaN for those that have no SE.

        Args:
            function: The name of a parameter or a derived quantity, or a function as for `delta`.
            at: As for `delta`.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.POPAN().fit(mr.datasets.load("tern"))
            >>> fit.covariance_of("derived N").shape
            (7, 7)
        """
        return Delta([self.record], None, function, at).covariance()

    def simulate(self, releases: Data | None = None, *, seed: int, effects: str = "keep") -> Data:
        """New histories, drawn at random from the fit.

        Args:
            releases: Data whose first captures and covariates are kept. By default those that were fitted.
            seed: The same seed gives the same data.
            effects: "keep" uses the predicted random effects, and "new" draws others. Smooths are always
                kept, and each animal's own effect is always new.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> fit.simulate(mr.plan([50] * 4), seed=1).n_animals
            200.0
        """
        return simulate_fit(self.design, self.record.solution, releases, seed, effects)

    def expected(self, releases: Data | None = None) -> Data:
        """Every possible history, with the count that the fit expects of it.

        Args:
            releases: As for `simulate`.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS(phi="~ new").fit(mr.datasets.load("gull"))
            >>> fit.expected(mr.plan([100, 0, 0])).histories.tolist()
            ['100', '101', '110', '111']
        """
        return simulate_fit(self.design, self.record.solution, releases, None)

    def probabilities(self) -> pd.DataFrame:
        """Each record with the `probability` of its history, and the log of that, which never underflows.

        It is conditional on what the family's likelihood is: the first release in CJS, and some capture in
        the closed, robust and POPAN models. The least probable histories are worth checking for errors.

        Examples:
            >>> import mrlik as mr, pandas as pd
            >>> data = mr.read(pd.DataFrame({"ch": ["11", "10"], "freq": [30, 70]}))
            >>> mr.CJS(p=1).fit(data).probabilities().probability.round(2).tolist()
            [0.3, 0.7]
        """
        return history_probabilities(self.record)

    def given_history(self) -> pd.DataFrame:
        """For an occupancy model, each record's chance of being `occupied` in each season, given its history.

        With `abundance` it also gives the mean number `N` there. The SEs and Wald intervals are those of
        these means, and not of the site's true state. A site with a detection is "fixed" at 1.

        Examples:
            >>> import mrlik as mr, pandas as pd
            >>> data = mr.read(pd.DataFrame({"ch": ["11", "10", "01", "00"], "freq": [15, 15, 15, 55]}))
            >>> mr.Occupancy().fit(data).given_history().estimate.round(2).tolist()
            [1.0, 1.0, 1.0, 0.27]
        """
        return given_history(self.record)

    def pearson(self) -> PearsonTest:
        """Observed against expected counts in pooled cells, and their Pearson test.

        Examples:
            Hawksbills skip the year after they nest, which CJS does not allow for:

            >>> import mrlik as mr
            >>> fit = mr.CJS().fit(mr.datasets.load("hawksbill"))
            >>> fit.pearson()
            Pearson X2 209.25 on 27.4 df (29 cells), P = 6.16e-30
        """
        return pearson_test(self.record)

    def estimate_chat(
        self,
        method: str = "pearson",
        *,
        statistic: str = "pearson",
        replicates: int = 200,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> Overdispersion:
        """Estimate overdispersion. Apply it with `with_chat`.

        Args:
            method: "pearson", "tests", "fletcher", "bootstrap" or "median". The last two simulate.
            statistic: What a simulation compares: "pearson" or "deviance".
            replicates: How many data sets to simulate.
            seed: The same seed gives the same estimate.
            executor: Any `concurrent.futures` executor, to run the replicates on.

        Examples:
            >>> import mrlik as mr
            >>> fit = mr.CJS().fit(mr.datasets.load("hawksbill"))
            >>> round(fit.estimate_chat().chat, 1)
            7.6
        """
        return estimate_chat(self.record, method, statistic, replicates, seed, executor)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON. `mrlik.load` opens it, and has an example.

        Args:
            path: The file, which may not be one that the data were read from.
        """
        save(self.record, path)

    def __repr__(self) -> str:
        return fit_text(self.record)

    def _repr_html_(self) -> str:
        return fit_html(self.record)
