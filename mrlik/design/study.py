"""The timetable of a study, and the cells that a parameter has in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mrlik.data.clock import Clock


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one parameter for one animal, held flat. A family sees them in `shape`."""

    shape: tuple[int, ...]
    labels: dict[str, np.ndarray]
    """The formula variables that describe each cell."""
    places: dict[str, np.ndarray]
    """Positions from 0: `period`, `interval` and `occasion`, and the `previous` occasion that `td` reads.

    A cell that is to equal an earlier one in time has that one's labels, and its position as `tied_to`.
    """
    triangular: bool = False
    """Whether each cohort has its own row of cells, starting on the diagonal."""

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def by(self, **labels: Sequence[Any]) -> Cells:
        """Repeat the cells along a new first axis, which `labels` describes."""
        count = len(next(iter(labels.values())))
        outer = {name: np.repeat(np.asarray(values), self.size) for name, values in labels.items()}
        return replace(
            self,
            shape=(count, *self.shape),
            labels=outer | {name: np.tile(values, count) for name, values in self.labels.items()},
            places={name: np.tile(values, count) for name, values in self.places.items()},
        )

    def take(self, which: Any) -> Cells:
        """Keep, or repeat, some cells of the last axis."""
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
    """When the samples were taken."""

    periods: tuple[int, ...]
    """The number of occasions in each primary period."""
    gaps: tuple[float, ...]
    """The length of each interval that follows a primary period."""
    start: float
    codes: tuple[str, ...]

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.gaps)

    @property
    def times(self) -> np.ndarray:
        """The time at which each primary period begins, and at which the last interval ends."""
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
        """A cell for each interval, named for the time at which it opens."""
        steps = np.arange(len(self.gaps))
        return self.cells_at(steps, by_cohort, interval=steps, **({"previous": steps} if td else {}))

    def recaptures(self, *, by_cohort: bool = True, td: bool = False) -> Cells:
        """A cell for each primary period after the first."""
        steps = np.arange(len(self.periods) - 1)
        return self.cells_at(steps + 1, by_cohort, interval=steps, **({"previous": steps} if td else {}))

    def occasions(self, *, at_marking: bool = False) -> Cells:
        """A cell for each primary period. `at_marking` says that it applies to that period's new animals."""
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
        """A cell for each occasion within the primary periods, or for all but each one's first or last."""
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
    """One parameter of a family."""

    name: str
    cells: Cells
    kind: Literal["probability", "rate", "unseen", "abundance"] = "probability"
    """`unseen` is the number never caught. So is `abundance`, but it is reported with those caught added."""
    interval: Literal["power", "complement"] | None = None
    """How an interval of length d acts: x^d, or 1 - (1 - x)^d."""
    simplex: np.ndarray | None = None
    """A number for each cell. Cells of the model with the same number add up to at most 1."""
    start: float | None = None
    """A typical value, from which the search begins."""
    same_as: str | None = None
    """The parameter that this one equals unless it is declared."""
    deck: str | None = None
    """Its name in a MARK deck, in place of the one that `decks.types` gives it."""
    meaning: str | None = None
    """What it is, where that is not what other families mean by its name. Only like is averaged."""
    per_time: bool = False
    """Whether it is per unit time although it has no `interval`, because the chain applies that itself."""
    at_least: str | None = None
    """A parameter with the same cells that it cannot fall below."""

    @property
    def counts_animals(self) -> bool:
        return self.kind in ("unseen", "abundance")

    @property
    def default_link(self) -> str:
        if self.simplex is not None:
            return "mlogit"
        return "logit" if self.kind == "probability" else "log"
