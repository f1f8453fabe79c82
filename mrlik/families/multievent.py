"""Multievent models, in which the user writes the hidden Markov chain."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import jnp
from mrlik.chains.chain import Chain, Real
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.derived import Stratum
from mrlik.design.extras import Extras, Wording
from mrlik.design.history_format import HistoryFormat, open_study
from mrlik.design.model_declaration import SETTINGS
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, check_choice, listing
from mrlik.families.parts import patterns
from mrlik.families.parts.event_matrices import EventMatrices, Place
from mrlik.families.parts.pattern_structure import Structure
from mrlik.families.parts.patterns import Pattern, Row
from mrlik.families.parts.states import names_option, recoded
from mrlik.families.parts.transience import OF_RESIDENTS

_DIGITS = 4
"""Classes whose probabilities agree to this many digits are not told apart by them."""


def _events_option(value: object) -> dict[str, str]:
    """Each code of the data with its name, which is the code itself unless a table was given."""
    codes = names_option("events")(list(value) if isinstance(value, Mapping) else value) or ("0", "1")
    if codes[0] != "0" or len(codes) < 2 or any(len(code) != 1 or code == "." for code in codes):
        raise MrlikError(f'events lists the one-letter codes of the data, "0" first; not {listing(codes)}.')
    names = map(str, value.values()) if isinstance(value, Mapping) else codes
    return dict(zip(codes, names, strict=True))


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

    The entries of its matrices are names of parameters, zeros, and one `*` in each row for what is left of 1.
    The names in one row share a multinomial logit. MARK has no such type, and what is confounded depends on
    the patterns.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        states: The names of the hidden states, dead included.
        events: The codes of the data, "0" first; or a table from each code to its name.
        initial: A row for the state at first capture. Without it the first event must show the state, and the
            likelihood is conditional on that event.
        transitions: A matrix from state to state, or a list of matrices to multiply.
        observations: The same, from state to event.
        first_observations: The same, for the first encounter.
        per_time: The survival-like names that an interval's length acts on.
        **names: A declaration for any name in the matrices.

    Examples:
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
        self._matrices = EventMatrices(
            self.states,
            self.events,
            self.initial,
            self.transitions,
            self.observations,
            self.first_observations,
        )
        self._matrices.check_sizes()
        self.names = self._matrices.names
        self._check_names()
        self._matrices.check_first_encounter()
        self.given_first_event = not self.initial or len(self.events) == 2
        self._structure = Structure(
            self.initial, self.transitions, self.observations, self._matrices.first_events
        )

    def _check_names(self) -> None:
        for name in self.names:
            roles = {row.option.removeprefix("first_") for row in self._matrices.rows_with(name)}
            if len(roles) > 1 or name in (*self.options, *set(SETTINGS) - {"nodes"}, "family"):
                raise MrlikError(
                    f'the name "{name}" has two meanings in this model. Choose another for one of them.'
                )
        # A power of one of several shares would no longer leave the others their sum.
        like_survival = [
            name
            for name in sorted(self.names)
            if all(
                row.option == "transitions" and len(row.places) == 1 for row in self._matrices.rows_with(name)
            )
        ]
        for name in self.per_time or ():
            check_choice("name that is alone in its rows of transitions, for per_time,", name, like_survival)

    def parameters(self, study: Study) -> list[Parameter]:
        return [self._parameter(name, study) for name in self.names]

    def _parameter(self, name: str, study: Study) -> Parameter:
        cells = self._matrices.cells(name, study)
        return Parameter(
            name,
            cells,
            interval="power" if name in (self.per_time or ()) else None,
            simplex=self._matrices.simplex(name, cells, study),
            meaning=OF_RESIDENTS if self._structure.is_survival_of_residents(name) else None,
        )

    def chain(self, real: Real, study: Study) -> Chain:
        return self._matrices.chain(real, len(study.periods))

    @property
    def extras(self) -> Extras:
        return Extras(
            wording=Wording(
                "multievent models (Pradel 2005)", {name: self._in_words(name) for name in self.names}
            ),
            history_format=_NamedEvents(tuple(self.events)[1:], self.per_time is not None),
            summaries=("cohorts",),
            sample_space=None if self.given_first_event else "histories and the kind of first encounter",
            cautions=_about_cohort_statistics,
            order_of_classes=self._order_of_classes,
        )

    def _in_words(self, name: str) -> str:
        matrices = dict.fromkeys(row.option for row in self._matrices.rows_with(name))
        return f"a probability in the model's {' and '.join(f'`{option}`' for option in matrices)}"

    def _order_of_classes(self, name: str, strata: Sequence[Stratum]) -> str | None:
        """States that could swap places are hidden classes, told apart by detection or else by survival."""
        places = self._matrices.places_of(name)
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
        ordered = (sorted(pair, key=lambda state: merit[state]) for pair in pairs)
        return listing(f"{self.states[low]} below {self.states[high]}" for low, high in ordered)


def _is_the_same_for(places: list[Place], states: list[str], name: str, strata: Sequence[Stratum]) -> bool:
    """Whether a name has nothing to do with two states, or is one parameter for both."""
    involved = [n for n, place in enumerate(places) if place.state in states or place.column in states]
    if not involved:
        return True
    rows = np.array([stratum.row_numbers(name)[..., involved, :] for stratum in strata])
    in_both = {places[number].state for number in involved} >= set(states)
    return in_both and bool((rows == rows[..., :1, :]).all())
