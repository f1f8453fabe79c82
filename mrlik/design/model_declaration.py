"""All that a user says about one model, checked but not yet laid out on data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mrlik.data.options import is_count, is_list, is_number
from mrlik.design.by_hand import ByHand
from mrlik.design.declarations import Declaration
from mrlik.errors import MrlikError

SETTINGS = ("name", "design", "link", "fixed", "npar", "start", "report_at", "nodes")
"""The arguments that a model of any family takes."""
_FEWEST_NODES, _MOST_NODES = 3, 1_001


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
    npar: float | None
    """Overrides the parameter count."""
    start: Mapping[str, float | list[float]] | None = None
    report_at: Mapping[str, float] | None = None
    nodes: int | None = None
    """Of the quadrature over each effect of the animal."""
    with_stated_sd: tuple[str, ...] = ()
    """The parameters whose SD among animals is among `parameters`."""

    @property
    def has_pims(self) -> bool:
        return any(declaration.pim for declaration in self.parameters.values())

    def arguments(self) -> dict[str, Any]:
        """Plain values from which the family's constructor makes this model again."""
        settings = {
            key: getattr(self, key) for key in ("name", "link", "npar", "start", "report_at", "nodes")
        }
        return {
            **{key: value for key, value in settings.items() if value is not None},
            **self.options,
            **{name: declaration.plain() for name, declaration in self.parameters.items()},
            **self.by_hand.plain(),
        }


def checked_start(start: object) -> dict[str, float | list[float]] | None:
    """In plain numbers. Its names are checked when the model is laid out."""
    if start is None:
        return None
    if not isinstance(start, Mapping):
        raise MrlikError(f'start is a table such as {{"phi": 0.9, "p:Intercept": -1}}, not {start!r:.60}.')
    for name, value in start.items():
        if not (is_number(value) or (is_list(value) and all(map(is_number, value)))):
            raise MrlikError(f"start: {name} needs a number or a list of them, not {value!r:.60}.")
    return {str(name): list(map(float, own)) if is_list(own) else float(own) for name, own in start.items()}


def checked_nodes(nodes: Any) -> int | None:
    if nodes is not None and not (is_count(nodes) and _FEWEST_NODES <= nodes <= _MOST_NODES):
        raise MrlikError(
            f"nodes must be a whole number from {_FEWEST_NODES} to {_MOST_NODES:,}, not {nodes!r:.40}."
        )
    return None if nodes is None else int(nodes)


def checked_report_at(values: object) -> dict[str, float] | None:
    if values is None:
        return None
    if not (isinstance(values, Mapping) and all(map(is_number, values.values()))):
        raise MrlikError(f'report_at is a table of numbers, such as {{"mass": 20}}, not {values!r:.60}.')
    return {str(name): float(value) for name, value in values.items()}
