"""The Jolly-Seber model in its superpopulation form."""

from collections.abc import Iterator
from functools import partial
from math import lgamma

import numpy as np

from mrlik.api.model import Model
from mrlik.chains.chain import Chain, Real, with_remainder
from mrlik.chains.histories import Histories, captures_less_losses
from mrlik.design.derived import Derived, DesignView, Stratum, dated
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.design.summaries import young_records
from mrlik.errors import MrlikError
from mrlik.families.parts.entry import FromTheFirstOccasion, entry_chain, still_present, waiting

_WORDING = Wording(
    "Jolly-Seber models in their superpopulation form (POPAN; Schwarz and Arnason 1996)",
    {
        "phi": "apparent survival per unit time: the chance of living and not leaving for good",
        "p": "the chance that an animal which is present is caught",
        "pent": "the share of the superpopulation that enters just before the occasion",
        "N": "the superpopulation: all the animals that are ever present on an occasion",
        "derived N": "the number of animals present",
        "B": "the number that join during the interval, and are present at its end",
        "B_gross": "all that join during the interval, with those that are gone by its end",
        "N_total": "the superpopulation of the group",
        "N_gross": "the superpopulation, with those that came and went between two occasions",
    },
)


def _check_one_age(design: DesignView) -> None:
    if design.data.summary and young_records(design).any():
        raise MrlikError(
            f"{design.data.source} holds totals for two ages; use the cjs family with abundance = true."
        )


def _log_factorials_of_new_animals(histories: Histories, study: Study) -> float:
    """The denominator of the multinomial coefficient for the numbers first caught on each occasion."""
    return -sum(lgamma(new + 1) for new in np.bincount(histories.first, histories.freq))


class POPAN(Model):
    """`N` animals enter once (`pent`), survive (`phi`) and are caught (`p`) (Schwarz and Arnason 1996).

    The likelihood is that of the histories given capture, times a binomial term for the number caught. The
    share present on the first occasion is got by subtraction. If all vary in time there are 3K - 3
    parameters: the first p is confounded with the first entries, and the last with the last phi and pent.
    The numbers present, and net and gross births, are derived.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        phi: Apparent survival per unit time.
        p: Capture on each occasion.
        pent: The share of N that enters just before each occasion after the first.
        N: The superpopulation: all the animals that are ever present on an occasion.

    Examples:
        >>> import mrlik as mr
        >>> mr.POPAN(phi="~ time", p="~ time", pent="~ time").fit(mr.datasets.load("tern")).npar
        18
    """

    family = "popan"
    names = ("phi", "p", "pent", "N")
    given_first_event = False
    given_capture = True
    extras = Extras(
        wording=_WORDING,
        history_format=FromTheFirstOccasion(),
        summaries=("totals",),
        conventions=Conventions(
            sample_size=captures_less_losses,
            constant=_log_factorials_of_new_animals,
            deviance_measures_fit=False,
        ),
        check=_check_one_age,
    )

    def parameters(self, study: Study) -> list[Parameter]:
        return [
            Parameter("phi", study.intervals(by_cohort=False), interval="power", start=0.8),
            Parameter("p", study.occasions()),
            Parameter("pent", study.recaptures(by_cohort=False), simplex=np.zeros(len(study.gaps), int)),
            Parameter("N", study.once(), "abundance", meaning="the superpopulation"),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        return entry_chain(*waiting(with_remainder(real["pent"])), real["phi"], real["p"])

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        histories, study = stratum.histories, stratum.study
        caught = histories.freq.sum()
        total, pent = caught + stratum.real("N")[0], stratum.real("pent")
        phi, births = stratum.real("phi") ** np.array(study.gaps), total * pent
        occasions = np.arange(len(study.periods))
        removed = np.bincount(histories.last, histories.freq * histories.lost, len(occasions))
        present = [total - births.sum()]
        for step in range(len(phi)):
            present.append((present[-1] - removed[step]) * phi[step] + births[step])
        gross = births / still_present(phi, np)
        count = partial(Derived, scale="positive", pooled=True)
        yield count("N", present, **dated(study, occasions))
        yield count("B", births, **dated(study, occasions[:-1]))
        yield count("B_gross", gross, **dated(study, occasions[:-1]))
        yield count("N_total", total, least=caught)
        yield count("N_gross", present[0] + gross.sum(), least=caught)
