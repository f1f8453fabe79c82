"""The open model from which resident rates are read (Clavel et al. 2008, Appendix).

The primary periods are pooled, and each animal's `residency` is "resident" or "unknown". Transients are among
the unknowns, and leave at once. So the unknowns' survival just after marking is the residents' survival times
the *resident rate*, the share of them that are residents. Under a log link that adds one beta a period.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mrlik.api.fit import Fit
from mrlik.data.encounters import Data
from mrlik.data.expressions import variables
from mrlik.data.variables import expanded
from mrlik.design.design import Design
from mrlik.design.formulas import parse_formula
from mrlik.estimates.status import changes_along
from mrlik.families.cjs import CJS

_UNKNOWN_AND_NEW = "I((residency == 'unknown') * new)"
_RANK_TOLERANCE = 1e-10
"""A singular value below this share of the largest marks columns that are collinear."""


def fit_open_model(data: Data, unknown: np.ndarray, phi: str, p: str) -> Fit:
    """`unknown` marks the records that are not known to be residents."""
    pooled = data.pool_periods()
    residency = pd.Categorical.from_codes(unknown.astype(int), ["resident", "unknown"])
    # Of the columns, only those by which a time covariate is looked up are still needed.
    keys = list(dict.fromkeys(name for covariate in pooled.time_covariates.values() for name in covariate.by))
    classed = replace(pooled, columns=pooled.columns[keys].assign(residency=residency), groups=("residency",))
    return CJS(phi={"formula": f"{phi} + {_UNKNOWN_AND_NEW}:time", "link": "log"}, p=p).fit(classed)


def without_new(formula: str, data: Data) -> str:
    """The formula less every term that reads `new`."""
    terms = parse_formula(formula).terms
    kept = [
        term
        for term in terms
        if not any("new" in variables(expanded(one.tree, data.variables)) for one in term)
    ]
    if len(kept) == len(terms):
        return formula
    intercept = "~ 1" if () in kept else "~ 0"
    written = (":".join(factor.text for factor in term) for term in kept if term)
    return " + ".join([intercept, *written])


class ResidentRates:
    """Reads each period's resident rate, and the residents' p, off any betas of a fit's open model."""

    def __init__(self, fit: Fit, phi: str) -> None:
        design, solution = fit.design, fit.record.solution
        self._design = design
        self._matrix = design.matrix_at({})
        self._to_log_rates, separable = _log_rate_contrasts(fit, phi)
        confounded = changes_along(self._to_log_rates @ solution.basis, solution.ridges)
        self._rate_is_known = separable & ~confounded

        # The first period has no p of its own. It borrows the second's, if that serves every later period.
        later = design.indices["p"][0, 0]
        self._p_index = np.append(later[0], later)
        self._p_is_known = fit.record.reals.status[self._p_index] != "confounded"
        if len(set(design.row_numbers[later])) > 1:
            self._p_is_known[0] = False

    def at(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rate and p, each [period] and NaN where the data do not determine it."""
        rate = np.exp(self._to_log_rates @ beta)
        p = self._design.reals(self._matrix @ beta)[self._p_index]
        return np.where(self._rate_is_known, rate, np.nan), np.where(self._p_is_known, p, np.nan)


def _log_rate_contrasts(fit: Fit, phi: str) -> tuple[np.ndarray, np.ndarray]:
    """[period, beta]: each log resident rate as a function of the betas; and whether it is one at all.

    It is the effect of being unknown and just marked in that period, beside what the formula `phi` explains.
    If the formula could explain it as well, as `~ age` does, no beta is the rate, whatever its name.
    """
    design = fit.design
    n_intervals = len(design.study.gaps)
    n_periods = n_intervals + 1
    shape = (len(design.strata), n_intervals, n_intervals)
    stratum, cohort, interval = np.nonzero(np.triu(np.ones(shape)))

    def survival_matrix(of: Design) -> np.ndarray:
        """[cell, beta]"""
        pim = np.broadcast_to(of.indices["phi"], shape)
        return np.asarray(of.matrix_at({})[pim[stratum, cohort, interval]])

    formula_alone = CJS(phi={"formula": phi, "link": "log"}).design(fit.data)
    unknown = (design.strata.table["residency"] == "unknown").to_numpy()[stratum]
    effects = (unknown & (cohort == interval))[:, None] * np.eye(n_periods)[interval]
    columns = np.hstack([effects, survival_matrix(formula_alone)])
    to_effects = np.linalg.pinv(columns, rcond=_RANK_TOLERANCE)[:n_periods]
    separable = np.isclose(np.diagonal(to_effects @ effects), 1)
    # Survival is per unit of time, and the rate is the loss over the whole interval.
    gaps = np.append(design.study.gaps, 0)
    return to_effects @ survival_matrix(design) * gaps[:, None], separable
