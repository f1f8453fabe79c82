"""The four simulation scenarios of Clavel et al. (2008), and the coverage of mrlik's bootstrap interval.

Each has 4 primary periods of 4 samples; 100 residents that survive with 0.6, the dead being replaced; an
annual capture probability of 0.5; and 40 transients caught once in each period.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from jobs import workers

import mrlik as mr
from mrlik.workers import run_all

RESIDENTS, TRANSIENTS, PERIODS, SAMPLES, SURVIVAL = 100, 40, 4, 4, 0.6
SCENARIOS = {
    1: {"about": "equal catchability"},
    2: {"about": "recapture 0.4 times first capture", "shyness": 0.4},
    3: {"about": "individual p, SD 0.032", "spread": 0.032},
    4: {"about": "individual p, SD 0.1", "spread": 0.1},
}


def simulate(rng: np.random.Generator, shyness: float = 1.0, spread: float = 0.0, **_: str) -> mr.Data:
    alive, present = np.arange(RESIDENTS), []
    for _period in range(PERIODS):
        present.append(alive)
        survivors = alive[rng.random(RESIDENTS) < SURVIVAL]
        alive = np.append(survivors, alive.max() + 1 + np.arange(RESIDENTS - len(survivors)))
    count = present[-1].max() + 1
    shape = (0.25 / spread**2 - 1) / 2 if spread else None
    annual = rng.beta(shape, shape, count) if shape else np.full(count, 0.5)
    p = 1 - (1 - annual) ** (1 / SAMPLES)
    caught = np.zeros((count + PERIODS * TRANSIENTS, PERIODS * SAMPLES), int)
    for occasion in range(PERIODS * SAMPLES):
        animals = present[occasion // SAMPLES]
        caught[animals, occasion] = rng.random(RESIDENTS) < p[animals] * np.where(
            caught[animals].any(axis=1), shyness, 1
        )
    visits = np.repeat(np.arange(PERIODS), TRANSIENTS) * SAMPLES + rng.integers(
        SAMPLES, size=PERIODS * TRANSIENTS
    )
    caught[count + np.arange(len(visits)), visits] = 1
    counts = pd.Series(["".join(map(str, row)) for row in caught if row.any()]).value_counts().sort_index()
    return mr.read(pd.DataFrame({"ch": counts.index, "freq": counts.to_numpy()}), periods=[SAMPLES] * PERIODS)


def one_study(scenario: int, bootstrapped: int, replicates: int, number: int) -> pd.DataFrame | None:
    data = simulate(np.random.default_rng([scenario, number]), **SCENARIOS[scenario])
    try:
        result = mr.resident_abundance(data, replicates=replicates * (number < bootstrapped), seed=number)
    except mr.MrlikError:
        return None
    return result.table[result.table.session < PERIODS]


def summary(tables: list[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(tables)
    covers = ((rows.lcl <= RESIDENTS) & (rows.ucl >= RESIDENTS)).where(
        rows.lcl.notna() & (rows.name != "resident_rate")
    )
    by_name = rows.assign(coverage=covers.astype(float)).groupby("name", sort=False)
    by_year = rows.pivot_table("estimate", "name", "session", sort=False).add_prefix("mean_year_")
    figures = {
        "median": by_name.estimate.median(),
        "sd": by_name.estimate.std(),
        "median_se": by_name.se.median(),
    }
    return by_year.assign(**figures, se_formula=by_name.se_formula.mean(), coverage=by_name.coverage.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500, help="simulated studies in each scenario")
    parser.add_argument("--bootstrapped", type=int, default=100, help="how many of them get an interval")
    parser.add_argument("--replicates", type=int, default=200, help="bootstrap replicates of each of those")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    with workers(options.jobs) as executor:
        for scenario, settings in SCENARIOS.items():
            work = partial(one_study, scenario, options.bootstrapped, options.replicates)
            tables = [
                t
                for t in run_all(work, range(options.studies), executor, f"scenario {scenario}")
                if t is not None
            ]
            print(
                f"\nScenario {scenario}: {settings['about']}; {options.studies - len(tables)} studies failed"
            )
            print(summary(tables).to_string(float_format="{:.3f}".format, na_rep=""), flush=True)


if __name__ == "__main__":
    main()
