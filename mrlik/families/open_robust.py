"""The open robust design."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import EitherArray, jnp
from mrlik.chains.chain import Chain, Real, with_remainder
from mrlik.design.derived import Derived, DesignView, Labelled, Stratum
from mrlik.design.extras import Conventions, Extras
from mrlik.design.study import Parameter, Study
from mrlik.families.parts import emigration
from mrlik.families.parts.entry import entry_chain, still_present, waiting
from mrlik.families.parts.numbers import GIVEN_CAPTURE, numbers_present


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
    extras = Extras(
        history_format=emigration.PrimaryPeriods(),
        summaries=("marray",),
        # MARK has no such type, so the saturated model is the likelihood's own.
        conventions=Conventions(saturated_by_release=True),
        sample_space=GIVEN_CAPTURE,
        derive_across_strata=_numbers,
    )
    emigration: str
    last_gamma: str
    arrival: str

    def parameters(self, study: Study) -> list[Parameter]:
        pent = study.samples(skip="first")
        return [
            *emigration.parameters(study, self.emigration, self.last_gamma, per_unit_time=False),
            Parameter("pent", pent, simplex=pent.places["period"]),
            Parameter(
                "phi",
                study.sessions() if self.arrival == "uniform" else study.samples(skip="last"),
                start=0.7,
            ),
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
        return phi[
            period if self.arrival == "uniform" else np.minimum(np.arange(len(period)) - period, len(phi) - 1)
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        period = study.period_of
        sample = np.arange(len(period)) - study.edges[period]
        enters, waits = waiting(
            with_remainder(jnp.append(real.get("pent", np.zeros(0)), 0)[_later_samples(study)])
        )
        phi = real.get("phi", jnp.zeros(1))
        within = entry_chain(
            enters[period, sample], waits[period, sample], self._staying(phi, study)[:-1], real["p"]
        )
        return emigration.across_periods(
            within, real, study, still_present(phi[1:], jnp) if self.arrival == "uniform" else 1.0
        )

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        study = stratum.study
        yield from emigration.availability(stratum, per_unit_time=False)
        if not stratum.has("pent"):
            return
        phi, later = (
            self._staying(stratum.real("phi"), study),
            np.append(stratum.real("pent"), 0)[_later_samples(study)],
        )
        residence = []
        for pent, start, stop in zip(later, study.edges, study.edges[1:], strict=False):
            present = [1 - pent.sum()]
            for entering, staying in zip(pent, phi[start : stop - 1], strict=False):
                present.append(present[-1] * staying + entering)
            residence.append(sum(present))
        sessions = study.sessions()
        yield Derived(
            "residence_time", residence, sessions.labels, "positive", least=1.0, places=sessions.places
        )


def _later_samples(study: Study) -> np.ndarray:
    """[period, sample after the first]: the cell of pent, or -1 past the period's end."""
    sizes, sample = np.array(study.periods) - 1, np.arange(max(study.periods) - 1)
    return np.where(sample < sizes[:, None], (np.cumsum(sizes) - sizes)[:, None] + sample, -1)
