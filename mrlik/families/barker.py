"""Live recaptures, live sightings anywhere, and dead recoveries."""

from dataclasses import replace

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Chain, Real, matrices
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.families.parts.pairs import (
    DEATH,
    SIGHTING,
    AlternatingSteps,
    alternating,
    holds,
    live_releases,
    refuse,
)
from mrlik.families.parts.states import recoded

_WORDING = Wording(
    "joint models of recaptures, resightings and recoveries (Barker 1997)",
    {
        "S": "survival per unit time",
        "p": "the chance that a marked animal on the study area is caught",
        "r": "the chance that a death is reported",
        "R": "the chance per unit time that an animal which survives the interval is sighted in it",
        "R_p": "the same for one that dies in the interval and is not reported dead",
        "F": "fidelity: the chance per unit time that a survivor on the study area stays there",
        "F_p": "the chance per unit time that a survivor off the study area returns",
    },
)
_CODES = (DEATH, SIGHTING)


class _WithSightings(AlternatingSteps):
    def check_codes(self, data: Data, family: str) -> None:
        recoded(data, _CODES, "codes of Barker's model")
        refuse(data, holds(data, SIGHTING)[:, ::2].any(axis=1), "has a 2 where a capture, 1, would stand")
        begins_so = holds(data, SIGHTING)[np.arange(len(data)), data.first]
        refuse(data, begins_so, "has a sighting before any release")

    def deaths(self, data: Data) -> np.ndarray:
        return holds(data, DEATH)[:, 1::2]

    def study(self, data: Data, family: str) -> Study:
        return replace(super().study(data, family), codes=_CODES)

    def encode(self, data: Data, study: Study) -> Histories:
        return super().encode(recoded(data, _CODES, "codes"), study)


class Barker(Model):
    """Barker's (1997) joint model of captures, sightings and recoveries. MARK's Barker.

    Each occasion has a pair of codes: 1 for a capture; then, for the interval that follows, 2 for a live
    sighting anywhere or 1 for a reported death. A survivor is sighted with `R`. An animal that dies is
    reported with `r`, and otherwise was sighted before its death with `R_p`. A survivor stays on the study
    area with `F` or returns to it with `F_p`, and is caught there with `p`. The likelihood is conditional on
    first capture. If emigration is random (F = F_p), F is confounded with p: fix F at 1 and F_p at 0.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival per unit time.
        p: Recapture of an animal on the study area.
        r: The chance that a death is reported.
        R: The chance per unit time that an animal which survives the interval is sighted in it.
        R_p: The same for one that dies in the interval and is not reported dead: MARK's R'.
        F: The chance per unit time that a survivor on the study area stays there.
        F_p: The chance per unit time that a survivor off the study area returns: MARK's F'.

    Examples:
        >>> import mrlik as mr
        >>> model = mr.Barker(F=1, F_p=0)
        >>> truth = {"S": 0.7, "p": 0.5, "r": 0.2, "R": 0.4, "R_p": 0.2}
        >>> fit = model.fit(model.expected(mr.plan([100] * 4, layout="paired"), truth))
        >>> fit.real.estimate.round(2).tolist()
        [0.7, 0.5, 0.2, 0.4, 0.2, 1.0, 0.0]
    """

    family = "barker"
    names = ("S", "p", "r", "R", "R_p", "F", "F_p")
    extras = Extras(
        wording=_WORDING,
        history_format=_WithSightings(),
        conventions=Conventions(sample_size=live_releases),
        sample_space="live and dead encounters given first capture",
    )

    def parameters(self, study: Study) -> list[Parameter]:
        intervals = study.intervals()
        return [
            Parameter("S", intervals, interval="power"),
            Parameter("p", study.recaptures()),
            Parameter("r", intervals, start=0.2),
            Parameter("R", intervals, interval="complement", start=0.3),
            Parameter("R_p", intervals, interval="complement", start=0.2),
            Parameter("F", intervals.take(slice(-1)), interval="power", start=0.8),
            # Nobody is away in the first interval.
            Parameter("F_p", intervals.take(slice(1, -1)), interval="complement", start=0.3),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        """The states are here, away, just reported, just dead otherwise, and dead. Captures alternate."""
        S, r, R, R_p = (real[name] for name in ("S", "r", "R", "R_p"))

        def by_interval(name: str, before: int, after: int) -> Array:
            """With zeros for the intervals that have no cell, which no history reads."""
            return jnp.pad(real.get(name, jnp.zeros(0)), (before, after))[: len(S)]

        p, F, F_p = by_interval("p", 1, 0), by_interval("F", 0, 1), by_interval("F_p", 1, 1)
        reported, unreported, dead = (1 - S) * r, (1 - S) * (1 - r), [0, 0, 0, 0, 1]
        survival = matrices([[S, 0, reported, unreported, 0], [0, S, reported, unreported, 0], *[dead] * 3])
        fidelity = matrices([[F, 1 - F, 0, 0, 0], [F_p, 1 - F_p, 0, 0, 0], *[dead] * 3])
        nothing = [1, 0, 0]
        on_the_occasion = matrices([[1 - p, p, 0], *[nothing] * 4])
        in_the_interval = matrices([[1 - R, 0, R], [1 - R, 0, R], [0, 1, 0], [1 - R_p, 0, R_p], nothing])
        return Chain(
            np.eye(5)[0], alternating(survival, fidelity)[:-1], alternating(on_the_occasion, in_the_interval)
        )
