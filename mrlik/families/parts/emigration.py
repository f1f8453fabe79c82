"""What happens between the primary periods of a robust design: death and temporary emigration.

`gamma_pp` and `gamma_p` are MARK's gamma'' and gamma': the probabilities of being *unavailable* in the next
period for an animal that is available, and unavailable, in this one (Kendall, Nichols and Hines 1997).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Chain, Real
from mrlik.data.encounters import Data
from mrlik.design.derived import Derived, Stratum
from mrlik.design.history_format import HistoryFormat, check_one_code, study_of
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError

OPTIONS: dict[str, Any] = {"emigration": ("markovian", "random", "none"), "last_gamma": ("free", "previous")}


class PrimaryPeriods(HistoryFormat):
    """The occasions are the samples of two or more primary periods, with intervals only between those."""

    def study(self, data: Data, family: str) -> Study:
        check_one_code(data, family)
        gaps = study_of(data, data.periods, data.n_occasions - 1).gaps
        if len(data.periods) < 2:
            raise MrlikError(f"{data.source} has a single primary period. Use the closed family.")
        return Study(data.periods, tuple(gap for gap in gaps if gap), data.start, data.codes)


def parameters(study: Study, emigration: str, last_gamma: str, *, per_unit_time: bool) -> list[Parameter]:
    leaving, staying = study.intervals(), study.intervals().take(slice(1, None))
    if last_gamma == "previous":
        if len(study.gaps) < 2 + (emigration == "markovian"):
            raise MrlikError(
                'last_gamma = "previous" needs at least 4 primary periods (3 for random emigration).'
            )
        leaving, staying = leaving.last_tied_to_previous(), staying.last_tied_to_previous()
    scaled = per_unit_time and emigration == "markovian"
    return [
        Parameter("S", study.intervals(), interval="power"),
        Parameter("gamma_pp", leaving, interval="complement" if scaled else None, start=0.2),
        Parameter("gamma_p", staying, interval="power" if scaled else None, start=0.4),
    ][: {"none": 1, "random": 2, "markovian": 3}[emigration]]


def across_periods(within: Chain, real: Real, study: Study, catchable: Array | float = 1.0) -> Chain:
    """Add the states unavailable and dead to a chain that describes each period by itself.

    `catchable` is the share of the available animals that the samples of each later period can meet.
    """
    initial, transition, emission = map(jnp.asarray, (within.initial, within.transition, within.emission))
    survives = real["S"]
    leaves = real.get("gamma_pp", 0 * survives)
    stays_away = jnp.append(0, real["gamma_p"]) if "gamma_p" in real else leaves
    states, starts = emission.shape[1], study.edges[1:-1]

    def outcomes(away: Array) -> Array:
        back = survives * (1 - away) * catchable
        return jnp.column_stack([back[:, None] * initial[starts], survives - back, 1 - survives])

    dead = jnp.tile(np.eye(states + 2)[-1], (len(starts), 1))
    between = jnp.stack([*[outcomes(leaves)] * states, outcomes(stays_away), dead], axis=1)
    grow, unchanged = ((0, 2), (0, 2)), np.diag([0] * states + [1, 1])
    inside = jnp.pad(transition, ((0, 0), *grow)) + unchanged
    period = study.period_of
    crossing = (np.diff(period) > 0)[:, None, None]
    return Chain(
        initial=jnp.pad(initial, ((0, 0), (0, 2))),
        transition=jnp.where(crossing, between[np.minimum(period[:-1], len(starts) - 1)], inside),
        emission=jnp.concatenate([emission, np.tile([1.0, 0.0], (len(period), 2, 1))], axis=1),
        response=None if within.response is None else np.pad(np.asarray(within.response), grow) + unchanged,
    )


def availability(stratum: Stratum, *, per_unit_time: bool) -> Iterator[Derived]:
    """The complements of the gammas over whole intervals, labelled by the period that they lead to."""
    times, gaps = stratum.study.times, np.array(stratum.study.gaps)
    markovian = stratum.has("gamma_p")
    any_by_cohort = any(len(stratum.real(name)) > 1 for name in ("gamma_pp", "gamma_p") if stratum.has(name))
    lengths = gaps if per_unit_time else np.ones(len(gaps))
    for name, before, skipped in (("gamma_pp", "available", 0), ("gamma_p", "unavailable", 1)):
        if stratum.has(name):
            gamma = stratum.real(name)
            chance = 1 - gamma ** lengths[1:] if skipped else (1 - gamma) ** lengths
            cohort, step = np.triu_indices(gamma.shape[1] if any_by_cohort else 1, m=gamma.shape[1])
            period = step + skipped + 1
            labels = {"session": times[period]} | ({"before": before} if markovian else {})
            places = {"period": period}
            if any_by_cohort:
                labels, places = labels | {"cohort": times[cohort]}, places | {"marked": cohort}
            yield Derived(
                "availability",
                chance[np.minimum(cohort, len(gamma) - 1), step],
                labels,
                "probability",
                places=places,
            )
