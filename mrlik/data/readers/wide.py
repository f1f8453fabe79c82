"""A table with a row for each history, and a column for each occasion."""

import re
from typing import Any

import numpy as np

from mrlik.data.encounters import Data
from mrlik.data.options import as_names, is_list
from mrlik.data.readers.build import check_size, in_usual_width, join_letters
from mrlik.data.readers.headers import NO_HEADER, holds_histories
from mrlik.data.readers.histories import rows_to_data
from mrlik.data.readers.roles import number_steps, numbered_columns, spacing_notes
from mrlik.data.tables.cell import cell_text
from mrlik.data.tables.column import MISSING, TextColumn
from mrlik.data.tables.table import Table
from mrlik.errors import MrlikError, listing

LEAST_HISTORY = 3
"""Occasions. A shorter text of zeros and ones is as likely to be a number."""
_AS_A_FLOAT = re.compile(r"[0-9](?:[.,][0-9]+)?(?:[eE][+-][0-9]+)?")
_BINARY_CODES = {"0", "1", ".", ""}
_SHARE_OF_CODES = 0.5
"""Numbered columns are occasions, not a covariate, if more than this share of cells could be codes."""


def read_wide(table: Table, roles: dict[str, str], *, occasions: object = None, **options: Any) -> Data:
    if occasions is not None:
        names = _listed_occasions(table, occasions)
    elif table.has_header:
        _check_no_column_of_histories(table)
        names = _evident_occasions(table, options.get("periods"))
    else:
        names = _unnamed_occasions(table, roles.get("freq"))
    has_intervals = "intervals" in options or "periods" in options
    notes = [] if has_intervals else spacing_notes(names)
    if missed := _missed_visits(table, names, roles.get("site")):
        notes.append(f"The rows seem to be sites, so {missed:,} empty or NA cell(s) are visits not made.")
        options["kind"] = "sites"
    histories = join_columns(table, names, gaps_are_dots=bool(missed))
    return rows_to_data(table, histories, names, roles.get("freq"), notes, **options)


def _missed_visits(table: Table, names: list[str], site: str | None) -> int:
    """The number of gaps among written zeros, if the rows are evidently sites. Otherwise 0."""
    gaps = sum(int(_is_gap(table.text(name)).sum()) for name in names)
    if not gaps:
        return 0
    whole = table.whole
    columns = [_codes(whole, name) for name in names]
    zeros = np.array([column.by_row([text == "0" for text in column.texts]) for column in columns])
    nothing = zeros | np.array(
        [column.by_row([text in MISSING for text in column.texts]) for column in columns]
    )
    has_undetected = (zeros.any(axis=0) & nothing.all(axis=0)).any()
    is_site_each = site is not None and len(np.unique(whole.text(site).index)) == len(whole) > 1
    return gaps if zeros.any() and (has_undetected or is_site_each) else 0


def _is_gap(column: TextColumn) -> np.ndarray:
    return column.by_row([text in MISSING and text != "." for text in column.texts])


def has_occasion_columns(table: Table) -> bool:
    return bool(_numbered_codes(table))


def _numbered_codes(table: Table) -> list[list[str]]:
    """The headings of each set of numbered columns that holds codes."""
    headings = [table.repeated.get(name, name) for name in table.names]
    sets = numbered_columns(headings)
    # 5.00 is more often a measurement than a code, and so counts only if nothing else does.
    plainly = [names for names in sets if _hold_codes([table.text(name).as_labels() for name in names])]
    return plainly or [names for names in sets if _hold_codes([_codes(table, name) for name in names])]


def _sparse_codes(table: Table) -> list[list[str]]:
    """The sets that hold only zeros and ones, where half or more of the visits were missed."""
    sets = numbered_columns(table.names)
    texts = [{text for name in names for text in _codes(table, name).texts} - MISSING for names in sets]
    return [names for names, own in zip(sets, texts, strict=True) if own and own <= _BINARY_CODES]


def _listed_occasions(table: Table, occasions: object) -> list[str]:
    labels = [cell_text(name) for name in occasions] if is_list(occasions) else occasions
    names = table.match(as_names(labels, "occasions", table.source), "occasions")
    if not names:
        raise MrlikError(
            f'{table.source}: name the column of each occasion, as in occasions=["may", "june"].'
        )
    return names


def _check_no_column_of_histories(table: Table) -> None:
    for name, column in table.columns.items():
        texts = [text for text in column.texts if text] if isinstance(column, TextColumn) else []
        if len(texts) > 1 and min(map(len, texts)) >= LEAST_HISTORY and holds_histories(table, name):
            raise MrlikError(
                f'{table.source}: does "{name}" hold the histories? If so, give columns={{"ch": "{name}"}}; '
                "if not, list the column of each occasion in `occasions`."
            )


def _unnamed_occasions(table: Table, freq: str | None) -> list[str]:
    """Any code but 0 and 1 could as well be a count, a group or a covariate."""
    names = [name for name in table.names if name != freq]
    for name in names:
        codes = _codes(table, name)
        complaint = (
            "so the column may not be an occasion. Name every column, as in "
            'header=["y1", "y2", "y3", "freq"] or header=["ch", "freq", "sex"].'
        )
        table.check(codes.by_row([text not in _BINARY_CODES for text in codes.texts]), name, complaint)
    return names


def _evident_occasions(table: Table, periods: object) -> list[str]:
    """The only set of numbered columns that holds codes, if its numbers rise or fall throughout."""
    candidates = _numbered_codes(table) or _sparse_codes(table)
    if len(candidates) == 1:
        names = candidates[0]
        if len(set(names)) < len(names):
            _check_samples_of_periods(table, names, periods)
            return [name for name in table.names if table.repeated.get(name, name) in names]
        steps = number_steps(names)
        if (steps > 0).all():
            return names
        if (steps < 0).all():
            return names[::-1]
    raise MrlikError(
        f"{table.source}: it is not clear which of the columns {listing(table.names)} are the occasions, "
        'or in what order. List them, as in occasions=["y1", "y2"], or put the histories in a column ch.'
    )


def _check_samples_of_periods(table: Table, headings: list[str], periods: object) -> None:
    """Numbers may repeat only by counting the samples of each period from 1, as in 1, 2, 3, 1, 2, 3."""
    numbers = [int(re.sub(r"\D", "", heading)) for heading in headings]
    sizes = [number for number, following in zip(numbers, [*numbers[1:], 1], strict=True) if following == 1]
    if (
        min(sizes) < 2
        or sum(sizes) != len(numbers)
        or numbers != [n + 1 for size in sizes for n in range(size)]
    ):
        if all(heading.isdecimal() for heading in headings) and min(numbers) <= 1:
            raise MrlikError(f"{table.source} has no header: its first row is data. {NO_HEADER}")
        table.check_unique(headings)
    if not is_list(periods) or list(periods) != sizes:
        raise MrlikError(
            f"{table.source}: its columns are headed {listing(headings)}. If those are the samples of "
            f"primary periods, give periods={sizes}. If they are data, give header=false."
        )


def _codes(table: Table, name: str) -> TextColumn:
    column = in_usual_width(table.text(name))
    return column.rewritten(map(_as_code, column.texts))


def _as_code(text: str) -> str:
    """1.0, 1.00 and NumPy's 1.0e+00 are all 1."""
    if _AS_A_FLOAT.fullmatch(text) and (number := float(text.replace(",", "."))) in range(10):
        return str(int(number))
    return text


def _hold_codes(columns: list[TextColumn]) -> bool:
    shares = [(column.lengths <= 1).mean() for column in columns]
    return bool(np.mean(shares) > _SHARE_OF_CODES)


def join_columns(table: Table, names: list[str], *, gaps_are_dots: bool = False) -> np.ndarray:
    """Each row's history, from the columns of the occasions."""
    check_size(len(table), len(names), table.source)
    columns = [_codes(table, name) for name in names]
    # Where nobody wrote a 0, an empty cell is how the sheet says "not seen".
    blank = "" if any("0" in _codes(table.whole, name).texts for name in names) else "0"
    letters = []
    for name, column in zip(names, columns, strict=True):
        codes = ["." if gaps_are_dots and text in MISSING else text or blank for text in column.texts]
        complaint = "but must be one letter or digit: 0 if not seen, or a dot if not sampled."
        table.check(column.by_row([len(code) != 1 for code in codes]), name, complaint)
        letters.append(column.by_row(np.array(codes, "U1")))
    return join_letters(np.column_stack(letters))
