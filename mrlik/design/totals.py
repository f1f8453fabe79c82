"""An abundance that is reported as a total, while the likelihood holds the number never caught."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlik.design.design import Design
from mrlik.design.links import FIXED
from mrlik.errors import MrlikError


def with_a_total_for_each_group(design: Design) -> Design:
    """Groups that share an abundance share the number never caught. Their totals are different quantities."""
    indices, copied = dict(design.indices), np.arange(len(design.link))
    for parameter in (parameter for parameter in design.parameters if parameter.kind == "abundance"):
        pim = np.broadcast_to(indices[parameter.name], (len(design.strata), 1, parameter.cells.size)).copy()
        repeated = np.ones(pim.shape, bool)
        repeated.flat[np.unique(pim, return_index=True)[1]] = False
        originals, pim[repeated] = pim[repeated], len(copied) + np.arange(repeated.sum())
        indices[parameter.name], copied = pim, np.append(copied, originals)
    by_real = {name: getattr(design, name)[copied] for name in ("origin", "link", "value", "mlogit_set")}
    return replace(design, indices=indices, **by_real)


def caught_in(design: Design) -> np.ndarray:
    """For each real parameter reported as a total abundance, the animals caught in its group."""
    caught = np.zeros(len(design.link))
    sizes = np.bincount(design.data.group, design.data.freq)[design.strata.group]
    for parameter in design.parameters:
        if parameter.kind == "abundance":
            caught[design.indices[parameter.name][:, 0, 0]] = sizes
    return caught


def with_unseen_fixed(design: Design, by_hand: int) -> Design:
    """A formula fixes an abundance at its total, while the likelihood holds the number never caught."""
    caught = caught_in(design) * (design.link == FIXED) * (design.origin >= by_hand)
    for index in np.flatnonzero(design.value < caught):
        raise MrlikError(
            f"an abundance is fixed at {design.value[index]:g}, below the {caught[index]:g} caught."
        )
    return replace(design, value=design.value - caught)
