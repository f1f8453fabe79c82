"""The open robust design."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import EitherArray, jnp
from mrlik.chains.chain import Chain, Real, with_remainder
from mrlik.design.derived import Derived, DesignView, Labelled, Stratum
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.families.parts import emigration
from mrlik.families.parts.entry import entry_chain, still_present, waiting
from mrlik.families.parts.numbers import GIVEN_CAPTURE, NUMBERS_IN_WORDS, numbers_present

_WORDING = Wording(
    "open robust-design models (Kendall and Bjorkland 2001)",
    {
        **emigration.in_words(per_unit_time=False),
        "pent": "the chance of arriving just before the sample",
        "phi": "the chance of staying from one sample to the next",
        "p": "the chance that an animal which is present is detected in the sample",
        **NUMBERS_IN_WORDS,
        "residence_time": "the mean number of samples for which an animal is present in the period",
    },
)


def _numbers(design: DesignView, strata: Sequence[Stratum]) -> Iterator[Labelled]:
    for labels, derived in numbers_present(design, strata):
        # An m-array lacks the animals first caught in the last period, so it gives no N.
        if derived.name == "p_star" or not design.data.summary:
            yield labels, derived


class OpenRobust(Model):
    """A robust design in which animals come and go within each period (Kendall and Bjorkland 2001).

    An available animal enters just before one sample (`pent`, with the first got by subtraction), stays from
    each sample to the next with `phi`, and is detected with `p`. Between periods it survives with `S`, and is
    **un**available with `gamma_pp` or `gamma_p`. The likelihood is conditional on the period of first
    capture. `arrival="uniform"` allows for animals that come and go between two samples (their Appendix 2);
    phi is then constant within a period. If all vary by sample, the first entry is confounded with the first
    p, and the last phi with the last p. MARK's nearest type, ORDMS, is parametrized differently.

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

    Examples:
        >>> import mrlik as mr
        >>> model = mr.OpenRobust(gamma_pp=1, gamma_p="~ time", p=0.9775)
        >>> round(model.fit(mr.datasets.load("hawksbill")).neg2loglik, 2)
        546.94
    """

    family = "open_robust"
    names = ("S", "gamma_pp", "gamma_p", "pent", "phi", "p")
    options: ClassVar = emigration.OPTIONS | {"arrival": ("before_sample", "uniform")}
    given_first_event = False
    given_capture = True
    emigration: str
    last_gamma: str
    arrival: str

    def parameters(self, study: Study) -> list[Parameter]:
        pent = study.samples(skip="first")
        phi = study.sessions() if self.arrival == "uniform" else study.samples(skip="last")
        return [
            *emigration.parameters(study, self.emigration, self.last_gamma, per_unit_time=False),
            Parameter("pent", pent, simplex=pent.places["period"]),
            Parameter("phi", phi, start=0.7),
            Parameter(
                "p",
                study.samples(),
                start=0.5,
                meaning="detection of an animal that has arrived and not left",
            ),
        ]

    def _staying(self, phi: EitherArray, study: Study) -> EitherArray:
        """phi after each occasion. Its value after a period's last is never used."""
        period = study.period_of
        if self.arrival == "uniform":
            return phi[period]
        return phi[np.minimum(np.arange(len(period)) - period, len(phi) - 1)]

    def chain(self, real: Real, study: Study) -> Chain:
        period = study.period_of
        sample = np.arange(len(period)) - study.edges[period]
        # Where every period has one sample there is no pent, and there may be no phi.
        pent, phi = real.get("pent", jnp.zeros(0)), real.get("phi", jnp.zeros(1))
        enters, waits = waiting(with_remainder(jnp.append(pent, 0)[_later_samples(study)]))
        within = entry_chain(
            enters[period, sample], waits[period, sample], self._staying(phi, study)[:-1], real["p"]
        )
        catchable = still_present(phi[1:], jnp) if self.arrival == "uniform" else 1.0
        return emigration.across_periods(within, real, study, catchable)

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        yield from emigration.availability(stratum, per_unit_time=False)
        if not stratum.has("pent"):
            return
        study, sessions = stratum.study, stratum.study.sessions()
        phi = self._staying(stratum.real("phi"), study)
        pent = np.append(stratum.real("pent"), 0)[_later_samples(study)]
        residence = [
            _samples_present(pent[period], phi[start : stop - 1])
            for period, (start, stop) in enumerate(pairwise(study.edges))
        ]
        yield Derived(
            "residence_time", residence, sessions.labels, "positive", least=1.0, places=sessions.places
        )

    @property
    def extras(self) -> Extras:
        return Extras(
            wording=_WORDING,
            history_format=emigration.PrimaryPeriods(),
            summaries=("marray",),
            # MARK has no such type, so the saturated model is the likelihood's own.
            conventions=Conventions(saturated_by_release=True),
            sample_space=GIVEN_CAPTURE,
            special_case_of=partial(emigration.as_markovian, emigration=self.emigration, per_unit_time=False),
            derive_across_strata=_numbers,
        )


def _samples_present(pent: np.ndarray, phi: np.ndarray) -> float:
    """The expected number for one animal in one period: the sum of its chances of being present at each."""
    present = [1 - pent.sum()]
    for entering, staying in zip(pent, phi, strict=False):  # a short period's pent is padded with zeros
        present.append(present[-1] * staying + entering)
    return sum(present)


def _later_samples(study: Study) -> np.ndarray:
    """[period, sample after the first]: the cell of pent, or -1 past the period's end."""
    sizes, sample = np.array(study.periods) - 1, np.arange(max(study.periods) - 1)
    return np.where(sample < sizes[:, None], (np.cumsum(sizes) - sizes)[:, None] + sample, -1)
