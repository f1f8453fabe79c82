"""What a model says about its PIM indices: a design matrix, links and fixed values, as the user gave them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlik.data.options import is_count, is_number
from mrlik.design.links import LINKS, MLOGIT
from mrlik.errors import MrlikError, check_choice

Rows = tuple[tuple[float | str, ...], ...]
"""A design matrix. A cell that is text names a covariate, or a function of some."""


@dataclass(frozen=True)
class ByHand:
    """What a model says about its PIM indices."""

    rows: Rows | None
    beta_names: tuple[str, ...] | None
    links: tuple[str, ...] | None
    fixed: tuple[tuple[int, float], ...]
    """Pairs of an index, from 1, and its value."""

    @classmethod
    def of(cls, design: object, links: object, fixed: object) -> ByHand:
        """From the `design`, `link` and `fixed` of a model's constructor."""
        names = None
        if isinstance(design, pd.DataFrame):
            design = {name: list(column) for name, column in design.items()}
        if isinstance(design, Mapping):
            names = tuple(map(str, design))
            design = list(zip(*_rows(list(design.values()), "column"), strict=True))
        if not isinstance(links, list | tuple | None):
            raise MrlikError(
                f"link is the name of a link, or a list with one for each PIM index, not {links!r:.60}."
            )
        for link in links or ():
            parse_link(link)
        return cls(
            rows=None if design is None else _rows(design, "row"),
            beta_names=names,
            links=tuple(links) if links else None,
            fixed=_fixed(fixed),
        )

    def plain(self) -> dict[str, object]:
        """Those of the constructor's arguments that were given, as JSON can hold them."""
        given: dict[str, object] = {}
        if self.rows and self.beta_names:
            columns = map(list, zip(*self.rows, strict=True))
            given["design"] = dict(zip(self.beta_names, columns, strict=True))
        elif self.rows:
            given["design"] = [list(row) for row in self.rows]
        if self.links:
            given["link"] = list(self.links)
        if self.fixed:
            given["fixed"] = {str(index): value for index, value in self.fixed}
        return given


def _rows(design: object, word: str) -> Rows:
    """A matrix, checked. `word` is what a message calls one of its rows."""
    rows = design.tolist() if isinstance(design, np.ndarray) else design
    if (
        not isinstance(rows, list | tuple)
        or not rows
        or not all(isinstance(row, list | tuple | np.ndarray) for row in rows)
    ):
        raise MrlikError("design is a list of rows, one for each PIM index, or a table of named columns.")
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]) or not len(row):
            raise MrlikError(f"design, {word} {number}: {len(row)} cells, where {word} 1 has {len(rows[0])}.")
        for cell in row:
            if type(cell) is not float and not isinstance(cell, str) and not is_number(cell):
                raise MrlikError(
                    f"design, {word} {number}: {cell!r:.40} is neither a number nor a covariate."
                )
    return tuple(tuple(cell if isinstance(cell, str) else float(cell) for cell in row) for row in rows)


def _fixed(fixed: object) -> tuple[tuple[int, float], ...]:
    if not isinstance(fixed, Mapping | None):
        raise MrlikError(f"fixed is a table from PIM index to value, such as {{4: 0.9}}, not {fixed!r:.60}.")
    for index, value in (fixed or {}).items():
        if not (is_count(index) or (isinstance(index, str) and re.fullmatch("[0-9]{1,9}", index))):
            raise MrlikError(
                f'fixed: "{index}" is not a PIM index. A condition goes in one parameter\'s own fixed.'
            )
        if not is_number(value):
            raise MrlikError(f"fixed: index {index} needs a number, not {value!r:.60}.")
    return tuple((int(index), float(value)) for index, value in (fixed or {}).items())


def parse_link(link: object) -> tuple[int, int]:
    """A link's code, and the multinomial set that it names or -1."""
    if match := re.fullmatch(r"mlogit\(([0-9]{1,9})\)", str(link)):
        return MLOGIT, int(match[1])
    check_choice("link", link, LINKS)
    return LINKS.index(link), -1
