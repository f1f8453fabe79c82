"""The values of individual covariates that a design reads for each history."""

import numpy as np
import pandas as pd

from mrlik.chains.histories import Histories
from mrlik.data import expressions
from mrlik.design import reading
from mrlik.design.design import Design


def column_values(design: Design, histories: Histories) -> dict[str, np.ndarray]:
    """Each column that the design reads, by history. What was recorded after a loss counts as missing."""
    data = design.data
    occasions = {name: place for columns in design.columns_of.values() for name, place in columns.items()}
    values = {}
    for name in design.covariates:
        if name not in data.columns:  # td, which is read from the history
            continue
        is_text = isinstance(design.means[name], str)
        column = reading.text_values(data.columns[name]) if is_text else data.columns[name].to_numpy()
        values[name] = column[histories.record]
        if name in occasions:
            ended = reading.after_loss(data, occasions[name])[histories.record]
            if design.model.given_capture:  # the chance of being caught at all runs to the window's end
                ended &= occasions[name] >= histories.stop
            values[name] = np.where(ended, np.array(None) if is_text else np.nan, values[name])
    return values


def completed_columns(design: Design, histories: Histories) -> dict[str, np.ndarray]:
    """Like `column_values`, with the mean (or the first level) standing in for what is missing.

    Where a period is read from its last known sample, that value stands in for the others.
    """
    values = column_values(design, histories)
    for node in {node for tree in design.features for node in expressions.nodes(tree)}:
        if node[0] == expressions.FIRST_KNOWN:
            of_period = expressions.evaluate(node, values)
            for name in expressions.variables(node):
                values[name] = np.where(pd.isna(values[name]), of_period, values[name])
    return {name: np.where(pd.isna(own), design.means[name], own) for name, own in values.items()}


def feature_values(design: Design, histories: Histories) -> np.ndarray:
    """[feature, record]: the functions of individual covariates in the design matrix, after the constant."""
    return _features(design, histories, column_values(design, histories))


def completed_features(design: Design, histories: Histories) -> np.ndarray:
    """Like `feature_values`, but finite: those of `completed_columns`, or else 0."""
    features = _features(design, histories, completed_columns(design, histories))
    return np.nan_to_num(features, nan=0, posinf=0, neginf=0)


def _features(design: Design, histories: Histories, values: dict[str, np.ndarray]) -> np.ndarray:
    if design.reads_history:
        caught = (histories.events > 0) * 1.0
        values = values | {reading.caught_column(step): column for step, column in enumerate(caught.T)}
    trees = design.features[1:]
    return np.array([expressions.evaluate(tree, values) for tree in trees]).reshape(
        len(trees), len(histories)
    )


def doubtful_features(design: Design, histories: Histories) -> np.ndarray:
    """[feature, record]: the values that are missing or infinite in a cell that the record's cohort has."""
    doubtful = ~np.isfinite(feature_values(design, histories))
    for number in np.flatnonzero(doubtful.any(axis=1)):
        reads_it = design.sparse_entries.rows_of(design.sparse_entries.feature == number + 1)
        doubtful[number] &= _can_meet(design, histories, reads_it)
    return doubtful


def _can_meet(design: Design, histories: Histories, reals: np.ndarray) -> np.ndarray:
    """[record]: whether the cells of its stratum and cohort hold any of the marked real parameters."""
    stratum, cohort = design.strata.of_record[histories.record], histories.cohort
    can_meet = np.zeros(len(histories), bool)
    for parameter in design.parameters:
        pim, cells = design.indices[parameter.name], parameter.cells
        cohorts = max(pim.shape[1], cells.shape[-1] if cells.triangular else 1)
        holds = (np.append(reals, False)[pim] & cells.exist(cohorts)).any(axis=2)
        meets = holds[np.minimum(stratum, len(holds) - 1), np.minimum(cohort, cohorts - 1)]
        if cells.triangular:  # a cohort past the triangle's last row has no cells
            meets &= cohort < cells.shape[-1]
        can_meet |= meets
    return can_meet
