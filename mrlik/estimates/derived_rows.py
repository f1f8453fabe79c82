"""The rows of a fit's table of derived quantities."""

from typing import Any

import numpy as np
import pandas as pd

from mrlik.design.design import Design
from mrlik.design.labels import label_name, plain
from mrlik.estimates.derive import Derivation, Deriver, Found
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.reals import with_classes
from mrlik.estimates.solved import Solved


def listed_derived(solved: Solved, derivation: Derivation) -> tuple[pd.DataFrame, Estimates]:
    """The labels and estimates of the rows of `Fit.derived`."""
    if not derivation.found:
        return pd.DataFrame({"name": []}, dtype=object), derivation.estimates
    listed = derived_rows(solved.design, derivation)
    estimates = [
        (Deriver(solved).at(at) if at else derivation).estimates.take(rows.index.to_numpy())
        for at, rows in listed
    ]
    table = pd.concat([rows for _, rows in listed], ignore_index=True)
    return table.dropna(axis=1, how="all"), Estimates.joined(estimates)


def derived_rows(design: Design, derivation: Derivation) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The covariate values and labels of those rows, indexed by their places among all the derived values."""
    labels = _without_repeats(_labels(derivation.found), derivation)
    depends = {stem: rows[labels.index] for stem, rows in derivation.depends.items()}
    return list(with_classes(design, labels, depends))


def _without_repeats(labels: pd.DataFrame, derivation: Derivation) -> pd.DataFrame:
    """A rate that the model makes the same for all animals is kept once, unlabelled."""
    of_animals = list({label_name(name) for own, _ in derivation.found for name in own})
    kept = np.ones(len(labels), bool)
    for name, rows in labels.groupby("name").indices.items() if of_animals else ():
        if (strata := derivation.strata_alike(name)) > 1:
            labels.loc[rows, of_animals] = None
            kept[rows[len(rows) // strata :]] = False
    return labels[kept]


def _labels(found: Found) -> pd.DataFrame:
    rows = []
    for of_animals, derived in found:
        labels = {label_name(name): value for name, value in of_animals.items()} | dict(derived.labels)
        columns = {name: np.broadcast_to(value, np.size(derived.value)) for name, value in labels.items()}
        rows += [
            {"name": derived.name} | {k: plain(v[i]) for k, v in columns.items()}
            for i in range(np.size(derived.value))
        ]
    table = pd.DataFrame(rows, dtype=object)
    return table.where(table.notna(), None)
