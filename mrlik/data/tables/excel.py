"""A sheet of an Excel workbook as a grid of cells."""

from __future__ import annotations

import io
import warnings
import zipfile
from typing import TYPE_CHECKING

from mrlik.data.options import find_name, refuse
from mrlik.data.tables.cell import cell_text, clean
from mrlik.data.tables.grids import TOP_ROWS, Grid, Recogniser, find_header, grid_of_rows
from mrlik.data.tables.numbers import EXACT_DIGITS, FIRST_INEXACT
from mrlik.errors import MrlikError, listing, unknown
from mrlik.limits import check_limit

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def split_workbook(
    content: bytes,
    source: str,
    sheet: object,
    decimal: str | None,
    header: bool,
    recognise: Recogniser | None,
) -> Grid:
    rows = _read_sheet(content, source, sheet, decimal, recognise)
    top = [[clean(cell) for cell in row] for row in rows[:TOP_ROWS]]
    skipped = find_header(top, source, recognise) if header else 0
    width = max(map(len, rows), default=0)
    filled = [(line, row) for line, row in enumerate(rows[skipped:], skipped + 1) if row]
    check_limit("records x occasions", len(filled) * width, source)
    return grid_of_rows([(line, row + [""] * (width - len(row))) for line, row in filled], header, source)


def _read_sheet(
    content: bytes, source: str, sheet: object, decimal: str | None, recognise: Recogniser | None
) -> list[list[str]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_limit("bytes in a file", sum(part.file_size for part in archive.infolist()), source)
        with warnings.catch_warnings():
            # openpyxl warns of styles and drawings that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _rows(_choose_sheet(book.worksheets, sheet, recognise, source), decimal, source)
    except MrlikError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip and XML layers
        raise MrlikError(
            f"{source} is not a readable Excel workbook ({type(error).__name__}). Save it as .xlsx or CSV."
        ) from None


def _choose_sheet(
    sheets: list[Worksheet], wanted: object, recognise: Recogniser | None, source: str
) -> Worksheet:
    for sheet in sheets:
        sheet.reset_dimensions()  # the size that a sheet states is often wrong
    if wanted is None:
        return _only_sheet_of_data(sheets, recognise, source)
    if isinstance(wanted, str):
        by_name = {sheet.title: sheet for sheet in sheets}
        name = find_name(wanted, by_name)
        if name is None:
            raise MrlikError(f"{source}: {unknown('sheet', wanted, by_name)}")
        return by_name[name]
    if type(wanted) is not int or not 1 <= wanted <= len(sheets):
        raise refuse(source, "sheet", f"a name, or a number from 1 to {len(sheets)}", wanted)
    return sheets[wanted - 1]


def _only_sheet_of_data(sheets: list[Worksheet], recognise: Recogniser | None, source: str) -> Worksheet:
    used = [sheet for sheet in sheets if any(cell is not None for row in sheet.values for cell in row)]
    if len(used) > 1 and recognise:
        used = [sheet for sheet in used if _has_header(sheet, recognise)] or used
    if len(used) > 1:
        raise MrlikError(
            f"{source} has the sheets {listing(sheet.title for sheet in used)}. "
            f'Choose one, as in sheet="{used[0].title}".'
        )
    return used[0] if used else sheets[0]


def _has_header(sheet: Worksheet, recognise: Recogniser) -> bool:
    top = sheet.iter_rows(max_row=TOP_ROWS, values_only=True)
    return any(recognise([clean(cell_text(value)) for value in row]) for row in top)


def _rows(sheet: Worksheet, decimal: str | None, source: str) -> list[list[str]]:
    rows = []
    for cells in sheet.iter_rows():
        row = [_text(cell, decimal) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        check_limit("records", len(rows), source)
    return rows


def _text(cell: Cell, decimal: str | None) -> str:
    """A whole number may be a history, so it keeps the zeros that it shows and no digits that were lost."""
    if type(cell.value) is not int:
        return cell_text(cell.value, decimal)
    if abs(cell.value) >= FIRST_INEXACT:
        return f"{cell.value:.{EXACT_DIGITS - 1}E}"
    if set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return str(cell.value)
