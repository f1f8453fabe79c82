"""Tables with a row for each history: in one column, a column for each occasion, or U-CARE's format."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mrlik.data.encounters import Data
from mrlik.data.options import as_count, as_names, is_list
from mrlik.data.readers.build import build_data, check_size, join_letters, with_notes
from mrlik.data.readers.inp import strip_comments
from mrlik.data.readers.roles import covariate_columns, number_steps, numbered_columns, spacing_notes
from mrlik.data.tables.column import TextColumn, cell_text, shown
from mrlik.data.tables.grids import grid_of_rows
from mrlik.data.tables.table import Table, table_of_grid
from mrlik.errors import MrlikError, listing

_SPREADSHEET_DIGITS = 15
_AS_TEXT = "Go back to the original, and import or format the column as text."
_PROTECTED = re.compile(r"'(.+)|=\"(.+)\"")
_HEADED = re.compile(r"\s*(/\*.*?\*/\s*)*+(\$?COV:\S*\s+)*H:", re.IGNORECASE | re.DOTALL)


def read_histories(table: Table, roles: dict[str, str], *, occasions: Any = None, **options: Any) -> Data:
    name = roles["ch"]
    cells = table.text(name)
    joined = "\n".join(cells.texts)
    if "'" in joined or "=" in joined:
        cells = cells.rewritten(m[1] or m[2] if (m := _PROTECTED.fullmatch(t)) else t for t in cells.texts)
    table.check(
        cells.blank | cells.each([text in ("NA", "ch") for text in cells.texts]),
        name,
        "but must be a history.",
    )
    if "+" in joined:
        exponent = cells.each([bool(re.fullmatch(r"[\d.,]+[eE]\+\d+", text)) for text in cells.texts])
        table.check(exponent, name, f"so a spreadsheet took it for a number and lost digits. {_AS_TEXT}")
    if all(re.fullmatch(r"\d+\.0|", text) for text in cells.texts):
        table.check(~cells.blank, name, f"so a program took the histories for numbers. {_AS_TEXT}")
    cells, notes = _restore_zeros(table, name, cells, occasions)
    return _records(table, cells, [name], roles.get("freq"), notes, **options)


def _restore_zeros(
    table: Table, name: str, cells: TextColumn, occasions: Any
) -> tuple[TextColumn, list[str]]:
    lengths = cells.each(np.fromiter(map(len, cells.texts), np.int32, len(cells.texts)))
    width = int(lengths.max()) if occasions is None else as_count(occasions, "occasions", table.source)
    if (lengths == width).all():
        return cells, []
    check_size(len(table), width, table.source)
    numeric = [text.isdigit() and (text[0] != "0" or text == "0") for text in cells.texts]
    stripped = (lengths < width) & cells.each(numeric)
    if occasions is None:
        zeros_kept = any(len(text) > 1 and text[0] == "0" and text.isdigit() for text in cells.texts)
        remedy = f"Give the true number of occasions, as in occasions={width}, to put them back."
        cause = f"shorter than the longest history. A spreadsheet may have stripped leading zeros. {remedy}"
        table.check(stripped & (not zeros_kept), name, cause)
        return cells, []
    table.check(
        (lengths != width) & ~stripped, name, f"which does not have the {width} occasions that were stated."
    )
    if not any(text[_SPREADSHEET_DIGITS:].strip("0") for text in cells.texts):
        cause = f"and a spreadsheet keeps only {_SPREADSHEET_DIGITS} digits of a number. {_AS_TEXT}"
        table.check(lengths > _SPREADSHEET_DIGITS, name, cause)
    note = f"Leading zeros were added to {stripped.sum():,} histories, to make {width} occasions."
    return cells.rewritten(text.zfill(width) for text in cells.texts), [note]


def read_wide(table: Table, roles: dict[str, str], *, occasions: Any = None, **options: Any) -> Data:
    if occasions is None:
        names = _occasion_columns(table)
    else:
        labels = [cell_text(name) for name in occasions] if is_list(occasions) else occasions
        names = table.match(as_names(labels, "occasions", table.source), "occasions")
    if not names:
        raise MrlikError(
            f'{table.source}: name the column of each occasion, as in occasions=["may", "june"].'
        )
    notes = [] if {"intervals", "periods"} & set(options) else spacing_notes(names)
    return _records(table, _join_columns(table, names), names, roles.get("freq"), notes, **options)


def _occasion_columns(table: Table) -> list[str]:
    def holds_codes(name: str) -> float:
        cells = table.text(name).as_labels()
        return cells.each([len(text) <= 1 for text in cells.texts]).mean()

    for name, cells in table.columns.items():
        texts = [text for text in cells.texts if text] if isinstance(cells, TextColumn) else []
        if len(texts) > 1 and all(re.fullmatch(r"[01.]{3,}", text) for text in texts):
            raise MrlikError(
                f'{table.source}: does "{name}" hold the histories? If so, give columns={{"ch": "{name}"}}; '
                "if not, list the column of each occasion in `occasions`."
            )
    sets = [names for names in numbered_columns(table.names) if np.mean([*map(holds_codes, names)]) > 0.5]
    steps = number_steps(sets[0]) if len(sets) == 1 else np.zeros(1)
    if (steps > 0).all() or (steps < 0).all():
        return sets[0] if steps[0] > 0 else sets[0][::-1]
    raise MrlikError(
        f"{table.source}: it is not clear which of the columns {listing(table.names)} are the occasions, "
        'or in what order. List them, as in occasions=["y1", "y2"], or put the histories in a column ch.'
    )


def _join_columns(table: Table, names: list[str]) -> np.ndarray:
    check_size(len(table), len(names), table.source)
    columns = [table.text(name).as_labels() for name in names]
    # Where nobody wrote a 0, an empty cell is how the sheet says "not seen".
    blank = "" if any("0" in cells.texts for cells in columns) else "0"
    letters = []
    for name, cells in zip(names, columns, strict=True):
        codes = [text or blank for text in cells.texts]
        complaint = "but must be one letter or digit: 0 if not seen, or a dot if not sampled."
        table.check(cells.each([len(code) != 1 for code in codes]), name, complaint)
        letters.append(cells.each(np.array(codes, "U1")))
    return join_letters(np.column_stack(letters))


def _records(
    table: Table,
    histories: Any,
    used: list[str],
    freq: str | None,
    notes: list[str],
    *,
    groups: Any = None,
    covariates: Any = None,
    factors: Any = None,
    **build_options: Any,
) -> Data:
    used = [*used, freq] if freq else used
    columns, groups = covariate_columns(table, used, groups, covariates, factors, build_options.get("age"))
    for name in columns if freq is None and covariates is None else ():
        if name.casefold() in ("n", "count", "counts", "number", "freqs") and name not in groups:
            raise MrlikError(
                f'{table.source}: is "{name}" the number of animals with each history? If so, give '
                f'columns={{"freq": "{name}"}}; if not, list the covariates, as in covariates=["{name}"].'
            )
    counts = table.numbers(freq) if freq else None
    data = build_data(
        histories, counts, columns, groups=groups, source=table.source, lines=table.lines, **build_options
    )
    return with_notes(data, notes)


def is_headed(text: str) -> bool:
    return bool(_HEADED.match(text[:100_000]))


def read_headed(text: str, source: str, *, decimal: str | None = None, **options: Any) -> Data:
    """Columns headed H: (history), S: (count), RC: (lost on capture), COV: (number) and $COV: (category)."""
    rows = [(i, line.split()) for i, line in enumerate(strip_comments(text, source).split("\n"), 1)]
    grid = grid_of_rows(rows, True, source)
    kinds: dict[str, list[str]] = {"H": [], "S": [], "RC": [], "COV": [], "$COV": []}
    names = []
    for position, head in enumerate(grid.names or (), 1):
        kind, colon, label = head.partition(":")
        if not colon or kind.upper() not in kinds:
            raise MrlikError(
                f"{source}: the heading {shown(head)} must begin with H:, S:, RC:, COV: or $COV:."
            )
        plain = label and kind.upper() in ("COV", "$COV")
        names.append(label if plain else head if label else f"{head}{position}")
        kinds[kind.upper()].append(names[-1])
    if not kinds["H"]:
        raise MrlikError(f"{source}: no column is headed H:, so there are no histories.")
    table = table_of_grid(grid._replace(names=names), source, decimal)
    histories = (
        table.text(kinds["H"][0])
        if len(kinds["H"]) == 1
        else TextColumn.of_text(_join_columns(table, kinds["H"]))
    )
    counts = np.column_stack([table.numbers(name) for name in kinds["S"]] or [np.ones(len(table))])
    for name in kinds["RC"]:
        counts = np.where(table.numbers(name)[:, None] != 0, -np.abs(counts), counts)

    record, group = np.indices(counts.shape).reshape(2, -1)
    table = table.take(record)
    table.columns["S:"] = counts.ravel()
    factors = [*kinds["$COV"], *as_names(options.pop("factors", None), "factors", source)]
    if counts.shape[1] > 1:
        labels = [name[2:] for name in kinds["S"]]
        table.columns["group"] = TextColumn.of_values(
            pd.Categorical(labels, list(dict.fromkeys(labels)))[group]
        )
        given = as_names(options.get("groups"), "groups", source)
        options["groups"] = list(dict.fromkeys(["group", *given]))
    used = [*kinds["H"], *kinds["S"], *kinds["RC"]]
    return _records(
        table, histories.take(record), used, "S:", [], factors=list(dict.fromkeys(factors)), **options
    )
