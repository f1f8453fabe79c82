"""A CJS study with groups, unequal intervals, losses, dots and a covariate, and its NumPy likelihood."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import mrlik as mr
from tests.independent.plain import DOT, as_study, parse, some_animals, with_losses

HERE = Path(__file__).parent
GAPS = np.array([1, 0.5, 2, 1, 1.5, 1])
SITES = list("abcdef")


@cache
def study():
    rng, size = np.random.default_rng(3), 700
    animals = some_animals(rng, size).assign(site=rng.choice(SITES, size))
    of_site = rng.normal(0, 0.7, len(SITES))[pd.Categorical(animals.site, SITES).codes]
    phi = expit(1 + 0.4 * animals.mass.to_numpy() + of_site + rng.normal(0, 0.6, (len(GAPS), 1))).T ** GAPS
    since = np.arange(len(GAPS) + 1) - rng.integers(len(GAPS), size=(size, 1))
    lives = np.column_stack([np.ones(size, bool), rng.random(phi.shape) < phi]) | (since <= 0)
    alive = np.cumprod(lives, axis=1) * (since > 0)
    events = ((since == 0) | (rng.random(since.shape) < alive * expit(rng.normal(0.3, 1, (size, 1))))) * 1
    events[(animals.sex == "F") & (since[:, 3] > 0), 3] = DOT
    return as_study(animals, *with_losses(rng, events, 0.03))


@cache
def data():
    return mr.read(study(), groups=["sex"], intervals=GAPS.tolist())


@cache
def _records():
    return parse(study())


def chances(phi, p):
    """Of each history. Both arguments broadcast to [..., animal, interval], and phi is per unit time."""
    records = _records()
    phi, p, _ = np.broadcast_arrays(phi**GAPS, p, records.events[:, 1:])
    alive, dead = np.ones(phi.shape[:-1]), np.zeros(phi.shape[:-1])
    for step, event in enumerate(records.events[:, 1:].T):
        under_way = (records.first <= step) & (step < records.end)
        if_alive = np.select([event == DOT, event == 0], [1, 1 - p[..., step]], p[..., step])
        dead = np.where(under_way, (dead + alive * (1 - phi[..., step])) * (event <= 0), dead)
        alive = np.where(under_way, alive * phi[..., step] * if_alive, alive)
    return alive + dead


def numerical_hessian(function, point, step=1e-3):
    steps = step * np.eye(len(point))

    def bend(one, other):
        ends = [function(point + a * one + b * other) * a * b for a in (1, -1) for b in (1, -1)]
        return sum(ends) / (4 * step**2)

    return np.array([[bend(one, other) for other in steps] for one in steps])


def numerical_gradient(function, point, step=1e-4):
    return np.array([function(point + one) - function(point - one) for one in step * np.eye(len(point))]) / (
        2 * step
    )


@cache
def years_and_sites():
    return mr.CJS(phi="~ mass + (1 | time) + (1 | site)", p="~ sex").fit(data())


@cache
def birds():
    return mr.read(HERE / "birds.csv")


@cache
def random_years():
    return mr.CJS(phi="~ sex + (1 | time)").fit(birds())
