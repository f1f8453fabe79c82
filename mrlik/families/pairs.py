"""Histories with two codes for each interval: alive at its start, and found dead during it."""

import numpy as np

from mrlik.data.encounters import Data
from mrlik.design.study import Study
from mrlik.errors import MrlikError
from mrlik.families.model import check_one_code, study_of


def refuse(data: Data, faulty: np.ndarray | np.bool, fault: str) -> None:
    if faulty.any():
        raise MrlikError(
            f'{data._place(np.flatnonzero(faulty))}: history "{data.histories[np.argmax(faulty)]}" {fault}.'
        )


def paired_study(data: Data, family: str) -> Study:
    check_one_code(data, family)
    if data.n_occasions % 2:
        raise MrlikError(
            f"{data.source}: the histories have {data.n_occasions} codes, but the {family} family needs "
            "a pair for each interval: alive at its start, and dead during it."
        )
    dead = data.events[:, 1::2] > 0
    refuse(data, data.first % 2 == 1, "has a death before any release")
    refuse(data, dead.any(axis=1) & (data.last != 2 * np.argmax(dead, axis=1) + 1), "goes on after a death")
    return study_of(data, (1,) * (data.n_occasions // 2), data.n_occasions // 2)


def paired(alive: np.ndarray, dead: np.ndarray) -> np.ndarray:
    return np.stack([alive, dead], axis=2).reshape(len(alive), -1).astype(np.int8)
