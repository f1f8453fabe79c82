"""The checks that every reader's records pass on their way to becoming `Data`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import DOT, Data
from mrlik.errors import MrlikError


def build_data(
    histories: Sequence[str] | np.ndarray,
    freq: Sequence[float] | np.ndarray | None = None,
    columns: pd.DataFrame | None = None,
    *,
    groups: Sequence[str] = (),
    intervals: Sequence[float] | None = None,
    periods: Sequence[int] | None = None,
    start: float = 1.0,
    age: str | float | Mapping[str, Mapping[str, float]] | None = None,
    time_covariates: Mapping[str, Sequence[float]] | None = None,
    summary: str | None = None,
    source: str = "the data",
    lines: Sequence[int] | np.ndarray | None = None,
    files: Sequence[str] = (),
) -> Data:
    """Validate records. A negative `freq` marks a loss on capture."""
    text = np.asarray(histories, dtype=str)
    letters = text.view(np.uint32).reshape(len(text), -1)
    if (letters == 0).any():
        raise MrlikError(f"{source}: the histories differ in length.")
    codes = tuple(chr(c) for c in np.flatnonzero(np.bincount(letters.ravel())) if chr(c) not in "0.")
    table = np.zeros(letters.max() + 1, np.int8)
    table[ord(".")] = DOT
    table[[ord(code) for code in codes]] = np.arange(1, len(codes) + 1)
    counts = np.ones(len(text)) if freq is None else np.asarray(freq, float)
    frame = pd.DataFrame(index=range(len(text))) if columns is None else columns.reset_index(drop=True)
    typed: dict[str, Any] = {
        name: column.astype(float)
        if column.dtype.kind in "fiub" and name not in groups
        else column.astype("category")
        for name, column in frame.items()
    }
    if periods is not None:
        gaps = [1.0] * (len(periods) - 1) if intervals is None else list(intervals)
        intervals = [
            x for size, gap in zip(periods, [*gaps, 0], strict=True) for x in [0] * (size - 1) + [gap]
        ][:-1]
    data = Data(
        events=table[letters],
        codes=codes,
        freq=np.abs(counts),
        lost=counts < 0,
        columns=pd.DataFrame(typed, index=frame.index),
        groups=tuple(groups),
        intervals=None if intervals is None else tuple(map(float, intervals)),
        start=float(start),
        age=frame[age].to_numpy(float) if isinstance(age, str) else None,
        time_covariates={k: tuple(map(float, v)) for k, v in (time_covariates or {}).items()},
        summary=summary,
        source=source,
        lines=None if lines is None else np.array(lines),
        files=tuple(files),
    )
    return data.select((data.freq > 0) & (data.events > 0).any(axis=1))
