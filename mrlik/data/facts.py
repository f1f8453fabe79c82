"""What printed data say of themselves."""

from collections.abc import Collection, Iterator
from typing import Protocol

import numpy as np

from mrlik.data.nests import AGE
from mrlik.data.overview import Records
from mrlik.data.sites import LEFT_OUT, Undetected
from mrlik.errors import listing

SUMMARIES = {
    "marray": "an m-array",
    "cohorts": "the cohort statistics b, a and c",
    "totals": "Jolly-Seber totals",
}


class Described(Records, Protocol):
    """What is read of `Data`."""

    @property
    def source(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def summary(self) -> str | None: ...
    @property
    def codes(self) -> tuple[str, ...]: ...
    @property
    def group_labels(self) -> tuple[str, ...]: ...
    @property
    def time_covariates(self) -> Collection[str]: ...
    @property
    def variables(self) -> Collection[str]: ...
    @property
    def faults(self) -> Collection[str]: ...
    @property
    def undetected(self) -> Undetected | None: ...
    @property
    def implied_columns(self) -> list[str]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


def described(data: Described) -> str:
    unit = "releases" if data.summary == "marray" else data.kind
    records, occasions = data.events.shape
    length = f"{occasions} {'days' if data.kind == 'nests' else 'occasions'}"
    heading = f"{data.source}: {data.freq.sum():,.10g} {unit}, {records:,} records, {length}"
    notes = (
        f"note: {note} Occupancy models use them."
        if data.undetected and note.startswith(LEFT_OUT)
        else f"note: {note}"
        for note in data.notes
    )
    return "\n  ".join([heading, *_facts(data), *notes])


def _facts(data: Described) -> Iterator[str]:
    """A line for each way in which the data are more than plain histories."""
    if data.summary in SUMMARIES:
        yield f"held as histories equivalent to: {SUMMARIES[data.summary]}"
    if max(data.periods) > 1:
        yield f"primary periods of: {listing(data.periods)}"
    if any(gap not in (0, 1) for gap in data.clock.gaps):
        yield f"intervals: {listing(f'{gap:g}' for gap in data.clock.gaps if gap)}"
    if data.codes and data.codes != ("1",) and data.kind != "nests":
        yield f"codes: {listing(data.codes)}"
    if data.groups:
        sizes = np.bincount(data.group, data.freq)
        groups = (f"{label} ({size:,.10g})" for label, size in zip(data.group_labels, sizes, strict=True))
        yield f"groups by {listing(data.groups)}: {listing(groups)}"
    implied = data.implied_columns
    if covariates := [name for name in data.columns if name not in (*data.groups, *implied)]:
        yield f"covariates: {listing(covariates)}"
    if implied:
        yield f"age on each day: {AGE}"
    if data.time_covariates:
        yield f"covariates of time: {listing(data.time_covariates)}"
    if data.variables:
        yield f"named variables: {listing(data.variables)}"
    if data.faults:
        yield f"faulty, and refused by any model that uses them: {listing(data.faults)}"
    if data.lost.any() and data.summary != "marray":  # there every recapture is held as a loss
        yield f"lost on capture: {data.freq @ data.lost:,.10g}"
