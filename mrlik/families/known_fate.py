"""Survival of animals whose fate is always known, as with radio tags."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrlik.api.model import Model
from mrlik.chains.chain import Chain, Real, seen_with
from mrlik.chains.histories import Histories
from mrlik.data.encounters import DOT, Data
from mrlik.design.derived import Derived, Stratum, dated
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.study import Parameter, Study
from mrlik.families.parts.pairs import Pairs, one_step_a_pair, paired, refuse

_WORDING = Wording(
    "known-fate models (Pollock et al. 1989)",
    {
        "S": "survival per unit time",
        "survival": "survival over the whole study, of an animal followed from its start",
        "survival_to": "survival from the start of the study to that time",
    },
)


class _FollowedPairs(Pairs):
    """The one kind of encounter is death, and an interval in which an animal was not followed is a dot."""

    def study(self, data: Data, family: str) -> Study:
        study = super().study(data, family)
        unfollowed = (data.events[:, 1::2] > 0) & (data.events[:, ::2] <= 0)
        refuse(data, unfollowed.any(axis=1), "has a death in an interval that does not start with 1")
        return study

    def encode(self, data: Data, study: Study) -> Histories:
        died = data.events[:, 1::2] > 0
        # An animal that died would have been followed to the end.
        followed = (data.events[:, ::2] > 0) | np.logical_or.accumulate(died, axis=1)
        events = np.where(followed, died, DOT).astype(np.int8)
        return one_step_a_pair(data, events, lost=np.zeros(len(data), bool))

    def decode(self, histories: Histories) -> np.ndarray:
        return paired(_at_risk(histories), histories.events > 0)


def _at_risk(histories: Histories) -> np.ndarray:
    died = histories.events > 0
    return (histories.events != DOT) & (np.cumsum(died, axis=1) == died)


def _intervals_at_risk(histories: Histories) -> float:
    return float(histories.freq @ _at_risk(histories).sum(axis=1))


class KnownFate(Model):
    """Survival `S` with staggered entry and censoring (Pollock et al. 1989). MARK's Known.

    Each interval has a pair of codes: 10 (survived) gives S, 11 (died) gives 1 - S, and 00 (not followed)
    gives 1. The likelihood is conditional on when each animal was followed. Nothing is confounded. Survival
    from the start of the study to the end of each interval, and over all of it, is derived. An animal's
    `cohort` is the first interval in which it is followed, from which its `age` grows.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival per unit time.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> data = mr.read(pd.DataFrame({"ch": ["1010", "1011", "1100"], "freq": [6, 2, 2]}))
        >>> mr.KnownFate(S="~ time").fit(data).real.estimate.round(2).tolist()
        [0.8, 0.75]
    """

    family = "known_fate"
    names = ("S",)
    given_first_event = False
    extras = Extras(
        wording=_WORDING,
        history_format=_FollowedPairs(),
        conventions=Conventions(sample_size=_intervals_at_risk),
    )

    def parameters(self, study: Study) -> list[Parameter]:
        # MARK's PIM has a single row, and so has ours unless the model needs more.
        intervals = replace(study.intervals(by_cohort=False), triangular_if_asked=True)
        return [Parameter("S", intervals, interval="power", start=0.8)]

    def chain(self, real: Real, study: Study) -> Chain:
        unchanged = np.tile(np.eye(2), (len(study.gaps) - 1, 1, 1))
        return Chain([1, 0], unchanged, emission=seen_with(1 - real["S"], 0), response=[[0, 1], [0, 1]])

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        from_the_start = np.atleast_2d(stratum.real("S"))[0]
        surviving = np.cumprod(from_the_start ** np.array(stratum.study.gaps))
        yield Derived("survival", surviving[-1], scale="probability")
        ends = np.arange(1, len(surviving) + 1)
        yield Derived("survival_to", surviving, scale="probability", **dated(stratum.study, ends))
