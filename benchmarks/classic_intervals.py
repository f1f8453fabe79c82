"""The coverage of the Wald and profile intervals of the two-sample and removal estimators.

    python benchmarks/classic_intervals.py [--replicates 1000] [--seed 1]

A missing interval counts as a miss. Two samples, and removals from small populations, are enumerated: the
figures are exact but for the rarest outcomes, which also count as misses. The rest are simulated.
"""

import argparse
from collections import defaultdict
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.stats import binom, hypergeom

from mrlik.classic import removals, two_samples
from mrlik.classic.intervals import chosen_interval

RAREST = 1e-6
"""Outcomes less likely than this are left out."""
INTERVALS = {ci: chosen_interval(ci, 0.95) for ci in ("wald", "profile")}
SMALL = (60, 80, 100)

TWO_SAMPLES = {
    "small, low capture": [(N, p1, p2) for N in SMALL for p1, p2 in ((0.1, 0.1), (0.15, 0.15), (0.3, 0.15))],
    "small, middling": [(N, p, p) for N in SMALL for p in (0.25, 0.5, 0.7)],
    "small, nearly complete": [(N, p, p) for N in SMALL for p in (0.8, 0.9, 0.95)],
    "large": [(1000, 0.05, 0.05), (1000, 0.3, 0.3), (10000, 0.021, 0.021), (10000, 0.2, 0.1)],
}
"""N, and capture in each sample. In the large designs the sizes of the samples are fixed."""
REMOVALS = {
    "small, low capture": [(N, p, t) for N in (60, 100) for p, t in ((0.05, 3), (0.15, 2), (0.15, 5))],
    "small, middling": [(N, p, t) for N in (60, 100) for p, t in ((0.4, 3), (0.5, 2), (0.3, 5))],
    "small, nearly complete": [(N, p, t) for N in (60, 100) for p, t in ((0.7, 3), (0.9, 2), (0.6, 5))],
    "large": [(1000, 0.1, 5), (1000, 0.4, 4), (10000, 0.2, 5)],
}
"""N, p and the occasions."""

# These give the rows of the public functions, without the cost of a DataFrame for each outcome.
ROWS = {
    "lincoln_petersen": partial(two_samples._rows, two_samples._lincoln_petersen),  # noqa: SLF001
    "chapman": partial(two_samples._rows, two_samples._chapman),  # noqa: SLF001
    "likelihood": removals._likelihood_rows,  # noqa: SLF001
    "regression": removals._regression_rows,  # noqa: SLF001
    "generalised": partial(removals._generalised_rows, level=0.2),  # noqa: SLF001
}


def likely(chances):
    """(count, chance) for the counts that are not too rare."""
    return [(int(count), chances[count]) for count in np.flatnonzero(chances > RAREST)]


def two_sample_outcomes(size, p1, p2):
    """The chance of each (n1, n2, m2). The estimators are symmetric in n1 and n2, so those are sorted."""
    if size > max(SMALL):
        n1, n2 = round(size * p1), round(size * p2)
        return {(n1, n2, m2): chance for m2, chance in likely(hypergeom.pmf(np.arange(n2 + 1), size, n1, n2))}
    outcomes = defaultdict(float)
    counts = np.arange(size + 1)
    for n1, chance in likely(binom.pmf(counts, size, p1)):
        joint = chance * np.outer(binom.pmf(counts, n1, p2), binom.pmf(counts, size - n1, p2))
        for m2, new in np.argwhere(joint > RAREST).tolist():
            outcomes[*sorted([n1, m2 + new]), m2] += joint[m2, new]
    return outcomes


def removal_outcomes(size, p, occasions):
    """The chance of each value of Mb's sufficient statistics, under one series of catches that has it."""
    counts = np.arange(size + 1)
    catch_chances = binom.pmf(counts, counts[:, None], p)  # [animals left, catch]
    series, chances = {(0, 0): ()}, {(0, 0): 1.0}
    for occasion in range(occasions):
        longer, summed = {}, defaultdict(float)
        for (caught, misses), chance in chances.items():
            for catch, joint in likely(chance * catch_chances[size - caught]):
                statistics = (caught + catch, misses + occasion * catch)
                longer.setdefault(statistics, (*series[caught, misses], catch))
                summed[statistics] += joint
        series, chances = longer, summed
    return {series[statistics]: chance for statistics, chance in chances.items()}


def simulated_removals(size, p, occasions, replicates, rng):
    first_caught = [*p * (1 - p) ** np.arange(occasions), (1 - p) ** occasions]
    series, counts = np.unique(rng.multinomial(size, first_caught, replicates), axis=0, return_counts=True)
    return {tuple(u[:-1]): count / replicates for u, count in zip(series, counts, strict=True)}


@cache
def limits(estimator, ci, outcome):
    """By name, the limits of each row."""
    if estimator in ("lincoln_petersen", "chapman"):
        rows = ROWS[estimator](INTERVALS[ci], *outcome)
    else:
        rows = ROWS[estimator](np.array(outcome, float), INTERVALS[ci])
    return {row["name"]: (row["lcl"], row["ucl"]) for row in rows}


def coverage(estimator, ci, outcomes, name, truth):
    """In per cent."""
    covered = 0.0
    for outcome, chance in outcomes.items():
        lower, upper = limits(estimator, ci, outcome)[name]
        covered += chance * (lower <= truth <= upper)
    return 100 * covered


def cases(replicates, rng):
    """The kind of design, the estimator, its outcomes, and the true values."""
    for kind, designs in TWO_SAMPLES.items():
        for design in designs:
            outcomes = two_sample_outcomes(*design)
            for estimator in ("lincoln_petersen", "chapman"):
                yield kind, estimator, outcomes, {"N": design[0]}
    for kind, designs in REMOVALS.items():
        for size, p, occasions in designs:
            simulated = simulated_removals(size, p, occasions, replicates, rng)
            exact = simulated if kind == "large" else removal_outcomes(size, p, occasions)
            yield kind, "likelihood", exact, {"N": size, "p": p}
            if occasions > 2:
                yield kind, "regression", simulated, {"N": size}
                yield kind, "generalised", simulated, {"N": size}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rows = [
        (f"{estimator} {name}", ci, kind, coverage(estimator, ci, outcomes, name, truth))
        for kind, estimator, outcomes, truths in cases(
            options.replicates, np.random.default_rng(options.seed)
        )
        for name, truth in truths.items()
        for ci in INTERVALS
    ]
    results = pd.DataFrame(rows, columns=["estimate", "ci", "designs", "coverage"])
    worst = results.pivot_table("coverage", ["estimate", "ci"], "designs", aggfunc="min", sort=False)
    print("The lowest coverage of 95% intervals, in per cent", worst.round(1).to_string(), sep="\n")


if __name__ == "__main__":
    main()
