"""Recoveries of dead animals."""

from typing import Any, ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import Chain, Real, matrices, seen_with
from mrlik.chains.histories import Histories, animals
from mrlik.data.encounters import Data
from mrlik.design.extras import Constraint, Conventions, Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts.pairs import Pairs, one_step_a_pair, paired, refuse

_WORDING = Wording(
    "dead-recovery models (Seber 1970; Brownie et al. 1985)",
    {
        "S": "survival per unit time",
        "r": "the chance that a death is reported",
        "f": "the chance that an animal alive at the start of the interval is recovered in it",
    },
)


class _RecoveryPairs(Pairs):
    """The one kind of encounter is a recovery. The release only starts the history."""

    def study(self, data: Data, family: str) -> Study:
        study = super().study(data, family)
        recaptured = (data.events[:, ::2] > 0).sum(axis=1) > 1
        refuse(data, recaptured, "has a live recapture; use the live_dead family")
        refuse(
            data, data.lost, "has a negative count, but an animal that was never released cannot be recovered"
        )
        return study

    def encode(self, data: Data, study: Study) -> Histories:
        return one_step_a_pair(data, data.events[:, 1::2], data.lost)

    def decode(self, histories: Histories) -> np.ndarray:
        released = np.arange(histories.events.shape[1]) == histories.start[:, None]
        return paired(released, histories.events)


class Recovery(Model):
    """Survival `S` from marks that come back. MARK's Dead (`form="seber"`) and Brownie (`form="brownie"`).

    An animal released in year i is recovered in year j with probability S_i ... S_j-1 f_j, given its release.
    Brownie et al. (1985) estimate the recovery rate `f` itself, and Seber (1970) writes it as (1 - S) `r`.
    In Seber's form with both varying in time, the last S and r are confounded. Animals marked only as young
    cannot separate age-specific S and r.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival per unit time.
        r: The chance that a death is reported, in Seber's form.
        f: The chance that an animal alive at the start of a year is recovered in it, in Brownie's form.
        form: "seber" or "brownie". By default Brownie's if `f` is declared, and otherwise Seber's.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> records = {"ch": ["1100", "1001", "1000", "0011", "0010"], "freq": [10, 5, 85, 10, 90]}
        >>> mr.Recovery(form="brownie").fit(mr.read(pd.DataFrame(records))).real.estimate.round(2).tolist()
        [0.5, 0.1]
    """

    family = "recovery"
    names = ("S", "r", "f")
    options: ClassVar = {"form": ("seber", "brownie")}
    given_first_event = False
    form: str

    def __init__(self, **arguments: Any) -> None:
        if arguments.get("f") is not None and arguments.get("r") is not None:
            raise MrlikError("declare only one of r (Seber's form) and f (Brownie's): f is (1 - S) r.")
        if arguments.get("f") is not None and arguments.get("form") is None:
            arguments["form"] = "brownie"
        super().__init__(**arguments)

    def parameters(self, study: Study) -> list[Parameter]:
        years = study.intervals()
        if self.form == "seber":
            return [Parameter("S", years, interval="power"), Parameter("r", years, start=0.2)]
        return [Parameter("S", years.take(slice(-1)), interval="power"), Parameter("f", years, start=0.1)]

    def _rates(self, real: Real) -> tuple[Array, Array]:
        if self.form == "seber":
            return real["S"], (1 - real["S"]) * real["r"]
        return jnp.append(real.get("S", np.zeros(0)), 0), real["f"]

    def chain(self, real: Real, study: Study) -> Chain:
        """The state is the outcome of each year: survived, recovered, or gone without trace."""
        survived, recovered = self._rates(real)
        gone = [0, 0, 1]
        years = matrices([[survived, recovered, 1 - survived - recovered], gone, gone])
        return Chain(years[:, 0], years[1:], seen_with(0, jnp.ones_like(survived), 0))

    @property
    def extras(self) -> Extras:
        some_never_return = Constraint(
            self._never_recovered, "every animal of some cohort is recovered in the end"
        )
        return Extras(
            wording=_WORDING,
            history_format=_RecoveryPairs(),
            conventions=Conventions(sample_size=animals),
            constraint=some_never_return if self.form == "brownie" else None,
        )

    def _never_recovered(self, real: Real) -> Array:
        """[cohort]: the chance of that. Nothing in Brownie's form keeps it positive."""

        def one_earlier(later: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            survived, recovered = year
            ever = recovered + survived * later
            return ever, ever

        _, ever_recovered = jax.lax.scan(one_earlier, 0 * real["f"][0], self._rates(real), reverse=True)
        return 1 - ever_recovered
