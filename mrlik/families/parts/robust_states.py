"""A robust design whose animals keep their state within a primary period, and move between periods.

Each observable state has a block of the chain's states, which describe one period by itself. After the blocks
come the unobservable states, and the dead. A history is conditional on the period of its first capture and on
its state then (Kendall and Bjorkland 2001; White, Kendall and Barker 2006).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrlik.arrays import Array, jnp
from mrlik.chains.census import Census
from mrlik.chains.chain import Chain, Real
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.history_format import HistoryFormat
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts import movement
from mrlik.families.parts.emigration import study_of_periods
from mrlik.families.parts.movement import Movement
from mrlik.families.parts.pairs import refuse

IN_WORDS = {
    "S": "apparent survival per unit time between primary periods, by the state in the earlier",
    **movement.IN_WORDS,
    "N": "the number of animals in the state",
    "p_star": "the chance that an animal in the state is caught at least once in the period",
}


@dataclass(frozen=True)
class PeriodsWithStates(HistoryFormat):
    """The occasions are the samples of primary periods, and each kind of encounter is a state."""

    movement: Movement
    block_size: Callable[[Study], int]

    def study(self, data: Data, family: str) -> Study:
        study = self.movement.study(study_of_periods(data), data)
        starts = study.edges[:-1]
        highest = np.maximum.reduceat(data.events, starts, axis=1)
        changes = (data.events > 0) & (data.events != highest[:, study.period_of])
        if changes.any():
            period = study.period_of[np.argmax(changes[np.argmax(changes.any(axis=1))])]
            fault = f"has two states in primary period {period + 1}, but can move only between periods"
            refuse(data, changes.any(axis=1), fault)
        return study

    def encode(self, data: Data, study: Study) -> Histories:
        histories = super().encode(self.movement.recoded(data, study), study)
        return replace(histories, given_kind=histories.events[np.arange(len(data)), data.first])

    def census(self, study: Study) -> Census:
        in_blocks = np.repeat(np.eye(len(study.codes)), self.block_size(study), axis=1)
        unobservable_and_dead = len(self.movement.unobservable or ()) + 1
        return Census(study.edges, np.pad(in_blocks, ((0, 0), (0, unobservable_and_dead))))


def check_no_gammas(emigration: str, last_gamma: str) -> None:
    if (emigration, last_gamma) != ("markovian", "free"):
        raise MrlikError(
            "a multistate model has no gammas, so emigration and last_gamma do not apply. Temporary "
            'emigration is there a move to a state that is listed in unobservable, such as ["U"].'
        )


def parameters(study: Study, moving: Movement) -> list[Parameter]:
    survival = Parameter("S", study.intervals().by(state=moving.every(study)), interval="power")
    return [survival, moving.psi(study, study.intervals())]


def of_state(real: Real, names: Sequence[str], number: int) -> Real:
    """Those of the named parameters that the model has, in one observable state."""
    return {name: real[name][number] for name in names if name in real}


def across_periods(blocks: Sequence[Chain], real: Real, study: Study, moving: Movement) -> Chain:
    """Join the chains that each describe the periods of one observable state."""
    period, n_outside = study.period_of, len(moving.every(study)) - len(blocks) + 1
    initial = jnp.stack([jnp.asarray(block.initial) for block in blocks], axis=1)  # [sample, block, state]
    inside = _block_diagonal([jnp.asarray(block.transition) for block in blocks], n_outside)
    between = _between_periods(real["S"].T, moving.moves(real, study), initial[study.edges[1:-1]])
    is_between = (np.diff(period) > 0)[:, None, None]

    own_events = np.eye(len(blocks) + 1)
    emissions = [
        own[..., :1] * own_events[0] + own[..., 1:] * own_events[number]
        for number, own in enumerate((jnp.asarray(block.emission) for block in blocks), 1)
    ]
    never_seen = np.tile(own_events[0], (len(period), n_outside, 1))
    responses = [jnp.asarray(block.response)[None] for block in blocks if block.response is not None]
    return Chain(
        # Each block adds up to 1, and the first capture says which the animal is in.
        initial=jnp.pad(initial.reshape(len(period), -1), ((0, 0), (0, n_outside))),
        transition=jnp.where(is_between, between[np.minimum(period[:-1], len(between) - 1)], inside),
        emission=jnp.concatenate([*emissions, never_seen], axis=1),
        response=_block_diagonal(responses, n_outside)[0] if responses else None,
    )


def _block_diagonal(blocks: Sequence[Array], n_outside: int) -> Array:
    """[time, from, to]. The states outside the blocks stay as they are."""
    n_times, size, _ = blocks[0].shape
    total = len(blocks) * size + n_outside
    rows = [
        jnp.pad(block, ((0, 0), (0, 0), (number * size, total - (number + 1) * size)))
        for number, block in enumerate(blocks)
    ]
    return jnp.concatenate([*rows, np.tile(np.eye(total)[-n_outside:], (n_times, 1, 1))], axis=1)


def _between_periods(survives: Array, moves: Array, on_arrival: Array) -> Array:
    """[interval, from, to]. `on_arrival` is [interval, block, state]: how a period begins in each block."""
    n_intervals, n_blocks, size = on_arrival.shape
    n_alive, reaches = moves.shape[1], survives[..., None] * moves
    to_blocks = (reaches[..., :n_blocks, None] * on_arrival[:, None]).reshape(n_intervals, n_alive, -1)
    outcomes = jnp.concatenate([to_blocks, reaches[..., n_blocks:], 1 - survives[..., None]], axis=2)
    state_of_row = np.append(np.repeat(np.arange(n_blocks), size), np.arange(n_blocks, n_alive))
    from_dead = np.tile(np.eye(outcomes.shape[2])[-1], (n_intervals, 1, 1))
    return jnp.concatenate([outcomes[:, state_of_row], from_dead], axis=1)
