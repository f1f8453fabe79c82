"""Pradel's models of recruitment and population growth."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import Array, EitherArray, jnp
from mrlik.chains.chain import Chain, Real, matrices, power, seen_with
from mrlik.chains.histories import Histories, captures, captures_less_losses
from mrlik.data.encounters import Data
from mrlik.design.derived import Derived, Stratum, dated
from mrlik.design.extras import Constraint, Conventions, Extras, Wording
from mrlik.design.history_format import HistoryFormat
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts import closed_samples, robust_growth
from mrlik.families.parts.entry import FromTheFirstOccasion, entry_chain, waiting
from mrlik.families.parts.numbers import numbers_present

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
_RATES = ("f", "lam", "gamma")
_RATE_OF_FORM = {**{name: name for name in _RATES}, "link_barker": "f", "seniority": "gamma"}
_RAISED_APART = "recruitment as Link and Barker scale it by the interval"


class _Backwards(HistoryFormat):
    """Time is reversed, so each history starts with its last capture. A loss on it changes nothing."""

    def encode(self, data: Data, study: Study) -> Histories:
        released = np.zeros(len(data), bool)
        return super().encode(replace(data, events=data.events[:, ::-1], lost=released), study)

    def decode(self, histories: Histories) -> np.ndarray:
        return histories.events[:, ::-1]

    def occasions(self, study: Study) -> np.ndarray:
        return np.arange(len(study.periods))[::-1]


class Pradel(Model):
    """Survival `phi`, capture `p`, and recruitment `f`, growth `lam` or seniority `gamma` (Pradel 1996).

    Per unit time lam = phi + f = phi / gamma, and the two that are not declared are derived. The population
    grows by lam, the newcomers making up what survival does not, and the likelihood is that of each history
    given at least one capture. MARK's PradRec, PradLambda and PradSen. If all vary in time, the first and
    last p are confounded with the rates beside them.

    Over an interval d the growth is (phi + f)^d, or phi^d + f^d with `form="link_barker"` (Link and Barker
    2005; MARK's LinkBarker). `form="seniority"` is CJS run backwards from each last capture, and has only
    gamma and p (MARK's Pradel). With `robust` each primary period has the closed samples of `Closed`, and its
    N is derived (MARK's RDPd types).

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        phi: Apparent survival per unit time.
        p: Capture on each occasion.
        f: Recruits for each animal present, per unit time.
        lam: Population growth per unit time.
        gamma: Seniority: the chance that an animal present was there one unit of time before.
        form: Which of "f", "lam" and "gamma" is the parameter. By default, the one that is declared.
            Or "link_barker", which has f, or "seniority".
        robust: Whether the data's primary periods are closed, with several samples each.
        c: With `robust`, recapture within a period. By default it shares the formula of `p`.
        f0: With `robust` and the full likelihood, the number not caught in each period.
        likelihood: With `robust`, "huggins", which is conditional on capture, or "full".

    Examples:
        >>> import mrlik as mr
        >>> sorted(set(mr.Pradel(lam="~ 1").fit(mr.datasets.load("tern")).derived.name))
        ['f', 'gamma']
    """

    family = "pradel"
    names = ("phi", "p", *_RATES, "c", "f0")
    options: ClassVar = {"form": tuple(_RATE_OF_FORM), "robust": (False, True), **closed_samples.OPTIONS}
    given_first_event = False
    given_capture = True
    form: str
    robust: bool
    likelihood: str

    def __init__(self, **arguments: Any) -> None:
        declared = [name for name in _RATES if arguments.get(name) is not None]
        if len(declared) > 1:
            raise MrlikError(
                f"declare only one of f, lam and gamma, not {' and '.join(declared)}: one gives the others."
            )
        if declared:
            arguments.setdefault("form", declared[0])
        super().__init__(**arguments)

    def settle_options(self) -> None:
        if self.likelihood == "full" and not self.robust:
            raise MrlikError('likelihood = "full" needs robust = true. For abundance without it, use POPAN.')
        if self.form == "seniority":
            if self.robust:
                raise MrlikError('form = "seniority" has no robust design. Use form = "gamma".')
            self.given_first_event, self.given_capture = True, False

    def parameters(self, study: Study) -> list[Parameter]:
        intervals = study.intervals(by_cohort=False)
        start = 0.7 ** (len(study.gaps) / (sum(study.gaps) or 1))  # over a mean interval, with no growth
        rate = partial(Parameter, per_time=True)
        recruits = rate("f", intervals, "rate", start=1 - start)
        if self.form == "link_barker" and 0 in study.gaps:
            raise MrlikError(
                'under form = "link_barker" an interval of 0 would double the population. '
                "Declare robust = true, or use data.pool_periods()."
            )
        if self.form == "link_barker" and set(study.gaps) != {1}:
            recruits = Parameter("f", intervals, "rate", "power", start=0.3, meaning=_RAISED_APART)
        growth = {
            "f": recruits,
            "lam": rate("lam", intervals, "rate", start=1.0, at_least="phi"),
            "gamma": rate("gamma", study.recaptures(by_cohort=False), start=start),
        }[_RATE_OF_FORM[self.form]]
        if self.form == "seniority":
            return [growth, Parameter("p", study.occasions().take(slice(-1)))]
        if self.robust:
            return [
                rate("phi", intervals, start=start),
                growth,
                *closed_samples.parameters(study, self.likelihood),
            ]
        return [rate("phi", intervals, start=start), Parameter("p", study.occasions()), growth]

    def _growth(self, phi: EitherArray, declared: EitherArray) -> EitherArray:
        """lam, from whichever of f, lam and gamma is `declared`."""
        if self.form == "f":
            return phi + declared
        return declared if self.form == "lam" else phi / declared

    def chain(self, real: Real, study: Study) -> Chain:
        """The numbers that enter are in proportion to the population before, times its recruitment."""
        if self.form == "seniority":
            gamma = power(real["gamma"], study.gaps)[::-1]
            return Chain([1, 0], matrices([[gamma, 1 - gamma], [0, 1]]), seen_with(real["p"][::-1], 0))
        phi = power(real["phi"], study.gaps)
        if self.form == "link_barker":
            lam = phi + real["f"]
        else:
            lam = power(self._growth(real["phi"], real[self.form]), study.gaps)
        population = jnp.cumprod(jnp.append(1, lam[:-1]))
        by_period = entry_chain(*waiting(jnp.append(1, population * (lam - phi))), phi, real["p"])
        if self.robust:
            return robust_growth.with_samples(by_period, closed_samples.chain(real, study), study)
        return by_period

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        if self.form == "seniority":
            return
        phi, study, gaps = stratum.real("phi"), stratum.study, np.array(stratum.study.gaps)
        if self.form == "link_barker":
            lam = (phi**gaps + stratum.real("f") ** gaps) ** (1 / gaps)
        else:
            lam = self._growth(phi, stratum.real(self.form))
        per_time, steps = partial(Derived, per_time=True), np.arange(len(phi))
        rates: Mapping[str, Derived] = {
            "f": per_time("f", lam - phi, scale="positive", **dated(study, steps)),
            "lam": per_time("lam", lam, scale="positive", floor=phi, **dated(study, steps)),
            "gamma": per_time("gamma", phi / lam, scale="probability", **dated(study, steps + 1)),
        }
        yield from (rate for name, rate in rates.items() if not stratum.has(name))

    @property
    def extras(self) -> Extras:
        if self.form == "seniority":
            return Extras(
                wording=_WORDING,
                history_format=_Backwards(),
                conventions=Conventions(sample_size_of_data=_captures_less_losses),
                sample_space="histories given last capture",
            )
        some_recruitment = Constraint(_recruitment, "lam = phi, which is no recruitment")
        by_occasion = Extras(
            wording=_WORDING,
            history_format=FromTheFirstOccasion(),
            summaries=("totals",),
            conventions=Conventions(sample_size=captures_less_losses),
            constraint=some_recruitment if self.form == "lam" else None,
            cautions=_about_losses,
        )
        if not self.robust:
            return by_occasion
        is_full = self.likelihood == "full"
        return replace(
            by_occasion,
            wording=Wording(
                f"{_WORDING.in_a_paper} under the robust design (Pollock 1982)",
                {**_WORDING.quantities, **closed_samples.IN_WORDS},
            ),
            history_format=robust_growth.GrowingPeriods("use the robust family"),
            summaries=(),
            conventions=Conventions(sample_size=captures, deviance_measures_fit=not is_full),
            sample_space="histories given capture, and each period's catch (Pradel)" if is_full else None,
            derive_across_strata=numbers_present,
        )


def _captures_less_losses(data: Data) -> float:
    return float(data.freq @ (np.count_nonzero(data.events > 0, axis=1) - data.lost))


def _recruitment(real: Real) -> Array:
    return real["lam"] - real["phi"]


def _about_losses(data: Data) -> Iterator[str]:
    if data.lost.any():
        yield "Losses on capture only end their histories: growth is what it would be without them."
