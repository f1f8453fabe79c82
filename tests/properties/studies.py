"""A study for each family, with as many complications at once as the family takes.

The animals are simulated once. Each property reads them again in another way, and compares the fits.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

import mrlik as mr
from tests.conftest import exhaustive, slow
from tests.families.examples import IN_PACKAGE, UNCERTAIN_STATE

START = 2001
GAPS = (1, 0.5, 2, 1.5)
SEXES = ("F", "M")

CHEAPEST = "known_fate"
QUICK = (CHEAPEST, "cjs", "closed")
"""Families whose studies are fitted again in about a second."""
ONE_OF_EACH_KIND = (*QUICK, "multistate", "robust", "popan", "recovery")
"""With states, primary periods, an abundance and dead recoveries as well."""


def families(in_ci, among=IN_PACKAGE):
    """Run a test on each family: the cheapest in every run, those `in_ci` as slow, the rest as exhaustive."""

    def case(name):
        if name == CHEAPEST:
            return name
        return slow(name) if name in in_ci else exhaustive(name)

    return pytest.mark.parametrize("family", [case(name) for name in among])


@dataclass(frozen=True, eq=False)
class Study:
    family: type
    releases: list | dict
    truth: dict
    general: dict
    """A model that is the same in any unit of time, once `{unit}` in its formulas is filled in."""
    rival: dict
    """The changes that make another such model."""
    per_time: tuple
    """The quantities that are raised to the length of an interval."""
    unit: float
    """How many of another unit of time make one of the study's."""
    options: dict = field(default_factory=dict)
    gaps: tuple = GAPS
    periods: tuple | None = None
    layout: str = "live"
    losses: bool = True
    dots: bool = True
    aged: bool = False
    """Whether some animals are half a unit old when marked."""
    columns = ("ch",)
    """Those of a table that hold the encounters."""

    @property
    def n_periods(self):
        return len(self.gaps) + (self.layout in ("live", "nests"))

    def model(self, **declarations):
        return self.family(**self.options | declarations)

    def models(self, unit=1):
        """The general model and its rival."""
        declared = {"general": self.general, "rival": self.general | self.rival}
        return [self.model(name=name, **_in_unit(own, unit)) for name, own in declared.items()]

    def timing(self, unit=1):
        periods = {"periods": list(self.periods)} if self.periods else {}
        return {"start": START, "intervals": [gap * unit for gap in self.gaps], **periods}

    def simulate(self, seed=1, **truth):
        """A row for each animal. Some females are lost, and no male is sought on the third occasion."""
        by = "state" if isinstance(self.releases, dict) else "group"
        plan = mr.plan(self.releases, by=by, layout=self.layout, **self.timing())
        counts = self.model().simulate(plan, self.truth | truth, seed=seed).to_frame()
        frame = counts.loc[counts.index.repeat(counts.freq.astype(int)), list(self.columns)].assign(freq=1)
        frame, rng = frame.reset_index(drop=True), np.random.default_rng(seed)
        frame["sex"] = rng.choice(SEXES, len(frame))
        frame["mass"] = rng.choice([-1.0, 0.0, 2.0], len(frame))
        frame["stage"] = rng.choice(["adult", "young"], len(frame))
        for period in range(1, self.n_periods + 1):
            frame[f"fat{period}"] = rng.choice([0.0, 1.5], len(frame))
        if self.losses:
            alive = (frame.ch.str.rstrip("0").str.len() % 2 == 1) | (self.layout == "live")
            frame.loc[alive & (frame.sex == "F") & (rng.random(len(frame)) < 0.1), "freq"] = -1
        if self.dots:
            males, column = frame.sex == "M", 2 if self.layout == "live" else 4
            frame.loc[males, "ch"] = frame.ch[males].str.slice_replace(column, column + 1, ".")
            frame = frame[self.is_still_a_record(frame.ch)]
        return frame.reset_index(drop=True)

    def is_still_a_record(self, histories):
        """A dot may have taken the place of the only capture, or of the release."""
        from_the_first = histories.str.lstrip("0.").str.len()
        return (from_the_first > 0) & ((from_the_first % 2 == 0) | (self.layout == "live"))

    @cached_property
    def animals(self):
        return self.simulate()

    def weather(self, unit=1):
        """Rain for each sex and time, from before the study until after it."""
        elapsed = np.cumsum([0, *self.gaps])
        elapsed = np.concatenate([[-2, -1], elapsed, [elapsed[-1] + 1]])
        table = pd.MultiIndex.from_product([SEXES, START + unit * elapsed], names=["sex", "time"])
        return table.to_frame(index=False).assign(rain=np.random.default_rng(0).normal(size=len(table)))

    def read(self, animals=None, unit=1, **options):
        ages = {"age": {"stage": {"young": 0, "adult": 0.5 * unit}}} if self.aged else {}
        defaults = {"groups": ["sex"], "time_covariates": self.weather(unit), **ages, **self.timing(unit)}
        return mr.read(self.animals if animals is None else animals, **defaults | options)

    @cached_property
    def data(self):
        return self.read()

    @cached_property
    def fits(self):
        return mr.compare([model.fit(self.data) for model in self.models()])


class StudyOfSites(Study):
    def is_still_a_record(self, histories):
        return np.ones(len(histories), bool)

    def read(self, animals=None, unit=1, **options):
        return super().read(animals, unit, **options).as_sites()


class StudyOfNests(Study):
    """Its unit of time can only be the day."""

    columns = ("FirstFound", "LastPresent", "LastChecked", "Fate")

    def timing(self, unit=1):
        return {"start": START}


def _in_unit(declaration, unit):
    if isinstance(declaration, dict):
        return {name: _in_unit(value, unit) for name, value in declaration.items()}
    return declaration.format(unit=repr(unit))


def hazards(formula):
    """Under the loglog link a change of unit only moves the intercept."""
    return {"formula": formula, "link": "loglog"}


_MARKED = [150, 150, 150, 150, 0]
_SURVIVAL = {"phi": 0.75, "p": 0.55}
_EMIGRATION = {"S": 0.8, "gamma_pp": 0.3, "gamma_p": 0.5}
_ROBUST = {"periods": (2, 3, 2, 2), "gaps": (1.5, 0.5, 2)}

STUDIES = {
    "cjs": Study(
        mr.CJS,
        _MARKED,
        _SURVIVAL,
        general={"phi": hazards("~ sex + fat + rain + I(age > {unit})"), "p": "~ td + mass"},
        rival={"phi": hazards("~ fat + cohort")},
        per_time=("phi",),
        unit=1 / 12,
        aged=True,
    ),
    "transient": Study(
        mr.Transient,
        _MARKED,
        _SURVIVAL | {"tau": 0.3},
        general={"tau": "~ mass", "phi": hazards("~ sex + rain"), "p": "~ fat + I(Age >= 2 * {unit})"},
        rival={"phi": hazards("~ stage")},
        per_time=("phi",),
        unit=365,
        aged=True,
    ),
    "multistate": Study(
        mr.Multistate,
        {"A": [150, 150, 150, 0], "B": [150, 150, 150, 0]},
        {"S": 0.8, "p": 0.6, "psi": 0.25},
        general={"S": hazards("~ state + rain"), "p": "~ sex + fat", "psi": "~ 0 + state:to"},
        rival={"S": hazards("~ sex"), "psi": "~ 1"},
        per_time=("S",),
        unit=1 / 30,
        gaps=(1.5, 0.5, 2),
    ),
    "multievent": Study(
        mr.Multievent,
        {"A": [300, 300, 300, 0]},
        {"pi": 0.4, "phi": 0.8, "psi": 0.2, "known": 0.45, "unsure": 0.15, "sure": 0.7},
        general={"phi": hazards("~ sex + rain"), "psi": "~ fat"},
        rival={"phi": hazards("~ state")},
        per_time=("phi",),
        unit=365,
        options=UNCERTAIN_STATE,
        gaps=(1.5, 0.5, 2),
    ),
    "closed": Study(
        mr.Closed,
        [500, 0, 0, 0, 0],
        {"p": 0.35},
        general={"p": "~ sex + fat + rain + c"},
        rival={"p": "~ fat + time"},
        per_time=(),
        unit=1 / 12,
    ),
    "robust": Study(
        mr.Robust,
        [400, 150, 150, 50],
        _EMIGRATION | {"p": 0.55},
        general={"S": hazards("~ sex + rain"), "p": "~ session + fat"},
        rival={"S": hazards("~ time"), "p": "~ fat + rain"},
        per_time=("S", "gamma_pp", "gamma_p"),
        unit=1 / 12,
        **_ROBUST,
    ),
    "open_robust": Study(
        mr.OpenRobust,
        [500, 200, 200, 50],
        _EMIGRATION | {"pent": 0.25, "phi": 0.7, "p": 0.65},
        general={"S": hazards("~ sex + rain"), "p": "~ fat"},
        rival={"S": hazards("~ I(Time >= 2 * {unit})"), "gamma_pp": "~ sex"},
        per_time=("S",),
        unit=1 / 30,
        options={"pent": "~ session"},
        **_ROBUST,
    ),
    "popan": Study(
        mr.POPAN,
        [800, 0, 0, 0, 0],
        _SURVIVAL | {"pent": 0.15},
        general={"phi": hazards("~ rain"), "p": "~ sex", "pent": "~ time"},
        rival={"phi": hazards("~ sex"), "p": "~ rain"},
        per_time=("phi",),
        unit=365,
    ),
    "pradel": Study(
        mr.Pradel,
        [800, 0, 0, 0, 0],
        _SURVIVAL | {"lam": 1.05},
        general={"phi": hazards("~ sex + rain"), "p": "~ mass", "lam": "~ sex"},
        rival={"phi": hazards("~ rain"), "lam": "~ I(Time > {unit})"},
        per_time=("phi", "lam", "gamma"),
        unit=1 / 30,
        options={"form": "lam"},
    ),
    "known_fate": Study(
        mr.KnownFate,
        [150, 60, 40, 20],
        {"S": 0.8},
        general={"S": hazards("~ sex + fat + rain")},
        rival={"S": hazards("~ fat + time")},
        per_time=("S",),
        unit=1 / 30,
        layout="followed",
        dots=False,
    ),
    "recovery": Study(
        mr.Recovery,
        [400] * 4,
        {"S": 0.6, "r": 0.3},
        general={"S": hazards("~ sex + fat + I(Age < {unit})"), "r": "~ rain"},
        rival={"S": hazards("~ fat + rain"), "r": "~ sex"},
        per_time=("S",),
        unit=365,
        layout="paired",
        losses=False,
        dots=False,
        aged=True,
    ),
    "live_dead": Study(
        mr.LiveDead,
        [300] * 4,
        {"S": 0.7, "p": 0.5, "r": 0.3, "F": 0.75},
        general={"S": hazards("~ sex + rain"), "p": "~ fat", "r": "~ C(floor(Time / {unit}) % 2)"},
        rival={"S": hazards("~ cohort"), "r": "~ sex"},
        per_time=("S",),
        unit=1 / 12,
        layout="paired",
        aged=True,
    ),
    "barker": Study(
        mr.Barker,
        [600] * 4,
        {"S": 0.7, "p": 0.6, "r": 0.3, "R": 0.4, "R_p": 0.3, "F": 0.7, "F_p": 0.3},
        general={"S": hazards("~ sex + rain"), "p": "~ fat", "r": "~ mass"},
        rival={"S": hazards("~ rain"), "r": "~ sex"},
        per_time=("S", "R", "R_p", "F", "F_p"),
        unit=1 / 12,
        layout="paired",
        aged=True,
    ),
    "nest": StudyOfNests(
        mr.Nest,
        [120, 80, 60, 40, 40, 20, 0],
        {"S": 0.88},
        general={"S": "~ sex + fat + rain"},
        rival={"S": "~ fat + Time"},
        per_time=("S",),
        unit=1,
        options={"attempt": 4},
        gaps=(1,) * 6,
        layout="nests",
        losses=False,
        dots=False,
    ),
    "occupancy": StudyOfSites(
        mr.Occupancy,
        [700, 0, 0, 0],
        {"psi": 0.6, "epsilon": 0.3, "gamma": 0.25, "p": 0.55},
        general={"psi": "~ mass", "epsilon": "~ sex + rain", "p": "~ fat"},
        rival={"epsilon": "~ rain", "gamma": "~ I(Time > 1.75 * {unit})"},
        per_time=(),
        unit=1 / 12,
        losses=False,
        **_ROBUST,
    ),
}


def study_of(family):
    assert family in STUDIES, f'give the family "{family}" a study in {__name__}'
    return STUDIES[family]
