"""Which value of a covariate of time each cell of a parameter reads.

A cell reads the occasion that it is named for, so an interval reads the occasion that opens it. A covariate
of the intervals is read by `p` on the occasion that ends each. In a robust design a sample reads the value of
its primary period, and a parameter of whole periods reads a covariate by sample only if the samples agree.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.time_covariate import TimeCovariate, one_value_each
from mrlik.design.reading import is_paired
from mrlik.design.study import Cells, Study
from mrlik.errors import MrlikError, listing
from mrlik.text import show

NO_LEVEL = ""
"""What a cell reads where a categorical covariate of time has no value."""


def of_time_by_cell(name: str, cells: Cells, data: Data, study: Study, strata: pd.DataFrame) -> np.ndarray:
    """[stratum, cell]: numbers with NaN, or text with `NO_LEVEL`, where the covariate has no value."""
    covariate = data.time_covariates[name]
    values = _by_cell(name, covariate, cells, data, study)
    if covariate.by:
        values = values[[_row_for(name, covariate, tuple(own)) for own in strata[list(covariate.by)].values]]
    if covariate.levels is None:
        return values
    return np.array([*covariate.levels, NO_LEVEL])[np.nan_to_num(values, nan=-1).astype(int)]


def _row_for(name: str, covariate: TimeCovariate, group: tuple[str, ...]) -> int:
    if group not in covariate.rows:
        raise MrlikError(f'the covariate of time "{name}" has no values for {listing(group)}.')
    return covariate.rows.index(group)


def _by_cell(name: str, covariate: TimeCovariate, cells: Cells, data: Data, study: Study) -> np.ndarray:
    places = cells.places
    if "tied_to" in places:
        places = places | {"period": places["tied_to"], "interval": places["tied_to"]}
    if is_paired(data, study) and covariate.keyed:
        return covariate.table[:, places["period"]]
    if is_paired(data, study) or covariate.axis in ("interval", "unplaced"):
        return _by_length(name, covariate.table, places, study)
    by_occasion = covariate.by_occasion(data.periods)
    if "occasion" in places:
        return by_occasion[:, places["occasion"]]
    values, agree = one_value_each(by_occasion, study.edges)
    if not agree[:, places["period"]].all():
        raise MrlikError(
            f'the covariate of time "{name}" changes from sample to sample, but this parameter needs '
            f"{len(study.periods)} (one per primary period)."
        )
    return values[:, places["period"]]


def _by_length(name: str, table: np.ndarray, places: dict[str, np.ndarray], study: Study) -> np.ndarray:
    """A plain list belongs to whichever of the parameter's axes has its length."""
    lengths = {"period": len(study.periods), "interval": len(study.gaps), "occasion": sum(study.periods)}
    fitting = {place: length for place, length in lengths.items() if place in places}
    for place, length in fitting.items():
        if table.shape[1] == length:
            # Animals marked on the last occasion have no interval ahead of them.
            return np.pad(table, ((0, 0), (0, 1)), constant_values=np.nan)[:, places[place]]
    words = {"period": "occasion" if max(study.periods) == 1 else "primary period"}
    wanted = " or ".join(f"{length} (one per {words.get(place, place)})" for place, length in fitting.items())
    raise MrlikError(
        f'the covariate of time "{name}" has {table.shape[1]} values; this parameter needs {wanted}.'
    )


def values_in_study(name: str, data: Data, study: Study) -> np.ndarray:
    """All the values of a numeric covariate of time that the study's animals have."""
    covariate = data.time_covariates[name]
    table = covariate.table
    if covariate.by:
        present = set(map(tuple, data.columns[list(covariate.by)].drop_duplicates().values))
        table = table[[row in present for row in covariate.rows]]
    return (table[:, : len(study.periods)] if is_paired(data, study) else table).ravel()


def missing_at(name: str, labels: Mapping[str, object]) -> MrlikError:
    when = " ".join(f"{key} {show(value)}" for key, value in labels.items())
    return MrlikError(
        f'the covariate of time "{name}" has no value for {when}, where this parameter reads it. Add that '
        "row to its table. (In a plain list with a value for each interval, p reads the one that it ends.)"
    )
