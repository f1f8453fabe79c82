"""A sheet of a workbook (.xlsx, .xls or .ods) as a grid of cells."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from mrlik.data.options import find_name, refuse
from mrlik.data.tables.cell import cell_text, clean
from mrlik.data.tables.grids import TOP_ROWS, Grid, Recogniser, find_header, grid_of_rows
from mrlik.data.tables.numbers import EXACT_DIGITS, FIRST_INEXACT
from mrlik.errors import MrlikError, listing, unknown
from mrlik.limits import check_limit

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet
    from python_calamine import CalamineWorkbook

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""The first bytes of .xlsx and .ods, and of .xls."""


class _Sheet(NamedTuple):
    title: str
    rows: Callable[[], Iterator[list[str]]]


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_OFFICE))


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
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and drawings that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _trimmed_rows(
                _choose_sheet(_sheets(content, source, decimal), sheet, recognise, source), source
            )
    except (MrlikError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged one can fail anywhere, and Rust's panic is no Exception
        raise MrlikError(
            f"{source} is not a readable workbook ({type(error).__name__}). Save it as .xlsx or CSV, "
            "with no password."
        ) from None


def _sheets(content: bytes, source: str, decimal: str | None) -> list[_Sheet]:
    if content.startswith(_OLD_OFFICE):
        import xlrd

        old = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
        return [_Sheet(sheet.name, partial(_xls_rows, sheet, decimal)) for sheet in old.sheets()]
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit("bytes in a file", sum(part.file_size for part in archive.infolist()), source)
        if "content.xml" in archive.namelist():
            return _ods_sheets(content, archive.read("content.xml"), source, decimal)
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [_Sheet(sheet.title, partial(_xlsx_rows, sheet, decimal)) for sheet in book.worksheets]


def _ods_sheets(content: bytes, markup: bytes, source: str, decimal: str | None) -> list[_Sheet]:
    from python_calamine import CalamineWorkbook

    if b'value-type="error"' in markup:  # calamine would give such a cell as an empty one
        raise MrlikError(
            f"{source} has a formula that gives an error, such as #REF!. Correct it, or save as .xlsx."
        )
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return [_Sheet(title, partial(_ods_rows, book, title, decimal)) for title in book.sheet_names]


def _xlsx_rows(sheet: Worksheet, decimal: str | None) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the size that a sheet states is often wrong
    for cells in sheet.iter_rows():
        yield [_text(cell.value, decimal, cell.number_format or "") for cell in cells]


def _xls_rows(sheet: Any, decimal: str | None) -> Iterator[list[str]]:
    import xlrd

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, sheet.book.datemode))
        if cell.ctype != xlrd.XL_CELL_NUMBER:
            return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)
        shown_as = sheet.book.format_map[sheet.book.xf_list[cell.xf_index].format_key]
        return _text(_whole_if_it_is(cell.value), decimal, shown_as.format_str or "")

    return ([text(cell) for cell in cells] for cells in sheet.get_rows())


def _ods_rows(book: CalamineWorkbook, title: str, decimal: str | None) -> Iterator[list[str]]:
    sheet = book.get_sheet_by_name(title, load_merged_cells=False)
    for values in sheet.to_python(skip_empty_area=False):
        yield [_text(_whole_if_it_is(value), decimal, "") for value in values]


def _whole_if_it_is(value: object) -> object:
    """.xls and .ods hold every number as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _choose_sheet(sheets: list[_Sheet], wanted: object, recognise: Recogniser | None, source: str) -> _Sheet:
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


def _only_sheet_of_data(sheets: list[_Sheet], recognise: Recogniser | None, source: str) -> _Sheet:
    used = [sheet for sheet in sheets if any(map(any, sheet.rows()))]
    if len(used) > 1 and recognise:
        used = [sheet for sheet in used if _has_header(sheet, recognise)] or used
    if len(used) > 1:
        raise MrlikError(
            f"{source} has the sheets {listing(sheet.title for sheet in used)}. "
            f'Choose one, as in sheet="{used[0].title}".'
        )
    return used[0] if used else sheets[0]


def _has_header(sheet: _Sheet, recognise: Recogniser) -> bool:
    return any(recognise([clean(cell) for cell in row]) for row in islice(sheet.rows(), TOP_ROWS))


def _trimmed_rows(sheet: _Sheet, source: str) -> list[list[str]]:
    rows = []
    for row in sheet.rows():
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        check_limit("records", len(rows), source)
    return rows


def _text(value: object, decimal: str | None, number_format: str) -> str:
    """A whole number may be a history, so it keeps the zeros that it shows and no digits that were lost."""
    if type(value) is not int:
        return cell_text(value, decimal)
    if abs(value) >= FIRST_INEXACT:
        return f"{value:.{EXACT_DIGITS - 1}E}"
    if set(number_format) == {"0"}:
        return str(value).zfill(len(number_format))
    return str(value)
