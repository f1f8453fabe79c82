"""What a user says about one parameter: a formula, a PIM, another parameter or a value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrlik.data import expressions
from mrlik.data.expression_parser import parse
from mrlik.data.options import is_count, is_number
from mrlik.design.formulas import parse_formula
from mrlik.design.links import LINKS
from mrlik.errors import MrlikError, at, check_choice
from mrlik.limits import check_limit
from mrlik.text import show

_EVERYWHERE = "1"
"""The condition that every cell meets."""
_DEEPEST_NESTING = 6
"""A PIM needs no more: its keys, its rows and its indices."""

Indices = int | list[Any] | dict[str, Any]
"""One index, or a list or dict of `Indices`."""


def _copy_indices(value: Any, depth: int = 0) -> Indices:
    """Checked, and in plain lists and dicts."""
    if depth > _DEEPEST_NESTING:
        raise MrlikError("the PIM is nested too deeply.")
    if isinstance(value, Mapping):
        return {show(key): _copy_indices(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_copy_indices(item, depth + 1) for item in value]
    if not is_count(value) or value < 1:
        raise MrlikError(f"PIM indices are whole numbers from 1, not {value!r}.")
    check_limit("PIM cells", value, "the largest PIM index")
    return int(value)


class PIM:
    """A parameter index matrix, written by hand. Indices count from 1 across the whole model.

    Args:
        indices: The rows (one for each cohort, each from its diagonal on), one row for all cohorts, or one
            index for every cell. A dict keys any of these by group, and then by state, destination or
            session.

    Examples:
        Survival that differs just after marking, and recapture by time:

        >>> import mrlik as mr
        >>> model = mr.CJS(phi=mr.PIM([[1, 2, 2], [1, 2], [1]]), p=mr.PIM([3, 4, 5]))
        >>> model.design(mr.plan([10, 10, 10, 0])).pims["p"]
        [[3, 4, 5], [4, 5], [5]]
    """

    def __init__(self, indices: object) -> None:
        self.indices = _copy_indices(indices)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PIM) and self.indices == other.indices

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"PIM({self.indices!r})"


@dataclass(frozen=True)
class Declaration:
    formula: str | None = None
    pim: PIM | None = None
    same_as: str | None = None
    link: str | None = None
    fixed: tuple[tuple[str, float], ...] = ()
    """Pairs of a condition on the cells and the value that those cells take."""
    inherits_fixed: bool = False
    """Whether those are the conditions of the parameter that this one equals, which it need not meet."""

    def plain(self) -> object:
        """The declaration as a spec writes it."""
        entries = {
            "formula": self.formula,
            "pim": self.pim and _copy_indices(self.pim.indices),
            "same_as": self.same_as,
            "link": self.link,
            "fixed": dict(self.fixed),
        }
        given = {key: value for key, value in entries.items() if value}
        return self.formula if list(given) == ["formula"] else given

    def __str__(self) -> str:
        """As it stands in a model's default name."""
        if dict(self.fixed).keys() == {_EVERYWHERE}:
            return f"={self.fixed[0][1]:g}"
        if self.pim:
            words = ["PIM"]
        elif self.same_as:
            words = [f"={self.same_as}"]
        else:
            words = [(self.formula or "~ 1").replace("~", "", 1).strip()]
        if self.link:
            words.append(self.link)
        return ", ".join([*words, *(f"{value:g} if {condition}" for condition, value in self.fixed)])


def declare(name: str, value: object, siblings: tuple[str, ...]) -> Declaration:
    """Read any of the ways of declaring the parameter `name`."""
    if isinstance(value, str):
        value = {"same_as" if value.strip() in siblings else "formula": value.strip()}
    elif isinstance(value, PIM):
        value = {"pim": value}
    elif is_number(value):
        value = {"fixed": value}
    if not isinstance(value, Mapping):
        raise MrlikError(
            f'{name} = {value!r:.60}: give a formula such as "~ time", a PIM, the name of another '
            "parameter, a number, or a table with any of formula, pim, same_as, link and fixed."
        )
    with at(name):
        for key in value:
            check_choice("key", key, ("formula", "pim", "same_as", "link", "fixed"))
        if len(value.keys() & {"formula", "pim", "same_as"}) > 1:
            raise MrlikError("give only one of formula, pim and same_as.")
        if "link" in value:
            check_choice("link", value["link"], LINKS)
        if "same_as" in value:
            check_choice("parameter", value["same_as"], (other for other in siblings if other != name))
        pim = value.get("pim")
        pim = pim if pim is None or isinstance(pim, PIM) else PIM(pim)
        fixed = _conditions(value.get("fixed", {}))
    formula = value.get("formula")
    if formula is not None:
        with at(f'{name} = "{formula!s:.200}"'):
            parse_formula(str(formula))
    return Declaration(formula, pim, value.get("same_as"), value.get("link"), fixed)


def _conditions(fixed: Any) -> tuple[tuple[str, float], ...]:
    if is_number(fixed):
        return ((_EVERYWHERE, float(fixed)),)
    if not isinstance(fixed, Mapping):
        raise MrlikError(f'fixed is a number, or a table such as {{"time == 3": 0}}, not {fixed!r:.60}.')
    for condition, value in fixed.items():
        with at(f'fixed "{condition!s:.200}"'):
            if not isinstance(condition, str) or not (
                condition == _EVERYWHERE or expressions.variables(parse(condition))
            ):
                raise MrlikError(
                    'give a condition such as "time == 3". To fix a PIM index, use the model\'s fixed.'
                )
            if not is_number(value):
                raise MrlikError(f"the value must be a number, not {value!r:.60}.")
    return tuple((condition, float(value)) for condition, value in fixed.items())
