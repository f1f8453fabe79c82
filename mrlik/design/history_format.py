"""How the histories of `Data` become the steps of a family's chain."""

from collections.abc import Sequence

import numpy as np

from mrlik.chains.census import Census
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.study import Study
from mrlik.errors import MrlikError, listing


class HistoryFormat:
    """The usual format: each occasion is a period and a step, and there is one kind of encounter.

    A family whose data are laid out otherwise names a subclass in its `Extras`.
    """

    def records(self, data: Data, family: str) -> Data:
        """The records that are data to the named family. Refuses those of a kind that it would misread."""
        if data.kind == "nests":
            data.check_live(f"the {family} family")
        return data.of_animals

    def study(self, data: Data, family: str) -> Study:
        """When the samples were taken. Refuses data that the named family would misread."""
        check_one_code(data, family)
        return open_study(data)

    def windows(self, study: Study) -> np.ndarray:
        """The edges of the runs of steps in which a history can start."""
        return study.edges

    def census(self, study: Study) -> Census:
        """Where the animals are counted, if the likelihood is conditional on capture."""
        return Census(self.windows(study))

    def encode(self, data: Data, study: Study) -> Histories:
        """Each history starts with the window of its first encounter."""
        edges = self.windows(study)
        window = np.searchsorted(edges, data.first, side="right") - 1
        return Histories(
            events=data.events,
            start=edges[window],
            stop=edges[window + 1],
            cohort=window,
            freq=data.freq,
            lost=data.lost,
            record=np.arange(len(data)),
        )

    def decode(self, histories: Histories) -> np.ndarray:
        """The events of `Data` again, for simulated histories."""
        return histories.events

    def occasions(self, study: Study) -> np.ndarray:
        """The column of the data's histories, from 0, that each step stands for."""
        return np.arange(self.windows(study)[-1])

    def why_impossible(self, data: Data, records: np.ndarray) -> str | None:
        """What is wrong with some of these impossible records, if no model could explain them."""
        return None


def check_one_code(data: Data, family: str, remedy: str = "use the multistate family") -> None:
    if len(data.codes) > 1:
        rarest = 1 + int(np.argmin([(data.events == code + 1).sum() for code in range(len(data.codes))]))
        raise MrlikError(
            f"{data.place_of(np.flatnonzero((data.events == rarest).any(axis=1)))}: the code "
            f'"{data.codes[rarest - 1]}" is one of {len(data.codes)} ({listing(data.codes)}), '
            f"but the {family} family knows one kind of encounter. "
            f"Correct it, {remedy}, or call data.pool_states()."
        )


def study_of(data: Data, periods: Sequence[int], intervals: int) -> Study:
    """The study of `data`, whose intervals must number `intervals`."""
    gaps = (1.0,) * intervals if data.intervals is None else data.intervals
    if len(gaps) != intervals:
        raise MrlikError(
            f"{data.source}: {len(gaps)} intervals are given, but this family needs {intervals}."
        )
    return Study(tuple(periods), gaps, data.start, data.codes)


def open_study(data: Data) -> Study:
    if data.n_occasions < 2:
        raise MrlikError(f"{data.source}: a model of survival needs at least 2 occasions.")
    return study_of(data, (1,) * data.n_occasions, data.n_occasions - 1)
