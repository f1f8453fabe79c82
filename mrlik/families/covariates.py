"""The values of individual covariates that a design reads for each history."""

import numpy as np

from mrlik.design import expressions
from mrlik.design.design import Design
from mrlik.design.scope import caught_column, check_complete
from mrlik.errors import MrlikError
from mrlik.families.histories import Histories


def feature_values(design: Design, histories: Histories) -> np.ndarray:
    """[feature, record]: the functions of individual covariates in the design matrix, after the constant."""
    columns = design.data.columns
    values = {
        name: columns[name].to_numpy()[histories.record] for name in design.covariates if name in columns
    }
    if design.reads_history:
        values |= {caught_column(step): (events > 0) * 1.0 for step, events in enumerate(histories.events.T)}
    trees = design.entries.features[1:]
    return np.array([expressions.evaluate(tree, values) for tree in trees]).reshape(
        len(trees), len(histories)
    )


def check_covariates(design: Design, histories: Histories) -> None:
    """A covariate may be missing only for the occasions before an animal was marked."""
    _, feature, trees = design.entries
    values = feature_values(design, histories)
    stratum = design.strata.of_record[histories.record]
    for number in np.flatnonzero(~np.isfinite(values).all(axis=1)):
        reads = np.append((feature == number + 1).any(axis=1), False)
        needed = np.zeros(len(histories), bool)
        for parameter in design.parameters:
            pim, cells = design.indices[parameter.name], parameter.cells
            table = (reads[pim] & cells.exist(max(pim.shape[1], cells.shape[-1] * cells.triangular, 1))).any(
                axis=2
            )
            met = table[np.minimum(stratum, len(table) - 1), np.minimum(histories.cohort, table.shape[1] - 1)]
            needed |= met & ((histories.cohort < cells.shape[-1]) | (not cells.triangular))
        faulty = needed & ~np.isfinite(values[number])
        for name in expressions.variables(trees[number + 1]):
            if name in design.data.columns:
                check_complete(design.data, name, faulty & design.data.columns[name].isna().to_numpy())
        if faulty.any():
            term = expressions.render(trees[number + 1])
            raise MrlikError(f"{design.data._place(np.flatnonzero(faulty))}: {term} is not a finite number.")
