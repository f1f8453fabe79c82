"""One cell: its text, and how a message names it."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd

from mrlik.data.tables.numbers import number_text

_LONGEST_SHOWN = 60
"""Characters. A stray quotation mark can make one cell of a whole file."""
_APOSTROPHE_BEFORE_FORMULA = re.compile(r"""(^|[;\t\n])'(?=[ "]*[=+\-@])""")


def cell_text(value: object, decimal: str | None = None) -> str:
    """A cell of a workbook or DataFrame as a text file would hold it."""
    if isinstance(value, str):
        return value
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return number_text(float(value)).replace(".", decimal or ".")
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def clean(text: str) -> str:
    """A cell without its padding, or the apostrophe that keeps a spreadsheet from running it."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\N{ZERO WIDTH SPACE}", ""))
    if "'" in text:
        text = _APOSTROPHE_BEFORE_FORMULA.sub(r"\1", text)
    return text.strip()


def place(source: str, lines: np.ndarray | None, record: int) -> str:
    """Where a record stands, for a message. A DataFrame has no `lines`."""
    return f"{source}, record {record + 1}" if lines is None else f"{source}, line {lines[record]}"


def shown(text: str) -> str:
    """A value quoted for a message: short, on one line, and with no control characters."""
    if len(text) > _LONGEST_SHOWN:
        text = text[: _LONGEST_SHOWN - len("...")] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + '"'
