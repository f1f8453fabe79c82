"""Pradel's model under the robust design: the population changes only between closed primary periods."""

import numpy as np

from mrlik.arrays import Array, ArrayLike, jnp
from mrlik.chains.census import Census
from mrlik.chains.chain import Chain
from mrlik.design.study import Study
from mrlik.families.parts.emigration import ClosedPeriods

_PRESENT = np.eye(4)[1]
"""The states are not yet entered, present, present and caught in this period, and gone."""


class GrowingPeriods(ClosedPeriods):
    """Every history starts with the study, and those present are counted in each period."""

    def windows(self, study: Study) -> np.ndarray:
        return study.edges[[0, -1]]

    def census(self, study: Study) -> Census:
        return Census(study.edges, _PRESENT[None])


def with_samples(by_period: Chain, within: Chain, study: Study) -> Chain:
    """Join an `entry_chain` whose steps are periods to the closed samples `within` each."""
    period, as_before = study.period_of, np.array([0, 1, 1, 2])

    def with_none_caught(by_state: ArrayLike) -> Array:
        own = jnp.asarray(by_state)
        return jnp.concatenate([own[..., :2], jnp.zeros_like(own[..., :1]), own[..., 2:]], axis=-1)

    between = with_none_caught(by_period.transition)[:, as_before]
    is_between = (np.diff(period) > 0)[:, None, None]
    never_seen = np.tile([1.0, 0.0], (len(period), 1, 1))
    return Chain(
        # Only the rows of the census start later.
        initial=jnp.vstack([with_none_caught(by_period.initial)[0], np.tile(_PRESENT, (len(period) - 1, 1))]),
        transition=jnp.where(is_between, between[np.minimum(period[:-1], len(between) - 1)], np.eye(4)),
        emission=jnp.concatenate([never_seen, jnp.asarray(within.emission), never_seen], axis=1),
        response=np.eye(4)[[0, 2, 2, 3]],
    )
