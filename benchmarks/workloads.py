"""Workloads of CJS and multistate models, of kinds that the R package marked is also used for."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Workload:
    animals: int
    occasions: int
    formulas: Mapping[str, Sequence[str]]
    """The right-hand sides for each parameter. Every combination is fitted."""
    states: int = 1
    continuous_weight: bool = False
    """If so, hardly any two animals can share a computation."""
    seed: int = 1

    @property
    def family(self) -> str:
        return "cjs" if self.states == 1 else "multistate"

    @property
    def models(self) -> list[tuple[str, ...]]:
        """Each model's formulas, in the order in which mrlik reports them."""
        return [tuple(f"~ {side}" for side in sides) for sides in itertools.product(*self.formulas.values())]


SEX_AND_TIME = ["1", "sex", "time", "sex * time"]
GRID = {
    "phi": [
        "1",
        "weight + Age",
        "time + weight",
        "sex + weight",
        "sex + weight + Age",
        "region + weight + Age",
        "region + time + weight",
        "region + sex + weight",
    ],
    "p": ["1", "time", "sex", "Time", "time + sex", "time + sex + Age", "region + sex + Age"],
}
COVARIATES = {"phi": ["time + sex + weight"], "p": ["time"]}
MULTISTATE = {"S": ["state + time"], "p": ["state + time"], "psi": ["0 + state:to"]}

WORKLOADS = {
    "small": Workload(300, 7, {"phi": SEX_AND_TIME, "p": SEX_AND_TIME}),
    "grid": Workload(6_000, 12, GRID),
    "covariates_10k": Workload(10_000, 20, COVARIATES, continuous_weight=True),
    "covariates_100k": Workload(100_000, 20, COVARIATES, continuous_weight=True),
    "covariates_1m": Workload(1_000_000, 20, COVARIATES, continuous_weight=True),
    "multistate": Workload(5_000, 12, MULTISTATE, states=4),
}
DEFAULT = ("small", "grid", "covariates_10k", "covariates_100k", "multistate")


def expit(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def simulate_histories(
    rng: np.random.Generator, effect: np.ndarray, occasions: int, states: int
) -> np.ndarray:
    """Live recaptures of animals whose logit survival is shifted by `effect`."""
    n = len(effect)
    first = rng.integers(0, occasions - 1, n)
    survival, capture = rng.normal(0.8, 0.3, occasions - 1), rng.normal(0, 0.3, occasions - 1)
    moves = np.cumsum(rng.dirichlet(np.full(states, 3), states) * 0.4 + 0.6 * np.eye(states), 1)
    state, alive = rng.integers(0, states, n), np.ones(n, bool)
    seen = np.zeros((n, occasions), np.uint8)
    seen[np.arange(n), first] = state + 1
    for t in range(occasions - 1):
        marked = first <= t
        alive &= ~marked | (rng.random(n) < expit(survival[t] + effect + 0.2 * state))
        moved = (rng.random(n)[:, None] > moves[state]).sum(1).clip(max=states - 1)
        state = np.where(marked, moved, state)
        caught = marked & alive & (rng.random(n) < expit(capture[t] + 0.15 * state))
        seen[caught, t + 1] = state[caught] + 1
    codes = np.frombuffer(b"01" if states == 1 else b"0ABCDEFGH", np.uint8)
    return codes[seen].view(f"S{occasions}").ravel().astype(str)


def data_text(workload: Workload) -> str:
    rng, n = np.random.default_rng(workload.seed), workload.animals
    sex, region = rng.integers(0, 2, n), rng.integers(0, 10, n)
    weight = rng.normal(5, 2.5, n).round(4) if workload.continuous_weight else rng.integers(0, 11, n)
    effect = 0.3 * sex + 0.15 * (weight - 5) + 0.03 * region
    histories = simulate_histories(rng, effect, workload.occasions, workload.states)
    rows = (f"{h},1,{'FM'[s]},r{r},{w}\n" for h, s, r, w in zip(histories, sex, region, weight, strict=True))
    return "ch,freq,sex,region,weight\n" + "".join(rows)


def spec_text(workload: Workload, data_file: str) -> str:
    single = len(workload.models) == 1
    lines = ["format = 1", f'family = "{workload.family}"', "", "[data]", f'file = "{data_file}"', ""]
    lines.append("[[model]]" if single else "[[grid]]")
    for parameter, sides in workload.formulas.items():
        formulas = [f"~ {side}" for side in sides]
        lines.append(f"{parameter} = {json.dumps(formulas[0] if single else formulas)}")
    return "\n".join(lines) + "\n"


def write(folder: Path, name: str) -> Path:
    """Write NAME.csv and NAME.toml, and return the path of the spec."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.csv").write_text(data_text(WORKLOADS[name]))
    spec = folder / f"{name}.toml"
    spec.write_text(spec_text(WORKLOADS[name], f"{name}.csv"))
    return spec
