"""Closed populations."""

from math import lgamma
from typing import ClassVar

from mrlik.api.model import Choices, Model
from mrlik.chains.chain import Chain, Real
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.history_format import HistoryFormat, check_one_code
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts import closed_samples, mixtures
from mrlik.families.parts.numbers import GIVEN_CAPTURE, numbers_present

_WORDING = Wording(
    "closed-population models (Otis et al. 1978; Huggins 1989)",
    {"pi": "the share of the animals in a mixture class", **closed_samples.IN_WORDS},
)


class _OnePeriod(HistoryFormat):
    """Every occasion is a sample of the same closed period."""

    def study(self, data: Data, family: str) -> Study:
        check_one_code(data, family)
        if 1 < len(data.periods) < data.n_occasions:
            raise MrlikError(
                f"{data.source} has several primary periods. Use the robust family, or data.period(n)."
            )
        return Study((data.n_occasions,), (), data.start, data.codes)


class Closed(Model):
    """First capture `p` and recapture `c` in a closed population (Otis et al. 1978).

    A history gives p or 1 - p up to its first capture and c or 1 - c after it, summed over `mixtures`
    classes with weights `pi` (Pledger 2000). Huggins' (1989) likelihood divides that by p*, the chance of
    being caught at all, and allows individual covariates. `likelihood="full"` adds `f0`, the number never
    caught. Unless it is declared, c shares p's formula, in which the variable `c` marks the recaptures. If p
    varies freely in time and c is apart from it, the last p is confounded with N. MARK's Huggins and
    Closed.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        p: First capture in each sample.
        c: Recapture in each sample. By default it shares the formula of `p`.
        pi: The weight of each mixture class but the last.
        f0: The number never caught, under the full likelihood.
        likelihood: "huggins", which is conditional on capture, or "full".
        mixtures: The number of hidden classes of animal.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> data = mr.read(pd.DataFrame({"ch": ["11", "10", "01"], "freq": [20, 30, 20]}))
        >>> round(float(mr.Closed(p="~ time").fit(data).derived.estimate.iloc[0]))
        100
    """

    family = "closed"
    names: tuple[str, ...] = ("p", "c", "pi", "f0")
    options: ClassVar[dict[str, Choices]] = closed_samples.OPTIONS | mixtures.OPTIONS
    given_first_event = False
    given_capture = True
    likelihood: str
    mixtures: int

    def settle_options(self) -> None:
        self.multimodal = self.mixtures > 1

    def parameters(self, study: Study) -> list[Parameter]:
        return closed_samples.parameters(study, self.likelihood, self.mixtures)

    def chain(self, real: Real, study: Study) -> Chain:
        return closed_samples.chain(real, study, self.mixtures)

    @property
    def extras(self) -> Extras:
        is_full = self.likelihood == "full"
        return Extras(
            wording=_WORDING,
            history_format=_OnePeriod(),
            conventions=Conventions(
                sample_size=_animals_times_occasions,
                saturated_constant=_log_factorials_of_catches,
                deviance_measures_fit=is_full,
            ),
            sample_space="histories and the numbers caught" if is_full else GIVEN_CAPTURE,
            derive_across_strata=numbers_present,
            convert=mixtures.with_every_weight,
        )


def _animals_times_occasions(histories: Histories) -> float:
    return float(histories.freq.sum()) * histories.events.shape[1]


def _log_factorials_of_catches(histories: Histories, study: Study) -> float:
    caught = histories.freq @ histories.caught_in(study.edges)
    return sum(lgamma(count + 1) for count in caught)
