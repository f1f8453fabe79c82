"""MARK's encounter files: statements that end in a semicolon, one for each record."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_names, check_distinct
from mrlik.data.readers.build import build_data, with_notes
from mrlik.data.readers.inp_columns import (
    GROUPS_EXAMPLE,
    group_columns,
    group_factors,
    numbers_in,
    records_where,
)
from mrlik.data.readers.nest_blocks import NEST_BLOCK, blocks_to_data, has_nests
from mrlik.data.readers.recovery_matrices import BLOCK, expand_blocks
from mrlik.data.tables.cell import shown
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.text import OPENING
from mrlik.errors import MrlikError, listing
from mrlik.limits import check_limit

Statement = tuple[int, str]
"""The line on which it begins, and its words with one space between them."""

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)
_RECORD = re.compile(r"\s*[\w.]+(\s+[-+.\d][-+.,\deE]*)+\s*")
_FEWEST_TO_JUDGE = 5
"""With fewer records than this, counts are not suspected of being covariates."""
_OFTEN_BOTH = 0.25
"""A record of one animal is in one group, so this share of records with two counts means a covariate."""


def is_inp(text: str) -> bool:
    head = text[:OPENING].lstrip()
    if head.startswith("/*") or BLOCK.match(head) or NEST_BLOCK.match(head):
        return True
    first_two = _COMMENT.sub(" ", head).split(";", 2)[:-1]
    return bool(first_two) and all(map(_RECORD.fullmatch, first_two))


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
    found = []
    line = 1
    for piece in pieces:
        if words := piece.split():
            found.append((line + piece.count("\n", 0, piece.index(words[0])), " ".join(words)))
        line += piece.count("\n")
    if pieces[-1].strip():
        raise _unfinished(found[-1], source)
    return found


def read_inp(text: str, source: str, **options: Any) -> Data:
    """A last record may lack its semicolon, if it is as long as the one before and so looks whole."""
    text = strip_comments(text, source)
    found = statements(text + ";", source)
    if "occasions" in options and not has_nests(found):
        raise MrlikError(
            f'{source}: in the format "inp", `occasions` does not apply but to nests. Remove it.'
        )
    if not text.rpartition(";")[2].strip():
        return records_to_data(found, source=source, **options)
    compared = slice(1 if has_nests(found) else 0, None)  # a nest begins with a day, of any length
    if len(found) < 2 or _lengths(found[-1])[compared] != _lengths(found[-2])[compared]:
        raise _unfinished(found[-1], source)
    note = f'{source}, line {found[-1][0]}: the last record has no ";". Check that the file is not cut short.'
    return with_notes(records_to_data(found, source=source, **options), [note])


def _lengths(statement: Statement) -> tuple[int, int]:
    """Of a record's history, and of the whole in words."""
    words = statement[1].split(" ")
    return len(words[0]), len(words)


def _unfinished(statement: Statement, source: str) -> MrlikError:
    line, text = statement
    return MrlikError(f'{source}, line {line}: {shown(text)} does not end with ";". Every record needs one.')


def records_to_data(
    statements: Sequence[Statement],
    *,
    source: str,
    groups: Mapping[str, Sequence[str]] | int | None = None,
    covariates: Sequence[str] | None = None,
    where: object = None,
    occasions: object = None,
    **build_options: Any,
) -> Data:
    """Data from records, each a history, a count for each group and then the covariates; or from nests.

    `occasions` is the number of days in a season of nests. Histories show their own length.
    """
    if has_nests(statements):
        return blocks_to_data(
            statements,
            source=source,
            groups=groups,
            covariates=covariates,
            where=where,
            occasions=occasions,
            **build_options,
        )
    factors = group_factors(groups, source)
    names = as_names(covariates, "covariates", source)
    n_groups = math.prod(map(len, factors.values())) if factors else None
    paired = any(BLOCK.match(text) for _, text in statements)
    if paired:
        statements = expand_blocks(statements, n_groups, names, source)
        if statements and n_groups is None:
            _, record_text = statements[0]
            n_groups = record_text.count(" ")  # a count for each group follows the history
    if not statements:
        raise MrlikError(f"{source} has no records.")
    lines = np.array([line for line, _ in statements])
    histories, values = _fields(statements, source)
    _check_width(values.shape[1], n_groups, len(names), f"{source}, line {lines[0]}")
    n_groups = n_groups or _evident_groups(values, len(names), source)
    if not factors and n_groups > 1:
        factors = group_factors(n_groups, source)
    check_distinct([*factors, *names], "groups and covariates", source)

    counts = values[:, :n_groups]
    missing = np.isnan(counts).any(axis=1)
    if missing.any():
        raise MrlikError(f"{source}, line {lines[missing][0]}: a count is missing. Write 0 for no animals.")
    listed = counts != 0
    listed[:, 0] |= ~listed.any(axis=1)  # a history is checked even where it has no animals
    record, group = np.nonzero(listed)
    columns = group_columns(factors, group)
    columns.update(zip(names, values[record, n_groups:].T, strict=True))
    frame = pd.DataFrame(columns, index=range(len(record)))
    kept, notes = records_where(frame, lines[record], where, source)
    record, group, frame = record[kept], group[kept], frame.iloc[kept]
    data = build_data(
        TextColumn.of_text(histories).take(record),
        counts[record, group],
        frame,
        groups=list(factors),
        source=source,
        lines=lines[record],
        paired=paired,
        **build_options,
    )
    return with_notes(data, [*notes, *_notes_on_counts(data, histories, counts)])


def _notes_on_counts(data: Data, histories: Sequence[str], counts: np.ndarray) -> list[str]:
    doubtful = _like_covariates(histories, counts)
    if not doubtful:
        return []
    return [
        f"{data.source}: column(s) {listing(doubtful)} after the history look like covariates, but were read "
        f"as counts of groups, which makes an implausible {data.n_animals:,.0f} animals. If they are "
        "covariates, name them in `covariates` and not in `groups`."
    ]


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


def _common_width(statements: Sequence[Statement], source: str) -> int:
    """The number of values after the history. Where records differ, the commonest is taken to be right."""
    sizes = [text.count(" ") for _, text in statements]
    width = Counter(sizes).most_common(1)[0][0]
    for (line, text), size in zip(statements, sizes, strict=True):
        if size != width:
            cause = 'Is a ";" missing?' if size > width else "Give each record the same columns."
            raise MrlikError(
                f"{source}, line {line}: {shown(text)} has {size} values after the history; "
                f"other records have {width}. {cause}"
            )
    return width


def _fields(statements: Sequence[Statement], source: str) -> tuple[list[str], np.ndarray]:
    """The histories, and the [record, column] numbers after them, NaN where one is missing."""
    width = _common_width(statements, source)
    words = " ".join(text for _, text in statements).split(" ")
    histories = words[:: width + 1]
    del words[:: width + 1]
    lines = [line for line, _ in statements]
    return histories, numbers_in(words, lines, "After the history a record holds", source)


def _check_width(width: int, n_groups: int | None, n_covariates: int, place: str) -> None:
    if width <= n_covariates or (n_groups and width != n_groups + n_covariates):
        raise MrlikError(
            f"{place}: {width} numbers follow the history, but {n_groups or 1} "
            f"count(s) and {n_covariates} covariate(s) were expected. Name every count column in `groups` "
            "and every later column in `covariates`."
        )


def _evident_groups(values: np.ndarray, n_covariates: int, source: str) -> int:
    """The number of count columns, where the undeclared columns can be nothing else."""
    size = values.shape[1] - n_covariates
    counts = values[:, :size]
    if size == 1 or _is_one_group_each(counts):
        return size
    all_counts = "" if (counts[:, 1:] % 1).any() else f"groups={size} or "
    raise MrlikError(
        f"{source}: {size} columns after the history could be counts of groups or covariates. Say which: "
        f"{all_counts}groups={GROUPS_EXAMPLE} for the counts, "
        'covariates=["mass"] for the columns after them.'
    )


def _is_one_group_each(counts: np.ndarray) -> bool:
    """Whether each record has a whole number in just one column, and every column is used."""
    held = counts != 0
    return bool((held.sum(axis=1) == 1).all() and held.any(axis=0).all() and (counts % 1 == 0).all())
