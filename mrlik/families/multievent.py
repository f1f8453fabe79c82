"""Multievent models, in which the user writes the hidden Markov chain."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Chain, Real, matrices
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.derived import Stratum
from mrlik.design.extras import Extras
from mrlik.design.history_format import HistoryFormat, open_study
from mrlik.design.model_declaration import SETTINGS
from mrlik.design.study import Cells, Parameter, Study
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.families.parts import patterns
from mrlik.families.parts.pattern_structure import Structure
from mrlik.families.parts.patterns import REST, ZERO, Pattern, Row
from mrlik.families.parts.states import names_option, recoded
from mrlik.families.parts.transience import OF_RESIDENTS

_DIGITS = 4
"""Classes whose probabilities agree to this many digits are not told apart by them."""


class _Place(NamedTuple):
    """Where a name stands. Equal places in the first and later observations are one cell."""

    name: str
    state: str
    column: str


def _events_option(value: Any) -> dict[str, str]:
    codes = names_option("events")(list(value) if isinstance(value, Mapping) else value) or ("0", "1")
    if codes[0] != "0" or len(codes) < 2 or any(len(code) != 1 or code == "." for code in codes):
        raise MrlikError(f'events lists the one-letter codes of the data, "0" first; not {listing(codes)}.')
    return dict(zip(codes, map(str, value.values() if isinstance(value, Mapping) else codes), strict=True))


def _is_the_same_for(places: list[_Place], states: list[str], name: str, strata: Sequence[Stratum]) -> bool:
    """Whether a name has nothing to do with two states, or is one parameter for both."""
    involved = [n for n, place in enumerate(places) if place.state in states or place.column in states]
    if not involved:
        return True
    kinds = np.array([stratum.row_numbers(name)[..., involved, :] for stratum in strata])
    in_both = {places[number].state for number in involved} >= set(states)
    return in_both and bool((kinds == kinds[..., :1, :]).all())


@dataclass(frozen=True)
class _NamedEvents(HistoryFormat):
    """The kinds of encounter are numbered as the model lists its events."""

    codes: tuple[str, ...]
    says_what_is_per_time: bool

    def study(self, data: Data, family: str) -> Study:
        study = replace(open_study(data), codes=recoded(data, self.codes, "events").codes)
        if not self.says_what_is_per_time and set(study.gaps) != {1}:
            raise MrlikError(
                "the intervals are not all 1, so say which parameters are per unit time: "
                'per_time = ["phi"], or [].'
            )
        return study

    def encode(self, data: Data, study: Study) -> Histories:
        return super().encode(recoded(data, study.codes, "events"), study)


def _about_cohort_statistics(data: Data) -> Iterator[str]:
    if data.summary:
        yield (
            "The histories only stand in for cohort statistics. The fit holds if the patterns describe "
            "effects of cohort, age and time (transience is one), "
            "and not if they describe heterogeneity or memory."
        )


class Multievent(Model):
    """A chain over named `states` that is seen through `events`, in the manner of E-SURGE (Pradel 2005).

    `initial` is a row, and `transitions` and `observations` are matrices or lists of matrices to multiply.
    Their entries are names of parameters, zeros, and one `*` in each row for what is left of 1. Each name
    then takes a formula or a PIM, and the names in one row share a multinomial logit. `first_observations`
    describes the first encounter. Without `initial`, the first event must show the state, and the likelihood
    is conditional on it. `per_time` lists the survival-like names that an interval's length acts on. MARK has
    no such type, and what is confounded depends on the patterns.

    >>> import mrlik as mr
    >>> matrices = {"transitions": ["phi *", "0 1"], "observations": ["* p", "1 0"]}
    >>> cjs = mr.Multievent(states=["alive", "dead"], **matrices)
    >>> cjs.fit(mr.datasets.load("gull")).npar
    2
    """

    family = "multievent"
    options: ClassVar = {
        "states": names_option("states"),
        "events": _events_option,
        "initial": patterns.row_option,
        "transitions": patterns.steps_option("transitions"),
        "observations": patterns.steps_option("observations"),
        "first_observations": patterns.steps_option("first_observations"),
        "per_time": names_option("per_time"),
    }
    multimodal = True
    states: tuple[str, ...]
    events: dict[str, str]
    initial: Row | None
    transitions: tuple[Pattern, ...]
    observations: tuple[Pattern, ...]
    first_observations: tuple[Pattern, ...] | None
    per_time: tuple[str, ...] | None

    def settle_options(self) -> None:
        for option in ("states", "transitions", "observations"):
            if not getattr(self, option):
                raise MrlikError(f"a multievent model needs {option}.")
        for option, steps in self._steps().items():
            columns = self.events if "observations" in option else self.states
            rows = 1 if option == "initial" else len(self.states)
            patterns.check_sizes(
                option, steps, rows, len(columns), "events" if columns is self.events else "states"
            )
        self.names = tuple(patterns.names_in([step for steps in self._steps().values() for step in steps]))
        for name in self.names:
            roles = {
                option.removeprefix("first_") for option, row in self._rows() if name in (p.name for p in row)
            }
            if len(roles) > 1 or name in (*self.options, *SETTINGS, "family"):
                raise MrlikError(
                    f'the name "{name}" has two meanings in this model. Choose another for one of them.'
                )
        for name in self.per_time or ():
            alone = {row[0].name for option, row in self._rows() if option == "transitions" and len(row) == 1}
            shared = {place.name for _, row in self._rows() if len(row) > 1 for place in row}
            check_choice(
                "name that is alone in its rows of transitions, for per_time,", name, sorted(alone - shared)
            )
        self._check_first_encounter()
        self.given_first_event = not self.initial or len(self.events) == 2

    def _steps(self) -> dict[str, tuple[Pattern, ...]]:
        options = ("transitions", "observations", "first_observations")
        steps = {"initial": self.initial and ((self.initial,),)} | {
            option: getattr(self, option) for option in options
        }
        return {option: own for option, own in steps.items() if own}

    def _places(self, option: str, number: int) -> list[list[_Place]]:
        steps = self._steps()[option]
        step, observing = steps[number], "observations" in option

        def named(done: int) -> list[str]:
            """Where an animal can be after `done` of the matrices."""
            if observing and done:
                last = done == len(steps)
                return (
                    list(self.events.values()) if last else patterns.column_names(steps[:done], self.states)
                )
            count = len(steps[done - 1][0]) if done else len(self.states)
            return list(self.states) if count == len(self.states) else [str(n + 1) for n in range(count)]

        rows, columns = [""] if option == "initial" else named(number), named(number + 1)
        return [
            [_Place(item, state, to) for item, to in zip(row, columns, strict=True)]
            for row, state in zip(step, rows, strict=True)
        ]

    def _rows(self) -> Iterator[tuple[str, tuple[_Place, ...]]]:
        """The named places of every row that has any."""
        for option, steps in self._steps().items():
            for number in range(len(steps)):
                for row in self._places(option, number):
                    if named := tuple(place for place in row if place.name not in (ZERO, REST)):
                        yield option, named

    def _first_support(self) -> np.ndarray:
        """[state, event]: the events with which a history can begin."""
        possible = patterns.support(self.first_observations or self.observations)
        if not self.first_observations:
            possible[:, 1:] |= bool(self.initial) and len(self.events) == 2
            possible[:, 0] = False
        return possible

    def _check_first_encounter(self) -> None:
        possible = self._first_support()
        if not self.initial:
            if self.first_observations or (possible[:, 1:].sum(axis=0) > 1).any():
                raise MrlikError("the first event does not show the state, so the model needs initial.")
            return
        for state, events, entry in zip(self.states, possible, self.initial, strict=True):
            if entry != ZERO and (
                events[0] or not events.any() or (events.sum() > 1 and not self.first_observations)
            ):
                raise MrlikError(
                    f'a history can start in "{state}", so first_observations must say how that state is '
                    'first seen, with no chance of the event "0".'
                )

    def _places_of(self, name: str) -> list[_Place]:
        return list(dict.fromkeys(place for _, row in self._rows() for place in row if place.name == name))

    def _cells(self, name: str, study: Study) -> Cells:
        own = [(option, row) for option, row in self._rows() if name in (place.name for place in row)]
        option, places = own[0][0], self._places_of(name)
        at_first = patterns.names_in(self.first_observations or ())
        if option == "transitions":
            cells = study.intervals(td=True)
        elif option == "initial" or any(place.name in at_first for _, row in own for place in row):
            cells = study.occasions(at_marking=option == "initial")
        else:
            cells = study.recaptures(td=True)
        states, columns = [place.state for place in places], [place.column for place in places]
        if option == "initial":
            return cells.by(state=columns)
        return cells.by(state=states, **{"to" if option == "transitions" else "event": columns})

    def parameters(self, study: Study) -> list[Parameter]:
        rows = list(dict.fromkeys(row for _, row in self._rows()))
        parameters = []
        for name in self.names:
            cells, simplex = self._cells(name, study), None
            homes = [
                [number for number, row in enumerate(rows) if place in row] for place in self._places_of(name)
            ]
            if any(len(rows[number]) > 1 for own in homes for number in own):
                if any(len(own) > 1 for own in homes):
                    raise MrlikError(
                        f'"{name}" stands at one place in two matrices, beside different names. '
                        "Use two names."
                    )
                simplex = (
                    np.repeat([own[0] for own in homes], cells.shape[-1]) * len(study.periods)
                    + cells.places["period"]
                )
            interval: Literal["power"] | None = "power" if name in (self.per_time or ()) else None
            meaning = OF_RESIDENTS if self._structure.is_survival_of_residents(name) else None
            parameters.append(Parameter(name, cells, interval=interval, simplex=simplex, meaning=meaning))
        return parameters

    @property
    def _structure(self) -> Structure:
        return Structure(self.initial, self.transitions, self.observations, self._first_support())

    def _order_of_classes(self, name: str, strata: Sequence[Stratum]) -> str | None:
        """States that could swap places are hidden classes, told apart by detection or else by survival."""
        places = self._places_of(name)
        pairs = [
            pair
            for pair in self._structure.exchangeable_states()
            if not _is_the_same_for(places, [self.states[state] for state in pair], name, strata)
        ]
        if not pairs:
            return None
        by_cohort = {own: strata[0].real(own) for own in self.names}
        real = {
            own: jnp.asarray(values[0] if values.ndim > 2 else values) for own, values in by_cohort.items()
        }
        chain = self.chain(real, strata[0].study)
        detection = 1 - np.asarray(chain.emission)[:, :, 0].mean(axis=0)
        survival = np.asarray(chain.transition)[:, :, self._structure.alive].sum(axis=2).mean(axis=0)
        merit = list(zip(detection.round(_DIGITS), survival.round(_DIGITS), strict=True))
        ordered = (sorted(pair, key=merit.__getitem__) for pair in pairs)
        return listing(f"{self.states[low]} below {self.states[high]}" for low, high in ordered)

    def _product(self, option: str, real: Real, length: int) -> Array:
        def entries(row: list[_Place]) -> list[Array | float]:
            named = {
                p: real[p.name][self._places_of(p.name).index(p), -length:] for p in row if p.name in real
            }
            rest = jnp.ones(length) - sum(named.values())
            return [rest if place.name == REST else named.get(place, 0.0) for place in row]

        steps = range(len(self._steps()[option]))
        return reduce(
            jnp.matmul, (matrices([entries(row) for row in self._places(option, step)]) for step in steps)
        )

    def chain(self, real: Real, study: Study) -> Chain:
        count = len(study.periods)
        return Chain(
            initial=self._product("initial", real, count)[:, 0]
            if self.initial
            else np.ones(len(self.states)),
            transition=self._product("transitions", real, count - 1),
            emission=self._product("observations", real, count - 1),
            first_emission=self._product("first_observations", real, count)
            if self.first_observations
            else self._first_support(),
        )

    @property
    def extras(self) -> Extras:
        return Extras(
            history_format=_NamedEvents(tuple(self.events)[1:], self.per_time is not None),
            summaries=("cohorts",),
            sample_space=None if self.given_first_event else "histories and the kind of first encounter",
            cautions=_about_cohort_statistics,
            order_of_classes=self._order_of_classes,
        )
