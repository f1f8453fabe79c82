"""Checks on the readers' options, which may come from a spec and so be of any type."""

import math
import numbers
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeGuard, cast

import numpy as np
import pandas as pd

from mrlik.errors import MrlikError, unknown

_MOST_BITS = 1000
"""A longer integer is near or past the largest float."""


def refuse(source: str, option: str, wanted: str, value: object) -> MrlikError:
    return MrlikError(f"{source}: {option} must be {wanted}, not {reprlib.repr(value)}.")


def is_number(value: object) -> bool:
    if isinstance(value, int):
        return not isinstance(value, bool) and value.bit_length() < _MOST_BITS
    return isinstance(value, numbers.Real) and math.isfinite(value)


def is_count(value: object) -> bool:
    return is_number(value) and isinstance(value, numbers.Integral)


def is_list(value: object) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple | range | pd.Series | pd.Index) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def as_number(value: object, option: str, source: str) -> float:
    if not is_number(value):
        raise refuse(source, option, "a finite number", value)
    return float(cast(float, value))


def as_numbers(values: object, option: str, source: str) -> tuple[float, ...]:
    if not is_list(values):
        raise refuse(source, option, "a list of numbers", values)
    return tuple(as_number(value, f"value {i} of {option}", source) for i, value in enumerate(values, 1))


def as_count(value: object, option: str, source: str) -> int:
    number = cast(float, value)
    if not is_number(value) or number < 1 or number != int(number):
        raise refuse(source, option, "a whole number from 1", value)
    return int(number)


def as_names(values: object, option: str, source: str) -> list[str]:
    """A list of distinct names. One name may stand for a list of one, and None for none."""
    if values is None:
        return []
    if isinstance(values, str):
        values = [values]
    if not is_list(values) or not all(isinstance(name, str) and name.strip() for name in values):
        raise refuse(source, option, "a list of names", values)
    names = [name.strip() for name in values]
    check_distinct(names, option, source)
    return names


def as_mapping(value: object, option: str, example: str, source: str) -> Mapping[str, Any]:
    """A mapping whose keys are names. None stands for an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(key, str) and key.strip() for key in value):
        raise refuse(source, option, f"a mapping such as {example}", value)
    return value


def check_distinct(names: Iterable[str], where: str, source: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise MrlikError(f'{source}: "{name}" occurs twice in {where}. Each needs its own name.')
        seen.add(name)


def find_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that is `name`, or else the only one that differs from it just in case."""
    name = unicodedata.normalize("NFC", name.strip())
    known = list(known)
    if name in known:
        return name
    alike = [other for other in known if other.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def match_name(name: str, known: Iterable[str], option: str, source: str) -> str:
    known = list(known)
    found = find_name(name, known)
    if found is None:
        raise MrlikError(f"{source}: in {option}, {unknown('column', name, known)}")
    return found
