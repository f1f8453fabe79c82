"""MARK's nest records: under a heading for each group, `found last_present last_checked fate count ...;`.

A statement is the line on which it begins, and its words with one space between them.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.nests import Checks
from mrlik.data.options import as_count, as_names, check_distinct
from mrlik.data.readers.build import with_notes
from mrlik.data.readers.inp_columns import group_columns, group_factors, numbers_in, records_where
from mrlik.data.readers.nest_records import nests_to_data
from mrlik.data.tables.cell import shown
from mrlik.errors import MrlikError

NEST_BLOCK = re.compile(r"\s*nest\s*survival\s*group", re.IGNORECASE)
_LIKE_HEADING = re.compile(r"nest ?survival", re.IGNORECASE)
_HEADING = re.compile(r"nest ?survival(?: ?group ?= ?(?P<group>\d{1,4}))?", re.IGNORECASE)
_EXAMPLE = '"Nest Survival Group = 1;"'
_N_FIELDS = 5
"""Before the covariates: three days, the fate and the count."""


def has_nests(statements: Sequence[tuple[int, str]]) -> bool:
    return any(_LIKE_HEADING.match(text) for _, text in statements)


def blocks_to_data(
    statements: Sequence[tuple[int, str]],
    *,
    source: str,
    groups: Mapping[str, Sequence[str]] | int | None,
    covariates: Sequence[str] | None,
    where: object,
    occasions: object,
    **build_options: Any,
) -> Data:
    factors = group_factors(groups, source)
    names = as_names(covariates, "covariates", source)
    n_groups = math.prod(map(len, factors.values())) if factors else None
    records, group = _records_by_group(statements, n_groups, source)
    if not factors and group.any():
        factors = group_factors(int(group.max()) + 1, source)
    check_distinct([*factors, *names], "groups and covariates", source)
    lines = np.array([line for line, _ in records])
    values = _values(records, len(names), source)
    columns = group_columns(factors, group) | dict(zip(names, values[:, _N_FIELDS:].T, strict=True))
    frame = pd.DataFrame(columns, index=range(len(records)))
    kept, notes = records_where(frame, lines, where, source)
    found, last_present, last_checked, fate, count = values[kept, :_N_FIELDS].T
    data = nests_to_data(
        Checks(found - 1, last_present - 1, last_checked - 1, fate),
        None if occasions is None else as_count(occasions, "occasions", source),
        count,
        frame.iloc[kept],
        groups=list(factors),
        source=source,
        lines=lines[kept],
        **build_options,
    )
    return with_notes(data, notes)


def _records_by_group(
    statements: Sequence[tuple[int, str]], n_groups: int | None, source: str
) -> tuple[list[tuple[int, str]], np.ndarray]:
    """The statements that are not headings, and the group of each, from 0."""
    opened: list[int] = []
    records, groups = [], []
    for line, text in statements:
        if _LIKE_HEADING.match(text):
            opened.append(_group_number(text, opened, n_groups, f"{source}, line {line}"))
        elif not opened:
            raise MrlikError(f"{source}, line {line}: {shown(text)} needs a heading above it, as {_EXAMPLE}.")
        else:
            records.append((line, text))
            groups.append(opened[-1] - 1)
    if not records:
        raise MrlikError(f"{source} has no records.")
    return records, np.array(groups)


def _group_number(heading: str, opened: list[int], n_groups: int | None, place: str) -> int:
    match = _HEADING.fullmatch(heading)
    number = int(match["group"] or 1) if match else 0
    if not number:
        raise MrlikError(f"{place}: {shown(heading)} must be written as {_EXAMPLE}, with groups from 1.")
    if number in opened:
        raise MrlikError(f"{place}: group {number} has a heading already. Give each group one.")
    if n_groups and number > n_groups:
        raise MrlikError(f"{place}: this is group {number}, but `groups` has only {n_groups}. Name them all.")
    return number


def _values(records: Sequence[tuple[int, str]], n_covariates: int, source: str) -> np.ndarray:
    """[record, column]."""
    width = _N_FIELDS + n_covariates
    for line, text in records:
        if (size := text.count(" ") + 1) != width:
            remedy = ' Is a ";" missing? If not, name every covariate in `covariates`.' * (size > width)
            raise MrlikError(
                f"{source}, line {line}: {shown(text)} has {size} values, but a nest has {width}: the days "
                "on which it was found, last present and last checked, its fate, a count and "
                f"{n_covariates} covariate(s).{remedy}"
            )
    words = " ".join(text for _, text in records).split(" ")
    return numbers_in(words, [line for line, _ in records], "A nest's record holds", source)
