"""The one place where a file becomes text."""

import codecs
import os
import re
import stat

from mrlik.errors import MrlikError
from mrlik.limits import check_limit

PathLike = str | os.PathLike[str]

OPENING = 100_000
"""The characters in which a format is recognised, so that a large file is not searched again for each."""

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
"""The letter of Windows-1252 for each byte that the error handler "surrogateescape" has set aside."""
_BINARY = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
}
_BYTES_AT_A_TIME = 1 << 22
"""A pipe has no size to check beforehand, so the limit is checked as it is read."""
_END_PADDING = "\x1a\x00"
"""The end-of-file mark of DOS, and NUL."""
_MARKDOWN_FENCE = "```"

_UTF16_SAMPLE = 4096
_MANY_NULS, _FEW_NULS = 1 / 4, 1 / 40
"""Shares of the sample. In UTF-16 the Latin letters have a NUL on one side, and few have one on the other."""
_HIGH_BYTES_IN_A_ROW = re.compile(rb"[\x80-\xff]{4,}")


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text of a file, however it was saved, with every line ending in a line feed."""
    return decode(read_bytes(path), os.fspath(path), encoding)


def read_bytes(path: PathLike) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise MrlikError(f"expected the path of a file, not {type(path).__name__}.")
    try:
        _check_file(path)
        content = bytearray()
        with open(path, "rb") as stream:
            while block := stream.read(_BYTES_AT_A_TIME):
                content += block
                check_limit("bytes in a file", len(content), os.fspath(path))
        return bytes(content)
    except MrlikError:
        raise
    except FileNotFoundError:
        raise MrlikError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        raise MrlikError(f"{path}: cannot read the file ({getattr(error, 'strerror', error)}).") from None


def _check_file(path: PathLike) -> None:
    status = os.stat(path)
    if stat.S_ISREG(status.st_mode):
        check_limit("bytes in a file", status.st_size, os.fspath(path))
    elif not stat.S_ISFIFO(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device"
        raise MrlikError(f"{path} is {kind}, not a file.")


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    for signature, kind in _BINARY.items():
        if content.startswith(signature):
            raise MrlikError(f"{source} is {kind}, not text. Save its contents as text or CSV.")
    if encoding is not None and not isinstance(encoding, str):
        raise MrlikError(f'{source}: encoding must be a name such as "cp1251", not {encoding!r}.')
    encoding = _choose_encoding(content, encoding)
    text = _decode_as(content, source, encoding) if encoding else _decode_utf8_or_western(content, source)
    text = text.replace("\ufeff", "").rstrip(_END_PADDING)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise MrlikError(
            f"{source}, line {line}: a NUL character, so this is not text. Save it as plain text."
        )
    return _without_fence(text)


def guessed_letters(content: bytes, encoding: str | None) -> frozenset[str]:
    """Those that `decode` takes to be Western European, for want of anything to say what they are."""
    if content.isascii() or _choose_encoding(content, encoding):
        return frozenset()
    escaped = (ord(letter) for letter in set(content.decode(errors="surrogateescape")))
    return frozenset(_WESTERN[point] for point in escaped if point in _WESTERN)


def _without_fence(text: str) -> str:
    """Without the marks of a Markdown code block around it, and with every line where it was."""
    if text.startswith(_MARKDOWN_FENCE) and text.rstrip().endswith("\n" + _MARKDOWN_FENCE):
        return text[text.index("\n") :].rstrip().removesuffix(_MARKDOWN_FENCE)
    return text


def _choose_encoding(content: bytes, stated: str | None) -> str | None:
    """A byte-order mark outranks what the user stated. None stands for UTF-8 or Western European."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if stated and not content.startswith(codecs.BOM_UTF8):
        return stated
    return _unmarked_utf16(content)


def _unmarked_utf16(content: bytes) -> str | None:
    sample = content[:_UTF16_SAMPLE].rstrip(b"\x00")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > _MANY_NULS * len(sample) and min(even, odd) <= _FEW_NULS * len(sample):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(content: bytes, source: str, encoding: str) -> str:
    try:
        is_odd_utf16 = len(content) % 2 == 1 and codecs.lookup(encoding).name.startswith("utf-16")
        if is_odd_utf16 and content[-1] in b"\x00\x1a\n":  # added by a program that took it for ASCII
            content = content[:-1]
        text = content.decode(encoding)
        text.encode()  # some codecs let half of a surrogate pair through, which no output could hold
    except UnicodeError:
        raise MrlikError(
            f"{source} is not valid {encoding} text. Check `encoding`, or save it as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise MrlikError(f'{source}: unknown encoding "{encoding}". Try "utf-8" or "cp1252".') from None
    return text


def _decode_utf8_or_western(content: bytes, source: str) -> str:
    """UTF-8, with any byte that is not valid in it read as Western European."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        text = content.decode(errors="surrogateescape")
    for word in _HIGH_BYTES_IN_A_ROW.finditer(content):
        if _is_another_script(word[0]):
            line = len(content[: word.end()].splitlines())
            raise MrlikError(
                f"{source}, line {line}: the text is neither UTF-8 nor Western European. Save it as UTF-8; "
                'or, if it holds data, name its code page, as in encoding="cp1251".'
            )
    return text.translate(_WESTERN)


def _is_another_script(high_bytes: bytes) -> bool:
    """Western text has accents here and there; other scripts fill whole words with high bytes."""
    is_varied = len(set(high_bytes)) > 2  # unlike a row of dashes
    invalid_in_utf8 = high_bytes.decode(errors="replace").count("\ufffd")
    return is_varied and invalid_in_utf8 > 1
