"""Daily survival of nests."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mrlik.api.model import Model
from mrlik.arrays import jnp
from mrlik.chains.chain import Chain, Real, matrices, seen_with
from mrlik.chains.histories import Histories
from mrlik.data.encounters import Data
from mrlik.data.nests import AGE, CODES, Checks
from mrlik.data.options import find_name, is_count
from mrlik.design.derived import Derived, DesignView, Stratum
from mrlik.design.extras import Conventions, Extras, Wording
from mrlik.design.history_format import HistoryFormat, open_study
from mrlik.design.study import Parameter, Study
from mrlik.errors import MrlikError, listing
from mrlik.families.parts.nest_checks import with_every_check

_WORDING = Wording(
    "nest-survival models (Dinsmore, White and Knopf 2002)",
    {
        "S": "the chance that a nest survives from a day to the next",
        "success": "nest success: the chance that a nest survives for that many days from its beginning",
        "survival": "survival over the whole season, which is not nest success; for that, state `attempt`",
    },
)
_NAMES_OF_NESTS = ("nest", "id", "nest_id", "nestid")
_ANY_AGE = 1.5


class _Checked(HistoryFormat):
    """The one kind of encounter is a check that shows a failure."""

    def records(self, data: Data, family: str) -> Data:
        if data.kind != "nests":
            raise MrlikError(
                f"{data.source} holds no nests. The {family} family needs a table with the columns "
                "FirstFound, LastPresent, LastChecked and Fate."
            )
        return data

    def study(self, data: Data, family: str) -> Study:
        return replace(open_study(data), codes=CODES[:1])

    def encode(self, data: Data, study: Study) -> Histories:
        checks = Checks.of(data.events)
        return Histories(
            with_every_check(checks, data.freq, data.n_occasions),
            start=checks.found,
            stop=checks.found + 1,
            cohort=checks.found,
            freq=data.freq,
            lost=np.zeros(len(data), bool),
            record=np.arange(len(data)),
        )

    def decode(self, histories: Histories) -> np.ndarray:
        return Checks.of(histories.events).events(histories.events.shape[1])

    def why_impossible(self, data: Data, records: np.ndarray) -> str | None:
        checks = Checks.of(data.events)
        faulty = np.flatnonzero(records & checks.has_no_interval)
        if not faulty.size:
            return None
        column = next(filter(None, (find_name(name, data.columns) for name in _NAMES_OF_NESTS)), None)
        which = f"nest {listing(data.columns[column].iloc[faulty])}" if column else "the nest"
        return (
            f"{data.place_of(faulty)}: {which} failed, yet was active on the day of its last check (day "
            f"{listing(checks.last_checked[faulty] + 1)}), so it has no interval to fail in."
        )


def _days_known_and_failures(data: Data) -> float:
    checks = Checks.of(data.events)
    return float(data.freq @ (checks.last_active - checks.found + checks.failed))


def _attempt_option(value: Any) -> int | None:
    if value is not None and not (is_count(value) and value > 0):
        raise MrlikError(f"attempt is a whole number of days, not {value!r:.40}.")
    return None if value is None else int(value)


class Nest(Model):
    """Daily survival `S` of nests, checked now and then (Dinsmore, White and Knopf 2002). MARK's Nest.

    A nest found on day i and last known active on day j gives S_i ... S_j-1. If it had failed by day k, it
    also gives 1 - S_j ... S_k-1. The likelihood is conditional on when each was found and checked. In a
    formula `time` and `Time` are the day of the season, and `NestAge` is the nest's age on that day, if the
    data have a column AgeFound or AgeDay1. Nothing is confounded, except on days when no nest was checked.

    Each parameter is a formula such as `"~ time"`, a `PIM` or a number. See `mrlik.families.Model` for those,
    and for the arguments that every family takes.

    Args:
        S: Survival from a day to the next.
        attempt: The days from a nest's beginning, at age 0, to its success. The chance of surviving them is
            derived as `success`: for each day on which a nest could begin, if that matters.

    Examples:
        >>> import mrlik as mr, pandas as pd
        >>> days = {"FirstFound": [1, 2], "LastPresent": [11, 11], "LastChecked": [11, 12], "Fate": [0, 1]}
        >>> fit = mr.Nest(attempt=10).fit(mr.read(pd.DataFrame(days)))
        >>> fit.real.estimate.round(2).tolist(), fit.derived.estimate.round(2).tolist()
        ([0.95], [0.6])
    """

    family = "nest"
    names = ("S",)
    options: ClassVar = {"attempt": _attempt_option}
    given_first_event = False
    attempt: int | None

    def parameters(self, study: Study) -> list[Parameter]:
        return [Parameter("S", study.intervals(by_cohort=False), interval="power", start=0.95)]

    def chain(self, real: Real, study: Study) -> Chain:
        """The states are active, failed, and known to have failed."""
        S = real["S"]
        return Chain(
            initial=[1, 0, 0],
            transition=matrices([[S, 1 - S, 0], [0, 1, 0], [0, 0, 1]]),
            emission=seen_with(0, jnp.ones(len(study.periods)), 0),
            response=[[0, 0, 1]] * 3,
        )

    def derive(self, stratum: Stratum) -> Iterator[Derived]:
        if self.attempt is None:
            surviving = stratum.real("S") ** np.array(stratum.study.gaps)
            yield Derived("survival", surviving.prod(), scale="probability")
        else:
            yield _success(stratum, self.attempt)

    @property
    def extras(self) -> Extras:
        return Extras(
            wording=_WORDING,
            history_format=_Checked(),
            conventions=Conventions(sample_size_of_data=_days_known_and_failures, has_saturated_model=False),
            check=self._check_attempt if self.attempt else None,
        )

    def _check_attempt(self, design: DesignView) -> None:
        study = design.study
        if set(study.gaps) != {1}:
            raise MrlikError("attempt counts days, so every interval of the data must be 1.")
        if (self.attempt or 0) > len(study.gaps):
            raise MrlikError(
                f"attempt = {self.attempt} is longer than the season, which has {len(study.gaps)} daily "
                "intervals. Read the data with more `occasions`."
            )
        of_age = (*_age_columns(design), *design.columns_of)
        for name in design.covariates:
            if name not in of_age and name.casefold().startswith(("ageday1", AGE.casefold())):
                raise MrlikError(f"success follows a nest as it ages, which needs {AGE} in place of {name}.")


def _stem_of_age(design: DesignView) -> str | None:
    """As the formula spells it, if it has one."""
    return find_name(AGE, design.columns_of)


def _age_columns(design: DesignView) -> list[str]:
    return list(design.columns_of.get(_stem_of_age(design) or "", ()))


def _success(stratum: Stratum, days: int) -> Derived:
    """Each day of an attempt has the nest's own age, and not the mean age of the nests on that day."""
    stem = _stem_of_age(stratum.design)

    def aged(age: float) -> Stratum:
        return stratum.at(stem, age) if stem else stratum

    is_constant = len(set(aged(_ANY_AGE).row_numbers("S"))) == 1
    begun = np.arange(1 if is_constant else len(stratum.study.gaps) - days + 1)
    chance = np.prod([aged(age).real("S")[begun + age] for age in range(days)], axis=0)
    if is_constant:
        return Derived("success", chance, {"days": days}, "probability")
    labels = {"days": days, "time": stratum.study.times[begun]}
    return Derived("success", chance, labels, "probability", places={"period": begun})
