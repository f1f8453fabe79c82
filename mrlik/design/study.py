"""The timetable of a study, and the cells that a parameter has in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mrlik.data.clock import Clock
from mrlik.errors import MrlikError, at, check_choice


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one parameter for one animal, held flat. A family gets them from a `Study`.

    Examples:
        >>> from mrlik.families import Study
        >>> study = Study(periods=(1, 1, 1, 1), gaps=(1.0, 1.0, 1.0), start=2001.0, codes=("1",))
        >>> study.intervals().by(state=["A", "B"]).take(slice(-1)).shape
        (2, 2)
    """

    shape: tuple[int, ...]
    """In which `chain` gets the parameter. Time is the last axis."""
    labels: dict[str, np.ndarray]
    """The formula variables that describe each cell."""
    places: dict[str, np.ndarray]
    """Positions from 0: `period`, `interval` and `occasion`, and the `previous` occasion that `td` reads.

    A cell that is to equal an earlier one in time has that one's labels, and its position as `tied_to`.
    """
    triangular: bool = False
    """Whether each cohort has its own row of cells, starting on the diagonal."""
    triangular_if_asked: bool = False
    """Internal: whether they become so in a model that speaks of age or cohort."""

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def by(self, **labels: Sequence[object]) -> Cells:
        """Repeat the cells along a new first axis.

        Args:
            **labels: Formula variables, such as `state` or `mixture`, each with a value for every repeat.
        """
        count = len(next(iter(labels.values())))
        outer = {name: np.repeat(np.asarray(values), self.size) for name, values in labels.items()}
        return replace(
            self,
            shape=(count, *self.shape),
            labels=outer | {name: np.tile(values, count) for name, values in self.labels.items()},
            places={name: np.tile(values, count) for name, values in self.places.items()},
        )

    def take(self, which: slice | np.ndarray) -> Cells:
        """Keep, or repeat, some cells of the last axis.

        Args:
            which: A slice, a mask or positions.
        """
        chosen = np.arange(self.size).reshape(self.shape)[..., which]
        return replace(
            self,
            shape=chosen.shape,
            labels={name: values[chosen.ravel()] for name, values in self.labels.items()},
            places={name: values[chosen.ravel()] for name, values in self.places.items()},
        )

    def last_tied_to_previous(self) -> Cells:
        """The last cell takes the time of the one before. Its animals keep their own age and covariates."""
        copied = self.take(np.minimum(np.arange(self.shape[-1]), self.shape[-1] - 2))
        return replace(copied, places=self.places | {"tied_to": copied.places["period"]})

    def untied(self, study: Study) -> Cells:
        """With each cell labelled by its own time."""
        if "tied_to" not in self.places:
            return self
        own = study.cells_at(self.places["period"], self.triangular).labels
        return replace(self, labels=self.labels | own)

    def exist(self, cohorts: int) -> np.ndarray:
        """[cohort, cell]: whether an animal of that cohort can meet the cell."""
        column = np.arange(self.size) % max(self.shape[-1], 1)
        return (column >= np.arange(cohorts)[:, None]) | (not self.triangular)


@dataclass(frozen=True)
class Study:
    """When the samples were taken. A family is given one, and asks it for the cells of each parameter.

    Examples:
        >>> from mrlik.families import Study
        >>> study = Study(periods=(1, 1, 1), gaps=(1.0, 2.0), start=2001.0, codes=("1",))
        >>> study.intervals().labels["time"].tolist(), study.recaptures().labels["time"].tolist()
        ([2001.0, 2002.0], [2002.0, 2004.0])
    """

    periods: tuple[int, ...]
    """The number of occasions in each primary period."""
    gaps: tuple[float, ...]
    """The length of each interval that follows a primary period."""
    start: float
    """The time of the first occasion."""
    codes: tuple[str, ...]
    """The kinds of encounter, as the histories spell them."""
    state_names: tuple[tuple[str, str], ...] = ()
    """Internal: the pairs of `Data.state_names`, for a family whose encounters are states."""

    def state_named(self, state: str) -> str:
        """Internal: the name of a state that is given by its name or by its code."""
        names = dict(self.state_names)
        return state if state in names.values() else names.get(state, state)

    def state_code(self, state: str) -> str:
        """Internal: the reverse."""
        return {name: code for code, name in self.state_names}.get(state, state)

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.gaps)

    @property
    def times(self) -> np.ndarray:
        """The time at which each primary period begins, and at which the last interval ends."""
        return self._times.copy()

    @cached_property
    def _times(self) -> np.ndarray:
        return self.clock.times

    @property
    def edges(self) -> np.ndarray:
        """The first occasion of each primary period, then the number of occasions."""
        return np.cumsum([0, *self.periods])

    @property
    def period_of(self) -> np.ndarray:
        """The primary period of each occasion."""
        return np.repeat(np.arange(len(self.periods)), self.periods)

    def cells_at(self, period: np.ndarray, triangular: bool, **places: np.ndarray) -> Cells:
        """A cell for each of some primary periods, labelled by its time."""
        elapsed = self.clock.elapsed[period]
        labels = {"time": self.times[period], "Time": self.clock.rounded(elapsed - elapsed[:1])}
        return Cells((len(period),), labels, {"period": period, **places}, triangular)

    def intervals(self, *, by_cohort: bool = True, td: bool = False) -> Cells:
        """A cell for each interval, named for the time at which it opens.

        Args:
            by_cohort: Whether each cohort has its own row of cells, so that formulas can use age and cohort.
            td: Whether formulas can use `td`: caught on the occasion that opens the interval.
        """
        steps = np.arange(len(self.gaps))
        return self.cells_at(steps, by_cohort, interval=steps, **({"previous": steps} if td else {}))

    def recaptures(self, *, by_cohort: bool = True, td: bool = False) -> Cells:
        """A cell for each primary period after the first.

        Args:
            by_cohort: Whether each cohort has its own row of cells, so that formulas can use age and cohort.
            td: Whether formulas can use `td`: caught on the occasion before.
        """
        steps = np.arange(len(self.periods) - 1)
        return self.cells_at(steps + 1, by_cohort, interval=steps, **({"previous": steps} if td else {}))

    def occasions(self, *, at_marking: bool = False) -> Cells:
        """A cell for each primary period.

        Args:
            at_marking: Whether it applies to that period's new animals, so that formulas can use cohort.
        """
        steps = np.arange(len(self.periods))
        return self.cells_at(steps, False, **({"cohort": steps, "interval": steps} if at_marking else {}))

    def once(self) -> Cells:
        """One cell for the whole study."""
        return Cells((1,), {}, {"period": np.zeros(1, int)})

    def sessions(self) -> Cells:
        """A cell for each primary period of a closed or robust design."""
        steps = np.arange(len(self.periods))
        return Cells((len(steps),), self._session_label(steps), {"period": steps})

    def samples(self, skip: Literal["first", "last"] | None = None, *, td: bool = False) -> Cells:
        """A cell for each occasion within the primary periods.

        Args:
            skip: Leave out each period's "first" or "last".
            td: Whether formulas can use `td`: caught on the occasion before.
        """
        period = self.period_of
        occasion = np.arange(len(period))
        sample = (occasion - self.edges[period]).astype(float)
        labels = self._session_label(period) | {"time": sample + 1, "Time": sample}
        places = {"period": period, "occasion": occasion} | ({"previous": occasion - 1} if td else {})
        skipped = {"first": self.edges[:-1], "last": self.edges[1:] - 1, None: []}[skip]
        return Cells((len(period),), labels, places).take(~np.isin(occasion, skipped))

    def _session_label(self, period: np.ndarray) -> dict[str, np.ndarray]:
        return {"session": self.times[period]} if len(self.periods) > 1 else {}


@dataclass(frozen=True, eq=False)
class Parameter:
    """One parameter of a family.

    Args:
        name: By which a model declares it.
        cells: From a method of `Study`.
        kind: A "probability" or a "rate". "unseen" is the number never caught; so is "abundance", but it is
            reported with those caught added.
        interval: How an interval of length d acts on it: as x^d ("power"), or 1 - (1 - x)^d ("complement").
        simplex: A number for each cell, flat or in a shape that broadcasts to theirs. The model's cells with
            one number add up to at most 1, and share a multinomial logit. What they leave is not a cell.
        start: A typical value, from which the search begins.
        same_as: The parameter that this one equals unless it is declared.
        deck: Its name in a MARK deck, where that is not the usual one.
        meaning: What it is, where that is not what other families mean by its name. Only like is averaged.
        per_time: Whether it is per unit time although it has no `interval`, because the chain applies that.
        at_least: A parameter with the same cells that it cannot fall below.
        begins_a_series: Whether it is the first value of a derived quantity of its name, and so always
            labelled by its time.

    Examples:
        >>> from mrlik.families import Parameter, Study
        >>> study = Study(periods=(1, 1, 1), gaps=(1.0, 2.0), start=2001.0, codes=("1",))
        >>> Parameter("phi", study.intervals(), interval="power").default_link
        'logit'
    """

    name: str
    cells: Cells
    kind: Literal["probability", "rate", "unseen", "abundance"] = "probability"
    interval: Literal["power", "complement"] | None = None
    simplex: np.ndarray | None = None
    start: float | None = None
    same_as: str | None = None
    deck: str | None = None
    meaning: str | None = None
    per_time: bool = False
    at_least: str | None = None
    begins_a_series: bool = False

    def __post_init__(self) -> None:
        with at(f'the parameter "{self.name}"'):
            check_choice("kind", self.kind, ("probability", "rate", "unseen", "abundance"))
            if self.interval:
                check_choice("interval", self.interval, ("power", "complement"))
                if "interval" not in self.cells.places:
                    raise MrlikError("it has an interval, but its cells are not by interval.")
            if self.simplex is not None:
                object.__setattr__(self, "simplex", _for_each_cell(self.simplex, self.cells))

    @property
    def counts_animals(self) -> bool:
        return self.kind in ("unseen", "abundance")

    @property
    def always_shown(self) -> tuple[str, ...]:
        """The labels that it has even where they tell nothing apart."""
        return ("time",) if self.begins_a_series else ()

    @property
    def default_link(self) -> str:
        if self.simplex is not None:
            return "mlogit"
        return "logit" if self.kind == "probability" else "log"


def _for_each_cell(simplex: np.ndarray, cells: Cells) -> np.ndarray:
    if np.size(simplex) == cells.size:
        return np.ravel(simplex)
    try:
        return np.broadcast_to(simplex, cells.shape).ravel()
    except ValueError:
        raise MrlikError(
            f"simplex has the shape {np.shape(simplex)}, but needs a number for each cell of {cells.shape}."
        ) from None
