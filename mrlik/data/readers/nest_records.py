"""The checks that every reader's nests pass on their way to becoming `Data`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data import nests
from mrlik.data.encounters import Data
from mrlik.data.readers.build import build_data, check_size, join_letters


def nests_to_data(
    checks: nests.Checks,
    n_days: int,
    freq: Sequence[float] | np.ndarray | None,
    columns: pd.DataFrame | None,
    *,
    source: str,
    **build_options: Any,
) -> Data:
    check_size(len(checks.found), n_days, source)
    letters = np.array(["0", *nests.CODES, "."])[checks.events(n_days)]
    return build_data(join_letters(letters), freq, columns, kind="nests", source=source, **build_options)
