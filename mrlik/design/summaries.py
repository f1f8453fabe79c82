"""Which models published summary statistics can support."""

import numpy as np

from mrlik.data.encounters import SUMMARIES
from mrlik.design.derived import DesignView
from mrlik.errors import MrlikError


def young_records(design: DesignView) -> np.ndarray:
    """Those marked before the age of 1, in data that have older animals too."""
    age = design.data.age
    return np.zeros(len(design.data), bool) if age is None or (age < 1).all() else age < 1


def young_strata(design: DesignView) -> np.ndarray:
    """Those that have no older animals."""
    return np.bincount(design.strata.of_record, ~young_records(design)) == 0


def varies_only_in_time(design: DesignView, strata: np.ndarray) -> bool:
    """Whether these strata have the same parameters on each occasion, the young's first survival aside."""
    young = young_strata(design)[strata]
    for parameter in design.parameters:
        cells, pim = parameter.cells, design.indices[parameter.name]
        exists = cells.exist(cells.shape[-1] if cells.triangular else 1)
        rows = np.broadcast_to(design.row_numbers[pim], (len(design.strata), *exists.shape))[strata]
        is_survival, on_diagonal = parameter.interval == "power", np.eye(*exists.shape) > 0
        first_survival = young[:, None, None] & on_diagonal & is_survival
        if not (_alike(rows, exists & ~first_survival) and _alike(rows, exists & first_survival)):
            return False
    return not design.covariates


def _alike(rows: np.ndarray, chosen: np.ndarray) -> bool:
    """Whether, in each cell of [stratum, cohort, cell], the chosen strata and cohorts have one number."""
    highest = np.where(chosen, rows, -1).max(axis=(0, 1))
    return not (chosen & (rows != highest)).any()


def check_summary(design: DesignView) -> None:
    data = design.data
    by_cohort = any(pim.shape[1] > 1 for pim in design.indices.values())
    if data.summary == "marray" and (by_cohort or max(data.periods) > 1):
        fault = "does not say when an animal was first marked, or what happened within a period"
    elif data.summary == "cohorts" and design.reads_history:
        fault = "do not say whether an animal was caught on the occasion before"
    elif data.summary == "totals" and not varies_only_in_time(design, np.arange(len(design.strata))):
        fault = "support only parameters that vary in time, and a separate first survival for the young"
    else:
        return
    raise MrlikError(
        f"{data.source} holds {SUMMARIES[data.summary]}, which {fault}. This model needs histories."
    )
