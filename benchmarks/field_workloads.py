"""Workloads shaped like the field studies that keep MARK busy for hours.

The targets were set on exactly these data, so the order of the random draws must not change.
"""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from animals import Study, alive, as_text, expit, in_pairs, recaptured, walk
from numpy.random import Generator

SEED = 1


def monthly_states(rng: Generator) -> Study:
    """Short lives in a long study."""
    n, occasions = 5_000, 300
    seen = recaptured(rng, n, occasions, survival=0.8, p=0.3)
    state = walk(rng, n, occasions, states=3, stay=0.9)
    after = "I(Time > 110)"
    model = f'[[model]]\nS = "~ state + {after}"\np = "~ 1"\npsi = "~ 0 + state:to + {after}"'
    return Study("multistate", {"ch": as_text(seen * (1 + state), "0ABC")}, model)


def many_sites(rng: Generator) -> Study:
    """Eight states, with every move free."""
    n, occasions = 20_000, 20
    seen = recaptured(rng, n, occasions, survival=0.8, p=0.5)
    state = walk(rng, n, occasions, states=8, stay=0.6)
    model = '[[model]]\nS = "~ state + time"\np = "~ state + time"\npsi = "~ 0 + state:to"'
    return Study("multistate", {"ch": as_text(seen * (1 + state), "0ABCDEFGH")}, model)


def states_and_mass(rng: Generator) -> Study:
    """Three states, and a covariate that gives nearly every animal a chain of its own."""
    n, occasions = 10_000, 15
    mass = rng.normal(size=n).round(4)
    seen = recaptured(rng, n, occasions, survival=expit(1 + 0.4 * mass), p=0.5)
    state = walk(rng, n, occasions, states=3, stay=0.6)
    model = '[[model]]\nS = "~ state + time + mass"\np = "~ state"\npsi = "~ 0 + state:to"'
    return Study("multistate", {"ch": as_text(seen * (1 + state), "0ABC"), "mass": mass}, model)


def robust_and_mass(rng: Generator) -> Study:
    """A long robust design with temporary emigration, and a covariate on survival and on capture."""
    n, periods, samples = 6_000, 24, 5
    mass, sex = rng.normal(size=n).round(4), rng.integers(0, 2, n)
    arrival = rng.integers(-3, periods, n).clip(0)
    available = alive(rng, arrival, periods, expit(0.8 + 0.3 * mass))
    available &= walk(rng, n, periods, states=3, stay=0.3) > 0
    p = expit(-0.8 + 0.3 * mass[:, None] + rng.normal(0, 0.3, periods))
    caught_if_there = rng.random((n, periods * samples)) < np.repeat(p, samples, axis=1)
    seen = np.repeat(available, samples, axis=1) & caught_if_there
    kept = seen.any(axis=1)
    columns = {"ch": as_text(seen[kept]), "mass": mass[kept], "sex": np.array(["F", "M"])[sex[kept]]}
    model = '[[model]]\nS = "~ time + mass"\ngamma_pp = "~ 1"\ngamma_p = "~ 1"\np = "~ session + mass + c"'
    return Study("robust", columns, model, f'periods = {[samples] * periods}\ngroups = ["sex"]')


def popan_set(rng: Generator) -> Study:
    """Eighteen Jolly-Seber models, of which the largest have estimates on a boundary."""
    n, occasions = 3_000, 25
    arrival = rng.integers(-8, occasions, n).clip(0)
    seen = alive(rng, arrival, occasions, np.full(n, 0.85))
    seen &= rng.random(seen.shape) < expit(rng.normal(-1, 0.4, occasions))
    seen = seen[seen.any(axis=1)]
    columns = {"ch": as_text(seen), "sex": rng.choice(["F", "M"], len(seen))}
    grid = (
        '[[grid]]\nphi = ["~ 1", "~ sex", "~ time"]\n'
        'p = ["~ 1", "~ time", "~ sex + time"]\npent = ["~ 1", "~ time"]'
    )
    return Study("popan", columns, grid, 'groups = ["sex"]')


def missed_occasions(rng: Generator) -> Study:
    """CJS in which one of ten sites goes unvisited in each of three years."""
    n, occasions, codes = 50_000, 20, "01."
    mass, site = rng.normal(size=n).round(4), rng.integers(0, 10, n)
    seen = recaptured(rng, n, occasions, survival=expit(0.8 + 0.3 * mass), p=0.5)
    unvisited = (site[:, None] < 3) & (np.arange(occasions) == 5 + 4 * site[:, None])
    events = np.where(unvisited, codes.index("."), seen)
    kept = (events == 1).any(axis=1)
    columns = {"ch": as_text(events[kept], codes), "mass": mass[kept]}
    return Study("cjs", columns, '[[model]]\nphi = "~ time + mass"\np = "~ time"')


def weekly_collars(rng: Generator) -> Study:
    """Known fates over five years, with staggered entry and a seasonal cycle among the models."""
    n, weeks = 600, 260
    mass, first = rng.normal(size=n).round(4), rng.integers(0, weeks - 20, n)
    followed = alive(rng, first, weeks, expit(4.2 + 0.3 * mass))
    died = followed & ~np.roll(followed, -1, axis=1) & (np.arange(weeks) < weeks - 1)
    season = "sin(Time * 0.1208) + cos(Time * 0.1208)"
    formulas = [f"~ {side}" for side in ("1", "mass", "Time", "Time + mass", season, f"{season} + mass")]
    columns = {"ch": as_text(in_pairs(followed, died)), "mass": mass}
    return Study("known_fate", columns, f"[[grid]]\nS = {json.dumps(formulas)}")


def robust_states(rng: Generator) -> Study:
    """A robust design with four states, of which 5,000 animals are caught."""
    n, periods, samples = 5_000, 15, 4
    arrival = rng.integers(-3, periods, 2 * n).clip(0)
    state = walk(rng, 2 * n, periods, states=4, stay=0.6)
    present = alive(rng, arrival, periods, np.full(2 * n, 0.8))
    p = np.repeat(expit(-1 + 0.2 * state + rng.normal(0, 0.3, periods)) * present, samples, axis=1)
    events = (rng.random(p.shape) < p) * np.repeat(1 + state, samples, axis=1)
    model = '[[model]]\nS = "~ state + time"\npsi = "~ 0 + state:to"\np = "~ state + session"'
    histories = as_text(events[events.any(axis=1)][:n], "0ABCD")
    return Study("robust", {"ch": histories}, model, f"periods = {[samples] * periods}")


def dynamic_occupancy(rng: Generator) -> Study:
    """Ten seasons at 10,000 sites, with a covariate on all four parameters."""
    n, seasons, visits = 10_000, 10, 4
    forest = rng.normal(size=n).round(4)
    occupied = [rng.random(n) < expit(0.2 + 0.6 * forest)]
    for _ in range(seasons - 1):
        chance = np.where(occupied[-1], expit(1.2 + 0.5 * forest), expit(-1.2 + 0.4 * forest))
        occupied.append(rng.random(n) < chance)
    p = expit(-0.4 + 0.3 * forest[:, None] + rng.normal(0, 0.3, seasons)) * np.column_stack(occupied)
    detected = rng.random((n, seasons * visits)) < np.repeat(p, visits, axis=1)
    model = (
        '[[model]]\npsi = "~ forest"\nepsilon = "~ time + forest"\ngamma = "~ time + forest"\n'
        'p = "~ session + forest"'
    )
    columns = {"ch": as_text(detected), "forest": forest}
    return Study("occupancy", columns, model, f"periods = {[visits] * seasons}")


WORKLOADS: dict[str, Callable[[Generator], Study]] = {
    "many_sites": many_sites,
    "robust_and_mass": robust_and_mass,
    "popan_set": popan_set,
    "states_and_mass": states_and_mass,
    "monthly_states": monthly_states,
    "weekly_collars": weekly_collars,
    "missed_occasions": missed_occasions,
    "robust_states": robust_states,
    "dynamic_occupancy": dynamic_occupancy,
}


def write(folder: Path, name: str) -> Path:
    """Write NAME.csv and NAME.toml, and return the path of the spec."""
    return WORKLOADS[name](np.random.default_rng(SEED)).write(folder, name)
