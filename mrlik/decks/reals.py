"""The real parameters of a deck: a design's own, and any that MARK needs beside them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mrlik.design.design import Design
from mrlik.design.links import FIXED


@dataclass(frozen=True, eq=False)
class DeckReal:
    """One PIM index."""

    coefficient: np.ndarray
    feature: np.ndarray
    """These two are its row of `Design.entries`."""
    link: str
    fixed: float | None = None
    labels: Mapping[str, object] | None = None


class DeckReals(list[DeckReal]):
    @classmethod
    def of(cls, design: Design) -> DeckReals:
        coefficient, feature, _ = design.entries
        labels = design.labels.to_dict("index")
        fixed = np.where(design.link == FIXED, design.value, np.array(None))
        return cls(
            DeckReal(coefficient[index], feature[index], link, fixed[index], labels.get(index))
            for index, link in enumerate(design.link_names)
        )

    def added(self, real: DeckReal) -> int:
        """Its index, from 0."""
        self.append(real)
        return len(self) - 1

    def added_fixed(self, value: float) -> int:
        nothing = np.zeros_like(self[0].feature)
        return self.added(DeckReal(nothing, nothing, "fixed", value))

    def only_those_in(self, pims: Mapping[str, np.ndarray]) -> tuple[DeckReals, dict[str, np.ndarray]]:
        """The reals that the PIMs use, and the PIMs renumbered."""
        used = np.unique(np.concatenate([pim[pim >= 0] for pim in pims.values()]))
        renumbered = {name: np.where(pim < 0, -1, np.searchsorted(used, pim)) for name, pim in pims.items()}
        return DeckReals(self[index] for index in used), renumbered
