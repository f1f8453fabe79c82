"""A small study for each family. Tests share these, because each new study has to be compiled.

An example is named after its family. Options that need other data have one named "family/something".
"""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
import pytest

import mrlik as mr
from mrlik.families import FAMILIES

GAPS = [1, 0.5, 2, 1.5]
OPEN = {"intervals": GAPS}
ROBUST = {"periods": [3, 1, 2, 2], "intervals": [1.5, 0.5, 2]}
ONE_CLASS_KNOWN = {"formula": "~ mixture", "fixed": {"mixture == 1": 0.2}}


def first_capture(history):
    return re.match("0*.", history)[0]


def first_occasion(history):
    return len(first_capture(history))


def first_period(history):
    return sum(first_occasion(history) > edge for edge in itertools.accumulate(ROBUST["periods"]))


def first_period_and_state(history):
    return first_period(history), first_capture(history)[-1]


def last_occasion(history):
    return len(history.rstrip("0"))


def day_found(history):
    return history.index("0")


def nothing(history):
    return None


def table_of_nests(histories):
    """From a code for each day: 0 when found and when last known active, 1 when seen to have failed."""
    days = [(own.index("0"), own.rindex("0"), len(own.rstrip(".")) - 1) for own in histories]
    table = pd.DataFrame(days, columns=["FirstFound", "LastPresent", "LastChecked"]) + 1
    return table.assign(Fate=[own.count("1") for own in histories])


@dataclass(frozen=True)
class Example:
    releases: list | dict
    truth: dict
    timing: dict = field(default_factory=lambda: OPEN)
    given: Callable = first_capture
    """What the likelihood of a history is conditional on."""
    layout: str = "live"
    codes: str = "01"
    legal: str = ".*[^0].*"
    settings: dict = field(default_factory=lambda: {"": {}})
    """Values for the options that have no list of choices, by a name for the test."""
    formulas: dict = field(default_factory=dict)
    """Where `truth` needs more than the default formula."""
    further: tuple = ()
    """Choices of options, or combinations of them, to be tried only under --exhaustive."""
    elsewhere: tuple = ()
    """Choices that are left to another example."""
    in_ci: bool = True
    losses: bool = True
    """Whether a count may be negative."""

    def plan(self):
        return mr.plan(self.releases, by="state", layout=self.layout, **self.timing)

    def histories(self):
        every = map("".join, itertools.product(self.codes, repeat=self.plan().n_occasions))
        return [history for history in every if re.fullmatch(self.legal, history)]

    def read(self, histories, freq=1, groups=(), **columns):
        if self.layout == "nests":
            table = table_of_nests(histories).assign(freq=freq, **columns)
            return mr.read(table, groups=list(groups), occasions=len(self.releases))
        table = pd.DataFrame({"ch": histories, "freq": freq, **columns})
        return mr.read(table, groups=list(groups), **self.timing)


UNCERTAIN_STATE = {
    "states": ["A", "B", "dead"],
    "events": ["0", "A", "B", "U"],
    "initial": "pi * 0",
    "transitions": [["phi 0 *", "0 phi *", "0 0 1"], ["* psi 0", "psi * 0", "0 0 1"]],
    "observations": ["* known 0 unsure", "* 0 known unsure", "1 0 0 0"],
    "first_observations": ["0 sure 0 *", "0 0 sure *", "1 0 0 0"],
    "per_time": ["phi"],
}
_MARKED = [1000] * 5
_FOUR = {"intervals": GAPS[:3]}
_GAMMAS = {"S": 0.8, "gamma_pp": 0.25, "gamma_p": 0.5}
_GROWTH = {"phi": 0.8, "p": 0.5, "f": 0.3, "lam": 1.1, "gamma": 0.7}
_STOPOVER = {"pent": 0.25, "phi": 0.7, "p": 0.6}
_SITES = {"psi": 0.6, "epsilon": 0.2, "gamma": 0.3, "p": 0.7, "pi": 0.4}
"""Occupancy is at its equilibrium, so that each form is true with constant parameters."""
_TWO_STATES = {"A": [8000] * 4, "B": [8000] * 4}
_ONE_STATE_A_PERIOD = "(?=.*[AB])" + "".join(f"([0A]{{{n}}}|[0B]{{{n}}})" for n in ROBUST["periods"])
_WITH_STATES = {"multistate": True}
MOVING = {"states": ["B", "A"], "unobservable": ["U"], "subtract": {"A": "B"}}
FULL = {"likelihood": "full"}

EXAMPLES = {
    "cjs": Example(_MARKED, {"phi": 0.8, "p": 0.5}, elsewhere=({"mixtures": 2},)),
    "cjs/mixtures": Example([20_000] * 5, {"pi": 0.4, "phi": 0.8, "p": 0.7}, settings={"": {"mixtures": 2}}),
    "transient": Example(_MARKED, {"tau": 0.3, "phi": 0.8, "p": 0.5}),
    "multistate": Example(
        {"A": [1500] * 4, "B": [1500] * 4},
        {"S": 0.8, "p": 0.6, "psi": 0.2},
        _FOUR,
        codes="0AB",
        settings={"": MOVING},
    ),
    "multievent": Example(
        {"A": [1000] * 4},
        {"pi": 0.3, "phi": 0.8, "psi": 0.2, "known": 0.4, "unsure": 0.2, "sure": 0.7},
        _FOUR,
        first_occasion,
        codes="0ABU",
        settings={"": UNCERTAIN_STATE},
    ),
    "closed": Example([3000, 0, 0, 0, 0], {"p": 0.55, "c": 0.55, "pi": 0.4}, {}, nothing),
    "robust": Example(
        [12000, 4000, 2000, 2000],
        _GAMMAS | {"p": 0.55, "c": 0.55, "pi": 0.4},
        ROBUST,
        first_period,
        elsewhere=(_WITH_STATES,),
    ),
    "robust/states": Example(
        _TWO_STATES,
        {"S": 0.8, "psi": 0.2, "p": 0.55, "c": 0.55},
        ROBUST,
        first_period_and_state,
        codes="0AB",
        legal=_ONE_STATE_A_PERIOD,
        settings={"": _WITH_STATES | MOVING},
        further=(FULL,),
    ),
    "open_robust": Example(
        [2000] * 4,
        _GAMMAS | _STOPOVER,
        ROBUST,
        first_period,
        formulas={"pent": "~ session"},
        further=({"since_arrival": True}, {"remainder": "last"}),
        elsewhere=(_WITH_STATES,),
    ),
    "open_robust/states": Example(
        _TWO_STATES,
        {"S": 0.8, "psi": 0.2} | _STOPOVER,
        ROBUST,
        first_period_and_state,
        codes="0AB",
        legal=_ONE_STATE_A_PERIOD,
        settings={"": _WITH_STATES | MOVING},
        formulas={"pent": "~ session"},
        further=({"since_arrival": True, "remainder": "last"},),
    ),
    "popan": Example(_MARKED, {"phi": 0.8, "p": 0.5, "pent": 0.15}, given=nothing),
    "pradel": Example(
        _MARKED,
        _GROWTH,
        given=nothing,
        further=({"form": "link_barker"},),
        elsewhere=({"form": "seniority"}, {"robust": True}, FULL),
    ),
    "pradel/seniority": Example(_MARKED, _GROWTH, given=last_occasion, settings={"": {"form": "seniority"}}),
    "pradel/robust": Example(
        [2000] * 4,
        _GROWTH | {"c": 0.5},
        ROBUST,
        nothing,
        settings={"": {"robust": True}},
        further=(*({"form": form} for form in ("lam", "gamma", "link_barker")), FULL, FULL | {"form": "lam"}),
    ),
    "known_fate": Example([500] * 4, {"S": 0.8}, layout="followed", legal="(00)*((10)+|(10)*11(00)*)"),
    "recovery": Example(
        [2000] * 4, {"S": 0.6, "r": 0.3, "f": 0.1}, layout="paired", legal="(00)*(11|10((00)*01)?)(00)*"
    ),
    "live_dead": Example(
        [2000] * 4,
        {"S": 0.7, "p": 0.5, "r": 0.3, "F": 0.8},
        layout="paired",
        legal="(00)*(?=1)([01]0)*([01]1(00)*)?",
        elsewhere=(_WITH_STATES,),
    ),
    "live_dead/states": Example(
        _TWO_STATES,
        {"S": 0.7, "p": 0.5, "r": 0.3, "psi": 0.2},
        layout="paired",
        codes="0AB1",
        legal="(00)*(?=[AB])([0AB]0)*([0AB]1(00)*)?",
        settings={"": _WITH_STATES | MOVING},
    ),
    "barker": Example(
        [20_000] * 4,
        {"S": 0.7, "p": 0.5, "r": 0.3, "R": 0.4, "R_p": 0.2, "F": 0.7, "F_p": 0.3},
        layout="paired",
        codes="012",
        legal="(00)*(?=1)([01][02])*([01]1(00)*)?",
        in_ci=False,
    ),
    "nest": Example(
        [500] * 6,
        {"S": 0.9},
        {},
        day_found,
        layout="nests",
        codes=".01",
        # The checks are on days 1, 2, 4 and 6.
        legal=r"(0\.{4}|\.0\.{3}|\.{3}0\.)0|01\.{4}|[.0]0\.1\.\.|(0\.\.|\.0\.|\.{3})0\.1",
        settings={"": {"attempt": 3}},
        in_ci=False,
    ),
    "occupancy": Example(
        [20_000, 0, 0, 0, 0],
        _SITES,
        {},
        nothing,
        legal=".*",
        elsewhere=(
            *({"form": form} for form in ("psi_epsilon", "psi_gamma")),
            *({"abundance": abundance} for abundance in ("poisson", "negative_binomial")),
        ),
        in_ci=False,
        losses=False,
    ),
    "occupancy/seasons": Example(
        [20_000, 0, 0, 0],
        _SITES,
        ROBUST,
        nothing,
        legal=".*",
        further=(
            {"form": "psi_epsilon"},
            {"form": "psi_gamma"},
            {"mixtures": 2},
            {"form": "psi_gamma", "mixtures": 2},
        ),
        losses=False,
    ),
    "occupancy/abundance": Example(
        [200_000, 0, 0, 0, 0],
        {"r": 0.4, "lam": 1.2, "extra_variance": 0.6},
        {},
        nothing,
        legal=".*",
        settings={"": {"abundance": "poisson", "max_abundance": 25}},
        further=({"abundance": "negative_binomial"},),
        losses=False,
    ),
}

IN_PACKAGE = {name: family for name, family in FAMILIES.items() if family.__module__.startswith("mrlik.")}


def family_of(name):
    """Of an example."""
    return FAMILIES[name.partition("/")[0]]


def other_choices(family):
    """Each option in turn at each choice but its default. One further value stands for a range."""
    for option, choices in family.options.items():
        if not callable(choices):
            yield from ({option: choice} for choice in choices[1 : 2 if isinstance(choices, range) else None])


def choices_of(name):
    """The options that an example is tried with, and whether CI has the time for each."""
    example = EXAMPLES[name]
    usual = other_choices(IN_PACKAGE[name]) if name in IN_PACKAGE else ()
    for choice in ({}, *usual):
        if choice not in (*example.further, *example.elsewhere):
            yield choice, example.in_ci and name in IN_PACKAGE
    for choice in example.further:
        yield choice, False


def variants(option_marks=()):
    """A test parameter (name of the example, options) for every example, and for each of its options.

    Each option needs kernels of its own, so those parameters may be given marks.
    """
    for name, example in EXAMPLES.items():
        for label, settings in example.settings.items():
            for choice, in_ci in choices_of(name):
                words = [name, label, *(f"{option}={value}" for option, value in choice.items())]
                marks = (option_marks if choice else ()) if in_ci else pytest.mark.exhaustive
                yield pytest.param(name, settings | choice, id="-".join(filter(None, words)), marks=marks)
