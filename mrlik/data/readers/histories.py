"""A table with a row for each history, which stands in one column."""

import re
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.options import as_count
from mrlik.data.readers.build import build_data, check_size, with_notes
from mrlik.data.readers.roles import covariate_columns
from mrlik.data.tables.column import TextColumn
from mrlik.data.tables.numbers import EXACT_DIGITS
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError

_AS_TEXT = "Go back to the original, and import or format the column as text."
_MARKED_AS_TEXT = re.compile(r"'(.+)|=\"(.+)\"")
"""The two ways of keeping a spreadsheet from taking a history for a number."""
_LIKE_FREQ = ("n", "count", "counts", "number", "freqs")
"""Names that may mean the number of animals or a covariate, so the user must say which."""


def read_histories(table: Table, roles: dict[str, str], *, occasions: object = None, **options: Any) -> Data:
    name = roles["ch"]
    histories = _written_histories(table, name)
    notes: list[str] = []
    if occasions is None:
        _check_no_zeros_stripped(table, name, histories)
    else:
        width = as_count(occasions, "occasions", table.source)
        histories, notes = _restore_zeros(table, name, histories, width)
    return rows_to_data(table, histories, [name], roles.get("freq"), notes, **options)


def _written_histories(table: Table, name: str) -> TextColumn:
    """The column, unless it has gaps or some program has taken it for numbers."""
    histories = table.text(name)
    joined = "\n".join(histories.texts)  # one search of this spares most files a search of each history
    if "'" in joined or "=" in joined:
        histories = histories.rewritten(map(_without_text_mark, histories.texts))
    absent = histories.by_row([text in ("", "NA", "ch") for text in histories.texts])
    table.check(absent, name, "but must be a history.")
    if "+" in joined:
        exponent = histories.by_row([bool(re.fullmatch(r"[\d.,]+[eE]\+\d+", t)) for t in histories.texts])
        table.check(exponent, name, f"so a spreadsheet took it for a number and lost digits. {_AS_TEXT}")
    if all(re.fullmatch(r"\d+\.0", text) for text in histories.texts if text):
        table.check(~histories.blank, name, f"so a program took the histories for numbers. {_AS_TEXT}")
    return histories


def _without_text_mark(text: str) -> str:
    marked = _MARKED_AS_TEXT.fullmatch(text)
    if not marked:
        return text
    return marked[1] or marked[2]


def _has_leading_zero(text: str) -> bool:
    return len(text) > 1 and text[0] == "0"


def _may_have_lost_zeros(histories: TextColumn, width: int) -> np.ndarray:
    """[row]: whether the history is too short, and written as a spreadsheet writes a whole number."""
    like_a_number = [text.isdigit() and not _has_leading_zero(text) for text in histories.texts]
    return (histories.lengths < width) & histories.by_row(like_a_number)


def _check_no_zeros_stripped(table: Table, name: str, histories: TextColumn) -> None:
    """Even the longest history may have lost zeros, so only the user can say how many to put back."""
    lengths = histories.lengths
    width = int(lengths.max())
    if table.before_cut is not None:
        every = table.before_cut.text(name).texts
        if any(text.isdigit() and _has_leading_zero(text) for text in every):
            return
        width = max([width, *(len(text) for text in every if text.isdigit())])
    if (lengths == width).all():
        return
    check_size(len(table), width, table.source)
    if any(text.isdigit() and _has_leading_zero(text) for text in histories.texts):
        return  # zeros were kept, so a short history has some other fault
    remedy = f"Give the true number of occasions, as in occasions={width}, to put them back."
    cause = f"shorter than the longest history. A spreadsheet may have stripped leading zeros. {remedy}"
    table.check(_may_have_lost_zeros(histories, width), name, cause)


def _restore_zeros(
    table: Table, name: str, histories: TextColumn, width: int
) -> tuple[TextColumn, list[str]]:
    """The histories with `width` occasions each, and a note if any had fewer."""
    lengths = histories.lengths
    if (lengths == width).all():
        return histories, []
    check_size(len(table), width, table.source)
    stripped = _may_have_lost_zeros(histories, width)
    table.check(
        (lengths != width) & ~stripped, name, f"which does not have the {width} occasions that were stated."
    )
    all_end_in_zeros = not any(text[EXACT_DIGITS:].strip("0") for text in histories.texts)
    if all_end_in_zeros:
        cause = f"and a spreadsheet keeps only {EXACT_DIGITS} digits of a number. {_AS_TEXT}"
        table.check(lengths > EXACT_DIGITS, name, cause)
    note = f"Leading zeros were added to {stripped.sum():,} histories, to make {width} occasions."
    return histories.rewritten(text.zfill(width) for text in histories.texts), [note]


def rows_to_data(
    table: Table,
    histories: TextColumn | np.ndarray,
    used: list[str],
    freq: str | None,
    notes: list[str],
    *,
    groups: object = None,
    covariates: object = None,
    factors: object = None,
    **build_options: Any,
) -> Data:
    """A record for each row. `used` are the columns that gave the `histories`, and `freq` has the counts."""
    if freq:
        used = [*used, freq]
    age = build_options.get("age")
    columns, group_names, faults = covariate_columns(table, used, groups, covariates, factors, age)
    if freq is None and covariates is None:
        check_none_is_like_freq([name for name in columns if name not in group_names], table, "animals")
    counts = table.numbers(freq) if freq else None
    data = build_data(
        histories,
        counts,
        columns,
        groups=group_names,
        faults=faults,
        source=table.source,
        lines=table.lines,
        **build_options,
    )
    return with_notes(data, notes)


def check_none_is_like_freq(covariates: list[str], table: Table, kind: str) -> None:
    source = table.source
    for name in covariates:
        if name.casefold() in _LIKE_FREQ or not (table.has_header or table.has_words(name)):
            raise MrlikError(
                f'{source}: is "{name}" the number of {kind} with each history? If so, give '
                f'columns={{"freq": "{name}"}}; if not, list the covariates, as in covariates=["{name}"].'
            )
