"""A multievent model's patterns as a whole: where each name stands, and the chain that they make."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Chain, Real, matrices
from mrlik.design.study import Cells, Study
from mrlik.errors import MrlikError
from mrlik.families.parts import patterns
from mrlik.families.parts.patterns import REST, ZERO, Pattern, Row


class Place(NamedTuple):
    """Where a name stands. Equal places in the first and later observations are one cell."""

    name: str
    state: str
    column: str


class NamedRow(NamedTuple):
    """The names in one row of a pattern, which share a multinomial logit if there are several."""

    option: str
    """Whose pattern it is: "initial", "transitions", "observations" or "first_observations"."""
    places: tuple[Place, ...]

    @property
    def names(self) -> list[str]:
        return [place.name for place in self.places]


@dataclass(frozen=True, eq=False)
class EventMatrices:
    """The options of `Multievent`, which describes them."""

    states: tuple[str, ...]
    events: Mapping[str, str]
    initial: Row | None
    transitions: tuple[Pattern, ...]
    observations: tuple[Pattern, ...]
    first_observations: tuple[Pattern, ...] | None

    @cached_property
    def steps(self) -> dict[str, tuple[Pattern, ...]]:
        """For each option that was given, the matrices to be multiplied. `initial` is one of one row."""
        steps = {
            "initial": ((self.initial,),) if self.initial else None,
            "transitions": self.transitions,
            "observations": self.observations,
            "first_observations": self.first_observations,
        }
        return {option: own for option, own in steps.items() if own}

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(patterns.names_in([step for steps in self.steps.values() for step in steps]))

    def check_sizes(self) -> None:
        for option, steps in self.steps.items():
            rows = 1 if option == "initial" else len(self.states)
            if "observations" in option:
                patterns.check_sizes(option, steps, rows, len(self.events), "events")
            else:
                patterns.check_sizes(option, steps, rows, len(self.states), "states")

    # Where each name stands.

    def _positions_after(self, option: str, done: int) -> list[str]:
        """The names of where an animal can be once `done` of an option's matrices have acted."""
        steps = self.steps[option]
        if done == 0:
            return [""] if option == "initial" else list(self.states)
        if "observations" in option:
            if done == len(steps):
                return list(self.events.values())
            return patterns.column_names(steps[:done], self.states)
        count = len(steps[done - 1][0])
        return (
            list(self.states) if count == len(self.states) else [str(number + 1) for number in range(count)]
        )

    def _places(self, option: str) -> Iterator[list[list[Place]]]:
        """Each of an option's matrices, with every entry as a `Place`."""
        for done, step in enumerate(self.steps[option]):
            rows, columns = self._positions_after(option, done), self._positions_after(option, done + 1)
            yield [
                [Place(entry, state, column) for entry, column in zip(row, columns, strict=True)]
                for row, state in zip(step, rows, strict=True)
            ]

    @cached_property
    def rows(self) -> list[NamedRow]:
        """Every row that has a name in it."""
        rows = [
            NamedRow(option, tuple(place for place in row if place.name not in (ZERO, REST)))
            for option in self.steps
            for matrix in self._places(option)
            for row in matrix
        ]
        return [row for row in rows if row.places]

    def rows_with(self, name: str) -> list[NamedRow]:
        return [row for row in self.rows if name in row.names]

    def places_of(self, name: str) -> list[Place]:
        """In the order of the first axis of its cells."""
        return list(dict.fromkeys(place for row in self.rows for place in row.places if place.name == name))

    def cells(self, name: str, study: Study) -> Cells:
        rows, places = self.rows_with(name), self.places_of(name)
        states, columns = [place.state for place in places], [place.column for place in places]
        if rows[0].option == "initial":
            return study.occasions(at_marking=True).by(state=columns)
        if rows[0].option == "transitions":
            return study.intervals(td=True).by(state=states, to=columns)
        # What shares a row with a name of the first observations has a cell on the first occasion too.
        at_first = set(patterns.names_in(self.first_observations or ()))
        is_at_first = any(at_first.intersection(row.names) for row in rows)
        cells = study.occasions() if is_at_first else study.recaptures(td=True)
        return cells.by(state=states, event=columns)

    def simplex(self, name: str, cells: Cells, study: Study) -> np.ndarray | None:
        """A number for each cell's row and period, unless the name is alone in all its rows."""
        if all(len(row.places) == 1 for row in self.rows_with(name)):
            return None
        distinct_rows = list(dict.fromkeys(row.places for row in self.rows))
        row_numbers = []
        for place in self.places_of(name):
            number, *others = (number for number, row in enumerate(distinct_rows) if place in row)
            if others:
                raise MrlikError(
                    f'"{name}" stands at one place in two matrices, beside different names. Use two names.'
                )
            row_numbers.append(number)
        return np.repeat(row_numbers, cells.shape[-1]) * len(study.periods) + cells.places["period"]

    # The first encounter.

    @cached_property
    def first_events(self) -> np.ndarray:
        """[state, event]: the events with which a history can begin."""
        if self.first_observations:
            return patterns.support(self.first_observations)
        possible = patterns.support(self.observations)
        possible[:, 0] = False
        if self.initial and len(self.events) == 2:  # one kind of encounter starts a history in any state
            possible[:, 1] = True
        return possible

    def check_first_encounter(self) -> None:
        if not self.initial:
            states_per_event = self.first_events[:, 1:].sum(axis=0)
            if self.first_observations or (states_per_event > 1).any():
                raise MrlikError("the first event does not show the state, so the model needs initial.")
            return
        for state, events, entry in zip(self.states, self.first_events, self.initial, strict=True):
            is_unsaid = events.sum() > 1 and not self.first_observations
            if entry != ZERO and (events[0] or not events.any() or is_unsaid):
                raise MrlikError(
                    f'a history can start in "{state}", so first_observations must say how that state is '
                    'first seen, with no chance of the event "0".'
                )

    # The chain.

    def chain(self, real: Real, occasions: int) -> Chain:
        initial = (
            self._product("initial", real, occasions)[:, 0] if self.initial else np.ones(len(self.states))
        )
        transition = self._product("transitions", real, occasions - 1)
        emission = self._product("observations", real, occasions - 1)
        if self.first_observations:
            return Chain(initial, transition, emission, self._product("first_observations", real, occasions))
        return Chain(initial, transition, emission, self.first_events)

    def _product(self, option: str, real: Real, times: int) -> Array:
        """[time, row, column]: an option's matrices multiplied, at the last so many `times`."""
        steps = (matrices([self._entries(row, real, times) for row in step]) for step in self._places(option))
        return reduce(jnp.matmul, steps)

    def _entries(self, row: Sequence[Place], real: Real, times: int) -> list[Array | float]:
        named = {
            place: real[place.name][self.places_of(place.name).index(place), -times:]
            for place in row
            if place.name in real
        }
        rest = jnp.ones(times) - sum(named.values())
        return [rest if place.name == REST else named.get(place, 0.0) for place in row]
