"""Encounter histories and what is known of each animal."""

from __future__ import annotations

import hashlib
import html
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.clock import Clock
from mrlik.data.losses import DOT as DOT
from mrlik.data.losses import with_effort_after_losses
from mrlik.data.rows import distinct_rows
from mrlik.data.series import Series, find_series, stems
from mrlik.data.time_covariate import TimeCovariate, axis_by_length
from mrlik.data.write import write
from mrlik.errors import MrlikError, listing

SUMMARIES = {
    "marray": "an m-array",
    "cohorts": "the cohort statistics b, a and c",
    "totals": "Jolly-Seber totals",
}


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Validated encounter data, one row a record. Get one from `mrlik.read` or `mrlik.datasets.load`."""

    events: np.ndarray
    """[record, occasion]: 0 not seen, -1 not sampled, k seen as `codes[k - 1]`."""
    codes: tuple[str, ...]
    freq: np.ndarray
    """Animals in each record, always positive."""
    lost: np.ndarray
    """Whether the animals were not released after their last capture."""
    columns: pd.DataFrame
    """Group columns and individual covariates: each categorical or float."""
    groups: tuple[str, ...] = ()
    intervals: tuple[float, ...] | None = None
    """Time between occasions, 0 within a primary period. None means all 1."""
    start: float = 1.0
    """The time of the first occasion."""
    age: np.ndarray | None = None
    """Age at marking, in the units of `intervals`."""
    time_covariates: Mapping[str, TimeCovariate] = field(default_factory=dict)
    summary: str | None = None
    """Set where the histories only stand in for published statistics: a key of `SUMMARIES`."""
    source: str = "the data"
    lines: np.ndarray | None = None
    """The line of `source` on which each record stands."""
    files: tuple[str, ...] = ()
    """The files that the data came from, which no output may replace."""
    notes: tuple[str, ...] = ()
    """What was left out on reading. Every fit repeats these among its warnings."""
    paired: bool = False
    """Whether the source showed that the histories are live-dead pairs."""
    placed_series: Mapping[str, Series | None] = field(default_factory=dict)
    """Where numbered columns belong, by their stem in lower case, once occasions have been cut or pooled."""

    def __post_init__(self) -> None:
        if self.lost.any() and self.events.min() == DOT:
            object.__setattr__(self, "events", with_effort_after_losses(self.events, self.lost, self.group))
        placed = {
            name: values
            if isinstance(values, TimeCovariate)
            else TimeCovariate(values, axis_by_length(len(values), self.periods))
            for name, values in self.time_covariates.items()
        }
        object.__setattr__(self, "time_covariates", placed)
        for array in (self.events, self.freq, self.lost, self.age, self.lines):
            if array is not None:
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.events)

    @property
    def n_occasions(self) -> int:
        return self.events.shape[1]

    @property
    def n_animals(self) -> float:
        return float(self.freq.sum())

    @cached_property
    def histories(self) -> np.ndarray:
        """The histories as text."""
        letters = np.array(["0", *self.codes, "."])
        return np.ascontiguousarray(letters[self.events]).view(f"U{self.n_occasions}").ravel()

    @cached_property
    def first(self) -> np.ndarray:
        """Each record's first occasion with an encounter, from 0."""
        return np.argmax(self.events > 0, axis=1)

    @cached_property
    def last(self) -> np.ndarray:
        """Each record's last occasion with an encounter, from 0."""
        return self.n_occasions - 1 - np.argmax(self.events[:, ::-1] > 0, axis=1)

    @cached_property
    def periods(self) -> tuple[int, ...]:
        """The number of occasions in each primary period."""
        if self.intervals is None or len(self.intervals) != self.n_occasions - 1:
            return (1,) * self.n_occasions
        edges = [0, *(np.flatnonzero(self.intervals) + 1), self.n_occasions]
        return tuple(int(size) for size in np.diff(edges))

    @property
    def period_of(self) -> np.ndarray:
        """The primary period of each occasion, from 0."""
        return np.repeat(np.arange(len(self.periods)), self.periods)

    @cached_property
    def clock(self) -> Clock:
        """The times of the primary periods; or of the pairs, where there is an interval for each."""
        if self.intervals is None:
            return Clock(self.start, (1.0,) * (self.n_occasions - 1))
        by_pair = len(self.intervals) != self.n_occasions - 1
        return Clock(self.start, tuple(gap for gap in self.intervals if gap or by_pair))

    def series(self, stem: str) -> Series | None:
        """The numbered columns that `stem` stands for, with each column of the histories an occasion."""
        if self.placed_series:
            return self.placed_series.get(stem.casefold())
        timed = len(self.clock.times) >= len(self.periods)
        return find_series(stem, self.columns, self.clock, self.periods) if timed else None

    @cached_property
    def _grouping(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct_rows([self.columns[name].cat.codes.to_numpy() for name in self.groups], len(self))

    @property
    def group(self) -> np.ndarray:
        """Each record's position in `group_labels`."""
        return self._grouping[1]

    @cached_property
    def group_labels(self) -> tuple[str, ...]:
        """A name for each group that has animals: its values joined by dots."""
        if not self.groups:
            return ("all",)
        values = self.columns[list(self.groups)].iloc[self._grouping[0]].astype(str)
        return tuple(".".join(row) for row in values.to_numpy())

    @cached_property
    def group_digests(self) -> tuple[str, ...]:
        """For each group, a digest of its animals, however the records are ordered, merged or annotated."""
        codes = sorted(self.codes)
        events = np.array([0, *(codes.index(code) + 1 for code in self.codes), DOT], np.int8)[self.events]
        chosen, record = distinct_rows([self.group, self.lost, *events.T], len(self))
        counts = np.bincount(record, self.freq).round(6)
        edges = np.searchsorted(self.group[chosen], np.arange(len(self.group_labels) + 1))
        digests = []
        for begin, end in pairwise(edges):
            digest = hashlib.sha256(repr((self.n_occasions, self.periods, codes)).encode())
            for part in (self.lost[chosen[begin:end]], events[chosen[begin:end]], counts[begin:end]):
                digest.update(part.tobytes())
            digests.append(digest.hexdigest())
        return tuple(digests)

    @property
    def fingerprint(self) -> list[str]:
        """Equal for the same animals in the same groups, whatever the names and the order of the groups."""
        return sorted(self.group_digests)

    def place_of(self, records: Any) -> str:
        """Where some records stand, for a message."""
        records = np.atleast_1d(records)
        word = "record" if self.lines is None else "line"
        numbers = np.unique(records + 1 if self.lines is None else self.lines[records])
        return f"{self.source}, {word}{'s' if len(numbers) > 1 else ''} {listing(numbers)}"

    def check_live(self, reader: str) -> None:
        """Refuse live-dead pairs where `reader` would take each of their columns for an occasion."""
        if self.paired:
            raise MrlikError(
                f"{self.source} holds dead recoveries, so its histories are live-dead pairs, which {reader} "
                "would misread. Use the recovery or live_dead family."
            )

    def select(self, records: Any) -> Data:
        """The records picked by a boolean mask or by their positions."""
        chosen = np.arange(len(self))[np.asarray(records)] if len(records) else np.arange(0)
        if not len(chosen):
            raise MrlikError(f"{self.source}: no records are left.")
        return replace(
            self,
            events=self.events[chosen],
            freq=self.freq[chosen],
            lost=self.lost[chosen],
            columns=self.columns.iloc[chosen].reset_index(drop=True),
            age=None if self.age is None else self.age[chosen],
            lines=None if self.lines is None else self.lines[chosen],
        )

    def pool_states(self) -> Data:
        """The same data with every kind of encounter written as 1."""
        return replace(self, events=np.minimum(self.events, 1), codes=("1",))

    def pool_periods(self) -> Data:
        """One occasion for each primary period: caught at least once (as last seen), or not."""
        edges = np.cumsum([0, *self.periods])
        pooled = np.maximum.reduceat(self.events, edges[:-1], axis=1)
        for occasion, period in enumerate(self.period_of):
            seen = self.events[:, occasion] > 0
            pooled[seen, period] = self.events[seen, occasion]
        return _with_other_occasions(
            self,
            lambda covariate: covariate.pooled(self.periods),
            lambda series: series.pooled(edges.tolist()),
            "no one value for each primary period",
            events=pooled,
            columns=self._without_samples_after_losses(),
            intervals=None if self.intervals is None else tuple(gap for gap in self.intervals if gap),
        )

    def _without_samples_after_losses(self) -> pd.DataFrame:
        """The columns, less what follows a loss within its own period. Pooling forgets which that was."""
        masked, period = {}, self.period_of
        for series in filter(None, map(self.series, stems(self.columns))):
            for occasion in np.flatnonzero(np.diff(period) == 0) + 1:
                ended = self.lost & (self.last < occasion) & (period[self.last] == period[occasion])
                for name in set(series.columns[occasion]) - set(series.columns[occasion - 1]):
                    if name in self.columns:
                        masked[name] = self.columns[name].mask(ended)
        return self.columns.assign(**masked)

    def period(self, number: int) -> Data:
        """The closed sample of one primary period, counted from 1: the animals caught in it."""
        if not isinstance(number, int | np.integer) or not 1 <= number <= len(self.periods):
            raise MrlikError(f"{self.source} has primary periods 1 to {len(self.periods)}, not {number!r}.")
        samples = slice(sum(self.periods[: number - 1]), sum(self.periods[:number]))
        caught = self.select((self.events[:, samples] > 0).any(axis=1))
        return _with_other_occasions(
            caught,
            lambda covariate: covariate.within(self.periods, samples),
            lambda series: series.within(samples),
            "no value within a primary period",
            events=caught.events[:, samples],
            lost=caught.lost & (caught.last < samples.stop),
            intervals=None,
            start=1.0,
        )

    def to_frame(self) -> pd.DataFrame:
        """The columns ch and freq (negative for losses on capture), then the covariates."""
        head = pd.DataFrame({"ch": self.histories, "freq": np.where(self.lost, -self.freq, self.freq)})
        return pd.concat([head, self.columns], axis=1)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the records as CSV, or in MARK's format if the name ends in .inp."""
        write(self, path)

    def __repr__(self) -> str:
        unit = "releases" if self.summary == "marray" else "animals"
        lines = [
            f"{self.source}: {self.n_animals:,.10g} {unit}, {len(self):,} records, "
            f"{self.n_occasions} occasions"
        ]
        covariates = [name for name in self.columns if name not in self.groups]
        sizes = np.bincount(self.group, self.freq)
        groups = (f"{label} ({size:,.10g})" for label, size in zip(self.group_labels, sizes, strict=True))
        gaps = [gap for gap in self.intervals or () if gap]
        facts = {
            "held as histories equivalent to": SUMMARIES.get(self.summary or ""),
            "primary periods of": max(self.periods) > 1 and listing(self.periods),
            "intervals": set(gaps) - {1} and listing(f"{gap:g}" for gap in gaps),
            "codes": self.codes != ("1",) and listing(self.codes),
            f"groups by {listing(self.groups)}": self.groups and listing(groups),
            "covariates": listing(covariates),
            "covariates of time": listing(self.time_covariates),
            "lost on capture": self.summary != "marray"
            and self.lost.any()
            and f"{self.freq @ self.lost:,.10g}",
        }
        lines += [f"  {name}: {value}" for name, value in facts.items() if value]
        return "\n".join([*lines, *(f"  note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return (
            f"<pre>{html.escape(repr(self))}</pre>"
            + self.select(range(min(len(self), 8))).to_frame().to_html()
        )


def _with_other_occasions(
    data: Data,
    recut_covariate: Callable[[TimeCovariate], TimeCovariate | None],
    recut_series: Callable[[Series], Series],
    lack: str,
    **changes: Any,
) -> Data:
    """The data after `changes` to their occasions, which every covariate follows."""
    recut = {name: recut_covariate(covariate) for name, covariate in data.time_covariates.items()}
    dropped = [name for name, covariate in recut.items() if covariate is None]
    notes = [f"Covariates of time with {lack} were left out: {listing(dropped)}."] if dropped else []
    series = {stem: data.series(stem) for stem in stems(data.columns)}
    return replace(
        data,
        time_covariates={name: covariate for name, covariate in recut.items() if covariate is not None},
        placed_series={stem: own and recut_series(own) for stem, own in series.items()},
        notes=(*data.notes, *notes),
        **changes,
    )
