"""More designs of the coverage study: nests, sites, and the forms of a family that need more data.

Each has a small study and a large one. The populations, nests and sites are simulated here.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from animals import alive, as_text, expit
from coverage_cases import PERIODS, SAMPLES, Case, Regime, Truth, as_data, from_releases, population, releases
from numpy.random import Generator

import mrlik as mr

SIZES = {"small": 200, "large": 3000}
SURVIVAL, DETECTION, MOVING = 0.8, 0.5, 0.2
SEASON, ATTEMPT, BETWEEN_CHECKS = 50, 24, 4
VISITS = 4


def nests(size: int, rng: Generator) -> tuple[mr.Data, Truth]:
    """Older nests survive better. One that fails before it would have been found is never known."""
    daily = expit(2.8 + 0.04 * np.arange(ATTEMPT))
    begun, age_found = rng.integers(1, SEASON - ATTEMPT, size), rng.integers(0, ATTEMPT // 2, size)
    last_age = np.cumprod(rng.random((size, ATTEMPT)) < daily, axis=1).sum(axis=1)
    failed = last_age < ATTEMPT
    last_seen = np.where(failed, last_age - (last_age - age_found) % BETWEEN_CHECKS, ATTEMPT)
    table = {
        "FirstFound": begun + age_found,
        "LastPresent": begun + last_seen,
        "LastChecked": begun + np.minimum(last_seen + BETWEEN_CHECKS, ATTEMPT),
        "Fate": failed.astype(int),
        "AgeFound": age_found,
    }
    return mr.read(pd.DataFrame(table)[last_age >= age_found], occasions=SEASON), {"success": daily.prod()}


def as_sites(detected: np.ndarray, **options: object) -> mr.Data:
    histories = pd.Series(as_text(detected)).value_counts().sort_index()
    return mr.read(pd.DataFrame({"ch": histories.index, "freq": histories.to_numpy()}), **options)


def one_season(size: int, rng: Generator) -> tuple[mr.Data, Truth]:
    detected = (rng.random((size, 1)) < 0.8) & (rng.random((size, VISITS)) < 0.2)
    return as_sites(detected), {"psi": 0.8, "p": 0.2}


def counts_at_sites(size: int, rng: Generator) -> tuple[mr.Data, Truth]:
    detected = rng.random((size, VISITS)) > 0.7 ** rng.poisson(1.5, (size, 1))
    return as_sites(detected), {"r": 0.3, "lam": 1.5, "psi": 1 - np.exp(-1.5)}


def seasons(size: int, rng: Generator) -> tuple[mr.Data, Truth]:
    occupied, psi = [rng.random(size) < 0.7], [0.7]
    for _ in range(PERIODS - 1):
        occupied.append(rng.random(size) < np.where(occupied[-1], 0.8, 0.15))
        psi.append(0.8 * psi[-1] + 0.15 * (1 - psi[-1]))
    present = np.repeat(np.column_stack(occupied), SAMPLES, axis=1)
    truth = {"psi": 0.7, "epsilon": 0.2, "gamma": 0.15, "p": 0.4, "derived psi": psi}
    return as_sites(present & (rng.random(present.shape) < 0.4), periods=[SAMPLES] * PERIODS), truth


def periods_in_states(size: int, is_open: bool, rng: Generator) -> tuple[mr.Data, Truth]:
    """In an open period the chance of staying falls with the time since arrival."""
    living = population(rng, Regime(size, SURVIVAL, DETECTION), PERIODS)
    state = 1 + (rng.integers(2, size=(size, 1)) + (rng.random(living.shape) < MOVING).cumsum(axis=1)) % 2
    sizes = np.concatenate([(living & (state == own)).sum(axis=0) for own in (1, 2)])
    present = np.repeat(living, SAMPLES, axis=1)
    truth: dict = {"S": SURVIVAL, "psi": MOVING, "p": DETECTION, "N": sizes}
    if is_open:
        staying, arrival = np.array([0.85, 0.6]), rng.integers(SAMPLES, size=(living.size, 1))
        stays = np.cumprod(rng.random((living.size, 2)) < staying, axis=1).sum(axis=1, keepdims=True)
        sample = np.arange(SAMPLES)
        present &= ((arrival <= sample) & (sample <= arrival + stays)).reshape(present.shape)
        residence = 1 + (2 * staying[0] + staying.prod()) / SAMPLES
        truth |= {"phi": staying, "residence_time": residence}
    events = (present & (rng.random(present.shape) < DETECTION)) * np.repeat(state, SAMPLES, axis=1)
    histories = pd.Series(as_text(events[events.any(axis=1)], "0AB")).value_counts().sort_index()
    frame = pd.DataFrame({"ch": histories.index, "freq": histories.to_numpy()})
    return mr.read(frame, periods=[SAMPLES] * PERIODS), truth


def steady_periods(size: int, rng: Generator) -> tuple[mr.Data, Truth]:
    living = population(rng, Regime(size, SURVIVAL, DETECTION), PERIODS)
    caught = np.repeat(living, SAMPLES, axis=1) & (rng.random((size, PERIODS * SAMPLES)) < 0.3)
    truth = {"phi": SURVIVAL, "f": 1 - SURVIVAL, "lam": 1.0, "p": 0.3, "N": living.sum(axis=0)}
    return as_data(caught, periods=[SAMPLES] * PERIODS), truth


def steady_occasions(size: int, intervals: list[float], rng: Generator) -> tuple[mr.Data, Truth]:
    """Under intervals of one length d, survival and recruitment per unit time are the d-th roots."""
    living = population(rng, Regime(size, SURVIVAL, DETECTION), len(intervals) + 1)
    caught, root = living & (rng.random(living.shape) < DETECTION), 1 / intervals[0]
    truth = {"phi": SURVIVAL**root, "f": (1 - SURVIVAL) ** root, "gamma": SURVIVAL**root, "p": DETECTION}
    return as_data(caught, intervals=intervals), truth


def two_classes(size: int, rng: Generator) -> tuple[mr.Data, Truth]:
    first, p = rng.integers(7, size=size), np.where(rng.random((size, 1)) < 0.5, 0.2, 0.8)
    caught = alive(rng, first, 8, np.full(size, SURVIVAL)) & (rng.random((size, 8)) < p)
    caught[np.arange(size), first] = True
    return as_data(caught), {"pi": 0.5, "phi": SURVIVAL, "p": [0.2, 0.8]}


def designs(size: int) -> Iterator[tuple]:
    """The row of the summary, the model, and how to draw its data."""
    yield "nest", mr.Nest(S="~ NestAge", attempt=ATTEMPT), partial(nests, size)
    yield "occupancy", mr.Occupancy(), partial(one_season, size)
    yield "occupancy with abundance", mr.Occupancy(abundance="poisson"), partial(counts_at_sites, size)
    yield "dynamic occupancy", mr.Occupancy(), partial(seasons, size)
    barker, values = (
        mr.Barker(F_p=0),
        {"S": SURVIVAL, "p": DETECTION, "r": 0.3, "R": 0.4, "R_p": 0.2, "F": 0.8},
    )
    yield "barker", barker, from_releases(barker, mr.plan(releases(size), layout="paired"), values)
    plan = mr.plan({state: releases(size // 2) for state in "AB"}, by="state", layout="paired")
    joint, values = mr.LiveDead(states=["A", "B"]), {"S": SURVIVAL, "p": DETECTION, "psi": MOVING, "r": 0.3}
    yield "live and dead with states", joint, from_releases(joint, plan, values)
    yield "robust with states", mr.Robust(states=["A", "B"]), partial(periods_in_states, size, False)
    stopover = mr.OpenRobust(states=["A", "B"], phi="~ tsa")
    yield "open robust with states", stopover, partial(periods_in_states, size, True)
    yield "cjs with mixtures", mr.CJS(p="~ mixture", mixtures=2), partial(two_classes, size)
    yield "seniority", mr.Pradel(form="seniority"), partial(steady_occasions, size, [1.0] * 5)
    yield "link-barker", mr.Pradel(form="link_barker"), partial(steady_occasions, size, [2.0] * 5)
    yield "robust pradel", mr.Pradel(robust=True), partial(steady_periods, size)


def cases() -> list[Case]:
    return [
        Case(row, f"{name} study", [model], draw)
        for name, size in SIZES.items()
        for row, model, draw in designs(size)
    ]
