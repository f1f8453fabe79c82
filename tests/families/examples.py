"""A small study for each family. Tests share these, because each new study has to be compiled."""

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


def nothing(history):
    return None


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

    def plan(self):
        return mr.plan(self.releases, by="state", layout=self.layout, **self.timing)

    def histories(self):
        every = map("".join, itertools.product(self.codes, repeat=self.plan().n_occasions))
        return [history for history in every if re.fullmatch(self.legal, history)]

    def read(self, histories, freq=1, **columns):
        return mr.read(pd.DataFrame({"ch": histories, "freq": freq, **columns}), **self.timing)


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

EXAMPLES = {
    "cjs": Example(_MARKED, {"phi": 0.8, "p": 0.5}),
    "transient": Example(_MARKED, {"tau": 0.3, "phi": 0.8, "p": 0.5}),
    "multistate": Example(
        {"A": [1500] * 4, "B": [1500] * 4},
        {"S": 0.8, "p": 0.6, "psi": 0.2},
        _FOUR,
        codes="0AB",
        settings={"": {"states": ["B", "A"], "unobservable": ["U"], "subtract": {"A": "B"}}},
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
        [12000, 4000, 2000, 2000], _GAMMAS | {"p": 0.55, "c": 0.55, "pi": 0.4}, ROBUST, first_period
    ),
    "open_robust": Example(
        [2000] * 4,
        _GAMMAS | {"pent": 0.25, "phi": 0.7, "p": 0.6},
        ROBUST,
        first_period,
        formulas={"pent": "~ session"},
    ),
    "popan": Example(_MARKED, {"phi": 0.8, "p": 0.5, "pent": 0.15}, given=nothing),
    "pradel": Example(_MARKED, {"phi": 0.8, "p": 0.5, "f": 0.3, "lam": 1.1, "gamma": 0.7}, given=nothing),
    "known_fate": Example([500] * 4, {"S": 0.8}, layout="followed", legal="(00)*((10)+|(10)*11(00)*)"),
    "recovery": Example(
        [2000] * 4, {"S": 0.6, "r": 0.3, "f": 0.1}, layout="paired", legal="(00)*(11|10((00)*01)?)(00)*"
    ),
    "live_dead": Example(
        [2000] * 4,
        {"S": 0.7, "p": 0.5, "r": 0.3, "F": 0.8},
        layout="paired",
        legal="(00)*(?=1)([01]0)*([01]1(00)*)?",
    ),
}

IN_PACKAGE = {name: family for name, family in FAMILIES.items() if family.__module__.startswith("mrlik.")}


def other_choices(family):
    """Each option in turn at each choice but its default. One further value stands for a range."""
    for option, choices in family.options.items():
        if not callable(choices):
            yield from ({option: choice} for choice in choices[1 : 2 if isinstance(choices, range) else None])


def variants(option_marks=()):
    """A test parameter (family, options) for every family in the package, and for each of its options.

    Each option needs kernels of its own, so those parameters may be given marks.
    """
    for name, family in IN_PACKAGE.items():
        for label, settings in (EXAMPLES[name].settings if name in EXAMPLES else {"": {}}).items():
            for choice in ({}, *other_choices(family)):
                words = [name, label, *(f"{option}={value}" for option, value in choice.items())]
                marks = option_marks if choice else ()
                yield pytest.param(name, settings | choice, id="-".join(filter(None, words)), marks=marks)
