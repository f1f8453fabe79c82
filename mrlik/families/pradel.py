"""Pradel's models of recruitment and population growth."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import Array, EitherArray, jnp
from mrlik.chains.chain import Chain, Real, power
from mrlik.chains.histories import captures_less_losses
from mrlik.data.encounters import Data
from mrlik.design.derived import Derived, Stratum, dated
from mrlik.design.extras import Constraint, Conventions, Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts.entry import FromTheFirstOccasion, entry_chain, waiting

_WORDING = Wording(
    "temporal-symmetry models (Pradel 1996)",
    {
        "phi": "apparent survival per unit time: the chance of living and not leaving for good",
        "p": "the chance that an animal which is present is caught",
        "f": "recruits for each animal present, per unit time",
        "lam": "the growth of the population, as a factor per unit time",
        "gamma": "seniority: the chance that an animal present was there one unit of time before",
    },
)


class Pradel(Model):
    """Survival `phi`, capture `p`, and recruitment `f`, growth `lam` or seniority `gamma` (Pradel 1996).

    Per unit time lam = phi + f = phi / gamma, and the two that are not declared are derived. The population
    grows by lam, the newcomers making up what survival does not, and the likelihood is that of each history
    given at least one capture. MARK's PradRec, PradLambda and PradSen. If all vary in time, the first and
    last p are confounded with the rates beside them.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        phi: Apparent survival per unit time.
        p: Capture on each occasion.
        f: Recruits for each animal present, per unit time.
        lam: Population growth per unit time.
        gamma: Seniority: the chance that an animal present was there one unit of time before.
        form: Which of "f", "lam" and "gamma" is the parameter. By default, the one that is declared.

    Examples:
        >>> import mrlik as mr
        >>> sorted(set(mr.Pradel(lam="~ 1").fit(mr.datasets.load("tern")).derived.name))
        ['f', 'gamma']
    """

    family = "pradel"
    names = ("phi", "p", "f", "lam", "gamma")
    options: ClassVar = {"form": ("f", "lam", "gamma")}
    given_first_event = False
    given_capture = True
    form: str

    def __init__(self, **arguments: Any) -> None:
        declared = [name for name in self.options["form"] if arguments.get(name) is not None]
        if len(declared) > 1:
            raise MrlikError(
                f"declare only one of f, lam and gamma, not {' and '.join(declared)}: one gives the others."
            )
        if declared:
            arguments.setdefault("form", declared[0])
        super().__init__(**arguments)

    def parameters(self, study: Study) -> list[Parameter]:
        intervals = study.intervals(by_cohort=False)
        start = 0.7 ** (len(study.gaps) / (sum(study.gaps) or 1))  # over a mean interval, with no growth
        rate = partial(Parameter, per_time=True)
        growth = {
            "f": rate("f", intervals, "rate", start=1 - start),
            "lam": rate("lam", intervals, "rate", start=1.0, at_least="phi"),
            "gamma": rate("gamma", study.recaptures(by_cohort=False), start=start),
        }
        return [
            rate("phi", intervals, start=start),
            Parameter("p", study.occasions()),
            growth[self.form],
        ]

    def _growth(self, phi: EitherArray, declared: EitherArray) -> EitherArray:
        """lam, from whichever of f, lam and gamma is `declared`."""
        if self.form == "f":
            return phi + declared
        return declared if self.form == "lam" else phi / declared

    def chain(self, real: Real, study: Study) -> Chain:
        """The numbers that enter are in proportion to the population before, times its recruitment."""
        phi = power(real["phi"], study.gaps)
        lam = power(self._growth(real["phi"], real[self.form]), study.gaps)
        population = jnp.cumprod(jnp.append(1, lam[:-1]))
        return entry_chain(*waiting(jnp.append(1, population * (lam - phi))), phi, real["p"])

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        phi, study = stratum.real("phi"), stratum.study
        lam, steps = self._growth(phi, stratum.real(self.form)), np.arange(len(phi))
        per_time = partial(Derived, per_time=True)
        rates: Mapping[str, Derived] = {
            "f": per_time("f", lam - phi, scale="positive", **dated(study, steps)),
            "lam": per_time("lam", lam, scale="positive", floor=phi, **dated(study, steps)),
            "gamma": per_time("gamma", phi / lam, scale="probability", **dated(study, steps + 1)),
        }
        return (rate for name, rate in rates.items() if name != self.form)

    @property
    def extras(self) -> Extras:
        some_recruitment = Constraint(_recruitment, "lam = phi, which is no recruitment")
        return Extras(
            wording=_WORDING,
            history_format=FromTheFirstOccasion(),
            summaries=("totals",),
            conventions=Conventions(sample_size=captures_less_losses),
            constraint=some_recruitment if self.form == "lam" else None,
            cautions=_about_losses,
        )


def _recruitment(real: Real) -> Array:
    return real["lam"] - real["phi"]


def _about_losses(data: Data) -> Iterator[str]:
    if data.lost.any():
        yield "Losses on capture only end their histories: growth is what it would be without them."
