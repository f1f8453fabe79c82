"""The designs of the coverage study that have random effects and smooths. The animals are simulated here.

Survival has a new random effect in each of 15 years. The smooth is a sine of mass, or of the year.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from animals import as_text, expit
from coverage_cases import Case, Truth
from numpy.random import Generator

import mrlik as mr

YEARS, SAMPLES = 15, 3
MEAN, DETECTION, MOVING = 0.8, 0.5, 0.2
"""The first is a logit."""
DESIGNS = {"clear variation": (1500, 0.6), "slight variation": (600, 0.25)}
"""The animals marked, and the SD of the years."""
MASSES = np.linspace(-1.8, 1.8, 19)


def lives(rng: Generator, survival: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From [animal, year]: each animal's first occasion, and [animal, occasion] whether it is alive."""
    first = rng.integers(YEARS, size=len(survival))
    lived = (rng.random(survival.shape) < survival) | (np.arange(YEARS) < first[:, None])
    not_dead = np.column_stack([np.ones(len(first), bool), np.cumprod(lived, axis=1) > 0])
    return first, not_dead & (np.arange(YEARS + 1) >= first[:, None])


def captures(rng: Generator, survival: np.ndarray) -> np.ndarray:
    first, alive = lives(rng, survival)
    return alive & ((rng.random(alive.shape) < DETECTION) | (np.arange(YEARS + 1) == first[:, None]))


def read(events: np.ndarray, codes: str = "01", **options: object) -> mr.Data:
    return mr.read(pd.DataFrame({"ch": as_text(events[events.any(axis=1)], codes)}), **options)


def random_years(family: str, animals: int, sd: float, rng: Generator) -> tuple[mr.Data, Truth]:
    by_year = expit(MEAN + sd * rng.normal(size=YEARS))
    survival, truth = np.tile(by_year, (animals, 1)), {"mean": expit(MEAN), "SD": sd, "each year": by_year}
    if family == "robust":
        present = np.repeat(lives(rng, survival)[1], SAMPLES, axis=1)
        return read(present & (rng.random(present.shape) < 0.3), periods=[SAMPLES] * (YEARS + 1)), truth
    caught = captures(rng, survival)
    if family == "cjs":
        return read(caught), truth
    moves = (rng.random(caught.shape) < MOVING).cumsum(axis=1)
    return read(caught * (1 + (rng.integers(2, size=(animals, 1)) + moves) % 2), "0AB"), truth


def of_years(name: str, fit: mr.Fit) -> dict[str, pd.DataFrame]:
    return {"mean": fit.predict(name, typical=True), "SD": fit.sd, "each year": fit.predict(name)}


def smooth_of_mass(animals: int, height: float, rng: Generator) -> tuple[mr.Data, Truth]:
    def survival(mass: np.ndarray) -> np.ndarray:
        return expit(MEAN + height * np.sin(1.6 * mass))

    mass = rng.uniform(-2, 2, animals).round(2)
    caught = captures(rng, np.tile(survival(mass)[:, None], YEARS))
    return mr.read(pd.DataFrame({"ch": as_text(caught), "mass": mass})), {"curve": survival(MASSES)}


def smooth_of_time(animals: int, height: float, rng: Generator) -> tuple[mr.Data, Truth]:
    by_year = expit(MEAN + height * np.sin(np.arange(YEARS) / 2.5))
    return read(captures(rng, np.tile(by_year, (animals, 1)))), {"curve": by_year}


def curve(fit: mr.Fit, **at: np.ndarray) -> dict[str, pd.DataFrame]:
    return {"curve": fit.predict("phi", **at)}


def _cases() -> Iterator[Case]:
    formula = "~ 1 + (1 | time)"
    models = {
        "cjs": ("phi", mr.CJS(phi=formula)),
        "robust": ("S", mr.Robust(S=formula, emigration="none")),
        "multistate": ("S", mr.Multistate(S=formula)),
    }
    for design, (animals, size) in DESIGNS.items():
        for family, (name, model) in models.items():
            draw, tables = partial(random_years, family, animals, size), partial(of_years, name)
            yield Case(f"{family} with random years", design, [model], draw, {}, tables, ("each year",))
        for covariate, simulated, at in (
            ("mass", smooth_of_mass, {"mass": MASSES}),
            ("Time", smooth_of_time, {}),
        ):
            draw, model = partial(simulated, animals, size), mr.CJS(phi=f"~ s({covariate})")
            yield Case(
                f"cjs with a smooth of {covariate}",
                design,
                [model],
                draw,
                {},
                partial(curve, **at),
                ("curve",),
            )


def cases() -> list[Case]:
    return list(_cases())
