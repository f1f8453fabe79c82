"""The open robust design."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mrlik.arrays import jnp
from mrlik.chains.chain import Chain, Real
from mrlik.design.derived import Derived, DesignView, Labelled, Stratum
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts import emigration, movement, robust_states, stopover
from mrlik.families.parts.entry import still_present
from mrlik.families.parts.numbers import GIVEN_CAPTURE, NUMBERS_IN_WORDS, numbers_present, states_met

_WORDING = Wording(
    "open robust-design models (Kendall and Bjorkland 2001)",
    {
        **emigration.in_words(per_unit_time=False),
        "pent": "the chance of arriving just before the sample",
        "phi": "the chance of staying from one sample to the next",
        "p": "the chance that an animal which is present is detected in the sample",
        **NUMBERS_IN_WORDS,
        "residence_time": "the mean number of samples for which an animal is present in the period",
        "mean_arrival": "the mean number of the first sample at which an animal is present",
        "mean_departure": "the mean number of the last sample at which an animal is present",
    },
)
_SPEAKS_OF_ARRIVAL = re.compile(r"\b[Tt]sa\b")


def _numbers(design: DesignView, strata: Sequence[Stratum]) -> Iterator[Labelled]:
    for labels, derived in numbers_present(design, strata):
        # An m-array lacks the animals first caught in the last period, so it gives no N.
        if derived.name == "p_star" or not design.data.summary:
            yield labels, derived


class OpenRobust(movement.OptionalStates):
    """A robust design in which animals come and go within each period (Kendall and Bjorkland 2001).

    An available animal enters just before one sample (`pent`, with the first got by subtraction), stays from
    each sample to the next with `phi`, and is detected with `p`. Between periods it survives with `S`, and is
    **un**available with `gamma_pp` or `gamma_p`. The likelihood is conditional on the period of first
    capture. `arrival="uniform"` allows for animals that come and go between two samples (their Appendix 2);
    phi is then constant within a period. If all vary by sample, the first entry is confounded with the first
    p, and the last phi with the last p.

    With `multistate` (MARK's ORDMS) an animal keeps its state within a period, then survives by that state
    and moves with `psi`, which replaces the gammas. The first state is given too. With `since_arrival` the
    formula of phi can use `tsa`, the samples since the animal arrived, as a factor, or `Tsa` as a number.
    Either adds the mean arrival and departure to what is derived.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival per unit time between primary periods.
        gamma_pp: The chance that an available animal is unavailable in the next period: MARK's gamma''.
        gamma_p: The chance that an unavailable animal is still unavailable in the next: MARK's gamma'.
        pent: The chance of entering just before each sample after the first.
        phi: The chance of staying from one sample to the next.
        p: Detection of an animal that is present.
        emigration: "markovian", "random" (one gamma) or "none".
        last_gamma: "free", or "previous" to tie each last gamma to the one before.
        arrival: "before_sample", or "uniform" for arrival at any time between samples.
        since_arrival: Whether phi can depend on the time since arrival. A formula that has it implies this.
        remainder: The sample whose pent is got by subtraction: "first", or "last" as in MARK.
        multistate: Whether each code is a state. To declare any of the next four implies it.
        psi: The chance that a survivor moves, by `state` and `to`.
        states: The observable states. By default, the data's codes.
        unobservable: More states, in which no animal is caught.
        subtract: A table from a state to the destination that is got by subtraction. By default, itself.

    Examples:
        >>> import mrlik as mr
        >>> model = mr.OpenRobust(gamma_pp=1, gamma_p="~ time", p=0.9775)
        >>> round(model.fit(mr.datasets.load("hawksbill")).neg2loglik, 2)
        546.94
    """

    family = "open_robust"
    names = ("S", "gamma_pp", "gamma_p", "psi", *stopover.NAMES)
    options: ClassVar = {
        **emigration.OPTIONS,
        "arrival": ("before_sample", "uniform"),
        "since_arrival": (False, True),
        "remainder": ("first", "last"),
        **movement.IF_ASKED,
    }
    given_first_event = False
    given_capture = True
    emigration: str
    last_gamma: str
    arrival: str
    since_arrival: bool
    remainder: str

    def __init__(self, **arguments: Any) -> None:
        phi = arguments.get("phi")
        if isinstance(phi, str | dict) and _SPEAKS_OF_ARRIVAL.search(repr(phi)):
            arguments.setdefault("since_arrival", True)
        super().__init__(**arguments)

    def settle_options(self) -> None:
        self.multimodal = self.multistate
        if self.multistate:
            robust_states.check_no_gammas(self.emigration, self.last_gamma)
        if self.arrival == "uniform" and (self.multistate or self.since_arrival):
            raise MrlikError('arrival = "uniform" has one state, and a phi that is constant within a period.')

    @property
    def _stopover(self) -> stopover.Stopover:
        return stopover.Stopover(self.arrival == "uniform", self.since_arrival, self.remainder)

    def parameters(self, study: Study) -> list[Parameter]:
        if self.multistate:
            within = self._stopover.parameters(study, self._movement.observable(study))
            return [*robust_states.parameters(study, self._movement), *within]
        between = emigration.parameters(study, self.emigration, self.last_gamma, per_unit_time=False)
        return [*between, *self._stopover.parameters(study)]

    def chain(self, real: Real, study: Study) -> Chain:
        if self.multistate:
            by_state = (robust_states.of_state(real, stopover.NAMES, n) for n in range(len(study.codes)))
            blocks = [self._stopover.chain(own, study) for own in by_state]
            return robust_states.across_periods(blocks, real, study, self._movement)
        catchable = still_present(real["phi"][1:], jnp) if self.arrival == "uniform" else 1.0
        return emigration.across_periods(self._stopover.chain(real, study), real, study, catchable)

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        if self.multistate:
            yield from self._movement.by_subtraction(stratum)
        else:
            yield from emigration.availability(stratum, per_unit_time=False)
        for kind, state in states_met(stratum.design).items() if stratum.has("pent") else ():
            real = {name: np.atleast_2d(stratum.real(name))[max(kind - 1, 0)] for name in ("pent", "phi")}
            residence, arrival = np.transpose(list(self._stopover.timing(real, stratum.study)))
            sessions = stratum.study.sessions()
            in_samples = partial(
                Derived,
                labels={**state, **sessions.labels},
                scale="positive",
                least=1.0,
                places=sessions.places,
            )
            yield in_samples("residence_time", residence)
            if self.multistate or self.since_arrival:
                yield in_samples("mean_arrival", arrival)
                yield in_samples("mean_departure", arrival + residence - 1)

    @property
    def extras(self) -> Extras:
        one_state = Extras(
            wording=_WORDING,
            history_format=emigration.PrimaryPeriods(),
            summaries=("marray",),
            # MARK's is not known, so the saturated model is the likelihood's own.
            conventions=Conventions(saturated_by_release=True),
            sample_space=GIVEN_CAPTURE,
            special_case_of=partial(emigration.as_markovian, emigration=self.emigration, per_unit_time=False),
            derive_across_strata=_numbers,
        )
        if not self.multistate:
            return one_state
        return replace(
            one_state,
            wording=Wording(
                "multistate open robust-design models (Kendall and Bjorkland 2001; Kendall et al. 2019)",
                {**_WORDING.quantities, **robust_states.IN_WORDS},
            ),
            history_format=robust_states.PeriodsWithStates(self._movement, self._stopover.block_size),
            summaries=(),
            special_case_of=None,
            convert=self._movement.with_every_move,
        )
