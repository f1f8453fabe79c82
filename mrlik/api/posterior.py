"""`Posterior`: what `Model.sample` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from mrlik import progress
from mrlik.api.fitting import Fittable, Settings, fit_design, laid_out
from mrlik.data.encounters import Data
from mrlik.errors import MrlikError, warn
from mrlik.posteriors.cautions import about_the_sampler, posterior_warnings
from mrlik.posteriors.draws import predicted_draws
from mrlik.posteriors.export import inference_data
from mrlik.posteriors.libraries import required
from mrlik.posteriors.printout import posterior_html, posterior_text
from mrlik.posteriors.priors import Priors
from mrlik.posteriors.sampled import Sampled, sample_from
from mrlik.posteriors.settings import Sampling
from mrlik.posteriors.summaries import summary

if TYPE_CHECKING:
    from arviz import InferenceData


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws from a model's posterior. Print it for its tables, priors and warnings.

    Its tables have the rows and labels of a fit's. `estimate` is the posterior mean and `se` its SD.
    Then come the `median`, the equal-tailed credible limits `lcl` and `ucl`, `rhat`, and the effective number
    of draws, `ess`.
    """

    record: Sampled
    """Internal: what the packages below compute on."""

    @property
    def beta(self) -> pd.DataFrame:
        """The coefficients of the design matrix, on the link scale."""
        return self.record.tables["beta"].copy()

    @property
    def real(self) -> pd.DataFrame:
        """The real parameters, at the means of any individual covariates."""
        return self.record.tables["real"].copy()

    @property
    def derived(self) -> pd.DataFrame:
        """What the family derives. A number of animals includes the chance in how many were missed."""
        return self.record.tables["derived"].copy()

    @property
    def sd(self) -> pd.DataFrame:
        """The standard deviations of any random effects and smooths, on the link scale."""
        return self.record.tables["sd"].copy()

    @property
    def effects(self) -> pd.DataFrame:
        """The random effect of each level, on the link scale."""
        return self.record.tables["effects"].copy()

    def predict(
        self, parameter: str | None = None, new: pd.DataFrame | None = None, /, **values: object
    ) -> pd.DataFrame:
        """Real parameters at new covariate values, or in a typical year.

        Args:
            parameter: A real parameter. By default all of them.
            new: A table with a row for each point.
            **values: Covariate values, labels and `typical`, as in `Fit.predict`.
        """
        record = self.record
        draws = predicted_draws(record.result, record.chains.beta, parameter, new, values)
        return summary(draws, record.settings.level)

    @property
    def priors(self) -> pd.DataFrame:
        """Each `prior`, whether it is stated or the default, and the sum of betas that it `applies_to`."""
        return self.record.priors.table

    @property
    def warnings(self) -> list[str]:
        """Divergences, poor mixing, and what rests on the priors alone."""
        return posterior_warnings(self.record)

    def to_arviz(self) -> InferenceData:
        """The draws, with a variable for each table, and the sampler's statistics."""
        return inference_data(self.record)

    def __repr__(self) -> str:
        return posterior_text(self.record)

    def _repr_html_(self) -> str:
        return posterior_html(self.record)


def sample_model(
    model: Fittable,
    data: Data,
    stated: Mapping[str, object] | None,
    sampling: Sampling,
    drop_impossible: bool,
) -> Posterior:
    required("numpyro", "sample")
    with progress.shown(model.name, "setting the priors"):
        design = laid_out(model, data, drop_impossible)
        if not design.entries.coefficient.any():
            raise MrlikError(f'"{model.name}" has every parameter fixed, so there is nothing to sample.')
        priors = Priors.of(design, stated)
        sampled = sample_from(fit_design(design, Settings()), priors, sampling)
    for message in about_the_sampler(sampled):
        warn(f'"{model.name}": {message}')
    return Posterior(sampled)
