"""Encounter histories and what is known of each animal."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data import expressions, nests, overview
from mrlik.data.clock import Clock
from mrlik.data.digests import digest_groups
from mrlik.data.facts import SUMMARIES as SUMMARIES
from mrlik.data.facts import described
from mrlik.data.losses import DOT as DOT
from mrlik.data.losses import with_effort_after_losses
from mrlik.data.options import as_mapping, find_name
from mrlik.data.pooling import pooled_events, without_samples_after_losses
from mrlik.data.rows import distinct_rows
from mrlik.data.series import Series, find_series, stems
from mrlik.data.sites import LEFT_OUT, Undetected
from mrlik.data.time_covariate import TimeCovariate, axis_by_length
from mrlik.data.variables import EXAMPLE, Named, as_column, defined
from mrlik.data.write import write
from mrlik.errors import MrlikError, at, listing

KINDS = ("animals", "sites", "nests")
_RECORDS_IN_A_NOTEBOOK = 8


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Validated encounter data, one row a record. Get one from `mrlik.read` or `mrlik.datasets.load`.

    A record is a history and the number of animals that have it. Print the data to see what was read.
    They never change: each method that cuts or pools them returns new data.

    Examples:
        >>> import mrlik as mr
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"ch": ["110", "011", "101"], "freq": [5, 3, -1], "sex": ["F", "M", "F"]})
        >>> data = mr.read(frame, groups=["sex"])
        >>> data
        the DataFrame: 9 animals, 3 records, 3 occasions
          groups by sex: F (6), M (3)
          lost on capture: 1
        >>> data.histories.tolist(), data.freq.tolist()
        (['110', '011', '101'], [5.0, 3.0, 1.0])
    """

    events: np.ndarray
    """[record, occasion]: 0 not seen, -1 not sampled, k seen as `codes[k - 1]`."""
    codes: tuple[str, ...]
    """The characters that stand for an encounter."""
    freq: np.ndarray
    """Animals in each record, always positive."""
    lost: np.ndarray
    """Whether the animals were not released after their last capture."""
    columns: pd.DataFrame
    """Group columns and individual covariates: each categorical or float."""
    groups: tuple[str, ...] = ()
    """The names of the group columns."""
    intervals: tuple[float, ...] | None = None
    """Time between occasions, 0 within a primary period. None means all 1."""
    start: float = 1.0
    """The time of the first occasion."""
    age: np.ndarray | None = None
    """Age at marking, in the units of `intervals`."""
    time_covariates: Mapping[str, TimeCovariate] = field(default_factory=dict)
    """Each reads as the tuple of its values."""
    summary: str | None = None
    """Set where the histories only stand in for published statistics: a key of `SUMMARIES`."""
    source: str = "the data"
    """What messages call the data."""
    lines: np.ndarray | None = None
    """The line of `source` on which each record stands."""
    files: tuple[str, ...] = ()
    """The files that the data came from, which no output may replace."""
    notes: tuple[str, ...] = ()
    """What was left out on reading. A fit repeats among its warnings those that concern it."""
    paired: bool = False
    """Whether the source showed that the histories are live-dead pairs."""
    placed_series: Mapping[str, Series | None] = field(default_factory=dict)
    """Where numbered columns belong, by their stem in lower case, once occasions have been cut or pooled."""
    faults: Mapping[str, str] = field(default_factory=dict)
    """Internal: why a column or a covariate of time, kept as text, may not be used in a model."""
    variables: Mapping[str, Named] = field(default_factory=dict)
    """Internal: those of `with_variables` that did not become columns."""
    classes: Mapping[str, Named] = field(default_factory=dict)
    """Internal: those that did."""
    state_names: Mapping[str, str] = field(default_factory=dict)
    """The name for which each code stands, where a table of captures gave longer ones."""
    subjects_of_notes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Internal: for a note that concerns only some columns or covariates of time, their names."""
    kind: str = "animals"
    """What a record is of: "animals", which all have an encounter; "sites"; or "nests"."""
    undetected: Undetected | None = None
    """Internal: the records with no encounter that reading set aside, until the data are cut."""

    def __post_init__(self) -> None:
        if self.lost.any() and self.events.min() == DOT:
            object.__setattr__(self, "events", with_effort_after_losses(self.events, self.lost, self.group))
        placed = {name: self._with_axis(values) for name, values in self.time_covariates.items()}
        object.__setattr__(self, "time_covariates", placed)
        for array in (self.events, self.freq, self.lost, self.age, self.lines):
            if array is not None:
                array.flags.writeable = False

    def _with_axis(self, values: TimeCovariate | Sequence[float]) -> TimeCovariate:
        if isinstance(values, TimeCovariate):
            return values
        return TimeCovariate(values, axis_by_length(len(values), self.periods))

    def __len__(self) -> int:
        return len(self.events)

    @property
    def n_occasions(self) -> int:
        """The length of a history. A live-dead pair counts as two."""
        return self.events.shape[1]

    @property
    def n_animals(self) -> float:
        """The sum of `freq`."""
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
        return Clock(self.start, tuple(self.intervals) if by_pair else self._gaps_between_periods)

    @property
    def _gaps_between_periods(self) -> tuple[float, ...]:
        return tuple(gap for gap in self.intervals or () if gap)

    def series(self, stem: str) -> Series | None:
        """The numbered columns that `stem` stands for, with each column of the histories an occasion."""
        if self.placed_series:
            return self.placed_series.get(stem.casefold())
        if len(self.clock.times) < len(self.periods):  # the intervals are those of live-dead pairs
            return None
        return find_series(stem, self.columns, self.clock, self.periods)

    @cached_property
    def _grouping(self) -> tuple[np.ndarray, np.ndarray]:
        """A record of each group, and the group of each record."""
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
        return digest_groups(self.events, self.codes, self.freq, self.lost, self.group, self.periods)

    @property
    def fingerprint(self) -> list[str]:
        """Equal for the same animals in the same groups, whatever the names and the order of the groups."""
        return sorted(self.group_digests)

    def place_of(self, records: int | np.integer | Sequence[int] | np.ndarray) -> str:
        """Where some records stand, for a message."""
        records = np.atleast_1d(records)
        word = "record" if self.lines is None else "line"
        numbers = np.unique(records + 1 if self.lines is None else self.lines[records])
        return f"{self.source}, {word}{'s' if len(numbers) > 1 else ''} {listing(numbers)}"

    @property
    def has_pairs(self) -> bool:
        """Internal: whether the source or the intervals show that the histories are live-dead pairs."""
        return self.paired or len(self.clock.times) < len(self.periods)

    @property
    def implied_columns(self) -> list[str]:
        """Internal: the columns that are neither shown nor written, since reading makes them from others."""
        return nests.implied_columns(self.columns, self.events) if self.kind == "nests" else []

    def check_has_histories(self) -> None:
        if self.summary:
            raise MrlikError(f"{self.source} holds {SUMMARIES[self.summary]}, and so no animal's history.")

    def notes_for(self, variables: Iterable[str]) -> list[str]:
        """Internal: the notes that concern a model which uses these columns and covariates of time."""
        used, about = set(variables), self.subjects_of_notes
        return [note for note in self.notes if note not in about or not used.isdisjoint(about[note])]

    def check_sound(self, names: Iterable[str]) -> None:
        """Refuse any of these columns or covariates of time in which reading found a fault."""
        for name in names:
            if name in self.faults:
                raise MrlikError(self.faults[name])

    def check_live(self, reader: str) -> None:
        """Refuse what `reader` would misread, if it takes each column for a chance to catch an animal."""
        if self.kind != "animals":
            family = "nest" if self.kind == "nests" else "occupancy"
            raise MrlikError(
                f"{self.source} holds {self.kind}, which {reader} would misread. Use the {family} family."
            )
        if self.paired:
            raise MrlikError(
                f"{self.source} holds dead recoveries, so its histories are live-dead pairs, which {reader} "
                "would misread. Use the recovery or live_dead family."
            )

    def select(self, records: Sequence[int] | np.ndarray | pd.Series) -> Data:
        """Some of the records, with their covariates.

        Args:
            records: A boolean for each record, or the positions (from 0) of those to keep.

        Examples:
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> data = mr.read(pd.DataFrame({"ch": ["110", "011", "101"], "mass": [21, 25, 19]}))
            >>> data.select(data.columns["mass"] > 20).histories.tolist()
            ['110', '011']
        """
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
            undetected=None,
        )

    def as_sites(self) -> Data:
        """The same data with the histories that have no detection, as an occupancy model takes them.

        Such a model calls this itself. Call it first to look at the sites, or to choose among them.

        Examples:
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> data = mr.read(pd.DataFrame({"ch": ["010", "000", "0.0"]}))
            >>> len(data), len(data.as_sites())
            (1, 3)
        """
        return self._sites

    @cached_property
    def _sites(self) -> Data:
        """Made once, so that the models of a set share their data."""
        return _visited(self if self.kind == "sites" else _with_the_undetected(self))

    @cached_property
    def of_animals(self) -> Data:
        """Internal: as the models of animals take them. They leave out a site with no detection."""
        if self.kind != "sites":
            return self
        is_seen = (self.events > 0).any(axis=1)
        notes = () if is_seen.all() else (f"{LEFT_OUT} ({self.freq @ ~is_seen:,.10g} in all).",)
        return replace(self.select(is_seen), kind="animals", notes=(*self.notes, *notes))

    def with_variables(self, variables: Mapping[str, Any] | None = None, /, **more: Any) -> Data:
        """The same data with named variables, for formulas, conditions, predictions, tables and legends.

        Args:
            variables: For names that cannot be keywords.
            **more: Each is an expression in the language of formulas, which makes a number; or a condition
                for each level, which makes a factor. The first that is met counts, and `True` always is.

        Examples:
            >>> import mrlik as mr
            >>> gulls = mr.datasets.load("gull").with_variables(stage={"new": "Age < 1", "settled": True})
            >>> mr.CJS(phi="~ stage").fit(gulls).predict("phi").stage.tolist()
            ['new', 'settled']
        """
        data = self
        for name, definition in {**as_mapping(variables, "variables", EXAMPLE, self.source), **more}.items():
            data = _with_variable(data, name.strip(), definition)
        return data

    def pool_states(self) -> Data:
        """The same data with every kind of encounter written as 1.

        Examples:
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> mr.read(pd.DataFrame({"ch": ["AB0", "0BB"]})).pool_states().histories.tolist()
            ['110', '011']
        """
        if self.has_pairs and overview.deaths_and_sightings(self)[1].any():
            raise MrlikError(f"{self.source} has live sightings, 2, which pooling would turn into deaths.")
        return replace(self, events=np.minimum(self.events, 1), codes=("1",), state_names={})

    def pool_periods(self) -> Data:
        """One occasion for each primary period: caught at least once (as last seen), or not.

        A covariate of time that varies within a period is left out, with a note.

        Examples:
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> data = mr.read(pd.DataFrame({"ch": ["1001", "0011"]}), periods=[2, 2])
            >>> data.pool_periods().histories.tolist()
            ['11', '01']
        """
        if self.kind == "nests":
            self.check_live("pool_periods")
        edges = np.cumsum([0, *self.periods]).tolist()
        every_series = [series for series in _series_by_stem(self).values() if series is not None]
        return _with_other_occasions(
            self,
            recut_covariate=lambda covariate: covariate.pooled(self.periods),
            recut_series=lambda series: series.pooled(edges),
            why_left_out="no one value for each primary period",
            events=pooled_events(self.events, self.periods),
            columns=without_samples_after_losses(
                self.columns, every_series, self.lost, self.last, self.period_of
            ),
            intervals=None if self.intervals is None else self._gaps_between_periods,
        )

    def period(self, number: int) -> Data:
        """The closed sample of one primary period: the animals caught in it, or the sites visited.

        A covariate of the gaps between periods is left out, with a note.

        Args:
            number: The period, counted from 1.

        Examples:
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> data = mr.read(pd.DataFrame({"ch": ["1001", "0011", "1100"]}), periods=[2, 2])
            >>> data.period(2).histories.tolist()
            ['01', '11']
        """
        if not isinstance(number, int | np.integer) or not 1 <= number <= len(self.periods):
            raise MrlikError(f"{self.source} has primary periods 1 to {len(self.periods)}, not {number!r}.")
        if self.kind == "nests":
            self.check_live("period")
        samples = slice(sum(self.periods[: number - 1]), sum(self.periods[:number]))
        within = self.events[:, samples]
        caught = self.select((within != DOT if self.kind == "sites" else within > 0).any(axis=1))
        return _with_other_occasions(
            caught,
            recut_covariate=lambda covariate: covariate.within(self.periods, samples),
            recut_series=lambda series: series.within(samples),
            why_left_out="no value within a primary period",
            events=caught.events[:, samples],
            lost=caught.lost & (caught.last < samples.stop),
            intervals=None,
            start=1.0,
        )

    def captures(self) -> pd.DataFrame:
        """By group and occasion: the animals `caught`, and those of them `new`, `recaptured` and `lost`.

        Live-dead pairs have those encountered `alive` at the start of each interval, and found `dead` or
        `sighted` in it. Sites have those `visited`, and those of them with the species `detected`. Nests have
        those `found`, known to be `active` and found `failed`, on the days when there is a change.

        Examples:
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> mr.read(pd.DataFrame({"ch": ["11", "01", "10"], "freq": [5, -3, 2]})).captures()
               time  caught  new  recaptured  lost
            0     1       7    7           0     0
            1     2       8    3           5     3
        """
        self.check_has_histories()
        if self.kind != "animals":
            return overview.detections(self) if self.kind == "sites" else overview.nests_by_day(self)
        return overview.encounters_by_pair(self) if self.has_pairs else overview.captures(self)

    def marray(self) -> pd.DataFrame:
        """By group: the animals `released` at each time, and how many were next caught at each later one.

        States are pooled, and so are the samples of a primary period. Of live-dead pairs it gives the
        animals marked at each time, and how many were found dead in each interval.

        Examples:
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> mr.read(pd.DataFrame({"ch": ["111", "101", "100"], "freq": [5, 3, 2]})).marray()
               time  released  2  3  total
            0     1        10  5  3      8
            1     2         5  0  5      5
        """
        if self.kind != "animals":
            raise MrlikError(f"{self.source} holds {self.kind}, which have no m-array. Use captures().")
        if self.summary != "marray":
            self.check_has_histories()
        return overview.recovery_array(self) if self.has_pairs else overview.marray(self.pool_periods())

    def to_frame(self) -> pd.DataFrame:
        """The columns ch and freq (negative for losses on capture), then the groups and covariates.

        Nests have FirstFound, LastPresent, LastChecked and Fate in place of ch.

        Examples:
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> mr.read(pd.DataFrame({"ch": ["110", "011"], "sex": ["F", "M"]})).to_frame()
                ch  freq sex
            0  110   1.0   F
            1  011   1.0   M
        """
        head = nests.Checks.of(self.events).table() if self.kind == "nests" else {"ch": self.histories}
        head = pd.DataFrame(head).assign(freq=np.where(self.lost, -self.freq, self.freq))
        return pd.concat([head, self.columns.drop(columns=self.implied_columns)], axis=1)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the records to a file. It holds no options of `read`, named variables or `summary`.

        Args:
            path: A CSV file, or one in MARK's format if the name ends in .inp. It may not be a file that
                the data came from.

        Examples:
            >>> import pathlib, tempfile
            >>> import mrlik as mr
            >>> import pandas as pd
            >>> data = mr.read(pd.DataFrame({"ch": ["110", "011"], "freq": [5, 3]}))
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "birds.inp")
            ...     data.write(path)
            ...     print(path.read_text(), end="")
            /* occasions=3 groups=1 covariates=[] */
            110 5;
            011 3;
        """
        write(self, path)

    def __repr__(self) -> str:
        return described(self)

    def _repr_html_(self) -> str:
        head = self.select(range(min(len(self), _RECORDS_IN_A_NOTEBOOK)))
        return f"<pre>{html.escape(repr(self))}</pre>{head.to_frame().to_html()}"


def _with_variable(data: Data, name: str, definition: object) -> Data:
    taken = [*data.columns, *data.time_covariates, *stems(data.columns)]
    variables = defined({name: definition}, data.variables, taken, data.source)
    with at(f'{data.source}, variable "{name}"'):
        column = as_column(variables[name], data.columns)
        if column is None:
            return replace(data, variables=variables)
        used = {find_name(own, data.columns) or own for own in expressions.variables(variables[name].tree)}
        data.check_sound(sorted(used))
    inherited = {note: [*names, name] for note, names in data.subjects_of_notes.items() if used & set(names)}
    subjects = {**data.subjects_of_notes, **inherited}
    columns, classes = data.columns.assign(**{name: column}), {**data.classes, name: variables[name]}
    return replace(data, columns=columns, classes=classes, subjects_of_notes=subjects)


def _with_the_undetected(data: Data) -> Data:
    data.check_has_histories()
    data.check_live("an occupancy model")
    aside, notes = data.undetected, tuple(note for note in data.notes if not note.startswith(LEFT_OUT))
    if aside is None and notes != data.notes:
        raise MrlikError(
            f"{data.source} lost its sites with no detection when it was cut, pooled or saved with a fit. "
            "Read it again, and choose rows with `where` or call as_sites() before anything else."
        )
    if aside is None:
        return replace(data, kind="sites")
    order, plain = aside.order_among(len(data)), data.columns.drop(columns=list(data.classes))
    columns = pd.concat([plain, aside.columns[list(plain)]], ignore_index=True).iloc[order]
    columns = columns.reset_index(drop=True)
    for name, named in data.classes.items():
        with at(f'{data.source}, variable "{name}"'):
            columns[name] = as_column(named, columns)
    has_lines = data.lines is not None and aside.lines is not None
    counts = np.concatenate([np.where(data.lost, -data.freq, data.freq), aside.freq])[order]
    return replace(
        data,
        kind="sites",
        undetected=None,
        events=np.vstack([data.events, aside.events])[order],
        freq=np.abs(counts),
        lost=counts < 0,
        columns=columns,
        age=None,
        lines=np.concatenate([data.lines, aside.lines])[order] if has_lines else None,
        notes=notes,
    )


def _visited(sites: Data) -> Data:
    """Checked, and without those that have only dots."""
    if sites.lost.any():
        raise MrlikError(
            f"{sites.place_of(np.flatnonzero(sites.lost))}: a count of sites cannot be negative."
        )
    is_visited = (sites.events != DOT).any(axis=1)
    for name in sites.groups:
        if (missing := np.flatnonzero(sites.columns[name].isna().to_numpy() & is_visited)).size:
            raise MrlikError(f"{sites.place_of(missing)}: the group {name} is missing. Give every site one.")
    if is_visited.all():
        return sites
    note = f"Sites that were never visited were left out: {sites.place_of(np.flatnonzero(~is_visited))}."
    return replace(sites.select(is_visited), notes=(*sites.notes, note))


def _series_by_stem(data: Data) -> dict[str, Series | None]:
    return {stem: data.series(stem) for stem in stems(data.columns)}


def _with_other_occasions(
    data: Data,
    recut_covariate: Callable[[TimeCovariate], TimeCovariate | None],
    recut_series: Callable[[Series], Series],
    why_left_out: str,
    **changes: Any,
) -> Data:
    """The data after `changes` to their occasions, which every covariate follows."""
    recut = {name: recut_covariate(covariate) for name, covariate in data.time_covariates.items()}
    notes = list(data.notes)
    if left_out := [name for name, covariate in recut.items() if covariate is None]:
        notes.append(f"Covariates of time with {why_left_out} were left out: {listing(left_out)}.")
    return replace(
        data,
        time_covariates={name: covariate for name, covariate in recut.items() if covariate is not None},
        placed_series={
            stem: None if series is None else recut_series(series)
            for stem, series in _series_by_stem(data).items()
        },
        notes=tuple(notes),
        undetected=None,
        **changes,
    )
