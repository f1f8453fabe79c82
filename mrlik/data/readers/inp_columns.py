"""What MARK's histories and nest records share: numbered groups, and columns that have no names."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlik.data.options import as_count, as_mapping, check_distinct, is_list, is_number, refuse
from mrlik.data.readers.where import rows_where
from mrlik.data.tables.cell import cell_text, clean, shown
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.numbers import parse_numbers
from mrlik.data.tables.opening import table_of_frame
from mrlik.errors import MrlikError
from mrlik.limits import check_limit

GROUPS_EXAMPLE = '{"sex": ["M", "F"]}'


def group_factors(groups: object, source: str) -> dict[str, list[str]]:
    """The labels of each factor, from the option `groups`."""
    if is_number(groups):
        count = as_count(groups, "groups", source)
        check_limit("groups", count, source)
        groups = {"group": range(1, count + 1)}
    factors = {}
    example = f"{GROUPS_EXAMPLE}, which names the count columns of an .inp file"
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


def group_columns(factors: dict[str, list[str]], group: np.ndarray) -> dict[str, pd.Categorical]:
    """The level of each factor, from the number of the group. The last factor varies fastest."""
    if not factors:
        return {}
    levels = np.unravel_index(group, [len(labels) for labels in factors.values()])
    return {
        name: pd.Categorical.from_codes(level, labels)
        for (name, labels), level in zip(factors.items(), levels, strict=True)
    }


def numbers_in(words: list[str], lines: Sequence[int], part: str, source: str) -> np.ndarray:
    """[record, column], NaN where one is missing. The records, on `lines`, have equally many `words`."""
    width = len(words) // len(lines)
    column = TextColumn.of_text(words)
    has_comma = ["," in text for text in column.texts]  # it could mark thousands or a fraction
    values = column.by_row(np.where(has_comma, np.nan, parse_numbers(column.texts)))
    bad = np.isnan(values) & ~column.missing
    if bad.any():
        word = int(np.argmax(bad))
        raise MrlikError(
            f"{source}, line {lines[word // width]}: {shown(words[word])} is not a number. "
            f"{part} only numbers, written with a decimal point."
        )
    return values.reshape(len(lines), width)


def records_where(
    frame: pd.DataFrame, lines: np.ndarray, where: object, source: str
) -> tuple[np.ndarray | slice, list[str]]:
    """The records to keep, by their groups and covariates; and a note if any are left out."""
    if where is None:
        return slice(None), []
    if frame.empty:
        raise MrlikError(f"{source} has no groups or covariates for `where` to choose by.")
    return rows_where(replace(table_of_frame(frame, source, None), lines=lines), where)
