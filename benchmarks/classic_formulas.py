"""Check by simulation the closed-form formulas that have no published figure to be tested against.

    python benchmarks/classic_formulas.py [--replicates 2000] [--seed 1]

For each estimate this prints its bias, its formula's SE over the SD of its errors and the coverage of its
95% interval. Where there is a formula for a covariance, it prints that correlation and the simulated one.
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrlik import classic
from mrlik.data.readers.build import build_data, join_letters

PERIODS = 7
MIDDLE = 4


class Trial(NamedTuple):
    """One estimate in one replicate. `next_error` is the error of the estimate that `cov` pairs it with."""

    estimate: float
    truth: float
    se: float
    cov: float = np.nan
    next_error: float = np.nan


class Population(NamedTuple):
    """Arrays are [animal, period]."""

    data: object
    alive: np.ndarray
    caught: np.ndarray
    age: np.ndarray

    def arrivals(self, time, age=None):
        """Animals present at `time` + 1 but not at `time`, of any age or in the class `age`."""
        new = self.alive[:, time] & ~self.alive[:, time - 1]
        return np.sum(new if age is None else new & (self.age[:, time] == age))


def as_data(caught, lost=False, age=0):
    records = np.column_stack([caught, np.broadcast_to(lost, len(caught)), np.broadcast_to(age, len(caught))])
    records = records[caught.any(axis=1)]
    _, first, freq = np.unique(
        records @ 2 ** np.arange(records.shape[1]), return_index=True, return_counts=True
    )
    *events, lost, age = records[first].T
    histories = join_letters(np.where(np.transpose(events), "1", "0"))
    return build_data(
        histories, np.where(lost, -freq, freq), pd.DataFrame({"marked_at": age}), age="marked_at"
    )


def open_population(rng, phi, p, entrants, first_interval=1.0):
    """`phi`, `p` and the `entrants` in each period are by age class. 3% of captures are not released."""
    phi, p, classes = np.array(phi), np.array(p), len(phi)
    sizes = np.outer([3] + [1] * (PERIODS - 1), entrants).ravel()
    entry, entry_age = np.divmod(np.repeat(np.arange(len(sizes)), sizes), classes)
    age = np.clip(entry_age[:, None] + np.arange(PERIODS) - entry[:, None], 0, classes - 1)
    alive, caught = np.zeros((2, len(entry), PERIODS), bool)
    present, lost = np.zeros((2, len(entry)), bool)
    for t in range(PERIODS):
        alive[:, t] = present | (entry == t)
        caught[:, t] = alive[:, t] & (rng.random(len(entry)) < p[age[:, t]])
        lost |= caught[:, t] & (rng.random(len(entry)) < 0.03)
        marking = np.where(caught[:, t] & ~caught[:, :t].any(axis=1), first_interval, 1)
        present = alive[:, t] & ~lost & (rng.random(len(entry)) < phi[age[:, t]] * marking)
    at_marking = age[np.arange(len(entry)), caught.argmax(axis=1)]
    return Population(as_data(caught, lost, at_marking), alive, caught, age)


def pick(table, name, **labels):
    chosen = table["name"].to_numpy() == name
    for label, value in labels.items():
        chosen &= table[label].to_numpy() == value
    return table.iloc[np.flatnonzero(chosen)[0]]


def trial(table, name, truth, next_truth=None, **labels):
    row = pick(table, name, **labels)
    if next_truth is None:
        return Trial(row.estimate, truth, row.se)
    following = pick(table, name, **labels | {"time": labels["time"] + 1})
    return Trial(row.estimate, truth, row.se, row.cov_next, following.estimate - next_truth)


def time_model(rng):
    p = np.array([0.1, 0.3, 0.2, 0.15, 0.25])
    caught = rng.random((1000, 5)) < p
    fit = classic.model_mt(as_data(caught))
    petersen = classic.lincoln_petersen(as_data(caught[:, [1, 4]]))
    return {
        "Mt N": trial(fit, "N", 1000),
        "Mt p": trial(fit, "p", p[1], occasion=2),
        "Lincoln-Petersen N": trial(petersen, "N", 1000),
    }


def behaviour_model(rng):
    first = rng.geometric(0.3, 1000)[:, None] - 1
    data = as_data((np.arange(6) == first) | ((np.arange(6) > first) & (rng.random((1000, 6)) < 0.5)))
    fit = classic.removal(data)
    return {
        "Mb N": trial(fit, "N", 1000),
        "Mb p": trial(fit, "p", 0.3),
        "Mb c": trial(fit, "c", 0.5),
        "Mb regression N": trial(classic.removal(data, method="regression"), "N", 1000),
    }


def uneven_removal(rng):
    """Mbh twice: with only the first occasion different, and with animals that differ throughout."""
    early = rng.multinomial(1000, np.append([0.6, *0.4 * 0.35 * 0.65 ** np.arange(6)], 0))[:-1]
    varied = np.bincount(rng.geometric(rng.beta(2, 4, 1000)).clip(max=8), minlength=9)[1:8]
    return {
        "generalised removal N, p1 differs": trial(classic.removal(early, method="generalised"), "N", 1000),
        "generalised removal N, p ~ Beta(2, 4)": trial(
            classic.removal(varied, method="generalised"), "N", 1000
        ),
        "Pollock-Otto N, p ~ Beta(2, 4)": trial(classic.removal(varied, method="jackknife"), "N", 1000),
    }


def jackknife_ends(rng):
    """The two ends of order selection: no order is adequate, and order 0 is not rejected."""
    found = {}
    for name, size, shape in (
        ("highest order, p ~ Beta(1, 9)", 3000, (1, 9)),
        ("lowest order, p ~ Beta(9, 6)", 100, (9, 6)),
    ):
        frequencies = np.bincount(rng.binomial(8, rng.beta(*shape, size)), minlength=9)[1:]
        found[f"jackknife N, {name}"] = trial(classic.jackknife(frequencies), "N", size)
    return found


def one_age(rng):
    phi, p, t = 0.7, 0.5, MIDDLE
    population = open_population(rng, [phi], [p], [600])
    data, alive, caught = population[:3]
    fit, cohorts, indices = classic.jolly_seber(data), classic.cohort_model(data), classic.minimum_alive(data)
    seen_again = 0.0
    for _ in range(PERIODS - t):
        seen_again = phi * (p + (1 - p) * seen_again)
    marked = np.sum(alive[:, t - 1] & caught[:, : t - 1].any(axis=1))
    known_alive = alive[:, t - 1].sum() * p + marked * (1 - p) * seen_again
    return {
        "Jolly-Seber B": trial(fit, "B", population.arrivals(t), population.arrivals(t + 1), time=t),
        "cohort first phi": trial(cohorts, "phi", phi, phi, cohort=2, time=2),
        "cohort later phi": trial(cohorts, "phi", phi, phi, cohort=2, time=3),
        "return rate, against its expectation": trial(indices, "return_rate", seen_again, time=t),
        "minimum alive, against its expectation": trial(indices, "minimum_alive", known_alive, time=t),
    }


def no_deaths(rng):
    population = open_population(rng, [1.0], [0.2], [600])
    fit, t = classic.births_only(population.data), MIDDLE
    return {
        "births-only N": trial(fit, "N", population.alive[:, t - 1].sum(), time=t),
        "births-only B": trial(fit, "B", population.arrivals(t), population.arrivals(t + 1), time=t),
    }


def marking_effect(rng):
    fit = classic.model_2(open_population(rng, [0.8], [0.5], [600], first_interval=0.7).data)
    return {
        "Model 2 phi_new, with losses": trial(fit, "phi_new", 0.56, time=MIDDLE),
        "Model 2 phi_old, with losses": trial(fit, "phi_old", 0.8, time=MIDDLE),
    }


def two_ages(rng):
    population, t = open_population(rng, [0.5, 0.7], [0.4, 0.5], [800, 200]), MIDDLE
    adult = population.alive & (population.age == 1)
    new_adults = np.sum(adult[:, t] & ~adult[:, t - 1])
    return {"two-age B": trial(classic.age_dependent(population.data), "B", new_adults, time=t, age="adult")}


def four_ages(rng):
    phi, t = [0.5, 0.6, 0.7, 0.8], MIDDLE
    population = open_population(rng, phi, [0.5, 0.6, 0.5, 0.4], [1500, 200, 400, 500])
    fit = classic.age_dependent(population.data, classes=4)
    names = ["0", "1", "2", "3+"]
    found = {
        f"four-age phi, age {age}": trial(fit, "phi", rate, time=t, age=age)
        for age, rate in zip(names, phi, strict=True)
    }
    for age in (2, 3):
        size = np.sum(population.alive[:, t - 1] & (population.age[:, t - 1] == age))
        found[f"four-age N, age {names[age]}"] = trial(fit, "N", size, time=t, age=names[age])
        found[f"four-age immigrants, age {names[age]}"] = trial(
            fit, "B", population.arrivals(t, age), time=t, age=names[age]
        )
    return found


SCENARIOS = [
    time_model,
    behaviour_model,
    uneven_removal,
    jackknife_ends,
    one_age,
    no_deaths,
    marking_effect,
    two_ages,
    four_ages,
]


def summarise(scenario, replicates, seed):
    rng = np.random.default_rng(seed)
    runs = [scenario(rng) for _ in range(replicates)]
    rows = {}
    for name in runs[0]:
        estimate, truth, se, cov, next_error = np.array([run[name] for run in runs], float).T
        error = estimate - truth
        rows[name] = {
            "bias %": 100 * error.mean() / truth.mean(),
            "CV %": 100 * error.std() / truth.mean(),
            "SE / SD": np.sqrt(np.mean(se**2)) / error.std(),
            "coverage %": 100 * np.mean(np.where(np.isnan(se), np.nan, np.abs(error) <= 1.96 * se)),
            "formula r": cov.mean() / (error.std() * next_error.std()),
            "simulated r": np.corrcoef(error, next_error)[0, 1],
        }
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    results = pd.concat(summarise(scenario, options.replicates, options.seed) for scenario in SCENARIOS)
    print(results.round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
