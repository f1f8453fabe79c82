"""Animals that enter once and leave once: the chain that POPAN, Pradel and the open robust design share."""

from types import ModuleType

import numpy as np

from mrlik.arrays import Array, EitherArray, jnp
from mrlik.chains.chain import Chain, matrices, seen_with
from mrlik.design.history_format import HistoryFormat
from mrlik.design.study import Study

_SERIES_BELOW = 1e-4
"""Where 1 - phi is smaller, (phi - 1) / ln(phi) is nearly 0 / 0, and its series is exact to rounding."""


class FromTheFirstOccasion(HistoryFormat):
    """Every history starts with the study, since the occasions before its first capture are data too."""

    def windows(self, study: Study) -> np.ndarray:
        return study.edges[[0, -1]]


def waiting(shares: Array) -> tuple[Array, Array]:
    """For an animal not yet present: the chances of entering at each step (last axis), and of not doing so.

    `shares` are proportional to the numbers that enter.
    """
    to_come = jnp.flip(jnp.cumsum(jnp.flip(shares, -1), axis=-1), -1)
    later = jnp.concatenate([to_come[..., 1:], 0 * to_come[..., :1]], axis=-1)
    some = to_come > 0
    divisor = jnp.where(some, to_come, 1.0)
    return shares / divisor, jnp.where(some, later / divisor, 1.0)


def entry_chain(enters: Array, waits: Array, phi: Array, p: Array) -> Chain:
    """The states are not yet entered, present and gone. `phi` is by interval, and the rest by occasion."""
    return Chain(
        initial=matrices([[waits, enters, 0]])[:, 0],
        transition=matrices([[waits[1:], enters[1:], 0], [0, phi, 1 - phi], [0, 0, 1]]),
        emission=seen_with(0, p, 0),
    )


def still_present(phi: EitherArray, xp: ModuleType) -> EitherArray:
    """(phi - 1) / ln(phi): the share of animals arriving evenly through an interval that last to its end."""
    lost = 1 - phi
    exact = (lost > _SERIES_BELOW) & (phi > 0)
    series = 1 - lost / 2 - lost**2 / 12 - lost**3 / 24
    return xp.where(exact, -lost / xp.log(xp.where(exact, phi, 0.5)), xp.where(phi > 0, series, 0.0))
