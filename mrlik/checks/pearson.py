"""A Pearson test for any family: what animals did next, against what the fit expected of them.

On each occasion the animals are classed by their past: stratum, when and how they were last encountered,
and how often. Each one's chance of an encounter comes from its own history and covariates, so losses on
capture and individual covariates need no special care, and the residuals of different cells are
uncorrelated. With several kinds of encounter, those seen are then split kind by kind. Neighbouring cells
are pooled until each is large enough.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlik.chains.histories import Histories
from mrlik.data.encounters import SUMMARIES
from mrlik.data.rows import distinct_rows
from mrlik.design.labels import label_name
from mrlik.engine.filters import filters
from mrlik.engine.space import Space
from mrlik.errors import MrlikError
from mrlik.estimates.result import Result
from mrlik.simulation.pooling import animal_keys, pooled

_LEAST_VARIANCE = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class PearsonTest:
    stat: float
    df: float
    """The cells, less the share of each parameter's information that they hold. Often fractional."""
    p: float
    table: pd.DataFrame
    """Each pooled cell, labelled by its largest class: observed, expected and the standardised residual."""

    def __repr__(self) -> str:
        return f"Pearson X2 {self.stat:.2f} on {self.df:.1f} df ({len(self.table)} cells), P = {self.p:.3g}"


class Cells:
    """The classes of some histories, and their pooling at `theta`."""

    def __init__(self, space: Space, histories: Histories, theta: np.ndarray) -> None:
        design = space.design
        columns = [name for name in design.covariates if name in design.data.columns]
        stratum = design.strata.of_record[histories.record]
        keys = [stratum, *animal_keys(design.data, histories, columns), histories.start, histories.lost]
        self.space, self.histories = space, pooled(histories, [*keys, *histories.events.T])
        self.stages = len(design.study.codes)
        self.strata, self.kinds = self._orders()
        self.classes, self.class_of = self._classes()
        observed, expected, variance = self.moments(theta)
        self.variance_by_class = variance
        self.cell_of = _pool(
            variance, self.classes[:, 0] * (self.classes[:, 1].max() + 1) + self.classes[:, 1]
        )
        self.observed, self.expected, self.variance = map(self.by_cell, (observed, expected, variance))

    def _orders(self) -> tuple[np.ndarray, np.ndarray]:
        """The strata, and the events (0 first), from the most encountered to the least.

        Which cells are neighbours, and which kind is split off first, changes the statistic. Taken in the
        order of their labels, it would change when a group or a state was renamed.
        """
        own, strata = self.histories, self.space.design.strata
        record, step = np.nonzero(own.events > 0)
        by_stratum = np.zeros((len(strata), own.events.shape[1]))
        by_kind = np.zeros((self.stages, own.events.shape[1]))
        np.add.at(by_stratum, (strata.of_record[own.record[record]], step), own.freq[record])
        np.add.at(by_kind, (own.events[record, step] - 1, step), own.freq[record])
        return _commonest_first(by_stratum), np.append(0, 1 + _commonest_first(by_kind))

    def _ranked(self, events: np.ndarray) -> np.ndarray:
        """Events as their positions in `kinds`. A dot stays a dot."""
        return np.where(events < 0, events, np.argsort(self.kinds)[events])

    def _classes(self) -> tuple[np.ndarray, np.ndarray]:
        """[class, (stratum, step, last event, last step, captures)], and each history's class by step.

        The stratum and the event are positions in `strata` and `kinds`.
        """
        own, design = self.histories, self.space.design
        step = np.arange(own.events.shape[1])
        seen = np.pad(own.events > 0, ((0, 0), (1, 0)))[:, :-1]
        last = np.maximum.accumulate(np.where(seen, step - 1, -1), axis=1)
        last_event = np.take_along_axis(self._ranked(own.events), np.maximum(last, 0), axis=1) * (last >= 0)
        captures = np.minimum(seen.cumsum(axis=1), 3 if design.model.given_capture else 2)
        since = np.where(last >= 0, last, np.minimum(own.start[:, None], step))
        stratum = np.argsort(self.strata)[design.strata.of_record[own.record]]
        keys = np.broadcast_arrays(stratum[:, None], step, last_event, since, captures)
        first, which = distinct_rows([key.ravel() for key in keys], own.events.size)
        return np.column_stack([key.ravel()[first] for key in keys]), which.reshape(own.events.shape)

    def moments(self, theta: np.ndarray) -> np.ndarray:
        """[(observed, expected, variance), stage, class].

        Stage 0 is any encounter, and stage k the k-th of `kinds`.
        """
        sums = np.zeros((3, self.stages, len(self.classes)))
        for positions, walk in filters(self.space, self.histories, theta):
            own = walk.histories
            for step, events in enumerate(self._ranked(own.events).T):
                chances = walk.chances(step)[self.kinds]
                from_here = np.cumsum(chances[::-1], axis=0)[::-1]
                walk.observe(own.events[:, step])
                for stage in range(self.stages):
                    at_risk = own.freq * ((events >= stage) & (step <= own.end) & (from_here[stage] > 0))
                    chance = (chances[stage] if stage else from_here[1]) / np.where(
                        at_risk > 0, from_here[stage], 1
                    )
                    happened = events == stage if stage else events > 0
                    for total, each in zip(
                        sums[:, stage], (happened, chance, chance * (1 - chance)), strict=True
                    ):
                        total += np.bincount(self.class_of[positions, step], at_risk * each, len(total))
        return sums

    def by_cell(self, by_class: np.ndarray) -> np.ndarray:
        return np.bincount(self.cell_of.ravel() + 1, by_class.ravel(), self.cell_of.max() + 2)[1:]

    @property
    def residuals(self) -> np.ndarray:
        return (self.observed - self.expected) / np.sqrt(self.variance)


def _commonest_first(counts: np.ndarray) -> np.ndarray:
    """The rows of [row, step] by falling total. A tie is settled by the first step that differs."""
    return np.lexsort([*-counts.T[::-1], -counts.sum(axis=1)])


def _pool(variance: np.ndarray, block: np.ndarray) -> np.ndarray:
    """[stage, class]: the pooled cell, or -1.

    What a block has left over joins its last cell, if it has one.
    """
    cell_of, count = np.full(variance.shape, -1), 0
    for stage, own in enumerate(variance):
        waiting: list[int] = []
        held, closed_in = 0.0, -1
        for number in np.flatnonzero(own > 1e-9).tolist():
            if waiting and block[number] != block[waiting[-1]] == closed_in:
                cell_of[stage, waiting], waiting, held = count - 1, [], 0.0
            waiting.append(number)
            held += own[number]
            if held >= _LEAST_VARIANCE:
                cell_of[stage, waiting], waiting, held, closed_in = count, [], 0.0, block[number]
                count += 1
        cell_of[stage, waiting] = count - 1 if closed_in >= 0 else -1
    return cell_of


def check_real_histories(result: Result) -> None:
    if result.data.summary in ("cohorts", "totals"):
        raise MrlikError(
            f"{result.data.source} holds {SUMMARIES[result.data.summary]}; "
            "a test of fit needs the real histories."
        )


def pearson_test(result: Result) -> PearsonTest:
    from scipy.special import chdtrc

    check_real_histories(result)
    space, solution = result.likelihood.space, result.solution
    cells = Cells(space, result.histories, result.theta)
    variances, axes = np.linalg.eigh(solution.covariance)
    used = []
    for variance, axis in zip(variances, (space.to_theta @ solution.basis @ axes).T, strict=True):
        if variance > 1e-14 * variances.max():
            change = cells.by_cell(cells.moments(result.theta + 1e-6 * axis)[1]) - cells.expected
            used.append(change / 1e-6 * np.sqrt(variance / cells.variance))
    shares = (
        np.linalg.svd(np.array(used), compute_uv=False) ** 2 if used and len(cells.variance) else np.zeros(0)
    )
    stat, df = (
        float(cells.residuals @ cells.residuals),
        len(cells.variance) - float(np.minimum(shares, 1).sum()),
    )
    if df < 1:
        raise MrlikError(
            f"the data fill only {len(cells.variance)} cells, "
            "which leaves no degrees of freedom to test this model."
        )
    return PearsonTest(stat, df, float(chdtrc(df, stat)), _table(result, cells))


def _table(result: Result, cells: Cells) -> pd.DataFrame:
    order = np.lexsort((-cells.variance_by_class.ravel(), cells.cell_of.ravel()))
    largest = order[np.searchsorted(cells.cell_of.ravel()[order], np.arange(len(cells.variance)))]
    stage, number = np.unravel_index(largest, cells.cell_of.shape)
    stratum, step, last_event, since, captures = cells.classes[number].T
    codes = np.array(["any", *result.design.study.codes], object)[cells.kinds]
    table = (
        result.design.strata.table.iloc[cells.strata[stratum]]
        .reset_index(drop=True)
        .rename(columns=label_name)
    )
    table = table.assign(
        occasion=step + 1,
        last_seen=pd.Series(since + 1, dtype="Int64").where(captures > 0),
        captures=captures,
    )
    if cells.stages > 1:
        table = table.assign(last_event=np.where(captures > 0, codes[last_event], None), event=codes[stage])
    classes = np.bincount(cells.cell_of[cells.cell_of >= 0])
    return table.assign(
        classes=classes, observed=cells.observed, expected=cells.expected, residual=cells.residuals
    )
