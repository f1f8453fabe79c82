"""Taking the random effects and smooths out of a formula's text. formulaic reads what is left."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mrlik.errors import MrlikError, unknown

_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
_SMOOTH = re.compile(r"(?<![\w.])s\s*\(")
_CALL = re.compile(r"[\w.`]\s*$")
_KEYWORD = re.compile(r"\s*(\w+)\s*=(?!=)(.*)", re.DOTALL)
_SLOPE = re.compile(r"(?:0|-\s*1)\s*\+(?P<after>.+)|(?P<before>.+?)(?:\+\s*0|-\s*1)", re.DOTALL)
_OF_A_SMOOTH = ("by", "k", "cyclic")


class Bar(NamedTuple):
    """(1 | groups), or (0 + slope | groups)."""

    slope: str | None
    groups: str


class SmoothCall(NamedTuple):
    """s(covariate, by=, k=, cyclic=), each as it was written."""

    covariate: str
    by: str | None = None
    k: str | None = None
    cyclic: str | None = None


def taken_apart(formula: str) -> tuple[str, list[Bar | SmoothCall]]:
    """The formula without its random effects and smooths, and those."""
    if not re.search(rf"\||{_SMOOTH.pattern}", _masked(formula)):
        return formula, []
    rest, pieces = [], []
    for sign, term in _split(formula.strip().removeprefix("~"), "+-"):
        piece = _piece(term.strip())
        if piece is None:
            _check_holds_none(term)
            rest.append(sign + term)
        elif sign == "-":
            raise MrlikError(f"{term.strip()} cannot be subtracted. Leave it out.")
        else:
            pieces.append(piece)
    text = "".join(rest).strip()
    is_led_by_a_term = text and text[0] not in "+-"
    return f"~ {text}" if is_led_by_a_term else f"~ 1 {text}", pieces


def _masked(text: str) -> str:
    """Of the same length, with nothing in quotes that could pass for an operator."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), text)


def _depths(text: str) -> Iterator[tuple[int, str, int]]:
    """Each position, its character, and the number of brackets open after it."""
    depth = 0
    for position, character in enumerate(_masked(text)):
        depth += (character in "([{") - (character in ")]}")
        yield position, character, depth


def _split(text: str, separators: str) -> list[tuple[str, str]]:
    """The parts between the separators that are outside all brackets, each after the one before it."""
    cuts = [position for position, character, depth in _depths(text) if character in separators and not depth]
    ends = [*cuts, len(text)]
    return [
        ("", text[: ends[0]]),
        *((text[cut], text[cut + 1 : end]) for cut, end in zip(cuts, ends[1:], strict=True)),
    ]


def _inside(text: str) -> str | None:
    """What one pair of brackets around all of the text holds."""
    closed = [position for position, _, depth in _depths(text) if not depth]
    return text[1:-1] if text.startswith("(") and text.endswith(")") and closed == [len(text) - 1] else None


def _piece(term: str) -> Bar | SmoothCall | None:
    if _SMOOTH.match(term) and (arguments := _inside(term[1:].lstrip())) is not None:
        return _smooth(arguments)
    sides = [side.strip() for _, side in _split(_inside(term) or "", "|")]
    if len(sides) == 1:
        return None
    if len(sides) > 2 or not all(sides):
        raise MrlikError(f"cannot read {term}. A random effect is written (1 | time).")
    effect, groups = sides
    if effect == "1":
        return Bar(None, groups)
    if slope := _SLOPE.fullmatch(effect):
        return Bar((slope["after"] or slope["before"]).strip(), groups)
    raise MrlikError(
        f"{term} asks for correlated effects, which mrlik does not have. "
        f"For independent ones write (1 | {groups}) + (0 + x | {groups})."
    )


def _smooth(arguments: str) -> SmoothCall:
    covariate, *others = (part for _, part in _split(arguments, ","))
    given = {}
    for other in others:
        keyword = _KEYWORD.fullmatch(other)
        if keyword is None:
            raise MrlikError("s() is of one covariate, as in s(mass) or s(mass, by=sex, k=6).")
        if keyword[1] == "bs":
            raise MrlikError("bs is mgcv's. Every smooth is a P-spline; for a cyclic one write cyclic=365.")
        if keyword[1] not in _OF_A_SMOOTH:
            raise MrlikError(unknown("argument of s()", keyword[1], _OF_A_SMOOTH))
        if keyword[1] in given:
            raise MrlikError(f"s() is given {keyword[1]} twice.")
        given[keyword[1]] = keyword[2].strip()
    return SmoothCall(covariate.strip(), **given)


def _check_holds_none(term: str) -> None:
    """Within a call, as in I(a | b), the bar means "or"."""
    masked = _masked(term)
    if _SMOOTH.search(masked):
        raise MrlikError("a smooth is a term by itself. For one curve for each group write s(mass, by=sex).")
    is_in_a_call: list[bool] = []
    for position, character in enumerate(masked):
        if character in "([{":
            is_in_a_call.append(character != "(" or bool(_CALL.search(masked[:position])))
        elif character in ")]}":
            is_in_a_call = is_in_a_call[:-1]
        elif character == "|" and not any(is_in_a_call):
            raise MrlikError(
                "a random effect is a term by itself, in brackets, as in ~ sex + (1 | time) or "
                '(1 | sex:time). For "or" write I(a | b).'
            )
