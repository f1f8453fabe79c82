"""The arguments of `Model.sample`, which describes them, and their checks."""

from __future__ import annotations

from dataclasses import dataclass

from mrlik.data.options import is_count, is_number
from mrlik.errors import MrlikError
from mrlik.estimates.confidence import check_level
from mrlik.simulation.simulate import check_seed

_RANGES = {"draws": (10, 1_000_000), "warmup": (20, 1_000_000), "chains": (1, 64)}
"""With fewer draws there is no R-hat, and with a shorter warm-up no step size."""


@dataclass(frozen=True, kw_only=True)
class Sampling:
    seed: int
    draws: int
    warmup: int
    chains: int
    target_accept: float
    level: float

    def __post_init__(self) -> None:
        check_seed(self.seed)
        check_level(self.level)
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if not (is_count(value) and least <= value <= most):
                raise MrlikError(
                    f"{name} must be a whole number from {least} to {most:,}, not {value!r:.40}."
                )
        if not (is_number(self.target_accept) and 0 < self.target_accept < 1):
            raise MrlikError(f"target_accept must lie between 0 and 1, not {self.target_accept!r:.40}.")
