"""Individual covariates that change by occasion: numbered columns, and the occasion that each belongs to."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from mrlik.data.clock import Clock
from mrlik.errors import listing

_SUFFIX = re.compile(r"-?\d+(\.\d+)?")
_NUMBERED = re.compile(r"(.*?)\d+(\.\d+)?")
_FROM_ZERO = "counted from 0"
_NESTED = "a period and then a sample"


@dataclass(frozen=True)
class Series:
    """The columns that a name such as `mass` stands for."""

    columns: tuple[tuple[str, ...], ...]
    """For each occasion, the names that its columns have or would have. Pooled occasions have several."""
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    """Why the columns cannot be placed. Only a model that uses them is told."""

    def pooled(self, edges: Sequence[int]) -> Series:
        """With one occasion for each run of occasions between `edges`."""
        runs = (self.columns[begin:end] for begin, end in pairwise(edges))
        return replace(self, columns=tuple(tuple(dict.fromkeys(chain(*run))) for run in runs))

    def within(self, occasions: slice) -> Series:
        return replace(self, columns=self.columns[occasions])


@dataclass(frozen=True)
class _Numbering:
    """One thing that the numbers in the names could be."""

    meaning: str
    suffixes: np.ndarray
    """For each occasion."""
    preference: int
    """Decides between numberings that explain the columns equally well. The highest wins."""
    tolerance: float = 0.0


@dataclass(frozen=True)
class _Reading:
    numbering: _Numbering
    columns: list[str | None]
    """The column that the numbering gives each occasion, if any."""

    @property
    def n_placed(self) -> int:
        return len(set(self.columns) - {None})

    @property
    def merit(self) -> tuple[int, bool, int]:
        has_first_occasion = self.columns[0] is not None
        return self.n_placed, has_first_occasion, self.numbering.preference


def stems(names: Iterable[str]) -> list[str]:
    """What is left of each name that ends in a number, in lower case."""
    found = (_NUMBERED.fullmatch(name) for name in names)
    return list(dict.fromkeys(match[1].casefold() for match in found if match and match[1]))


def find_series(stem: str, names: Iterable[str], clock: Clock, periods: Sequence[int]) -> Series | None:
    """Place the columns `stem` + number by the numbering that explains most of them. None if none does."""
    numbered = _numbered_columns(stem, names)
    readings = [
        _Reading(numbering, _columns(numbering, numbered))
        for numbering in _numberings(clock, periods, has_zero=0 in numbered.values())
    ]
    best = max(readings, key=lambda reading: reading.merit)
    if not _serves_a_parameter(best, periods) and best.n_placed < len(numbered):
        nested = (_Reading(own, _columns(own, numbered)) for own in _nested_numberings(clock, periods))
        readings = [reading for reading in nested if reading.n_placed == len(numbered)] or readings
        best = max(readings, key=lambda reading: reading.merit)
    if not best.n_placed:
        return None
    wanted = [
        (column or f"{stem}{suffix:.12g}",)
        for column, suffix in zip(best.columns, best.numbering.suffixes, strict=True)
    ]
    refusal = None
    if any(other.merit == best.merit and other.columns != best.columns for other in readings):
        refusal = (
            f'the numbers after "{stem}" could be times or occasion numbers, which differ here. '
            "Read the data with a start (a year, say) that tells them apart."
        )
    if best.numbering.meaning == _NESTED and best.n_placed < sum(map(bool, best.columns)):
        refusal = (
            f'the numbers after "{stem}" are a period and a sample, but some could be split in two ways. '
            "Number the columns from 1, through all the periods."
        )
    return Series(tuple(wanted), tuple(_notes(stem, best, numbered)), refusal)


def _numbered_columns(stem: str, names: Iterable[str]) -> dict[str, float]:
    """The number in each name that is `stem` + number. Those that also have its case come first."""
    return {
        name: float(name[len(stem) :])
        for name in sorted(names, key=lambda name: not name.startswith(stem))
        if name.casefold().startswith(stem.casefold()) and _SUFFIX.fullmatch(name[len(stem) :])
    }


def _numberings(clock: Clock, periods: Sequence[int], has_zero: bool) -> list[_Numbering]:
    period = np.repeat(np.arange(len(periods)), periods)
    sample = np.arange(len(period))
    numberings = [
        _Numbering("times", clock.times[period], preference=3, tolerance=clock.tolerance),
        _Numbering("occasion numbers", period + 1.0, preference=3),
        _Numbering("sample numbers", sample + 1.0, preference=2),
    ]
    if has_zero:
        numberings.append(_Numbering(_FROM_ZERO, period.astype(float), preference=1))
        numberings.append(_Numbering(_FROM_ZERO, sample.astype(float), preference=0))
    return numberings


def _nested_numberings(clock: Clock, periods: Sequence[int]) -> list[_Numbering]:
    """RMark's wind11, wind12, wind21: the number or the time of the period, then the sample within it."""
    if len(periods) == 1 or max(periods) == 1:
        return []
    labels = [np.arange(1, len(periods) + 1)]
    if not (clock.times % 1).any():
        labels.append(clock.times.astype(int))
    samples = [(period, sample + 1) for period, size in enumerate(periods) for sample in range(size)]
    return [
        _Numbering(_NESTED, np.array([float(f"{own[period]}{sample}") for period, sample in samples]), 0)
        for own in labels
    ]


def _serves_a_parameter(reading: _Reading, periods: Sequence[int]) -> bool:
    """Whether it lacks no more than the first primary period, or the last."""
    after_first, before_last = reading.columns[periods[0] :], reading.columns[: -periods[-1]]
    return None not in after_first or None not in before_last


def _columns(numbering: _Numbering, numbered: dict[str, float]) -> list[str | None]:
    """The first column that matches each occasion."""
    names = list(numbered)
    suffixes = np.array(list(numbered.values()))
    matches = np.abs(numbering.suffixes[:, None] - suffixes) <= numbering.tolerance
    return [names[own.argmax()] if own.any() else None for own in matches]


def _notes(stem: str, reading: _Reading, names: Iterable[str]) -> list[str]:
    notes = []
    if reading.numbering.meaning == _FROM_ZERO:
        first = reading.columns[0]
        notes.append(f'The columns of "{stem}" are numbered from 0: {first} is the first occasion\'s.')
    if unplaced := [name for name in names if name not in reading.columns]:
        notes.append(
            f'The numbers after "{stem}" are taken as {reading.numbering.meaning}, so these columns match no '
            f"occasion and are not used: {listing(unplaced)}."
        )
    return notes
