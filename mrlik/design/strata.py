"""The classes of animal that have PIMs of their own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from mrlik.data.encounters import Data
from mrlik.data.rows import distinct_rows
from mrlik.errors import MrlikError


def check_complete(data: Data, column: str, missing: np.ndarray) -> None:
    if missing.any():
        raise MrlikError(
            f'{data.place_of(np.flatnonzero(missing))}: "{column}" is missing, and the model uses it. '
            "Fill it in, or leave those animals out of every model that you compare."
        )


@dataclass(frozen=True, eq=False)
class Strata:
    """The groups, split by whatever else the model uses that is not an individual covariate."""

    of_record: np.ndarray
    """[record]: its stratum."""
    table: pd.DataFrame
    """A row for each stratum, and a column for each variable that sets them apart."""
    group: np.ndarray
    """[stratum]: its group in the data."""
    age: np.ndarray | None
    """Age at marking, where the model tells ages apart."""

    @classmethod
    def of(cls, data: Data, columns: Iterable[str], by_age: bool) -> Strata:
        names = list(dict.fromkeys([*data.groups, *columns]))
        for name in names:
            check_complete(data, name, data.columns[name].isna().to_numpy())
        age = data.age if by_age else None
        keys = [data.columns[name].astype("category").cat.codes.to_numpy() for name in names]
        first, of_record = distinct_rows(keys if age is None else [*keys, age], len(data))
        table = data.columns[names].iloc[first].reset_index(drop=True)
        return cls(of_record, table, data.group[first], None if age is None else age[first])

    def __len__(self) -> int:
        return len(self.group)

    @property
    def first_records(self) -> np.ndarray:
        return np.unique(self.of_record, return_index=True)[1]

    @cached_property
    def _values(self) -> dict[str, ExtensionArray]:
        """Those of `table`, which is slow to index."""
        return {name: self.table[name].array for name in self.table}

    def labels(self, stratum: int) -> dict[str, object]:
        labels = {name: values[stratum] for name, values in self._values.items()}
        return labels if self.age is None else labels | {"age_at_marking": self.age[stratum]}
