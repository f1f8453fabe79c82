"""The data frame in one of R's .rds or .rda files. Nothing in the file is run."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrlik.data.options import check_distinct, find_name, refuse
from mrlik.errors import MrlikError, listing, unknown
from mrlik.limits import LIMITS, check_limit

if TYPE_CHECKING:
    from rdata.parser import RObject

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
"""The first bytes of each that R uses, and Python's module for it."""
_WORKSPACE = re.compile(rb"RD[ABX][23]\n")
_ONE_OBJECT = re.compile(rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\n[23]\n\d{6}\n")
_SIGNATURE_BYTES = 16
_MISSING_INTEGER64 = np.iinfo(np.int64).min


def is_r_file(content: bytes) -> bool:
    try:
        opening = _unpacked(content, _SIGNATURE_BYTES)
    except Exception:  # each kind of compression has errors of its own
        return False
    return bool(_WORKSPACE.match(opening) or _ONE_OBJECT.match(opening))


def frame_of_r_file(content: bytes, source: str, wanted: object, encoding: str | None) -> pd.DataFrame:
    """`wanted` is the option `sheet`, which in a workspace names an object."""
    try:
        # rdata warns of each class that it does not know, such as a tibble's, and then takes the next.
        with warnings.catch_warnings(action="ignore"):
            return _chosen_frame(content, source, wanted, encoding)
    except MrlikError:
        raise
    except Exception as error:  # a damaged or unusual file can fail anywhere in the parser
        raise MrlikError(
            f"{source} could not be read as R's data ({type(error).__name__}). In R, save the data frame "
            "alone with saveRDS, or with write.csv."
        ) from None


def _unpacked(content: bytes, most: int) -> bytes:
    for signature, module in _COMPRESSIONS.items():
        if content.startswith(signature):
            with import_module(module).open(io.BytesIO(content)) as stream:
                return b"".join(_blocks(stream, most))
    return content[:most]


def _blocks(stream: io.BufferedIOBase, most: int) -> list[bytes]:
    """One call of `read` would set aside memory for the `most`."""
    blocks = []
    while most and (block := stream.read(min(most, io.DEFAULT_BUFFER_SIZE))):
        blocks.append(block)
        most -= len(block)
    return blocks


def _chosen_frame(content: bytes, source: str, wanted: object, encoding: str | None) -> pd.DataFrame:
    """A workspace holds all sorts of objects, and only the chosen one is converted."""
    from rdata.conversion import DEFAULT_CLASS_MAP, convert
    from rdata.parser import parse_data

    unpacked = _unpacked(content, LIMITS["bytes in a file"] + 1)
    check_limit("bytes in a file", len(unpacked), source)
    parsed = parse_data(unpacked)
    held, place = parsed.object, source
    if _WORKSPACE.match(unpacked):
        objects = _by_name(held)
        name = _chosen_name(objects, wanted, source)
        held, place = objects[name], f'{source}: "{name}"'
    elif wanted is not None:
        raise MrlikError(f"{source} holds a single object, so `sheet` does not apply. Remove it.")
    if not _is_frame(held):  # a list from process.data holds one, but alone that lacks its intervals
        raise MrlikError(
            f"{place} is not a data frame. In R, save a matrix with as.data.frame; or, of data that RMark "
            "has processed, the data frame that process.data was given."
        )
    classes = {**DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times, "integer64": _long_integers}
    classes["data.frame"] = partial(_frame, place)
    native = encoding or parsed.extra.encoding or "utf-8"
    return convert(held, constructor_dict=classes, default_encoding=native)


def _by_name(pairs: RObject | None) -> dict[str, RObject]:
    """R keeps a workspace, and an object's attributes, as a linked list."""
    from rdata.conversion import convert

    found = {}
    while pairs is not None and pairs.tag is not None:
        name = str(convert(pairs.tag, default_encoding="utf-8"))
        found[name], pairs = pairs.value
    return found


def _is_frame(held: RObject) -> bool:
    from rdata.conversion import convert

    classes = _by_name(held.attributes).get("class")
    return classes is not None and "data.frame" in convert(classes)


def _dates(days: np.ndarray, _: object) -> np.ndarray:
    return np.datetime64(0, "D") + np.floor(_as_floats(days)).astype("timedelta64[D]")


def _times(seconds: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """As R would print them: in their own time zone, or in this computer's if they have none."""
    from zoneinfo import ZoneInfo

    name = next(iter(attributes.get("tzone", ())), "")
    zone = ZoneInfo(str(name)) if name else None
    times = [
        datetime.datetime.fromtimestamp(one, zone).replace(tzinfo=None) if np.isfinite(one) else None
        for one in _as_floats(seconds)
    ]
    return np.array(times, "datetime64[s]")


def _long_integers(bits: np.ndarray, _: object) -> np.ndarray:
    """The package bit64 keeps them in the bits of floats. Long tag numbers come so from data.table."""
    whole = np.ascontiguousarray(bits, np.float64).view(np.int64)
    return np.ma.masked_array(whole, whole == _MISSING_INTEGER64)


def _as_floats(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _chosen_name(objects: Mapping[str, RObject], wanted: object, source: str) -> str:
    if wanted is not None:
        if not isinstance(wanted, str):
            raise refuse(source, "sheet", "the name of a data frame", wanted)
        if name := find_name(wanted, objects):
            return name
        raise MrlikError(f"{source}: {unknown('object', wanted, objects)}")
    frames = [name for name, held in objects.items() if _is_frame(held)]
    if len(frames) > 1:
        raise MrlikError(
            f'{source} holds the data frames {listing(frames)}. Choose one, as in sheet="{frames[0]}".'
        )
    if not frames:
        raise MrlikError(f"{source} holds no data frame, only: {listing(objects) or 'nothing'}.")
    return frames[0]


def _frame(place: str, columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    names = [str(name) for name in attributes["names"]]
    check_distinct(names, "the column names", place)
    return pd.DataFrame({name: _column(name, columns[name], place) for name in names})


def _column(name: str, values: object, place: str) -> object:
    if isinstance(values, pd.Categorical):
        _check_decoded(name, values.categories, place)
        return values
    column: Any = np.ma.asarray(values) if hasattr(values, "ndim") else None
    if column is None or column.size != len(column):
        raise MrlikError(
            f'{place}: the column "{name}" holds a list or a matrix. In R, remove it or convert it (a '
            "POSIXlt with as.Date)."
        )
    column = column.ravel()  # R's scale() makes a matrix of one column
    if column.dtype.kind in "SO":
        _check_decoded(name, column.compressed(), place)
    if not np.ma.is_masked(column):
        return column.data
    return np.array(column.astype(int if column.dtype == bool else column.dtype).tolist(), object)


def _check_decoded(name: str, values: Any, place: str) -> None:
    if any(isinstance(value, bytes) for value in values):
        raise MrlikError(
            f'{place}: the text in "{name}" is not UTF-8. Name its code page, as in encoding="cp1252".'
        )
