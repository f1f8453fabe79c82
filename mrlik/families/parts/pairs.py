"""Histories with two codes for each interval: alive at its start, and found dead during it."""

import numpy as np

from mrlik.arrays import Array, jnp
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.history_format import HistoryFormat, check_one_code, study_of
from mrlik.design.study import Study
from mrlik.errors import MrlikError

DEATH, SIGHTING = "1", "2"
"""The codes of an interval."""


class Pairs(HistoryFormat):
    """Each pair of codes is a period, and each has an interval after it, the last included."""

    def check_codes(self, data: Data, family: str) -> None:
        check_one_code(data, family)

    def deaths(self, data: Data) -> np.ndarray:
        """[record, pair]"""
        return data.events[:, 1::2] > 0

    def study(self, data: Data, family: str) -> Study:
        if data.n_occasions % 2:
            raise MrlikError(
                f"{data.source}: the histories have {data.n_occasions} codes, but the {family} family needs "
                "a pair for each interval: alive at its start, and dead during it."
            )
        self.check_codes(data, family)
        dead = self.deaths(data)
        goes_on = dead.any(axis=1) & (data.last != 2 * np.argmax(dead, axis=1) + 1)
        refuse(data, data.first % 2 == 1, "has a death before any release")
        refuse(data, goes_on, "goes on after a death")
        pairs = data.n_occasions // 2
        return study_of(data, (1,) * pairs, pairs)


class AlternatingSteps(Pairs):
    """Both codes of a pair are steps of the chain."""

    def study(self, data: Data, family: str) -> Study:
        study, ends_in_an_interval = super().study(data, family), data.last % 2 == 1
        fault = "was not released after its last capture, yet is recovered or sighted"
        refuse(data, data.lost & ends_in_an_interval, fault)
        return study

    def windows(self, study: Study) -> np.ndarray:
        return 2 * study.edges


def alternating(even: Array, odd: Array) -> Array:
    return jnp.stack([even, odd], axis=1).reshape(-1, *even.shape[1:])


def live_releases(histories: Histories) -> float:
    """Of histories whose steps alternate."""
    return float(histories.freq @ ((histories.events[:, ::2] > 0).sum(axis=1) - histories.lost))


def holds(data: Data, code: str) -> np.ndarray:
    """[record, column]: where the histories have that code."""
    return np.isin(data.events, [number for number, own in enumerate(data.codes, 1) if own == code])


def refuse(data: Data, faulty: np.ndarray | np.bool, fault: str) -> None:
    """Name the `faulty` records, if there are any."""
    if faulty.any():
        raise MrlikError(
            f'{data.place_of(np.flatnonzero(faulty))}: history "{data.histories[np.argmax(faulty)]}" {fault}.'
        )


def one_step_a_pair(data: Data, events: np.ndarray, lost: np.ndarray) -> Histories:
    """Histories whose `events` are by pair, each starting with the pair of its release."""
    start = data.first // 2
    return Histories(
        events,
        start=start,
        stop=start + 1,
        cohort=start,
        freq=data.freq,
        lost=lost,
        record=np.arange(len(data)),
    )


def paired(alive: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """The events of `Data`, from two arrays of [record, pair]."""
    return np.stack([alive, dead], axis=2).reshape(len(alive), -1).astype(np.int8)
