"""Live recaptures and dead recoveries together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mrlik.arrays import jnp
from mrlik.chains.chain import Chain, Real, matrices, seen_with
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.derived import Derived, Stratum
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.history_format import check_one_code
from mrlik.design.study import Parameter, Study
from mrlik.families.parts import movement
from mrlik.families.parts.movement import Movement
from mrlik.families.parts.pairs import (
    DEATH,
    SIGHTING,
    AlternatingSteps,
    alternating,
    holds,
    live_releases,
    refuse,
)

_WORDING = Wording(
    "joint models of live and dead encounters (Burnham 1993)",
    {
        "S": "survival per unit time",
        "p": "the chance that a marked animal on the study area is encountered",
        "r": "the chance that a death is reported",
        "F": "fidelity: the chance that a survivor stays on the study area",
    },
)
_WORDING_WITH_STATES = Wording(
    "multistate models of live and dead encounters (Barker, White and McDougall 2005)",
    {
        "S": "survival per unit time, by the state at the start of the interval",
        "p": "the chance that a marked animal in the state is encountered",
        "r": "the chance that a death is reported, by the state at the start of the interval",
        **movement.IN_WORDS,
    },
)


class _OneState(AlternatingSteps):
    def check_codes(self, data: Data, family: str) -> None:
        sighted = holds(data, SIGHTING)[:, 1::2].any(axis=1)
        refuse(data, sighted, "has a live sighting, 2, which needs the barker family")
        check_one_code(data, family, movement.TO_HAVE_STATES)


@dataclass(frozen=True)
class _WithStates(AlternatingSteps):
    """The first code of a pair is a state, and the second is 1 for a death."""

    movement: Movement

    def check_codes(self, data: Data, family: str) -> None:
        is_death = holds(data, DEATH)
        refuse(data, is_death[:, ::2].any(axis=1), "has a 1, the code of a death, where a state would stand")
        is_state = (data.events > 0) & ~is_death
        refuse(data, is_state[:, 1::2].any(axis=1), "has a state where a death, 1, would stand")

    def study(self, data: Data, family: str) -> Study:
        return self.movement.study(super().study(data, family), data)

    def encode(self, data: Data, study: Study) -> Histories:
        return super().encode(self.movement.recoded(data, study), study)


class LiveDead(movement.OptionalStates):
    """Burnham's (1993) joint model: survival `S`, recapture `p`, reporting `r` and fidelity `F`. MARK's Both.

    In each interval an animal dies and is reported with (1 - S) r, wherever it is. A survivor stays on the
    study area with F or else leaves for good, and can be recaptured only while there. The likelihood is
    conditional on first capture. If all vary in time, the last S and r are confounded, as are the last
    F and p.

    With `multistate` (MARK's MSLiveDead) the first code of each pair is a state. S and r are those of the
    state at the start of the interval, and a survivor then moves with `psi`, which replaces F.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival per unit time.
        p: Recapture of an animal on the study area.
        r: The chance that a death is reported.
        F: Fidelity: the chance that a survivor stays on the study area.
        multistate: Whether each code is a state. To declare any of the next four implies it.
        psi: The chance that a survivor moves, by `state` and `to`.
        states: The observable states. By default, the data's codes.
        unobservable: More states, in which no animal is caught.
        subtract: A table from a state to the destination that is got by subtraction. By default, itself.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> records = {"ch": ["1010", "1011", "1100", "1001", "1000"], "freq": [20, 4, 10, 3, 63]}
        >>> mr.LiveDead(F=1).fit(mr.read(pd.DataFrame(records))).npar
        3
    """

    family = "live_dead"
    names = ("S", "p", "psi", "r", "F")
    options: ClassVar = movement.IF_ASKED
    _other_codes = (DEATH,)

    def settle_options(self) -> None:
        self.multimodal = self.multistate

    def parameters(self, study: Study) -> list[Parameter]:
        if self.multistate:
            moving = self._movement
            by_state = study.intervals().by(state=moving.every(study))
            return [
                Parameter("S", by_state, interval="power"),
                Parameter("p", study.recaptures().by(state=moving.observable(study))),
                moving.psi(study, study.intervals().take(slice(-1))),
                Parameter("r", by_state, start=0.2),
            ]
        return [
            Parameter("S", study.intervals(), interval="power"),
            Parameter("p", study.recaptures()),
            Parameter("r", study.intervals(), start=0.2),
            Parameter("F", study.intervals().take(slice(-1)), start=0.8),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        """The states are here, away, just reported and dead. Live and dead occasions alternate."""
        if self.multistate:
            return _chain_with_states(real, study, self._movement)
        S, r = real["S"], real["r"]
        F, p = jnp.append(real.get("F", np.zeros(0)), 1), jnp.append(0, real.get("p", np.zeros(0)))
        reported, unreported, dead = (1 - S) * r, (1 - S) * (1 - r), [0, 0, 0, 1]
        survival = matrices([[S, 0, reported, unreported], [0, S, reported, unreported], dead, dead])
        fidelity = matrices([[F, 1 - F, 0, 0], [0, 1, 0, 0], dead, dead])
        emission = alternating(seen_with(p, 0, 0, 0), seen_with(0, 0, jnp.ones_like(r), 0))
        return Chain([1, 0, 0, 0], alternating(survival, fidelity)[:-1], emission)

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        return self._movement.by_subtraction(stratum)

    @property
    def extras(self) -> Extras:
        return Extras(
            wording=_WORDING_WITH_STATES if self.multistate else _WORDING,
            history_format=_WithStates(self._movement) if self.multistate else _OneState(),
            conventions=Conventions(sample_size=live_releases),
            sample_space="live and dead encounters given first capture",
            convert=self._movement.with_every_move if self.multistate else None,
        )


def _chain_with_states(real: Real, study: Study, moving: Movement) -> Chain:
    """The states are the observable ones, the unobservable ones, just reported and dead."""
    S, r = real["S"].T[..., None], real["r"].T[..., None]
    n_pairs, n_alive, _ = S.shape
    n_states, n_observable = n_alive + 2, len(study.codes) - 1
    from_the_dead = np.tile(np.eye(n_states)[-1], (n_pairs, 2, 1))
    surviving = jnp.concatenate([S * np.eye(n_alive), (1 - S) * r, (1 - S) * (1 - r)], axis=2)
    moving_on = jnp.pad(moving.moves(real, study), ((0, 1), (0, 0), (0, 2)))  # none follows the last pair
    steps = (jnp.concatenate([own, from_the_dead], axis=1) for own in (surviving, moving_on))

    events = np.eye(n_observable + 2)
    own_code = np.pad(events[1:-1], ((0, n_states - n_observable), (0, 0)))
    p = real["p"].T if "p" in real else jnp.zeros((0, n_observable))
    p = jnp.pad(p, ((1, 0), (0, n_states - n_observable)))[..., None]
    in_the_interval = np.tile(events[[*[0] * n_alive, -1, 0]], (n_pairs, 1, 1))
    return Chain(
        initial=np.ones(n_states),  # the first event picks the state
        transition=alternating(*steps)[:-1],
        emission=alternating(p * own_code + (1 - p) * events[0], jnp.asarray(in_the_interval)),
        first_emission=own_code,
    )
