"""Live recaptures and dead recoveries together."""

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Chain, Real, matrices, seen_with
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.families.parts.pairs import Pairs, refuse

_WORDING = Wording(
    "joint models of live and dead encounters (Burnham 1993)",
    {
        "S": "survival per unit time",
        "p": "the chance that a marked animal on the study area is encountered",
        "r": "the chance that a death is reported",
        "F": "fidelity: the chance that a survivor stays on the study area",
    },
)


class _AlternatingSteps(Pairs):
    """Both codes of a pair are steps of the chain."""

    def study(self, data: Data, family: str) -> Study:
        recovered = data.last % 2 == 1
        refuse(data, data.lost & recovered, "was not released after its last capture, yet is recovered")
        return super().study(data, family)

    def windows(self, study: Study) -> np.ndarray:
        return 2 * study.edges


def _live_releases(histories: Histories) -> float:
    return float(histories.freq @ ((histories.events[:, ::2] > 0).sum(axis=1) - histories.lost))


class LiveDead(Model):
    """Burnham's (1993) joint model: survival `S`, recapture `p`, reporting `r` and fidelity `F`. MARK's Both.

    In each interval an animal dies and is reported with (1 - S) r, wherever it is. A survivor stays on the
    study area with F or else leaves for good, and can be recaptured only while there. The likelihood is
    conditional on first capture. If all vary in time, the last S and r are confounded, as are the last
    F and p.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival per unit time.
        p: Recapture of an animal on the study area.
        r: The chance that a death is reported.
        F: Fidelity: the chance that a survivor stays on the study area.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> records = {"ch": ["1010", "1011", "1100", "1001", "1000"], "freq": [20, 4, 10, 3, 63]}
        >>> mr.LiveDead(F=1).fit(mr.read(pd.DataFrame(records))).npar
        3
    """

    family = "live_dead"
    names = ("S", "p", "r", "F")
    extras = Extras(
        wording=_WORDING,
        history_format=_AlternatingSteps(),
        conventions=Conventions(sample_size=_live_releases),
        sample_space="live and dead encounters given first capture",
    )

    def parameters(self, study: Study) -> list[Parameter]:
        return [
            Parameter("S", study.intervals(), interval="power"),
            Parameter("p", study.recaptures()),
            Parameter("r", study.intervals(), start=0.2),
            Parameter("F", study.intervals().take(slice(-1)), start=0.8),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        """The states are here, away, just reported and dead. Live and dead occasions alternate."""
        S, r = real["S"], real["r"]
        F, p = jnp.append(real.get("F", np.zeros(0)), 1), jnp.append(0, real.get("p", np.zeros(0)))
        reported, unreported, dead = (1 - S) * r, (1 - S) * (1 - r), [0, 0, 0, 1]
        survival = matrices([[S, 0, reported, unreported], [0, S, reported, unreported], dead, dead])
        fidelity = matrices([[F, 1 - F, 0, 0], [0, 1, 0, 0], dead, dead])
        emission = _alternating(seen_with(p, 0, 0, 0), seen_with(0, 0, jnp.ones_like(r), 0))
        return Chain([1, 0, 0, 0], _alternating(survival, fidelity)[:-1], emission)


def _alternating(even: Array, odd: Array) -> Array:
    return jnp.stack([even, odd], axis=1).reshape(-1, *even.shape[1:])
