"""The Arnason-Schwarz model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import jnp
from mrlik.chains.chain import Chain, Real
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.derived import Derived, Stratum
from mrlik.design.extras import Extras, Wording
from mrlik.design.history_format import HistoryFormat, open_study
from mrlik.design.study import Parameter, Study
from mrlik.families.parts import movement
from mrlik.families.parts.movement import Movement

_WORDING = Wording(
    "multistate models (Brownie et al. 1993)",
    {
        "S": "apparent survival per unit time, by the state at the start of the interval",
        "p": "the chance that a marked animal in the state is encountered",
        **movement.IN_WORDS,
    },
)


@dataclass(frozen=True)
class _ObservableStates(HistoryFormat):
    """Each kind of encounter is a state, numbered as the model lists them."""

    movement: Movement

    def study(self, data: Data, family: str) -> Study:
        return self.movement.study(open_study(data), data)

    def encode(self, data: Data, study: Study) -> Histories:
        return super().encode(self.movement.recoded(data, study), study)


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
    options: ClassVar = movement.OPTIONS
    multimodal = True
    states: tuple[str, ...] | None
    unobservable: tuple[str, ...] | None
    subtract: dict[str, str] | None

    @property
    def _movement(self) -> Movement:
        return Movement(self.states, self.unobservable, self.subtract)

    def parameters(self, study: Study) -> list[Parameter]:
        moving, intervals = self._movement, study.intervals(td=True)
        return [
            Parameter("S", intervals.by(state=moving.every(study)), interval="power"),
            Parameter("p", study.recaptures(td=True).by(state=moving.observable(study))),
            moving.psi(study, intervals),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        """The states are the observable ones, the unobservable ones, and dead."""
        moves, survives = self._movement.moves(real, study), real["S"].T[..., None]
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

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        return self._movement.by_subtraction(stratum)

    @property
    def extras(self) -> Extras:
        moving = self._movement
        return Extras(
            wording=_WORDING, history_format=_ObservableStates(moving), convert=moving.with_every_move
        )
