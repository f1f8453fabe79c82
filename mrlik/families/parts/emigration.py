"""What happens between the primary periods of a robust design: death and temporary emigration.

`gamma_pp` and `gamma_p` are MARK's gamma'' and gamma': the probabilities of being *unavailable* in the next
period for an animal that is available, and unavailable, in this one (Kendall, Nichols and Hines 1997).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrlik.api.model import Choices
from mrlik.arrays import Array, jnp
from mrlik.chains.chain import Chain, Real
from mrlik.data.encounters import Data
from mrlik.design.derived import Derived, Stratum
from mrlik.design.extras import Generalisation
from mrlik.design.history_format import HistoryFormat, check_one_code, study_of
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError
from mrlik.families.parts.movement import TO_HAVE_STATES

OPTIONS: dict[str, Choices] = {
    "emigration": ("markovian", "random", "none"),
    "last_gamma": ("free", "previous"),
}


def study_of_periods(data: Data) -> Study:
    gaps = study_of(data, data.periods, data.n_occasions - 1).gaps
    if len(data.periods) < 2:
        raise MrlikError(f"{data.source} has a single primary period. Use the closed family.")
    return Study(data.periods, tuple(gap for gap in gaps if gap), data.start, data.codes)


def check_has_samples(data: Data) -> None:
    if max(data.periods) == 1:
        raise MrlikError(
            f"{data.source} has no primary periods. Read it with periods = [3, 3, 4], say, "
            "or with intervals that are 0 within a period."
        )


@dataclass(frozen=True)
class PrimaryPeriods(HistoryFormat):
    """The occasions are the samples of two or more primary periods, with intervals only between those."""

    for_several_codes: str = TO_HAVE_STATES

    def study(self, data: Data, family: str) -> Study:
        check_one_code(data, family, self.for_several_codes)
        return study_of_periods(data)


class ClosedPeriods(PrimaryPeriods):
    def study(self, data: Data, family: str) -> Study:
        check_has_samples(data)
        return super().study(data, family)


def parameters(study: Study, emigration: str, last_gamma: str, *, per_unit_time: bool) -> list[Parameter]:
    """S and the gammas. With `per_unit_time`, Markovian gammas are scaled by the interval as MARK's are."""
    leaving, staying = study.intervals(), study.intervals().take(slice(1, None))
    if last_gamma == "previous":
        if len(study.periods) < (4 if emigration == "markovian" else 3):
            raise MrlikError(
                'last_gamma = "previous" needs at least 4 primary periods (3 for random emigration).'
            )
        leaving, staying = leaving.last_tied_to_previous(), staying.last_tied_to_previous()
    survival = Parameter("S", study.intervals(), interval="power")
    if emigration == "none":
        return [survival]
    if emigration == "random":
        return [survival, Parameter("gamma_pp", leaving, start=0.2)]
    return [
        survival,
        Parameter("gamma_pp", leaving, interval="complement" if per_unit_time else None, start=0.2),
        Parameter("gamma_p", staying, interval="power" if per_unit_time else None, start=0.4),
    ]


def in_words(*, per_unit_time: bool) -> dict[str, str]:
    later = "one unit of time later" if per_unit_time else "in the next period"
    return {
        "S": "apparent survival per unit time, between primary periods",
        "gamma_pp": f"temporary emigration: the chance that an available animal is unavailable {later}",
        "gamma_p": f"the chance that an unavailable animal is still unavailable {later}",
        "availability": "the chance that a survivor is available in the period",
    }


def as_markovian(study: Study, emigration: str, *, per_unit_time: bool) -> Generalisation | None:
    """Random emigration is per interval, so it is no case of gammas that are scaled by their intervals."""
    if emigration != "random":
        return Generalisation(tuple(OPTIONS), {})
    if per_unit_time and set(study.gaps) != {1}:
        return None
    return Generalisation(tuple(OPTIONS), {"gamma_p": "gamma_pp"})


def across_periods(within: Chain, real: Real, study: Study, catchable: Array | float = 1.0) -> Chain:
    """Add the states unavailable and dead to a chain that describes each period by itself.

    `catchable` is the share of the available animals that the samples of each later period can meet.
    """
    initial, transition, emission = map(jnp.asarray, (within.initial, within.transition, within.emission))
    period, states = study.period_of, emission.shape[1]
    two_more_states, those_stay = ((0, 2), (0, 2)), np.diag([0] * states + [1, 1])

    inside = jnp.pad(transition, ((0, 0), *two_more_states)) + those_stay
    between = _between_periods(real, initial[study.edges[1:-1]], catchable)
    is_between = (np.diff(period) > 0)[:, None, None]
    never_seen = np.tile([1.0, 0.0], (len(period), 2, 1))
    response = within.response
    return Chain(
        initial=jnp.pad(initial, ((0, 0), (0, 2))),
        transition=jnp.where(is_between, between[np.minimum(period[:-1], len(between) - 1)], inside),
        emission=jnp.concatenate([emission, never_seen], axis=1),
        response=None if response is None else np.pad(np.asarray(response), two_more_states) + those_stay,
    )


def _between_periods(real: Real, on_arrival: Array, catchable: Array | float) -> Array:
    """[interval, from, to]. An animal that is available starts the next period in the states `on_arrival`."""
    intervals, states = on_arrival.shape
    survives = real["S"]
    leaves = real.get("gamma_pp", 0 * survives)
    # Nobody is unavailable before the first interval. Under random emigration there is one gamma for all.
    stays_away = jnp.append(0, real["gamma_p"]) if "gamma_p" in real else leaves

    def outcomes(away: Array) -> Array:
        available = survives * (1 - away) * catchable
        return jnp.column_stack([available[:, None] * on_arrival, survives - available, 1 - survives])

    from_dead = jnp.tile(np.eye(states + 2)[-1], (intervals, 1))
    return jnp.stack([*[outcomes(leaves)] * states, outcomes(stays_away), from_dead], axis=1)


def availability(stratum: Stratum, *, per_unit_time: bool) -> Iterator[Derived]:
    """The complements of the gammas over whole intervals, labelled by the period that they lead to."""
    times, gaps = stratum.study.times, np.array(stratum.study.gaps)
    lengths = gaps if per_unit_time else np.ones(len(gaps))
    chances = {}  # by what the animal was before: [cohort, interval]
    if stratum.has("gamma_pp"):
        chances["available"] = (1 - stratum.real("gamma_pp")) ** lengths
    if stratum.has("gamma_p"):
        chances["unavailable"] = 1 - stratum.real("gamma_p") ** lengths[1:]
    by_cohort = any(len(chance) > 1 for chance in chances.values())
    for before, chance in chances.items():
        cohorts, intervals = chance.shape
        cohort, step = np.triu_indices(intervals if by_cohort else 1, m=intervals)
        period = step + len(times) - intervals  # the last interval leads to the last period
        labels: dict[str, object] = {"session": times[period]}
        places = {"period": period}
        if len(chances) > 1:
            labels["before"] = before
        if by_cohort:
            labels["cohort"], places["marked"] = times[cohort], cohort
        values = chance[np.minimum(cohort, cohorts - 1), step]
        yield Derived("availability", values, labels, "probability", places=places)
