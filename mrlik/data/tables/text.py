"""The one place where a file becomes text."""

import codecs
import os
import re
import stat

from mrlik.errors import MrlikError
from mrlik.limits import check_limit

PathLike = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_BINARY = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
}


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text of a file, however it was saved, with every line ending in a line feed."""
    return decode(read_bytes(path), os.fspath(path), encoding)


def read_bytes(path: PathLike) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise MrlikError(f"expected the path of a file, not {type(path).__name__}.")
    try:
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode) and status.st_size:
            check_limit("bytes in a file", status.st_size, os.fspath(path))
        elif not stat.S_ISREG(status.st_mode) and not stat.S_ISFIFO(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device"
            raise MrlikError(f"{path} is {kind}, not a file.")
        content = bytearray()
        with open(path, "rb") as stream:
            while block := stream.read(1 << 22):
                content += block
                check_limit("bytes in a file", len(content), os.fspath(path))
        return bytes(content)
    except MrlikError:
        raise
    except FileNotFoundError:
        raise MrlikError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        raise MrlikError(f"{path}: cannot read the file ({getattr(error, 'strerror', error)}).") from None


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    for signature, kind in _BINARY.items():
        if content.startswith(signature):
            raise MrlikError(f"{source} is {kind}, not text. Save its contents as text or CSV.")
    if encoding is not None and not isinstance(encoding, str):
        raise MrlikError(f'{source}: encoding must be a name such as "cp1251", not {encoding!r}.')
    if content.startswith(codecs.BOM_UTF8):
        encoding = None
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(content)
    text = _decode_as(content, source, encoding) if encoding else _decode_unmarked(content, source)
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise MrlikError(
            f"{source}, line {line}: a NUL character, so this is not text. Save it as plain text."
        )
    if text.startswith("```") and text.rstrip().endswith("\n```"):
        text = text[text.index("\n") :].rstrip().removesuffix("```")
    return text


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:4096].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(content: bytes, source: str, encoding: str) -> str:
    try:
        if len(content) % 2 and codecs.lookup(encoding).name.startswith("utf-16"):
            content = content[:-1] if content[-1] in b"\x00\x1a\n" else content
        text = content.decode(encoding)
        text.encode()
    except UnicodeError:
        raise MrlikError(
            f"{source} is not valid {encoding} text. Check `encoding`, or save it as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise MrlikError(f'{source}: unknown encoding "{encoding}". Try "utf-8" or "cp1252".') from None
    return text


def _decode_unmarked(content: bytes, source: str) -> str:
    """UTF-8, with any byte that is not valid in it read as Western European."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        text = content.decode(errors="surrogateescape")
    # Western text has accents here and there; other scripts fill whole words with high bytes.
    for word in re.finditer(rb"[\x80-\xff]{4,}", content):
        if len(set(word[0])) > 2 and word[0].decode(errors="replace").count("\ufffd") > 1:
            line = len(content[: word.end()].splitlines())
            raise MrlikError(
                f"{source}, line {line}: the text is neither UTF-8 nor Western European. Save it as UTF-8, "
                'or name its code page, as in encoding="cp1251".'
            )
    return text.translate(_WESTERN)
