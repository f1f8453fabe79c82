"""A simulated study of any size for each built-in family, with a model whose betas do not grow with it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from animals import Study, alive, as_text, expit, in_pairs, recaptured, walk
from numpy.random import Generator

SEED = 1
SAMPLES = 3
"""In each primary period of a robust design."""
CAPTURE, REPORTING, FIDELITY, TRANSIENCE, CLASSIFYING = 0.5, 0.4, 0.85, 0.3, 0.7
"""The true probabilities, apart from survival."""
CLOSED_CAPTURES_EACH = 1.5
"""Expected over a whole closed study, however long, so that some animals are always missed."""
SPARE_ANIMALS = 4
"""Where some are never caught, this many are simulated for each that is wanted."""


class Size(NamedTuple):
    animals: int
    """Those in the data."""
    occasions: int
    """For a robust design, primary periods."""


Simulator = Callable[[Generator, np.ndarray, int], np.ndarray]
"""From each animal's mass and the number of occasions, to the events as [animal, column of its history]."""


def survival(mass: np.ndarray) -> np.ndarray:
    return expit(1 + 0.3 * mass)


def recaptures(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    return recaptured(rng, len(mass), occasions, survival(mass), CAPTURE)


def with_transients(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    seen = recaptures(rng, mass, occasions)
    is_resident = rng.random(len(mass)) > TRANSIENCE
    return seen & (is_resident[:, None] | (seen.cumsum(axis=1) == 1))


def three_states(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    return recaptures(rng, mass, occasions) * (1 + walk(rng, len(mass), occasions, states=3, stay=0.5))


def uncertain_states(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    """Event 3 is an encounter in either of two states."""
    seen = recaptures(rng, mass, occasions)
    state = walk(rng, len(mass), occasions, states=2, stay=0.5)
    is_classified = rng.random(seen.shape) < CLASSIFYING
    return seen * np.where(is_classified, 1 + state, 3)


def closed_captures(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    p = CLOSED_CAPTURES_EACH / occasions * 2 * expit(0.3 * mass)
    return rng.random((len(mass), occasions)) < p[:, None]


def present(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    """A population of steady size: the first occasion has as many animals as four occasions' recruits."""
    return alive(rng, rng.integers(-3, occasions, len(mass)).clip(0), occasions, survival(mass))


def open_captures(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    return present(rng, mass, occasions) & (rng.random((len(mass), occasions)) < CAPTURE)


def robust_captures(rng: Generator, mass: np.ndarray, periods: int) -> np.ndarray:
    available = present(rng, mass, periods) & (walk(rng, len(mass), periods, states=3, stay=0.3) > 0)
    return np.repeat(available, SAMPLES, axis=1) & (rng.random((len(mass), periods * SAMPLES)) < CAPTURE)


def open_robust_captures(rng: Generator, mass: np.ndarray, periods: int) -> np.ndarray:
    """In each period an animal arrives before some sample, and may leave before the last."""
    visits = len(mass) * periods
    arrival = rng.integers(-1, SAMPLES, visits).clip(0)
    is_there = alive(rng, arrival, SAMPLES, np.full(visits, FIDELITY)).reshape(len(mass), -1)
    return robust_captures(rng, mass, periods) & is_there


class Lives(NamedTuple):
    """Each is [animal, interval]."""

    released: np.ndarray
    alive_at_start: np.ndarray
    died: np.ndarray

    @classmethod
    def simulated(cls, rng: Generator, mass: np.ndarray, intervals: int) -> "Lives":
        first = rng.integers(0, intervals, len(mass))
        living = alive(rng, first, intervals + 1, survival(mass))
        return cls(first[:, None] == np.arange(intervals), living[:, :-1], living[:, :-1] & ~living[:, 1:])

    def reported(self, rng: Generator) -> np.ndarray:
        return self.died & (rng.random(self.died.shape) < REPORTING)


def known_fates(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    lives = Lives.simulated(rng, mass, occasions)
    return in_pairs(lives.alive_at_start, lives.died)


def recoveries(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    lives = Lives.simulated(rng, mass, occasions)
    return in_pairs(lives.released, lives.reported(rng))


def live_and_dead(rng: Generator, mass: np.ndarray, occasions: int) -> np.ndarray:
    lives = Lives.simulated(rng, mass, occasions)
    has_stayed = alive(rng, lives.released.argmax(axis=1), occasions, np.full(len(mass), FIDELITY))
    caught = lives.alive_at_start & has_stayed & (rng.random(has_stayed.shape) < CAPTURE)
    return in_pairs(lives.released | caught, lives.reported(rng))


@dataclass(frozen=True)
class Case:
    simulate: Simulator
    varying: str
    """The parameter that depends on mass, in the variant that has the covariate."""
    constant: tuple[str, ...]
    declarations: str = ""
    """More lines for the [[model]] table."""
    codes: str = "01"
    is_robust: bool = False
    allows_covariate: bool = True


EVERY_MOVE = 'psi = "~ 0 + state:to"'
UNCERTAIN_STATES = """\
states = ["A", "B", "dead"]
events = ["0", "A", "B", "U"]
initial = "pi * 0"
transitions = [["phi 0 *", "0 phi *", "0 0 1"], ["* psi 0", "psi * 0", "0 0 1"]]
observations = [["* p 0", "* 0 p", "1 0 0"], ["1 0 0 0", "0 delta 0 *", "0 0 delta *"]]
first_observations = [["0 1 0", "0 0 1", "1 0 0"], ["1 0 0 0", "0 delta 0 *", "0 0 delta *"]]
psi = "~ state"
"""
GAMMAS = ("gamma_pp", "gamma_p")

CASES = {
    "cjs": Case(recaptures, "phi", ("p",)),
    "transient": Case(with_transients, "phi", ("tau", "p")),
    "multistate": Case(three_states, "S", ("p",), EVERY_MOVE, codes="0ABC"),
    "multievent": Case(uncertain_states, "phi", ("pi", "p", "delta"), UNCERTAIN_STATES, codes="0ABU"),
    "known_fate": Case(known_fates, "S", ()),
    "recovery": Case(recoveries, "S", ("r",)),
    "live_dead": Case(live_and_dead, "S", ("p", "r", "F")),
    "closed": Case(closed_captures, "p", ()),
    # Its likelihood counts the animals never caught, whose covariates nobody knows.
    "popan": Case(open_captures, "phi", ("p", "pent"), allows_covariate=False),
    "pradel": Case(open_captures, "phi", ("p", "f")),
    "robust": Case(robust_captures, "S", (*GAMMAS, "p"), is_robust=True),
    "open_robust": Case(open_robust_captures, "S", (*GAMMAS, "pent", "phi", "p"), is_robust=True),
}


class Variant(NamedTuple):
    family: str
    has_covariate: bool
    """Without one, equal histories are pooled. With one, nearly every animal has a chain of its own."""

    def __str__(self) -> str:
        return f"{self.family} with mass" if self.has_covariate else self.family

    def write(self, size: Size, folder: Path) -> Path:
        """Write the data and the spec, and return the path of the spec."""
        case, rng = CASES[self.family], np.random.default_rng(SEED)
        mass = rng.normal(size=SPARE_ANIMALS * size.animals).round(6) * self.has_covariate
        events = case.simulate(rng, mass, size.occasions)
        kept = np.flatnonzero(events.any(axis=1))[: size.animals]
        columns: dict[str, list[str] | np.ndarray] = {"ch": as_text(events[kept], case.codes)}
        formulas = dict.fromkeys((case.varying, *case.constant), "~ 1")
        if self.has_covariate:
            columns["mass"], formulas[case.varying] = mass[kept], "~ mass"
        lines = [f'{parameter} = "{formula}"' for parameter, formula in formulas.items()]
        periods = f"periods = {[SAMPLES] * size.occasions}" if case.is_robust else ""
        study = Study(self.family, columns, "\n".join(["[[model]]", *lines, case.declarations]), periods)
        return study.write(folder, f"{self.family}_{size.animals}_{size.occasions}")


def variants_of(family: str) -> list[Variant]:
    pooled, with_covariate = Variant(family, has_covariate=False), Variant(family, has_covariate=True)
    return [pooled, with_covariate] if CASES[family].allows_covariate else [pooled]
