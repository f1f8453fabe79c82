"""The recovery matrices of MARK's encounter files, rewritten as records of live-dead histories.

A statement is the line on which it begins, and its text.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from mrlik.data.readers.build import COUNT_DECIMALS, check_size
from mrlik.data.tables.cell import shown
from mrlik.data.tables.numbers import parse_numbers
from mrlik.errors import MrlikError

BLOCK = re.compile(r"\s*(recovery matrix|known fate)\b", re.IGNORECASE)
"""The statements that open a block of summary data. Only the first kind is read."""
_HEADING = re.compile(r"recovery matrix(?: group ?= ?(?P<group>\d{1,4}))?", re.IGNORECASE)


def expand_blocks(
    statements: Sequence[tuple[int, str]], n_groups: int | None, covariates: list[str], source: str
) -> list[tuple[int, str]]:
    """The records that recovery matrices stand for, each with a count for every group."""
    starts = [i for i, (_, text) in enumerate(statements) if BLOCK.match(text)]
    n_groups = n_groups or len(starts)
    groups_read = set()
    records = []
    for begin, end in pairwise([*starts, len(statements)]):
        heading_line, heading = statements[begin]
        where = f"{source}, line {heading_line}"
        _check_is_supported(heading, where)
        if starts[0] > 0 or covariates:
            raise MrlikError(f"{where}: a recovery matrix cannot be mixed with histories or covariates.")
        group = _group_number(heading)
        if group is None or group in groups_read or not 1 <= group <= n_groups:
            raise MrlikError(
                f'{where}: {shown(heading)} must be "recovery matrix group=g", once for each g '
                f"from 1 to {n_groups}."
            )
        groups_read.add(group)
        zeros_before = " 0" * (group - 1)
        zeros_after = " 0" * (n_groups - group)
        for line, history, count in _histories(statements[begin + 1 : end], where, source):
            records.append((line, f"{history}{zeros_before} {count!r}{zeros_after}"))
    return records


def _check_is_supported(heading: str, where: str) -> None:
    if heading.lower().startswith("known"):
        raise MrlikError(f"{where}: known-fate summaries are not supported. Give live-dead histories.")


def _group_number(heading: str) -> int | None:
    match = _HEADING.fullmatch(heading)
    return int(match["group"] or 1) if match else None


def _counts(rows: Sequence[tuple[int, str]], where: str, source: str) -> list[np.ndarray]:
    """A row of recoveries for each cohort, then a row of releases."""
    counts = [parse_numbers(text.split()) for _, text in rows]
    for (line, text), row in zip(rows, counts, strict=True):
        if "," in text or not (row >= 0).all():
            raise MrlikError(f"{source}, line {line}: {shown(text)} must hold only counts of 0 or more.")
    if len(counts) < 2 or len(counts[-1]) != len(counts) - 1:
        raise MrlikError(
            f"{where}: a recovery matrix needs a row of recoveries for each cohort, "
            "then a row with the number released in each."
        )
    return counts


def _histories(rows: Sequence[tuple[int, str]], where: str, source: str) -> Iterator[tuple[int, str, float]]:
    """The line, the live-dead history and the count of each cell of one matrix."""
    *recoveries, releases = _counts(rows, where, source)
    years = len(recoveries[0])
    check_size(sum(map(len, recoveries)) + len(releases), 2 * years, source)
    for cohort, (row, released) in enumerate(zip(recoveries, releases.tolist(), strict=True)):
        line, _ = rows[cohort]
        if len(row) != years - cohort:
            raise MrlikError(
                f"{source}, line {line}: cohort {cohort + 1} has {len(row)} counts of recoveries, "
                f"but needs {years - cohort}, from its own year to the last."
            )
        never_recovered = round(released - float(row.sum()), COUNT_DECIMALS)
        if never_recovered < 0:
            raise MrlikError(
                f"{source}, line {line}: cohort {cohort + 1} has {row.sum():g} recoveries "
                f"of only {released:g} released."
            )
        marked = ("00" * cohort + "1").ljust(2 * years, "0")
        yield line, marked, never_recovered
        for year, count in enumerate(row.tolist(), cohort):
            dead = 2 * year + 1
            yield line, marked[:dead] + "1" + marked[dead + 1 :], count
