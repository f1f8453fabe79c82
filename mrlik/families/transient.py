"""Transients: animals that are marked once and then gone for good."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import jnp
from mrlik.chains.chain import Chain, Real, matrices, seen_with
from mrlik.design.derived import Conversion, Derived, Stratum
from mrlik.design.extras import Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.families.parts.transience import OF_RESIDENTS, share_of_population

_WORDING = Wording(
    "capture-recapture models with transients (Genovart and Pradel 2019)",
    {
        "tau": "the chance that a newly marked animal is a transient, which never returns",
        "phi": "the apparent survival of residents, per unit time",
        "p": "the chance that a marked animal which is present is encountered",
        "T": "the share of transients among all the animals present",
    },
)


def _as_apparent_survival(name: str, stratum: Stratum) -> Conversion | None:
    """The apparent survival of all marked animals, which in the first interval counts the transients."""
    if name != "phi":
        return None
    cells, gaps = stratum.study.intervals(), np.array(stratum.study.gaps)
    stays = (1 - stratum.real("tau")) ** (1 / gaps)
    phi = stratum.real("phi") * np.where(np.eye(len(gaps)), stays, 1)
    return Conversion(cells, np.where(cells.exist(len(gaps)), phi, np.nan))


class Transient(Model):
    """CJS in which a newly marked animal is a transient with probability `tau` (Genovart and Pradel 2019).

    `form="transition"` (their C) removes transients in a step before the first survival, and `form="state"`
    (B) has them in a state of their own. Both give (1 - tau) Pr_CJS(h) + tau [h has no recapture]. Their A
    is `CJS(phi="~ new")`. MARK has no such type. If all vary in time, the last tau, phi and p are confounded,
    and so are the first tau and phi. The share T of transients among all animals present is derived.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        tau: The chance that a newly marked animal is a transient.
        phi: The apparent survival of residents, per unit time.
        p: Recapture on each occasion after the first.
        form: "transition" or "state".

    Examples:
        >>> import mrlik as mr
        >>> fit = mr.Transient(tau="~ 1", p="~ time").fit(mr.datasets.load("gull"))
        >>> round(float(fit.real.estimate.iloc[0]), 3)
        0.417
    """

    family = "transient"
    names = ("tau", "phi", "p")
    options: ClassVar = {"form": ("transition", "state")}
    extras = Extras(wording=_WORDING, summaries=("cohorts",), convert=_as_apparent_survival)
    form: str

    def parameters(self, study: Study) -> list[Parameter]:
        return [
            Parameter("tau", study.occasions(at_marking=True).take(slice(-1)), start=0.3),
            Parameter("phi", study.intervals(td=True), interval="power", meaning=OF_RESIDENTS),
            Parameter("p", study.recaptures(td=True)),
        ]

    def chain(self, real: Real, study: Study) -> Chain:
        tau, phi, emission = real["tau"], real["phi"], seen_with(0, real["p"], 0)
        if self.form == "state":
            tau = jnp.append(tau, 0)
            transient_resident_dead = matrices([[0, 0, 1], [0, phi, 1 - phi], [0, 0, 1]])
            return Chain(matrices([[tau, 1 - tau, 0]])[:, 0], transient_resident_dead, emission)
        stays = (1 - tau) * phi
        new_old_dead = matrices([[0, stays, 1 - stays], [0, phi, 1 - phi], [0, 0, 1]])
        return Chain([1, 0, 0], new_old_dead, emission)

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        tau = stratum.real("tau")
        yield share_of_population(stratum, tau, np.arange(len(tau)))
