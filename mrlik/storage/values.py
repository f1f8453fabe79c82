"""A value from a JSON file that knows its place in it, and can be held to a kind, a shape and a range."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from mrlik.errors import MrlikError, listing

_MOST_CHARACTERS_SHOWN = 40


@dataclass(frozen=True)
class Value:
    content: Any
    place: str = ""
    """As in models[0].solution.rank. It is empty for the whole file."""

    def refusal(self, wanted: str) -> MrlikError:
        shown = json.dumps(self.content)
        if len(shown) > _MOST_CHARACTERS_SHOWN:
            shown = f"{shown[:_MOST_CHARACTERS_SHOWN]}..."
        return MrlikError(f"{self.place or 'the file'} should be {wanted}, but is {shown}.")

    def __getitem__(self, key: str) -> Value:
        member = self._member(key)
        if key not in self.content:
            raise MrlikError(f"{member.place} is missing.")
        return member

    def get(self, key: str, default: object) -> Value:
        return self._member(key, default)

    def members(self) -> dict[str, Value]:
        return {key: self._member(key) for key in self._object()}

    def _member(self, key: str, default: object = None) -> Value:
        return Value(self._object().get(key, default), f"{self.place}.{key}".removeprefix("."))

    def _object(self) -> dict[str, Any]:
        if not isinstance(self.content, dict):
            raise self.refusal("an object")
        return self.content

    def size(self, wanted: int | None = None) -> int:
        """The length of a list."""
        if not isinstance(self.content, list):
            raise self.refusal("a list")
        if wanted not in (None, len(self.content)):
            raise MrlikError(f"{self.place} should have {wanted} entries, but has {len(self.content)}.")
        return len(self.content)

    def entry(self, position: int) -> Value:
        return Value(self.content[position], f"{self.place}[{position}]")

    def entries(self, size: int | None = None) -> list[Value]:
        return [self.entry(position) for position in range(self.size(size))]

    def flag(self) -> None:
        if not isinstance(self.content, bool):
            raise self.refusal("true or false")

    def text(self) -> str:
        if not isinstance(self.content, str):
            raise self.refusal("text")
        return self.content

    def texts(self, size: int | None = None) -> list[str]:
        for position in range(self.size(size)):
            if not isinstance(self.content[position], str):
                raise self.entry(position).refusal("text")
        return self.content

    def distinct_texts(self) -> list[str]:
        if len(set(self.texts())) < len(self.content):
            raise self.refusal("without repeats")
        return self.content

    def choice(self, choices: Collection[str | None]) -> None:
        if self.content not in list(choices):  # a set could not be asked about a list
            raise self.refusal(f"one of [{listing(map(json.dumps, choices))}]")

    def number(self, allowed: Range) -> None:
        if not allowed.holds(self.content):
            raise self.refusal(str(allowed))

    def numbers(self, allowed: Range, size: int | None = None) -> None:
        for position in range(self.size(size)):
            if not allowed.holds(self.content[position]):
                raise self.entry(position).refusal(str(allowed))

    def matrix(self, allowed: Range, n_rows: int, n_columns: int | None = None) -> None:
        """Without `n_columns`, the rows need only be as long as the first."""
        for row in self.entries(n_rows):
            n_columns = row.size(n_columns)
            row.numbers(allowed)


@dataclass(frozen=True)
class Range:
    """Of finite numbers."""

    least: float = -math.inf
    most: float = math.inf
    positive: bool = False
    whole: bool = False
    or_null: bool = False

    def holds(self, content: Any) -> bool:
        if content is None:
            return self.or_null
        # Python takes true and false for whole numbers, and reads NaN, Infinity and numbers of any length.
        if type(content) not in (int, float) or not abs(content) <= sys.float_info.max:
            return False
        if (self.whole and not isinstance(content, int)) or (self.positive and content <= 0):
            return False
        return self.least <= content <= self.most

    def __str__(self) -> str:
        words = [
            "a",
            "positive" if self.positive else "",
            "whole number" if self.whole else "number",
            f"from {self.least}" if math.isfinite(self.least) else "",
            f"to {self.most}" if math.isfinite(self.most) else "",
            "or null" if self.or_null else "",
        ]
        return " ".join(filter(None, words))
