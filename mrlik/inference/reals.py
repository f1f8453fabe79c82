"""The table of a fit's real parameters, and their covariance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrlik.design import expressions
from mrlik.design.design import Design
from mrlik.design.scope import caught_column
from mrlik.inference.estimates import real_estimates, reals_and_jacobian

if TYPE_CHECKING:
    from mrlik.inference.fit import Fit


def td_at(design: Design, value: float) -> dict[str, float]:
    return {
        name: value
        for step in range(design.data.n_occasions)
        if (name := caught_column(step)) in design.covariates
    }


def reads_td(design: Design) -> np.ndarray:
    _, feature, trees = design.entries
    reads = [not set(expressions.variables(tree)) <= set(design.data.columns) for tree in trees]
    return np.array(reads)[feature].any(axis=1)


def real_rows(design: Design) -> Iterator[tuple[dict[str, float], pd.DataFrame]]:
    """The covariate values and labels of `Fit.real`. What depends on `td` is listed again for td = 1."""
    labels = design.labels
    labels = pd.concat(
        [labels.iloc[:, :1], pd.Series(labels.index + 1, labels.index, name="index"), labels.iloc[:, 1:]],
        axis=1,
    )
    if not design.reads_history:
        yield {}, labels
        return
    reads = reads_td(design)[labels.index]
    yield {}, labels.assign(td=np.where(reads, 0, np.array(None)))
    yield td_at(design, 1), labels[reads].assign(td=1).astype({"td": object})


def real_table(fit: Fit) -> pd.DataFrame:
    tables = [
        (real_estimates(fit.design, fit._solution, at) if at else fit._reals)
        .take(labels.index.to_numpy())
        .table(labels, fit.chat)
        for at, labels in real_rows(fit.design)
    ]
    return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)


def real_jacobian(fit: Fit, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `Fit.real` at `theta`, before any number caught is added, and their derivatives."""
    design, parts = fit.design, []
    for at, labels in real_rows(design):
        value, jacobian = reals_and_jacobian(design, design.matrix_at(at), fit._solution.basis, theta)
        parts.append((value[labels.index], jacobian[labels.index]))
    return np.concatenate([value for value, _ in parts]), np.vstack([jacobian for _, jacobian in parts])


def real_covariance(fit: Fit) -> pd.DataFrame:
    jacobian = (
        real_jacobian(fit, fit._solution.theta)[1] * np.where(fit.real.status == "ok", 1, np.nan)[:, None]
    )
    return pd.DataFrame(fit.chat * jacobian @ fit._solution.covariance @ jacobian.T)
