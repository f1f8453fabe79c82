"""MARK's encounter files: statements that end in a semicolon, one for each record."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_count, as_mapping, as_names, check_distinct, is_list, is_number, refuse
from mrlik.data.readers.build import build_data, check_size, with_notes
from mrlik.data.tables.column import TextColumn, cell_text, clean, parse_numbers, shown
from mrlik.errors import MrlikError, listing
from mrlik.limits import check_limit

Statement = tuple[int, str]

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)
_RECORD = re.compile(r"\s*[\w.]+(\s+[-+.\d][-+.,\deE]*)+\s*")
_BLOCK = re.compile(r"\s*(recovery matrix|nest survival|known fate)\b", re.IGNORECASE)
_GROUPS_EXAMPLE = '{"sex": ["M", "F"]}'
_FEWEST_TO_JUDGE = 5
_OFTEN_BOTH = 0.25
"""A record of one animal is in one group, so this share of records with two counts means a covariate."""


def is_inp(text: str) -> bool:
    head = text[:100_000].lstrip()
    if head.startswith("/*") or _BLOCK.match(head):
        return True
    first = _COMMENT.sub(" ", head).split(";", 2)[:-1]
    return bool(first) and all(map(_RECORD.fullmatch, first))


def strip_comments(text: str, source: str) -> str:
    """`text` without its /* comments */, and with every line where it was."""

    def blank(comment: re.Match[str]) -> str:
        # A comment that runs over a record and into the next comment has lost its own end.
        if not comment[1] or re.search(r"\d[ \t]*;[ \t]*\n\s*/\*", comment[0]):
            line = text.count("\n", 0, comment.start()) + 1
            raise MrlikError(f"{source}, line {line}: the comment that opens here is not closed with */.")
        return " " + "\n" * comment[0].count("\n")

    return _COMMENT.sub(blank, text)


def statements(text: str, source: str) -> list[Statement]:
    """Each statement that is not empty, without comments, and the line on which it begins."""
    check_limit("records", text.count(";"), source)
    pieces = strip_comments(text, source).split(";")
    found, line = [], 1
    for piece in pieces:
        if words := piece.split():
            found.append((line + piece.count("\n", 0, piece.index(words[0])), " ".join(words)))
        line += piece.count("\n")
    if pieces[-1].strip():
        line, last = found[-1]
        raise MrlikError(
            f'{source}, line {line}: {shown(last)} does not end with ";". Every record needs one.'
        )
    return found


def records_to_data(
    statements: Sequence[Statement],
    *,
    source: str,
    groups: Mapping[str, Sequence[str]] | int | None = None,
    covariates: Sequence[str] | None = None,
    **build_options: Any,
) -> Data:
    """Data from records, each a history, a count for each group and then the covariates."""
    factors, names = _factors(groups, source), as_names(covariates, "covariates", source)
    n_groups = math.prod(map(len, factors.values())) if factors else None
    paired = any(_BLOCK.match(text) for _, text in statements)
    if paired:
        statements = list(_expand_blocks(statements, n_groups, names, source))
        n_groups = n_groups or (statements[0][1].count(" ") if statements else None)
    if not statements:
        raise MrlikError(f"{source} has no records.")
    lines = np.array([line for line, _ in statements])
    histories, values = _fields(statements, n_groups, len(names), source)
    n_groups = n_groups or _evident_groups(values, len(names), source)
    if not factors and n_groups > 1:
        factors = _factors(n_groups, source)
    check_distinct([*factors, *names], "groups and covariates", source)

    counts = values[:, :n_groups]
    if (missing := np.isnan(counts).any(axis=1)).any():
        raise MrlikError(f"{source}, line {lines[missing][0]}: a count is missing. Write 0 for no animals.")
    listed = counts != 0
    listed[:, 0] |= ~listed.any(axis=1)  # a history is checked even where it has no animals
    record, group = np.nonzero(listed)
    levels = np.unravel_index(group, [len(labels) for labels in factors.values()]) if factors else ()
    columns: dict[str, Any] = {
        name: pd.Categorical.from_codes(level, labels)
        for (name, labels), level in zip(factors.items(), levels, strict=True)
    }
    columns.update(zip(names, values[record, n_groups:].T, strict=True))
    data = build_data(
        TextColumn.of_text(histories).take(record),
        counts[record, group],
        pd.DataFrame(columns, index=range(len(record))),
        groups=list(factors),
        source=source,
        lines=lines[record],
        paired=paired,
        **build_options,
    )
    if doubtful := _like_covariates(histories, counts):
        note = (
            f"{source}: column(s) {listing(doubtful)} after the history look like covariates, but were read "
            f"as counts of groups, which makes an implausible {data.n_animals:,.0f} animals. If they are "
            "covariates, name them in `covariates` and not in `groups`."
        )
        return with_notes(data, [note])
    return data


def _like_covariates(histories: Sequence[str], counts: np.ndarray) -> list[int]:
    """The columns, from 1, that follow whole counts and that hold a measurement of nearly every record."""
    if len(counts) < _FEWEST_TO_JUDGE or (counts[:, 0] % 1).any():
        return []
    # Counts by group list a history once, where covariates need a record for each animal.
    a_record_each = len(set(histories)) < len(histories) and bool((np.abs(counts[:, 0]) <= 1).all())
    return [
        number
        for number, column in enumerate(counts.T[1:], 2)
        if (column % 1).any() or (a_record_each and np.mean(column * counts[:, 0] != 0) > _OFTEN_BOTH)
    ]


def _factors(groups: Any, source: str) -> dict[str, list[str]]:
    if is_number(groups):
        count = as_count(groups, "groups", source)
        check_limit("groups", count, source)
        groups = {"group": range(1, count + 1)}
    factors = {}
    example = f"{_GROUPS_EXAMPLE}, which names the count columns of an .inp file"
    for name, labels in as_mapping(groups, "groups", example, source).items():
        texts = [clean(cell_text(x)) for x in labels if pd.api.types.is_scalar(x)] if is_list(labels) else []
        if not texts or not all(texts) or len(texts) != len(labels):
            raise refuse(source, f'the group "{name}"', "a list of labels", labels)
        check_distinct(texts, f'the labels of "{name}"', source)
        factors[name.strip()] = texts
    check_limit("groups", math.prod(map(len, factors.values())), source)
    return factors


def _fields(
    statements: Sequence[Statement], n_groups: int | None, n_covariates: int, source: str
) -> tuple[list[str], np.ndarray]:
    """The histories, and the [record, column] numbers after them, NaN where one is missing."""
    sizes = [text.count(" ") for _, text in statements]
    width = Counter(sizes).most_common(1)[0][0]
    for (line, text), size in zip(statements, sizes, strict=True):
        if size != width:
            cause = 'Is a ";" missing?' if size > width else "Give each record the same columns."
            raise MrlikError(
                f"{source}, line {line}: {shown(text)} has {size} values after the history; "
                f"other records have {width}. {cause}"
            )
    words = " ".join(text for _, text in statements).split(" ")
    histories = words[:: width + 1]
    del words[:: width + 1]
    cells = TextColumn.of_text(words)
    values = cells.each(
        [np.nan if "," in t else x for t, x in zip(cells.texts, parse_numbers(cells.texts), strict=True)]
    )
    if width and (bad := np.isnan(values) & ~cells.missing).any():
        word = int(np.argmax(bad))
        raise MrlikError(
            f"{source}, line {statements[word // width][0]}: {shown(words[word])} is not a number. "
            "After the history a record holds only numbers, written with a decimal point."
        )
    if width <= n_covariates or (n_groups and width != n_groups + n_covariates):
        raise MrlikError(
            f"{source}, line {statements[0][0]}: {width} numbers follow the history, but {n_groups or 1} "
            f"count(s) and {n_covariates} covariate(s) were expected. Name every count column in `groups` "
            "and every later column in `covariates`."
        )
    return histories, values.reshape(-1, width)


def _evident_groups(values: np.ndarray, n_covariates: int, source: str) -> int:
    """The number of count columns, where the undeclared columns can be nothing else."""
    size = values.shape[1] - n_covariates
    counts = values[:, :size]
    held = counts != 0
    if size == 1 or ((held.sum(axis=1) == 1).all() and held.any(axis=0).all() and (counts % 1 == 0).all()):
        return size
    all_counts = "" if (counts[:, 1:] % 1).any() else f"groups={size} or "
    raise MrlikError(
        f"{source}: {size} columns after the history could be counts of groups or covariates. Say which: "
        f"{all_counts}groups={_GROUPS_EXAMPLE} for the counts, "
        'covariates=["mass"] for the columns after them.'
    )


def _expand_blocks(
    statements: Sequence[Statement], n_groups: int | None, covariates: list[str], source: str
) -> Iterator[Statement]:
    """The records that recovery matrices stand for."""
    starts = [i for i, (_, text) in enumerate(statements) if _BLOCK.match(text)]
    blocks = {}
    for begin, end in itertools.pairwise([*starts, len(statements)]):
        line, text = statements[begin]
        where, kind = f"{source}, line {line}", " ".join(text.lower().split()[:2])
        if kind.startswith("nest"):
            raise MrlikError(f"{where}: these are nest survival data, which mrlik does not support.")
        if kind.startswith("known"):
            raise MrlikError(f"{where}: known-fate summaries are not supported. Give live-dead histories.")
        if starts[0] or covariates:
            raise MrlikError(f"{where}: a recovery matrix cannot be mixed with histories or covariates.")
        number = re.fullmatch(r"recovery matrix(?: group ?= ?(\d{1,4}))?", text, re.IGNORECASE)
        group = int(number[1] or 1) if number else 0
        if group in blocks or not 1 <= group <= (n_groups or len(starts)):
            raise MrlikError(
                f'{where}: {shown(text)} must be "recovery matrix group=g", once for each g '
                f"from 1 to {n_groups or len(starts)}."
            )
        blocks[group] = list(_recoveries(statements[begin + 1 : end], where, source))
    for group, records in blocks.items():
        before, after = " 0" * (group - 1), " 0" * ((n_groups or len(starts)) - group)
        yield from ((line, f"{history}{before} {count!r}{after}") for line, history, count in records)


def _recoveries(rows: Sequence[Statement], where: str, source: str) -> Iterator[tuple[int, str, float]]:
    """Live-dead histories from a row of recoveries for each cohort, then a row of releases."""
    table = [parse_numbers(text.split()) for _, text in rows]
    for (line, text), row in zip(rows, table, strict=True):
        if "," in text or not (row >= 0).all():
            raise MrlikError(f"{source}, line {line}: {shown(text)} must hold only counts of 0 or more.")
    if len(table) < 2 or len(table[-1]) != len(table) - 1:
        raise MrlikError(
            f"{where}: a recovery matrix needs a row of recoveries for each cohort, "
            "then a row with the number released in each."
        )
    years = len(table[0])
    check_size(sum(map(len, table)), 2 * years, source)
    for cohort, ((line, _), row, released) in enumerate(zip(rows, table, table[-1].tolist(), strict=False)):
        if len(row) != years - cohort:
            raise MrlikError(
                f"{source}, line {line}: cohort {cohort + 1} has {len(row)} counts of recoveries, "
                f"but needs {years - cohort}, from its own year to the last."
            )
        never = round(released - float(row.sum()), 9)
        if never < 0:
            raise MrlikError(
                f"{source}, line {line}: cohort {cohort + 1} has {row.sum():g} recoveries "
                f"of only {released:g} released."
            )
        marked = ("00" * cohort + "1").ljust(2 * years, "0")
        yield line, marked, never
        for year, count in enumerate(row.tolist(), cohort):
            yield line, marked[: 2 * year + 1] + "1" + marked[2 * year + 2 :], count
