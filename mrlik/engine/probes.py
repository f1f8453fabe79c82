"""Possible histories that between them meet every parameter, for the parameter count.

Histories drawn by their own probabilities would seldom reach the later occasions. So these are constructed.
Each follows a *course*, which says when the animal is last encountered and on which earlier occasions it must
be missed. All else is drawn evenly from what the chain allows.
"""

import numpy as np

from mrlik.chains.histories import Histories, conditions
from mrlik.data.rows import distinct_rows
from mrlik.engine.filters import filters
from mrlik.engine.space import Space

_STYLES = 3
"""Before its last encounter an animal is missed on no occasion for sure, on all, or up to a random one."""


class Probes:
    """Every sort of release counts alike, however few animals it had.

    Releases are of one sort if they agree in stratum, start, first event and dots, and in whether the animal
    was lost at once.
    """

    def __init__(self, space: Space, observed: Histories) -> None:
        self.space, self.observed = space, observed
        model = space.design.model
        self.never_released = observed.lost & (observed.last == observed.start) & (not model.given_capture)
        stratum = space.strata_of(observed)
        keys = [
            stratum,
            *conditions(observed, model.given_first_event),
            self.never_released,
            observed.dot_patterns,
        ]
        example, sort = distinct_rows(keys, len(observed))
        self.records_by_sort, self.sizes = np.argsort(sort, kind="stable"), np.bincount(sort)
        # The last encounter is on any step from the start on, or there is none.
        endings = observed.events.shape[1] + 1 - observed.start[example]
        self.courses = _STYLES * endings
        # A stratum's first releases are the only ones to meet its first parameters, so they are favoured.
        order_in_stratum = np.arange(len(example)) - np.searchsorted(stratum[example], stratum[example])
        self.priority = 1 / (1 + order_in_stratum)

    @property
    def n_courses(self) -> int:
        """How many histories it takes to follow every course of every sort of release."""
        return int(self.courses.sum())

    def draw(self, size: int, theta: np.ndarray, rng: np.random.Generator) -> Histories:
        """`size` histories, each of which has a probability above 0 at `theta`."""
        sort, course = self._sorts_and_courses(size, rng)
        records = self.records_by_sort[_offsets(self.sizes)[sort] + rng.integers(self.sizes[sort])]
        releases = self.observed.take(records, lost=self.never_released[records], freq=np.ones(size))
        missed, encountered = _steps_of(course, releases, rng)
        uniforms, events = rng.random(releases.events.shape), releases.events.copy()
        for rows, walk in filters(self.space, releases, theta):
            events[rows] = walk.draw_evenly(uniforms[rows], missed[rows], encountered[rows])
        return releases.take(slice(None), events=events)

    def _sorts_and_courses(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each in turn if `size` allows, or else at random."""
        if self.n_courses > size:
            weights = self.courses * np.maximum(self.priority, self.priority.mean())
            sort = rng.choice(len(self.courses), size, p=weights / weights.sum())
            return sort, rng.integers(self.courses[sort])
        turn = np.arange(size) % self.n_courses
        sort = np.repeat(np.arange(len(self.courses)), self.courses)[turn]
        return sort, turn - _offsets(self.courses)[sort]


def _offsets(sizes: np.ndarray) -> np.ndarray:
    """Where each of some consecutive runs begins."""
    return np.cumsum(sizes) - sizes


def _steps_of(
    course: np.ndarray, releases: Histories, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """[history, step]: where each animal is to be missed, and where it is to be encountered."""
    ending, style = np.divmod(course, _STYLES)
    last = np.where(releases.lost, -1, releases.start - 1 + ending)[:, None]
    start, step = releases.start[:, None], np.arange(releases.events.shape[1])
    share_missed = np.choose(style, [0, 1, rng.random(len(course))])[:, None]
    missed_until = start + share_missed * (last + 1 - start)
    encountered = step == last
    return ((step < missed_until) | (step > last)) & ~encountered, encountered
