"""Do tests hold their level, and does c-hat find overdispersion? A seeded study.

Each design is simulated from the model that is then fitted. The overdispersed data have half as many animals,
each of them duplicated, so that the true c is 2. Where only half the animals are in such pairs, it is 1.5.
"""

import argparse
import contextlib
import warnings
from functools import partial

import pandas as pd
from jobs import workers

import mrlik as mr
from mrlik.workers import run_all

CJS = mr.CJS(), {"phi": 0.75, "p": 0.5}
ROBUST = mr.Robust(emigration="random"), {"S": 0.8, "gamma_pp": 0.25, "p": 0.45, "c": 0.45}
OPEN_ROBUST = (
    mr.OpenRobust(emigration="random"),
    {"S": 0.8, "gamma_pp": 0.25, "pent": 0.25, "phi": 0.75, "p": 0.6},
)
MULTISTATE = (
    mr.Multistate(S="~ state", p="~ state", psi="~ state"),
    {"S": [0.8, 0.7], "p": [0.6, 0.5], "psi": [0.2, 0.3]},
)
DESIGNS = {
    ("filled", "cjs"): (*CJS, lambda share: mr.plan([400 * share] * 5 + [0])),
    ("filled", "robust"): (*ROBUST, lambda share: mr.plan([800 * share] * 4, periods=[2] * 4)),
    ("filled", "open_robust"): (*OPEN_ROBUST, lambda share: mr.plan([1000 * share] * 3, periods=[3] * 3)),
    ("filled", "multistate"): (
        *MULTISTATE,
        lambda share: mr.plan({s: [500 * share] * 4 + [0] for s in "AB"}, by="state"),
    ),
    ("sparse", "cjs"): (*CJS, lambda share: mr.plan([20 * share] * 19 + [0])),
    ("sparse", "robust"): (*ROBUST, lambda share: mr.plan([40 * share] * 5, periods=[4] * 5)),
    ("sparse", "open_robust"): (*OPEN_ROBUST, lambda share: mr.plan([40 * share] * 5, periods=[4] * 5)),
    ("sparse", "multistate"): (
        *MULTISTATE,
        lambda share: mr.plan({s: [10 * share] * 19 + [0] for s in "AB"}, by="state"),
    ),
}
DIRECT = [(method, "pearson") for method in ("pearson", "tests", "fletcher")]
SIMULATING = [
    (method, statistic) for method in ("bootstrap", "median") for statistic in ("pearson", "deviance")
]


def chats(
    fit: mr.Fit, c: str, methods: list[tuple[str, str]], replicates: int, seed: int
) -> dict[str, float]:
    found = {}
    for method, statistic in methods:
        with contextlib.suppress(mr.MrlikError):
            result = fit.estimate_chat(method, statistic=statistic, replicates=replicates, seed=seed)
            name = f"{method} ({statistic})" if result.replicates else method
            found[f"c = {c}: {name}"] = result.chat
            if c == "1" and result.p is not None and not result.replicates:
                found[f"rejected: {name}"] = float(result.p < 0.05)
    return found


def with_pairs(pairs: mr.Data, *singles: mr.Data) -> mr.Data:
    frames = [pairs.to_frame().assign(freq=2 * pairs.freq), *(data.to_frame() for data in singles)]
    return mr.read(pd.concat(frames), intervals=pairs.intervals)


def partly_paired(design: tuple[str, str], number: int) -> dict[str, float]:
    model, values, releases = DESIGNS[design]
    parts = (
        model.simulate(releases(share), values, seed=10**6 + 2 * number + n)
        for n, share in enumerate((0.25, 0.5))
    )
    return chats(model.fit(with_pairs(*parts), starts=1), "1.5", DIRECT, 0, number)


def one_study(design: tuple[str, str], options: argparse.Namespace, number: int) -> dict[str, float]:
    model, values, releases = DESIGNS[design]
    warnings.simplefilter("ignore", mr.MrlikWarning)
    fit = model.fit(model.simulate(releases(1), values, seed=2 * number), starts=1)
    if not fit.converged:
        return {"failed": 1.0}
    found = {"failed": 0.0}
    methods = DIRECT + SIMULATING * (number < options.simulating)
    found |= chats(fit, "1", methods, options.replicates, number)
    if number < options.doubled:
        half = model.simulate(releases(0.5), values, seed=2 * number + 1)
        found |= chats(model.fit(with_pairs(half), starts=1), "2", methods, options.replicates, number)
        found |= partly_paired(design, number)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=400, help="simulated studies of each design")
    parser.add_argument("--doubled", type=int, default=100, help="how many have an overdispersed twin")
    parser.add_argument("--simulating", type=int, default=20, help="how many get the methods that simulate")
    parser.add_argument("--replicates", type=int, default=40, help="replicates of each of those")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    with workers(options.jobs) as executor:
        for fill in ("filled", "sparse"):
            columns = {}
            for design in (design for design in DESIGNS if design[0] == fill):
                rows = pd.DataFrame(
                    run_all(partial(one_study, design, options), range(options.studies), executor, design[1])
                )
                columns[design[1]] = pd.concat(
                    [rows.mean(), rows.filter(regex="c = (2|1.5)").std().add_prefix("SD at ")]
                )
            print(
                f"\n{fill} designs (means)\n{pd.DataFrame(columns).to_string(float_format='{:.3f}'.format)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
