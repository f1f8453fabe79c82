"""Fixed-width lines, as a Fortran FORMAT describes them."""

import re
from typing import NamedTuple

from mrlik.errors import MrlikError

_ITEM = re.compile(
    r"(?P<repeats>[0-9]{0,5})(?:(?P<kind>[IAF])(?P<width>[1-9][0-9]{0,3})(?:\.0)?|X)"
    r"|T(?P<tab>[1-9][0-9]{0,4})"
)
_INNER_GROUP = re.compile(r"(?<![^,(])(?P<repeats>[0-9]{0,5})\((?P<items>[^()]*)\)(?![^,)])")
_LONGEST = 50_000
"""Characters, or fields. Nested repeat counts multiply, so a short format could fill the memory."""


class Field(NamedTuple):
    kind: str
    """I or F for a number, A for text."""
    start: int
    width: int


def parse_format(text: str, place: str) -> list[Field]:
    """The fields of a format made of Iw, Aw, Fw.0, nX and Tn, with repeat counts and groups."""
    fields: list[Field] = []
    column = 0
    for text_of_item in _without_groups(text, place).split(","):
        item = _ITEM.fullmatch(text_of_item)
        if not item:
            raise _refuse(place, f'item "{text_of_item}" cannot be read')
        repeats = int(item["repeats"] or 1)
        width = int(item["width"] or 1)
        if len(fields) + repeats > _LONGEST:
            raise _refuse(place, "is too long")
        if item["kind"]:
            fields += [Field(item["kind"], column + i * width, width) for i in range(repeats)]
        column = int(item["tab"]) - 1 if item["tab"] else column + repeats * width
    if not fields:
        raise _refuse(place, "has no fields")
    return fields


def _without_groups(text: str, place: str) -> str:
    """With each group written out, from the innermost: 2(I1,1X) is I1,1X,I1,1X."""
    flat = "".join(text.upper().split())
    while group := _INNER_GROUP.search(flat):
        repeats = int(group["repeats"] or 1)
        if len(flat) + repeats * len(group["items"]) > _LONGEST:
            raise _refuse(place, "is too long")
        flat = flat[: group.start()] + ",".join([group["items"]] * repeats) + flat[group.end() :]
    return flat


def _refuse(place: str, problem: str) -> MrlikError:
    return MrlikError(f"{place}: the FORMAT {problem}. Use Iw, Aw, Fw.0, nX and Tn, as in (A1,8I2,1X,I3).")


def split_fields(line: str, fields: list[Field], place: str) -> list[str]:
    """Each field's text. A line that has slipped out of its columns is refused, not misread."""
    end = max(field.start + field.width for field in fields)
    cells = [line[field.start : field.start + field.width] for field in fields]
    numbers = [cell for cell, field in zip(cells, fields, strict=True) if field.kind != "A"]
    # Fortran needs a number to end with its field, so one that stops short inside the line has moved.
    stops_short = any(number.strip() and number.endswith(" ") for number in numbers[:-1])
    runs_over = line[end : end + 1].isdigit()
    if stops_short or runs_over or "\t" in line[:end]:
        raise MrlikError(
            f"{place}: the values are not in the columns that FORMAT gives. Align them with spaces, or "
            "remove FORMAT to separate values by spaces or commas."
        )
    return [cell.strip() for cell in cells]
