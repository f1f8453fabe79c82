"""Histories with two codes for each interval: alive at its start, and found dead during it."""

import numpy as np

from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.history_format import HistoryFormat, check_one_code, study_of
from mrlik.design.study import Study
from mrlik.errors import MrlikError


class Pairs(HistoryFormat):
    """Each pair of codes is a period, and each has an interval after it, the last included."""

    def study(self, data: Data, family: str) -> Study:
        check_one_code(data, family)
        if data.n_occasions % 2:
            raise MrlikError(
                f"{data.source}: the histories have {data.n_occasions} codes, but the {family} family needs "
                "a pair for each interval: alive at its start, and dead during it."
            )
        dead = data.events[:, 1::2] > 0
        goes_on = dead.any(axis=1) & (data.last != 2 * np.argmax(dead, axis=1) + 1)
        refuse(data, data.first % 2 == 1, "has a death before any release")
        refuse(data, goes_on, "goes on after a death")
        pairs = data.n_occasions // 2
        return study_of(data, (1,) * pairs, pairs)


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
