"""Published summaries, held as histories that have the same likelihood."""

import re
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.options import as_numbers, is_list, refuse
from mrlik.data.readers.build import build_data, check_size, join_letters, with_notes
from mrlik.data.readers.roles import spacing_notes
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

_DIGITS = 9
"""Counts may be fractional, so sums are compared after rounding."""
_ROW_TOTAL = re.compile(r"totals?|sum|r|ri|recaptured", re.IGNORECASE)


def marray_data(released: Any, recaptures: Any, **build_options: Any) -> Data:
    """Data from the number released on each occasion and their first recaptures on each later one.

    `recaptures` is [release, occasion after the first]; its rows may also begin at the diagonal.
    Each release is a record and each recapture a loss, since those animals are among the next releases.
    """
    source = build_options.setdefault("source", "the m-array")
    releases = np.array(as_numbers(released, "released", source))
    counts = _triangle(recaptures, len(releases), "recaptures", "release", source)
    never = (releases - counts.sum(axis=1)).round(_DIGITS)
    for i in np.flatnonzero(never < 0):
        raise MrlikError(
            f"{source}: release {i + 1} has {counts[i].sum():g} first recaptures of only {releases[i]:g} "
            "animals. An m-array counts each released animal once, when it is next caught."
        )
    release, later = np.nonzero(counts)
    first = np.concatenate([np.arange(len(releases)), release])
    check_size(len(first), counts.shape[1] + 1, source)
    letters = np.full((len(first), counts.shape[1] + 1), "0")
    letters[np.arange(len(first)), first] = "1"
    letters[np.arange(len(releases), len(first)), later + 1] = "1"
    freq = np.concatenate([never, -counts[release, later]])
    lines = build_options.pop("lines", None)
    order = np.argsort(first, kind="stable")
    return build_data(
        join_letters(letters[order]),
        freq[order],
        summary="marray",
        lines=None if lines is None else np.asarray(lines)[first[order]],
        **build_options,
    )


def cohort_data(b: Any, a: Any, c: Any, **build_options: Any) -> Data:
    """Data from the statistics of Clobert et al. (1987), for occasions numbered from 0.

    `b[i]` animals were marked on occasion i; `a[i][j]` of them were caught on occasion j + 1, and `c[i][j]`
    were last seen on occasion j. The rows of `a` and `c` may also begin at the diagonal.
    """
    source = build_options.setdefault("source", "the cohort statistics")
    marked = as_numbers(b, "b", source)
    caught, last_seen = (
        _triangle(x, len(marked), name, "cohort", source) for x, name in ((a, "a"), (c, "c"))
    )
    if caught.shape != last_seen.shape or len(marked) > caught.shape[1]:
        raise MrlikError(f"{source}: a and c must have the same occasions, at least one for each cohort.")
    check_size(2 * caught.size, caught.shape[1] + 1, source)
    histories, freq = [], []
    for i, size in enumerate(marked):
        seen, count = _cohort(size, caught[i, i:], last_seen[i, i:], i + 1, source)
        histories += ["0" * i + "1" + rest for rest in join_letters(np.where(seen, "1", "0"))]
        freq += count.tolist()
    return build_data(histories, freq, summary="cohorts", **build_options)


def _cohort(
    b: float, a: np.ndarray, c: np.ndarray, cohort: int, source: str
) -> tuple[np.ndarray, np.ndarray]:
    """Captures after marking, and their counts, that give one cohort's statistics."""
    alive = (b - np.cumsum(c)).round(_DIGITS)
    leaving = np.append(c[1:], a[-1])
    for j in range(len(a)):
        where = f"{source}: cohort {cohort}, occasion j = {cohort + j}"
        if a[j] > alive[j] + 10.0**-_DIGITS:
            raise MrlikError(f"{where}: a = {a[j]:g} were caught, but b and c leave {alive[j]:g} to be seen.")
        if leaving[j] > a[j]:
            raise MrlikError(
                f"{where}: a = {a[j]:g} were caught, but the next c has {leaving[j]:g} last seen then."
            )
    if round(alive[-1] - a[-1], _DIGITS):
        raise MrlikError(
            f"{where}: b = {b:g} must equal the sum of c and the last a, which is {c.sum() + a[-1]:g}."
        )
    # Line the animals up, latest last sighting first. Each occasion then catches those for whom it
    # is the last, and takes the rest of its catch from the front of the line.
    staying, extra = np.append(alive[1:], 0), (a - leaving).round(_DIGITS)
    edges = np.unique([0, b, *alive, *extra])
    position = edges[:-1, None]
    return (position < extra) | ((staying <= position) & (position < alive)), np.diff(edges)


def _triangle(rows: Any, n_rows: int, name: str, row_name: str, source: str) -> np.ndarray:
    """A matrix of counts that is 0 below its diagonal, from full rows or rows that begin at it."""
    if not is_list(rows) or len(rows) != n_rows or not n_rows:
        raise refuse(source, name, f"a list with a row for each {row_name}", rows)
    given = [as_numbers(row, f"row {i} of {name}", source) for i, row in enumerate(rows, 1)]
    width = len(given[0])
    check_limit("occasions", width + 1, source)
    if not width or n_rows > width + 1:
        raise MrlikError(f"{source}: {name} has {n_rows} rows, too many for its {width} columns.")
    matrix = np.zeros((n_rows, width))
    for i, row in enumerate(given):
        if len(row) not in (width, width - i):
            raise MrlikError(
                f"{source}: row {i + 1} of {name} has {len(row)} counts, not {width - i} or {width}."
            )
        matrix[i, width - len(row) :] = row
    for i, j in np.argwhere((matrix < 0) | (np.tril(matrix, -1) != 0)):
        fault = "a count cannot be negative" if j >= i else "these animals had not been released yet"
        raise MrlikError(
            f"{source}: {row_name} {i + 1} has {matrix[i, j]:g} in column {j + 1} of {name}, but {fault}."
        )
    return matrix


def read_marray(table: Table, roles: dict[str, str], **build_options: Any) -> Data:
    """An optional label, `released`, a column for each later occasion, and optionally the row totals."""
    position = table.names.index(roles["released"])
    labels, names = table.names[:position], table.names[position + 1 :]
    total = next(filter(_ROW_TOTAL.fullmatch, names), None)
    numbered = [name for name in names if any(map(str.isdigit, name))]
    names = numbered or [name for name in names if name != total]
    if len(labels) > 1 or not names:
        raise MrlikError(
            f"{table.source}: an m-array has one optional label column, then {roles['released']}, "
            "then a column of first recaptures for each later occasion."
        )
    notes = [] if "intervals" in build_options else spacing_notes(names)
    first_label = re.findall(r"\d+", table.text(labels[0]).as_labels()[0]) if labels else []
    if len(names) > 1 and first_label and first_label == re.findall(r"\d+", names[0]):
        early = np.nan_to_num(table.numbers(names[0], required=False))
        table.check(early != 0, names.pop(0), "but nothing can be recaptured on the first occasion.")
    if len(names) > len(table):
        raise MrlikError(
            f"{table.source}: {len(table)} releases have {len(names)} columns of recaptures. "
            "Begin the columns at the second occasion, and give a row for every release, 0 if there was none."
        )
    counts = np.column_stack([table.numbers(name, required=False) for name in names])
    for j, name in enumerate(names):
        table.check(np.isnan(counts[: j + 1, j]), name, "but needs a count. Write 0 for none.")
    counts = np.nan_to_num(counts)
    if total:
        differs = (table.numbers(total) - counts.sum(axis=1)).round(_DIGITS) != 0
        table.check(differs, total, "which is not the sum of the row's recaptures.")
    released = table.numbers(roles["released"])
    return with_notes(
        marray_data(released, counts, source=table.source, lines=table.lines, **build_options), notes
    )


def read_cohorts(table: Table, roles: dict[str, str], **build_options: Any) -> Data:
    """A row for each cohort and each j from its own number on. A cohort with no rows marked nothing."""
    cohort, j, a, c = (table.numbers(roles[role]) for role in ("cohort", "j", "a", "c"))
    table.check(
        (cohort < 1) | (cohort % 1 != 0), roles["cohort"], "but cohorts are numbered 1, 2, 3 and so on."
    )
    table.check((j < cohort) | (j % 1 != 0), roles["j"], "but must be a whole number, from the cohort's own.")
    check_limit("occasions", j.max() + 1, table.source)
    size, b = int(j.max()), table.numbers(roles["b"], required=False)
    marked, caught, last_seen = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    for i in np.unique(cohort).astype(int):
        rows = cohort == i
        listed = np.bincount(j[rows].astype(int), minlength=size + 1)[i:]
        for k in np.flatnonzero(listed != 1):
            raise MrlikError(
                f"{table.source}: cohort {i} needs one row for j = {i + k}, but has {listed[k]}."
            )
        stated = rows & ~np.isnan(b)
        table.check(rows & ~stated.any(), roles["b"], "but each cohort needs the number marked.")
        marked[i - 1] = b[stated][0]
        table.check(
            stated & (b != marked[i - 1]), roles["b"], f"but cohort {i} began with {marked[i - 1]:g}."
        )
    cell = (cohort.astype(int) - 1, j.astype(int) - 1)
    caught[cell], last_seen[cell] = a, c
    return cohort_data(marked, caught, last_seen, source=table.source, **build_options)
