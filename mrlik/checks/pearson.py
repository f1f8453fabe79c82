"""A Pearson test for any family: what animals did next, against what the fit expected of them.

On each occasion the animals are classed by their past, and the classes are pooled into cells (see
`pearson_cells`). Each animal's chance of an encounter comes from its own history and covariates, so losses on
capture and individual covariates need no special care, and the residuals of different cells are uncorrelated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlik.checks.pearson_cells import PooledCells
from mrlik.data.encounters import SUMMARIES
from mrlik.design.design import Design
from mrlik.design.labels import label_name
from mrlik.errors import MrlikError
from mrlik.estimates.result import Result

_LEAST_RELATIVE_VARIANCE = 1e-14
"""An axis of the covariance with less than this share of the largest variance is rounding, no parameter."""
_DIFFERENCE_STEP = 1e-6
"""For the slope of the expected counts along an axis, by a forward difference."""


@dataclass(frozen=True, eq=False, repr=False)
class PearsonTest:
    """Observed against expected counts in pooled cells. Get one from `Fit.pearson`.

    Attributes:
        stat: The sum of the squared residuals.
        df: The cells, less the share of each parameter's information that they hold. Often fractional.
        p: How often a statistic as large arises when the model is true.
        table: A row for each cell, with its `observed` and `expected` counts and its standardised `residual`.
            It pools some number of `classes` of animals, and has the labels of the largest.

    Examples:
        >>> import mrlik as mr
        >>> test = mr.CJS().fit(mr.datasets.load("hawksbill")).pearson()
        >>> round(test.stat), round(test.df, 1), len(test.table)
        (209, 27.4, 29)
    """

    stat: float
    df: float
    p: float
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"Pearson X2 {self.stat:.2f} on {self.df:.1f} df ({len(self.table)} cells), P = {self.p:.3g}"


def check_real_histories(result: Result) -> None:
    if result.data.summary in ("cohorts", "totals"):
        raise MrlikError(
            f"{result.data.source} holds {SUMMARIES[result.data.summary]}; "
            "a test of fit needs the real histories."
        )


def check_has_no_random_terms(result: Result) -> None:
    if terms := result.design.random_terms:
        raise MrlikError(
            f'"{result.name}" has {terms[0].name}, whose effects are shrunk, so a test of its fit has no '
            "known distribution. Test the model with a fixed factor or a polynomial in its place."
        )


def pearson_test(result: Result) -> PearsonTest:
    from scipy.special import chdtrc

    check_real_histories(result)
    check_has_no_random_terms(result)
    cells = PooledCells(result.likelihood.space, result.histories, result.theta)
    stat = float(cells.residuals @ cells.residuals)
    df = len(cells) - _df_spent(result, cells)
    if df < 1:
        raise MrlikError(
            f"the data fill only {len(cells)} cells, which leaves no degrees of freedom to test this model."
        )
    return PearsonTest(stat, df, float(chdtrc(df, stat)), _table(result.design, cells))


def _df_spent(result: Result, cells: PooledCells) -> float:
    """The degrees of freedom that the parameters take from the cells.

    The parameters were estimated from the histories, which hold more information than the cells. So each
    independent combination of them costs not 1, but the share of its information that the cells hold.
    """
    space, solution = result.likelihood.space, result.solution
    variances, axes = np.linalg.eigh(solution.covariance)
    slopes = []  # [axis, cell]: the change in each residual for one SE along the axis
    for variance, axis in zip(variances, (space.to_theta @ solution.basis @ axes).T, strict=True):
        if variance > _LEAST_RELATIVE_VARIANCE * variances.max():
            change = cells.expected_at(result.theta + _DIFFERENCE_STEP * axis) - cells.expected
            slopes.append(change / _DIFFERENCE_STEP * np.sqrt(variance / cells.variance))
    if not slopes or not len(cells):
        return 0.0
    shares = np.linalg.svd(np.array(slopes), compute_uv=False) ** 2
    return float(np.minimum(shares, 1).sum())


def _table(design: Design, cells: PooledCells) -> pd.DataFrame:
    stage, largest = cells.largest_classes()
    classes = cells.classes
    captures = classes.captures[largest]
    strata = design.strata.table.iloc[cells.stratum_order[classes.stratum_rank[largest]]]
    table = strata.reset_index(drop=True).rename(columns=label_name)
    occasion = design.model.extras.history_format.occasions(design.study) + 1
    table = table.assign(
        occasion=occasion[classes.step[largest]],
        last_seen=pd.Series(occasion[classes.last_step[largest]], dtype="Int64").where(captures > 0),
        captures=captures,
    )
    if cells.n_stages > 1:
        codes = np.array(["any", *map(design.study.state_named, design.study.codes)], object)[
            cells.event_order
        ]
        last_event = np.where(captures > 0, codes[classes.last_event_rank[largest]], None)
        table = table.assign(last_event=last_event, event=codes[stage])
    return table.assign(
        classes=cells.classes_per_cell,
        observed=cells.observed,
        expected=cells.expected,
        residual=cells.residuals,
    )
