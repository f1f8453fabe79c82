"""MARK's encounter files: statements that end in a semicolon, one for each record."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_count, as_mapping, as_names, check_distinct, is_list, is_number, refuse
from mrlik.data.readers.build import build_data, with_notes
from mrlik.data.readers.recovery_matrices import BLOCK, expand_blocks
from mrlik.data.readers.where import rows_where
from mrlik.data.tables.cell import cell_text, clean, shown
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.numbers import parse_numbers
from mrlik.data.tables.opening import table_of_frame
from mrlik.data.tables.text import OPENING
from mrlik.errors import MrlikError, listing
from mrlik.limits import check_limit

Statement = tuple[int, str]
"""The line on which it begins, and its words with one space between them."""

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)
_RECORD = re.compile(r"\s*[\w.]+(\s+[-+.\d][-+.,\deE]*)+\s*")
_GROUPS_EXAMPLE = '{"sex": ["M", "F"]}'
_FEWEST_TO_JUDGE = 5
"""With fewer records than this, counts are not suspected of being covariates."""
_OFTEN_BOTH = 0.25
"""A record of one animal is in one group, so this share of records with two counts means a covariate."""


def is_inp(text: str) -> bool:
    head = text[:OPENING].lstrip()
    if head.startswith("/*") or BLOCK.match(head):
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
    if not text.rpartition(";")[2].strip():
        return records_to_data(found, source=source, **options)
    if len(found) < 2 or _lengths(found[-1]) != _lengths(found[-2]):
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
    **build_options: Any,
) -> Data:
    """Data from records, each a history, a count for each group and then the covariates."""
    factors = _factors(groups, source)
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
        factors = _factors(n_groups, source)
    check_distinct([*factors, *names], "groups and covariates", source)

    counts = values[:, :n_groups]
    missing = np.isnan(counts).any(axis=1)
    if missing.any():
        raise MrlikError(f"{source}, line {lines[missing][0]}: a count is missing. Write 0 for no animals.")
    listed = counts != 0
    listed[:, 0] |= ~listed.any(axis=1)  # a history is checked even where it has no animals
    record, group = np.nonzero(listed)
    columns = _group_columns(factors, group)
    columns.update(zip(names, values[record, n_groups:].T, strict=True))
    frame, notes = pd.DataFrame(columns, index=range(len(record))), list[str]()
    if where is not None:
        if frame.empty:
            raise MrlikError(f"{source} has no groups or covariates for `where` to choose by.")
        kept, notes = rows_where(replace(table_of_frame(frame, source, None), lines=lines[record]), where)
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


def _group_columns(factors: dict[str, list[str]], group: np.ndarray) -> dict[str, pd.Categorical]:
    """The level of each factor, from the number of the group. The last factor varies fastest."""
    if not factors:
        return {}
    levels = np.unravel_index(group, [len(labels) for labels in factors.values()])
    return {
        name: pd.Categorical.from_codes(level, labels)
        for (name, labels), level in zip(factors.items(), levels, strict=True)
    }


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


def _factors(groups: object, source: str) -> dict[str, list[str]]:
    """The labels of each factor, from the option `groups`."""
    if is_number(groups):
        count = as_count(groups, "groups", source)
        check_limit("groups", count, source)
        groups = {"group": range(1, count + 1)}
    factors = {}
    example = f"{_GROUPS_EXAMPLE}, which names the count columns of an .inp file"
    for name, labels in as_mapping(groups, "groups", example, source).items():
        factors[name.strip()] = _labels(labels, name, source)
    check_limit("groups", math.prod(map(len, factors.values())), source)
    return factors


def _labels(given: object, factor: str, source: str) -> list[str]:
    labels = []
    if is_list(given) and all(map(pd.api.types.is_scalar, given)):
        labels = [clean(cell_text(label)) for label in given]
    if not labels or "" in labels:
        raise refuse(source, f'the group "{factor}"', "a list of labels", given)
    check_distinct(labels, f'the labels of "{factor}"', source)
    return labels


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
    column = TextColumn.of_text(words)
    has_comma = ["," in text for text in column.texts]  # it could mark thousands or a fraction
    values = column.by_row(np.where(has_comma, np.nan, parse_numbers(column.texts)))
    bad = np.isnan(values) & ~column.missing
    if bad.any():
        word = int(np.argmax(bad))
        raise MrlikError(
            f"{source}, line {statements[word // width][0]}: {shown(words[word])} is not a number. "
            "After the history a record holds only numbers, written with a decimal point."
        )
    return histories, values.reshape(len(statements), width)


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
        f"{all_counts}groups={_GROUPS_EXAMPLE} for the counts, "
        'covariates=["mass"] for the columns after them.'
    )


def _is_one_group_each(counts: np.ndarray) -> bool:
    """Whether each record has a whole number in just one column, and every column is used."""
    held = counts != 0
    return bool((held.sum(axis=1) == 1).all() and held.any(axis=0).all() and (counts % 1 == 0).all())
