"""An abundance that is reported as a total, while the likelihood holds the number never caught."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlik.design.design import Design
from mrlik.design.links import FIXED
from mrlik.errors import MrlikError


def with_a_total_for_each_group(design: Design) -> Design:
    """Groups that share an abundance share the number never caught. Their totals are different quantities."""
    indices, source = dict(design.indices), np.arange(len(design.link))
    for parameter in design.parameters:
        if parameter.kind != "abundance":
            continue
        pim = np.broadcast_to(indices[parameter.name], (len(design.strata), 1, parameter.cells.size)).copy()
        repeated = np.ones(pim.shape, bool)
        repeated.flat[np.unique(pim, return_index=True)[1]] = False
        # Each repeat of an index becomes a new real parameter, with the design row of the old.
        new_reals = len(source) + np.arange(repeated.sum())
        source = np.append(source, pim[repeated])
        pim[repeated] = new_reals
        indices[parameter.name] = pim
    return replace(
        design,
        indices=indices,
        design_row=design.design_row[source],
        link=design.link[source],
        value=design.value[source],
        mlogit_set=design.mlogit_set[source],
    )


def caught_in(design: Design) -> np.ndarray:
    """For each real parameter reported as a total abundance, the animals caught in its group."""
    caught = np.zeros(len(design.link))
    sizes = np.bincount(design.data.group, design.data.freq)[design.strata.group]
    for parameter in design.parameters:
        if parameter.kind == "abundance":
            caught[design.indices[parameter.name][:, 0, 0]] = sizes
    return caught


def with_unseen_fixed(design: Design, by_hand: int) -> Design:
    """A formula fixes an abundance at its total, while the likelihood holds the number never caught.

    The first `by_hand` rows of the design come from PIMs, where the value is that number itself, as in MARK.
    """
    fixed_by_formula = (design.link == FIXED) & (design.design_row >= by_hand)
    caught = np.where(fixed_by_formula, caught_in(design), 0)
    if (design.value < caught).any():
        index = np.argmax(design.value < caught)
        raise MrlikError(
            f"an abundance is fixed at {design.value[index]:g}, below the {caught[index]:g} caught."
        )
    return replace(design, value=design.value - caught)
