"""Fixed-width lines, as a Fortran FORMAT describes them."""

import re
from typing import NamedTuple

from mrlik.errors import MrlikError

_ITEM = re.compile(r"([0-9]{0,5})(?:([IAF])([1-9][0-9]{0,3})(?:\.0)?|(X))|T([1-9][0-9]{0,4})")
_INNER_GROUP = re.compile(r"(?<![^,(])([0-9]{0,5})\(([^()]*)\)(?![^,)])")
_LONGEST = 50_000


class Field(NamedTuple):
    kind: str
    """I or F for a number, A for text."""
    start: int
    width: int


def parse_format(text: str, place: str) -> list[Field]:
    """The fields of a format made of Iw, Aw, Fw.0, nX and Tn, with repeat counts and groups."""

    def refuse(problem: str) -> MrlikError:
        return MrlikError(
            f"{place}: the FORMAT {problem}. Use Iw, Aw, Fw.0, nX and Tn, as in (A1,8I2,1X,I3)."
        )

    flat = "".join(text.upper().split())
    while group := _INNER_GROUP.search(flat):
        repeats = int(group[1] or 1)
        if len(flat) + repeats * len(group[2]) > _LONGEST:
            raise refuse("is too long")
        flat = flat[: group.start()] + ",".join([group[2]] * repeats) + flat[group.end() :]
    fields: list[Field] = []
    column = 0
    for item in flat.split(","):
        if not (match := _ITEM.fullmatch(item)):
            raise refuse(f'item "{item}" cannot be read')
        repeats, width = int(match[1] or 1), int(match[3] or 1)
        if len(fields) + repeats > _LONGEST:
            raise refuse("is too long")
        if match[2]:
            fields += [Field(match[2], column + i * width, width) for i in range(repeats)]
        column = int(match[5]) - 1 if match[5] else column + repeats * width
    if not fields:
        raise refuse("has no fields")
    return fields


def split_fields(line: str, fields: list[Field], place: str) -> list[str]:
    """Each field's text. A line that has slipped out of its columns is refused, not misread."""
    end = max(field.start + field.width for field in fields)
    cells = [line[field.start : field.start + field.width] for field in fields]
    numbers = [cell for cell, field in zip(cells, fields, strict=True) if field.kind != "A"]
    # Fortran needs a number to end with its field, so one that stops short inside the line has moved.
    if (
        "\t" in line[:end]
        or line[end : end + 1].isdigit()
        or any(c.strip() and c.endswith(" ") for c in numbers[:-1])
    ):
        raise MrlikError(
            f"{place}: the values are not in the columns that FORMAT gives. Align them with spaces, or "
            "remove FORMAT to separate values by spaces or commas."
        )
    return [cell.strip() for cell in cells]
