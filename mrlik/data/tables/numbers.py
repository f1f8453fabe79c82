"""Numbers as people write them, with a decimal point or a decimal comma."""

import contextlib
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

EXACT_DIGITS = 15
"""A float, and so a spreadsheet, keeps this many digits of a number."""
FIRST_INEXACT = 10**EXACT_DIGITS


def _number_pattern(point: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?")


_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {decimal: _number_pattern(decimal, thousands) for decimal, thousands in _OTHER_MARK.items()}
_THOUSANDS_OR_FRACTION = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly `value`."""
    value = float(value)
    return str(int(value)) if value.is_integer() and abs(value) < FIRST_INEXACT else repr(value)


def parse_numbers(texts: Sequence[str], decimal: str = ".") -> np.ndarray:
    """Each text as a finite number, or NaN where it is not one."""
    values = _parse_plain(texts) if decimal == "." else None
    if values is None:
        values = _parse_each(texts, decimal)
    return np.where(np.isfinite(values), values, np.nan)


def _parse_plain(texts: Sequence[str]) -> np.ndarray | None:
    """The quick way, if `float` reads every text."""
    if "_" not in "".join(texts):  # float would take the label 1_2 for 12
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, texts), float, len(texts))
    return None


def _parse_each(texts: Sequence[str], decimal: str) -> np.ndarray:
    pattern = _NUMBER[decimal]
    for_float = str.maketrans(decimal, ".", " '" + _OTHER_MARK[decimal])
    return np.array(
        [
            float(text.translate(for_float)) if pattern.fullmatch(text) else np.nan
            for text in map(_without_typography, texts)
        ]
    )


def proven_decimal(texts: Sequence[str]) -> str | None:
    """The decimal mark, if some text is a number under only one of the two conventions."""
    for text in texts:
        if "." in text or "," in text:
            plain = _without_typography(text)
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(plain)]
            if len(marks) == 1:
                return marks[0]
    return None


def depends_on_decimal(text: str) -> bool:
    """Whether the value of a text, such as 1.234, depends on which mark is the decimal one."""
    return bool(_THOUSANDS_OR_FRACTION.fullmatch(_without_typography(text)))


def _without_typography(text: str) -> str:
    """With ASCII in place of full-width digits, no-break spaces, the minus sign and the curly apostrophe."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
