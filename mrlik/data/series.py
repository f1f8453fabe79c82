"""Individual covariates that change by occasion: numbered columns, and the occasion that each belongs to."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mrlik.data.clock import Clock
from mrlik.errors import listing

_SUFFIX = re.compile(r"-?\d+(\.\d+)?")
_NUMBERED = re.compile(r"(.*?)\d+(\.\d+)?")


@dataclass(frozen=True)
class Series:
    """The columns that a name such as `mass` stands for."""

    columns: tuple[tuple[str, ...], ...]
    """For each occasion, the names that its columns have or would have. Pooled occasions have several."""
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    """Why the columns cannot be placed. Only a model that uses them is told."""

    def pooled(self, edges: Sequence[int]) -> Series:
        runs = (self.columns[begin:end] for begin, end in pairwise(edges))
        return replace(self, columns=tuple(tuple(dict.fromkeys(sum(run, ()))) for run in runs))

    def within(self, occasions: slice) -> Series:
        return replace(self, columns=self.columns[occasions])


class _Numbering(NamedTuple):
    """One thing that the numbers in the names could be."""

    meaning: str
    suffixes: np.ndarray
    """For each occasion."""
    tolerance: float = 0.0


def stems(names: Iterable[str]) -> list[str]:
    """What is left of each name that ends in a number, in lower case."""
    found = (_NUMBERED.fullmatch(name) for name in names)
    return list(dict.fromkeys(match[1].casefold() for match in found if match and match[1]))


def find_series(stem: str, names: Iterable[str], clock: Clock, periods: Sequence[int]) -> Series | None:
    """Place the columns `stem` + number by the numbering that explains most of them. None if none does."""
    numbered = {
        name: float(name[len(stem) :])
        for name in sorted(names, key=lambda name: not name.startswith(stem))
        if name.casefold().startswith(stem.casefold()) and _SUFFIX.fullmatch(name[len(stem) :])
    }
    period = np.repeat(np.arange(len(periods)), periods)
    preferred = [
        [
            _Numbering("times", clock.times[period], clock.tolerance),
            _Numbering("occasion numbers", period + 1.0),
        ],
        [_Numbering("sample numbers", np.arange(len(period)) + 1.0)],
        [_Numbering("counted from 0", period + 0.0)],
        [_Numbering("counted from 0", np.arange(len(period)) + 0.0)],
    ]
    readings = [
        (rank, numbering, _columns(numbering, numbered))
        for rank, alike in enumerate(preferred)
        for numbering in alike
        if numbering.meaning != "counted from 0" or 0 in numbered.values()
    ]

    def merit(reading: tuple[int, _Numbering, list[str | None]]) -> tuple[int, bool, int]:
        rank, _, columns = reading
        return len(set(columns) - {None}), columns[0] is not None, -rank

    best = max(map(merit, readings))
    if not best[0]:
        return None
    (_, numbering, columns), *rivals = (reading for reading in readings if merit(reading) == best)
    wanted = [
        (column or f"{stem}{suffix:.12g}",)
        for column, suffix in zip(columns, numbering.suffixes, strict=True)
    ]
    refusal = None
    if any(other != columns for _, _, other in rivals):
        refusal = (
            f'the numbers after "{stem}" could be times or occasion numbers, which differ here. '
            "Read the data with a start (a year, say) that tells them apart."
        )
    return Series(tuple(wanted), tuple(_notes(stem, numbering, columns, numbered)), refusal)


def _columns(numbering: _Numbering, numbered: dict[str, float]) -> list[str | None]:
    names = [*numbered, None]
    suffixes = np.array(list(numbered.values()))
    close = np.abs(numbering.suffixes[:, None] - suffixes) <= numbering.tolerance
    return [names[first] for first in np.pad(close, ((0, 0), (0, 1)), constant_values=True).argmax(axis=1)]


def _notes(stem: str, numbering: _Numbering, columns: list[str | None], names: Iterable[str]) -> list[str]:
    notes = []
    if numbering.meaning == "counted from 0":
        notes.append(f'The columns of "{stem}" are numbered from 0: {columns[0]} is the first occasion\'s.')
    if unplaced := [name for name in names if name not in columns]:
        notes.append(
            f'The numbers after "{stem}" are taken as {numbering.meaning}, so these columns match no '
            f"occasion and are not used: {listing(unplaced)}."
        )
    return notes
