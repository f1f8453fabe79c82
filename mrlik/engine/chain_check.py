"""A check on the chain of a family from outside the package, which has no test that it sums to one."""

from collections.abc import Iterator

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.design.design import Design
from mrlik.engine.filters import filters
from mrlik.engine.space import Space

_ROUNDING = 1e-8
_SPREAD = 0.3
"""Logits from the start, where parameters that are equal by default could hide a mistake."""


def notes_on_the_chain(design: Design, histories: Histories) -> Iterator[str]:
    """Rows that add up to more than 1 would win any comparison. Only a note, for a state may be unused."""
    space = Space(design, histories).without_effects
    theta = space.start + space.random_step(np.random.default_rng(0), _SPREAD)
    _, walk = next(filters(space, histories.take(slice(1)), theta))
    first_emission = walk.chain.first_emission
    if design.model.given_capture and first_emission is not None and (first_emission == 1).all():
        yield (
            "The family sets given_capture, but its first event is given too, so no figure here can be "
            "relied on. Set given_first_event = False."
        )
    # The emission of the first occasion may have been left out.
    for name, matrices in {"transition": walk.chain.transition, "emission": walk.chain.emission[1:]}.items():
        sums = matrices[..., 0].sum(axis=2)
        wrong = np.argwhere(np.abs(sums - 1) > _ROUNDING)
        if wrong.size:
            time, state = wrong[0]
            yield (
                f"Row {state + 1} of the family's {name} adds up to {sums[time, state]:.4g}, not 1. "
                "If an animal can be in that state, every figure here is wrong."
            )
