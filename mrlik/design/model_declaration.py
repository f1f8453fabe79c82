"""All that a user says about one model, checked but not yet laid out on data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mrlik.design.by_hand import ByHand
from mrlik.design.declarations import Declaration

SETTINGS = ("name", "design", "link", "fixed", "npar")
"""The arguments that a model of any family takes."""


@dataclass(frozen=True)
class ModelDeclaration:
    name: str
    parameters: Mapping[str, Declaration]
    """Those that were declared. The others are constant."""
    options: Mapping[str, object]
    """Those of the family's options that are not at their defaults."""
    link: str | None
    """For every probability that has no link of its own."""
    by_hand: ByHand
    npar: int | None
    """Overrides the parameter count."""

    @property
    def has_pims(self) -> bool:
        return any(declaration.pim for declaration in self.parameters.values())

    def arguments(self) -> dict[str, Any]:
        """Plain values from which the family's constructor makes this model again."""
        settings = {"name": self.name, "link": self.link, "npar": self.npar}
        return {
            **{key: value for key, value in settings.items() if value is not None},
            **self.options,
            **{name: declaration.plain() for name, declaration in self.parameters.items()},
            **self.by_hand.plain(),
        }
