"""Studies that release 0.1.0 misread, so that what it saved of them does not mean what was declared."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import mrlik as mr
from tests.promises.sound_fits import animals

MONTHLY = {"intervals": [1 / 12] * 4}
PERIODS = {"periods": [3] * 4}
RAIN = {2001: 10, 2002: 40, 2003: 20, 2004: 50}


@dataclass(frozen=True)
class Case:
    model: mr.families.Model
    file: str
    options: dict = field(default_factory=dict)

    def read(self, folder, **changes):
        return mr.read(folder / self.file, **self.options | changes)


CASES = {
    "fractional_age": Case(mr.CJS(phi="~ age"), "birds.csv", MONTHLY),
    "fractional_age_threshold": Case(mr.CJS(phi="~ I(age > 1/12)"), "birds.csv", MONTHLY),
    "dots_after_loss": Case(mr.Closed(), "dots_after_loss.csv"),
    "last_gamma_with_new": Case(
        mr.Robust(gamma_pp="~ new", emigration="random", last_gamma="previous"), "emigrants.csv", PERIODS
    ),
    "robust_covariate_by_sample": Case(mr.Robust(S="~ mass", emigration="none"), "by_sample.csv", PERIODS),
    "covariate_numbered_from_zero": Case(mr.CJS(phi="~ w"), "from_zero.csv"),
}
YEARLY = Case(mr.CJS(phi="~ rain"), "birds.csv", {"start": 2001})
POPAN_WITH_LOSSES = Case(mr.POPAN(), "popan_with_losses.csv")
ONE_AMONG_SOUND = [mr.CJS(), CASES["fractional_age_threshold"].model, mr.CJS(p="~ time")]


def write_data(folder):
    rng = np.random.default_rng(3)

    def write(frame, name):
        frame.to_csv(folder / name, index=False)

    def pooled(frame):
        return frame.groupby(["ch", frame.freq.rename("sign")]).freq.sum().reset_index("ch")

    def with_covariate(model, frame, names, **timing):
        frame[names] = rng.integers(-2, 3, (len(frame), len(names)))
        return model.simulate(mr.read(frame, **timing), [0.8, 0.9, 0.3], seed=1).to_frame()

    truth = {"phi": [0.6, 0.8, 0.65, 0.85], "p": 0.7}
    write(pooled(animals(mr.CJS(phi="~ time"), [300, 300, 300, 300, 0], truth)), "birds.csv")
    for name, rain in {"rain_sorted.csv": RAIN, "rain_starts_earlier.csv": {2000: 45} | RAIN}.items():
        write(pd.DataFrame(rain.items(), columns=["year", "rain"]), name)

    frame = animals(mr.Closed(), [400, 0, 0, 0, 0], {"p": 0.3})
    lost = rng.random(len(frame)) < 0.2
    frame.loc[lost, "ch"] = [ch[: ch.index("1") + 1].ljust(5, ".") for ch in frame.ch[lost]]
    write(pooled(frame.assign(freq=np.where(lost, -1, 1))), "dots_after_loss.csv")

    model, truth = mr.Robust(gamma_pp="~ new", emigration="random"), {"S": 0.85, "gamma_pp": [0.5, 0.25]}
    write(pooled(animals(model, [200] * 4, truth | {"p": 0.5}, **PERIODS)), "emigrants.csv")

    frame = animals(mr.Robust(emigration="none"), [60, 60, 60, 0], {"S": 0.8, "p": 0.5}, **PERIODS)
    model = CASES["robust_covariate_by_sample"].model
    frame = with_covariate(model, frame, [f"mass{j}" for j in range(1, 5)], **PERIODS)
    by_sample = {f"mass{sample + 1}": frame[f"mass{sample // 3 + 1}"] for sample in range(12)}
    write(frame[["ch", "freq"]].assign(**by_sample).convert_dtypes(), "by_sample.csv")

    frame = animals(mr.CJS(), [50, 50, 50, 50, 0], {"phi": 0.8, "p": 0.6})
    frame = with_covariate(mr.CJS(phi="~ w"), frame, [f"w{j}" for j in range(1, 6)])
    write(frame.rename(columns={f"w{j + 1}": f"w{j}" for j in range(5)}).convert_dtypes(), "from_zero.csv")

    frame = animals(mr.POPAN(), [400, 0, 0, 0, 0], {"phi": 0.8, "p": 0.5, "pent": 0.15})
    write(pooled(frame.assign(freq=np.where(rng.random(len(frame)) < 0.15, -1, 1))), "popan_with_losses.csv")


def opposite_mixtures():
    """A set of two models with real weight, of which only one has the hard class first."""
    models = mr.Closed.grid(p=["~ mixture", "~ mixture + Time"], mixtures=2)
    for seed in range(20):
        data = models[0].simulate(mr.plan([400, 0, 0, 0, 0]), {"pi": 0.5, "p": [0.15, 0.65]}, seed=seed)
        fits = mr.compare(models, data)
        rising = {fit.predict("p", time=1).estimate.is_monotonic_increasing for fit in fits}
        if len(rising) == 2 and fits.table.weight.min() > 0.2:
            return fits
    raise AssertionError("every seed gave the classes in one order")


def misread_fits(folder):
    """Yields the name of a file, and the fit or model set to save in it. Leaves checkpoints in `folder`."""
    write_data(folder)
    for name, case in (CASES | {"popan_with_losses": POPAN_WITH_LOSSES}).items():
        yield name, case.model.fit(case.read(folder))
    earlier = YEARLY.read(folder, time_covariates=folder / "rain_starts_earlier.csv")
    yield "year_column_ignored", YEARLY.model.fit(earlier)
    monthly = CASES["fractional_age"].read(folder)
    yield (
        "one_among_sound",
        mr.compare(ONE_AMONG_SOUND, monthly, chat=1.2, checkpoints=folder / "checkpoints"),
    )
    yield "opposite_mixtures", opposite_mixtures()
