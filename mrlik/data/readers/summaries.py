"""Published summaries, held as histories that have the same likelihood."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.options import as_numbers, is_list, refuse
from mrlik.data.readers.build import COUNT_DECIMALS, build_data, check_size, join_letters, with_notes
from mrlik.data.readers.roles import spacing_notes
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

_ROW_TOTAL = re.compile(r"totals?|sum|r|ri|recaptured", re.IGNORECASE)


def marray_data(
    released: Sequence[float] | np.ndarray,
    recaptures: Sequence[Sequence[float]] | np.ndarray,
    **build_options: Any,
) -> Data:
    """Data from an m-array: the releases on each occasion, and their first recaptures on each later one.

    Each release is a record and each recapture a loss, since those animals are among the next releases.

    Args:
        released: The number released on each occasion, from the first.
        recaptures: [release, occasion after the first]. The rows may also begin at the diagonal.
        **build_options: `intervals`, `periods`, `start`, `age` and `time_covariates`, as for `mrlik.read`;
            and `source`, which names the data in messages.

    Examples:
        >>> from mrlik.data.summaries import marray_data
        >>> marray_data([20, 25], [[8, 3], [11]], start=2001)
        the m-array: 45 releases, 5 records, 3 occasions
          held as histories equivalent to: an m-array
    """
    source = build_options.setdefault("source", "the m-array")
    releases = np.array(as_numbers(released, "released", source))
    counts = _triangle(recaptures, len(releases), "recaptures", "release", source)
    never = (releases - counts.sum(axis=1)).round(COUNT_DECIMALS)
    if (never < 0).any():
        i = np.argmax(never < 0)
        raise MrlikError(
            f"{source}: release {i + 1} has {counts[i].sum():g} first recaptures of only {releases[i]:g} "
            "animals. An m-array counts each released animal once, when it is next caught."
        )
    # A record for those of each release that were never recaptured, then one for each cell that has a count.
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


def cohort_data(
    b: Sequence[float] | np.ndarray,
    a: Sequence[Sequence[float]] | np.ndarray,
    c: Sequence[Sequence[float]] | np.ndarray,
    **build_options: Any,
) -> Data:
    """Data from the statistics of Clobert et al. (1987), for occasions numbered from 0.

    The rows of `a` and `c` may also begin at the diagonal.

    Args:
        b: `b[i]` animals were marked on occasion i.
        a: `a[i][j]` of them were caught on occasion j + 1.
        c: `c[i][j]` of them were last seen on occasion j.
        **build_options: `intervals`, `periods`, `start`, `age` and `time_covariates`, as for `mrlik.read`;
            and `source`, which names the data in messages.

    Examples:
        >>> from mrlik.data.summaries import cohort_data
        >>> data = cohort_data(b=[10, 3], a=[[4, 2], [1]], c=[[5, 3], [2]])
        >>> data.n_animals, data.n_occasions, data.summary
        (13.0, 3, 'cohorts')
    """
    source = build_options.setdefault("source", "the cohort statistics")
    marked = as_numbers(b, "b", source)
    caught = _triangle(a, len(marked), "a", "cohort", source)
    last_seen = _triangle(c, len(marked), "c", "cohort", source)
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
    # [occasion after marking]: those seen then or later, those seen later, and those last seen then
    known_alive = (b - np.cumsum(c)).round(COUNT_DECIMALS)
    seen_later = np.append(known_alive[1:], 0)
    last_seen = np.append(c[1:], a[-1])

    def where(j: int) -> str:
        return f"{source}: cohort {cohort}, occasion j = {cohort + j}"

    for j, caught in enumerate(a):
        if caught > known_alive[j] + 10.0**-COUNT_DECIMALS:
            raise MrlikError(
                f"{where(j)}: a = {caught:g} were caught, but b and c leave {known_alive[j]:g} to be seen."
            )
        if last_seen[j] > caught:
            raise MrlikError(
                f"{where(j)}: a = {caught:g} were caught, but the next c has {last_seen[j]:g} last seen then."
            )
    if round(known_alive[-1] - a[-1], COUNT_DECIMALS) != 0:
        raise MrlikError(
            f"{where(len(a) - 1)}: b = {b:g} must equal the sum of c and the last a, "
            f"which is {c.sum() + a[-1]:g}."
        )
    # Line the animals up, latest last sighting first. Each occasion then catches those for whom it
    # is the last, and takes the rest of its catch from the front of the line.
    rest_of_catch = (a - last_seen).round(COUNT_DECIMALS)
    edges = np.unique([0, b, *known_alive, *rest_of_catch])
    position = edges[:-1, None]
    is_last_sighting = (seen_later <= position) & (position < known_alive)
    return is_last_sighting | (position < rest_of_catch), np.diff(edges)


def _triangle(rows: object, n_rows: int, name: str, row_name: str, source: str) -> np.ndarray:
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
    faults = np.argwhere((matrix < 0) | (np.tril(matrix, -1) != 0))
    if len(faults):
        i, j = faults[0]
        fault = "a count cannot be negative" if j >= i else "these animals had not been released yet"
        raise MrlikError(
            f"{source}: {row_name} {i + 1} has {matrix[i, j]:g} in column {j + 1} of {name}, but {fault}."
        )
    return matrix


def read_marray(table: Table, roles: dict[str, str], **build_options: Any) -> Data:
    """An optional label, `released`, a column for each later occasion, and optionally the row totals."""
    position = table.names.index(roles["released"])
    labels = table.names[:position]
    names = table.names[position + 1 :]
    total = next(filter(_ROW_TOTAL.fullmatch, names), None)
    numbered = [name for name in names if any(map(str.isdigit, name))]
    names = numbered or [name for name in names if name != total]
    if len(labels) > 1 or not names:
        raise MrlikError(
            f"{table.source}: an m-array has one optional label column, then {roles['released']}, "
            "then a column of first recaptures for each later occasion."
        )
    notes = [] if "intervals" in build_options else spacing_notes(names)
    if labels and len(names) > 1 and _is_first_occasion(names[0], table.text(labels[0]).as_labels()[0]):
        first, *names = names
        early = np.nan_to_num(table.numbers(first, required=False))
        table.check(early != 0, first, "but nothing can be recaptured on the first occasion.")
    counts = _recaptures(table, names, total)
    released = table.numbers(roles["released"])
    data = marray_data(released, counts, source=table.source, lines=table.lines, **build_options)
    return with_notes(data, notes)


def _is_first_occasion(column: str, first_release: str) -> bool:
    """Whether a column's name has the numbers of the first release's label, as y2001 has those of 2001."""
    numbers = re.findall(r"\d+", first_release)
    return bool(numbers) and numbers == re.findall(r"\d+", column)


def _recaptures(table: Table, names: list[str], total: str | None) -> np.ndarray:
    """[release, later occasion], from the columns `names`. Cells below the diagonal may be empty."""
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
        differs = (table.numbers(total) - counts.sum(axis=1)).round(COUNT_DECIMALS) != 0
        table.check(differs, total, "which is not the sum of the row's recaptures.")
    return counts


def read_cohorts(table: Table, roles: dict[str, str], **build_options: Any) -> Data:
    """A row for each cohort and each j from its own number on. A cohort with no rows marked nothing."""
    cohort, j, a, c = (table.numbers(roles[role]) for role in ("cohort", "j", "a", "c"))
    table.check(
        (cohort < 1) | (cohort % 1 != 0), roles["cohort"], "but cohorts are numbered 1, 2, 3 and so on."
    )
    table.check((j < cohort) | (j % 1 != 0), roles["j"], "but must be a whole number, from the cohort's own.")
    check_limit("occasions", j.max() + 1, table.source)
    size = int(j.max())
    b = table.numbers(roles["b"], required=False)
    marked = np.zeros(size)
    for number in np.unique(cohort).astype(int):
        rows = cohort == number
        _check_a_row_for_each_j(j[rows], number, size, table.source)
        marked[number - 1] = _number_marked(table, roles["b"], b, rows, number)
    caught, last_seen = np.zeros((2, size, size))
    cell = (cohort.astype(int) - 1, j.astype(int) - 1)
    caught[cell] = a
    last_seen[cell] = c
    return cohort_data(marked, caught, last_seen, source=table.source, **build_options)


def _check_a_row_for_each_j(listed: np.ndarray, cohort: int, last: int, source: str) -> None:
    n_rows = np.bincount(listed.astype(int), minlength=last + 1)
    for j in range(cohort, last + 1):
        if n_rows[j] != 1:
            raise MrlikError(f"{source}: cohort {cohort} needs one row for j = {j}, but has {n_rows[j]}.")


def _number_marked(table: Table, name: str, b: np.ndarray, rows: np.ndarray, cohort: int) -> float:
    """The one value of `b` in a cohort's `rows`, on however many of them it is written."""
    stated = rows & ~np.isnan(b)
    if not stated.any():
        table.check(rows, name, "but each cohort needs the number marked.")
    marked = b[stated][0]
    table.check(stated & (b != marked), name, f"but cohort {cohort} began with {marked:g}.")
    return marked
