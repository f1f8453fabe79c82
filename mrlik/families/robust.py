"""Pollock's robust design."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import ClassVar

from mrlik.chains.chain import Chain, Real
from mrlik.chains.histories import captures
from mrlik.data.encounters import Data
from mrlik.design.derived import Derived, Stratum
from mrlik.design.extras import Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.closed import Closed
from mrlik.families.parts import closed_samples, emigration, movement, robust_states

_UNCAUGHT_AND_CAUGHT = 2


class _ClosedWithStates(robust_states.PeriodsWithStates):
    def study(self, data: Data, family: str) -> Study:
        emigration.check_has_samples(data)
        return super().study(data, family)


class Robust(movement.OptionalStates, Closed):
    """Closed samples within primary periods, and survival `S` and temporary emigration between them.

    MARK's RDHuggins and Robust (Pollock 1982; Kendall, Nichols and Hines 1997). Each period has the
    parameters of `Closed`. `gamma_pp` and `gamma_p` are probabilities of being **un**available; `emigration`
    is "markovian", "random" (one gamma) or "none". Huggins' likelihood is conditional on the period of first
    capture, and the full one multiplies it by a binomial term for each period's catch. With S varying in time
    the last gammas are confounded with the last S, which `last_gamma="previous"` cures.

    With `multistate` (MARK's HCRDMS and CRDMS) an animal keeps its state within a period, then survives by
    that state and moves with `psi`, which replaces the gammas and is not scaled by the interval. The first
    state is given too. N is derived by state. An unobservable state's S needs to be tied to another's.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival per unit time between primary periods.
        gamma_pp: The chance that an available animal is unavailable in the next period: MARK's gamma''.
        gamma_p: The chance that an unavailable animal is still unavailable in the next: MARK's gamma'.
        p: First capture in each sample.
        c: Recapture in each sample. By default it shares the formula of `p`.
        pi: The weight of each mixture class but the last.
        f0: The number never caught, under the full likelihood.
        likelihood: "huggins", which is conditional on capture, or "full".
        mixtures: The number of hidden classes of animal.
        emigration: "markovian", "random" (one gamma) or "none".
        last_gamma: "free", or "previous" to tie each last gamma to the one before.
        multistate: Whether each code is a state. To declare any of the next four implies it.
        psi: The chance that a survivor moves, by `state` and `to`.
        states: The observable states. By default, the data's codes.
        unobservable: More states, in which no animal is caught.
        subtract: A table from a state to the destination that is got by subtraction. By default, itself.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> records = {"ch": ["1111", "1001", "0110", "1100", "0100", "0011"], "freq": [9, 12, 11, 14, 20, 8]}
        >>> mr.Robust(emigration="none").fit(mr.read(pd.DataFrame(records), periods=[2, 2])).npar
        2
    """

    family = "robust"
    names = ("S", "gamma_pp", "gamma_p", "psi", *Closed.names)
    options: ClassVar = Closed.options | emigration.OPTIONS | movement.IF_ASKED
    emigration: str
    last_gamma: str

    def settle_options(self) -> None:
        self.multimodal = self.mixtures > 1 or self.multistate
        if self.multistate:
            robust_states.check_no_gammas(self.emigration, self.last_gamma)
            if self.mixtures > 1:
                raise MrlikError("a multistate robust design cannot have mixtures.")

    def parameters(self, study: Study) -> list[Parameter]:
        if self.multistate:
            within = closed_samples.parameters(
                study, self.likelihood, states=self._movement.observable(study)
            )
            return [*robust_states.parameters(study, self._movement), *within]
        between = emigration.parameters(study, self.emigration, self.last_gamma, per_unit_time=True)
        return [*between, *super().parameters(study)]

    def chain(self, real: Real, study: Study) -> Chain:
        if not self.multistate:
            return emigration.across_periods(super().chain(real, study), real, study)
        by_state = (robust_states.of_state(real, ("p", "c"), number) for number in range(len(study.codes)))
        blocks = [closed_samples.chain(own, study) for own in by_state]
        return robust_states.across_periods(blocks, real, study, self._movement)

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        if self.multistate:
            return self._movement.by_subtraction(stratum)
        return emigration.availability(stratum, per_unit_time=self.emigration == "markovian")

    @property
    def extras(self) -> Extras:
        closed = super().extras
        conventions = replace(closed.conventions, sample_size=captures, deviance_measures_fit=False)
        if self.multistate:
            return replace(
                closed,
                wording=Wording(
                    "multistate robust-design models (White, Kendall and Barker 2006)",
                    {**closed.wording.quantities, **robust_states.IN_WORDS},
                ),
                history_format=_ClosedWithStates(self._movement, lambda _: _UNCAUGHT_AND_CAUGHT),
                conventions=replace(conventions, has_saturated_model=False),
                convert=self._movement.with_every_move,
            )
        wording = Wording(
            "robust-design models (Pollock 1982; Kendall, Nichols and Hines 1997)",
            {
                **closed.wording.quantities,
                **emigration.in_words(per_unit_time=self.emigration == "markovian"),
            },
        )
        return replace(
            closed,
            wording=wording,
            special_case_of=partial(emigration.as_markovian, emigration=self.emigration, per_unit_time=True),
            history_format=emigration.ClosedPeriods(),
            conventions=conventions,
        )
