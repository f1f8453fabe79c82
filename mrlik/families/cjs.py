"""The Cormack-Jolly-Seber model."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from mrlik.design.design import Design
from mrlik.design.study import Parameter, Study
from mrlik.families import jolly_seber
from mrlik.families.chain import Chain, matrices, seen_with
from mrlik.families.derived import Derived, Stratum
from mrlik.families.histories import Histories
from mrlik.families.lazy import Array, jnp, lax
from mrlik.families.model import Model, Real
from mrlik.families.transient import implied_transience


class CJS(Model):
    """Apparent survival `phi` and recapture `p`, given each animal's first capture. MARK's Live.

    An animal known to be alive through an interval gives phi, then p or 1 - p. After its last capture it
    gives chi, the chance of never being seen again: chi_t = 1 - phi_t + phi_t (1 - p_t+1) chi_t+1
    (Clobert, Lebreton and Allaine 1987). When both vary in time, only the product of the last phi and p
    is identifiable. With `abundance=True` the Jolly-Seber M, N and B are derived.

    >>> import mrlik as mr
    >>> fit = mr.CJS(phi="~ new", p="~ time").fit(mr.datasets.load("gull"))
    >>> round(fit.neg2loglik, 2), fit.npar
    (1416.33, 10)
    """

    family = "cjs"
    names = ("phi", "p")
    options: ClassVar = {"abundance": (False, True)}
    deck_types: ClassVar = {"Live": {}}
    summaries = ("marray", "cohorts", "totals")
    abundance: bool

    def parameters(self, study: Study) -> list[Parameter]:
        return [
            Parameter("phi", study.intervals(td=True), interval="power", deck="Phi"),
            Parameter("p", study.recaptures(td=True)),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        phi = real["phi"]
        return Chain(
            initial=[1, 0], transition=matrices([[phi, 1 - phi], [0, 1]]), emission=seen_with(real["p"], 0)
        )

    def tally(self, histories: Histories) -> np.ndarray:
        interval = np.arange(histories.events.shape[1] - 1)
        first, last = histories.first[:, None], histories.last[:, None]
        alive, seen = (interval >= first) & (interval < last), histories.events[:, 1:] > 0
        return np.stack([alive & seen, alive & ~seen, (interval == last) & ~histories.lost[:, None]], axis=1)

    def tallied_loglik(self, real: Real, tally: Array) -> Array:
        phi, p, (caught, missed, last_seen) = real["phi"], real["p"], tally

        def earlier(chi: Array, interval: Array) -> tuple[Array, Array]:
            dies, missed_alive = interval
            return (chi := dies + missed_alive * chi), chi

        chi = lax.scan(earlier, jnp.ones_like(phi[0]), (1 - phi, phi * (1 - p)), reverse=True)[1]
        terms = ((caught, phi * p), (missed, phi * (1 - p)), (last_seen, chi))
        logs: Array = sum(count * jnp.log(jnp.where(count > 0, chance, 1.0)) for count, chance in terms)
        return logs.sum(axis=0)

    def check(self, design: Design) -> None:
        if self.abundance:
            jolly_seber.check(design)

    def derive_all(
        self, design: Design, strata: Sequence[Stratum]
    ) -> Iterator[tuple[dict[str, Any], Derived]]:
        if self.abundance:
            yield from jolly_seber.abundances(design, strata)
        elif design.indices["phi"].shape[1] > 1 and design.strata.age is None:
            yield from (
                (stratum.labels, derived) for stratum in strata for derived in implied_transience(stratum)
            )
