"""The Arnason-Schwarz model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Chain, Real, with_remainder
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.derived import Conversion, Derived, Stratum
from mrlik.design.extras import Extras, Wording
from mrlik.design.history_format import HistoryFormat, open_study
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, check_choice
from mrlik.families.parts.states import names_option, recoded
from mrlik.limits import check_limit

_WORDING = Wording(
    "multistate models (Brownie et al. 1993)",
    {
        "S": "apparent survival per unit time, by the state at the start of the interval",
        "p": "the chance that a marked animal in the state is encountered",
        "psi": "the chance that a survivor moves from its state to another",
        "derived psi": "the chance of the move that is got by subtraction, which by default is staying",
    },
)


def _subtract_option(value: object) -> dict[str, str] | None:
    if not isinstance(value, Mapping | None):
        raise MrlikError(
            f'subtract is a table from state to destination, such as {{"A": "B"}}, not {value!r:.60}.'
        )
    return {str(state): str(to) for state, to in value.items()} if value else None


@dataclass(frozen=True)
class _ObservableStates(HistoryFormat):
    """Each kind of encounter is a state, numbered as the model lists them."""

    states: tuple[str, ...] | None
    unobservable: tuple[str, ...]

    def study(self, data: Data, family: str) -> Study:
        study = replace(open_study(data), state_names=tuple(data.state_names.items()))
        listed = data.codes if self.states is None else map(study.state_code, self.states or data.codes)
        unobservable = set(map(study.state_code, self.unobservable))
        codes = tuple(code for code in listed if code not in unobservable)
        check_limit("states", len(codes), data.source)
        return replace(study, codes=recoded(data, codes, "observable states").codes)

    def encode(self, data: Data, study: Study) -> Histories:
        return super().encode(recoded(data, study.codes, "observable states"), study)


class Multistate(Model):
    """Survival `S`, then movement `psi`, then detection `p`, all by state. MARK's Multistrata.

    The likelihood is conditional on the first capture and its state (Brownie et al. 1993). The moves out of
    each state share a multinomial logit. The one got by subtraction is derived. When all vary in time, the
    last S, psi and p are confounded.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival per unit time, by the state at the start of the interval.
        p: Recapture, by state.
        psi: The chance that a survivor moves, by `state` and `to`.
        states: The observable states. By default, the data's codes.
        unobservable: More states, whose p is 0.
        subtract: A table from a state to the destination that is got by subtraction. By default, itself.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> data = mr.read(pd.DataFrame({"ch": ["AA", "AB", "A0"], "freq": [30, 10, 60]}))
        >>> fit = mr.Multistate(p=1).fit(data)
        >>> fit.real.query("parameter != 'p'").estimate.round(2).tolist()
        [0.4, 0.25, 0.25]
    """

    family = "multistate"
    names = ("S", "p", "psi")
    options: ClassVar = {
        "states": names_option("states"),
        "unobservable": names_option("unobservable"),
        "subtract": _subtract_option,
    }
    multimodal = True
    states: tuple[str, ...] | None
    unobservable: tuple[str, ...] | None
    subtract: dict[str, str] | None

    def _destinations(self, study: Study) -> dict[str, list[str]]:
        """Where each state leads, the destination got by subtraction first."""
        named = study.state_named
        states = [*map(named, study.codes), *map(named, self.unobservable or ())]
        subtract = {named(state): named(to) for state, to in (self.subtract or {}).items()}
        for state in (*subtract, *subtract.values()):
            check_choice("state in subtract", state, states)
        by_subtraction = {state: subtract.get(state, state) for state in states}
        return {
            state: [first, *(to for to in states if to != first)] for state, first in by_subtraction.items()
        }

    def parameters(self, study: Study) -> list[Parameter]:
        destinations = self._destinations(study)
        moves = [(state, to) for state, (_, *others) in destinations.items() for to in others]
        psi = study.intervals(td=True).by(state=[state for state, _ in moves], to=[to for _, to in moves])
        leaving = np.unique(psi.labels["state"], return_inverse=True)[1]
        return [
            Parameter("S", study.intervals(td=True).by(state=list(destinations)), interval="power"),
            Parameter("p", study.recaptures(td=True).by(state=list(destinations)[: len(study.codes)])),
            Parameter("psi", psi, simplex=leaving * len(study.gaps) + psi.places["interval"]),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        """The states are the observable ones, the unobservable ones, and dead."""
        moves, survives = self._moves(real, study), real["S"].T[..., None]
        intervals, alive = moves.shape[:2]
        from_alive = jnp.concatenate([survives * moves, 1 - survives], axis=2)
        from_dead = np.tile(np.eye(alive + 1)[-1], (intervals, 1, 1))

        observable = len(study.codes)
        p = jnp.pad(real["p"].T, ((0, 0), (0, alive + 1 - observable)))[..., None]
        own_code, not_seen = np.eye(alive + 1, observable + 1, 1), np.eye(1, observable + 1)
        return Chain(
            initial=np.ones(alive + 1),  # the first event picks the state
            transition=jnp.concatenate([from_alive, from_dead], axis=1),
            emission=p * own_code + (1 - p) * not_seen,
            first_emission=own_code,
        )

    def _moves(self, real: Real, study: Study) -> Array:
        """[interval, from, to]: where a survivor goes."""
        destinations = self._destinations(study)
        count, intervals = len(destinations), len(study.gaps)
        psi = (
            real["psi"].T.reshape(intervals, count, count - 1) if count > 1 else jnp.zeros((intervals, 1, 0))
        )
        column_of = np.array([[row.index(to) for to in destinations] for row in destinations.values()])
        return with_remainder(psi)[:, np.arange(count)[:, None], column_of]

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        """The move out of each state that is got by subtraction, by time and cohort if it varies so."""
        if not stratum.has("psi"):
            return
        destinations, times = self._destinations(stratum.study), stratum.study.times
        intervals = len(times) - 1
        shape = (-1, len(destinations), len(destinations) - 1, intervals)  # [cohort, from, to, interval]
        rest, rows = (
            1 - stratum.real("psi").reshape(shape).sum(axis=2),
            stratum.row_numbers("psi").reshape(shape),
        )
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

    @property
    def extras(self) -> Extras:
        states = _ObservableStates(self.states, self.unobservable or ())
        return Extras(wording=_WORDING, history_format=states, convert=self._with_every_move)

    def _with_every_move(self, name: str, stratum: Stratum) -> Conversion | None:
        """Every move, whichever is got by subtraction."""
        if name != "psi":
            return None
        destinations, steps = self._destinations(stratum.study), len(stratum.study.gaps)
        psi = stratum.real("psi").reshape(-1, len(destinations), len(destinations) - 1, steps)
        moves = [(state, to) for state, row in destinations.items() for to in row]
        cells = stratum.study.intervals().by(state=[state for state, _ in moves], to=[to for _, to in moves])
        every = np.concatenate([1 - psi.sum(axis=2, keepdims=True), psi], axis=2)
        return Conversion(cells, every.reshape(len(psi), -1))
