"""A sheet of an Excel workbook as a grid of cells."""

import io
import warnings
import zipfile
from typing import Any

from mrlik.data.options import find_name, refuse
from mrlik.data.tables.column import cell_text, clean
from mrlik.data.tables.grids import TOP_ROWS, Grid, Recogniser, find_header, grid_of_rows
from mrlik.errors import MrlikError, listing, unknown
from mrlik.limits import check_limit


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def split_workbook(
    content: bytes, source: str, sheet: Any, decimal: str | None, header: bool, recognise: Recogniser | None
) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_limit("bytes in a file", sum(part.file_size for part in archive.infolist()), source)
        with warnings.catch_warnings():
            # openpyxl warns of styles and drawings that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            rows = _rows(_choose_sheet(book.worksheets, sheet, recognise, source), decimal, source)
    except MrlikError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip and XML layers
        raise MrlikError(
            f"{source} is not a readable Excel workbook ({type(error).__name__}). Save it as .xlsx or CSV."
        ) from None
    top = [[clean(cell) for cell in row] for row in rows[:TOP_ROWS]]
    skipped = find_header(top, source, recognise) if header else 0
    width = max(map(len, rows), default=0)
    filled = [(line, row) for line, row in enumerate(rows[skipped:], skipped + 1) if row]
    check_limit("records x occasions", len(filled) * width, source)
    return grid_of_rows([(line, row + [""] * (width - len(row))) for line, row in filled], header, source)


def _choose_sheet(sheets: list[Any], wanted: Any, recognise: Recogniser | None, source: str) -> Any:
    by_name = {sheet.title: sheet for sheet in sheets}
    for sheet in sheets:
        sheet.reset_dimensions()  # the size that a sheet states is often wrong
    if wanted is None:
        used = [s for s in sheets if any(cell is not None for row in s.values for cell in row)]
        if len(used) > 1 and recognise:
            used = [s for s in used if _has_header(s, recognise)] or used
        if len(used) > 1:
            raise MrlikError(
                f"{source} has the sheets {listing(s.title for s in used)}. "
                f'Choose one, as in sheet="{used[0].title}".'
            )
        return (used or sheets)[0]
    if isinstance(wanted, str):
        name = find_name(wanted, by_name)
        if name is None:
            raise MrlikError(f"{source}: {unknown('sheet', wanted, by_name)}")
        return by_name[name]
    if type(wanted) is not int or not 1 <= wanted <= len(sheets):
        raise refuse(source, "sheet", f"a name, or a number from 1 to {len(sheets)}", wanted)
    return sheets[wanted - 1]


def _has_header(sheet: Any, recognise: Recogniser) -> bool:
    top = sheet.iter_rows(max_row=TOP_ROWS, values_only=True)
    return any(recognise([clean(cell_text(value)) for value in row]) for row in top)


def _rows(sheet: Any, decimal: str | None, source: str) -> list[list[str]]:
    rows = []
    for cells in sheet.iter_rows():
        row = [_text(cell, decimal) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        check_limit("records", len(rows), source)
    return rows


def _text(cell: Any, decimal: str | None) -> str:
    if type(cell.value) is not int:
        return cell_text(cell.value, decimal)
    if abs(cell.value) >= 10**15:
        return f"{cell.value:.14E}"  # Excel has kept only 15 digits
    shows_zeros = set(cell.number_format) == {"0"}
    return str(cell.value).zfill(len(cell.number_format) if shows_zeros else 0)
