"""One type for a real, derived, predicted or averaged quantity: what it means, where, and its estimates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from mrlik.data.rows import distinct_rows
from mrlik.design.design import Design
from mrlik.design.strata import Strata
from mrlik.design.study import Cells
from mrlik.estimates.estimates import Estimates
from mrlik.estimates.traces import Trace


@dataclass(frozen=True)
class Meaning:
    """Two quantities with equal meanings are, cell for cell, estimates of the same thing."""

    what: str
    gaps: tuple[float, ...] | None = None
    """For a rate per unit time, the intervals in that unit. None if the unit is the interval itself."""

    @classmethod
    def of(cls, what: str, per_time: bool, design: Design) -> Meaning:
        gaps = tuple(float(f"{gap:.9g}") for gap in design.study.gaps)  # rounding error changes no meaning
        return cls(what, gaps if per_time and set(gaps) != {1} else None)

    def __str__(self) -> str:
        return self.what if self.gaps is None else f"{self.what} per unit time"


@dataclass(frozen=True, eq=False)
class Quantity:
    """Its coordinates are whole numbers: a stratum, a cohort, and a cell's occasion, state and class."""

    name: str
    meaning: Meaning
    design: Design
    strata: Strata
    cells: Cells
    index: np.ndarray
    """[stratum, cohort, cell]: the row of `estimates`, or -1. An axis that changes nothing has length 1."""
    estimates: Estimates
    labels: dict[str, np.ndarray]
    """What could tell the rows apart for a reader, shaped like `index`. Never a key."""
    always_shown: tuple[str, ...] = ()
    """The labels that a table has even where others would do."""
    is_derived: bool = False
    interval: Literal["power", "complement"] | None = None
    """How a rate per unit time becomes one over its interval, if it can."""
    pooled_within: tuple[str, ...] | None = None
    """For a total or a share of a set of animals, the columns that define the sets."""
    classes: tuple[str, ...] = ()
    """Those of the design's `classes` that it depends on."""

    def over_whole_intervals(self) -> Quantity:
        """A rate per unit time, as the probability over each cell's interval."""
        gaps = np.array(self.design.study.gaps)[self.cells.places["interval"]]
        exists = self.index >= 0
        rows, gap = self.index[exists], np.broadcast_to(gaps, self.index.shape)[exists]
        first, which = distinct_rows([rows, gap], len(rows))
        index = np.full(self.index.shape, -1)
        index[exists] = which
        old, gap = self.estimates.take(rows[first]), gap[first]
        rates, is_complement = old.traced(), self.interval == "complement"

        def base_of(rate: np.ndarray) -> np.ndarray:
            return np.clip(1 - rate if is_complement else rate, 0, None)

        def over_gaps(rate: np.ndarray) -> np.ndarray:
            return 1 - base_of(rate) ** gap if is_complement else base_of(rate) ** gap

        with np.errstate(all="ignore"):
            slope = np.nan_to_num(gap * base_of(old.value) ** (gap - 1), posinf=0)
        estimates = replace(
            old,
            value=over_gaps(old.value),
            jacobian=old.jacobian * slope[:, None],
            se=old.se * slope,
            trace=np.full(len(old), Trace(lambda theta: over_gaps(rates.values(theta)), rates.cost)),
            row=np.arange(len(old)),
        )
        times = {"time": self.design.study.times[self.cells.places["period"]][None, None]}
        return replace(
            self,
            meaning=replace(self.meaning, gaps=None),
            index=index,
            estimates=estimates,
            labels=self.labels | times | {"span": np.full((1, 1, 1), "whole interval")},
            always_shown=(*self.always_shown, "span"),
            interval=None,
        )

    def listed(self, explain_blanks: bool = False) -> pd.DataFrame:
        """The fewest labels that tell the estimates apart, in a table's order and indexed by their rows."""
        return self.design.labels_for(
            self.index, self.cells, self.labels, self.strata, self.always_shown, explain_blanks
        )
