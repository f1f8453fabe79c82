"""States that an encounter reveals, and the moves `psi` between them (Brownie et al. 1993)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mrlik.api.model import Choices, Model
from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Real, with_remainder
from mrlik.data.encounters import Data
from mrlik.design.derived import Conversion, Derived, Stratum
from mrlik.design.study import Cells, Parameter, Study
from mrlik.errors import MrlikError, check_choice
from mrlik.families.parts.states import names_option, recoded
from mrlik.limits import check_limit

IN_WORDS = {
    "psi": "the chance that a survivor moves from its state to another",
    "derived psi": "the chance of the move that is got by subtraction, which by default is staying",
}
TO_HAVE_STATES = "declare multistate = true"
"""The remedy for data with several codes, in a family whose states are optional."""


def _subtract_option(value: object) -> dict[str, str] | None:
    if not isinstance(value, Mapping | None):
        raise MrlikError(
            f'subtract is a table from state to destination, such as {{"A": "B"}}, not {value!r:.60}.'
        )
    return {str(state): str(to) for state, to in value.items()} if value else None


OPTIONS: dict[str, Choices] = {
    "states": names_option("states"),
    "unobservable": names_option("unobservable"),
    "subtract": _subtract_option,
}
IF_ASKED: dict[str, Choices] = {"multistate": (False, True), **OPTIONS}
"""The options of a family that has a single state by default."""


@dataclass(frozen=True)
class Movement:
    """The first three fields are the `OPTIONS`. States are numbered with the observable ones first."""

    states: tuple[str, ...] | None
    unobservable: tuple[str, ...] | None
    subtract: Mapping[str, str] | None
    other_codes: tuple[str, ...] = ()
    """Kinds of encounter that are not states. They come last in the study's codes."""

    def study(self, timetable: Study, data: Data) -> Study:
        """With a code for each observable state. Refuses data that have any other."""
        study = replace(timetable, state_names=tuple(data.state_names.items()))
        in_the_data = [code for code in data.codes if code not in self.other_codes]
        listed = list(map(study.state_code, self.states) if self.states else in_the_data)
        unobservable = set(map(study.state_code, self.unobservable or ()))
        if taken := {*listed, *unobservable}.intersection(self.other_codes):
            raise MrlikError(f'no state can be called "{min(taken)}", which here is the code of a death.')
        codes = tuple(code for code in listed if code not in unobservable)
        check_limit("states", len(codes), data.source)
        study = replace(study, codes=(*codes, *self.other_codes))
        self.recoded(data, study)
        return study

    def recoded(self, data: Data, study: Study) -> Data:
        return recoded(data, study.codes, "observable states")

    def observable(self, study: Study) -> list[str]:
        return [study.state_named(code) for code in study.codes if code not in self.other_codes]

    def every(self, study: Study) -> list[str]:
        return [*self.observable(study), *map(study.state_named, self.unobservable or ())]

    def destinations(self, study: Study) -> dict[str, list[str]]:
        """Where each state leads, the destination got by subtraction first."""
        named, states = study.state_named, self.every(study)
        subtract = {named(state): named(to) for state, to in (self.subtract or {}).items()}
        for state in (*subtract, *subtract.values()):
            check_choice("state in subtract", state, states)
        by_subtraction = {state: subtract.get(state, state) for state in states}
        return {
            state: [first, *(to for to in states if to != first)] for state, first in by_subtraction.items()
        }

    def psi(self, study: Study, intervals: Cells) -> Parameter:
        """The moves out of each state share a multinomial logit."""
        moves = [(state, to) for state, (_, *others) in self.destinations(study).items() for to in others]
        cells = intervals.by(state=[state for state, _ in moves], to=[to for _, to in moves])
        leaving = np.unique(cells.labels["state"], return_inverse=True)[1]
        return Parameter("psi", cells, simplex=leaving * len(study.gaps) + cells.places["interval"])

    def moves(self, real: Real, study: Study) -> Array:
        """[interval, from, to]: where a survivor goes, from each primary period to the next."""
        destinations = self.destinations(study)
        count, intervals = len(destinations), len(study.periods) - 1
        shape = (intervals, count, count - 1)
        psi = real["psi"].T.reshape(shape) if "psi" in real else jnp.zeros(shape)
        column_of = np.array([[row.index(to) for to in destinations] for row in destinations.values()])
        return with_remainder(psi)[:, np.arange(count)[:, None], column_of]

    def by_subtraction(self, stratum: Stratum) -> Iterator[Derived]:
        """The move out of each state that is got so, by time and cohort if it varies with them."""
        if not stratum.has("psi"):
            return
        destinations, times = self.destinations(stratum.study), stratum.study.times
        intervals = len(stratum.study.periods) - 1
        shape = (-1, len(destinations), len(destinations) - 1, intervals)  # [cohort, from, to, interval]
        rest = 1 - stratum.real("psi").reshape(shape).sum(axis=2)
        rows = stratum.row_numbers("psi").reshape(shape)
        is_constant = (rows == rows[..., :1]).all()
        cohort, step = np.triu_indices(len(rows), m=1 if is_constant else intervals)
        when, places = {}, {}
        if len(step) > 1:
            when["time"], places["period"] = times[step], step
        if len(rows) > 1:
            when["cohort"], places["marked"] = times[cohort], cohort
        for number, (state, row) in enumerate(destinations.items()):
            labels = {"state": state, "to": row[0], **when}
            yield Derived("psi", rest[cohort, number, step], labels, "probability", places=places)

    def with_every_move(self, name: str, stratum: Stratum) -> Conversion | None:
        """psi, whichever move is got by subtraction."""
        if name != "psi":
            return None
        destinations, steps = self.destinations(stratum.study), len(stratum.study.periods) - 1
        psi = stratum.real("psi").reshape(-1, len(destinations), len(destinations) - 1, steps)
        moves = [(state, to) for state, row in destinations.items() for to in row]
        intervals = stratum.study.intervals().take(slice(steps))
        cells = intervals.by(state=[state for state, _ in moves], to=[to for _, to in moves])
        every = np.concatenate([1 - psi.sum(axis=2, keepdims=True), psi], axis=2)
        return Conversion(cells, every.reshape(len(psi), -1))


class OptionalStates(Model):
    """The base of a family whose options include `IF_ASKED`. To speak of states or psi is to ask for them."""

    _other_codes: ClassVar[tuple[str, ...]] = ()
    multistate: bool
    states: tuple[str, ...] | None
    unobservable: tuple[str, ...] | None
    subtract: dict[str, str] | None

    def __init__(self, **arguments: Any) -> None:
        spoken_of = [name for name in ("psi", *OPTIONS) if arguments.get(name) is not None]
        if spoken_of and arguments.get("multistate") is False:
            raise MrlikError(f"{spoken_of[0]} needs multistate = true.")
        if spoken_of and arguments.get("multistate") is None:
            arguments["multistate"] = True
        super().__init__(**arguments)

    @property
    def _movement(self) -> Movement:
        return Movement(self.states, self.unobservable, self.subtract, self._other_codes)
