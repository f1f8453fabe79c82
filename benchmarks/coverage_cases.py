"""The designs of the coverage study: every family in each of four regimes, and some model averages.

A case draws a data set, and says what is true in it. Where the truth includes a number of animals, the whole
population is simulated here. Elsewhere mrlik simulates from the first captures.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from animals import alive, as_text
from numpy.random import Generator

import mrlik as mr


class Regime(NamedTuple):
    animals: int
    survival: float
    detection: float


REGIMES = {
    "survival near 1": Regime(70, 0.94, 0.5),
    "low detection": Regime(100, 0.8, 0.2),
    "nearly all caught": Regime(60, 0.8, 0.92),
    "thousands": Regime(3000, 0.8, 0.5),
}
OCCASIONS, PERIODS, SAMPLES = 6, 4, 3
AWAY, STAYING, LATE_ENTRY = 0.2, 0.8, 0.2
"""The chances of temporary emigration, and within a period of staying and of each entry after the first."""

Truth = Mapping[str, float | Sequence[float] | np.ndarray]
"""For each quantity one value, or one for each of its rows. A derived one is named as in `Fit.delta`."""
Draw = Callable[[Generator], tuple[mr.Data, Truth]]


@dataclass(frozen=True)
class Case:
    family: str
    design: str
    models: Sequence[mr.families.Model]
    """Several are averaged."""
    draw: Draw
    functions: Mapping[str, Callable] = field(default_factory=dict)
    """For `delta`, by their names in the truth."""
    tables: Callable[[mr.Fit], dict[str, pd.DataFrame]] | None = None
    """In place of the real and derived quantities."""
    on_average: tuple[str, ...] = ()
    """The quantities whose rows are counted together, as the points of a curve are."""


def releases(animals: int, occasions: int = OCCASIONS - 1) -> list[int]:
    return [len(part) for part in np.array_split(range(animals), occasions)]


def from_releases(
    model: mr.families.Model, plan: mr.Data, values: Truth, derived: Truth | None = None
) -> Draw:
    return lambda rng: (
        model.simulate(plan, values, seed=int(rng.integers(2**31))),
        {**values, **(derived or {})},
    )


def as_data(events: np.ndarray, **options: object) -> mr.Data:
    histories = pd.Series(as_text(events[events.any(axis=1)])).value_counts().sort_index()
    return mr.read(pd.DataFrame({"ch": histories.index, "freq": histories.to_numpy()}), **options)


def population(rng: Generator, regime: Regime, occasions: int) -> np.ndarray:
    """[animal, occasion]: who is alive in a population of steady size, of `regime.animals` in all."""
    entries = np.append(1, np.full(occasions - 1, 1 - regime.survival))
    first = rng.choice(occasions, regime.animals, p=entries / entries.sum())
    return alive(rng, first, occasions, np.full(regime.animals, regime.survival))


def in_each_sample(regime: Regime, samples: int) -> float:
    """A closed period is to catch the share that two open occasions would."""
    return 1 - (1 - regime.detection) ** (2 / samples)


def cjs(regime: Regime) -> Iterator[tuple]:
    model, values = mr.CJS(), {"phi": regime.survival, "p": regime.detection}
    plan = mr.plan([*releases(regime.animals), 0])
    draw = from_releases(model, plan, values, {"five years": regime.survival**5})
    yield "", [model], draw, {"five years": lambda x: x["phi"][0] ** 5}
    by_time = from_releases(model, plan, values, {"three years": regime.survival**3})
    yield "phi by time", [mr.CJS(phi="~ time")], by_time, {"three years": lambda x: x["phi"][:3].prod()}
    yield (
        "abundance",
        [mr.CJS(abundance=True)],
        partial(jolly_seber, regime),
        {"mean N": lambda x: x["N"].mean()},
    )


def jolly_seber(regime: Regime, rng: Generator) -> tuple[mr.Data, Truth]:
    present = population(rng, regime, OCCASIONS)
    caught = present & (rng.random(present.shape) < regime.detection)
    marked, sizes = present & (caught.cumsum(axis=1) > caught), present.sum(axis=0)[1:]
    births = (present[:, 2:] & ~present[:, 1:-1]).sum(axis=0)
    counts = {"M": marked.sum(axis=0)[1:], "N": sizes, "B": births, "mean N": sizes.mean()}
    return as_data(caught), {"phi": regime.survival, "p": regime.detection, **counts}


def transient(regime: Regime) -> Iterator[tuple]:
    model, values = mr.Transient(), {"tau": 0.3, "phi": regime.survival, "p": regime.detection}
    yield "", [model], from_releases(model, mr.plan([*releases(regime.animals), 0]), values)


def multistate(regime: Regime) -> Iterator[tuple]:
    model = mr.Multistate(S="~ state", p="~ 1", psi="~ state", states=["A", "B"])
    plan = mr.plan({state: [*releases(regime.animals // 2), 0] for state in "AB"}, by="state")
    values = {"S": [regime.survival, regime.survival - 0.1], "p": regime.detection, "psi": [0.1, 0.3]}
    yield "", [model], from_releases(model, plan, values)


def multievent(regime: Regime) -> Iterator[tuple]:
    model = mr.Multievent(
        states=["A", "B", "dead"],
        events=["0", "A", "B", "U"],
        initial="pi * 0",
        transitions=[["phi 0 *", "0 phi *", "0 0 1"], ["* psi 0", "psi * 0", "0 0 1"]],
        observations=[["* p 0", "* 0 p", "1 0 0"], ["1 0 0 0", "0 delta 0 *", "0 0 delta *"]],
        first_observations=[["0 1 0", "0 0 1", "1 0 0"], ["1 0 0 0", "0 delta 0 *", "0 0 delta *"]],
    )
    values = {"pi": 0.4, "phi": regime.survival, "psi": 0.2, "p": regime.detection, "delta": 0.7}
    yield (
        "",
        [model],
        from_releases(model, mr.plan({"A": [*releases(regime.animals), 0]}, by="state"), values),
    )


def known_fate(regime: Regime) -> Iterator[tuple]:
    """Nothing is missed here, so the regimes differ in the deaths of an interval: from 1 to 200."""
    survival = 1 - (1 - regime.survival) * (1 - regime.detection) / 1.5
    plan = mr.plan([regime.animals, 0, 0, 0], layout="followed")
    derived = {"survival": survival**4, "survival_to": survival ** np.arange(1, 5)}
    yield "", [mr.KnownFate(S="~ time")], from_releases(mr.KnownFate(), plan, {"S": survival}, derived)


def recovery(regime: Regime) -> Iterator[tuple]:
    model, plan = mr.Recovery(), mr.plan(releases(regime.animals, OCCASIONS), layout="paired")
    yield "", [model], from_releases(model, plan, {"S": regime.survival, "r": regime.detection})


def live_dead(regime: Regime) -> Iterator[tuple]:
    model, plan = mr.LiveDead(), mr.plan(releases(regime.animals, OCCASIONS), layout="paired")
    yield (
        "",
        [model],
        from_releases(model, plan, {"S": regime.survival, "p": regime.detection, "r": 0.4, "F": 0.9}),
    )


def closed(regime: Regime) -> Iterator[tuple]:
    draw = partial(closed_population, regime.animals, in_each_sample(regime, 4), in_each_sample(regime, 4))
    yield "Huggins", [mr.Closed()], draw
    yield "full", [mr.Closed(likelihood="full")], draw


def closed_population(size: int, p: float, c: float, rng: Generator) -> tuple[mr.Data, Truth]:
    caught = np.zeros((size, 4), bool)
    for sample in range(4):
        caught[:, sample] = rng.random(size) < np.where(caught.any(axis=1), c, p)
    return as_data(caught), {"p": p, "N": size, "p_star": 1 - (1 - p) ** 4}


def robust(regime: Regime) -> Iterator[tuple]:
    draw = partial(robust_population, regime, False)
    yield "", [mr.Robust(emigration="random")], draw, {"mean N": lambda x: x["N"].mean()}


def open_robust(regime: Regime) -> Iterator[tuple]:
    yield "", [mr.OpenRobust(emigration="random")], partial(robust_population, regime, True)


def robust_population(regime: Regime, is_open: bool, rng: Generator) -> tuple[mr.Data, Truth]:
    available = population(rng, regime, PERIODS) & (rng.random((regime.animals, PERIODS)) > AWAY)
    present, p = np.repeat(available, SAMPLES, axis=1), in_each_sample(regime, SAMPLES)
    sizes = available.sum(axis=0)
    truth = {"S": regime.survival, "gamma_pp": AWAY, "N": sizes, "mean N": sizes.mean()}
    if is_open:
        entries = np.append(1 - LATE_ENTRY * (SAMPLES - 1), np.full(SAMPLES - 1, LATE_ENTRY))
        arrival, p = rng.choice(SAMPLES, available.size, p=entries), regime.detection
        present &= alive(rng, arrival, SAMPLES, np.full(available.size, STAYING)).reshape(present.shape)
        stays = (1 - STAYING ** np.arange(SAMPLES, 0, -1)) / (1 - STAYING)
        truth |= {"pent": LATE_ENTRY, "phi": STAYING, "residence_time": entries @ stays}
    caught = present & (rng.random(present.shape) < p)
    return as_data(caught, periods=[SAMPLES] * PERIODS), truth | {"p": p}


def popan(regime: Regime) -> Iterator[tuple]:
    yield "", [mr.POPAN(pent="~ time")], partial(superpopulation, regime)


def superpopulation(regime: Regime, rng: Generator) -> tuple[mr.Data, Truth]:
    """POPAN's numbers present and births are those expected of its N."""
    pent, size = np.array([0.4, 0.2, 0.05, 0.15, 0.1, 0.1]), regime.animals
    present = alive(rng, rng.choice(OCCASIONS, size, p=pent), OCCASIONS, np.full(size, regime.survival))
    expected = np.convolve(size * pent, regime.survival ** np.arange(OCCASIONS))[:OCCASIONS]
    counts = {"N": size, "derived N": expected, "B": size * pent[1:]}
    caught = present & (rng.random(present.shape) < regime.detection)
    return as_data(caught), {"phi": regime.survival, "p": regime.detection, "pent": pent[1:], **counts}


def pradel(regime: Regime) -> Iterator[tuple]:
    yield "f", [mr.Pradel()], partial(steady_population, regime)
    yield "lam", [mr.Pradel(form="lam")], partial(steady_population, regime)


def steady_population(regime: Regime, rng: Generator) -> tuple[mr.Data, Truth]:
    present, phi = population(rng, regime, OCCASIONS), regime.survival
    caught = present & (rng.random(present.shape) < regime.detection)
    return as_data(caught), {"phi": phi, "p": regime.detection, "f": 1 - phi, "lam": 1.0, "gamma": phi}


def averages() -> Iterator[Case]:
    """Each difference is about 1.5 SEs, at which the weights are most in doubt."""
    general, models = mr.CJS(phi="~ sex"), mr.CJS.grid(phi=["~ 1", "~ sex"])
    functions = {
        "difference": lambda x: x["phi"][0] - x["phi"][1],
        "growth": lambda x: x["phi"][0] + 0.4 * x["phi"][1],
    }
    for design, animals, phi in (
        ("sexes differ, near 1", 70, [0.96, 0.86]),
        ("sexes differ, thousands", 3000, [0.8, 0.777]),
        ("sexes alike, near 1", 70, [0.94, 0.94]),
    ):
        plan = mr.plan({sex: [*releases(animals // 2), 0] for sex in "FM"}, by="sex")
        derived = {name: function({"phi": phi}) for name, function in functions.items()}
        yield Case(
            "averages",
            design,
            models,
            from_releases(general, plan, {"phi": phi, "p": 0.5}, derived),
            functions,
        )
    by_time = mr.CJS(phi="~ time")
    values = {"phi": [0.9, 0.7, 0.85, 0.95, 0.8], "p": 0.6}
    draw = from_releases(by_time, mr.plan([*releases(100), 0]), values)
    yield Case("averages", "years differ", mr.CJS.grid(phi=["~ 1", "~ time"]), draw)
    yield Case("averages", "trap response", mr.Closed.grid(p=["~ 1", "~ c"]), partial(trap_happy, 100))
    draw = partial(steady_population, REGIMES["survival near 1"])
    yield Case("averages", "growth", mr.Pradel.grid(p=["~ 1", "~ Time"]), draw)


def trap_happy(size: int, rng: Generator) -> tuple[mr.Data, Truth]:
    return closed_population(size, 0.35, 0.45, rng)[0], {"N": size}


def cases() -> list[Case]:
    families = (cjs, transient, multistate, multievent, known_fate, recovery, live_dead)
    of_families = [
        Case(family.__name__, ", ".join(filter(None, (variant, name))), *rest)
        for family in (*families, closed, robust, open_robust, popan, pradel)
        for name, regime in REGIMES.items()
        for variant, *rest in family(regime)
    ]
    return [*of_families, *averages()]
