"""Recoveries of dead animals."""

from typing import ClassVar

import numpy as np

from mrlik.data.encounters import Data
from mrlik.design.study import Parameter, Study
from mrlik.families.chain import Chain, matrices, seen_with
from mrlik.families.histories import Histories
from mrlik.families.lazy import Array, jnp, lax
from mrlik.families.model import Model, Real
from mrlik.families.pairs import paired, paired_study, refuse


class Recovery(Model):
    """Survival `S` from marks that come back. MARK's Dead (`form="seber"`) and Brownie (`form="brownie"`).

    An animal released in year i is recovered in year j with probability S_i ... S_j-1 f_j, given its release.
    Brownie et al. (1985) estimate the recovery rate `f` itself, and Seber (1970) writes it as (1 - S) `r`.
    In Seber's form with both varying in time, the last S and r are confounded. Animals marked only as young
    cannot separate age-specific S and r.

    >>> import mrlik as mr, pandas as pd
    >>> records = {"ch": ["1100", "1001", "1000", "0011", "0010"], "freq": [10, 5, 85, 10, 90]}
    >>> mr.Recovery(form="brownie").fit(mr.read(pd.DataFrame(records))).real.estimate.round(2).tolist()
    [0.5, 0.1]
    """

    family = "recovery"
    names = ("S", "r", "f")
    options: ClassVar = {"form": ("seber", "brownie")}
    deck_types: ClassVar = {"Dead": {"form": "seber"}, "Brownie": {"form": "brownie"}}
    given_first_event = False
    constraint = "every animal of some cohort is recovered in the end"
    form: str

    def settle_options(self) -> None:
        self.has_slack = self.form == "brownie"

    def study(self, data: Data) -> Study:
        study = paired_study(data, self.family)
        refuse(
            data, (data.events[:, ::2] > 0).sum(axis=1) > 1, "has a live recapture; use the live_dead family"
        )
        refuse(
            data, data.lost, "has a negative count, but an animal that was never released cannot be recovered"
        )
        return study

    def encode(self, data: Data, study: Study) -> Histories:
        start = data.first // 2
        return Histories(
            data.events[:, 1::2], start, start + 1, start, data.freq, data.lost, np.arange(len(data))
        )

    def decode(self, histories: Histories) -> np.ndarray:
        return paired(np.arange(histories.events.shape[1]) == histories.start[:, None], histories.events)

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

    def slack(self, real: Real, study: Study) -> Array | None:
        """The chance of never being recovered. Nothing in Brownie's form keeps it positive."""

        def earlier(later: Array, year: Array) -> tuple[Array, Array]:
            return (ever := year[1] + year[0] * later), ever

        return (
            1 - lax.scan(earlier, 0 * real["f"][0], self._rates(real), reverse=True)[1]
            if self.has_slack
            else None
        )

    def sample_size(self, histories: Histories, study: Study) -> float:
        return float(histories.freq.sum())
