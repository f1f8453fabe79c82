"""Opening a fit that another release saved.

A saved fit is rebuilt from its declaration, so a correction to how a model is laid out can change what its
betas mean. They are kept only if they still give the saved likelihood. Otherwise the model is fitted again.
"""

from __future__ import annotations

import math
import re
import string
from dataclasses import dataclass, replace

import numpy as np

from mrlik.api.model import Model
from mrlik.chains.histories import captures
from mrlik.data.encounters import Data
from mrlik.data.readers.time_keys import TIME_KEYS
from mrlik.data.readers.time_tables import has_time_key, with_time_covariates
from mrlik.design.design import Design
from mrlik.design.reading import after_loss
from mrlik.engine.laplace import Laplace
from mrlik.engine.mixed import point_of
from mrlik.engine.run import solve_design
from mrlik.engine.solution import Solution
from mrlik.engine.solve import has_true_rank
from mrlik.errors import MrlikError
from mrlik.estimates.confidence import Confidence
from mrlik.estimates.criteria import sample_size
from mrlik.estimates.ranking import Failure
from mrlik.estimates.result import Result

_FIRST_RELEASE = "0.1.0"
_ABSOLUTE_ROUNDING = 1e-6
_RELATIVE_ROUNDING = 1e-11
"""Log likelihoods within either of these differ only by the order of their sums."""


@dataclass(frozen=True, eq=False)
class Saved:
    """One model of a file, as it was written."""

    name: str
    model: Model
    data: Data
    beta_names: list[str]
    solution: Solution
    n_eff: float
    chat: float
    npar: float | None
    notes: tuple[str, ...]
    stated_means: dict[str, float]
    confidence: Confidence

    def on(self, design: Design) -> Result:
        """The saved solution, as a fit of `design`."""
        if self.stated_means:
            design = replace(design, stated_means=self.stated_means)
        return Result(
            design, self.solution, self.name, self.n_eff, self.chat, self.npar, self.notes, self.confidence
        )


def migrated_data(data: Data, models: list[Model], version: str) -> Data:
    """The first release took a table of covariates by position, and kept its year as one more covariate."""
    columns = {name: list(values) for name, values in data.time_covariates.items()}
    if version != _FIRST_RELEASE or not has_time_key(columns):
        return data
    keys = [values for name, values in columns.items() if name.casefold() in TIME_KEYS]
    is_undated = data.start == 1
    if is_undated and all(values == sorted(values) for values in keys):
        return data  # undated data cannot show that rows in order were misplaced
    try:
        joined = with_time_covariates(data, columns)
        for model in models:
            model.design(joined)  # raises if the model cannot use the joined table
    except MrlikError as error:
        note = f"The covariates of time are still taken by position, and may be misplaced, because {error}"
        return replace(data, notes=(*data.notes, note))
    return joined


def migrated_fit(saved: Saved, version: str) -> Result | Failure:
    """The fit as this release understands it. Whatever had to change is in its notes."""
    is_first_release = version == _FIRST_RELEASE
    try:
        design = saved.model.design(saved.data)
        result = saved.on(_at_the_means_it_had(design) if is_first_release else design)
        if design.beta_names != saved.beta_names or not _still_holds(result):
            result = _refitted(saved, design, version, "laid this model out wrongly")
    except MrlikError as error:
        reason = f"mrlik {version} fitted it wrongly, and it cannot be refitted as it stands: {error}"
        return Failure(saved.name, saved.model, reason)
    return _with_corrected_sample_size(result, version) if is_first_release else result


def _still_holds(result: Result) -> bool:
    """Whether the saved betas give the saved likelihood and parameter count on this release's design."""
    solution = result.solution
    if len(solution.basis) != len(result.design.beta_names):
        return False
    if solution.n_random_terms != len(result.design.random_terms):
        return False
    if solution.spread:
        point = point_of(Laplace(result.likelihood), solution)
        loglik = -point.objective if point else -math.inf
    else:
        loglik = result.likelihood.value(result.theta).loglik
    is_same = math.isclose(loglik, solution.loglik, abs_tol=_ABSOLUTE_ROUNDING, rel_tol=_RELATIVE_ROUNDING)
    return is_same and has_true_rank(result.likelihood, solution)


def _refitted(saved: Saved, design: Design, version: str, why: str) -> Result:
    """`why` says what that version did wrong."""
    solution = solve_design(design)
    rise = 2 * (saved.solution.loglik - solution.loglik)
    note = (
        f"It was refitted on loading, because mrlik {version} {why}. -2logL changed by {rise:+.2f}, and the "
        f"parameter count from {saved.solution.rank} to {solution.rank}. Do not use the earlier figures."
    )
    return replace(saved, solution=solution, notes=(*saved.notes, note)).on(design)


def _with_corrected_sample_size(result: Result, version: str) -> Result:
    """The first release counted the captures that ended in a loss, for POPAN and Pradel."""
    if result.model.family not in ("popan", "pradel") or result.n_eff != captures(result.histories):
        return result
    right = sample_size(result.design, result.histories, None)
    if right == result.n_eff:
        return result
    note = (
        f"The effective sample size is now {right:g}, the captures less the losses; mrlik {version} took "
        f'{result.n_eff:g}, which with_n_eff("captures") restores.'
    )
    return replace(result, n_eff=right, notes=(*result.notes, note))


def _at_the_means_it_had(design: Design) -> Design:
    """The first release took what was recorded after a loss into the means at which it reported."""
    data = design.data
    means = {}
    for stem, columns in design.columns_of.items():
        if stem in design.classes:
            continue
        for name, occasion in columns.items():
            values = data.columns[name].to_numpy()
            known = np.isfinite(values)
            if known[after_loss(data, occasion)].any():
                means[name] = float(np.average(values[known], weights=data.freq[known]))
    return replace(design, stated_means=means)


def on_complete_records(saved: Saved, version: str) -> Result | None:
    """A last resort for a lone fit. The first release let a comparison hide a missing covariate."""
    covariates = _columns_mentioned(saved.model, saved.data)
    try:
        is_complete = saved.data.columns[covariates].notna().all(axis=1)
        design = saved.model.design(saved.data.select(is_complete))
        left_out = saved.data.n_animals - design.data.n_animals
        size = sample_size(design, design.encode(), None)
        why = f"used missing covariates as if they were known; {left_out:g} animals are now left out"
        return _refitted(replace(saved, n_eff=size), design, version, why)
    except MrlikError:
        return None


def _columns_mentioned(model: Model, data: Data) -> list[str]:
    """The columns that a declaration names, alone or as a series: "mass" stands for mass1, mass2 and so on.

    They are found from its text, because the model cannot be laid out on these data.
    """
    words = set(re.findall(r"\w+", repr(model.declaration.arguments()).casefold()))
    return [
        name
        for name in data.columns
        if name.casefold() in words or name.casefold().rstrip(string.digits) in words
    ]
